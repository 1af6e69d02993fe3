"""What a log's column of times means, as SQL for seconds since 1970 or for a wave's number.

A sample decides how the column is read. Every row is then held to that, and NULL where it fails.
"""

from __future__ import annotations

import datetime
import hashlib
import re
from collections.abc import Mapping
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.conventions import word
from netexp._support.messages import listing, quote
from netexp._support.types import Array
from netexp.experiment import DAY, named_zone, zone_with
from netexp.io._log._events import Events, Part, Tables

_NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:[eE]\+?\d+)?")
_DIGITS = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d(?:\d{4}|\d{6})?(?:\.0)?")  # 20260301, and a clock
_DAY_AND_MONTH = re.compile(r"\d\d?([/.-])\d\d?\1(?:\d{4}|\d\d)(?:[ ,T].*)?")
_SHORT_YEAR = re.compile(r"\d\d?[- ]?[A-Za-z]{3}[- ]?\d\d(?:[ :].*)?")  # as in Excel's 1-Mar-26
_NAMED_MONTHS = (
    *("%d %b %Y", "%d-%b-%Y", "%d/%b/%Y", "%d%b%Y", "%d %B %Y"),
    *("%b %d, %Y", "%b %d %Y", "%B %d, %Y", "%B %d %Y"),
)
# Where a typical cell has one of these patterns, all cells are put in the usual order first.
_RESPELLINGS = (
    (r"^(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? +", ""),
    (r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)", r"\1-\2-\3T\4:\5:\6"),  # ISO 8601's basic form
    (r"^([A-Za-z]{3}) +(\d\d?) (\d\d:.*) (\d{4})$", r"\1 \2 \4 \3"),  # the year last, as in C
    (r" (\d\d?)\.(\d\d)\.(\d\d)\b", r" \1:\2:\3"),  # Oracle's clock
    (r" at ", " "),
)
_PARTS = (
    r"(?i)^(.*?)(?:(?:T|,? +|:)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?"
    r" ?(?:([ap])\.?m\b\.?)? ?(\S.*)?)?$"
)
_ISO = re.compile(
    r"\d{4}-\d\d-\d\d(?:([T ])\d\d:\d\d:\d\d(?:\.\d{1,6})?(?:(Z| UTC)|[-+]\d\d(:)\d\d)?)?"
)
_OFFSET = r"^(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?(?: ?[[(A-Z].*)?$"
# In hours. CST, IST and BST each name several zones, so they are refused.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ZONES |= {"WAT": 1, "CAT": 2, "SAST": 2, "EAT": 3, "MSK": 3}
_ZONES |= {"SGT": 8, "HKT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11}
_ZONES |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

_STAGES = ("baseline|pre|before", "mid", "endline|post|after|final", "follow")  # of a survey
_JUDGED = 2000  # rows, which show whether times state their zone
_EARLIEST = 3e8  # seconds since 1970, in 1979; smaller numbers are no Unix times
_UNIX_UNITS = (1e9, 1e6, 1e3)  # nano, micro and milliseconds; each row's size tells which
_SINCE_1960 = -3653 * DAY
_EXCEL = DAY, -25_569 * DAY
# Other programs' times, as the seconds in a step and the origin: Excel's days, R's days, Stata's
# days and milliseconds, and the seconds of SAS and of SPSS.
_CLOCKS = (
    _EXCEL,
    (DAY, 0),
    (DAY, _SINCE_1960),
    (1e-3, _SINCE_1960),
    (1, _SINCE_1960),
    (1, -141_428 * DAY),
)
_NEAR = 3 * 365 * DAY  # to the start, for a reading to count; no two are within ten years


class Times(NamedTuple):
    sql: str  # NULL where a cell is no time
    zoned: str = "false"  # SQL: whether a cell states its zone
    waves: bool = False
    usual: str = "NULL"  # quicker SQL, which reads the cells that are written like the first ones
    usual_is_zoned: bool = False
    local: str = "t"  # SQL: the time on the cell's own clock
    names: Mapping[str, int] = {}  # the waves' numbers, where they have names

    @property
    def beside_rows(self) -> str:
        """A query for the events, each with its time ``t`` and whether that is ``zoned``."""
        return (
            f"SELECT *, CASE WHEN usual IS NULL THEN {self.sql} ELSE usual END::DOUBLE AS t, "
            f"CASE WHEN usual IS NULL THEN {self.zoned} ELSE {self.usual_is_zoned} END AS zoned "
            f"FROM (SELECT *, {self.usual}::DOUBLE AS usual FROM events)"
        )


class _Counted(NamedTuple):
    """Times as numbers."""

    kind: str  # "waves", "unix", "digits", or "steps" from an origin
    step: float = 1.0
    origin: float = 0.0


def _counted_as(sample: list[str], start: float | None) -> _Counted:
    """How numbers count time: the reading that puts the log near a dated ``start``."""
    if all(map(_DIGITS.fullmatch, sample)):
        return _Counted("digits")
    values = np.array(sample, float)
    middle = float(np.sort(values)[values.size // 2])
    per_second = next((unit for unit in _UNIX_UNITS if middle / unit >= _EARLIEST), 1)
    if start is not None and abs(middle / per_second - start) > _NEAR:
        step, origin = min(_CLOCKS, key=lambda clock: abs(middle * clock[0] + clock[1] - start))
        if abs(middle * step + origin - start) < _NEAR:
            return _Counted("steps", step, origin)
    if middle >= _EARLIEST:
        return _Counted("unix")
    in_excel = (values % 1).any() and 20_000 < middle < 80_000
    return _Counted("steps", *_EXCEL) if in_excel else _Counted("waves")


def _numbers(c: int, counted: _Counted) -> Times:
    number = f"TRY_CAST(c{c} AS DOUBLE)"
    if counted.kind == "digits":
        formats = "['%Y%m%d', '%Y%m%d%H%M%S', '%Y%m%d%H%M']"
        return Times(f"epoch(try_strptime(TRY_CAST({number} AS BIGINT)::VARCHAR, {formats}))")
    if counted.kind == "waves":
        whole = f"{number} % 1 = 0 AND abs({number}) < {_EARLIEST}"
        return Times(f"CASE WHEN {whole} THEN {number} END", waves=True)
    if counted.kind == "steps":
        return Times(f"round({number} * {counted.step} + {counted.origin}, 3)")
    units = (f"WHEN {number} >= {_EARLIEST * x} THEN {number} / {x}" for x in (*_UNIX_UNITS, 1))
    return Times(f"CASE WHEN NOT isfinite({number}) THEN NULL {' '.join(units)} END", "true")


def _day(text: str, formats: list[str]) -> str:
    return f"try_strptime({text}, [{', '.join(map(repr, formats))}])"


def _day_or_month_first(events: Events, date: str, example: str) -> list[str]:
    """The whole column decides, or nothing does."""
    mark = re.sub(r"\d", "", example)[0]
    year = "%Y" if re.match(r"\d+\D\d+\D\d{4}", example) else "%y"
    day, month = (mark.join((*order, year)) for order in (("%d", "%m"), ("%m", "%d")))
    dates = events.distinct(date)
    as_day, as_month = (pd.to_datetime(dates, format=x, errors="coerce") for x in (day, month))
    n_day, n_month = as_day.notna().sum(), as_month.notna().sum()
    if n_day == n_month and (abs(as_day - as_month).days > 0).any():
        raise events.error(
            f"dates such as {quote(example)} could have the day or the month first, and none tells "
            "which. Write them as 2026-03-01."
        )
    return [day if n_day >= n_month else month]


def _written(text: str, formats: list[str]) -> Times:
    """A date, and perhaps a clock of 12 or 24 hours and a zone."""
    parts = f"regexp_extract({text}, '{_PARTS}', ['date', 'h', 'm', 's', 'half', 'zone'])"
    h, m, s = (f"coalesce(TRY_CAST(replace(p.{x}, ',', '.') AS DOUBLE), 0)" for x in "hms")
    hour = (
        f"CASE WHEN p.half = '' AND {h} <= 24 THEN {h} WHEN p.half <> '' AND {h} <= 12 "
        f"THEN {h} % 12 + 12 * (lower(p.half) = 'p')::INTEGER END"
    )
    clock = f"CASE WHEN {m} < 60 AND {s} < 61 THEN {hour} * 3600 + {m} * 60 + {s} END"
    local = f"epoch({_day('p.date', formats)}) + {clock}"
    sign, hours, minutes = (f"regexp_extract(p.zone, '{_OFFSET}', {k})" for k in (1, 2, 3))
    named = " ".join(f"WHEN '{name}' THEN {3600 * ahead}" for name, ahead in _ZONES.items())
    moment = (
        f"CASE WHEN p.zone = '' THEN {local} WHEN {sign} <> '' THEN {local} - ({sign} || "
        f"'60')::INTEGER * ({hours}::INTEGER * 60 + coalesce(TRY_CAST({minutes} AS INTEGER), 0)) "
        "WHEN regexp_full_match(p.zone, '[A-Za-z]+/[A-Za-z_/-]+') "
        f"THEN epoch(timezone(p.zone, make_timestamp((({local}) * 1e6)::BIGINT))) "
        f"ELSE {local} - CASE upper(p.zone) {named} END END"
    )
    return Times(
        f"[{moment} FOR p IN [{parts}]][1]",
        f"({parts}).zone <> ''",
        local=f"[{local} FOR p IN [{parts}]][1]",
    )


def _named_waves(events: Events, c: int, text: str) -> Times:
    """Such as baseline and endline, or round 1 and round 2."""

    def rank(name: str) -> tuple[int, ...]:
        stage = next(
            (k for k, x in enumerate(_STAGES) if re.match(x, word(name))), _STAGES.index("mid")
        )
        return stage, *map(int, re.findall(r"\d+", name))

    names = sorted({*events.distinct(text)} - {""}, key=rank)
    is_known = all(
        re.match("|".join(_STAGES), word(x)) or re.fullmatch(r"\D+\d+\D*", x) for x in names
    )
    if not is_known or len({*map(rank, names)}) < len(names):
        raise events.error(
            f"{quote(events.names[c])} holds names, such as {listing(names, 3)}, and their order "
            "is unknown. Put each wave's number in their place, such as 0 for the baseline and 1 "
            "for the next, and name the first under treatment with --start 1."
        )
    first = 0 if rank(names[0])[0] == 0 else (*rank(names[0])[1:], 1)[0]
    digests = (hashlib.sha256(name.encode()).hexdigest() for name in names)
    waves = " ".join(f"WHEN '{x}' THEN {k}" for k, x in enumerate(digests, first))
    return Times(
        f"CASE sha256({text}) {waves} END",
        waves=True,
        names={word(x): k for k, x in enumerate(names, first)},
    )


def own_zone(events: Events, c: int, times: Times) -> Any:
    """The zone that a log's times follow: None if they state none, and UTC if they fit no one."""

    def offsets(rows: str, part: Part) -> list[Any]:
        ahead = f"round({times.local} - t)"
        return part.rows(
            f"SELECT {ahead}, min(t), max(t) FROM ({rows}) WHERE zoned AND t IS NOT NULL GROUP BY 1"
        )

    seen = events.in_first_rows(partial(offsets, f"{times.beside_rows} LIMIT {_JUDGED}"))
    if not seen:
        return None
    if (stated := events.zone_of(c)) is not None:
        return named_zone(stated) or pd.Timestamp(0, tz=stated).tz
    if any(ahead for ahead, *_ in seen):
        seen = events.scan(partial(offsets, times.beside_rows), lambda parts: [*chain(*parts)])
    return zone_with([(t, ahead) for ahead, *ends in seen for t in ends]) or datetime.UTC


def times_of(events: Events, c: int, start: float | None) -> Times:
    kind = events.types[c]
    if kind.startswith(("DATE", "TIMESTAMP")):
        return Times(f"epoch(c{c})", str("ZONE" in kind).lower())
    text = f"trim(c{c}::VARCHAR)"
    sample = [cell for cell in events.sample(c) if re.search(r"\d", cell)] or events.sample(c)
    if not sample:
        raise events.error(f"{quote(events.names[c])} holds no times. Name another column.")
    numbers = [cell for cell in sample if _NUMBER.fullmatch(cell)]
    if 2 * len(numbers) > len(sample):
        return _numbers(c, _counted_as(numbers, start))
    example = sample[len(sample) // 2]
    for pattern, usual in _RESPELLINGS:
        if re.search(pattern, example):
            example = re.sub(pattern, usual, example, count=1)
            text = f"regexp_replace({text}, '{pattern}', '{usual}')"
    if _SHORT_YEAR.fullmatch(example):
        return _written(text, [form.replace("%Y", "%y") for form in _NAMED_MONTHS])
    if _DAY_AND_MONTH.fullmatch(example):
        return _written(
            text, _day_or_month_first(events, f"regexp_extract({text}, '^[^ ,T]+')", example)
        )
    if not re.search(r"\d{4}", example):
        return _named_waves(events, c, text)
    if not re.match(r"\d{4}[-/.]", example):
        return _written(text, list(_NAMED_MONTHS))
    return _quickly(c, sample, _written(text, ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d"]))


def _quickly(c: int, sample: list[str], any_times: Times) -> Times:
    """Most times are ISO 8601, all written alike, and those are read several times as fast."""
    shapes = {shape and shape.groups() for shape in map(_ISO.fullmatch, sample)}
    if len(shapes) != 1 or (shape := shapes.pop()) is None:
        return any_times
    mark, zone, sign = (part or "" for part in shape)
    clocks = [f"{mark}%H:%M:%S{rest}" for rest in ("", ".%f")] if mark else [""]
    if any("." in cell for cell in sample):
        clocks.reverse()
    formats = [f"%Y-%m-%d{clock}{zone}{'%z' * (sign == ':')}" for clock in clocks]
    usual = f"epoch({_day(f'c{c}::VARCHAR', formats)})"
    return any_times._replace(usual=usual, usual_is_zoned=bool(zone or sign))


def written_times(
    texts: Array, name: str, path: str, start: float | None
) -> list[pd.Timestamp | None]:
    """A table's distinct times, by the rules of a log; None for a cell that is no time."""
    events = Tables(pd.DataFrame({name: texts, "place": range(len(texts))}))
    events.head.source.path = path
    times = times_of(events, 0, start)
    query = f"SELECT t, zoned FROM ({times.beside_rows}) ORDER BY c1"
    return [
        None if t is None or times.waves else pd.Timestamp(t, unit="s", tz="UTC" if zoned else None)
        for t, zoned in events.scan(lambda part: part.rows(query), lambda parts: parts[0])
    ]
