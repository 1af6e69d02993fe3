"""Taking off what stands round a table's rows: titles, the header and a total."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from netexp._support.conventions import word
from netexp._support.messages import (
    count,
    quote,
)
from netexp.io._cells._table import Table
from netexp.io._cells._values import is_number

_MOST_TITLE_ROWS = 20


def _recurs(table: Table, r: int) -> bool:
    return table.recurs(r, next((c for c, cell in enumerate(table.row(r)) if cell), 0))


def _holds_questions(body: Table, known: Callable[[str], bool]) -> bool:
    """Whether the first row is a survey's questions: sentences, above single words."""
    if len(body) < 2 or known(body.row(0)[0]) or _recurs(body, 0):
        return False
    below = body.rows(slice(1, 200))
    row = body.row(0)[:30]
    asked = [
        cell.count(" ") > 1 and " " not in "".join(below.column(c)) for c, cell in enumerate(row)
    ]
    return sum(asked) >= max(len(row) / 2, 1 + ("?" not in "".join(row))) and not any(
        map(is_number, row)
    )


def _is_title(table: Table, r: int, known: Callable[[str], bool]) -> bool:
    """Whether a row at the top is text that does not have the shape of the rows below."""
    filled = [cell for cell in table.row(r) if cell]
    below = table.rows(slice(r + 1, r + 100))
    if not len(below) or is_number(filled[0]) or known(filled[0]) or _recurs(table, r):
        return False
    if filled[1:] and set(filled[1:]) <= set(table.rows(slice(r + 1, r + 5000)).column(0)):
        return False  # it lists those who have the rows below
    usual = int(np.median(below.widths))
    if table.separator == " ":  # R's headers lack a cell for the row names
        return len(filled) not in (usual, usual - 1) or len(filled) == 1 < usual
    one_cell = len(filled) == 1 and (table.row(r)[0] != "" or usual > 2)
    return one_cell and (usual > 1 or (" " in filled[0] and " " not in "".join(below.column(0))))


def _has_row_names(body: Table) -> bool:
    """R writes them without a heading. With commas, a decimal comma would look the same."""
    if body.separator in (" ", "\t"):
        return True
    quoted = re.match(rb'(?:\xef\xbb\xbf)?"[^\n]*"\r?\n"', body.source.head) is not None
    return bool(
        quoted
        and body.present(body.coded(0)).sum() == len(body)
        and body.coded(body.width - 1).any()
    )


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
    for r in range(1, min(4, len(table))) if header is not False else ():
        if table.row(r)[0].startswith('{"ImportId"'):  # under the names and the questions
            return replace(table.rows(slice(r + 1, None)), names=table.row(max(r - 2, 0)))
    top = 0
    while top < min(_MOST_TITLE_ROWS, len(table)) and _is_title(table, top, known):
        if named(table.row(top)) and table.widths[top] == table.widths[-1]:
            break
        top += 1
    for r in range(top, 0 if header is False else min(_MOST_TITLE_ROWS, len(table))):
        row = table.row(r)
        if named(row) and table.widths[r] >= np.median(table.widths[r:][:100]) - 1:
            top = r
            header = True
            break
        if is_number(row[0]) or known(row[0]) or _recurs(table, r):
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
    names = table.row(0)
    body = table.rows(slice(1, None))
    if len(body) and (body.widths == len(names) + 1).all() and _has_row_names(body):
        names = ["", *names]
    extra = [
        r
        for r in np.flatnonzero(body.coded(0) == table.coded(0)[0])[:100_000].tolist()
        if body.row(r) == names
    ]
    if len(body) and all(re.fullmatch(r"[(\[].*[)\]]|[-=:]*", cell) for cell in body.row(0)):
        extra.append(0)  # units of measure, or a rule, under the names
    elif _holds_questions(body, known):
        table.source.notes.append(f"Skipped a second header row, from {quote(body.row(0)[0])}.")
        extra.append(0)
    return replace(
        body.rows(np.delete(np.arange(len(body)), extra)) if extra else body, names=names
    )


TOTALS = ("total", "totals", "sum", "grandtotal")


def without_total(table: Table) -> Table:
    """Take off the row that a spreadsheet sums the others in."""
    last = table.row(len(table) - 1)[0] if len(table) > 1 else ""
    if word(last) not in TOTALS or (table.codes == table.codes[table.starts[-1]]).sum() > 1:
        return table
    table.source.notes.append(f"Skipped the last row, {quote(last)}.")
    return table.rows(slice(None, -1))
