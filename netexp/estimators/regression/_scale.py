"""Amounts such as spending: effects multiply a unit's size, and the noise grows with it.

The size is the outcome that the covariates predict, and never the unit's own, which treatment
moves. Dividing by it keeps a few large units from ruling the result.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netexp._support.messages import DrawError
from netexp._support.types import Array
from netexp.estimators.regression import _priors as priors

SCALES = ("auto", "add", "multiply")
DIGITS = 9  # so that outcomes in any unit are the same bits
_ROUNDS = 3  # of reweighting; more change next to nothing
_UNLIKE = 1.1  # large units over small, under which their noise differs for other reasons
_REFUNDS = 0.05  # of the other outcomes' sum, up to which amounts may have the opposite sign


class Scale(NamedTuple):
    name: str  # "add" or "multiply"
    sizes: Array  # of each unit, with a mean of 1; all 1 where effects add
    otherwise: Array  # how the effect over that size would vary, were the other scale true
    floor: float  # of that variation


def predicted(y: Array, covariates: Array, weight: Array, dose: Array) -> tuple[Array, Array]:
    """By weighted least squares: each unit's outcome at the mean dose, and its residual."""
    rows = np.vstack([covariates, dose])
    rows -= (rows @ weight / weight.sum())[:, None]
    weighted = rows * weight
    slopes = np.linalg.lstsq(weighted @ rows.T, weighted @ y, rcond=1e-10)[0]
    usual = weight @ y / weight.sum() + slopes[:-1] @ rows[:-1]
    return usual, y - usual - slopes[-1] * rows[-1]


def _expected(y: Array, covariates: Array, used: Array, dose: Array) -> tuple[Array, Array]:
    """Each unit's expected outcome and residual. Large units weigh less, as they are noisier."""
    size, least = np.ones(y.size), priors.LEAST_SIZE * y[used].mean()
    for _ in range(_ROUNDS):
        usual, residuals = predicted(y, covariates, used / size**2, dose)
        size = np.maximum(usual, least)
    return size, residuals


def _power(residuals: Array, size: Array) -> float:
    """The power of the expected outcome in the noise's variance, from large and small units."""
    large = size > size.mean()
    if large.all() or not large.any() or size[large].mean() < _UNLIKE * size[~large].mean():
        return 0.0
    noises = [np.mean(residuals[half] ** 2) + 1e-12 * size.mean() ** 2 for half in (~large, large)]
    ratio = max(size[large].mean() / size[~large].mean(), 2)  # so that like sizes show nothing
    return float(np.log(noises[1] / noises[0]) / np.log(ratio))


def scale_of(
    asked: str, outcomes: Array, y: Array, covariates: Array, dose: Array, used: Array, about: Array
) -> Scale:
    """``y`` has each unit's mean of the ``outcomes``. Both are 0 where they are not used."""
    smaller, larger = sorted([outcomes.sum(where=outcomes > 0), -outcomes.sum(where=outcomes < 0)])
    is_amount = smaller < _REFUNDS * larger
    y = y * np.sign(y.sum()) / (np.abs(y).max() or 1)  # a loss is an amount too
    y = y.round(DIGITS)
    if asked == "multiply" and not is_amount:
        raise DrawError(
            'scale="multiply" is for amounts of one sign, and these outcomes have both, or are '
            'all 0. Use scale="add" (--scale add), or leave it out.'
        )
    spread = 0.0  # of the size over its mean
    if is_amount:
        size, residuals = _expected(y, covariates, used, dose)
        grows = _power(residuals[used], size[used]) > priors.LEAST_POWER
        size = (size / size[about].mean() + priors.OFFSET) / (1 + priors.OFFSET)
        if asked == "multiply" or (grows and asked == "auto"):
            return Scale("multiply", size, 1 / size - 1, priors.OTHER_SCALE)
        spread = size[about].std()
    else:
        size, _ = predicted(y, covariates, 1.0 * used, dose)
    standard = (size - size[about].mean()).round(DIGITS) / max(size[about].std(), 1e-6)
    return Scale(
        "add", np.ones(y.size), standard, max(priors.VARIATION, priors.OTHER_SCALE * spread)
    )


def seasons(outcomes: Array, seen: Array, scale: Scale, dose: Array, surprise: Array) -> Array:
    """Each period's mean without treatment, over their mean: a lift is a share of that.

    One lift is taken off all periods. Their own would favour those whose noise is against it.
    """
    if scale.name == "add" or len(outcomes) == 1:
        return np.ones(len(outcomes))

    def mean(values: Array) -> Array:
        return np.asarray(np.sum(seen * values, axis=1) / np.maximum(seen.sum(axis=1), 1))

    y = outcomes / scale.sizes
    moved = seen * (surprise - mean(surprise)[:, None])
    rise, slopes = np.vdot(moved, y), np.sum(moved * dose, axis=1)
    season = treated = mean(y)
    mean_dose = mean(dose)
    for _ in range(_ROUNDS):
        lift = rise / (slopes @ season or np.inf)
        season = treated / np.maximum(1 + lift * mean_dose, priors.LEAST_SIZE)
    counted = seen.any(axis=1)
    season = np.maximum(season / season[counted].mean(), priors.LEAST_SIZE)
    return np.asarray(season / season[counted].mean())
