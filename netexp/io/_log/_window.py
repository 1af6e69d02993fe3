"""The window of an experiment on a log's axis, and what the rows by period show of it."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.conventions import word
from netexp._support.messages import Message, NetexpError, count
from netexp._support.types import Array
from netexp.experiment import PERIODS, Clock, as_time, is_whole_day

AFTER = 1 << 30  # the span of events outside the window
_MOST_PAST = 56  # periods that a schedule is set against; older ones tell little more
_MOST_PAST_HOURS = 336
HELD_PAST = (-28, -7)  # under a held assignment, the periods at which the past is cut
_STRAY = 0.002  # the share of the rows, or one of them, that a long silence may cut off
_SILENCE = 7  # periods; and it must last at least as long as half the rest
_BUSY = 20  # rows in a usual period, from which an empty or a thin one is a surprise
_THIN = 0.25  # of its usual rows, under which a period has lost some
_CUT_SHORT = 0.75  # of its usual rows, under which a last period that stops early is partial
_EARLY = 0.1  # of a period, by which it stops before the others do
_OUTAGE = 0.25  # of a period, by which a silence in it must be longer than usual
_SURE = 100  # rows in a usual period, among which chance leaves no such silence
_DOUBLED = 0.9  # of a period's rows come in twos, where exports overlap
_EVENT_IDS = re.compile(r"(?:event|order|transaction|txn|message|insert|request|uu)id")
_SEASONS = {"day": 7, "hour": 24}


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
        """SQL for the period of the time ``t``."""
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


def calendar_of(ticks: pd.DataFrame) -> pd.DataFrame:
    """By period: its rows ``n``, its ``first`` and ``last`` moment, and the longest ``silence``."""
    ticks = ticks.sort_values("tick")
    ticks = ticks.assign(silence=ticks.groupby("period")["tick"].diff().fillna(0))
    ways = {"first": ("tick", "min"), "last": ("tick", "max"), "silence": ("silence", "max")}
    return ticks.groupby("period").agg(**ways, n=("n", "sum"))


def _without_strays(calendar: pd.DataFrame, window: Window) -> tuple[int, int, list[Message]]:
    """The first and the last period of the log proper, and a warning that names the rest."""
    periods, rows = calendar.index.to_numpy(), calendar["n"].to_numpy()
    low, high = 0, periods.size
    if not window.clock.in_waves:
        few = max(_STRAY * rows.sum(), 1) * (rows.sum() > _BUSY)
        core = np.flatnonzero((rows.cumsum() > few) & (rows[::-1].cumsum()[::-1] > few))
        silence = max(
            _SILENCE * (24 if window.clock.unit == "hour" else 1), np.ptp(periods[core]) / 2
        )
        breaks = np.flatnonzero(np.diff(periods) > silence) + 1
        low = breaks[breaks <= core[0]].max(initial=0)
        high = breaks[breaks > core[-1]].min(initial=periods.size)
    strays = calendar.drop(periods[low:high])
    strays = strays[strays["first"] < window.end]
    warnings = []
    if len(strays):
        text = (
            f"Left out {count(strays['n'].sum(), 'event')} far from all others in time, such as at "
            f"{window.text(strays['first'].iloc[-1])}. Check the column of times."
        )
        warnings.append(Message("stray_dates", text))
    return int(periods[low]), int(periods[high - 1]), warnings


def _usual(rows: pd.Series, window: Window) -> pd.Series:
    """Each period's rows in a whole log: as on the same weekday, or hour, where it has several."""
    season = _SEASONS.get(window.clock.unit, 1)
    overall = rows[rows > 0].median()
    if len(rows) < 2 * season:
        return pd.Series(overall, rows.index)
    return rows.groupby(rows.index % season).transform("max").clip(upper=overall)


def _is_cut_short(calendar: pd.DataFrame, window: Window, last: int) -> bool:
    """Whether the last period stops well before the others do, and has fewer rows."""
    whole = calendar.loc[: last - 1].tail(14)
    if window.clock.in_waves or last < 1 or last not in calendar.index or whole.empty:
        return False
    reached = (calendar["last"] - window.start) / window.step - calendar.index
    if window.end <= calendar["last"][last] + _EARLY * window.step:
        return False
    usual = whole["n"].median()
    thin = usual >= _BUSY and calendar["n"][last] < _CUT_SHORT * usual
    return bool(thin and reached[last] < reached[whole.index].quantile(0.25) - _EARLY)


def settled(
    calendar: pd.DataFrame, window: Window, start_is_open: bool
) -> tuple[Window, int, int, list[Message], list[Message]]:
    """The window without stray dates or a partial last period.

    With it come the log's first period, the periods from the start, warnings and notes.
    """
    first, last, warnings = _without_strays(calendar, window)
    last, notes = max(last, calendar.index[calendar.index >= 0].min()), []
    if _is_cut_short(calendar, window, last):
        unit, stop = window.clock.unit, window.text(calendar["last"][last])
        text = f"The log stops at {stop}, early in its last {unit}, so that {unit} is left out."
        notes.append(Message("partial_period", text))
        last -= 1
    window = min(window, window.ending_before(last + 1), key=lambda each: each.end)
    if start_is_open and first:
        window = window._replace(clock=Clock.of(window.clock.beginning(first), window.clock.period))
        first, last = 0, last - first
    return window, first, int(last + 1), warnings, notes


def _interrupted(calendar: pd.DataFrame, window: Window, usual: pd.Series) -> pd.Index:
    """Periods that fall silent for far longer than others on their weekday, or at their hour."""
    season = _SEASONS.get(window.clock.unit, 1)
    periods = calendar.reindex(usual.index)
    begins = window.start + window.step * usual.index.to_numpy()
    silences = periods["silence"], periods["first"] - begins, begins + window.step - periods["last"]
    longest = pd.concat(silences, axis=1).max(axis=1) / window.step
    least = longest.groupby(usual.index % season).transform("min")
    short = (usual >= _SURE) & (periods["n"] < _CUT_SHORT * usual)
    return usual.index[short & (longest > least + _OUTAGE)]


def unfinished(calendar: pd.DataFrame, window: Window, n_periods: int) -> list[Message]:
    """The warnings for a log that stops before its window does."""
    if math.isinf(window.end) or n_periods > window.period_of(window.end - 1e-3):
        return []
    text = (
        f"The log stops at {window.text(calendar['last'].loc[: n_periods - 1].max())}, before "
        f"the experiment does, so the result is for its first "
        f"{count(n_periods, window.clock.unit)}. Check that it is whole."
    )
    return [Message("log_gap", text)]


def gaps(
    calendar: pd.DataFrame, window: Window, first: int, n_periods: int
) -> tuple[Array, list[Message]]:
    """The periods from the start whose rows were all lost, and what to warn of."""
    since = max(first, -window.most_past)
    rows = calendar["n"].reindex(range(min(since, 0), n_periods), fill_value=0)
    usual = _usual(rows, window)
    surprising = (rows.index >= window.n_skipped) & (usual >= (_BUSY if window.held else 1))
    empty = rows.index[surprising & (rows == 0)].to_numpy()
    thin = rows.index[surprising & (usual >= _BUSY) & (rows > 0) & (rows < _THIN * usual)]
    whole = (rows.index >= window.n_skipped) & (rows.index < window.period_of(window.end))
    thin = thin.union(_interrupted(calendar, window, usual).intersection(rows.index[whole]))
    unit, doubts = window.clock.unit, []
    if empty.size:
        result = "Totals are short by as much" if window.held else "They are left out"
        doubts.append(
            f"The log has no event at all in {count(empty.size, unit)}, first "
            f"{window.clock.beginning(int(empty[0]))}. {result}. If data were lost there, restore "
            "them."
        )
    if thin.size and not window.clock.in_waves:
        doubts.append(
            f"The log has far fewer than its usual events in {count(thin.size, unit)}, first "
            f"{window.clock.beginning(int(thin[0]))}. If data were lost there, restore them."
        )
    return empty, [Message("log_gap", text) for text in doubts]


def repeats(checked: pd.DataFrame, window: Window, names: list[str]) -> list[Message]:
    """Like events do happen twice. But nearly all of a period's do not, nor do an event's ids."""
    n, period = checked["n"], checked["period"]
    rows, doubled = (x.groupby(period).sum() for x in (n, n * (n % 2 == 0)))
    tripled = (n * (n > 1)).groupby(period).sum() == rows
    alike = (rows >= _BUSY) & (
        (doubled >= _DOUBLED * rows) | (tripled & (n.groupby(period).nunique() == 1))
    )
    has_ids = any(_EVENT_IDS.fullmatch(word(name)) for name in names)
    periods = np.unique(period[n > 1]) if has_ids else rows.index[alike]
    if not len(periods):
        return []
    share = (n - 1)[period.isin(periods)].sum() / n.sum()
    text = (
        f"About {share:.1%} of the rows repeat another in every column, in "
        f"{count(len(periods), window.clock.unit)} from {window.clock.beginning(int(periods[0]))}. "
        "Each was counted, so totals are too high. If exports overlap, keep each row once."
    )
    return [Message("repeated_rows", text)]
