"""In a market, effects multiply a unit's size. A past outcome among the covariates tells it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netexp._support.types import Array
from netexp.estimators._covariates import Covariates, standardised
from netexp.estimators._dose import _priors as priors


class Sized(NamedTuple):
    size: Array | float  # what the outcomes are divided by; its mean is 1
    given: Array  # a row for each covariate


def size_column(X: Covariates | None, Y: Array, used: Array) -> int:
    """The covariate that is never negative and follows the outcome best; -1 if none does well."""
    if X is None or X.zeros is None or Y[used].min() < 0 or not np.ptp(Y[used]):
        return -1
    values = X.values[used]
    centred = values - values.mean(axis=0)
    spread = np.linalg.norm(centred, axis=0) * Y[used].std() * used.sum() ** 0.5
    follows = Y[used] @ centred / np.maximum(spread, 1e-300)
    follows *= X.values.min(axis=0) >= X.zeros - 1e-9
    return int(follows.argmax()) if follows.max(initial=0) > priors.LEAST_SIZE_CORRELATION else -1


def sized(X: Covariates | None, column: int, about: Array) -> Sized:
    given = np.empty((0, about.size)) if X is None else X.values.T
    if X is None or X.zeros is None or column < 0:
        return Sized(1.0, given)
    past = np.maximum(given[column] - X.zeros[column], 0)
    size = past + priors.SIZE_FLOOR * np.median(past[past > 0])
    size /= size[about].mean()
    # With one over the size, a level or an effect that is the same for all is still in the model.
    shapes = standardised(np.column_stack([np.log(size), 1 / size])).T
    return Sized(size, np.vstack([np.delete(given, column, axis=0), shapes]))
