"""What a table's further columns say of its ties: strength, direction, and whether they last."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from netexp._support import columns as _columns
from netexp._support.codes import is_code
from netexp._support.messages import (
    NetexpError,
    count,
    listing,
    quote,
)
from netexp._support.types import Array
from netexp.io._cells import (
    NotNumeric,
    Table,
    is_number,
)
from netexp.io._layout import (
    Layout,
    Options,
)
from netexp.io._ties._ties import stated_direction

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
    """From KONECT's first comment, or from Gephi's Type column."""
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
