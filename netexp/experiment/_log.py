"""A log of events, summed by unit and period."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.findings import silenced
from netexp._support.messages import NetexpError, count, listing, quote
from netexp._support.types import Array
from netexp.experiment._clock import (
    Clock,
)

HELD_PAST = (-28, -7)  # under a held assignment, the periods at which the past is cut
AGGREGATES = ("sum", "mean", "count", "any")


class Listed(NamedTuple):
    """The single events since the start, which quantiles need."""

    unit: Array
    period: Array  # from 0
    value: Array


class Filter(tuple[tuple[str, tuple[Any, ...]], ...]):
    """Pairs of a log's column and the values that a row may have there."""

    __slots__ = ()

    @classmethod
    def of(cls, where: Any) -> Filter:
        given = where.items() if isinstance(where, Mapping) else ()
        pairs = [
            (str(k), tuple(x) if isinstance(x, list | tuple | set) else (x,)) for k, x in given
        ]
        values = [value for _, allowed in pairs for value in allowed or [None]]
        if not values or not all(isinstance(x, str | Real) and x == x for x in values):
            raise NetexpError(
                'where must give columns a word or a number, or a list of them, as in {"event": '
                f'"purchase"}}; got {quote(where)}.'
            )
        return cls(pairs)

    def __str__(self) -> str:
        return " and ".join(f"{name} is {' or '.join(map(str, values))}" for name, values in self)

    def naming(self, column: Any) -> str:
        return f"{column} where {self}"


class Needs(NamedTuple):
    """What an analysis reads of a log, beyond each unit's sums."""

    by_period: bool = False
    listed: tuple[str, ...] = ()  # the columns whose every value counts, as for a quantile
    labels: tuple[str, ...] = ()  # those that hold a trait of the unit
    counted: tuple[str, ...] = ()  # and those that are only counted, so may be text
    filtered: tuple[tuple[str, Filter], ...] = ()  # columns, each summed over some rows too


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
    notes, warnings, accepted : tuple of str
        How the log was read, reasons for caution, and the findings that ``accept`` let pass.
    n_skipped : int
        The first periods that a later start leaves out.
    lost : tuple of int
        The periods, from 0, in which the log has no event at all.
    is_survey : bool
        Whether times are waves in which no unit has two rows, so that an absent row may be a miss.
    is_daily : bool
        Whether those waves are days or hours, on which a unit without a row mostly did nothing.
    expected_under_looks : tuple of str
        The warnings that planned looks leave out, as they expect a log that has not ended.
    nonzero : dict
        For each metric, whether any value is not 0, by span and unit.
    listed, labels : dict
        By column, what an analysis asked for beyond the sums: every value, or each unit's label.
    filtered : tuple of str
        The metrics that count only some of the rows.
    clock : tuple
        The ``start`` and the ``period``.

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
    accepted: tuple[str, ...] = ()
    n_skipped: int = 0
    lost: tuple[int, ...] = ()
    is_survey: bool = False
    is_daily: bool = False
    expected_under_looks: tuple[str, ...] = ()
    nonzero: dict[str, Array] = field(default_factory=dict)
    listed: dict[str, Listed] = field(default_factory=dict)
    labels: dict[str, pd.Series] = field(default_factory=dict)
    filtered: tuple[str, ...] = ()
    clock: Clock | None = None
    fetch: Callable[[Needs], Log] | None = None

    def meeting(self, needs: Needs) -> Log:
        """Itself; or read anew, if it lacks something as the analysis was not known yet."""
        is_pooled = len(self.rows) < self.n_before + self.n_periods
        lacks = {*needs.listed} - self.listed.keys() or {*needs.labels} - self.labels.keys()
        lacks = lacks or {where.naming(name) for name, where in needs.filtered} - self.totals.keys()
        if self.fetch is None or not (lacks or (is_pooled and needs.by_period)):
            return self
        with silenced():  # what it holds has been told
            log = self.fetch(needs)
        if log.rows.sum() != self.rows.sum():
            raise NetexpError("The log has changed since it was read. Read it again.")
        return replace(log, warnings=self.warnings, accepted=self.accepted)

    def restarted(self, first: int, n_periods: int, *, held: bool) -> Log:
        """A log by period, as if an experiment had run in some of them. The first is from 0."""
        n_before = self.n_before + first
        cuts = np.unique(np.clip(np.add(n_before, (-n_before, *HELD_PAST)), 0, None))
        past = cuts[: n_before and None] if held else np.arange(n_before)
        starts = np.append(past, n_before + np.arange(n_periods))

        def spans(values: Array) -> Array:
            return np.add.reduceat(values[: n_before + n_periods], starts, dtype=values.dtype)

        def during(events: Listed) -> Listed:
            inside = (events.period >= first) & (events.period < first + n_periods)
            return Listed(events.unit[inside], events.period[inside] - first, events.value[inside])

        lost = tuple(x - first for x in self.lost if 0 <= x - first < n_periods)
        log = self._with_each(spans, during)
        return replace(log, n_before=past.size, n_periods=n_periods, held=held, lost=lost)

    def from_own_start(self, first: Array) -> Log:
        """With each unit's periods counted from its own first, and its earlier ones left out."""
        period = np.arange(self.n_periods)[:, None] + first

        def moved(values: Array) -> Array:
            during = np.take_along_axis(
                values[self.n_before :], np.minimum(period, self.n_periods - 1), 0
            )
            return np.vstack([values[: self.n_before], during * (period < self.n_periods)])

        def since(events: Listed) -> Listed:
            own = events.period - first[events.unit]
            return Listed(events.unit[own >= 0], own[own >= 0], events.value[own >= 0])

        return self._with_each(moved, since)

    def _with_each(
        self, of_spans: Callable[[Array], Array], of_events: Callable[[Listed], Listed]
    ) -> Log:
        by_metric = ("totals", "counts", "nonzero")
        new: dict[str, Any] = {
            x: {k: of_spans(v) for k, v in getattr(self, x).items()} for x in by_metric
        }
        listed = {name: of_events(events) for name, events in self.listed.items()}
        return replace(self, **new, rows=of_spans(self.rows), listed=listed, fetch=None)

    def _outcome(self, metric: str, of: Callable[[Array], Array]) -> Array:
        """``of`` picks or adds up the spans."""
        totals, counts = self.totals[metric], self.counts[metric]
        if self.aggregate == "mean":
            sums, sizes = of(totals), of(counts)
            return np.divide(sums, sizes, out=np.full(sums.shape, np.nan), where=sizes > 0)
        if self.aggregate == "any":
            return 1.0 * (of(self.nonzero[metric]) > 0)
        return of(totals if self.aggregate == "sum" else counts).astype(np.float64, copy=False)

    def _spans(self, metric: str, spans: slice) -> Array:
        return self._outcome(metric, lambda values: values[spans])

    def _pooled(self, metric: str, spans: slice) -> Array:
        return self._outcome(metric, lambda values: values[spans].sum(axis=0))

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
