"""Amounts such as spending: effects multiply a unit's usual level, and the noise grows with it.

The past tells that level. Dividing by it, and weighting by what noise is left, keeps a few large
units from ruling the result.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netexp._support.types import Array
from netexp.estimators._covariates import Covariates

LEAST_CORRELATION = 0.1  # of the past with the outcome
LEAST_OFFSET = 0.1  # times the typical past: a unit that bought nothing may yet buy
MOST_POWER = 1.5  # counts have 1 and amounts 2, at which the largest units would hardly count
MOST_EXPONENT = 2.0  # as where every two neighbours add something


class Scale(NamedTuple):
    """The usual level is the past plus an offset. The noise's variance is a power of it."""

    offset: float
    power: float
    exponent: float = 1.0  # of that sum, where the degree stands in for the past

    def of(self, past: Array, about: Array) -> tuple[Array, Array]:
        """Each unit's level, with a mean of 1, and the weight of its outcome over that level."""
        level = (past + self.offset) ** self.exponent
        level /= level[about].mean()
        weight = level ** (2 - self.power)
        return level, weight / weight[about].mean()


def _is_flag(values: Array) -> Array:
    return np.asarray(((values == values.min(axis=0)) | (values == values.max(axis=0))).all(axis=0))


def scale_of(past: Array, y: Array, *, surely: bool = False) -> Scale | None:
    """Compare the units of the larger and the smaller half. None if their noise is alike.

    Both numbers are coarse, so that like outcomes can share one regression.
    """
    if y.min() < 0 or past.min() < 0 or _is_flag(y) or not np.ptp(past):
        return None
    typical = np.median(past[past > 0])
    large = past > min(np.median(past), past[past < past.max()].max())
    pasts, means = (np.array([x[~large].mean(), x[large].mean()]) for x in (past, y))
    slope = np.diff(means)[0] / np.diff(pasts)[0]
    if not slope > 0 or np.corrcoef(past, y)[0, 1] < LEAST_CORRELATION:
        return None
    offset = max(means[0] / slope - pasts[0], LEAST_OFFSET * typical)
    offset = typical * 2 ** np.rint(np.log2(offset / typical))
    left = y - means[0] - slope * (past - pasts[0])
    noises = np.array([left[~large].var(), left[large].var()]) + 1e-300
    power = np.diff(np.log(noises))[0] / np.diff(np.log(pasts + offset))[0]
    power = MOST_POWER if surely else min(np.rint(2 * power) / 2, MOST_POWER)
    return Scale(float(offset), float(power)) if power >= 1 else None


def scale_by_degree(degree: Array, y: Array) -> Scale | None:
    """Without a past: where the outcomes spread in proportion to the degree, or faster."""
    counts = np.bincount(degree)
    shared = counts > 1
    if shared.sum() < 3 or _is_flag(y):
        return None
    means = np.bincount(degree, y) / np.maximum(counts, 1)
    spreads = np.bincount(degree, np.abs(y - means[degree])) / np.maximum(counts - 0.5, 0.5)
    kept = np.flatnonzero(shared & (spreads > 1e-9 * np.abs(y).max()))
    if kept.size < 3:
        return None
    logs, say = np.log1p(kept), counts[kept] - 1
    logs -= say @ logs / say.sum()
    exponent = np.rint(2 * (say * logs) @ np.log(spreads[kept]) / (say @ logs**2)) / 2
    return Scale(1.0, MOST_POWER, min(float(exponent), MOST_EXPONENT)) if exponent >= 1 else None


def past_among(X: Covariates | None, Y: Array, used: Array) -> int:
    """The covariate that is never negative and follows the outcome best; -1 if there is none."""
    if X is None or X.zeros is None or not X.names:
        return -1
    values = X.values[used]
    centred = values - values.mean(axis=0)
    follows = Y[used] @ centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    follows *= (X.values.min(axis=0) >= X.zeros - 1e-9) & ~_is_flag(X.values)
    return int(follows.argmax()) if follows.max() > 0 else -1


def unscaled(X: Covariates, column: int) -> Array:
    """A covariate with its own 0, in any unit."""
    assert X.zeros is not None
    values = X.values[:, column] - X.zeros[column]
    return np.where(values > 1e-9, values, 0)
