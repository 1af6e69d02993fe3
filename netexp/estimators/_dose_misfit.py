"""Doubt about the dose curve's shape, which no number of units removes."""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.estimators._dose_fit import DoseFit

_LEAST_CELL = 20  # units
_SEEN, _UNSEEN = 3, 0.1  # times the misfit that shows, and times the effect for any that does not


class Misfit:
    """A wrong shape biases the effect as far as the curve is carried past the units' exposures.

    It shows as residuals that agree among units of like degree, treatment and treated share.
    """

    def __init__(self, fit: DoseFit, used: Array, about: Array) -> None:
        degree = np.minimum(np.rint(3 * np.log2(np.maximum(fit.setting.degree, 0.8))) + 1, 20)
        cell = (22 * degree + 11 * np.rint(fit.z) + np.rint(10 * fit.r)).astype(np.int16)
        self._cell = np.where(used, cell + 1, 0).astype(np.int16)
        sizes = np.bincount(self._cell)
        self._full = (sizes >= _LEAST_CELL) & (np.arange(sizes.size) > 0)
        self._sizes = sizes[self._full]
        self._carried = float(fit.setting.partial[about].mean()) ** 3

    def variance(self, residuals: Array, effect: float) -> float:
        sums, squares = (np.bincount(self._cell, x)[self._full] for x in (residuals, residuals**2))
        between = sums**2 / self._sizes
        within = (squares - between) / (self._sizes - 1)
        beyond_chance = (between - within).sum() - 2 * np.sqrt(2 * within @ within)
        seen = max(beyond_chance, 0) / max(self._sizes.sum(), 1)
        return float(self._carried**2 * (_SEEN**2 * seen + (_UNSEEN * effect) ** 2))
