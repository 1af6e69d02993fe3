"""The layout that lists pairs whether or not they are tied, with columns that say which are."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from netexp._support import columns as _columns
from netexp._support.messages import (
    listing,
)
from netexp._support.types import Array
from netexp.io._layout._evidence import ColumnProfile, Evidence, Layout, scored

_SAYS_TIED = re.compile(
    r"(?:is|has|are)?(?:knows?|known|tied?|link(?:ed)?|edge|connect(?:ed|ion)|adjacent|exists?|present|nominated)"
)
_TRAIT = re.compile(
    r"same|gender|sex|male|treat|recipro|mutual|direct|wave|layer|sign|self|^ego|^alter|^source|^target"
)


def _completeness(seen: Evidence, a: int, b: int) -> float:
    """The share that is listed, of all pairs within each group of connected units."""
    ends = np.array([seen[a].codes, seen[b].codes], np.int64)
    low, high = np.sort(ends[:, (ends[0] != ends[1]) & ends.all(axis=0)], axis=0)
    n = seen.table.words.size
    ties = sparse.csr_array((np.ones(low.size, bool), (low, high)), (n, n))
    sizes = np.bincount(connected_components(ties, directed=False)[1]).astype(np.float64)
    if not (sizes > 2).any():
        return 0.0
    within = ties.nnz / (sizes @ (sizes - 1) / 2)
    askers = seen[a].n_ids  # some people, each asked about everyone
    asked = seen[b].n_ids
    return float(max(within, len(seen.table) / (askers * asked) * (min(askers, asked) > 2)))


def _about_one_end(seen: Evidence, c: int, ends: tuple[int, int]) -> bool:
    """Whether a column never varies within the rows of a unit, as a trait of that unit would."""
    for end in ends:
        cells = pd.unique(seen[end].codes.astype(np.int64) << 32 | seen[c].codes).size
        if cells == seen[end].n_ids <= len(seen.table) / 3:
            return True
    return False


def _tied(column: ColumnProfile) -> Array:
    if column.binary:  # a stray cell is no reason to overlook the column; reading it will refuse it
        return (
            (column.zeros_and_ones != 0) & (column.codes != 0) & (column.zeros_and_ones == 1).any()
        )
    return np.asarray(np.nan_to_num(0 if column.values is None else column.values) > 0)


def lists_of_all_pairs(seen: Evidence, layout: Layout) -> Iterator[Layout]:
    """The same ends, with only those rows as ties in which some relation is not zero."""
    ends = layout.source, layout.targets[0]
    rest = [
        seen[c]
        for c in range(min(seen.table.width, 60))
        if c not in ends and (seen[c].name or not seen.names)
    ]
    rest = [
        c for c in rest if not _TRAIT.search(_columns.word(c.name)) and not (c.name and c.timelike)
    ]
    if _columns.find([c.name for c in rest], _columns.STRENGTHS) is not None:
        return  # the weights say which rows are ties
    marks = [c for c in rest if c.binary] or [
        c
        for c in rest
        if c.n_ids < len(seen.table)
        and c.values is not None
        and (c.values == 0).mean() > 0.25
        and not (c.values < 0).any()
    ]
    marks = [c for c in marks if _tied(c).any()]
    named = [c for c in marks if _SAYS_TIED.fullmatch(_columns.word(c.name))]
    marks = named or [c for c in marks if not _about_one_end(seen, c.c, ends)]
    if not marks or np.logical_or.reduce([_tied(c) for c in marks]).all():
        return
    listed = _completeness(seen, *ends)
    yield scored(
        layout._replace(kind="pairs", relations=tuple(c.c for c in marks)),
        (
            3 if listed > 0.85 else 0 if listed > 0.6 and len(seen.table) > 9 else -2,
            "nearly every pair has a row",
        ),
        (5.0 * bool(named), f"{listing([c.name for c in named])} says which are ties"),
        (-5.0 * (not seen.names and len(seen.table) < 6), ""),
    )
