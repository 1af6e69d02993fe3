"""Whether an estimator is right where that is easy: with one effect for all, and no spillover."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.stats import binom
from sklearn.base import clone

from netexp._support.messages import DrawError
from netexp.network import as_network

_UNITS, _DRAWS = 900, 200
_EFFECT = 2.0  # beside outcomes with a mean and a deviation of 1
_NEGLIGIBLE = 0.05  # of the effect: a bias that small samples may have
_SURE = 4.5  # standard errors, which chance passes once in 100,000
_COVERAGE = 0.9  # that an approximate 95% interval must reach
_UNLIKELY = 1e-4  # a chance, for an interval that only just reaches it


def _chains() -> Any:
    """Paths of three units, so that every design exposes many."""
    sources = np.flatnonzero(np.arange(_UNITS) % 3 < 2)
    ties = sparse.coo_array((np.ones(sources.size), (sources, sources + 1)), (_UNITS, _UNITS))
    return as_network(ties + ties.T)


def statistical_fault(estimator: Any, design: Any) -> tuple[str, str] | None:
    """The check that fails, and why. Every run has the same draws."""
    fitted, rng = clone(design).fit(_chains()), np.random.default_rng(0)
    errors, covered = [], []
    for seed in range(_DRAWS):
        with suppress(DrawError):
            Z = fitted.assign(seed)
            y = 1 + rng.standard_normal(Z.schedule.shape) + _EFFECT * Z.schedule
            result = estimator.estimate(Z, y if Z.law.n_periods else y[0])
            truth = 0 if result.contrast == "spillover" else _EFFECT
            errors.append(result.effect - truth)
            low, high = result.confidence_interval()
            covered += [] if np.isnan(low) else [low <= truth <= high]
    if len(errors) < _DRAWS / 2:
        return None
    where = f"under {type(design).__name__}, with an effect of {_EFFECT:g} and no spillover"
    bias, noise = np.mean(errors), np.std(errors) / np.sqrt(len(errors))
    if abs(bias) > _NEGLIGIBLE * _EFFECT + _SURE * noise:
        return "bias", f"{where}, it is off by {bias:+.2f} on average"
    if covered and binom.cdf(sum(covered), len(covered), _COVERAGE) < _UNLIKELY:
        return "coverage", f"{where}, its 95% interval held in {np.mean(covered):.0%} of the draws"
    return None
