"""A file's name and content, which travel together, and its text."""

from __future__ import annotations

import codecs
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from netexp._support.messages import NetexpError, count, quote, warn

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass
class Source:
    """A file's unpacked content, and the notes on how it was read."""

    path: str
    data: bytes
    most: int  # bytes that it may unpack to
    encoding: str | None = None
    notes: list[str] = field(default_factory=list)
    parts: list[tuple[str, bytes]] = field(default_factory=list)  # of a folder, by relative path
    head: bytes = b""  # the first of ``data``, which stays when that is freed

    def error(self, message: str, line: int | None = None) -> NetexpError:
        return NetexpError(f"{self.path}{f', line {line}' if line else ''}: {message}")

    def too_large(self) -> NetexpError:
        return self.error(
            f"it unpacks to more than {self.most >> 20:,} MiB, past the limit for a file of its "
            "size. If you trust it, unpack it or save it as plain CSV, and read that."
        )

    def beginning(self) -> str:
        """Enough of the text to know a format by, whatever is wrong with it."""
        try:
            text = self.data[: 1 << 16].decode(
                self.encoding or _marked_encoding(self.data) or "utf-8", "replace"
            )
        except (LookupError, UnicodeError):
            return ""
        return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")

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
    even = data[0:2000:2]
    odd = data[1:2000:2]
    if odd.count(0) > 0.3 * len(odd) and even.count(0) <= 0.05 * len(even):
        return "utf-16-le"
    if even.count(0) > 0.3 * len(even) and odd.count(0) <= 0.05 * len(odd):
        return "utf-16-be"
    return None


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
