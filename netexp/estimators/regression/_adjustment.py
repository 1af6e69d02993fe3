"""M, which takes out of the outcomes what they would have been anyway, as far as that is known.

Recentred terms make the estimate sound whatever M is. A good one makes it precise.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from netexp._support.types import Array
from netexp.estimators.regression import _priors as priors
from netexp.estimators.regression._exposures import precision_for

Rows = Sequence[Array] | Array  # one for each covariate
_COLLINEAR = 1e-10  # of a covariate's own variance
_MOST_CORRELATION = 1 - 1e-9  # between a unit's periods, so that the whitening stays finite


def orthonormal(rows: Array) -> tuple[Array, Array]:
    """Gram and Schmidt's basis, without rows that repeat earlier ones; and which rows remain."""
    gram = rows @ rows.T
    least = _COLLINEAR * np.maximum(gram.diagonal(), _COLLINEAR * rows.shape[1])
    mix = np.eye(len(rows))
    kept = np.zeros(len(rows), bool)
    for k in range(len(rows)):
        mix[k] -= (mix[:k] @ gram[k]) @ mix[:k]
        left = mix[k] @ gram @ mix[k]
        kept[k] = left > least[k]
        mix[k] *= kept[k] / np.sqrt(max(left, 1e-300))
    return mix[kept] @ rows, kept


class _Projection:
    """Least squares on strata and covariates, for periods that have outcomes of the same units."""

    def __init__(self, seen: Array, strata: Array, given: Rows, optional: Rows) -> None:
        sizes = np.maximum(np.bincount(strata, seen), 1)
        layout = seen / np.sqrt(sizes)[strata], strata, np.arange(seen.size + 1)
        self._levels = sparse.csr_array(layout) if sizes.size > 1 else None
        rows = np.array([np.ones(seen.size), *given, *optional])
        rows *= seen
        basis, kept = orthonormal(self._within(rows))
        self.basis: Array = basis.astype(precision_for(seen.size), copy=False)
        self.is_optional = (np.arange(kept.size) > len(given))[kept]
        self.taken = 1.0 * ~self.is_optional  # how much of each slope is taken out

    def _within(self, rows: Array) -> Array:
        if self._levels is not None:
            rows -= (rows @ self._levels) @ self._levels.T
        return rows

    def __call__(self, values: Array) -> Array:
        """Adjust the values in place."""
        rows = self._within(values.reshape(-1, values.shape[-1]))
        rows -= (rows @ self.basis.T * self.taken).astype(self.basis.dtype) @ self.basis
        return rows.reshape(values.shape)

    def learn(self, residuals: Array, coins: Array) -> None:
        """With few clusters, a useless covariate of clusters would cost one of them."""
        optional = self.basis[self.is_optional]
        slopes = residuals @ optional.T
        left = residuals - slopes @ optional
        members = sparse.csr_array((np.ones(coins.size), coins, np.arange(coins.size + 1)))
        by_unit = np.ascontiguousarray(left.T)
        noises = [np.sum((members.multiply(x[:, None]).T @ by_unit) ** 2) for x in optional]
        kept = max(1 - len(optional) / (coins.max() + 1), priors.LEAST_LEFT)
        by_chance = np.array(noises) / kept / (np.sum(slopes**2, axis=0) + 1e-300)
        self.taken[self.is_optional] = np.maximum(1 - priors.USEFUL * by_chance, 0)


class Adjustment:
    """Each period has its own fixed effect in each stratum, and its own slope on each covariate.

    A unit's periods are then whitened by one common correlation, as with a random effect for each
    unit. Values are by period and unit, on their last two axes.
    """

    def __init__(
        self, seen: Array, strata: Array, given: Rows, optional: Rows, by_period: Array
    ) -> None:
        self._seen = seen
        self._correlation = 0.0
        self._projections = []
        for periods in _alike_periods(seen, len(by_period) > 0):
            covariates = [*given, *by_period[:, periods[0]]], optional
            self._projections.append((periods, _Projection(seen[periods[0]], strata, *covariates)))

    def residuals(self, values: Array) -> Array:
        """The values less their fixed effects and slopes."""
        values = np.multiply(values, self._seen, dtype=precision_for(values.shape[-1]), order="C")
        if len(self._projections) == 1:
            return self._projections[0][1](values)
        left = np.empty_like(values)
        for periods, projection in self._projections:
            left[..., periods, :] = projection(values[..., periods, :])
        return left

    def in_period(self, period: int, rows: Array) -> Array:
        """`residuals`, for rows by unit that all belong to one period."""
        (projection,) = (each for periods, each in self._projections if period in periods)
        return projection(np.multiply(rows, self._seen[period], dtype=rows.dtype))

    def runs(self, starts: Array) -> Iterator[Array]:
        """Periods that have one projection, and lie in one of the steps with these starts."""
        for periods, _ in self._projections:
            steps = np.searchsorted(starts, periods, "right")
            yield from np.split(np.array(periods), np.flatnonzero(np.diff(steps)) + 1)

    @property
    def whitens(self) -> bool:
        return self._correlation > 0

    @property
    def commutes(self) -> bool:
        """Whether the projection and the whitening do, so that to project once is enough."""
        return len(self._projections) == 1

    @property
    def pull(self) -> Array:
        """The share of a unit's sum over the periods that the whitening takes out of each."""
        shared = self._correlation
        return np.asarray(shared / (1 - shared + shared * self._seen.sum(axis=0)))

    def __call__(self, values: Array) -> Array:
        """M times the values. It is symmetric."""
        left = self.residuals(values)
        if not self.whitens:
            return left
        left -= self._seen * (self.pull * left.sum(axis=-2, keepdims=True)).astype(left.dtype)
        return left if self.commutes else self.residuals(left)

    def learn(self, untreated: Array, coins: Array, fixed_effects: bool = False) -> None:
        """Which optional covariates are of use, and how alike a unit's periods are."""
        for _, projection in self._projections:
            projection.taken[projection.is_optional] = 0
        left = self.residuals(untreated)
        for periods, projection in self._projections:
            projection.learn(left[periods], coins)
        if len(self._projections) > 1:  # to project twice, a slope must be taken out whole or not
            for _, projection in self._projections:
                projection.taken = projection.taken.round()
        if fixed_effects:
            self._correlation = _MOST_CORRELATION
        elif len(left) > 1:
            left = self.residuals(untreated)
            by_coin = (np.array([np.bincount(coins, row) for row in x]) for x in (left, self._seen))
            # The coins' own correlation is what counts, but a few coins may hide it by luck.
            self._correlation = max(_correlation(left, self._seen), _correlation(*by_coin))


def _correlation(values: Array, seen: Array) -> float:
    """Between two periods of one column."""
    counts = np.count_nonzero(seen, axis=0)
    squares = np.sum(values**2, axis=0)
    products = np.sum(values.sum(axis=0) ** 2 - squares)
    return float(np.clip(products / max(squares @ (counts - 1), 1e-300), 0, _MOST_CORRELATION))


def _alike_periods(seen: Array, all_differ: bool) -> list[list[int]]:
    """Periods that have the outcomes of the same units."""
    groups: dict[object, list[int]] = {}
    for period, row in enumerate(seen):
        groups.setdefault(period if all_differ else row.tobytes(), []).append(period)
    return list(groups.values())


class SeriesAdjustment:
    """Where everyone switches together, only the periods' means can show anything.

    Each two blocks then have a fixed effect, since one coin orders them.
    """

    def __init__(self, seen: Array, pair: Array, by_period: Array, cycles: Array) -> None:
        """``cycles`` has a row for each indicator."""
        self._share = seen / np.maximum(seen.sum(axis=1, keepdims=True), 1)
        self._pair = pair
        counted, none = np.atleast_2d(seen.any(axis=1)), np.empty((0, 1, pair.size))
        given = self._means(by_period)[:, 0]
        self._series = Adjustment(counted, pair, given, cycles, none)

    def _means(self, values: Array) -> Array:
        return np.asarray(np.sum(values * self._share, axis=-1))[..., None, :]

    def __call__(self, values: Array) -> Array:
        return np.asarray(self._series(self._means(values))[..., 0, :, None] * self._share)

    def learn(self, untreated: Array, coins: Array, fixed_effects: bool = False) -> None:
        self._series.learn(self._means(untreated), self._pair)

    def residuals(self, values: Array) -> Array:
        """Zeros: no residual is a unit's own, as all units share every coin."""
        return np.zeros(values.shape)
