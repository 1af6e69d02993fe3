"""Fitting each metric, in one segment at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.display import number
from netexp._support.messages import DrawError, Message, NetexpError, code_of, count, listing
from netexp._support.types import Array
from netexp.analysis._columns import Columns, named
from netexp.analysis._segments import Segment, unless_too_small
from netexp.analysis._sharpen import beside, cap_at, predicted
from netexp.assignment import Assignment
from netexp.estimators import (
    AdjustingEstimator,
    BaseEstimator,
    Fit,
    OverTime,
    per_take_up,
    ratio_fit,
    run,
    traits_of,
)


class Metric(NamedTuple):
    kind: str  # "mean", "ratio", "take-up" or "per take-up"
    columns: tuple[Any, ...]


class Study:
    """What all rows of the table share."""

    def __init__(
        self,
        Z: Assignment,
        estimator: BaseEstimator,
        options: dict[str, Any],
        columns: Columns,
        metrics: dict[str, Metric],
    ) -> None:
        self.Z = Z
        self.estimator = estimator
        self.metrics = metrics
        self.values = dict(columns.values)
        self.options = {name: dict(options) for name in self.values}
        self.notes: list[str] = []
        self.uncapped: dict[Any, Array] = {}
        self._caps: dict[Any, float] = {}
        self._log = columns.log if columns.log and columns.log.n_before else None
        self._over_time = traits_of(estimator).over_time

    def _outcomes(self) -> list[Any]:
        """The columns other than take-up."""
        kept = (m.columns for m in self.metrics.values() if m.kind in ("mean", "ratio"))
        return list(dict.fromkeys(name for columns in kept for name in columns))

    def cap(self, share: float) -> None:
        for name in self._outcomes():
            self.uncapped[name] = self.values[name]
            self._caps[name] = cap_at(self.values[name], share)
            self.values[name] = np.minimum(self.values[name], self._caps[name])

    def use_the_past(self) -> None:
        if self._log is None:
            return
        if not isinstance(self.estimator, AdjustingEstimator):
            text = "The log has a past, which dose or adjusted would use to narrow the interval."
            self.notes.append(Message("past_unused", text))
            return
        for name in self._outcomes():
            options = self.options[name]
            if self._over_time:
                options["before"] = np.minimum(self._log.before(name), self._caps.get(name, np.inf))
                continue
            past = self._log.past(name).astype(np.float64)
            if name in self._caps:  # else the units that the cap tames would rule the slope
                past = past.clip(
                    upper=past.where(past > 0).quantile(self._capped_share(name)), axis=1
                )
            options["X"] = beside(self.Z, options.get("X"), past)
        text = f"Adjusted for each unit's own past {listing(self._outcomes())}."
        self.notes.append(Message("past", text))

    def _capped_share(self, name: Any) -> float:
        values = self.uncapped[name]
        return float(1 - np.sum(values > self._caps[name]) / max(int(np.sum(values > 0)), 1))

    def learn(self, learner: Any) -> None:
        for name in self._outcomes():
            options = self.options[name]
            features = options.get("X")
            if self._over_time and self._log is not None:
                features = beside(self.Z, features, self._log.past(name))
            if features is None:
                raise NetexpError(
                    "A learner predicts from covariates, and there are none. Give X "
                    "(--covariates), or a log with a past."
                )
            y = pd.DataFrame(np.atleast_2d(self.values[name])).mean().to_numpy()
            guess = {f"predicted {name}": predicted(learner, self.Z, features, y)}
            options["X"] = beside(
                self.Z, options.get("X"), pd.DataFrame(guess, self.Z.outcome_units)
            )
        text = "Adjusted for a learner's prediction, made without each unit's own cluster."
        self.notes.append(Message("learner", text))

    def cap_notes(self) -> Iterator[Message]:
        for name, cap in self._caps.items():
            touched = count(int(np.sum(self.uncapped[name] > cap)), "value")
            text = f"Capped {touched} of {name} at {number(cap)}."
            try:
                plain = run(self.estimator, self.Z, self.uncapped[name], self.options[name])
                text += f" Uncapped, the effect is {plain.estimate.summary()}."
            except DrawError:
                pass
            yield Message("capped", text)

    def path(self) -> pd.DataFrame | None:
        """The first outcome's effect over time, if the estimator gives one."""
        if not isinstance(self.estimator, OverTime):
            return None
        name = next(iter(self.values))
        table = self.estimator.path(self.Z, self.values[name], **self.options[name])
        table.attrs["outcome"] = name
        return table

    def sizes(self, metric: Metric, segment: Segment) -> dict[str, int]:
        """The units that a row reads, and the clusters that hold them."""
        seen = self._seen(metric, segment)
        return {"n_units": seen.size, "n_clusters": np.unique(self.Z.measured.coins[seen]).size}

    def _seen(self, metric: Metric, segment: Segment) -> Array:
        lost = np.isnan(np.atleast_2d(sum(self.values[name] for name in metric.columns))).all(
            axis=0
        )
        read = self.estimator.reads(self.Z.measured)[: lost.size] & self.Z.about & ~lost
        return np.flatnonzero(read if segment.mask is None else read & segment.mask)

    def rows(self, segment: Segment) -> Iterator[tuple[str, Fit | str]]:
        """Each metric's fit, or why it has none. They share what depends on the segment alone."""
        whole = segment.mask is None
        part = self.Z if whole else self.Z.within(segment.mask)
        for name, metric in self.metrics.items():
            try:
                with named(name, len(self.metrics) > 1 and whole):
                    yield name, self._row(part, segment, metric)
            except DrawError as error:
                if error.code == "no_ratio" or (whole and self.Z.level is not None):
                    yield name, error.args[0]  # a two-stage trial has its own table
                elif whole:
                    raise
                else:
                    yield name, Message("too_small", f"Too small or too uniform. {error}")

    def _row(self, part: Assignment, segment: Segment, metric: Metric) -> Fit | str:
        fit = self._fit(part, metric).reduced()
        if segment.mask is None:
            return fit
        position = self.estimator.position(self.Z.measured)
        return unless_too_small(fit, position[self._seen(metric, segment)])

    def _fit(self, part: Assignment, metric: Metric) -> Fit:
        values = [self.values[name] for name in metric.columns]
        options = [self.options[name] for name in metric.columns]
        if metric.kind == "ratio":
            return ratio_fit(self.estimator, part, values, options)
        lost = np.isnan(sum(values))
        fits = [
            run(self.estimator, part, np.where(lost, np.nan, y), each)
            for y, each in zip(values, options, strict=True)
        ]
        if metric.kind == "per take-up":
            return per_take_up(*fits)
        if metric.kind == "take-up":  # that nobody takes it up unless offered is no surprise
            doubts = fits[0].estimate.warnings
            return fits[0].amended(warnings=tuple(w for w in doubts if code_of(w) != "no_events"))
        return fits[0]
