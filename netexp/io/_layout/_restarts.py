"""Ids that start again in each school or class."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from netexp._support.messages import quote
from netexp.io._cells import Table

_HOMES = re.compile(
    r"school|class|village|site|cohort|section|grade|communit|district|team|network|study|sample"
    r"|hamlet|ward|escuela|schule|klasse|^(?:sch|vill?|cls)(?:_?(?:id|no))?$",
    re.I,
)


def home_of_ids(table: Table, c: int, others: list[int], *, one_row_each: bool) -> int | None:
    """A column across whose values the ids of column ``c`` repeat.

    With ``one_row_each``, the two together must name each row once. Else it must be named like a
    place.
    """
    ids = table.coded(c).astype(np.int64)
    n_ids = pd.unique(ids).size
    found = []
    for k in others if n_ids < len(table) else ():
        homes = table.coded(k)
        n_homes = pd.unique(homes).size
        named = _HOMES.search(table.name(k)) is not None
        if not homes.all() or not 1 < n_homes <= len(table) / 2 or not (named or one_row_each):
            continue
        n_pairs = pd.unique(ids << 32 | homes).size
        if n_pairs == len(table) if one_row_each else n_pairs > 1.2 * n_ids:
            found.append((not named, n_homes, k))
    return min(found)[2] if found else None


def restart_advice(table: Table, home: int) -> str:
    name = table.name(home)
    word = name if re.fullmatch(r"[\w.]+", name) else quote(name)
    return f"If ids start again in each {quote(name)}, say --id-within {word} (id_within=)."


def repeats_within(table: Table, c: int) -> str:
    """A sentence on why the ids of a table with one row a unit may repeat, or nothing."""
    others = [k for k in range(min(len(table.names or ()), 30)) if k != c]
    home = home_of_ids(table, c, others, one_row_each=True)
    advice = "" if home is None else " " + restart_advice(table, home)
    return advice + " For a log of events, name its column of times with --time."
