"""A sample as the regression reads it: outcomes by period and unit, their scale, and M."""

from __future__ import annotations

import numpy as np

from netexp._support.messages import DrawError
from netexp._support.types import Array
from netexp.estimators.regression import _priors as priors
from netexp.estimators.regression._adjustment import Adjustment, SeriesAdjustment
from netexp.estimators.regression._scale import DIGITS, Scale, predicted, scale_of, seasons
from netexp.estimators.regression._shapes import Shapes
from netexp.estimators.regression._terms import UnitTraits
from netexp.experiment import Assignment, Clock, standardised
from netexp.inference import Sample, column_means

_LATEST = 3  # the last third of the past counts apart, as units drift


class NoVariation(DrawError):
    """No outcomes that are compared differ in their treatment."""


def _covariates(sample: Sample) -> tuple[Array, Array, Array]:
    """A row for each that is fixed, the past among them; a panel for each that is not; and each
    unit's fixed effect.
    """
    n_periods, n_units = np.atleast_2d(sample.outcomes).shape
    fixed, by_period = np.empty((0, n_units)), np.empty((0, n_periods, n_units))
    strata = np.zeros(n_units, np.int64) if sample.Z.law.strata is None else sample.Z.law.strata
    if sample.X is not None:
        fixed, strata = sample.X.absorbing(sample.Z.law.strata)
        by_period = by_period if sample.X.by_period is None else sample.X.by_period[:, :n_periods]
    if sample.before is not None:
        past = np.where(sample.Z.about, sample.before, np.nan)
        spans = [past] + [past[-(len(past) // _LATEST) :]] * (len(past) >= _LATEST)
        fixed = np.vstack([fixed, standardised(np.column_stack([*map(column_means, spans)])).T])
    return fixed, by_period, strata


def _cycles(n_periods: int, period: str) -> Array:
    """An indicator for each hour of the day, and each day of the week."""
    periods = np.arange(n_periods)
    kinds = {"hour": ((24, 1), (7, 24)), "day": ((7, 1),)}.get(period, ())
    rows = [periods // span % length == place for length, span in kinds for place in range(length)]
    return np.reshape(rows, (-1, n_periods)).astype(np.float64)


def _few_that_switch(Z: Assignment, seen: Array) -> bool:
    """Then each cluster is its own control, as in a stepped wedge's two-way fixed effects."""
    if not Z.law.n_periods:
        return False
    switches = np.ptp(Z.schedule[: len(seen)][seen.any(axis=1)], axis=0) > 0
    n_coins, n_switching = (np.unique(Z.coins[x & Z.about]).size for x in (True, switches))
    return n_coins < min(priors.FEW_CLUSTERS, 2 * n_switching)


class Panel:
    """``y`` is the outcomes over their ``sizes``, centred and in units of ``spread``."""

    def __init__(
        self,
        sample: Sample,
        shapes: Shapes,
        traits: UnitTraits,
        dose: Array,
        surprise: Array,
        scale: str,
    ) -> None:
        """``dose`` is by period and unit, and ``surprise`` is the same, recentred."""
        self._Z = Z = sample.Z
        self.seen = seen = np.atleast_2d(sample.arm >= 0)
        self.outcomes = np.where(seen, sample.outcomes, 0)
        self.used = np.asarray(seen.any(axis=0))
        self._means = self.outcomes.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        self._dose = np.sum(seen * dose, axis=0) / np.maximum(seen.sum(axis=0), 1)
        self._given, by_period, self._strata = _covariates(sample)

        known = np.vstack(
            [
                self._given,
                by_period.mean(axis=1),
                *traits.grows,
                *traits.varies[:1],
                *traits.hubs[:1],
            ]
        )
        self.scale = scale_of(
            scale, self.outcomes, self._means, known, self._dose, self.used, Z.about
        )
        season = seasons(self.outcomes, seen, self.scale, dose, surprise)
        self.sizes = season[:, None] * self.scale.sizes
        self.y, self.spread = in_own_units(self.outcomes / self.sizes, seen)

        self.adjusted: Adjustment | SeriesAdjustment
        if shapes.together:
            self.adjusted = self._of_series(by_period)
        else:
            self.adjusted = self._of_units(shapes, traits, self.scale, by_period)
        self._fixed_levels = sample.before is None and _few_that_switch(Z, seen)
        moved = self.adjusted(surprise)
        if not np.vdot(moved, dose) > 1e-9 * np.vdot(seen * dose, dose):
            raise NoVariation(
                "Given the periods, covariates and any strata, these units do not differ in their "
                "treatment, so they show no effect. Leave out a covariate that repeats it. Over "
                'time, wait for more periods, or use trend="steady" if they would have been alike.'
            )
        self._learn(moved, dose)
        if len(seen) > 1:  # whitening the periods betters the first guess at the effect
            self._learn(self.adjusted(surprise), dose)

    def _learn(self, moved: Array, dose: Array) -> None:
        effect = np.vdot(moved, self.y) / np.vdot(moved, dose)
        self.adjusted.learn(self.y - effect * dose, self._Z.coins, self._fixed_levels)

    def _of_series(self, by_period: Array) -> SeriesAdjustment:
        n_periods = len(self.seen)
        pair = self._Z.law.step_of[:n_periods] // 2
        cycles = _cycles(n_periods, Clock.recorded(self._Z.info).unit)
        return SeriesAdjustment(self.seen, pair, by_period, cycles)

    def _of_units(
        self, shapes: Shapes, traits: UnitTraits, scale: Scale, by_period: Array
    ) -> Adjustment:
        law = self._Z.law
        given = [*self._given / scale.sizes, 1 / scale.sizes, *traits.designed]
        optional = [*traits.varies, *traits.grows, *traits.hubs]
        if optional and len(self._given) and shapes.exposures.n_far:
            # What the covariates say of the neighbours, and of theirs, is a covariate too.
            own, _ = predicted(self._means, self._given, 1.0 * self.used, self._dose)
            own = standardised(own[:, None])[:, 0]
            near = law.network.neighbour_mean(own)
            optional += [near / scale.sizes, law.network.neighbour_mean(near) / scale.sizes]
        if optional and shapes.cells is not None:  # how deep a unit tends to sit in its cluster
            optional += list(shapes.cells.means[:2].mean(axis=1))
        covariates = given, optional, by_period / scale.sizes
        return Adjustment(self.seen, self._strata, *covariates)

    def mean_weights(self) -> Array:
        """Each outcome's weight in the mean of all. The covariates stand in for those lost."""
        counted = self._Z.about & self.seen.any(axis=1, keepdims=True)
        weights = self.seen / self.seen.sum()
        if not len(self._given) or np.array_equal(counted, self.seen):
            return np.asarray(weights)
        counts = self.seen.sum(axis=0)
        centred = self._given - (self._given @ counts / counts.sum())[:, None]
        gram = centred * counts @ centred.T
        pull = np.linalg.lstsq(gram, centred[:, self._Z.about].mean(axis=1), rcond=1e-10)[0]
        return np.asarray(weights + self.seen * (pull @ centred))


def in_own_units(y: Array, seen: Array) -> tuple[Array, float]:
    """Constant outcomes have a spread of 0. Any others then stand in, to give the weights."""
    values = y[seen]
    spread = float(values.std() * (np.ptp(values) > 0))
    y = (y - values.mean()) / spread if spread else np.cos(np.arange(y.size)).reshape(y.shape)
    return (seen * y).round(DIGITS), spread
