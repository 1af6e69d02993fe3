"""A log of events, summed by unit and period."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.messages import NetexpError, count, listing
from netexp._support.types import Array

AGGREGATES = ("sum", "mean", "count", "any")


class Listed(NamedTuple):
    """Each event since the start."""

    unit: Array
    period: Array  # from 0
    value: Array


@dataclass(frozen=True, repr=False, eq=False)
class Log:
    r"""The result of `read_log`, which `analyze`, `power` and `compare` take.

    Attributes
    ----------
    units : pandas.Index
        The ids, in the order of every array's columns.
    totals, counts : dict
        For each metric, the sum and the number of its values by span of time and unit.
    n_before : int
        How many of those spans lie before the start. Each is one period, except under a held
        assignment: there the experiment is one span, and the past up to three.
    n_periods : int
        The periods since the start.
    aggregate : {"sum", "mean", "count", "any"}
        What makes a unit's outcome of its values.
    period : str
        What a period is called.
    notes, warnings : tuple of str
        How the log was read, and reasons for caution.
    n_skipped : int
        The first periods of a schedule that a later start leaves out.
    rows : array or None
        The events by span and unit, with or without a value.
    lost : tuple of int
        A schedule's periods, from 0, in which the log has no event at all.
    is_survey : bool
        Whether times are waves in which no unit has two rows, so that an absent row may be a miss.
    source
        Reads the log again, for a window, a quantile or a segment that the sums do not hold.
    expected_under_looks : tuple of str
        The warnings that planned looks leave out, as they expect a log that has not ended.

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
    n_before: int
    n_periods: int
    aggregate: str
    period: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    n_skipped: int = 0
    rows: Array | None = None
    lost: tuple[int, ...] = ()
    is_survey: bool = False
    source: Any = None
    expected_under_looks: tuple[str, ...] = ()

    def pooled(self, periods: slice = slice(None)) -> Log:
        """With some of the experiment's spans as one."""

        def together(values: Array) -> Array:
            during = values[self.n_before :][periods].sum(axis=0, dtype=values.dtype)
            return np.vstack([values[: self.n_before], during])

        totals, counts = (
            {k: together(x) for k, x in part.items()} for part in (self.totals, self.counts)
        )
        rows = None if self.rows is None else together(self.rows)
        return replace(self, totals=totals, counts=counts, rows=rows)

    def by_period(self) -> Log:
        """With a span for each period of the experiment."""
        if len(next(iter(self.totals.values()))) == self.n_before + self.n_periods:
            return self
        if self.source is None:
            raise NetexpError("This log has no periods apart. Read it with read_log.")
        whole = self.source.by_period
        return replace(self, totals=whole.totals, counts=whole.counts, rows=whole.rows)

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
