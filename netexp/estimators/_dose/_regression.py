"""One assignment's terms as a matrix, and each coin's part in them. No outcome moves these."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from netexp._support.derived import derived
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._blocks import blocks_of
from netexp.estimators._dose._priors import Group
from netexp.estimators._dose._setting import LARGE, kept_for, precision_for
from netexp.estimators._dose._terms import N_CELLS, Exposure, Worlds, exposure_cell
from netexp.kernels import add_by_label

_SLAB = 8192  # units whose terms then fit in the processor's cache
_LARGEST = 256  # coins that are kept apart; the others are pooled in as many sums


class Regression:
    """The terms, a row each, times ``root``: the root of a unit's weight, or 0 if it is unused."""

    def __init__(self, Z: Assignment, used: Array, worlds: Worlds, far: bool) -> None:
        setting = self.setting = worlds.setting
        treated = Z.treated.astype(np.float64)
        self.z, self.r = z, r = setting.shares(treated)
        further = setting.far(treated) if far else np.empty((0, len(Z)))
        self.can_echo = Z.network.within is None  # near places are alike whatever spills over
        sways = setting.sways(treated, r)
        if worlds.sway_by_level:
            sways = np.vstack([sways, setting.sways.by(worlds.level, treated, r)])
        shares = (setting.shares(1.0 * other[0]) for other in Z.others)
        others = np.array([(*x, setting.mean(x[1])) for x in shares], np.float32).reshape(
            -1, 3, len(Z)
        )
        self.root = np.sqrt(worlds.weight) * used
        self.n_used = int(used.sum())
        n_terms = worlds.nobody.size - N_CELLS
        self.rows: Array = np.empty((n_terms, used.size), precision_for(used.size))
        self.groups = np.empty(n_terms, np.int64)
        for k, term in enumerate(worlds.terms(Exposure(z, r, sways, further, others))):
            self.groups[k] = term.group
            np.multiply(term.shape * term.trait, self.root, self.rows[k], casting="same_kind")
        self.n_near = int((self.groups != Group.FAR).sum())
        self.gram = np.sum([part @ part.T for _, part in self._slabs()], axis=0)
        self.cell = worlds.first_cell + exposure_cell(z, r)
        self.block = blocks_of(Z)
        self.coins = Z.coins
        # Where other arms have taken their part, the two that are compared share what is left.
        left = 1 - others[:, :2].sum(axis=0)
        left /= max(left[0] @ setting.own / setting.own.sum(), 1e-9)
        self._toss = treated - setting.chance * left[0]
        self._study_coins(self.root * ((z + r) / 2 - setting.expected_dose * left.mean(axis=0)))

    def _slabs(self) -> Iterator[tuple[slice, Array]]:
        """The rows in double precision, some units at a time."""
        step = LARGE if self.root.size < LARGE else _SLAB
        for start in range(0, self.root.size, step):
            span = slice(start, start + step)
            yield span, self.rows[:, span].astype(np.float64, copy=False)

    def moments(self, y: Array) -> Array:
        return np.asarray(np.sum([part @ y[span] for span, part in self._slabs()], axis=0))

    def combined(self, coefficients: Array) -> Array:
        """For each row of coefficients, which may stop before the last terms."""
        k = coefficients.shape[-1]
        return np.concatenate([coefficients @ part[:k] for _, part in self._slabs()], axis=-1)

    def by_label(self, label: Array, values: Array, n_labels: int) -> Array:
        """A row for each label: the sums over its units of the terms times the values."""
        sums = np.zeros((len(self.rows), n_labels))
        add_by_label(self.rows, np.array(values), label.astype(np.uint32), sums)
        return sums.T

    def by_pool(self, values: Array) -> Array:
        return self.by_label(self._pool, values, self._n_pools)

    def _study_coins(self, surprise: Array) -> None:
        mass = np.bincount(self.coins, self.root * surprise) ** 2
        self.n_effective = float(mass.sum() ** 2 / max(mass @ mass, 1e-300))
        order = np.argsort(-mass, kind="stable")
        self.largest = order[:_LARGEST]
        rank = np.argsort(order)
        self._pool = np.where(rank < _LARGEST, rank, _LARGEST + rank % _LARGEST)[self.coins]
        self._n_pools = int(self._pool.max()) + 1
        # The terms along the one direction in which each large coin moves its units.
        length = np.sqrt(np.bincount(self._pool, surprise**2)) + 1e-300
        self.lever = surprise / length[self._pool]
        self.levers = self.by_pool(self.lever)[: self.largest.size]
        once = self.setting.mean(self._toss)
        self._paths = np.array([self._toss, once, self.setting.mean(once)]) * self.root**2
        self._to_paths = np.linalg.pinv(self._paths @ self._paths.T, 1e-10, True)

    def handed_back(self, weights: Array, residuals: Array) -> Array:
        """Split sum(weights * residuals) among the coins that moved it.

        A unit's weight follows its own treatment, its neighbours' and theirs. Each of those
        parts is handed to the coin behind it, so dependence across borders counts.
        """
        parts = self._to_paths @ (self._paths @ weights)
        own, once, twice = parts
        back = self.setting.mean.back
        pull = self.root**2 * residuals
        handed = self._toss * (own * pull + back(once * pull + twice * back(pull)))
        return np.bincount(self.coins, handed + (weights - parts @ self._paths) * residuals)


regression_of = derived(Regression, kept=lambda Z: kept_for(len(Z)))
