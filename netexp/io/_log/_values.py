"""A log's columns of ids and of numbers, by the rules that tables have."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from netexp._support import columns as _columns
from netexp._support.messages import NetexpError, listing, quote
from netexp.io._cells import MISSING, is_number, may_part_thousands, parse_numbers, spellings
from netexp.io._join import locate_cells
from netexp.io._log._events import Columns, Events

_AMOUNT = re.compile(r"[-+($€£¥ ]*\d[\d.,'\s]*[)%€]?")


def likely_ids(events: Columns, units: pd.Index, taken: list[int], usual: str | None) -> int:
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


def number_columns(events: Columns, taken: list[int]) -> list[int]:
    """Those that could be outcomes."""
    free = (c for c in range(len(events.names)) if c not in taken)
    free = (c for c in free if not events.names[c].startswith("__index_level_"))  # pandas' rows
    unnamed = [c for c in free if not _columns.names_ids(events.names[c])]
    samples = ([x for x in events.sample(c) if x.lower() not in MISSING] for c in unnamed)
    return [c for c, cells in zip(unnamed, samples, strict=True) if _mostly_numbers(cells)]


def _mostly_numbers(cells: list[str]) -> bool:
    """One bad cell must be an error in that column, and no reason to pass the column over."""
    return 2 * sum(is_number(cell) or bool(_AMOUNT.fullmatch(cell)) for cell in cells) > len(cells)


def _listed(words: Iterable[str]) -> str:
    """Our own words, none of which holds a quotation mark."""
    return ", ".join(f"'{word}'" for word in sorted(words))


class Values(NamedTuple):
    """A column of numbers, as SQL."""

    column: int
    number: str  # NULL where it is missing
    odd: str = "false"  # whether a cell needs more than a plain cast


ONE_EACH = Values(-1, "1")


def _without_codes(number: str, na: list[str]) -> str:
    for code in filter(is_number, na):
        number = f"nullif({number}, {float(code.replace(',', '.'))!r}::DOUBLE)"
    return number


def plain_values(events: Events, c: int, na: list[str]) -> Values:
    """The quick way, for numbers as a program writes them."""
    number = f"nullif(TRY_CAST(c{c} AS DOUBLE), 'nan')"
    missing = f"lower(trim(c{c}::VARCHAR)) IN ({_listed(MISSING)})"
    grouped = "false"
    if events.types[c] == "VARCHAR" and may_part_thousands(events.sample(c)):
        grouped = f"c{c} LIKE '%.__0'"
    odd = f"CASE WHEN isfinite({number}) THEN {grouped} ELSE c{c} IS NOT NULL AND NOT {missing} END"
    return Values(c, _without_codes(number, na), odd)


def spelled_values(events: Events, c: int, decimal: str | None, na: list[str]) -> Values:
    """Each distinct spelling is read by the rules of a table, and the rows look theirs up."""
    query = f"SELECT DISTINCT c{c}::VARCHAR AS cell FROM events WHERE c{c} IS NOT NULL ORDER BY 1"
    cells = np.asarray(events.arrays(query)["cell"], object)
    codes = {form for code in na for form in spellings(code)}
    codes.add(events.names[c])  # the header of a further export
    texts = np.array(["" if cell.strip() in codes else cell.strip() for cell in cells], object)

    def error(message: str, k: int) -> NetexpError:
        where = events.place_of(f"c{c}::VARCHAR = $cell", {"cell": cells[k]})
        return events.error(f"in {quote(events.names[c])}, {message}", where)

    numbers = parse_numbers(texts, error, decimal=decimal, continental=events.separator == ";")
    events.hold(
        f"spelled{c}", pd.DataFrame({"cell": pd.Series(cells, dtype=object), "number": numbers})
    )
    number = f"(SELECT number FROM spelled{c} WHERE cell = c{c}::VARCHAR)"
    return Values(c, f"nullif({number}, 'nan')")


def values_of(events: Events, c: int, decimal: str | None, na: list[str]) -> Values:
    """Where a point might part thousands, no cell is plain."""
    unsure = events.types[c] == "VARCHAR" and (decimal == "," or events.separator == ";")
    return spelled_values(events, c, decimal, na) if unsure else plain_values(events, c, na)
