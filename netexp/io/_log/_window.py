"""The window of an experiment on a log's axis, and the SQL that places each row in it."""

from __future__ import annotations

import datetime
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.messages import NetexpError
from netexp.experiment import (
    DAY,
    HELD_PAST,
    MONTHS,
    Clock,
    as_time,
    in_zone,
    is_whole_day,
    named_zone,
    on_axis,
    seconds_ahead,
)

AFTER = 1 << 30  # the span of events outside the window
_MOST_PAST = 56  # periods that a schedule is set against; older ones tell little more
_MOST_PAST_HOURS = 336
_HALF_HOUR = 1800  # seconds; clocks change at such times
_BEFORE, _AFTER = 730, 3650  # days from the start, in which those changes are followed


def _ahead_sql(clock: Clock) -> str:
    """SQL for the seconds by which the clock's zone is ahead of UTC at the time ``t``."""
    if named_zone(clock.zone) is None:
        return str(seconds_ahead(clock.zone or datetime.UTC, on_axis(clock.start)))
    first = on_axis(clock.start) // _HALF_HOUR * _HALF_HOUR
    moments = first + np.arange(-_BEFORE * DAY, _AFTER * DAY, _HALF_HOUR)
    times = pd.DatetimeIndex(moments.astype("M8[s]"), tz="UTC").tz_convert(clock.zone)
    ahead = times.tz_localize(None).asi8 - times.asi8
    changes = (f"WHEN t < {moments[k + 1]} THEN {ahead[k]}" for k in np.flatnonzero(np.diff(ahead)))
    return f"CASE WHEN false THEN 0 {' '.join(changes)} ELSE {ahead[-1]} END"


class Window(NamedTuple):
    clock: Clock
    end: float  # the first moment that is left out
    held: bool
    first: float = -math.inf  # that counts, if that is later than the start
    pooled: bool = False  # whether a held experiment is one span, which is quicker for many units

    @classmethod
    def of(cls, clock: Clock, end: Any, n_periods: int, *, held: bool) -> Window:
        """An end date or wave is the last that counts; an end time is the first that does not."""
        window = cls(clock, math.inf, held)
        if n_periods:
            window = window.ending_before(n_periods)
        if end is None:
            return window
        last = as_time("end", end)
        if isinstance(last, int) != clock.in_waves:
            raise NetexpError("start and end must both be dates, or both be waves. Mend one.")
        if not isinstance(last, int) and not isinstance(clock.start, int) and last.tz is None:
            last = in_zone(last, clock.zone)
        edge = float(Clock(last, "day").edges(clock.in_waves or is_whole_day(end)))
        if edge <= window.start:
            raise NetexpError(
                f"The end, {end}, is not after the start, {clock.beginning(0)}. Mend one."
            )
        return window._replace(end=min(edge, window.end))

    @property
    def n_skipped(self) -> int:
        return self.period_of(max(self.first, self.start) - 1e-3) + 1

    @property
    def start(self) -> float:
        return on_axis(self.clock.start)

    @property
    def step(self) -> float:
        return self.clock.step

    @property
    def most_past(self) -> int:
        return _MOST_PAST_HOURS if self.clock.unit == "hour" else _MOST_PAST

    @property
    def end_sql(self) -> str:
        return f"'{self.end}'::DOUBLE"

    @property
    def period_sql(self) -> str:
        """SQL for the period of the time ``t``."""
        clock = self.clock
        period = f"floor((t - {self.start}::DOUBLE) / {self.step})"
        if not isinstance(clock.start, int) and clock.period != "hour":
            start, local = clock.start.tz_localize(None), f"t + {_ahead_sql(clock)}"
            period = f"floor(({local} - {start.timestamp()}::DOUBLE) / {self.step})"
            if clock.period in MONTHS:
                within = (start - start.normalize().replace(day=1)).total_seconds()
                time = f"make_timestamp((({local} - {within}) * 1e6)::BIGINT)"
                months = f"date_diff('month', DATE '{start.date()}', {time})"
                period = f"floor({months} / {MONTHS[clock.period]})"
        return f"CASE WHEN t IS NOT NULL THEN least(greatest({period}, -{AFTER}), {AFTER}) END::INT"

    @property
    def span_sql(self) -> str:
        """Spans from 0 are the experiment's, and those below it the past's."""
        outside = f"t IS NULL OR t >= {self.end_sql} OR period >= 0 AND t < '{self.first}'::DOUBLE"
        cuts = " ".join(f"WHEN period < {cut} THEN {k - 3}" for k, cut in enumerate(HELD_PAST))
        inside = f"{cuts} WHEN period < 0 THEN -1 ELSE {0 if self.pooled else 'period'}"
        if not self.held:
            inside = f"ELSE greatest(period, {-self.most_past - 1})"
        return f"CASE WHEN {outside} THEN {AFTER} {inside} END"

    def ending_before(self, period: int) -> Window:
        return self._replace(end=float(self.clock.edges(period)))

    def period_of(self, moment: float) -> int:
        return int(self.clock.periods_at(moment)) if math.isfinite(moment) else AFTER

    def text(self, moment: float) -> str:
        if isinstance(self.clock.start, int):
            return f"wave {moment:g}"
        time = pd.Timestamp(moment, unit="s", tz=self.clock.start.tz)
        return str(time.date() if time == time.normalize() and time.tz is None else time)
