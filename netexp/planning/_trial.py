"""Simulated experiments in which every unit has the same effect."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netexp._support.messages import DrawError, silenced
from netexp._support.parallel import run_chunks, split_draws
from netexp._support.seeds import stream
from netexp._support.types import Array
from netexp.estimators import traits_of
from netexp.network import Network
from netexp.simulation import (
    Method,
)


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

    def effect_of(self, z: Array, contrast: str) -> Array:
        assert self.method.estimator is not None
        weighted = traits_of(self.method.estimator).weighted
        share = np.where(self.truth.in_degree > 0, self.truth.neighbour_mean(z, weighted), z)
        parts = {"total": self.spillover, "direct": 0, "spillover": 1}
        return (1 - parts[contrast]) * z + parts[contrast] * share

    def run(self, start: int, stop: int, n_jobs: int | None) -> Array:
        chunks = split_draws(start, stop, np.clip(1e6 // self.truth.pass_cost, 1, 50))
        return np.concatenate(
            list(run_chunks(_probe, self, chunks, n_jobs=n_jobs, label="Simulating"))
        )


def _probe(trial: Trial, draws: range) -> Array:
    """For each draw and probe: the effect, its standard error, df and the treated share."""
    found, estimator = np.full((len(draws), trial.probes.size, 4), np.nan), trial.method.estimator
    assert estimator is not None
    for k, draw in enumerate(draws):
        rng = stream(trial.seed, draw)
        try:
            with silenced():
                Z = trial.method.design.assign(rng)
                y, contrast = trial.baseline, estimator.contrast_of(Z)
                if y is None:
                    y = trial.sd * (1 - trial.icc) ** 0.5 * rng.standard_normal(len(Z))
                if trial.icc:
                    group = Z.coins if trial.groups is None else trial.groups
                    y = y + trial.sd * trial.icc**0.5 * rng.standard_normal(group.max() + 1)[group]
                shape = trial.effect_of(Z.astype(np.float64), contrast)
                if Z.law.eligible is not None:  # the effect is a mean over all units
                    shape /= trial.effect_of(Z.law.eligible.astype(np.float64), contrast).mean()
                for p, size in enumerate(trial.probes):
                    result = estimator.estimate(Z, y + size * trial.sd * shape)
                    found[k, p] = result.effect, result.std_error, result.df, Z.mean()
        except DrawError:
            found[k] = np.nan
    return found
