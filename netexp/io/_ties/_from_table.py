"""The ties of a table, once its layout is known."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netexp._support import conventions as _columns
from netexp._support.conventions import is_code
from netexp._support.findings import silenced
from netexp._support.messages import NetexpError, count, listing, quote
from netexp._support.types import Array
from netexp.io._bytes import Source
from netexp.io._cells import (
    NotNumeric,
    Role,
    Table,
    as_integers,
    is_number,
    leading_part,
    line_start,
    missing_among,
    without_total,
)
from netexp.io._layout import (
    Layout,
    Options,
    check_restarts,
    describe,
    find_layout,
    find_matrix,
    items,
    with_header,
)
from netexp.io._ties._from_matrix import from_matrix
from netexp.io._ties._network import Ties, stated_direction
from netexp.kernels import integer_pairs

_KONECT = re.compile(r"%\s*(sym|asym|bip)\b")


def konect(table: Table) -> str:
    match = _KONECT.match(table.comments[0]) if table.comments else None
    return match[1] if match else ""


def strengths_in(table: Table, layout: Layout, options: Options) -> Array | None:
    if options.weight is False or layout.naming:
        return None
    if layout.relations:
        values = np.nan_to_num([table.numbers(c, options.decimal) for c in layout.relations])
        for k, column in zip(layout.relations, values, strict=True):
            odd = np.unique(column[(column != 0) & (column != 1)])
            if odd.size and (odd[0] < 0 or all(map(is_code, odd))):
                raise table.error(
                    f"the column {quote(table.name(k))} says which pairs are tied, but holds "
                    f"{odd[0]:g}. If that is a code for no answer, say --na {odd[0]:g}.",
                    int(np.argmax(column == odd[0])),
                )
        if len(layout.relations) > 1:
            names = listing([table.name(c) for c in layout.relations], 12)
            table.source.notes.append(
                f"A pair is tied if any of {names} says so; --tie-weight picks one."
            )
        return np.asarray(values.max(axis=0))
    if isinstance(options.weight, str):
        c: int | None = table.find(options.weight, "--tie-weight")
    elif table.names is not None:
        c = _columns.find(table.names, _columns.STRENGTHS)
    elif table.width < 3:
        return None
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
    blank = (table.coded(c) == 0) | (table.coded(layout.targets[0]) == 0)
    bad = np.flatnonzero(~(values >= 0) & ~blank)
    if bad.size:
        raise table.error(
            f"the weight {quote(table.column(c)[bad[0]])} is negative or not a number. Correct it, "
            "or ignore the weights with --no-tie-weights (weight=False); designs do not use them.",
            bad[0],
        )
    if options.weight and np.isin(values[~blank], (0, 1)).all():
        return np.where(blank, 0.0, values)  # a relation that is ticked or left blank
    if blank.any():
        table.source.notes.append(f"Took {count(blank.sum(), 'blank weight')} as 1.")
    return np.where(blank, 1.0, values)


def direction_in(table: Table) -> tuple[bool | None, Array | None]:
    """Whether ties are directed, by KONECT's first comment or Gephi's Type column."""
    if konect(table):
        return konect(table) == "asym", None
    c = _columns.find(table.names or [], ("type",))
    if c is None:
        return None, None
    codes, distinct = pd.factorize(table.coded(c))
    kinds = np.array([kind.lower() for kind in table.words[distinct]], object)
    if not set(kinds) <= {"directed", "undirected", "mutual", ""} or not any(kinds):
        return None, None
    return stated_direction((kinds == "directed")[codes], False)


def lasting(table: Table, layout: Layout) -> Array | None:
    """For a log in which 1 adds a tie and -1 removes it, the rows whose tie is there at the end."""
    if (
        table.names
        or table.width < 3
        or layout[1:3] != (0, [1])
        or "signed" in "".join(table.comments[:1])
    ):
        return None
    if set(table.words[table.present(table.coded(2))]) - {"1", "+1"} != {"-1"}:
        return None
    ends = np.array([table.coded(0), table.coded(1)])
    try:
        time = table.numbers(3) if table.width > 3 else table.lines
    except NetexpError:
        return None
    ends = ends if konect(table) in ("asym", "bip") else np.sort(ends, axis=0)
    events = pd.DataFrame({"a": ends[0], "b": ends[1], "adds": table.numbers(2) > 0, "time": time})
    by_tie = events.sort_values("time", kind="stable").groupby(["a", "b"])["adds"]
    if not by_tie.first().all() and "dynamic" not in "".join(table.comments[:1]):
        return None  # a -1 that removes nothing is a sign, not an event
    stays = by_tie.transform("last").sort_index().to_numpy()
    gone = int((~by_tie.last()).sum())
    table.source.notes.append(f"Took -1 to remove a tie, which leaves out {count(gone, 'tie')}.")
    return np.asarray(stays & events["adds"].to_numpy())


def _check_rows(table: Table, layout: Layout) -> None:
    if layout.naming:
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


def _nobody(table: Table, egos: Array, rows: Array, named: Array, naming: bool) -> Array:
    """Blank what is missing, unless it has a row of its own; and among friends a code like -99."""
    strangers = np.flatnonzero(table.present(named) & ~table.present(egos))
    marks: list[Any] = []
    if table.present(named)[1:].any():
        everyone = np.flatnonzero(table.present(named) | table.present(egos))
        lost = everyone[
            missing_among(table.words[everyone], Role.FRIEND if naming else Role.ID, False)
        ]
        are_ids = not naming and table.present(egos)[lost].any()  # where such words start ties too
        marks = [] if are_ids else np.intersect1d(lost, strangers).tolist()
    for k in strangers if naming else ():
        word = table.words[k].removesuffix(".0")
        if word in ("0", "-1") or (re.fullmatch("-?[0-9]{1,9}", word) and is_code(int(word))):
            by_row = np.bincount(rows[named == k])
            often = by_row.max() > 1 or np.count_nonzero(by_row) > max(len(table) / 4, 1)
            negative = word[0] == "-" and not any(w[:1] == "-" for w in table.words[egos])
            has_a_row = word in table.words[table.present(egos)]  # as 0, where it is named as 0.0
            marks += [k] * bool((often or negative) and not has_a_row)
    if marks:
        cells = count(np.isin(named, marks).sum(), "cell")
        table.source.notes.append(
            f"Took {listing(sorted(table.words[marks]))} to mean nobody, in {cells}."
        )
    return np.where(np.isin(named, marks), 0, named) if marks else named


def _split(table: Table, rows: Array, named: Array, separator: str) -> tuple[Table, Array, Array]:
    """A cell for each id in a list."""
    codes, distinct = pd.factorize(named)
    lists = [items(cell, separator) or [""] for cell in table.words[distinct]]
    pieces = np.array([item for each in lists for item in each], object)
    place, words = pd.factorize(np.concatenate([table.words, pieces]))
    sizes = np.array(list(map(len, lists)))
    first = np.repeat(
        (np.cumsum(sizes) - sizes)[codes] - np.cumsum(sizes[codes]) + sizes[codes], sizes[codes]
    )
    places = place[table.words.size :][first + np.arange(first.size)]
    return replace(table, words=words), np.repeat(rows, sizes[codes]), places


def _within(
    table: Table, column: str, egos: Array, rows: Array, named: Array
) -> tuple[Table, Array, Array]:
    """The ends as whole ids, in a table of their own words."""
    homes = table.homes(table.find(column, "--id-within"))
    codes, words = table.whole_ids(np.append(homes, homes[rows]), np.append(egos, named))
    return replace(table, words=words), codes[: egos.size], codes[egos.size :]


def _ids(table: Table, egos: Array, named: Array, naming: bool) -> tuple[Array, Array]:
    """The ids, and each word's place among them. They are integers if both ends' are."""
    sides = table.present(egos), table.present(named)
    used = sides[0] | sides[1]
    words = table.words[used]
    place = np.cumsum(used, dtype=np.int32) - 1
    whole = as_integers(words.tolist())
    if whole is not None and not (words.size and words[0].endswith(".0")):
        return whole, place
    if any(as_integers([word]) is None for word in words[:20]):
        return words, place
    left, right = (table.words[side].tolist() for side in sides)
    if naming:  # friend columns with blanks are often stored as floats, and their neighbours not
        right = [word.removesuffix(".0") for word in right]
    values = np.zeros(used.size, np.int64)
    ends = [as_integers(left), as_integers(right)]
    if ends[0] is None or ends[1] is None:
        return words, place
    values[sides[0]], values[sides[1]] = ends[0], ends[1]
    if not naming:
        table.source.notes.append("Ids written like 12.0 were taken as whole numbers.")
    return values[used], place


def table_ties(table: Table, options: Options) -> Ties:
    table = without_total(table)
    by_column = options.asked or isinstance(options.weight, str) or options.id_within
    if options.format == "matrix" and by_column:
        raise table.error(
            "--format matrix has no columns to name, so it conflicts with --source, --target, "
            "--tie-weight and --id-within. Drop one."
        )
    if options.format == "matrix" or (options.format is None and not by_column and len(table)):
        matrix = find_matrix(table, forced=options.format == "matrix")
        if matrix is not None:
            return from_matrix(matrix, options)
    table = with_header(table, options.header, options.columns).without(options.na)
    if not len(table):
        return Ties(f"{table.kind} without ties", np.empty(0, np.int64), np.empty(0, np.int64))
    layout = find_layout(table, options)
    _check_rows(table, layout)
    egos = table.coded(layout.source)
    (rows, named) = table.cells_of(layout.targets)
    if layout.separator:
        table, rows, named = _split(table, rows, named, layout.separator)
    named = _nobody(table, egos, rows, named, layout.naming)
    for c in layout.targets:
        table.labelled(c, table.words[table.present(table.coded(c))])
    whole = table
    if options.id_within is None:
        check_restarts(table, layout)
    else:
        table, egos, named = _within(table, options.id_within, egos, rows, named)
    if two_mode := konect(table) == "bip":
        words = np.concatenate(["left " + table.words, "right " + table.words])
        named = np.where(named > 0, named + table.words.size, 0)
        table.source.notes.append("It is bipartite, so ids begin with 'left' or 'right'.")
    names, place = _ids(
        replace(table, words=words) if two_mode else table, egos, named, layout.naming
    )
    sources = egos[rows] if len(layout.targets) > 1 or layout.separator else egos
    tie = (named > 0) & (sources > 0)
    if not layout.naming and not tie.all():
        blank = count((~tie).sum(), "row")
        table.source.notes.append(f"In {blank} one end is blank: a unit, but no tie.")
    elif ((named > 0) & ~tie).any():
        row = rows[np.argmax((named > 0) & ~tie)]
        raise table.error("this row names friends, but not who names them. Fill in the id.", row)
    table = whole
    stays = lasting(table, layout)
    strengths = strengths_in(table, layout, options)
    (directed, mutual) = direction_in(table)
    kept = tie if stays is None else tie & stays[rows]
    rows, sources, named = (
        (rows, sources, named) if kept.all() else (rows[kept], sources[kept], named[kept])
    )
    guessed = strengths is not None and not (table.names or options.weight or layout.relations)
    return Ties(
        describe(table, layout),
        place[sources],
        place[named],
        None if strengths is None else strengths[rows],
        directed=directed,
        mutual=None if mutual is None else mutual[rows],
        nominations=layout.naming and not _lists_each_once(table, egos, rows, named),
        names=names,
        zero_is_tie=bool(guessed and strengths is not None and not _zeros_are_weights(strengths)),
        two_mode=two_mode,
    )


def _lists_each_once(table: Table, egos: Array, rows: Array, named: Array) -> bool:
    """As in an adjacency list: everyone has a row, and a tie stands in the earlier of its two."""
    if table.names is not None or table.separator != " " or table.widths[-1] > 1:
        return False
    row_of = np.full(max(egos.max(), named.max(initial=0)) + 1, -1)
    row_of[egos] = np.arange(egos.size)
    return bool((row_of[named] >= rows).all())


def _zeros_are_weights(values: Array) -> bool:
    """An unnamed column that never falls is times, and one of 0 and 1 may be any trait."""
    return not ((np.diff(values) >= 0).all() or np.isin(values, (0, 1)).all())


def integer_ties(source: Source, options: Options) -> Ties | None:
    """The quickest path: a large file with two plain integers a line, after any header."""
    simple = options.format in (None, "ties") and not (
        options.na or options.id_within or isinstance(options.weight, str)
    )
    leading = leading_part(source, 1 << 14) if simple else None  # the kernel checks the rest
    if leading is None:
        return None
    try:
        with silenced():
            table = with_header(leading[0], options.header, options.asked)
        if table.width != 2 or not len(table) or konect(table) == "bip" or not table.separator:
            return None
        layout = find_layout(table, options)
    except NetexpError:
        return None
    if not all(cell.isdecimal() for cell in table.row(0)) or layout.separator:
        return None
    data = source.data
    ends = np.empty((2, data.count(b"\n") + 1), np.int64)
    text = np.frombuffer(data, np.uint8)
    size = integer_pairs(text[line_start(data, table.lines[0]) :], ord(table.separator), ends)
    if size < 0:
        return None
    source.notes += table.source.notes
    sources = ends[layout.source, :size]
    targets = ends[layout.targets[0], :size]
    return Ties(describe(table, layout), sources, targets, directed=direction_in(table)[0])
