"""Outcomes and terms by period and unit, and their sums of products for each pool of coins."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from netexp._support.types import Array
from netexp.estimators._time._priors import Group
from netexp.estimators._time._terms import Term

_POOLS = 256  # with more coins than this, each sum holds several
_SLAB = 2**17  # periods times units that are worked on at once
_KEPT = 2**25  # numbers that are kept between passes; beyond that the terms are made again


class Layout(NamedTuple):
    """Rows are periods, and each column has one coin."""

    y: Array  # NaN where there is none
    weight: Array  # of each column
    share: Array  # of each column in the effect
    coins: Array
    terms: Callable[[Array], Iterable[Term]]  # of some columns; they may lack the first rows
    by_period: bool  # whether each row has a level of its own
    mixed: bool  # whether the columns' own levels are random, and not fixed
    run: int  # the most periods for which a treatment is meant to hold
    few_steps: bool = False  # no past, and few coins that mostly change: each is its own control


class Products(NamedTuple):
    """For each pool, of the terms and then the outcome, up to some row."""

    within: Array  # of the gaps from each column's mean
    between: Array  # of those means
    weight: Array
    n_rows: int
    n_within: int
    n_between: int
    lasting: Array  # the terms' means with everybody always treated
    realised: Array  # and as the treatment was


def _mean_of_columns(values: Array, weight: Array) -> Array:
    return np.asarray(np.sum(weight * values, axis=0) / np.maximum(weight.sum(axis=0), 1e-300))


class Panel:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._seen = ~np.isnan(layout.y)
        columns = np.flatnonzero(self._seen.any(axis=0) | (layout.share > 0))
        self._pool = layout.coins % _POOLS
        self.n_pools = int(self._pool.max()) + 1
        columns = columns[np.argsort(self._pool[columns], kind="stable")]
        n_rows = len(layout.y)
        self._slabs = np.array_split(columns, min(-(-columns.size * n_rows // _SLAB), columns.size))
        self._kept: dict[int, Array] = {}
        self.terms = sorted(layout.terms(columns[:1]), key=lambda term: term.group == Group.LAG)
        self._contrasts = np.zeros((2, n_rows, len(self.terms)))
        sums = np.zeros((n_rows, len(self.terms) + 1))
        self.period_weights = np.zeros(n_rows)
        for place, units in enumerate(self._slabs):
            cells = self._cells(units, self._contrasts)
            weight = self._weights(units)
            sums += (cells @ weight[..., None])[..., 0]
            self.period_weights += weight.sum(axis=1)
            if layout.y.size * sums.shape[1] < _KEPT:
                self._kept[place] = cells
        self.period_means = sums / np.maximum(self.period_weights, 1e-300)[:, None]
        overall = sums.sum(axis=0) / self.period_weights.sum()
        self._levels = self.period_means if layout.by_period else overall[None]

    def yet_to_come(self, period: int) -> Array:
        """The contrast of the lasting effect, less that in one period of a launch, from 1."""
        return -np.array([np.ravel(x.path)[min(period, np.size(x.path)) - 1] for x in self.terms])

    def _weights(self, units: Array) -> Array:
        return np.asarray(self._seen[:, units] * self.layout.weight[units])

    def _cells(self, units: Array, contrasts: Array | None = None) -> Array:
        """By row, term and column. The outcome is the last term."""
        y, share = self.layout.y[:, units], self.layout.share[units]
        cells = np.zeros((len(y), len(self.terms) + 1, units.size))
        terms = sorted(self.layout.terms(units), key=lambda term: term.group == Group.LAG)
        for k, term in enumerate(terms):
            rows = slice(len(y) - len(term.values), None)
            cells[rows, k] = term.values
            if contrasts is not None and term.caused:
                contrasts[0, rows, k] += np.sum(term.at_the_end * share, axis=-1)
                contrasts[1, :, k] += cells[:, k] @ share
        cells[:, -1] = np.nan_to_num(y)
        return cells

    def _centred(self) -> Iterator[tuple[Array, Array, Array]]:
        """Some columns, their cells' weights, and their cells less the rows' levels."""
        for place, units in enumerate(self._slabs):
            cells = self._kept[place] if self._kept else self._cells(units)
            yield units, self._weights(units), cells - self._levels[..., None]

    def products(self, ends: Sequence[int]) -> list[Products]:
        """Up to each of these numbers of rows, all in one pass."""
        size = len(self.terms) + 1
        whole, between = np.zeros((2, len(ends), self.n_pools, size, size))
        counted = 1.0 * (np.arange(ends[-1]) < np.array(ends)[:, None])

        def so_far(by_row: Array) -> Array:
            sums = counted @ by_row.reshape(len(by_row), -1)
            return np.asarray(sums.reshape(len(ends), *by_row.shape[1:]))

        for units, weight, cells in self._centred():
            root = np.sqrt(weight[: ends[-1], None])
            cells = cells[: ends[-1]] * root
            totals, weights = so_far(cells * root), so_far(root**2)
            means = totals / np.sqrt(np.maximum(weights, 1e-300))
            pool = self._pool[units]
            for a, b in pairwise([0, *np.flatnonzero(np.diff(pool)) + 1, pool.size]):
                part, mean = cells[..., a:b], means[..., a:b]
                whole[:, pool[a]] += so_far(part @ part.swapaxes(1, 2))
                between[:, pool[a]] += mean @ mean.swapaxes(1, 2)
        return [self._up_to(*each) for each in zip(ends, whole, between, strict=True)]

    def _up_to(self, end: int, whole: Array, between: Array) -> Products:
        counts = self._seen[:end].sum(axis=0)
        weight = np.bincount(self._pool, counts * self.layout.weight, self.n_pools)
        n_between = int(np.count_nonzero(counts))
        counted = (self.period_weights[:end] > 0) & (self._contrasts[0, :end, 0] != 0)
        lasting, realised = self._contrasts[:, :end][:, counted].sum(axis=1) / max(counted.sum(), 1)
        n_within = int(counts.sum()) - n_between
        return Products(
            whole - between, between, weight, end, n_within, n_between, lasting, realised
        )

    def residuals(self, coefficients: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Of some columns: pools, weights, cells less their row's mean, and residuals within."""
        for units, weight, cells in self._centred():
            left = cells[:, -1] - coefficients @ cells[:, :-1]
            left -= _mean_of_columns(left, weight)
            cells += (self._levels - self.period_means)[..., None]
            yield self._pool[units], weight, cells, left

    def weights_of(self, direction: Array, between: float) -> Array:
        """Each outcome's weight in an estimate."""
        weights = np.zeros(self.layout.y.shape)
        for units, weight, cells in self._centred():
            along = direction @ cells[:, :-1]
            weights[:, units] = weight * (along - (1 - between) * _mean_of_columns(along, weight))
        return weights
