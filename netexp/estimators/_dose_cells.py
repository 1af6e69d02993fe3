"""Cells of units that are alike in degree, treatment and treated share.

No number of units removes the bias of a curve that has the wrong shape. It shows as residuals that
agree within cells, and each cell then gets a shrunk level of its own.
"""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array

_LEAST_UNITS = 20  # for a cell to show a misfit
_HIDDEN = 9  # times the variance that shows, since the curve bends to hide most of it
N_CELLS = 21 * 22


class Cells:
    def __init__(self, degree: Array, z: Array, r: Array, used: Array) -> None:
        classes = np.minimum(np.rint(3 * np.log2(np.maximum(degree, 0.8))) + 1, 20)
        self._first = (22 * classes).astype(np.int16)
        self.of_unit = self._at(z, r)
        sizes = self.sums(used)
        self._full = sizes >= _LEAST_UNITS
        self._sizes = sizes[self._full]

    def _at(self, z: Array, r: Array) -> Array:
        return np.asarray(self._first + (11 * np.rint(z) + np.rint(10 * r)).astype(np.int16))

    def sums(self, values: Array) -> Array:
        return np.bincount(self.of_unit, values, N_CELLS)

    def shares(self, z: Array, r: Array, weights: Array) -> Array:
        """How the units would fill the cells, were these their exposures."""
        return np.bincount(self._at(z, r), weights, N_CELLS)

    def misfit(self, residuals: Array) -> float:
        """The variance of the cells' own levels; 0 if chance explains what shows of them."""
        sums, squares = (self.sums(x)[self._full] for x in (residuals, residuals**2))
        between = sums**2 / self._sizes
        within = (squares - between) / (self._sizes - 1)
        beyond_chance = (between - within).sum() - 2 * np.sqrt(2 * within @ within)
        return float(_HIDDEN * max(beyond_chance, 0) / max(self._sizes.sum(), 1))
