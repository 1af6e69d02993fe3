"""CSV and its relatives. A large and regular file is split by a kernel, to the same cells."""

from __future__ import annotations

import csv
import io
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from netexp._support.messages import (
    NetexpError,
)
from netexp._support.types import Array
from netexp.io._bytes import Source
from netexp.io._cells._table import Table
from netexp.io._cells._values import is_number
from netexp.kernels import distinct_cells, number_cells, split_cells

KINDS = {
    "\t": "tab-separated text",
    ";": "semicolon-separated text",
    "|": "bar-separated text",
    ",": "comma-separated text",
    " ": "space-separated text",
    "\n": "text with one id a line",
}
_ATTRIBUTES = re.compile(r"\s\{(?:[^{}\n]*?'weight': *([^,}\s]+))?[^{}\n]*\}\s*$")  # networkx's
_TUPLES = re.compile(r"\s*\([^()]*,[^()]*\)[ ,;]+\([^()]*\)")  # as ids, such as a grid's (0, 1)
_REMARK = re.compile(r"\s#(?:\s.*)?$")
LARGE = 1 << 18  # bytes; a smaller file is not worth compiling for
_ROOMY = 1 << 22  # slots


def split_line(line: str, separator: str) -> list[str]:
    if separator == "\n":
        return [line.strip().removeprefix('"').removesuffix('"')]
    if separator != " ":
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    if "{" in line and len(line) < 1000:
        line = _ATTRIBUTES.sub(lambda match: f" {match[1] or ''}", line)
    if _TUPLES.match(line):
        return re.findall(r"\([^()]*\)|[^\s,;]+", line)
    if '"' in line:
        return _split_quoted(line)
    return (_REMARK.sub("", line) if "#" in line else line).split()


def _split_quoted(line: str) -> list[str]:
    words = csv.reader([line.replace("\t", " ").strip()], delimiter=" ", skipinitialspace=True)
    return next(words, [])


def sniff(text: str) -> str:
    """The separator that splits most of the first lines, or " " for white space."""
    lines = list(islice((line for line in io.StringIO(text[: 1 << 20]) if line.strip()), 1000))
    lines = [line for line in lines if line.lstrip()[0] not in "#%`"][:200] or lines[:200]
    if lines and all(map(_TUPLES.match, lines[len(lines) > 1 :])):
        return " "
    words = [split_line(line, " ") for line in lines]

    def fit(separator: str) -> tuple[float, int]:
        widths = [len(split_line(line, separator)) for line in lines]
        return sum(width > 1 for width in widths), -len(set(widths))

    best = max("\t;|,", key=fit)
    split, variety = fit(best)
    if split < len(lines) / 2 or not split:
        return " "
    tail = words[len(words) // 2 :]
    if len({len(row) for row in tail}) == 1 and len(tail[0]) > 1:
        # Tabs mixed with spaces, or numbers apart by spaces with a decimal comma among them.
        tabs = Counter(len(split_line(line, "\t")) for line in lines[len(lines) // 2 :])
        spaced = [row for row, line in zip(words, lines, strict=True) if "\t" not in line]
        typed = any(len(row) == len(tail[0]) and all(map(is_number, row)) for row in spaced)
        if best == "\t" and variety < -1 and (len(tabs) > 1 or typed):
            return " "
        if best == "," and all(all(map(is_number, row)) and "," not in row[0] for row in tail):
            return " "
    return best


def _rows(source: Source, lines: _Lines, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator in " \n":
        yield from ((k, split_line(line, separator)) for k, line in enumerate(lines, 1))
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    for row in reader:
        if reader.line_num > start + 100 or (row and row[-1].endswith("\n") and lines.spent):
            raise source.error("a quotation mark is never closed. Close or remove it.", start)
        yield start, row
        start = reader.line_num + 1


class _Lines:
    """The lines of a text, with comments set aside and left blank so that numbers still hold."""

    def __init__(self, text: str, separator: str, marked_ids: bool) -> None:
        self.text = text
        self.separator = separator
        self.marked_ids = marked_ids
        self.comments: list[str] = []
        self.spent = False
        self._plain = ""  # the latest line with several cells that is surely a row

    def __iter__(self) -> Iterator[str]:
        lines: Iterable[str] = io.StringIO(self.text + "\n")
        if "#" in self.text or "%" in self.text or "//" in self.text or "```" in self.text:
            lines = map(self._without_comment, lines)
        yield from lines
        self.spent = True

    def _is_row(self, line: str) -> bool:
        """Whether a line that begins like #1001 has the cells of the others."""
        if self.separator in " \n":
            return False
        if not self._plain:  # before any row, it may be a header that is marked as a comment
            return line[1:2].isdigit() and self.separator in line
        return len(split_line(line, self.separator)) == len(split_line(self._plain, self.separator))

    def _without_comment(self, line: str) -> str:
        bare = line.strip()
        if not bare.startswith(("#", "%", "// ", "```")):
            if self.separator in bare:
                self._plain = line
            return line
        tight = bare[1:2] not in " \t#%/`"
        if tight and (self.marked_ids or self._is_row(line)):
            return line
        self.comments.append(bare)
        return "\n"


def _has_marked_ids(text: str, separator: str) -> bool:
    """Whether some ids begin with # or %, as is seen where one stands in a later column."""
    if "#" not in text and "%" not in text:
        return False
    for match in islice(re.finditer(rf"{re.escape(separator)} *[#%](?!N/A)\w", text), 1000):
        before = text[max(0, match.start() - 1000) : match.start()].rpartition("\n")[2].strip()
        second = len(before.split(None if separator == " " else separator)) == 1
        if before and second and before[1:2] != " " and before.strip("#%"):
            return True
    return False


def read_delimited(
    source: Source, text: str, *, separator: str | None = None, marked_ids: bool = False
) -> Table:
    """``marked_ids`` says that a line beginning ``#x`` is a row, and not a comment."""
    if re.match(r'"?sep=[\t;|,]"?[\t;|,]*\n', text, re.I):  # Excel's hint
        separator = separator or text.partition("=")[2][0]
        text = text[text.index("\n") :]
    cells: list[str] = []
    widths = array("q")
    numbers = array("q")
    try:
        separator = separator or sniff(text)
        lines = _Lines(text, separator, marked_ids or _has_marked_ids(text, separator))
        for number, row in _rows(source, lines, separator):
            row = list(map(str.strip, row))
            if separator == "\t" and len(row) == 1 and widths and " " not in cells[-widths[-1]]:
                words = row[0].split()  # a row typed with spaces, among rows with tabs
                row = words if len(words) == widths[-1] else row
            if any(row):
                cells += row
                widths.append(len(row))
                numbers.append(number)
    except csv.Error as error:
        raise source.error(
            f"a cell is past the limit of {csv.field_size_limit():,} characters, or a quotation "
            f"mark is never closed ({error}). Mend that line.",
            numbers[-1] + 1 if numbers else None,
        ) from None
    kind = KINDS[separator]
    return Table.of(
        source, kind, cells, widths, numbers, separator=separator, comments=lines.comments
    )


def leading_part(source: Source, size: int = LARGE // 4) -> tuple[Table, int] | None:
    """The first rows of a large file in UTF-8, and the byte at which they begin."""
    data = source.data
    if len(data) < LARGE or source.encoding:
        return None
    head = data[: data.rfind(b"\n", 0, size) + 1]
    if b"\0" in head or head.count(b"\r") not in (0, head.count(b"\n")):
        return None
    sample = Source(source.path, head, source.most)
    try:
        table = read_delimited(sample, head.decode("utf-8-sig").replace("\r", ""))
    except (NetexpError, UnicodeError):
        return None
    return (table, line_start(data, table.lines[0])) if len(table) else None


def line_start(data: bytes, line: int) -> int:
    start = 3 * data.startswith(b"\xef\xbb\xbf")
    for _ in range(line - 1):
        start = data.index(b"\n", start) + 1
    return start


def distinct_texts(text: Array, begins: Array, lengths: Array) -> tuple[Array, Array] | None:
    """Each cell's code and the distinct cells; None if one is not plain, trimmed UTF-8."""
    codes = np.empty(begins.size, np.int32)
    match = -1
    # Room for a third of the cells to differ, as ids in a list of ties do; or for all, if few.
    size = 1 << max(begins.size // 2, min(3 * begins.size, _ROOMY)).bit_length()
    while match < 0:
        slots = np.zeros(max(size, 64), np.uint64)
        match = number_cells(text, begins, lengths, slots, codes)
        size = 4 * size
    del slots
    blob = np.empty(text.size + match, np.uint8)
    filled = distinct_cells(text, codes, begins, lengths, np.zeros(match + 1, np.int64), blob)
    try:
        joined = str(blob[: max(filled, 0)].data, "utf-8")
    except UnicodeError:
        return None
    words = joined.split("\n")
    odd = not joined.isascii() and re.search(r"[^\S \t\n]|\ufeff", joined)
    untrimmed = np.count_nonzero(blob[:filled] <= 32) > match and words != list(
        map(str.strip, words)
    )
    if odd or untrimmed or len(words) != match + 1:
        return None
    return codes, np.fromiter(words, object, match)


def read_quickly(source: Source, marked_ids: bool = False) -> Table | None:
    """The table, or None if anything in the file needs the careful reader."""
    leading = leading_part(source)
    data = source.data
    if leading is None:
        return None
    head, start = leading
    separator = head.separator or " "
    if separator == " " and head.row(-1)[0].startswith("("):
        return None
    if head.comments and (marked_ids or data.find(b"#", start) >= 0 or data.find(b"%", start) >= 0):
        return None
    text = np.frombuffer(data, np.uint8)[start:]
    n_rows = data.count(b"\n") + 1
    room = n_rows + 1 + data.count(separator.encode()) + (separator == " " and data.count(b"\t"))
    begins = np.zeros(room, np.int64)
    lengths = np.zeros(room, np.int32)
    widths = np.empty(n_rows, np.int64)
    lines = np.empty(n_rows, np.int64)
    n_rows = split_cells(text, ord(separator), begins, lengths, widths, lines)
    if n_rows <= 0:
        return None
    size = 1 + widths[:n_rows].sum()  # the first is the blank
    coded = distinct_texts(text, begins[:size], lengths[:size])
    if coded is None:
        return None
    codes, words = coded
    numbers = lines[:n_rows] + head.lines[0]
    rest = {"separator": separator, "comments": head.comments}
    return Table.coded_as(
        source, KINDS[separator], words, codes[1:], widths[:n_rows], numbers, **rest
    )


def read_text(source: Source, marked_ids: bool = False) -> Table:
    table = read_quickly(source, marked_ids)
    return read_delimited(source, source.text(), marked_ids=marked_ids) if table is None else table
