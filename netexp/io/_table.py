"""A table of text cells, from whatever kind of file, and finding its header."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from netexp._support.columns import word
from netexp._support.messages import NetexpError, count, listing, quote, suggestion
from netexp._support.types import Array
from netexp.io._bytes import Source
from netexp.io._values import is_number, is_value, parse_numbers

_MOST_TITLE_ROWS = 20


@dataclass(frozen=True)
class Table:
    """Rows of trimmed text, none of them empty. Row r is ``cells[starts[r]:][:widths[r]]``."""

    source: Source
    kind: str  # in words, for the notes
    cells: Array
    starts: Array
    widths: Array
    lines: Array
    names: list[str] | None = None
    separator: str | None = None  # " " for any white space; None in a binary format
    comments: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, source: Source, kind: str, cells: Any, widths: Any, lines: Any, **rest: Any
    ) -> Table:
        widths = np.asarray(widths, np.int64)
        cells = cells if isinstance(cells, np.ndarray) else np.array(cells, dtype=object)
        return cls(
            source, kind, cells, np.cumsum(widths) - widths, widths, np.asarray(lines), **rest
        )

    def __len__(self) -> int:
        return self.widths.size

    @cached_property
    def width(self) -> int:
        return max(int(self.widths.max(initial=0)), len(self.names or ()))

    def row(self, r: int) -> list[str]:
        return list(self.cells[self.starts[r] : self.starts[r] + self.widths[r]])

    def column(self, c: int) -> Array:
        column, reach = np.full(len(self), "", object), self.widths > c
        column[reach] = self.cells[self.starts[reach] + c]
        return column

    def rows(self, chosen: Any) -> Table:
        kept = {name: getattr(self, name)[chosen] for name in ("starts", "widths", "lines")}
        return replace(self, **kept)

    def name(self, c: int) -> str:
        return self.names[c] if self.names and c < len(self.names) and self.names[c] else str(c + 1)

    def error(self, message: str, row: int | None = None) -> NetexpError:
        return self.source.error(message, None if row is None else int(self.lines[row]))

    def find(self, wanted: Any, option: str) -> int:
        """A column by its name, in any letter case; or by its number, from 1."""
        names, wanted = self.names or [], str(wanted).strip()
        for key in (str, str.casefold, word):
            found = [c for c, name in enumerate(names) if key(name) == key(wanted)]
            if len(found) > 1:
                raise self.error(f"several columns are called {quote(wanted)}. Give its number.")
            if found:
                return found[0]
        if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        known = f"Its columns are {listing(names, 12)}." if names else "It has no header."
        raise self.error(
            f"there is no column {quote(wanted)}. {known}{suggestion(wanted, names)} Give {option} "
            f"a column's name, or its number from 1 to {self.width}."
        )

    def numbers(self, c: int, decimal: str | None = None) -> Array:
        def error(message: str, row: int) -> NetexpError:
            return self.error(f"in column {quote(self.name(c))}, {message}", row)

        continental = self.separator == ";"
        return parse_numbers(self.column(c), error, decimal=decimal, continental=continental)

    def recurs(self, cell: str, after: int) -> bool:
        """Whether a cell appears again in a later row that is not a copy of this one."""
        start = int(self.starts[after] + self.widths[after])
        hits = np.flatnonzero(self.cells[start:] == cell)[:50] + start
        rows = np.searchsorted(self.starts, hits, side="right") - 1
        return any(self.row(r) != self.row(after) for r in rows)

    def unlike_body(self, r: int, c: int) -> bool:
        """Whether a cell is a word above a column of numbers, or of ids that all hold digits."""
        cell = self.row(r)[c] if c < self.widths[r] else ""
        below = [x for x in self.rows(slice(r + 1, r + 200)).column(c) if x]
        if not cell or not below or is_number(cell):
            return False
        if not is_value(cell) and sum(map(is_value, below)) >= 0.9 * len(below):
            return True
        if len(below) >= 3 and len(cell) == 1 and all(map(is_number, below)):  # such as y, or t
            return True
        digits = [any(map(str.isdigit, x)) for x in (cell, *below)]
        return len(below) >= 3 and not digits[0] and all(digits[1:])


def _is_title(table: Table, r: int, known: Callable[[str], bool]) -> bool:
    """Whether a row at the top is text that does not have the shape of the rows below."""
    filled, below = [cell for cell in table.row(r) if cell], table.rows(slice(r + 1, r + 100))
    if not len(below) or is_number(filled[0]) or known(filled[0]) or table.recurs(filled[0], r):
        return False
    usual = int(np.median(below.widths))
    if table.separator == " ":  # R's headers lack a cell for the row names
        return len(filled) not in (usual, usual - 1) or len(filled) == 1 < usual
    one_cell = len(filled) == 1 and (table.row(r)[0] != "" or usual > 2)
    return one_cell and (usual > 1 or (" " in filled[0] and " " not in "".join(below.column(0))))


def split_header(
    table: Table,
    named: Callable[[Sequence[str]], bool],
    guessed: Callable[[Table], bool],
    header: bool | None = None,
    known: Callable[[str], bool] = lambda cell: False,
) -> Table:
    """Take off any title, and the header if there is one.

    ``named`` knows a header by its words alone. Failing that, ``guessed`` judges a table's first
    row by the rows below. ``known`` knows an id, which is never a title.
    """
    if table.names is not None or not len(table):
        return table
    top = 0
    while top < min(_MOST_TITLE_ROWS, len(table)) and _is_title(table, top, known):
        if named(table.row(top)) and table.widths[top] == table.widths[-1]:
            break
        top += 1
    for r in range(top, 0 if header is False else min(_MOST_TITLE_ROWS, len(table))):
        row = table.row(r)
        if named(row) and table.widths[r] >= np.median(table.widths[r:][:100]) - 1:
            top, header = r, True
            break
        if is_number(row[0]) or known(row[0]) or table.recurs(next(filter(None, row)), r):
            break
        prose = " " in row[0] or table.separator == " " or "" in row or len(set(row)) < len(row)
        if not prose:  # neither a title with a comma in it, nor headings over groups of columns
            break
    if top:
        first = quote(" ".join(filter(None, table.row(0))))
        table.source.notes.append(f"Skipped {count(top, 'title row')}, from {first}.")
    table = table.rows(slice(top, None))
    if not (guessed(table) if header is None else header):
        return table
    names, body = table.row(0), table.rows(slice(1, None))
    if len(body) and (body.widths == len(names) + 1).all() and table.separator in (" ", "\t"):
        names = ["", *names]
    extra = [r for r in np.flatnonzero(body.column(0) == names[0]).tolist() if body.row(r) == names]
    if len(body) and all(re.fullmatch(r"[(\[].*[)\]]|[-=:]*", cell) for cell in body.row(0)):
        extra.append(0)  # units of measure, or a rule, under the names
    return replace(body.rows(np.delete(np.arange(len(body)), extra)), names=names)


def without_total(table: Table) -> Table:
    """Take off the row that a spreadsheet sums the others in."""
    last = table.row(len(table) - 1)[0] if len(table) > 1 else ""
    if (
        word(last) not in ("total", "totals", "sum", "grandtotal")
        or (table.cells == last).sum() > 1
    ):
        return table
    table.source.notes.append(f"Skipped the last row, {quote(last)}.")
    return table.rows(slice(None, -1))
