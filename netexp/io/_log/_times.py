"""What a log's column of times means, as SQL for seconds since 1970 or for a wave's number."""

from __future__ import annotations

import re
from typing import NamedTuple

from netexp._support.messages import quote
from netexp.io._log._events import Events

_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
_ZONE = r"\d:\d\d(?::\d\d(?:\.\d+)?)? ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)$"
_DAY_AND_MONTH = re.compile(r"\d\d?([/.-])\d\d?\1\d{4}(?: .*)?")
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_NAMED_MONTHS = ("%d %b %Y", "%d-%b-%Y", "%d%b%Y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y")
_EARLIEST = 3e8  # seconds since 1970, in 1979; smaller numbers are no times


class Times(NamedTuple):
    sql: str  # NULL where a cell is no time
    zoned: str = "false"  # SQL: whether a cell states its zone
    waves: bool = False


def _parsed(text: str, days: list[str]) -> str:
    formats = ", ".join(f"'{day}{clock}'" for day in days for clock in _CLOCKS)
    return f"epoch(try_strptime({text}, [{formats}]))"


def _numbers(text: str, sample: list[str]) -> Times:
    largest = max(abs(float(cell)) for cell in sample)
    if all(re.fullmatch(r"(?:19|20)\d\d[01]\d[0-3]\d", cell) for cell in sample):
        return Times(_parsed(text, ["%Y%m%d"]))
    if largest < _EARLIEST:
        number = f"TRY_CAST({text} AS DOUBLE)"
        return Times(f"CASE WHEN {number} % 1 = 0 THEN {number} END", waves=True)
    per_second = next(10**k for k in (9, 6, 3, 0) if largest / 10**k >= _EARLIEST)
    return Times(f"TRY_CAST({text} AS DOUBLE) / {per_second}", "true")


def _day_or_month_first(events: Events, text: str, example: str) -> Times:
    """The whole column decides, or nothing does."""
    mark = re.sub(r"\d", "", example)[0]
    day, month = (
        _parsed(text, [mark.join(order)]) for order in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"))
    )
    query = (
        f"SELECT count(d), count(m), count(*) FILTER (d <> m) FROM (SELECT {day} AS d, {month} AS "
        f"m FROM (SELECT DISTINCT {text} AS t FROM events))"
    ).replace(text, "t", 2)
    ((as_day, as_month, differ),) = events.rows(query)
    if as_day == as_month and differ:
        raise events.error(
            f"dates such as {quote(example)} could have the day or the month first, and none tells "
            "which. Write them as 2026-03-01."
        )
    return Times(day if as_day >= as_month else month)


def times_of(events: Events, c: int) -> Times:
    kind = events.types[c]
    if kind.startswith(("DATE", "TIMESTAMP")):
        return Times(f"epoch(c{c})", str("ZONE" in kind).lower())
    text = f"trim(c{c}::VARCHAR)"
    sample = events.sample(c)
    if not sample:
        raise events.error(f"{quote(events.names[c])} holds no times. Name another column.")
    if all(map(_NUMBER.fullmatch, sample)):
        return _numbers(text, sample)
    if _DAY_AND_MONTH.fullmatch(sample[0]):
        return _day_or_month_first(events, text, sample[0])
    if not re.match(r"\d{4}[-/]", sample[0]):
        return Times(_parsed(text, list(_NAMED_MONTHS)))
    plain = f"length(c{c}) IN (10, 16, 19) AND c{c}[5] IN ('-', '/')"  # most are, and cast quickly
    cast = (
        f"CASE WHEN {plain} THEN epoch(TRY_CAST(c{c} AS TIMESTAMP)) "
        f"WHEN {text}[5] IN ('-', '/') THEN epoch(TRY_CAST(c{c} AS TIMESTAMPTZ)) END"
    )
    return Times(cast, f"CASE WHEN {plain} THEN false ELSE regexp_matches({text}, '{_ZONE}') END")
