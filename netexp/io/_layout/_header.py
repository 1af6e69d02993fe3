"""Whether a table of ties begins with a header."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from netexp._support import columns as _columns
from netexp._support.messages import (
    listing,
    warn,
)
from netexp.io._cells import (
    Table,
    is_number,
    split_header,
)
from netexp.io._layout._words import (
    LETTER_PAIRS,
    family,
    names_an_end,
)


def _header_by_words(table: Table, row: Sequence[str], asked: set[str]) -> bool:
    if asked and asked <= {_columns.word(cell) for cell in row}:
        return True
    if _columns.named_ends(row):
        return True
    words = [cell for cell in row if names_an_end(cell) or _columns.word(cell) == "weight"]
    if len(words) < 2:
        return False
    # node1 and node2 are ids, not names, above a column of node3 and node4
    below = {family(cell) for cell in table.rows(slice(-50, None)).column(0) if cell not in row}
    return not below & {family(cell) for cell in words}


def _header_by_shape(table: Table) -> bool:
    row = table.row(0)
    ends = row[1:3] if not row[0] else row[:2]
    if not row[0] and row[1:3] == ["0", "1"]:  # pandas, with numbered columns
        return True
    if len(table) < 2 or any(
        is_number(cell) or table.recurs(0, row.index(cell)) for cell in ends if cell
    ):
        return False
    unlike = [table.unlike_body(0, c) for c in range(min(len(row), 12))]
    if all(unlike[:2]) or (unlike[0] and names_an_end(row[0])) or any(unlike[2:]) or not row[0]:
        return True
    if set(ends) in LETTER_PAIRS and len(table.row(1)[0]) > 1:
        return True
    below = table.rows(slice(1, 200))
    ids = [*below.column(0), *below.column(1)]
    for a, b in pairwise(row[:3]):  # protein1 and protein2, above no proteins
        twins = a[:-1] == b[:-1] and (a[-1:] + b[-1:]).lower() in ("12", "ab", "xy")
        if (
            twins
            and all(family(x) != family(a) for x in ids)
            and min(map(len, ids)) > (len(a) == 1)
        ):
            return True
    seen = [*table.rows(slice(1, 2000)).column(0), *table.rows(slice(1, 2000)).column(1)]
    if len(set(seen)) < 0.75 * len(seen) or any(map(names_an_end, ends)):
        warn(
            f"{table.source.path}: the first row, {listing(ends)}, was read as a tie, though "
            "neither appears again. If it is a header, say --header (header=True)."
        )
    return False


def with_header(table: Table, header: bool | None, asked: list[str]) -> Table:
    """``asked`` holds the columns that the user named."""
    words = {_columns.word(name) for name in asked if not name.isdecimal()}

    def named(row: Sequence[str]) -> bool:
        if not _header_by_words(table, row, words):
            return False
        top = next(r for r in range(len(table)) if table.row(r) == row)
        plain = not words and not _columns.named_ends(row)
        repeats = sum(table.recurs(top, c) for c, cell in enumerate(row[:2]) if cell)
        return not (repeats and (plain or len(row) == 2) and not words)

    table = split_header(table, named, _header_by_shape, header)
    if table.names is None and table.comments and table.separator and header is not False:
        last = table.comments[-1].lstrip("#%/ ")
        row = [
            cell.strip() for cell in last.split(None if table.separator == " " else table.separator)
        ]
        if len(row) == table.width and _header_by_words(table, row, words):
            return replace(table, names=row)
    return table
