"""What to analyse, as arguments or in a file of metrics. It is settled before the data are read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netexp._support.checks import check_between, check_choice, check_count
from netexp._support.messages import NetexpError, count, quote
from netexp.analysis._metrics import Column, Mean, Metric, PerTakeUp, Quantile, Ratio, TakeUp
from netexp.estimators import BaseEstimator, Reader
from netexp.experiment import Assignment, Log, Needs
from netexp.io import Wanted

_MOST_LOOKS = 1000  # each is an estimate of its own, and a row of simulated paths
_MOST_METRICS = 500
_MOST_FITS = 20_000  # for all metrics, arms, segments and looks: an hour or so on a small network


@dataclass(frozen=True, eq=False)
class Specification:
    """The arguments of `analyze` that say what to analyse, checked."""

    estimator: BaseEstimator
    missing: str
    metrics: Sequence[Any] = ()
    outcomes: Sequence[str] = ()
    ratios: Sequence[Any] = ()
    take_up: str | None = None
    cap: float | None = None
    aggregate: str = "sum"
    by: Any = None
    sampling_weights: Any = None
    covariates: Sequence[str] = ()
    categorical: Sequence[str] = ()
    learner: Any = None
    level: float = 0.95
    average: str = "units"
    against: str | None = None
    planned: int | None = None
    triggered: Any = None
    correction: str = "holm"
    exposed: Any = None

    def __post_init__(self) -> None:
        check_between("level", self.level, 0, 1)
        check_choice("missing", self.missing, ("raise", "drop"))
        check_choice("correction", self.correction, ("holm", "fdr"))
        for name in ("metrics", "outcomes", "covariates", "categorical"):
            given = getattr(self, name)
            several = [given] if isinstance(given, Metric | str) else given
            object.__setattr__(self, name, tuple(several))
        for odd in (x for x in self.metrics if not isinstance(x, Metric | str)):
            raise NetexpError(f"metrics must hold Metrics, such as Mean; got {quote(odd)}.")
        is_pair = (isinstance(x, list | tuple) and len(x) == 2 for x in self.ratios)
        if isinstance(self.ratios, str) or not all(is_pair):
            raise NetexpError(
                "ratios must be a list of pairs, such as [('clicks', 'views')]; got "
                f"{quote(self.ratios)}."
            )
        if (n_metrics := len(self.metrics) + len(self.outcomes) + len(self.ratios)) > _MOST_METRICS:
            raise NetexpError(
                f"There are {n_metrics:,} metrics, and the limit is {_MOST_METRICS}. Analyse fewer "
                "at a time."
            )
        if self.cap is not None and self.metrics and not (self.outcomes or len(self.ratios)):
            raise NetexpError("cap is for outcomes and ratios. Give each Mean its own cap.")

    @property
    def names_no_metric(self) -> bool:
        return not (self.metrics or self.outcomes or len(self.ratios))

    @property
    def has_only_objects(self) -> bool:
        """Whether every metric came as an object, with its own settings."""
        by_name = self.outcomes or len(self.ratios) or any(isinstance(x, str) for x in self.metrics)
        return bool(self.metrics) and not by_name

    def _in_full(self) -> list[Metric]:
        """``outcomes``, ``ratios`` and ``cap`` are short ways to say what ``metrics`` says."""

        def mean(column: Any) -> Mean:
            return Mean(column, self.aggregate, self.cap)

        metrics = [Mean(x, self.aggregate) if isinstance(x, str) else x for x in self.metrics]
        metrics += [mean(name) for name in dict.fromkeys(self.outcomes) if name != self.take_up]
        metrics += [Ratio(*map(mean, pair)) for pair in dict.fromkeys(map(tuple, self.ratios))]
        if self.take_up is None:
            return metrics
        took = TakeUp(self.take_up)
        return [*metrics, took, *(PerTakeUp(x, took) for x in metrics if isinstance(x, Mean))]

    def titled_metrics(self) -> dict[str, Metric]:
        titled: dict[str, Metric] = {}
        for metric in self._in_full():
            if metric.title in titled and metric.name is None and isinstance(metric, Mean):
                capped = f", capped at {metric.cap}" * (metric.cap is not None)
                metric = replace(metric, name=f"{metric.title} ({metric.aggregate}{capped})")
            if metric.title in titled:
                raise NetexpError(
                    f"Two metrics are called {quote(metric.title)}. Give each its own name."
                )
            titled[metric.title] = metric
        if not titled:
            raise NetexpError("There is nothing to analyze. Name columns in outcomes= or ratios=.")
        return _with_roles(titled)

    @property
    def parts(self) -> list[Column]:
        """What the metrics read, each once."""
        return list(dict.fromkeys(part for metric in self._in_full() for part in metric.parts))

    @property
    def traits(self) -> dict[str, Any]:
        """The columns that hold a trait of each unit, by their option."""
        given = {"--by": self.by, "--sampling-weights": self.sampling_weights}
        return {flag: x for flag, x in given.items() if x is not None and not np.ndim(x)}

    def wanted(self) -> Wanted:
        """What the readers must fetch."""
        flags = {name: "--ratio" for pair in self.ratios for name in pair}
        flags |= dict.fromkeys(self.outcomes, "--outcome") | {self.take_up: "--take-up"}
        columns = {part.column: flags.get(part.column, "the metric") for part in self.parts}
        has_windows = bool(self.planned) or any(part.window for part in self.parts)
        has_windows |= self.triggered is not None and np.asarray(self.triggered).dtype != bool
        needs = Needs(
            has_windows or Reader(self.estimator).traits.over_time,
            tuple({part.source: None for part in self.parts if isinstance(part, Quantile)}),
            tuple(self.traits.values()),
            tuple(
                name
                for name in columns
                if all(
                    getattr(x, "aggregate", "") == "count" for x in self.parts if x.column == name
                )
            ),
            tuple({(part.column, part.where): None for part in self.parts if part.where}),
        )
        named = self.covariates, self.categorical
        return Wanted(columns, self.names_no_metric, self.traits, *named, needs)

    def as_read(self, names: Mapping[Any, Any], guessed: list[str], traits: Any) -> Specification:
        """With the data's own names for the columns, and its own outcome if none was named."""
        return replace(
            self,
            metrics=[names[x] if isinstance(x, str) else x.respelled(names) for x in self.metrics],
            outcomes=[*(names[name] for name in self.outcomes), *guessed],
            ratios=[(names[top], names[bottom]) for top, bottom in self.ratios],
            take_up=self.take_up and names[self.take_up],
            by=traits.get("--by", self.by),
            sampling_weights=traits.get("--sampling-weights", self.sampling_weights),
        )


def _with_roles(metrics: dict[str, Metric]) -> dict[str, Metric]:
    """Beside metrics with a role, the others are secondary; or primary, if none is."""
    roles = {metric.role for metric in metrics.values()}
    if roles == {None}:
        return metrics

    def role(metric: Metric) -> str:
        return metric.role or (
            "secondary" if "primary" in roles or not metric.is_outcome else "primary"
        )

    return {title: replace(metric, role=role(metric)) for title, metric in metrics.items()}


def check_size(n_metrics: int, n_arms: int, n_segments: int, n_looks: int) -> None:
    if (n_fits := n_metrics * n_arms * (1 + n_segments + n_looks)) > _MOST_FITS:
        raise NetexpError(
            f"These metrics, arms, segments and looks take {n_fits:,} estimates, and the limit is "
            f"{_MOST_FITS:,}. Analyse fewer at a time."
        )


def check_planned(planned: Any, Z: Assignment) -> int:
    planned = check_count("planned", planned)
    if planned > (Z.law.n_periods or planned):
        raise NetexpError(
            f"The schedule has {Z.law.n_periods} periods, so planned cannot be {planned}."
        )
    if planned > _MOST_LOOKS:
        raise NetexpError(
            f"planned is {planned:,}, and the limit is {_MOST_LOOKS:,} looks. Use a longer "
            "--period, or leave it out and look once, at the end."
        )
    return int(planned)


def planned_periods(planned: Any, Z: Assignment, log: Log | None) -> int | None:
    """The periods that the experiment is meant to last, once they are known to fit the log."""
    if planned is None:
        return None
    planned = check_planned(planned, Z)
    if log is None:
        raise NetexpError("planned is for looks at a log. Read one with read_log (--time COLUMN).")
    if log.n_periods > planned:
        raise NetexpError(
            f"The log has {count(log.n_periods, log.period)} since the start, and {planned} were "
            "planned. The chance of a false alarm is spent by then, so later looks would not hold. "
            "Cut the log at the planned end (--end)."
        )
    return int(planned)
