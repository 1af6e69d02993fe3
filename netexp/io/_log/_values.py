"""A log's columns of ids and of numbers."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from netexp._support import columns as _columns
from netexp._support.messages import listing
from netexp.io._cells import ANSWERS, MISSING, is_number
from netexp.io._join import locate_cells
from netexp.io._log._events import Events

_SPACES = " \u00a0\u202f"
_AMOUNT = re.compile(r"[-+($€£¥ ]*\d[\d.,'\s]*[)%€]?")


def id_column(events: Events, units: pd.Index, taken: list[int], usual: str | None) -> int:
    """The one that the network's table had; else one named like ids, that matches most units."""
    free = [c for c in range(min(len(events.names), 50)) if c not in taken]
    if known := [
        c for c in free if usual and _columns.word(events.names[c]) == _columns.word(usual)
    ]:
        return known[0]
    people = [
        c for c in free if _columns.stem(events.names[c]) in _columns.IDS[:1] + _columns.IDS[2:]
    ]
    candidates = people or [c for c in free if _columns.names_ids(events.names[c])] or free

    def matches(c: int) -> float:
        cells = np.array(events.sample(c), object)
        return float((locate_cells(units, cells) >= 0).mean()) if cells.size else 0.0

    found = candidates if len(candidates) == 1 else [c for c in candidates if matches(c) > 0.5]
    if len(found) != 1:
        names = listing([events.names[c] for c in found or candidates], 12)
        raise events.error(f"the ids could be in {names or 'no column'}. Name theirs with --id.")
    return found[0]


def number_columns(events: Events, taken: list[int]) -> list[int]:
    """Those that could be outcomes."""
    free = (c for c in range(len(events.names)) if c not in taken)
    free = (c for c in free if not events.names[c].startswith("__index_level_"))  # pandas' rows
    unnamed = [c for c in free if not _columns.names_ids(events.names[c])]
    samples = ([x for x in events.sample(c) if x.lower() not in MISSING] for c in unnamed)
    return [c for c, cells in zip(unnamed, samples, strict=True) if _mostly_numbers(cells)]


def _mostly_numbers(cells: list[str]) -> bool:
    """One bad cell must be an error in that column, and no reason to pass the column over."""
    return 2 * sum(is_number(cell) or bool(_AMOUNT.fullmatch(cell)) for cell in cells) > len(cells)


def _with_a_point(events: Events, c: int, decimal: str | None) -> str:
    """Numbers without their thousands marks, where the column shows which mark that is."""

    def shows(mark: str) -> bool:
        pattern = re.compile(rf"-?[\d.,\s]+[{mark}](?:\d\d?|\d{{4,}})")
        return decimal == mark if decimal else any(map(pattern.fullmatch, cells))

    def ungrouped(marks: str) -> str:
        grouped = rf"regexp_full_match(c{c}, '-?\d{{1,3}}([{marks}]\d{{3}})+([^{marks}]\d+)?')"
        return f"CASE WHEN {grouped} THEN regexp_replace(c{c}, '[{marks}]', '', 'g') ELSE c{c} END"

    cells = events.sample(c)
    if shows(","):
        return f"replace(replace({ungrouped('.' + _SPACES)}, '.', ';'), ',', '.')"
    return ungrouped("," + _SPACES) if shows(".") else f"c{c}"


def _listed(words: Iterable[str]) -> str:
    """Our own words, none of which holds a quotation mark."""
    return ", ".join(f"'{word}'" for word in sorted(words))


def value_sql(events: Events, c: int, decimal: str | None) -> tuple[str, str]:
    """A column's numbers, which are NULL where missing; and whether a cell is neither."""
    if events.types[c] != "VARCHAR":
        number = f"nullif(TRY_CAST(c{c} AS DOUBLE), 'nan')"
        odd = f"isinf({number}) OR (TRY_CAST(c{c} AS DOUBLE) IS NULL AND c{c} IS NOT NULL)"
        return number, odd
    text = _with_a_point(events, c, decimal)
    word = f"lower(trim(c{c}))"
    yes, no = (_listed(k for k, v in ANSWERS.items() if v == side) for side in (1, 0))
    answer = f"CASE WHEN {word} IN ({yes}) THEN 1 WHEN {word} IN ({no}) THEN 0 END"
    number = f"nullif(coalesce(TRY_CAST({text} AS DOUBLE), {answer}), 'nan')"
    odd = f"CASE WHEN isfinite({number}) THEN false ELSE {word} NOT IN ({_listed(MISSING)}) END"
    return number, odd
