"""Simulated experiments in which every unit has the same effect."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from netexp._support.messages import DrawError, silenced
from netexp._support.parallel import run_chunks, split_draws
from netexp._support.seeds import stream
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators import figures, traits_of
from netexp.network import Network
from netexp.simulation import Method


class Field(NamedTuple):
    """What keeps a trial from its ideal, and what helps it."""

    take_up: float = 1.0
    attrition: float = 0.0
    correlation: float = 0.0  # of the outcome with a baseline survey


class Experiment(NamedTuple):
    Z: Assignment  # about those who were not lost
    untreated: Array
    taken: Array  # the treatment as it was taken up
    covariates: dict[str, Any]


class Trial(NamedTuple):
    method: Method
    truth: Network
    baseline: Array | None
    sd: float
    spillover: float
    icc: float
    groups: Array | None  # that share their noise, where the design has no clusters
    seed: int
    probes: Array  # the effects at which each draw is estimated, in standard deviations
    field: Field
    model: Any  # of a map or a market, which then shapes the total effect

    def effect_of(self, z: Array, contrast: str) -> Array:
        assert self.method.estimator is not None
        if z.ndim == 2:
            return np.array([self.effect_of(row, contrast) for row in z])
        if self.model is not None and contrast == "total":
            return np.asarray((self.model(z) - self.model(0 * z)) / self.model.true_effect)
        weighted = traits_of(self.method.estimator).weighted
        share = np.where(self.truth.in_degree > 0, self.truth.neighbour_mean(z, weighted), z)
        parts = {"total": self.spillover, "direct": 0, "spillover": 1}
        return (1 - parts[contrast]) * z + parts[contrast] * share

    def _noise(self, Z: Assignment, rng: np.random.Generator) -> Array:
        n = len(Z.outcome_units)
        periods = (Z.law.n_periods,) if Z.law.n_periods else ()
        y = self.sd * (1 - self.icc) ** 0.5 * rng.standard_normal((*periods, n))
        if not self.icc:
            return y
        group = Z.measured.coins[:n] if self.groups is None else self.groups
        shared = rng.standard_normal((*periods, group.max() + 1))[..., group]
        return np.asarray(y + self.sd * self.icc**0.5 * shared)

    def experiment(self, draw: int) -> Experiment:
        rng = stream(self.seed, draw)
        Z = self.method.design.assign(rng)
        y = self._noise(Z, rng) if self.baseline is None else self.baseline
        take_up, attrition, correlation = self.field
        taken = (Z.schedule if Z.law.n_periods else Z.treated) * 1.0
        if take_up < 1:
            taken *= rng.random(len(Z)) < take_up
        covariates = {}
        if correlation:
            other = self._noise(Z, rng) if self.baseline is None else rng.permutation(y)
            survey = correlation * y + (1 - correlation**2) ** 0.5 * other
            covariates["X"] = np.atleast_2d(survey).mean(axis=0)
        if attrition:
            Z = Z.within(rng.random(len(Z.outcome_units)) >= attrition)
        return Experiment(Z, y, taken, covariates)

    def in_chunks(
        self, work: Callable[[Trial, range], Any], n_draws: int, n_jobs: int | None
    ) -> list[Any]:
        chunks = split_draws(0, n_draws, np.clip(1e6 // self.truth.pass_cost, 1, 50))
        return list(run_chunks(work, self, chunks, n_jobs=n_jobs, label="Simulating"))

    def run(self, n_draws: int, n_jobs: int | None) -> Array:
        return np.concatenate(self.in_chunks(_probe, n_draws, n_jobs))


def _probe(trial: Trial, draws: range) -> Array:
    """For each draw and probe: the effect, its standard error, df and the treated share."""
    found = np.full((len(draws), trial.probes.size, 4), np.nan)
    estimator = trial.method.estimator
    assert estimator is not None
    for k, draw in enumerate(draws):
        try:
            with silenced():
                Z, y, taken, covariates = trial.experiment(draw)
                contrast = estimator.contrast_of(Z)
                shape = trial.effect_of(taken, contrast)
                if Z.law.eligible is not None:  # the effect is a mean over all units
                    shape /= trial.effect_of(Z.law.eligible.astype(np.float64), contrast).mean()
                for p, size in enumerate(trial.probes):
                    result = figures(estimator, Z, y + size * trial.sd * shape, **covariates)
                    found[k, p] = result.effect, result.std_error, result.df, Z.schedule.mean()
        except DrawError:
            found[k] = np.nan
    return found
