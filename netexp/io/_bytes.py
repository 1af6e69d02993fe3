"""From a path to its bytes and text: unpacking, decoding, and the limits on size."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import IO, Any

from netexp._support.messages import NetexpError, count, listing, quote, warn
from netexp._support.types import PathLike

MOST_BYTES = 16 << 30
_ALWAYS_UNPACKED = 128 << 20  # up to this size any compression ratio is accepted
_MOST_RATIO = 100
_MOST_LAYERS = 3
_STREAMS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError)


@dataclass
class Source:
    """A file's unpacked content, and the notes on how it was read."""

    path: str
    data: bytes
    most: int  # bytes that it may unpack to
    encoding: str | None = None
    notes: list[str] = field(default_factory=list)

    def error(self, message: str, line: int | None = None) -> NetexpError:
        return NetexpError(f"{self.path}{f', line {line}' if line else ''}: {message}")

    def too_large(self) -> NetexpError:
        return self.error(
            f"it unpacks to more than {self.most >> 20:,} MiB, past the limit for a file of its "
            "size. If you trust it, unpack it or save it as plain CSV, and read that."
        )

    def text(self) -> str:
        """The content, with every kind of line end as a newline."""
        name = self.encoding or _marked_encoding(self.data)
        try:
            text = self.data.decode(name or "utf-8")
        except LookupError:
            raise self.error(f"unknown encoding {quote(name)}. Try utf-8 or cp1252.") from None
        except UnicodeError as error:
            if name:
                raise self.error(
                    f"it is not valid {name} ({error}). Name its encoding with --encoding, or "
                    "save it again as UTF-8."
                ) from None
            text = self._legacy_text()
        if "\0" in text:
            raise self.error(
                "it is neither text nor a format that netexp reads. Save it as CSV; pickles are "
                "never opened."
            )
        return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")

    def _legacy_text(self) -> str:
        """Windows-1252, either throughout or for stray bytes in what is otherwise UTF-8."""
        # The five bytes that cp1252 leaves out keep their Latin-1 meaning, so no two ids merge.
        western = [bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(256)]
        text = self.data.decode("utf-8", "surrogateescape")
        strays = len(text) - len(self.data.decode("utf-8", "ignore"))
        if len(self.data) - len(text) > 2 * strays:
            warn(f"{self.path} is UTF-8 with {count(strays, 'stray byte')}, read as Windows-1252.")
            return text.translate({0xDC00 + b: western[b] for b in range(128, 256)})
        note = (
            "The text is not UTF-8, so it was read as Windows-1252; if letters look wrong, name "
            "the code page with --encoding."
        )
        if re.search(rb"[\x80-\xff]{3}|[\x81\x83\x8d\x8f\x90\x9d]", self.data):  # hardly Western
            warn(f"{self.path}: {note}")
        elif note not in self.notes:
            self.notes.append(note)
        return self.data.decode("latin-1").translate(dict(enumerate(western)))


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _BOMS:
        if data.startswith(mark):
            return name
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > 0.3 * len(odd) and even.count(0) <= 0.05 * len(even):
        return "utf-16-le"
    if even.count(0) > 0.3 * len(even) and odd.count(0) <= 0.05 * len(odd):
        return "utf-16-be"
    return None


def open_source(path: PathLike, encoding: str | None = None) -> Source:
    """Read a file, and take off its layers of compression, which are known by content."""
    if not isinstance(path, str | os.PathLike):
        raise NetexpError(
            f"Expected the path of a file; got {type(path).__name__}. For a network that is "
            "already in memory, use as_network."
        )
    source = Source(os.fspath(path), b"", MOST_BYTES, encoding)
    try:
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
            return source
        source.data = inner
    raise source.error(f"it is packed past the limit of {_MOST_LAYERS} layers. Unpack it first.")


def _bounded(source: Source, stream: IO[bytes] | None) -> bytes:
    assert stream is not None
    parts, size = [], 0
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
        return [member.filename for member in archive.infolist() if not member.is_dir()]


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
