"""The one pass over a log in DuckDB, and the further ones that quantiles and segments need."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.messages import quote
from netexp._support.types import Array
from netexp.io._cells import TOTALS
from netexp.io._log._events import Events
from netexp.io._log._times import tidy_times, times_of
from netexp.io._log._values import ONE_EACH, Values, spelled_values, values_of
from netexp.io._log._window import AFTER, Window

TWINNED = 200_000  # rows, about, among which repeats are sought
_MINUTE = 60


class Asked(NamedTuple):
    """What to read of a log. Columns go by their place."""

    ids: list[int]
    time: int
    metrics: list[int]  # none if the events are counted
    start: float | None  # if it is a date, by which times that are numbers are read
    decimal: str | None
    na: list[str]
    tidy: bool = True  # until a row shows that its times are not all written like the first


class Sums(NamedTuple):
    columns: dict[str, Array]  # a row for each id and span
    ids: Array
    calendar: pd.DataFrame  # from `calendar_of`
    zoned: bool
    values: list[Array]  # some of each metric's
    repeats: pd.DataFrame | None = None  # for some distinct rows, their ``period`` and number ``n``
    n_skipped: int = 0  # rows that are no events
    lost: tuple[int, ...] = ()  # periods without any row


def calendar_of(period: pd.Series, n: pd.Series, *moments: pd.Series) -> pd.DataFrame:
    """By period: its rows ``n``, its ``first`` and ``last`` moment, and the longest ``silence``."""
    known = pd.DataFrame({"period": np.tile(period, len(moments)), "t": np.concatenate(moments)})
    known = known.sort_values("t")
    times = known["t"].groupby(known["period"])
    silence = times.diff().fillna(0).groupby(known["period"]).max()
    calendar = pd.DataFrame({"first": times.min(), "last": times.max(), "silence": silence})
    return calendar.assign(n=n.groupby(period).sum())


class InDuckDB:
    def __init__(self, events: Events, asked: Asked) -> None:
        self.events = events
        self.asked = asked
        self._any_times = times_of(events, asked.time, asked.start)
        self._times = (asked.tidy and tidy_times(events, asked.time)) or self._any_times
        self.waves = self._times.waves
        self._key = (
            "coalesce(" + " || chr(31) || ".join(f"c{c}::VARCHAR" for c in asked.ids) + ", '')"
        )

    def first(self) -> tuple[float, bool]:
        """The earliest moment, and whether it states a zone."""
        times = self._times
        query = f"SELECT min({times.sql}), bool_or({times.zoned}), count(*) - count({times.sql})"
        ((first, zoned, n_unread),) = self.events.rows(f"{query} FROM events")
        if n_unread and self._untidy():
            return self.first()
        return first or 0, bool(zoned)

    def _untidy(self) -> bool:
        """Read times in any spelling from here on; False if that is no change."""
        was, self._times = self._times, self._any_times
        self.asked = self.asked._replace(tidy=False)
        return was is not self._times

    @property
    def _no_event(self) -> str:
        """SQL: a row that is blank, a spreadsheet's total, or the header of a further export."""
        words = ", ".join(f"'{word}'" for word in ("", *TOTALS))
        cells = (f"coalesce(c{c}::VARCHAR, '')" for c in (*self.asked.ids, self.asked.time))
        is_total = " AND ".join(
            f"regexp_replace(lower({x}), '[ :]', '', 'g') IN ({words})" for x in cells
        )
        return f"{is_total} OR {self.events.is_name(self.asked.time)}"

    def _pass(self, window: Window, values: list[Values]) -> None:
        """Sums by id and span; and beside them by minute, fault and, for some rows, content."""
        events, times = self.events, self._times
        every = max(events.n_rows // TWINNED, 1)
        row = ", ".join(f"c{c}" for c in range(events.n_own))
        picked = "".join(f", {x.number} AS v{k}, {x.odd} AS odd{k}" for k, x in enumerate(values))
        odd = ", ".join(f"odd{k}" for k in range(len(values)))
        totals = "".join(
            f", coalesce(sum(v{k}), 0) AS total{k}, count(v{k})::INTEGER AS count{k}"
            for k in range(len(values))
        )
        tick = "t" if self.waves else f"floor(t / {_MINUTE}) * {_MINUTE}"
        rows = (
            f"SELECT {self._key} AS id, {times.sql} AS t, {times.zoned} AS zoned, "
            f"CASE WHEN t IS NULL THEN {self._no_event} END AS no_event, "
            f"CASE WHEN hash(id, t) % {every} = 0 THEN hash({row}) END AS twin{picked} FROM events"
        )
        placed = (
            f"SELECT *, {tick} AS tick, least(greatest(floor((t - $start) / $step), -{AFTER}), "
            f"{AFTER})::INTEGER AS period, CASE WHEN t IS NULL OR t >= $end OR t >= $start AND t "
            f"< $first THEN {AFTER} ELSE {window.span_sql('period')} END AS span FROM ({rows})"
        )
        beside = f"period, tick, zoned, no_event, twin, {odd}"
        events.run(
            "CREATE OR REPLACE TABLE sums AS SELECT grouping(id) = 0 AS by_id, id, span, "
            f"{beside}, count(*)::INTEGER AS n{totals} FROM ({placed}) "
            f"GROUP BY GROUPING SETS ((id, span), ({beside}))",
            _moments(window),
        )

    def _values(self, c: int) -> Values:
        return values_of(self.events, c, self.asked.decimal, self.asked.na)

    def sums(self, window: Window) -> Sums:
        events, asked = self.events, self.asked
        values = [self._values(c) for c in asked.metrics] or [ONE_EACH]
        self._pass(window, values)
        if events.rows("SELECT 1 FROM sums WHERE NOT no_event LIMIT 1") and self._untidy():
            self._pass(window, values)
        flags = ", ".join(f"bool_or(odd{k})" for k in range(len(values)))
        (odd,) = events.rows(f"SELECT {flags} FROM sums WHERE NOT by_id AND tick IS NOT NULL")
        if any(odd):
            again = (
                spelled_values(events, x.column, asked.decimal, asked.na) if bad else x
                for x, bad in zip(values, odd, strict=True)
            )
            self._pass(window, list(again))
        beside = pd.DataFrame(
            events.arrays("SELECT * EXCLUDE (id, span) FROM sums WHERE NOT by_id")
        )
        timed = beside[beside["tick"].notna()]
        self._check_times(beside, timed)
        events.rows(
            "CREATE OR REPLACE TABLE ids AS SELECT id, (row_number() OVER () - 1)::INTEGER AS k "
            f"FROM (SELECT DISTINCT id FROM sums WHERE by_id AND span < {AFTER})"
        )
        kept = "".join(f", total{k}, count{k}" for k in range(len(values)))
        by_id = events.arrays(
            f"SELECT k, span, n{kept} FROM sums JOIN ids USING (id) WHERE by_id AND span < {AFTER}"
        )
        texts = np.asarray(events.arrays("SELECT id FROM ids ORDER BY k")["id"], object)
        calendar = calendar_of(timed["period"], timed["n"], timed["tick"])
        some = timed[timed["twin"].notna()]
        seen = [
            (some[f"total{k}"] / some[f"count{k}"]).dropna().to_numpy() for k in range(len(values))
        ]
        n_skipped = int(beside["n"].sum() - timed["n"].sum())
        return Sums(
            by_id,
            texts,
            calendar,
            bool(timed["zoned"].any()),
            seen,
            some[["period", "n"]],
            n_skipped,
        )

    def _check_times(self, beside: pd.DataFrame, timed: pd.DataFrame) -> None:
        events, c = self.events, self.asked.time
        if not beside.drop(timed.index)["no_event"].all():
            faulty = f"({self._times.sql}) IS NULL AND NOT ({self._no_event})"
            ((cell,),) = events.rows(
                f"SELECT min(coalesce(c{c}::VARCHAR, '')) FROM events WHERE {faulty}"
            )
            where = events.place_of(
                f"{faulty} AND coalesce(c{c}::VARCHAR, '') = $cell", {"cell": cell}
            )
            kind = "like the others" if len(timed) else "that netexp can read"
            raise events.error(
                f"in {quote(events.names[c])}, {quote(cell)} is no time {kind}. Give "
                "every event one, such as 2026-03-01 or 2026-03-01T09:30:00+01:00.",
                where,
            )
        if timed["zoned"].nunique() > 1:
            raise events.error(
                "some times state their zone, and others do not. Write them all alike."
            )

    def listed(self, window: Window, c: int, ids: Array, at: Array) -> Iterator[tuple[Array, ...]]:
        """Each event's unit, period and value, since the start. ``at`` has the unit of each id."""
        events, values = self.events, self._values(c)
        if events.types[c] == "VARCHAR" and values.odd != "false":
            ((odd,),) = events.rows(f"SELECT bool_or({values.odd}) FROM events")
            values = spelled_values(events, c, self.asked.decimal, self.asked.na) if odd else values
        events.hold(
            "units", pd.DataFrame({"id": pd.Series(ids, dtype=object), "unit": at.astype(np.int32)})
        )
        rows = f"SELECT {self._key} AS id, {self._times.sql} AS t, {values.number} AS v FROM events"
        query = (
            f"SELECT unit, floor((t - $start) / $step)::INTEGER, v::DOUBLE FROM ({rows}) JOIN "
            "units USING (id) WHERE unit >= 0 AND v IS NOT NULL AND t >= $start AND t >= $first "
            "AND t < $end"
        )
        for batch in events.batches(query, _moments(window)):
            yield tuple(column.to_numpy() for column in batch.columns)

    def labelled(self, c: int) -> tuple[Array, Array]:
        """Each distinct pair of an id and its label."""
        columns = f"{self._key} AS id, trim(c{c}::VARCHAR) AS label"
        query = f"SELECT DISTINCT {columns} FROM events WHERE label <> ''"
        pairs = self.events.arrays(query)
        return np.asarray(pairs["id"], object), np.asarray(pairs["label"], object)


def _moments(window: Window) -> dict[str, Any]:
    return {name: getattr(window, name) for name in ("start", "step", "first", "end")}
