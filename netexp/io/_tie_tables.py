"""Lists of ties and nomination tables."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from netexp._support import columns as _columns
from netexp._support.messages import NetexpError, count, listing, quote, silenced
from netexp._support.types import Array
from netexp.io._bytes import Source
from netexp.io._delimited import read_delimited
from netexp.io._matrix_tables import read_matrix
from netexp.io._table import Table, without_total
from netexp.io._tie_header import Layout, find_layout, with_header
from netexp.io._ties import Ties, stated_direction
from netexp.io._values import MISSING, NotNumeric, is_number, parse_ids
from netexp.kernels import integer_pairs

_SAMPLE = 1 << 16  # bytes from which the fast path learns the layout
_KONECT = re.compile(r"%\s*(sym|asym|bip)\b")


class Options(NamedTuple):
    source: str | None
    targets: list[str]
    weight: str | bool | None
    header: bool | None
    format: str | None
    decimal: str | None

    @property
    def asked(self) -> list[str]:
        return [name for name in (self.source, *self.targets) if name is not None]


def _describe(table: Table, layout: Layout) -> str:
    if table.names is None:
        kind = "a nomination table" if layout.nominations else "a list of ties"
        return f"{kind} in {table.kind}, without a header"
    ego, others = quote(table.name(layout.source)), listing([table.name(c) for c in layout.targets])
    header = "; the first row is a header" if table.separator else ""
    if layout.nominations:
        return f"a nomination table in {table.kind}{header} ({ego} names {others})"
    return f"a list of ties in {table.kind}{header} (from {ego} to {others})"


def _konect(table: Table) -> str:
    found = _KONECT.match(table.comments[0]) if table.comments else None
    return found[1] if found else ""


def _strengths(table: Table, layout: Layout, options: Options) -> Array | None:
    if options.weight is False or layout.nominations:
        return None
    if isinstance(options.weight, str):
        c: int | None = table.find(options.weight, "--tie-weight")
    elif table.names is not None:
        c = _columns.find(table.names, _columns.STRENGTHS)
    else:  # a third column that nobody called a weight may be anything
        try:
            values = table.numbers(2, options.decimal or ("." if table.separator == " " else None))
        except NetexpError:
            return None
        return values if (values >= 0).all() and max(layout.source, *layout.targets) < 2 else None
    if c is None or c in (layout.source, *layout.targets):
        return None
    try:
        values = table.numbers(c, options.decimal)
    except NotNumeric as error:
        if options.weight or any(map(is_number, set(table.column(c)))):
            raise NetexpError(f"{error} Or ignore the weights with --no-tie-weights.") from None
        return None  # such as "strong" and "weak"
    blank = (table.column(c) == "") | (table.column(layout.targets[0]) == "")
    bad = np.flatnonzero(~(values >= 0) & ~blank)
    if bad.size:
        raise table.error(
            f"the weight {quote(table.column(c)[bad[0]])} is negative or not a number. Correct it, "
            "or ignore the weights with --no-tie-weights (weight=False); designs do not use them.",
            bad[0],
        )
    if blank.any():
        table.source.notes.append(f"Took {count(blank.sum(), 'blank weight')} as 1.")
    return np.where(blank, 1.0, values)


def _check_rows(table: Table, layout: Layout) -> None:
    if layout.nominations:
        return
    short = np.flatnonzero(table.widths < 2)
    if short.size and table.separator:
        raise table.error(
            f"a tie needs two ids, and this row has only {quote(table.row(short[0])[0])}. Complete "
            "or remove it; units without ties belong in a roster (--units).",
            short[0],
        )
    expected = len(table.names) if table.names else int(np.median(table.widths))
    for r in np.flatnonzero(table.widths > expected)[:1000] if table.separator else ():
        if any(table.row(r)[expected:]) and (table.names or not is_number(table.row(r)[-1])):
            raise table.error(
                f"this row has {table.widths[r]} cells where the others have {expected}. Put "
                "quotation marks round a cell that holds the separator.",
                r,
            )


def _direction(table: Table) -> tuple[bool | None, Array | None]:
    """From KONECT's first comment, or from Gephi's Type column."""
    if _konect(table):
        return _konect(table) == "asym", None
    c = _columns.find(table.names or [], ("type",))
    if c is None:
        return None, None
    codes, distinct = pd.factorize(table.column(c))
    kinds = np.array([kind.lower() for kind in distinct], object)
    if not set(kinds) <= {"directed", "undirected", "mutual", ""} or not any(kinds):
        return None, None
    return stated_direction((kinds == "directed")[codes], False)


def _without_missing(table: Table, egos: Array, named: Array, nominations: bool) -> Array:
    """Blank a word such as NA where it cannot be an id: among numbers, or among friends."""
    distinct = set(named)
    marks = {cell for cell in distinct if cell and cell.lower() in MISSING}
    marks -= set(egos) if marks else set()
    if not marks or not (nominations or all(map(is_number, (distinct | set(egos)) - marks - {""}))):
        return named
    table.source.notes.append(f"Took {listing(sorted(marks))} to mean nobody.")
    return np.where(pd.Series(named, dtype=object).isin(marks), "", named)


def _cells_at(table: Table, columns: list[int]) -> tuple[Array, Array]:
    """The rows and the cells of some columns, without padding short rows."""
    if len(columns) == 1:
        return np.arange(len(table)), table.column(columns[0])
    rows = np.repeat(np.arange(len(table)), table.widths)
    place = np.arange(rows.size) - np.repeat(np.cumsum(table.widths) - table.widths, table.widths)
    wanted = np.isin(place, columns)
    return rows[wanted], table.cells[(table.starts[rows] + place)[wanted]]


def _floats_among_integers(named: Array, egos: Array) -> Array:
    """Friend columns with blanks are often stored as floats, and their neighbours not."""
    distinct = set(named) - {""}
    if (
        any(cell.endswith(".0") for cell in distinct)
        and all(cell.removesuffix(".0").isdecimal() for cell in distinct | set(egos))
        and not any(ego.endswith(".0") for ego in egos)
    ):
        return np.array([cell.removesuffix(".0") for cell in named], object)
    return named


def table_ties(table: Table, options: Options) -> Ties:
    table = without_total(table)
    if options.format == "matrix" or (options.format is None and not options.asked and len(table)):
        matrix = read_matrix(table, forced=options.format == "matrix", decimal=options.decimal)
        if matrix is not None:
            return matrix
    table = with_header(table, options.header, options.asked)
    if not len(table):
        return Ties(f"{table.kind} without ties", np.empty(0, np.int64), np.empty(0, np.int64))
    layout = find_layout(table, options.source, options.targets, options.format)
    _check_rows(table, layout)
    egos, (rows, named) = table.column(layout.source), _cells_at(table, layout.targets)
    named = _without_missing(table, egos, named, layout.nominations)
    if layout.nominations:
        named = _floats_among_integers(named, egos)
    has_ego, has_friend = egos != "", named != ""
    if _konect(table) == "bip":
        egos, named = "left " + egos, "right " + named
        table.source.notes.append("It is bipartite, so ids begin with 'left' or 'right'.")
    (ego_ids, friend_ids), floated = parse_ids([egos[has_ego], named[has_friend]])
    if floated:
        table.source.notes.append("Ids written like 12.0 were taken as whole numbers.")
    tie = has_friend & has_ego[rows]
    if not layout.nominations and not tie.all():
        table.source.notes.append(
            f"In {count((~tie).sum(), 'row')} one end is blank: a unit, but no tie."
        )
    elif (has_friend & ~tie).any():
        row = rows[np.argmax(has_friend & ~tie)]
        raise table.error("this row names friends, but not who names them. Fill in the id.", row)
    strengths, (directed, mutual) = _strengths(table, layout, options), _direction(table)
    return Ties(
        _describe(table, layout),
        ego_ids[(np.cumsum(has_ego) - 1)[rows[tie]]],
        friend_ids[tie[has_friend]],
        None if strengths is None else strengths[tie],
        np.concatenate([ego_ids, friend_ids[~tie[has_friend]]]),
        directed,
        None if mutual is None else mutual[rows[tie]],
        layout.nominations,
    )


def integer_ties(source: Source, options: Options) -> Ties | None:
    """The fast path: a large file with two plain integers a line, after any comments and header."""
    data = source.data
    if len(data) < 4 * _SAMPLE or options.format not in (None, "ties") or source.encoding:
        return None
    head = data[: data.rfind(b"\n", 0, _SAMPLE) + 1]
    if (
        b"\0" in head
        or head.count(b"\r") not in (0, head.count(b"\n"))
        or isinstance(options.weight, str)
    ):
        return None
    sample = Source(source.path, head, source.most)
    try:
        with silenced():
            table = with_header(
                read_delimited(sample, sample.text()), options.header, options.asked
            )
        if table.width != 2 or not len(table) or _konect(table) == "bip" or not table.separator:
            return None
        layout = find_layout(table, options.source, options.targets, options.format)
    except NetexpError:
        return None
    start = 3 * head.startswith(b"\xef\xbb\xbf")
    for _ in range(table.lines[0] - 1):
        start = head.index(b"\n", start) + 1
    ends = np.empty((2, data.count(b"\n") + 1), np.int64)
    size = integer_pairs(np.frombuffer(data, np.uint8)[start:], ord(table.separator), ends)
    if size < 0:
        return None
    source.notes += sample.notes
    sources, targets = ends[layout.source, :size], ends[layout.targets[0], :size]
    return Ties(_describe(table, layout), sources, targets, directed=_direction(table)[0])
