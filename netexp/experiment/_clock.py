"""When the periods of an experiment begin: by the calendar of a time zone, or at wave numbers."""

from __future__ import annotations

import datetime
import re
import zoneinfo
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.checks import check_choice
from netexp._support.messages import NetexpError, quote
from netexp._support.types import Array

DAY = 86_400  # seconds
PERIODS = {"hour": 3600, "day": DAY, "week": 7 * DAY, "month": 30.44 * DAY, "quarter": 91.31 * DAY}
MONTHS = {"month": 1, "quarter": 3}
MOST_PERIODS = 100_000  # of a schedule or a log
MOST_CELLS = 300_000_000  # units times periods
_YEARS = 1700, 2200  # between which pandas can add any schedule to a time
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)? ?(?:Z|[-+]\d\d:?\d\d)?)?")


def as_time(name: str, value: Any) -> pd.Timestamp | int:
    if isinstance(value, Integral) or re.fullmatch(r"-?\d{1,7}", str(value)):
        return int(value)
    if isinstance(value, datetime.date | np.datetime64) or _ISO.fullmatch(str(value).strip()):
        try:
            time = pd.Timestamp(value)
            if not _YEARS[0] < time.year < _YEARS[1]:
                raise ValueError
            if time.tz is None:
                return time
            return time.tz_convert(named_zone(time.tz) or datetime.timezone(time.utcoffset()))
        except ValueError:
            pass
    raise NetexpError(
        f"{name} must be a date such as 2026-03-01, a time such as 2026-03-01T09:00+01:00, or a "
        f"wave's number; got {quote(value)}. Years run from {_YEARS[0]} to {_YEARS[1]}."
    )


def is_whole_day(value: Any) -> bool:
    """Whether a time was given as a date alone."""
    return type(value) is datetime.date or len(str(value).strip()) == len("2026-03-01")


def named_zone(zone: Any) -> zoneinfo.ZoneInfo | None:
    """The zone of a name, or of any library's object; None if it has no such name."""
    try:
        return zoneinfo.ZoneInfo(getattr(zone, "key", None) or getattr(zone, "zone", zone))
    except (KeyError, ValueError, TypeError, OSError):
        return None


def zone_with(offsets: Sequence[tuple[float, float]]) -> datetime.tzinfo | None:
    """A zone that is so many seconds ahead of UTC at each of some moments; None if none is."""
    if len({ahead for _, ahead in offsets}) == 1:
        return datetime.timezone(datetime.timedelta(seconds=offsets[0][1]))
    for zone in map(zoneinfo.ZoneInfo, sorted(zoneinfo.available_timezones()) if offsets else ()):
        if all(seconds_ahead(zone, moment) == ahead for moment, ahead in offsets):
            return zone
    return None


def seconds_ahead(zone: Any, moment: float) -> float:
    offset = datetime.datetime.fromtimestamp(moment, zone).utcoffset()
    return 0 if offset is None else offset.total_seconds()


def in_zone(time: Any, zone: Any) -> Any:
    """Wall-clock times in a zone. Where its clocks change, each is the first that it can be."""
    first = True if isinstance(time, pd.Timestamp) else np.ones(len(time), bool)
    return time.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")


class Clock(NamedTuple):
    """On its *axis*, a moment is a wave's number, or seconds since 1970."""

    start: pd.Timestamp | int
    period: str

    @classmethod
    def of(cls, start: Any, period: str | None, time_zone: Any = None) -> Clock:
        """The clock with this start and period. Without a start, periods are waves from 1."""
        period = check_choice("period", period or "day", PERIODS)
        clock = cls(1 if start is None else as_time("start", start), period)
        if time_zone is None:
            return clock
        if (zone := named_zone(time_zone)) is None:
            raise NetexpError(
                f"time_zone must be a name such as Europe/Paris or UTC; got {quote(time_zone)}."
            )
        if clock.in_waves:
            raise NetexpError("A time zone needs a start that is a date. Add one (--start).")
        return clock.moved_to(zone)

    @classmethod
    def recorded(cls, info: Mapping[str, Any]) -> Clock:
        return cls.of(info.get("start"), info.get("period"), info.get("time_zone"))

    def record(self) -> dict[str, Any]:
        zone = named_zone(self.zone)
        named = {} if zone is None else {"time_zone": zone.key}
        return {"start": self.beginning(0), "period": self.period, **named}

    @property
    def zone(self) -> Any:
        return getattr(self.start, "tz", None)

    def moved_to(self, zone: Any) -> Clock:
        """In a zone, or in none. A start without one keeps its wall-clock time."""
        if isinstance(self.start, int):
            return self
        if zone is None or self.zone is None:
            return self._replace(start=in_zone(self.start.tz_localize(None), zone))
        return self._replace(start=self.start.tz_convert(zone))

    @property
    def in_waves(self) -> bool:
        return isinstance(self.start, int)

    @property
    def unit(self) -> str:
        return "period" if self.in_waves else self.period

    @property
    def step(self) -> float:
        """The usual length of a period on the axis."""
        return 1 if self.in_waves else PERIODS[self.period]

    def edges(self, periods: Any) -> Array:
        """Where some periods begin on the axis, counted from 0."""
        periods = np.asarray(periods, np.int64)
        if isinstance(self.start, int):
            return np.asarray(self.start + periods, np.float64)
        if self.period == "hour":
            return np.asarray(self.start.timestamp() + periods * self.step)
        local = self.start.tz_localize(None).to_datetime64().astype("M8[s]")
        times = local + periods * int(self.step)
        if self.period in MONTHS:
            month = local.astype("M8[M]")
            times = month + periods * MONTHS[self.period] + (local - month)
        edges = in_zone(pd.DatetimeIndex(np.ravel(times)), self.zone)
        return np.asarray(edges.asi8, np.float64).reshape(periods.shape)

    def periods_at(self, moments: Any) -> Array:
        """The period in which each moment falls."""
        near = np.floor((np.asarray(moments) - self.edges(0)) / self.step).astype(np.int64)
        return np.asarray(near + (self.edges(near + 1) <= moments) - (self.edges(near) > moments))

    def time_at(self, moment: float) -> pd.Timestamp | int:
        return int(moment) if self.in_waves else pd.Timestamp(moment, unit="s", tz=self.zone)

    def beginning(self, period: int) -> str:
        """When a period begins, counted from 0: as ISO 8601, or as a wave's number."""
        time = self.time_at(float(self.edges(period)))
        if isinstance(time, int):
            return str(time)
        whole_day = self.period != "hour" and time.tz is None and time == time.normalize()
        return str(time.date() if whole_day else time.isoformat())


def on_axis(time: pd.Timestamp | int) -> float:
    return time if isinstance(time, int) else time.timestamp()


def spacing_of(moments: Array) -> str | None:
    """The period, from a day up, by which some sorted moments follow each other; or None."""
    days = np.rint(np.diff(moments) / DAY)
    if not days.size or np.diff(moments).min() < 0.9 * DAY:
        return None
    for period in ("quarter", "month", "week"):
        steps = np.rint(days * DAY / PERIODS[period])
        slack = 3 * (period in MONTHS)  # days, by which months differ
        if steps.min() == 1 and np.abs(days - steps * PERIODS[period] / DAY).max() <= slack:
            return period
    return "day"
