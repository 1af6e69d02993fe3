"""Cells of units that are alike in degree, treatment and treated share.

No number of units removes the bias of a curve that has the wrong shape. It shows as residuals that
agree within cells, and each cell then gets a shrunk level of its own.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from netexp._support.types import Array
from netexp.estimators._dose import _priors as priors
from netexp.estimators._dose._regression import Regression, inverse_of

N_SHARES = 11  # tenths, from 0 to 1
_CLASSES_PER_DOUBLING = 3  # of the degree
_N_CLASSES = 21  # the last holds all degrees from about 80
N_CELLS = _N_CLASSES * 2 * N_SHARES


def exposure_cell(z: Array, r: Array) -> Array:
    return (N_SHARES * np.rint(z) + np.rint((N_SHARES - 1) * r)).astype(np.int16)


def first_cells(degree: Array) -> Array:
    """Each unit's cell with nobody treated, to which `exposure_cell` adds."""
    classes = np.rint(_CLASSES_PER_DOUBLING * np.log2(np.maximum(degree, 1))) + (degree > 0)
    return np.asarray(2 * N_SHARES * np.minimum(classes, _N_CLASSES - 1), np.int16)


class Cells:
    def __init__(self, fit: Regression, of_unit: Array) -> None:
        self._fit = fit
        self.of_unit = of_unit
        sizes = self.sums(fit.root > 0)
        self._full = sizes >= priors.LEAST_CELL
        self._sizes = sizes[self._full]

    def sums(self, values: Array) -> Array:
        return np.bincount(self.of_unit, values, N_CELLS)

    def misfit(self, residuals: Array) -> float:
        """The variance of the cells' own levels; 0 if chance explains what shows of them."""
        sums, squares = (self.sums(x)[self._full] for x in (residuals, residuals**2))
        between = sums**2 / self._sizes
        within = (squares - between) / (self._sizes - 1)
        beyond_chance = (between - within).sum() - 2 * np.sqrt(2 * within @ within)
        return float(max(beyond_chance, 0) / max(self._sizes.sum(), 1))

    @cached_property
    def _terms_by_cell(self) -> Array:
        return np.array([self.sums(row * self._fit.root) for row in self._fit.rows])

    def solve(self, sides: Array, penalty: Array, cell_penalty: float) -> Array:
        """Solve for each row of ``sides`` with a level for each cell, which is eliminated first."""
        cross = self._terms_by_cell
        terms, cells = np.hsplit(sides, [-N_CELLS])
        shrink = 1 / (self.sums(self._fit.root**2) + cell_penalty)
        inverse = inverse_of(self._fit.gram + penalty - (cross * shrink) @ cross.T)
        solved = (terms - (cells * shrink) @ cross.T) @ inverse
        return np.hstack([solved, (cells - solved @ cross) * shrink])
