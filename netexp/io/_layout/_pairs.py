"""Layouts with a pair in each row: a list of ties, or of all pairs."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from netexp._support import conventions as _columns
from netexp._support.messages import (
    listing,
)
from netexp._support.types import Array
from netexp.io._layout._evidence import (
    ENDS,
    LETTER_PAIRS,
    ROW_IDS,
    ColumnProfile,
    Evidence,
    Layout,
    holds_friends,
    names_an_end,
    names_measure,
    scored,
)

_MOST_COLUMNS = 12  # that are tried as ends, beside any that are named so
_SAYS_TIED = re.compile(
    r"(?:is|has|are)?(?:knows?|known|tied?|link(?:ed)?|edge|connect(?:ed|ion)|adjacent|exists?|present|nominated)"
)
_TRAIT = re.compile(
    r"same|gender|sex|male|treat|recipro|mutual|direct|wave|layer|sign|self|^ego|^alter|^source|^target"
)


def _by_names(seen: Evidence, a: int, b: int) -> list[tuple[float, str]]:
    left = seen[a]
    right = seen[b]
    people = [
        names_an_end(c.name)
        and not names_measure(c.name)
        and not ROW_IDS.fullmatch(_columns.word(c.name))
        for c in (left, right)
    ]
    vague = left.family in ("start", "out") and seen.table.width > 2  # or times, or counts
    if _columns.named_ends(seen.names) == (a, b):
        return [(3.5 if vague else 14, "the columns are named as the ends of a tie")]
    alike = bool(left.family) and left.family == right.family
    paired = (all(people) and not vague) or {left.name, right.name} in LETTER_PAIRS
    return [
        (5 if paired else 1.0 * any(people), "the columns are named like people" * paired),
        (1.0 * alike + (alike and (left.family in ENDS or b == a + 1 < 3)), ""),
        (-8.0 * sum(names_measure(c.name) or not c.name for c in (left, right)), ""),
    ]


def numbers_rows(seen: Evidence) -> bool:
    """Whether the first column counts the rows, as in a database's export, and holds no people."""
    if seen.table.width < 3 or seen[0].n_ids < len(seen.table) or not seen.names:
        return False
    if ROW_IDS.fullmatch(_columns.word(seen[0].name)):
        return True
    rest = [
        c for c in range(1, min(seen.table.width, _MOST_COLUMNS)) if not names_measure(seen[c].name)
    ]
    if len(rest) < 2 or all(holds_friends(seen[c].name) for c in rest[:2]):
        return False
    plain = _columns.word(seen[0].name) == "id" or not names_an_end(seen[0].name)
    if plain and sum(points for points, _ in _by_names(seen, *rest[:2])) >= 5:
        return True
    ends = seen.overlap(*rest[:2]) > max(seen.overlap(0, c) for c in rest[:2])
    return (
        plain
        and ends
        and seen[0].counts
        and min(seen[c].n_ids for c in rest[:2]) > len(seen.table) ** 0.5
    )


def _same_ids(seen: Evidence, a: int, b: int, most: int) -> float:
    """From 0 to 1. Small numbers overlap by chance, so a pair must also hold many of the ids."""
    fewer, more = sorted((seen[a].n_ids, seen[b].n_ids))
    if not seen[a].numeric:
        return float(seen.overlap(a, b) * min(2 * more / most, 1)) ** 0.5
    chance = min(2 * fewer / max(more, 1), 1) * min(1.2 * more / most, 1)
    return float(seen.overlap(a, b) ** 0.5 * chance)


def _unexplained(seen: Evidence, a: int, b: int, columns: list[int]) -> float:
    """Points against a pair of ends, for the other columns that also seem to hold people."""
    others = [seen[c] for c in columns if c not in (a, b) and not names_measure(seen[c].name)]
    kin = any(c.family and c.family == seen[b].family for c in others if c.c) and (
        seen[a].family == seen[b].family or holds_friends(seen[b].name)
    )
    naming = all(holds_friends(seen[c].name) for c in (a, b)) and any(
        c.c < a or names_an_end(c.name) for c in others
    )
    more = seen.one_row_each(a) and any(c.c > b and seen.lists_people(a, c.c) for c in others)
    return 6.0 * kin + 5 * naming + 3 * more


def _with_header(seen: Evidence) -> Iterator[Layout]:
    columns = list(range(min(seen.table.width, _MOST_COLUMNS)))
    ends = _columns.named_ends(seen.names)
    usable = [c for c in columns if seen[c].name and not names_measure(seen[c].name)]
    counter = numbers_rows(seen)
    leading = [c for c in usable if c or not counter][:2]
    pairs = [p for p in combinations(columns, 2) if not ends or p != ends[::-1]]
    most = max(
        [
            1,
            *(
                seen[c].n_ids
                for c in usable
                if (c or not counter) and (c in leading or seen[c].whole)
            ),
        ]
    )
    for a, b in dict.fromkeys([*([ends] if ends else []), *pairs]):
        unlike_ids = sum(
            (c.binary and len(seen.table) > 3) or (c.numeric and not c.whole)
            for c in (seen[a], seen[b])
        )
        timed = a > 0 and any(seen[c].timelike for c in columns)
        yield scored(
            Layout("log" if timed else "ties", a, [b]),
            *_by_names(seen, a, b),
            (6 * _same_ids(seen, a, b, most), "they hold the same ids"),
            (3.0 * ([a, b] == leading) - 0.1 * (a + b), "they come first"),
            (-8.0 * (a == 0 and counter), ""),
            (-2.0 * unlike_ids - 3 * max(seen[a].blank, seen[b].blank), ""),
            (-_unexplained(seen, a, b, columns) * ((a, b) != ends), ""),
        )


def _spaced(seen: Evidence, c: int) -> bool:
    """Whether a rising column is more like times than like sorted ids, which share their range."""
    times = seen[c].values
    others = seen[c + 1].values
    if times is None or others is None or not seen[c + 1].numeric:
        return True
    return bool(len(seen.table) > 30 or times.max() > 2 * np.nanmax(others))


def _without_header(seen: Evidence) -> Iterator[Layout]:
    """The first two columns, unless they share few ids and something explains a later pair."""
    first = seen.overlap(0, 1)
    width = seen.table.width
    yield scored(
        Layout("ties", 0, [1]), (2, ""), (5 * first**0.5, "the first two columns hold the same ids")
    )
    for a in range(1, min(width - 1, 4)):
        if not seen[a - 1].timelike:
            break
        if seen.overlap(a, a + 1) > 2 * first and not seen[a + 1].binary and _spaced(seen, a - 1):
            sizes = sorted(seen[c].n_ids for c in (a, a + 1))
            points = 7 * (seen.overlap(a, a + 1) * min(2 * sizes[0] / sizes[1], 1)) ** 0.5
            yield scored(
                Layout("log", a, [a + 1]),
                (points, "times come first, and the next two columns hold the same ids"),
            )
    verbs = width > 2 and not seen[1].numeric and not first and not seen.shared(1, 2)
    if (
        verbs
        and seen[1].n_ids <= max(len(seen.table) ** 0.5, 1)
        and not seen[2].numeric > seen[0].numeric
    ):
        yield scored(
            Layout("ties", 0, [2]),
            (
                7 * seen.overlap(0, 2) ** 0.5,
                "the columns either side of a kind of tie hold the same ids",
            ),
        )


def lists_of_ties(seen: Evidence) -> Iterator[Layout]:
    return _with_header(seen) if seen.names else _without_header(seen)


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
