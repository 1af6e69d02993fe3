"""Simulated experiments in which every unit has the same effect."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from netexp._support.parallel import split_draws
from netexp._support.types import Array
from netexp.estimators import ByLevel
from netexp.experiment import Assignment, Policy
from netexp.network import Network
from netexp.simulation import Method, Question, lifelike, repeated

_KEPT = ["effect", "error_at_zero", "df", "treated_share"]  # of each draw and probe
_GRID = np.arange(1, 10) / 10  # of the levels that may be suggested
USUAL_ICC = 0.05  # for that suggestion, where none is given


class Field(NamedTuple):
    """What keeps a trial from its ideal, and what helps it."""

    take_up: float = 1.0
    attrition: float = 0.0
    correlation: float = 0.0  # of the outcome with a baseline survey


class Trial(NamedTuple):
    method: Method
    truth: Network
    baseline: Array | None
    sd: float
    spillover: float
    icc: float | None  # None: the noise follows the ties as real outcomes do
    groups: Array | None  # that share their noise, where the design has no clusters
    seed: int
    probes: Array  # the effects at which each draw is estimated, in standard deviations
    field: Field
    model: Any  # of a map or a market, which then shapes the total effect
    X: Array | None = None  # an earlier measurement of the baseline

    def effect_of(self, z: Array, contrast: str) -> Array:
        if z.ndim == 2:
            return np.array([self.effect_of(row, contrast) for row in z])
        if self.model is not None and contrast == "total":
            return np.asarray((self.model(z) - self.model(0 * z)) / self.model.true_effect)
        weighted = self.method.traits.weighted
        share = np.where(self.truth.in_degree > 0, self.truth.neighbour_mean(z, weighted), z)
        parts = {"total": self.spillover, "direct": 0, "spillover": 1}
        return (1 - parts[contrast]) * z + parts[contrast] * share

    def _noise(self, Z: Assignment, rng: np.random.Generator) -> Array:
        n = len(Z.outcome_units)
        periods = (Z.law.n_periods,) if Z.law.n_periods else ()
        if self.icc is None:
            rows = [lifelike(self.truth, rng) for _ in range(max(Z.law.n_periods, 1))]
            return self.sd * np.reshape(rows, (*periods, n))
        y = self.sd * (1 - self.icc) ** 0.5 * rng.standard_normal((*periods, n))
        if not self.icc:
            return y
        group = Z.measured.coins[:n] if self.groups is None else self.groups
        shared = rng.standard_normal((*periods, group.max() + 1))[..., group]
        return np.asarray(y + self.sd * self.icc**0.5 * shared)

    def assign(self, job: None, rng: np.random.Generator) -> Assignment:
        return self.method.design.assign(rng)

    def questions(self, job: None, Z: Assignment, rng: np.random.Generator) -> Iterator[Question]:
        y = self._noise(Z, rng) if self.baseline is None else self.baseline
        take_up, attrition, correlation = self.field
        taken = (Z.schedule if Z.law.n_periods else Z.treated) * 1.0
        if take_up < 1:
            taken *= rng.random(len(Z)) < take_up
        X = self.X
        if correlation:
            other = self._noise(Z, rng) if self.baseline is None else rng.permutation(y)
            X = np.atleast_2d(correlation * y + (1 - correlation**2) ** 0.5 * other).mean(axis=0)
        if attrition:
            Z = Z.within(rng.random(len(Z.outcome_units)) >= attrition)
        for estimator, shape in self._shapes(Z, taken):
            for probe, size in enumerate(self.probes):
                yield Question({"probe": probe}, estimator, Z, y + size * self.sd * shape, X)

    def _shapes(self, Z: Assignment, taken: Array) -> Iterator[tuple[Any, Array]]:
        """Each estimator, and what an effect of 1 adds to the outcomes for it."""
        if Z.level is not None:
            yield ByLevel(only="direct"), taken
            yield ByLevel(only="spillover"), Z.level * self.field.take_up
            return
        assert self.method.estimator is not None
        contrast = self.method.estimator.contrast_of(Z)
        shape = self.effect_of(taken, "total" if contrast == "policy" else contrast)
        if isinstance(policy := self.method.traits.contrast, Policy):
            against, treat = (self.effect_of(x, "total").mean() for x in policy.chances(Z.law))
            shape /= treat - against
        elif Z.law.eligible is not None:  # the effect is a mean over all units
            shape /= self.effect_of(Z.law.eligible.astype(np.float64), contrast).mean()
        yield self.method.estimator, shape

    def run(self, n_draws: int, n_jobs: int | None) -> dict[Any, Array]:
        """For each comparison that ever gave an estimate, an array of draws by probes by _KEPT."""
        spans = split_draws(0, n_draws, np.clip(1e6 // self.truth.pass_cost, 1, 50))
        rows = repeated(self, [(None, span) for span in spans], n_jobs=n_jobs, label="Simulating")
        draws: dict[Any, Array] = {}
        for row in rows[rows["failure"] == ""].to_dict("records"):
            comparison = None if row["comparison"] != row["comparison"] else row["comparison"]
            if comparison not in draws:
                draws[comparison] = np.full((n_draws, self.probes.size, len(_KEPT)), np.nan)
            draws[comparison][row["draw"], int(row["probe"])] = [row[name] for name in _KEPT]
        return draws


def suggested_levels(levels: list[float], size: float, icc: float) -> tuple[float, ...]:
    """As many levels, with any 0 and 1 kept, for clusters of this many measured units.

    They minimise the variance of the direct effect, pooled over the levels, plus that of the
    spillover's slope from each level to the next.
    """
    kept = [level for level in levels if level in (0, 1)]
    own = (1 - icc) / size

    def variance(shares: Array) -> float:
        mixed = shares[(shares > 0) & (shares < 1)]
        open_ = shares[shares < 1]
        of_means = icc + own / (1 - open_)
        of_slopes = (of_means[1:] + of_means[:-1]) / np.diff(open_) ** 2
        return float(own / np.sum(mixed * (1 - mixed)) + of_slopes.sum())

    if not 0 < len(levels) - len(kept) <= _GRID.size:
        return tuple(levels)
    options = (np.sort([*kept, *more]) for more in combinations(_GRID, len(levels) - len(kept)))
    return tuple(min(options, key=variance).tolist())
