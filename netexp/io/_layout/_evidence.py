"""The evidence on a table's layout: its columns' names, their values, and ids that start again."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from netexp._support import conventions as _columns
from netexp._support.messages import NetexpError, finding, quote
from netexp._support.types import Array
from netexp.io._cells import (
    MISSING,
    Table,
    is_number,
    is_value,
    parse_numbers,
)

_FRIEND = re.compile(r"friend|nomin|alter|contact|peer|neighbo|partner|named|choice|colleague")
_NOT_AN_ID = re.compile(
    r"count|num|age|sex|gender|type|score|weight|strength|close|since|year|rank"
)
ENDS = {
    *_columns.SOURCES,
    *_columns.TARGETS,
    *_columns.IDS,
    *("follower", "followee", "followed", "following", "caller", "callee", "author", "actor"),
    *("player", "character", "employee", "parent", "child", "left", "right", "first", "second"),
    *("mentor", "mentee", "buyer", "seller", "lender", "borrower", "inviter", "invitee"),
    *("who", "whom", "with", "giver", "taker"),
    *("quelle", "ziel", "von", "nach", "origen", "destino", "cible", "var", "col", "column"),
}
LETTER_PAIRS = ({"u", "v"}, {"i", "j"}, {"v1", "v2"}, {"V1", "V2"})
ROW_IDS = re.compile(r"|unnamed0|(?:index|row|edge|tie|link|dyad)(?:id|no|number)?|no|nr|num|obs")
_TIMES = re.compile(
    r"t|ts|day|year|week|month|wave|round|period|(?:\w*)(?:time|date|timestamp)(?:\w{0,5})|\w+edat"
)
_MEASURES = {
    *_columns.STRENGTHS,
    "count",
    "value",
    "rating",
    "age",
    "score",
    "duration",
    "price",
    "amount",
    "quantity",
    "distance",
    "frequency",
    "closeness",
}
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[/.]\d\d?[/.]\d{2,4}.*|\d\d?:\d\d.*")
_SAMPLE = 2000  # distinct cells from which a column's kind is judged
_HOMES = re.compile(
    r"school|class|village|site|cohort|section|grade|communit|district|study"
    r"|hamlet|ward|escuela|schule|klasse|^(?:sch|vill?|cls)(?:_?(?:id|no))?$",
    re.I,
)
_REGIONS = re.compile(r"district|region|province|county|ward|sector|zone|state$", re.I)


def family(name: str) -> str:
    """What ``node_1``, ``nodeB`` and ``node2_id`` have in common."""
    return _columns.stem(re.sub(r"[0-9]+|(?<=[a-z])[AB]$|[\W_][abijuvxyAB]$", "", name))


def names_friends(name: str) -> bool:
    return _FRIEND.search(name.lower()) is not None


def names_an_end(name: str) -> bool:
    kind = family(name)
    return (
        kind in ENDS
        or names_friends(kind)
        or (kind.endswith("id") and len(kind) > 3)
        or name.lower().endswith(("hhid", "pid", "uid"))
        or bool(re.search(r"[\W_]id$|[a-z]I[dD]$", name))
    )


def holds_friends(name: str) -> bool:
    """Whether a column is named like friends' ids, and not like something about friends."""
    kind = family(name)
    about = _NOT_AN_ID.search(kind) or re.match("nominator|n[_ ]?friends", kind)
    return names_friends(kind) and not about


def names_time(name: str) -> bool:
    return _TIMES.fullmatch(family(name)) is not None and family(name) != "candidate"


def names_measure(name: str) -> bool:
    counts = re.match(r"(?:n|num|no)[_ .]\w", name.lower()) is not None
    return counts or family(name) in _MEASURES or names_time(name)


class Layout(NamedTuple):
    """One way to read a table, and how well it explains it. A point is a weak hint."""

    kind: str  # as --format names it
    source: int
    targets: list[int]
    score: float = 0
    why: tuple[str, ...] = ()
    relations: tuple[int, ...] = ()  # columns that say which rows are ties
    separator: str = ""  # between the ids in one cell
    naming: bool = False  # the source names the targets, so they affect it


class ColumnProfile:
    def __init__(self, table: Table, c: int, same: Array | None) -> None:
        self.table = table
        self.c = c
        self._same = same
        self.name = table.names[c] if table.names and c < len(table.names) else ""
        self.family = family(self.name)

    @cached_property
    def codes(self) -> Array:
        codes = self.table.coded(self.c)
        return codes if self._same is None else self._same[codes]

    @cached_property
    def ids(self) -> Array:
        """A mask of the table's words."""
        return self.table.present(self.codes)

    @cached_property
    def n_ids(self) -> int:
        return int(np.count_nonzero(self.ids))

    @cached_property
    def sample(self) -> list[str]:
        return list(self.table.words[np.flatnonzero(self.ids)[:: 1 + self.n_ids // _SAMPLE]])

    @cached_property
    def blank(self) -> float:
        return 1 - np.count_nonzero(self.codes) / len(self.codes)

    @cached_property
    def numeric(self) -> bool:
        return all(map(is_number, self.sample))

    @cached_property
    def whole(self) -> bool:
        return all(cell.lstrip("-").isdecimal() for cell in self.sample)

    @cached_property
    def values(self) -> Array | None:
        """The column as numbers, with yes and no as 1 and 0; None if it has other text."""
        if not all(map(is_value, self.sample[:50])):
            return None
        try:
            return self.table.numbers(self.c, "." if self.table.separator == " " else None)
        except NetexpError:
            return None

    @cached_property
    def zeros_and_ones(self) -> Array:
        """Each row's 0 or 1, or no or yes; NaN for anything else."""
        levels = np.full(self.table.words.size, np.nan)
        for k in np.flatnonzero(self.ids) if self.n_ids <= 8 else ():
            with suppress(NetexpError):
                levels[k] = parse_numbers(self.table.words[[k]], lambda *_: NetexpError())[0]
        return np.where(np.isin(levels, (0, 1)), levels, np.nan)[self.codes]

    @cached_property
    def binary(self) -> bool:
        """Whether it holds 0 and 1, but perhaps for a stray cell or a code."""
        if not 0 < self.n_ids <= 8:
            return False
        return bool((~np.isnan(self.zeros_and_ones)).sum() >= 0.8 * np.count_nonzero(self.codes))

    @cached_property
    def counts(self) -> bool:
        """Whether it rises from row to row."""
        return self.whole and self.values is not None and bool((np.diff(self.values) > 0).all())

    @cached_property
    def timelike(self) -> bool:
        """Dates, clock readings, or numbers that never fall."""
        if self.name:
            return names_time(self.name)
        if self.sample and all(map(_DATE.fullmatch, self.sample)):
            return True
        values = self.values if self.numeric and self.n_ids > 1 else None
        return values is not None and bool((np.diff(values) >= 0).all() or values.min() > 1e8)


def _alike(a: ColumnProfile, b: ColumnProfile) -> bool:
    return a.family == b.family or not (names_an_end(a.name) and names_an_end(b.name))


class Evidence:
    """A table's columns, in which 12.0 is 12 and NA is blank."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.names = table.names or []
        self._columns = dict[int, ColumnProfile]()
        self._same = None
        words = table.words
        if words.size < 200_000:  # a larger table is judged well enough without
            bare = ["" if word.lower() in MISSING else word.removesuffix(".0") for word in words]
            codes = pd.factorize(np.array(bare, object))[0]
            self._same = np.unique(codes, return_index=True)[1][codes]
            words = words.copy()
            words[:] = bare
            self.table = replace(table, words=np.where(words == "", table.words, words))

    def __getitem__(self, c: int) -> ColumnProfile:
        if c not in self._columns:
            self._columns[c] = ColumnProfile(self.table, c, self._same)
        return self._columns[c]

    def shared(self, a: int, b: int) -> int:
        return int(np.count_nonzero(self[a].ids & self[b].ids))

    def overlap(self, a: int, b: int) -> float:
        """The share of the ids in either column that are in both."""
        return self.shared(a, b) / max(self[a].n_ids + self[b].n_ids - self.shared(a, b), 1)

    def lists_people(self, ego: int, c: int) -> bool:
        """Whether a column mostly holds ids of the people who have rows."""
        varied = self[c].n_ids > min(len(self.table) / 3, 20) or not self[c].numeric
        return varied and self.shared(ego, c) >= max(0.5 * self[c].n_ids, 1)

    def one_pool(self, a: int, b: int) -> bool:
        """Whether two columns share ids, and not merely as both count from 1."""
        if self[a].numeric:
            return (
                not self[b].binary
                and not self.one_row_each(a)
                and self.overlap(a, b) > 0.5
                and _alike(self[a], self[b])
            )
        return self.shared(a, b) > 0

    def one_row_each(self, c: int) -> bool:
        return self[c].n_ids >= 0.9 * len(self.table)


def scored(layout: Layout, *hints: tuple[float, str]) -> Layout:
    """With some hints added. Those in its favour become its reasons."""
    reasons = (why for points, why in hints if points >= 1 and why)
    return layout._replace(
        score=layout.score + sum(points for points, _ in hints), why=(*layout.why, *reasons)
    )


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
    table.source.warn(finding("restarting_ids", text, stops=bool(_HOMES.search(table.name(home)))))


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
