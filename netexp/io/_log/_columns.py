"""Which of a log's columns to read, and its numbers, by the rules that tables have."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support import conventions as _columns
from netexp._support.messages import NetexpError, Stop, listing, quote
from netexp.experiment import Filter
from netexp.io._cells import (
    MISSING,
    is_number,
    is_value,
    may_part_thousands,
    parse_numbers,
    spellings,
)
from netexp.io._join import check_side, locate_cells
from netexp.io._log._events import Events
from netexp.network import Network

EVENTS = "events"  # the metric of a log that has no column of numbers
_AMOUNT = re.compile(r"[-+($€£¥ ]*\d[\d.,'\s]*[)%€]?")


def _likely_ids(events: Events, units: pd.Index, taken: list[int], usual: str | None) -> int:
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


def _number_columns(events: Events, taken: list[int]) -> list[int]:
    """The columns that could be outcomes."""
    free = (c for c in range(len(events.names)) if c not in taken)
    free = (c for c in free if not events.names[c].startswith("__index_level_"))  # pandas' rows
    unnamed = [c for c in free if not _columns.names_ids(events.names[c])]
    samples = ([x for x in events.sample(c) if x.lower() not in MISSING] for c in unnamed)
    return [c for c, cells in zip(unnamed, samples, strict=True) if _mostly_numbers(cells)]


def _mostly_numbers(cells: list[str]) -> bool:
    """One bad cell must be an error in that column, and no reason to pass the column over."""
    return 2 * sum(is_number(cell) or bool(_AMOUNT.fullmatch(cell)) for cell in cells) > len(cells)


def columns_of(
    events: Events, network: Network, time: Any, outcomes: Any, id: Any, aggregate: str
) -> tuple[int, list[int], list[int]]:
    """The columns of the times, the ids and the metrics. Groups of ids come before the ids."""
    find = events.head.find
    at_time = find(time, "--time")
    wanted = [outcomes] if isinstance(outcomes, str) else outcomes
    metrics = list(dict.fromkeys(find(name, "--outcome") for name in wanted))
    within = network.columns.get("id_within")
    ids = [find(within, "--id-within")] if within in events.names else []
    if id is None:
        taken = [at_time, *metrics, *ids]
        ids.append(_likely_ids(events, network.outcome_units, taken, network.outcome_column))
    else:
        ids.append(find(id, "--id"))
    events.check_exact(ids)
    check_side(network, events.names[ids[-1]], events.error)
    if not metrics and aggregate != "count":
        metrics = _number_columns(events, [at_time, *ids])
    events.check_parts([at_time, *ids, *metrics])
    if len(metrics) > 1 and not wanted:
        names = listing([events.names[c] for c in metrics], 12)
        raise events.error(f"the outcome could be in {names}. Name it with --outcome.")
    return at_time, ids, metrics


def sql_words(words: Iterable[str]) -> str:
    """Our own words, none of which holds a quotation mark."""
    return ", ".join(f"'{word}'" for word in sorted(words))


class Values(NamedTuple):
    """A column of numbers, as SQL."""

    column: int
    number: str  # NULL where it is missing
    odd: str = "false"  # whether a cell needs more than a plain cast
    spelled: pd.DataFrame | None = None  # the table in which ``number`` looks the cells up
    where: Filter | None = None  # that ``number`` applies


ONE_EACH = Values(-1, "1")


def spelled_values(events: Events, c: int, decimal: str | None, na: list[str]) -> Values:
    """Each distinct spelling is read by the rules of a table, and the rows look theirs up."""
    cells = events.distinct(f"c{c}::VARCHAR")
    codes = {form for code in na for form in spellings(code)}
    codes.add(events.names[c])  # the header of a further export
    texts = np.array(["" if cell.strip() in codes else cell.strip() for cell in cells], object)

    def error(message: str, k: int) -> NetexpError:
        return NetexpError(
            f"{events.place_of(c, cells[k])}: in {quote(events.names[c])}, {message}"
        )

    numbers = parse_numbers(texts, error, decimal=decimal, continental=events.separator == ";")
    for cell, meant in events.head.labelled(c, texts).items():
        numbers[texts == cell] = meant
    number = f"nullif((SELECT number FROM spelled{c} WHERE cell = c{c}::VARCHAR), 'nan')"
    return Values(c, number, spelled=pd.DataFrame({"cell": cells, "number": numbers}))


def values_of(events: Events, c: int, decimal: str | None, na: list[str], counted: bool) -> Values:
    """A plain cast, for numbers as a program writes them; unless a point might part thousands.

    A column that is only ``counted`` may hold text, whose sum is NaN.
    """
    kind, name = events.types[c], events.names[c]
    missing = f"lower(trim(c{c}::VARCHAR)) IN ({sql_words(MISSING)})"
    if name in events.head.source.merged:
        text = (
            f"a number in {quote(name)} is merged over several rows, and would count for each. "
            "Unmerge the cells, so that it stands once."
        )
        events.head.source.warn(Stop("merged_cells", text))
    if counted and not all(map(is_value, events.sample(c))):
        codes = sql_words(["", *(hashlib.sha256(code.encode()).hexdigest() for code in na)])
        is_code = f"sha256(c{c}::VARCHAR) IN ({codes})"
        return Values(c, f"CASE WHEN NOT ({missing} OR {is_code}) THEN 'nan'::DOUBLE END")
    is_text = kind == "VARCHAR"
    if name in events.head.value_labels or (
        is_text and (decimal == "," or events.separator == ";")
    ):
        return spelled_values(events, c, decimal, na)
    cast = f"epoch(c{c})" if kind == "INTERVAL" else f"TRY_CAST(c{c} AS DOUBLE)"
    number = f"CASE WHEN isfinite({cast}) THEN {cast} END"  # Parquet's statistics hide any = NaN
    grouped = f"c{c} LIKE '%.__0'" if is_text and may_part_thousands(events.sample(c)) else "false"
    odd = f"CASE WHEN isfinite({cast}) THEN {grouped} ELSE c{c} IS NOT NULL AND NOT {missing} END"
    for code in filter(is_number, na):
        value = np.array(code.replace(",", "."), np.float32 if kind == "FLOAT" else np.float64)
        number = f"nullif({number}, '{value.item()!r}'::DOUBLE)"
    return Values(c, number, odd)


def _equals(c: int, value: Any) -> str:
    """SQL for a cell having a value. Text goes in as hexadecimal digits, so it stays text."""
    if isinstance(value, str):
        return f"trim(c{c}::VARCHAR) = decode(from_hex('{value.strip().encode().hex()}'))"
    if isinstance(value, bool):
        return f"TRY_CAST(c{c}::VARCHAR AS BOOLEAN) = {value}"
    return f"TRY_CAST(c{c} AS DOUBLE) = '{float(value)!r}'::DOUBLE"


def filtered(events: Events, values: Values, where: Filter) -> Values:
    """The same column, in the rows that pass."""
    places = [events.head.find(name, "where") for name, _ in where]
    events.check_parts(places)
    tests = (
        " OR ".join(_equals(c, x) for x in allowed)
        for c, (_, allowed) in zip(places, where, strict=True)
    )
    passes = " AND ".join(f"({test})" for test in tests)
    return Values(values.column, f"CASE WHEN {passes} THEN {values.number} END", where=where)


def name_of(events: Events, values: Values) -> str:
    name = EVENTS if values.column < 0 else events.names[values.column]
    return name if values.where is None else values.where.naming(name)


def matches_nothing(events: Events, values: Values) -> NetexpError:
    seen = (
        f"{quote(name)} has {listing(events.sample(events.head.find(name, 'where')), 8)}"
        for name, _ in values.where or ()
    )
    return events.error(
        f"the filter matches no row with a value: {name_of(events, values)}. In the first rows, "
        f"{'; '.join(seen)}. Check the spelling and the letter case."
    )
