"""When the periods of an experiment begin: at dates and times, or at wave numbers."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.checks import check_choice
from netexp._support.messages import NetexpError, quote

PERIODS = {"hour": 3600, "day": 86_400, "week": 604_800}  # in seconds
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
            return time if time.tz is None else time.tz_convert(datetime.timezone(time.utcoffset()))
        except ValueError:
            pass
    raise NetexpError(
        f"{name} must be a date such as 2026-03-01, a time such as 2026-03-01T09:00+01:00, or a "
        f"wave's number; got {quote(value)}. Years run from {_YEARS[0]} to {_YEARS[1]}."
    )


def is_whole_day(value: Any) -> bool:
    """Whether a time was given as a date alone."""
    return type(value) is datetime.date or len(str(value).strip()) == len("2026-03-01")


class Clock(NamedTuple):
    start: pd.Timestamp | int
    period: str

    @classmethod
    def of(cls, start: Any, period: str | None) -> Clock:
        """The clock with this start and period. Without a start, periods are waves from 1."""
        period = check_choice("period", period or "day", PERIODS)
        return cls(1 if start is None else as_time("start", start), period)

    @classmethod
    def recorded(cls, info: Mapping[str, Any]) -> Clock:
        return cls.of(info.get("start"), info.get("period"))

    def or_earlier(self, info: Mapping[str, Any]) -> Clock:
        """From the start that a plan states, if that is earlier: treated periods are no past."""
        if info.get("settings", {}).get("start", info.get("start")) is None:
            return self
        planned: Any = self.recorded(info).start
        if isinstance(planned, int) != self.in_waves:
            return self
        if not isinstance(self.start, int) and (planned.tz is None or self.start.tz is None):
            planned = planned.tz_localize(None).tz_localize(self.start.tz)
        return self._replace(start=min(self.start, planned))

    @property
    def in_waves(self) -> bool:
        return isinstance(self.start, int)

    @property
    def unit(self) -> str:
        return "period" if self.in_waves else self.period

    def beginning(self, period: int) -> str:
        """When a period begins, counted from 0: as ISO 8601, or as a wave's number."""
        if isinstance(self.start, int):
            return str(self.start + period)
        time = self.start + pd.Timedelta(seconds=period * PERIODS[self.period])
        whole_day = self.period != "hour" and time.tz is None and time == time.normalize()
        return str(time.date() if whole_day else time.isoformat())
