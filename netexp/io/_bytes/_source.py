"""A file's name and content, which travel together, and its text."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from charset_normalizer import from_bytes

from netexp._support.messages import NetexpError, quote, warn

_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]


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
            warn(f"{self.path}: {note}")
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
