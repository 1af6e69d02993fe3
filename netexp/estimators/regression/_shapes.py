"""The shapes under the draw that was made, and those among them that are not linear.

A *bend* is a basis function of the dose that is 0 with nobody treated, and with all. No transpose
gives its score. So each redraw keeps every unit's *cell*: its treatment, and its treated share to a
32nd. A score is then the residuals' sums by cell, times the bend in each.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from netexp._support.derived import derived
from netexp._support.types import Array
from netexp.estimators.regression._exposures import Exposures, near_shape
from netexp.experiment import Assignment, Redraws
from netexp.kernels import add_by_cell, add_cell_rows

_PARTS = 32  # of the share; none treated and all treated have cells of their own
_SHARES = np.array([0, *(np.arange(_PARTS) + 0.5) / _PARTS, 1])
_DEGREES = np.array([1, 2, 3, 4, 6, 9, 14, 22, 40, 90, 250])  # that stand for those near them
N_SMOOTH = 3  # the first bends, which neither jump nor count neighbours
N_USUAL = 8  # and those that many effects have
_COUNTS = (2, 3, 4, 6)  # of treated neighbours, that a contagion may wait for
_USUAL_TIES = _DEGREES[_DEGREES.size // 2]
ROUNDING = 1e-5  # of a share in single precision
_AT_ONCE = 1 << 23  # cells, to bound the memory
MOST_REDRAWN_CELLS = 1 << 28  # over all redraws, a byte each


def bends(z: Array, r: Array, degree: Array) -> Iterator[Array]:
    degree = degree.astype(r.dtype)
    parabola = 4 * r * (1 - r)
    s_curve = parabola * (1 - 2 * r)
    majority = np.greater(r, 0.5 + ROUNDING) - r + 0.8 * s_curve  # beyond a smooth curve

    yield np.abs(z - r)  # the direct effect and the spillover need not add up
    yield parabola
    yield s_curve
    yield (np.greater(r, ROUNDING) - r) / 2  # one treated neighbour is enough
    yield (np.greater(r, 1 - ROUNDING) - r) / 2  # it takes all of them
    yield majority
    for rate in (1 / 2, 1 / 7):  # each further treated neighbour adds less: after two, or seven
        yield 2 * (r * np.expm1(-rate * degree) - np.expm1(-rate * degree * r))

    for count in _COUNTS:  # a complex contagion, which takes so many treated neighbours
        yield (np.greater(r * degree, count - 0.5) - r) * (degree >= count)
    many_ties = np.log((degree + 1) / _USUAL_TIES)
    for bend in (parabola, s_curve, majority):
        yield bend * many_ties


_TABLE = (
    np.reshape(
        [*bends(*np.meshgrid(np.arange(2.0), _SHARES, 1.0 * _DEGREES, indexing="ij"))],
        (-1, 2 * _SHARES.size, _DEGREES.size),
    )
    .T.reshape(2 * _SHARES.size * _DEGREES.size, -1)
    .copy()
)

N_CELLS, N_BENDS = _TABLE.shape


def cell_of(z: Array, r: Array) -> Array:
    part = np.ceil((r - ROUNDING) * _PARTS).astype(np.uint8) + (r > 1 - ROUNDING)
    return np.asarray(part + np.uint8(_SHARES.size) * (z > 0.5))


class Cells:
    """The cells of every redraw."""

    def __init__(self, redraws: Redraws, exposures: Exposures, degree: Array) -> None:
        middles = np.sqrt(_DEGREES[1:] * _DEGREES[:-1])
        self.first = (np.searchsorted(middles, degree) * 2 * _SHARES.size).astype(np.uint16)
        kind = "by strength" if exposures.weighted else "alike"
        self._cells = redraws.keep(f"cells {kind}", lambda: _cells(redraws, exposures))
        self.means = redraws.keep(f"bends {kind}", self._means)  # by bend, step and unit

    def _means(self) -> Array:
        sums = np.zeros((len(self._cells), self.first.size, N_BENDS))
        for cells, total in zip(self._cells, sums, strict=True):
            add_cell_rows(cells, self.first, _TABLE, total)
        return np.moveaxis(sums / self._cells.shape[1], -1, 0).astype(np.float32, order="C")

    def recentred(self, z: Array, r: Array) -> Iterator[Array]:
        """The bends of one draw, as its cells have them, less their means over the redraws."""
        cell = self.first + cell_of(z, r)
        for values, means in zip(_TABLE.T.astype(r.dtype), self.means, strict=True):
            yield values[cell] - means

    def scores(self, values: Array) -> Array:
        """The score of each basis function in each redraw, for values by step and unit."""
        sums = np.zeros((self._cells.shape[1], N_CELLS))
        for cells, row in zip(self._cells, values, strict=False):  # later steps may be to come
            add_by_cell(cells, self.first, np.array(row, np.float64), sums)
        return np.asarray(sums @ _TABLE)


def _cells(redraws: Redraws, exposures: Exposures) -> Array:
    """The cell of each unit's exposure, by step, redraw and unit."""
    n_draws, n_steps, n_units = len(redraws), redraws.arms.shape[1], redraws.item.size
    cells = np.empty((n_steps, n_draws, n_units), np.uint8)
    at_once = max(_AT_ONCE // (n_steps * n_units), 1)
    for start in range(0, n_draws, at_once):
        some = slice(start, start + at_once)
        cells[:, some] = cell_of(*exposures.near(redraws.treated(some))).swapaxes(0, 1)
    return cells


class Shapes:
    """``pairs`` has each by its kind, other arm and place: as it is, and recentred."""

    def __init__(self, Z: Assignment, exposures: Exposures, far: bool) -> None:
        self.redraws = Z.redraws
        self.exposures, self.far = exposures, far
        self.together = Z.law.together
        self.arms = self.redraws.treated_arm, *self.redraws.other_arms
        self.pairs: dict[tuple[str, int, int], Array] = {}

        for other_arm, schedule in enumerate(Z.others, 1):
            self._add_near(other_arm, schedule[Z.law.steps])
        treated, z, r = self._add_near(0, Z.schedule[Z.law.steps])
        self.z, self.r = z[0], r[0]
        self.surprise = treated[1]  # each unit's treatment less its chance
        self.cells: Cells | None = None
        self._degree = Z.law.eligible_neighbours
        if self.together:
            return
        keys = [("sway", 0, place) for place in range(exposures.n_sways)]
        keys += [("far", 0, place) for place in range(exposures.n_far * far)]
        for key, pair in zip(keys, exposures.further(treated, r, far), strict=True):
            self.pairs[key] = pair
        is_mixed = (
            np.abs(self.z - self.r).max() > ROUNDING or np.max(self.r * (1 - self.r)) > ROUNDING
        )
        if is_mixed and len(self.redraws) * self.r.size <= MOST_REDRAWN_CELLS:
            self.cells = Cells(self.redraws, exposures, self._degree)

    def _add_near(self, other_arm: int, treated: Array) -> tuple[Array, Array, Array]:
        """Add the direct and the neighbours' terms; return the treatment, z and r as pairs."""
        chances = self.redraws.chances(self.arms[other_arm])
        pair: Array = np.array([treated, treated - chances], self.exposures.precision)
        z, r = self.exposures.near(pair)
        for name in ("dose", "gap"):
            self.pairs[name, other_arm, 0] = near_shape(name, z, r)
        return pair, z, r

    def bent(self) -> Iterator[tuple[Array, Array]]:
        """The pair of each bend in turn. They are too many to keep."""
        if self.cells is not None:
            pairs = bends(self.z, self.r, self._degree), self.cells.recentred(self.z, self.r)
            yield from zip(*pairs, strict=True)

    def unevenness(self, residuals: Array, coins: Array) -> float:
        """The coins' squared residuals, weighted by the arms that they got, over any arms.

        It is about 1 where half are treated, or where the arms are alike in their noise.
        """
        chances = self.redraws.chances(self.arms[0])
        got = expected = 0.0
        for row, surprise, chance in zip(residuals, self.surprise, chances, strict=False):
            got += np.sum(np.bincount(coins, row * surprise) ** 2)
            expected += np.sum(np.bincount(coins, row * np.sqrt(chance * (1 - chance))) ** 2)
        return got / max(expected, 1e-300)


shapes_of = derived(Shapes)
