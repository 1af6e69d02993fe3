"""Past data with a lift planted in them, for a rehearsal, and the true effect of that lift."""

from __future__ import annotations

import math

import numpy as np

from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.analysis._data import Data
from netexp.analysis._metrics import Column, Quantile, Ratio
from netexp.analysis._table import Row
from netexp.analysis._words import TRIGGERED
from netexp.experiment import Assignment
from netexp.inference import Influence, Means, Sample, by_period, on_both_sides, weighted
from netexp.io import measured_by

_NO_FACTS = {"raw_control_mean": 1.0, "raw_treated_mean": 1.0, "warnings": ()}


def _lifted(values: Array, lift: Array, rng: np.random.Generator) -> Array:
    """Amounts are multiplied. Of 0/1 outcomes, as many are switched as give that lift."""
    known = values[~np.isnan(values)]
    if not np.isin(known, (0, 1)).all() or not 0 < known.mean() < 1:
        return np.asarray(values * (1 + lift))
    luck, odds = rng.random(values.shape), known.mean() / (1 - known.mean())
    return np.asarray(
        values + (values == 0) * (luck < lift * odds) - (values == 1) * (luck < -lift)
    )


class Planted(Data):
    """The same data under an assignment, with ``lift`` for each period and unit."""

    def __init__(self, data: Data, Z: Assignment, lift: Array) -> None:
        vars(self).update(vars(data), Z=Z)
        self.read = measured_by(data.asked.estimator, Z, data.against)[: len(Z.outcome_units)]
        self._lift = lift if data.triggers is None else lift * data.triggers.reached
        bottoms = {x.parts[1] for x in data.metrics.values() if isinstance(x, Ratio)}
        tops = {x.parts[0] for x in data.metrics.values()}
        self._spared = {part.until(1) or part for part in bottoms - tops}  # or no ratio would move
        if any(data.learns(part) for part in data.asked.parts):
            self._covariates = {}

    def _lift_of(self, values: Array) -> Array:
        return by_period(self._lift, len(values)) if values.ndim > 1 else self._lift[-1]

    def values(self, part: Column) -> Array:
        values = super().values(part)
        if isinstance(part, Quantile) or (part.until(1) or part) in self._spared:
            return values
        return _lifted(values, self._lift_of(values), lasting_stream(0, 15))

    def _events(self, part: Quantile, values: Array) -> tuple[Array, Array, Array]:
        cell, events, counts = super()._events(part, values)
        lift = np.nan_to_num(on_both_sides(self.Z, self._lift_of(values))).ravel()
        return cell, events * (1 + lift[cell]), counts


def _as_it_stands(sample: Sample) -> Means:
    """In place of an estimator: the mean of all outcomes."""
    mean = Influence(float(np.nanmean(sample.outcomes[..., sample.Z.about])), None)
    facts = {**_NO_FACTS, "outcome_range": (-math.inf, math.inf)}
    return Means(Influence(0.0, None), mean, math.inf, facts)


def true_effect(row: Row, control: Planted, treated: Planted) -> float:
    """The row's metric in one world, less that in another."""
    Z = control.versus(row.arm)
    part = Z if row.segment.mask is None else Z.within(row.segment.mask)
    levels, metric = [], row.metric.settled(*control.samples(row.metric, row.arm))
    for world in (control, treated):
        seen = world.since_trigger() if row.segment.kind == TRIGGERED else world
        samples = [each.in_segment(part) for each in seen.samples(metric, row.arm)]
        levels.append(metric.measure(weighted(_as_it_stands), *samples).control.value)
    return levels[1] - levels[0]
