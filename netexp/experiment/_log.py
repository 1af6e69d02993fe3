"""A log of events, summed by unit and period, and the clock by which the periods begin."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.checks import check_choice
from netexp._support.messages import NetexpError, count, listing, quote
from netexp._support.types import Array

PERIODS = {"hour": 3600, "day": 86_400, "week": 604_800}  # in seconds
MOST_PERIODS = 100_000  # of a schedule or a log
MOST_CELLS = 300_000_000  # units times periods
_YEARS = 1700, 2200  # between which pandas can add any schedule to a time
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)? ?(?:Z|[-+]\d\d:?\d\d)?)?")
AGGREGATES = ("sum", "mean", "count", "any")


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


class Listed(NamedTuple):
    """The single events since the start, which quantiles need."""

    unit: Array
    period: Array  # from 0
    value: Array


class Needs(NamedTuple):
    """What an analysis reads of a log, beyond each unit's sums."""

    by_period: bool = False
    listed: tuple[str, ...] = ()  # the columns whose every value counts, as for a quantile
    labels: tuple[str, ...] = ()  # and those that hold a trait of the unit


@dataclass(frozen=True, repr=False, eq=False)
class Log:
    r"""The result of `read_log`, which `analyze`, `power` and `compare` take.

    Attributes
    ----------
    units : pandas.Index
        The ids, in the order of every array's columns.
    totals, counts : dict
        For each metric, the sum and the number of its values by span of time and unit.
    rows : array
        The events by span and unit, with or without a value.
    n_before : int
        How many of those spans lie before the start. Each is one period, except under a held
        assignment: there the past is up to three spans, and a large experiment may be one.
    n_periods : int
        The periods since the start.
    period : str
        What a period is called.
    held : bool
        Whether it was read for an assignment that stays the same throughout.
    aggregate : {"sum", "mean", "count", "any"}
        What makes a unit's outcome of its values.
    notes, warnings : tuple of str
        How the log was read, and reasons for caution.
    n_skipped : int
        The first periods of a schedule that a later start leaves out.
    lost : tuple of int
        A schedule's periods, from 0, in which the log has no event at all.
    is_survey : bool
        Whether times are waves in which no unit has two rows, so that an absent row may be a miss.
    expected_under_looks : tuple of str
        The warnings that planned looks leave out, as they expect a log that has not ended.
    listed, labels : dict
        By column, what an analysis asked for beyond the sums: every value, or each unit's label.

    Examples
    --------
    >>> from pathlib import Path
    >>> import networkx as nx
    >>> import netexp as ne
    >>> _ = Path("log.csv").write_text("user,day,spend\na,1,5\na,2,3\na,2,4\nb,2,1\n")
    >>> network = ne.as_network(nx.path_graph("abc"))
    >>> log = ne.read_log("log.csv", network, time="day", start=2)
    >>> log.before("spend").tolist(), log.during("spend").tolist()
    ([[5.0, 0.0, 0.0]], [[7.0, 1.0, 0.0]])
    """

    units: pd.Index
    totals: dict[str, Array]
    counts: dict[str, Array]
    rows: Array
    n_before: int
    n_periods: int
    period: str
    held: bool
    aggregate: str = "sum"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    n_skipped: int = 0
    lost: tuple[int, ...] = ()
    is_survey: bool = False
    expected_under_looks: tuple[str, ...] = ()
    listed: dict[str, Listed] = field(default_factory=dict)
    labels: dict[str, pd.Series] = field(default_factory=dict)
    fetch: Callable[[Needs], Log] | None = None

    def meeting(self, needs: Needs) -> Log:
        """Itself; or read anew, if it lacks something as the analysis was not known yet."""
        is_pooled = len(self.rows) < self.n_before + self.n_periods
        lacks = {*needs.listed} - self.listed.keys() or {*needs.labels} - self.labels.keys()
        if self.fetch is None or not (lacks or (is_pooled and needs.by_period)):
            return self
        log = self.fetch(needs)
        if log.rows.sum() != self.rows.sum():
            raise NetexpError("The log has changed since it was read. Read it again.")
        return log

    def _outcome(self, totals: Array, counts: Array) -> Array:
        if self.aggregate == "mean":
            return np.divide(totals, counts, out=np.full(totals.shape, np.nan), where=counts > 0)
        outcome = {"sum": totals, "count": counts, "any": totals != 0}[self.aggregate]
        return outcome.astype(np.float64, copy=False)

    def _spans(self, metric: str, spans: slice) -> Array:
        return self._outcome(self.totals[metric][spans], self.counts[metric][spans])

    def _pooled(self, metric: str, spans: slice) -> Array:
        return self._outcome(self.totals[metric][spans].sum(0), self.counts[metric][spans].sum(0))

    def during(self, metric: str) -> Array:
        """The outcome by period and unit; under a held assignment, in one row for all periods."""
        return self.over(metric, slice(None))[None] if self.held else self.by_period(metric)

    def by_period(self, metric: str) -> Array:
        """The outcome by span and unit, from the start."""
        return self._spans(metric, slice(self.n_before, None))

    def before(self, metric: str) -> Array:
        """The same before the start."""
        return self._spans(metric, slice(self.n_before))

    def over(self, metric: str, periods: slice) -> Array:
        """Each unit's outcome over some of the spans since the start."""
        first, last, _ = periods.indices(len(self.totals[metric]) - self.n_before)
        return self._pooled(metric, slice(self.n_before + first, self.n_before + last))

    def past(self, metric: str) -> pd.DataFrame:
        """A metric's past as covariates: all of it, its latest span, and how active a unit was."""
        columns = {f"past {metric}": self._pooled(metric, slice(self.n_before))}
        if self.n_before > 1:
            columns[f"latest {metric}"] = self.before(metric)[-1]
        events = self.counts[metric][: self.n_before].sum(axis=0)
        if self.aggregate != "count" and np.ptp(events):
            columns[f"past events of {metric}"] = events
        return pd.DataFrame(columns, self.units)

    def to_frame(self) -> pd.DataFrame:
        """Each unit's outcomes over the whole experiment."""
        since = slice(self.n_before, None)
        return pd.DataFrame({name: self._pooled(name, since) for name in self.totals}, self.units)

    def __repr__(self) -> str:
        return (
            f"Log({listing(self.totals)} of {count(len(self.units), 'unit')}, over "
            f"{count(self.n_periods, self.period)})"
        )
