"""What a log's rows by period show: stray dates, gaps, a partial end, and rows that are totals."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.findings import warn
from netexp._support.messages import Message, Stop, count, finding
from netexp._support.types import Array
from netexp.experiment import DAY, MONTHS, PERIODS, Clock, spacing_of
from netexp.io._log._window import Window

_STRAY = 0.002  # the share of the rows, or one of them, that a long silence may cut off
_SILENCE = 7  # periods; and it must last at least as long as half the rest
BUSY = 20  # rows in a usual period, from which an empty or a thin one is a surprise
_FEW = 5  # rows at each time, under which times far apart are only those of a quiet log
_THIN = 0.25  # of its usual rows, under which a period has lost some
_NEXT_TO_NONE = 0.1  # and under which it has lost nearly all
_SUDDEN = 6  # times the usual change from one period to the next, on the scale of logs
_CUT_SHORT = 0.75  # of its usual rows, under which a last period that stops early is partial
_EARLY = 0.1  # of a period, by which it stops before the others do
_OUTAGE = 0.25  # of a period, by which a silence in it must be longer than usual
_SURE = 100  # rows in a usual period, among which chance leaves no such silence
_SEASONS = {"day": 7, "hour": 24}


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
        few = max(_STRAY * rows.sum(), 1) * (rows.sum() > BUSY)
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
    if len(rows) < 2 * season:  # but a business may be shut at weekends
        days = pd.Series(rows.index % season, rows.index)
        weekday = (days + getattr(window.clock.start, "day_of_week", 0)) % season
        is_weekend = (window.clock.unit == "day") & (weekday > 4)
        is_shut = (rows.groupby(days).transform("max") == 0) & is_weekend
        return pd.Series(overall, rows.index).mask(is_shut, 0)
    return rows.groupby(rows.index % season).transform("max").clip(upper=overall)


def _is_cut_short(calendar: pd.DataFrame, window: Window, last: int) -> bool:
    """Whether the last period stops well before the others do, and has fewer rows."""
    whole = calendar.loc[: last - 1].tail(14)
    if window.clock.in_waves or last < 1 or last not in calendar.index or whole.empty:
        return False
    reached = (calendar["last"] - window.clock.edges(calendar.index)) / window.step
    if window.end <= calendar["last"][last] + _EARLY * window.step:
        return False
    usual = whole["n"].median()
    thin = usual >= BUSY and calendar["n"][last] < _CUT_SHORT * usual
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
    if _is_spaced(calendar) and math.isfinite(window.end):  # the last wave stands for its span
        last = min(last + np.diff(calendar.index).min() - 1, window.period_of(window.end - 1e-3))
    window = min(window, window.ending_before(last + 1), key=lambda each: each.end)
    if start_is_open and first:
        window = window._replace(
            clock=window.clock._replace(
                start=window.clock.time_at(float(window.clock.edges(first)))
            )
        )
        first, last = 0, last - first
    return window, first, int(last + 1), warnings, notes


def _interrupted(calendar: pd.DataFrame, window: Window, usual: pd.Series) -> pd.Index:
    """Periods that fall silent for far longer than others on their weekday, or at their hour."""
    season = _SEASONS.get(window.clock.unit, 1)
    periods = calendar.reindex(usual.index)
    begins = window.clock.edges(usual.index)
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


def _is_spaced(calendar: pd.DataFrame) -> bool:
    """Whether rows come in waves with periods between them, as at months 0, 6 and 12."""
    in_waves = (calendar["first"] == calendar["last"]).all() and calendar["n"].median() >= BUSY
    return bool(in_waves and len(calendar) > 1 and np.mean(np.diff(calendar.index) > 1) > 0.5)


def _dips(rows: pd.Series, usual: pd.Series, suspects: pd.Index, silent: pd.Index) -> pd.Series:
    """For the suspect periods that dip too suddenly for a lull: their rows over those around them.

    That goes by how much the log's other periods differ from one to the next. Less will do for
    those that fall ``silent`` for a while.
    """
    level = np.log((rows + 1) / usual.where(usual > 0))
    others = level.drop(suspects)
    step = np.nan_to_num(others.dropna().diff().abs().quantile(0.5))
    around = pd.concat(
        [others.reindex(rows.index).ffill(), others.reindex(rows.index).bfill()], axis=1
    )
    dips = (level - around.min(axis=1).fillna(0))[suspects]
    return np.exp(dips[dips < -step * np.where(dips.index.isin(silent), _SUDDEN / 2, _SUDDEN)])


def gaps(
    calendar: pd.DataFrame, window: Window, first: int, n_periods: int
) -> tuple[Array, list[Message]]:
    """The periods from the start that have no rows to go by, and what to say of them."""
    since = max(first, -window.most_past)
    rows = calendar["n"].reindex(range(min(since, 0), n_periods), fill_value=0)
    counts = rows.index >= window.n_skipped
    if _is_spaced(calendar):
        return rows.index[counts & (rows == 0)].to_numpy(), []
    usual = _usual(rows, window)
    surprising = counts & (usual >= (BUSY if window.held else 1))
    empty = rows.index[surprising & (rows == 0)].to_numpy()
    thin = rows.index[surprising & (usual >= BUSY) & (rows > 0) & (rows < _THIN * usual)]
    whole = counts & (rows.index < window.period_of(window.end))
    silent = _interrupted(calendar, window, usual).intersection(rows.index[whole]).difference(thin)
    thin = thin.union(silent)
    unit, doubts = window.clock.unit, []
    dips = _dips(rows, usual, thin.union(pd.Index(empty)), silent)
    thin = thin.intersection(dips.index)
    empty = np.intersect1d(empty, dips.index) if window.held else empty
    if empty.size:
        result = "Totals would be short by as much" if window.held else "They are left out"
        text = (
            f"The log has no event at all in {count(empty.size, unit)}, first "
            f"{window.clock.beginning(int(empty[0]))}. {result}. If data were lost there, restore "
            "them."
        )
        doubts.append(finding("log_gap", text, stops=window.held))
    if thin.size and not window.clock.in_waves:
        text = (
            f"The log has far fewer than its usual events in {count(thin.size, unit)}, first "
            f"{window.clock.beginning(int(thin[0]))}. If data were lost there, restore them."
        )
        stops = ((dips[thin] < _NEXT_TO_NONE) & (usual[thin] >= _SURE)).any()
        doubts.append(finding("log_gap", text, stops=bool(stops)))
    return empty, doubts


def _check_periods_fit(stamps: Array, window: Window, spacing: str) -> None:
    """Daily rows whose hour shifts with the clocks of some zone may fall into the day before."""
    days = np.rint(np.diff(stamps) / DAY)
    if (
        spacing == window.clock.period == "day"
        and (np.diff(window.clock.periods_at(stamps)) != days).any()
    ):
        text = (
            "The log's rows are daily, but their hour shifts, as when the clocks change for "
            "summer time, so some fall into the wrong day. Name their zone with --time-zone."
        )
        warn(Stop("time_zone", text))


def _row_around_start(stamps: Array, window: Window, spacing: str) -> Clock | None:
    """The span of the row that holds both treated and untreated time, if there is one."""
    earlier = stamps[stamps < window.start]
    if not earlier.size:
        return None
    time: Any = window.clock.time_at(earlier[-1])
    at_midnight = time == time.normalize() or earlier[-1] % DAY == 0
    row = Clock(time, spacing)
    begins_span = at_midnight and (spacing not in MONTHS or time.day == 1)
    return row if begins_span and row.edges(1) > window.start else None


def for_totals(
    ticks: pd.DataFrame, window: Window, may_widen: bool
) -> tuple[Window, list[Message]]:
    """The window for a log whose rows are totals of days, weeks or months; and notes on that.

    Its periods become those of the rows, if it ``may_widen``.
    """
    rows = ticks[ticks["tick"] < window.end].groupby("tick")["n"].sum()
    stamps, clock = rows.index.to_numpy(), window.clock
    if clock.in_waves or rows.median() < _FEW or (spacing := spacing_of(stamps)) is None:
        return window, []
    _check_periods_fit(stamps, window, spacing)
    notes = []
    if PERIODS[spacing] > clock.step and may_widen:
        window = window._replace(clock=clock._replace(period=spacing))
    elif PERIODS[spacing] > clock.step:
        text = (
            f"The log has a row for each {spacing}, and the periods are {clock.period}s. Give "
            f"--period {spacing}; a schedule needs that when its plan is made."
        )
        warn(Stop("coarse_rows", text))
    if (row := _row_around_start(stamps, window, spacing)) is not None:
        text = (
            f"The log's rows are totals for whole {spacing}s, and those of {row.beginning(0)} are "
            f"only partly treated, as the start is {clock.beginning(0)}."
        )
        if not window.held:
            warn(Stop("coarse_rows", f"{text} Give a log of events, or of shorter spans."))
            return window, []
        notes.append(Message("partial_period", f"{text} They are left out."))
        first = max(window.first, float(row.edges(1)))
        window = window._replace(clock=window.clock._replace(start=row.start), first=first)
    return window, notes
