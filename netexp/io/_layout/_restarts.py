"""Ids that start again in each school or class."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from netexp._support.messages import quote, warn
from netexp.io._cells import Table
from netexp.io._layout._evidence import Layout, names_measure

_HOMES = re.compile(
    r"school|class|village|site|cohort|section|grade|communit|district|study"
    r"|hamlet|ward|escuela|schule|klasse|^(?:sch|vill?|cls)(?:_?(?:id|no))?$",
    re.I,
)
_REGIONS = re.compile(r"district|region|province|county|ward|sector|zone|state$", re.I)


def home_of_ids(table: Table, c: int, others: list[int], *, one_row_each: bool) -> int | None:
    """A column across whose values the ids of column ``c`` repeat.

    With ``one_row_each``, the two together must name each row once. Else it must be named like a
    place.
    """
    if not others:
        return None
    ids = table.coded(c).astype(np.int64)
    n_ids = pd.unique(ids).size
    choices = []
    for k in others if n_ids < len(table) else ():
        homes = table.coded(k)
        n_homes = pd.unique(homes).size
        named = _HOMES.search(table.name(k)) is not None
        if not homes.all() or not 1 < n_homes <= len(table) / 2 or not (named or one_row_each):
            continue
        n_pairs = pd.unique(ids << 32 | homes).size
        if n_pairs == len(table) if one_row_each else n_pairs > 1.2 * n_ids:
            choices.append((not named, n_homes, k))
    return min(choices)[2] if choices else None


def restart_advice(table: Table, home: int) -> str:
    name = table.name(home)
    word = name if re.fullmatch(r"[\w.]+", name) else quote(name)
    return f"If ids start again in each {quote(name)}, say --id-within {word} (id_within=)."


def check_restarts(table: Table, layout: Layout) -> None:
    """Refuse a survey whose classes would be merged, and warn where that is only likely."""
    ends = layout.source, *layout.targets
    others = [
        c
        for c, name in enumerate((table.names or [])[:30])
        if c not in ends and name and not names_measure(name)
    ]
    home = home_of_ids(table, layout.source, others, one_row_each=layout.naming)
    if home is None:
        return
    text = (
        f"the ids in {quote(table.name(layout.source))} repeat across the values of "
        f"{quote(table.name(home))}. {restart_advice(table, home)}"
    )
    if layout.naming and _HOMES.search(table.name(home)):
        raise table.error(f"{text} If they are the same people, remove that column.")
    warn(f"{table.source.path}: {text}")


def repeats_within(table: Table, c: int, *, only_places: bool = False) -> str:
    """A sentence on why the ids of a table with one row a unit may repeat, or nothing."""
    others = [k for k in range(min(len(table.names or ()), 30)) if k != c]
    others = [k for k in others if _HOMES.search(table.name(k)) or not only_places]
    home = home_of_ids(table, c, others, one_row_each=True)
    return (
        "" if home is None or names_measure(table.name(home)) else " " + restart_advice(table, home)
    )


def home_of_groups(
    table: Table, c: int, others: list[int], *, named_like_places: bool
) -> int | None:
    """A column of larger places, in several of which most of the groups' names occur."""
    groups = table.coded(c).astype(np.int64)
    for k in others:
        homes = table.coded(k)
        if not homes.all() or (named_like_places and not _REGIONS.search(table.name(k))):
            continue
        pairs, sizes = np.unique(groups << 32 | homes, return_counts=True)
        recurring = np.unique(pairs >> 32, return_counts=True)[1] > 1
        if recurring.mean() > 0.5 and np.median(sizes) > 1:
            return k
    return None
