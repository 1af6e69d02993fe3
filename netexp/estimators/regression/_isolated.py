"""The same fit on isolated units alone, for `RegressionAdjusted`.

They have few ties, so the population's effect needs a slope on the degree. Unshrunk, that slope
would be carried out to the hubs with all its noise. Each isolated unit has a coin of its own, so
the units' scores stand in for the redraws'.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netexp._support.types import Array
from netexp.estimators.regression import _priors as priors
from netexp.estimators.regression._adjustment import orthonormal
from netexp.estimators.regression._fit import Allowance, Equations, Priors, fit
from netexp.estimators.regression._panel import in_own_units
from netexp.estimators.regression._scale import scale_of
from netexp.experiment import Covariates
from netexp.inference import Sample


class IsolatedEffect(NamedTuple):
    value: float
    weights: Array  # of every unit
    errors: Array  # likewise, each one's part of the error
    allowance: Allowance
    df: float


def _traits(sample: Sample, covariates: Covariates) -> tuple[Array, Array]:
    """Those with which the effect may vary, centred on the population; and their floors."""
    Z, used = sample.Z, sample.arm >= 0
    degree, named = (
        Z.network.in_degree,
        dict(zip(covariates.names, covariates.values.T, strict=True)),
    )
    traits = [(np.ones(len(Z)), priors.FREE)]
    if Z.law.eligible is not None:  # what "everyone treated" gives a unit, itself and by its ties
        may = 1.0 * Z.law.may_treat
        for trait in (may, Z.network.neighbour_mean(may)):
            if np.ptp(trait[used]) > 0:
                traits.append((trait - trait[Z.about].mean(), priors.FREE))
    if "degree" in named:
        traits.append((degree / degree[Z.about].mean() - 1, priors.ISOLATED))
    traits += [
        (named[x], priors.ISOLATED) for x in ("log_degree", "neighbour_degree") if x in named
    ]
    if sample.X is not None:
        y = np.where(used, sample.outcomes, 0)
        scale = scale_of("add", y, y, sample.X.values.T, 1.0 * (sample.arm == 1), used, Z.about)
        traits.append((scale.otherwise, scale.floor))
    rows, floors = zip(*traits, strict=True)
    return np.array(rows), np.array(floors)


def isolated_effect(sample: Sample, covariates: Covariates) -> IsolatedEffect:
    """``covariates`` are centred on the population."""
    Z, used = sample.Z, sample.arm >= 0
    traits, floors = _traits(sample, covariates)
    chances = Z.exposure_probabilities()[used]
    treated = sample.arm[used]
    terms = traits[:, used] * treated
    recentred = traits[:, used] * (treated - chances[:, 1] / chances.sum(axis=1))
    basis = orthonormal(np.vstack([np.ones(treated.size), covariates.values[used].T]))[0]

    def adjusted(values: Array) -> Array:
        return np.asarray(values - values @ basis.T @ basis)

    y, spread = in_own_units(sample.outcomes[used], np.ones(treated.size, bool))
    instruments = adjusted(recentred)
    left = np.sqrt(np.maximum(1 - np.sum(basis**2, axis=0), priors.LEAST_LEFT))

    def errors(values: Array) -> Array:
        return np.asarray((instruments * adjusted(values) / left).T)

    equations = Equations(
        instruments @ y,
        instruments @ terms.T,
        instruments @ instruments.T,
        lambda coefficients: errors(y - coefficients @ terms),
        errors(terms[0]),
        float(adjusted(y) @ y),
        y.size,
    )
    effect = np.eye(floors.size)[0]
    bars = np.full(floors.size, priors.CLEAR)
    found = fit(equations, Priors(floors, np.isinf(floors), bars), effect[None])
    weights, by_unit = np.zeros((2, len(Z)))
    weights[used], by_unit[used] = found.gain[0] @ instruments, found.errors[:, 0] * spread
    allowance = found.allowance(effect)
    df = np.sum(weights**2) ** 2 / np.sum(weights**4) - len(basis)
    value = float(found.coefficients[0]) * spread
    allowance = allowance._replace(fixed=allowance.fixed * spread)
    return IsolatedEffect(value, weights, by_unit, allowance, max(df, 1.0))
