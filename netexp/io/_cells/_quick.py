"""Delimited text that is large and regular, split by a kernel. It gives what `_delimited` would."""

from __future__ import annotations

import re

import numpy as np

from netexp._support.messages import (
    NetexpError,
)
from netexp._support.types import Array
from netexp.io._bytes import Source
from netexp.io._cells._delimited import KINDS, read_delimited
from netexp.io._cells._table import Table
from netexp.kernels import distinct_cells, number_cells, split_cells

LARGE = 1 << 18  # bytes; a smaller file is not worth compiling for
_ROOMY = 1 << 22  # slots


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
