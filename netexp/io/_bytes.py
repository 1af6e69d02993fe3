"""The first stage: from a path to bytes, unpacked within limits on size, and to text."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any

from charset_normalizer import from_bytes

from netexp._support.findings import has_read, warn
from netexp._support.messages import Message, NetexpError, in_file, listing, prefixed, quote
from netexp._support.types import PathLike

_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
MOST_BYTES = 16 << 30
_ALWAYS_UNPACKED = 128 << 20  # up to this size any compression ratio is accepted
_MOST_RATIO = 100
_MOST_LAYERS = 3
_STREAMS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_LAKES = {
    "_delta_log": "a Delta Lake",
    "metadata/*.metadata.json": "an Iceberg",
    ".hoodie": "a Hudi",
}
_JUDGED = 2000  # bytes
_DOUBLE_COLONS = re.compile(rb"(?:[\w.-]+(?:::[^\t\n:]+)+\r?(?:\n|$)){2}")
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError)


@dataclass
class Source:
    """A file's unpacked content, and the notes on how it was read."""

    path: str
    data: bytes
    most: int  # bytes that it may unpack to
    encoding: str | None = None
    notes: list[str] = field(default_factory=list)
    parts: list[tuple[str, bytes]] = field(default_factory=list)  # of a folder, by relative path
    merged: set[str] = field(default_factory=set)  # the names of columns with merged cells
    like_sheets: list[str] = field(default_factory=list)  # that begin like the one that was read
    head: bytes = b""  # the first of ``data``, which stays when that is freed

    def error(self, message: str, line: int | None = None) -> NetexpError:
        return NetexpError(f"{self.path}{f', line {line}' if line else ''}: {message}")

    def about(self, error: NetexpError) -> NetexpError:
        """The same error, with this file's name before it."""
        return type(error)(prefixed(f"{self.path}: ", error.args[0]))

    def warn(self, *messages: str) -> None:
        warn(*(in_file(self.path, message) for message in messages))

    def too_large(self) -> NetexpError:
        return self.error(
            f"it unpacks to more than {self.most >> 20:,} MiB, past the limit for a file of its "
            "size. If you trust it, unpack it or save it as plain CSV, and read that."
        )

    def beginning(self) -> str:
        """Enough of the text to know a format by, whatever is wrong with it."""
        head = self.data[: 1 << 16]
        with suppress(LookupError):
            return _with_newlines(head.decode(self.encoding or _utf_of(head), "replace"))
        return ""

    def text(self) -> str:
        """The content, with every kind of line end as a newline."""
        name = self.encoding or _utf_of(self.data)
        try:
            text = self.data.decode(name)
        except LookupError:
            raise self.error(f"unknown encoding {quote(name)}. Try utf-8 or cp1252.") from None
        except UnicodeError as error:
            if self.encoding:
                raise self.error(
                    f"it is not valid {name} ({error}). Name its encoding with --encoding, or "
                    "save it again as UTF-8."
                ) from None
            text = self._western_text()
        if "\0" in text:
            raise self.error(
                "it is neither text nor a format that netexp reads. Save it as CSV; pickles are "
                "never opened."
            )
        return _with_newlines(text)

    def _western_text(self) -> str:
        note = (
            "The text is not UTF-8, so it was read as Windows-1252; if letters look wrong, name "
            "the code page with --encoding."
        )
        if b"\0" not in self.data and not from_bytes(self.data, cp_isolation=["cp1252"]):
            self.warn(Message("encoding", note))
        elif note not in self.notes:
            self.notes.append(note)
        return self.data.decode("cp1252", "backslashreplace")


def _utf_of(data: bytes) -> str:
    """Text without a zero byte is taken for UTF-8: a guess at that would garble short files."""
    found = from_bytes(data, cp_isolation=_WIDE, threshold=1).best() if b"\0" in data else None
    return "utf-8" if found is None else found.encoding


def _with_newlines(text: str) -> str:
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


@contextmanager
def foreign_reader(source: Source, kind: str) -> Iterator[None]:
    """A library's readers fail on damaged files with errors of every type."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except NetexpError:
        raise
    except Exception as error:
        raise source.error(
            f"it looks like {kind}, but is damaged or cannot be read as that "
            f"({quote(str(error) or type(error).__name__)}). Save it again, or as CSV."
        ) from None


def open_source(path: PathLike, encoding: str | None = None) -> Source:
    """Read a file, and take off its layers of compression, which are known by content."""
    if not isinstance(path, str | os.PathLike):
        raise NetexpError(
            f"Expected the path of a file; got {type(path).__name__}. For a network that is "
            "already in memory, use as_network."
        )
    source = Source(os.fspath(path), b"", MOST_BYTES, encoding)
    try:
        has_read(os.path.expanduser(path))
        if os.path.isdir(os.path.expanduser(path)):
            return _folder(source)
        with open(os.path.expanduser(path), "rb") as file:
            if os.fstat(file.fileno()).st_size > MOST_BYTES:
                raise source.error(f"it is past the limit of {MOST_BYTES >> 30} GiB. Read a part.")
            source.data = file.read()
    except OSError as error:
        raise source.error(f"cannot be opened ({error.strerror}). Check the path.") from None
    source.most = min(MOST_BYTES, max(_ALWAYS_UNPACKED, _MOST_RATIO * len(source.data)))
    for _ in range(_MOST_LAYERS + 1):
        try:
            inner = _unpack(source)
        except NetexpError:
            raise
        except (*_DAMAGE, zipfile.BadZipFile, tarfile.TarError) as error:
            raise source.error(
                f"the compressed file is cut off or damaged ({error}). Download or copy it again."
            ) from None
        if inner is None:
            if _DOUBLE_COLONS.match(source.data[:_JUDGED]):  # as in MovieLens
                source.data = source.data.replace(b"::", b"\t")
            source.head = source.data[: 1 << 14]
            return source
        source.data = inner
    raise source.error(f"it is packed past the limit of {_MOST_LAYERS} layers. Unpack it first.")


def check_no_lake(folder: Path) -> None:
    for kind in (kind for mark, kind in _LAKES.items() if any(folder.glob(mark))):
        raise NetexpError(
            f"{folder}: it is {kind} table, whose folder keeps files that were removed from it. "
            "Export the table as Parquet; or for a log, pass it as its own library opens it, as "
            "with polars.scan_delta."
        )


def parts_in(folder: Path) -> list[Path]:
    """The files of one table, without those that are hidden."""
    check_no_lake(folder)
    inside = (file for file in sorted(folder.rglob("*")) if file.is_file())
    return [x for x in inside if not any(p[0] in "._" for p in x.relative_to(folder).parts)]


def _folder(source: Source) -> Source:
    """The parts of one table: Parquet, as Spark writes it, or text with a header in each."""
    root = Path(source.path).expanduser()
    names = [file.relative_to(root) for file in parts_in(root)]
    size = sum((root / name).stat().st_size for name in names)
    if size > MOST_BYTES:
        raise source.error(f"it is past the limit of {MOST_BYTES >> 30} GiB. Read a part.")
    source.parts = [(name.as_posix(), (root / name).read_bytes()) for name in names]
    source.most = min(MOST_BYTES, max(_ALWAYS_UNPACKED, _MOST_RATIO * size))
    if names and all(data.startswith(b"PAR1") for _, data in source.parts):
        source.data = source.parts[0][1]
        return source
    source.parts = []
    source.data = _joined_texts(source, [root / name for name in names])
    source.head = source.data[: 1 << 14]
    return source


def _joined_texts(source: Source, paths: list[Path]) -> bytes:
    header, bodies = None, []
    for path in paths:
        data = open_source(path).data.removeprefix(codecs.BOM_UTF8)
        first, _, body = data.partition(b"\n")
        header = header or first.strip()
        if b"\0" in data or (data.strip() and first.strip() != header):
            raise source.error(
                f"it is a folder, and {quote(path.name)} is not a part of one table with the "
                "others. Keep only Parquet parts there, or text files with one header; or name "
                "one file."
            )
        bodies.append(body.rstrip(b"\r\n"))
        if sum(map(len, bodies)) > source.most:
            raise source.too_large()
    if not header:
        raise source.error("it is a folder without any table. Name one file.")
    return b"\n".join([header, *filter(None, bodies), b""])


def _bounded(source: Source, stream: IO[bytes] | None) -> bytes:
    assert stream is not None
    parts = []
    size = 0
    with stream:
        while part := stream.read(1 << 22):
            parts.append(part)
            size += len(part)
            if size > source.most:
                raise source.too_large()
    return b"".join(parts)


def zip_names(source: Source) -> list[str]:
    """The members of a zip, once their sizes are known to be within the limit."""
    if not source.data.startswith(b"PK\x03\x04"):
        return []
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > source.most:
            raise source.too_large()
        return [name for name in archive.namelist() if not name.endswith("/")]


def _unpack(source: Source) -> bytes | None:
    data = source.data
    for mark, opener in _STREAMS.items():
        if data.startswith(mark):
            return _bounded(source, opener(io.BytesIO(data)))
    if data.startswith((b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a")):
        raise source.error("only gzip, bzip2, xz, zip and tar are opened. Unpack it first.")
    if data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as tar:
            name = _only_member(source, [m.name for m in tar.getmembers() if m.isfile()])
            return _bounded(source, tar.extractfile(name))
    names = zip_names(source)
    if "plan.json" in names or "content.xml" in names:
        kind = "a saved plan" if "plan.json" in names else "an OpenDocument file"
        raise source.error(f"it is {kind}. Give a table as CSV or .xlsx, or a network file.")
    if not names or "[Content_Types].xml" in names or any(n.endswith(".npy") for n in names):
        return None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return _bounded(source, archive.open(_only_member(source, names)))


def _only_member(source: Source, names: list[str]) -> str:
    def base(name: str) -> str:
        return PurePosixPath(name).name.lower()

    extras = (".", "readme", "license", "meta.", "ent.")
    data = [name for name in names if not base(name).startswith(extras)]
    data = [name for name in data if base(name).startswith("out.")] or data  # KONECT
    if len(data) != 1:
        raise source.error(
            f"the archive holds {listing(names) or 'nothing'}. Unpack it, and name one file."
        )
    return data[0]
