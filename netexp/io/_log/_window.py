"""The window of an experiment on a log's own axis, and the spans into which it is cut."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import pandas as pd

from netexp._support.messages import NetexpError
from netexp.experiment import PERIODS, Clock, as_time, is_whole_day

AFTER = 1 << 30  # the span of events outside the window
_MOST_PAST = 56  # periods that a schedule is set against; older ones tell little more
_MOST_PAST_HOURS = 336
HELD_PAST = (-28, -7)  # under a held assignment, the periods at which the past is cut


def on_axis(time: pd.Timestamp | int) -> float:
    return time if isinstance(time, int) else time.timestamp()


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
            window = window._replace(end=window.start + n_periods * window.step)
        if end is None:
            return window
        last = as_time("end", end)
        if isinstance(last, int) != clock.in_waves:
            raise NetexpError("start and end must both be dates, or both be waves. Mend one.")
        if not isinstance(last, int) and not isinstance(clock.start, int) and last.tz is None:
            last = last.tz_localize(clock.start.tz)
        edge = on_axis(last) + (1 if clock.in_waves else PERIODS["day"] * is_whole_day(end))
        if edge <= window.start:
            raise NetexpError(
                f"The end, {end}, is not after the start, {clock.beginning(0)}. Mend one."
            )
        return window._replace(end=min(edge, window.end))

    def opening_at(self, clock: Clock) -> Window:
        return self._replace(first=on_axis(clock.start))

    @property
    def n_skipped(self) -> int:
        return math.ceil((max(self.first, self.start) - self.start) / self.step)

    @property
    def start(self) -> float:
        return on_axis(self.clock.start)

    @property
    def step(self) -> int:
        return 1 if self.clock.in_waves else PERIODS[self.clock.period]

    @property
    def most_past(self) -> int:
        return _MOST_PAST_HOURS if self.clock.unit == "hour" else _MOST_PAST

    @property
    def end_sql(self) -> str:
        return f"'{self.end}'::DOUBLE"

    @property
    def period_sql(self) -> str:
        """Of the time ``t``."""
        period = f"floor((t - {self.start}::DOUBLE) / {self.step})"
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
        return self._replace(end=self.start + period * self.step)

    def period_of(self, moment: float) -> int:
        return math.floor((moment - self.start) / self.step)

    def text(self, moment: float) -> str:
        if isinstance(self.clock.start, int):
            return f"wave {moment:g}"
        time = pd.Timestamp(moment, unit="s", tz=self.clock.start.tz)
        return str(time.date() if time == time.normalize() and time.tz is None else time)
