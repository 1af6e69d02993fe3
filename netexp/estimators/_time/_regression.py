"""The shrunk regression over time, and the influence of each coin on it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from netexp._support.types import Array
from netexp.estimators._time import _priors as priors
from netexp.estimators._time._panel import Levels
from netexp.estimators._time._terms import Term


class Solution(NamedTuple):
    coefficients: Array
    inverse: Array  # from the moments to the coefficients
    residuals: Array  # by row and column
    by_coin: Array  # each coin's influence on each coefficient
    by_prior: Array  # likewise, of the bias that shrinking each term leaves
    missed: float  # the share of the slowest lag that the effect would miss
    lag_chance: float


class _Lags(NamedTuple):
    ways: Array  # a column for each: how the coefficients move with it
    taken: Array  # how much of each a unit of its moment brings
    doubts: Array  # rows of errors in the coefficients
    chance: float  # that there is any lag


class Regression:
    """What depends on the schedule and the weights alone. Each column of cells has one coin."""

    def __init__(self, terms: Iterable[Term], levels: Levels, share: Array, coins: Array) -> None:
        self.levels = levels
        self.root = np.sqrt(levels.weight)
        self.coins = np.unique(coins, return_inverse=True)[1]
        rows = []
        facts = []
        self._paths = []
        for term in terms:
            # A term that begins with the experiment is 0 in the periods before it.
            values = np.zeros(self.root.shape)
            values[len(values) - len(term.values) :] = term.values
            rows.append((levels.without(values) * self.root).astype(np.float32))
            level = np.mean(term.values, axis=0) @ share * term.caused
            facts.append((term.deviation, np.sum(term.at_the_end * share), level))
            self._paths.append(np.atleast_1d(term.path))
        self.rows = np.array(rows)
        self.deviations, self.lasting, self.realised = np.array(facts).T
        by_period = (row.astype(np.float64) for row in self.rows.swapaxes(0, 1))
        self.gram = np.sum([row @ row.T for row in by_period], axis=0)
        mass = np.bincount(self.coins, np.square(self.rows[0], dtype=np.float64).sum(axis=0))
        self.n_effective = float(mass.sum() ** 2 / max(mass @ mass, 1e-300))

    def path(self, n_periods: int) -> Array:
        """The contrast of each period, were everybody treated from the start."""
        lags = [np.broadcast_to(path, n_periods) for path in self._paths]
        return np.asarray(self.lasting + self.lasting[0] * np.column_stack(lags))

    def combined(self, coefficients: Array) -> Array:
        return np.asarray(np.einsum("k,ktn->tn", coefficients, self.rows))

    def _scores(self, y: Array) -> Array:
        """The products of the terms with something that is weighted, by coin."""
        return np.array(
            [np.bincount(self.coins, np.einsum("tn,tn->n", row, y)) for row in self.rows]
        ).T

    def _inverse(self, penalty: Array) -> Array:
        least = 1e-7 * self.gram.diagonal() + 1e-10 * self.gram[0, 0]
        return np.linalg.inv(self.gram + np.diag(penalty + least))

    def _noise(self, residuals: Array, direction: Array) -> float:
        """Per cell, as the coins show it along one direction: their members drift together."""
        totals = self._scores(residuals) @ direction
        between = totals @ totals / max(direction @ self.gram @ direction, 1e-300)
        between *= 1 + 2 / max(self.n_effective, 1)  # as that is itself an estimate
        return float(max(between, np.square(residuals).sum() / np.count_nonzero(self.root), 1e-300))

    def solve(self, outcomes: Array) -> Solution:
        y = self.levels.without(outcomes) * self.root
        moments = self._scores(y).sum(axis=0)
        lag = np.isnan(self.deviations)
        free = np.isinf(self.deviations)
        shut = priors.FREE_VARIANCE * self.gram.diagonal()
        # A first fit, with the free terms alone, gives the noise and the size.
        inverse = self._inverse(shut * ~free)
        theta = inverse @ moments
        noise = self._noise(y - self.combined(theta), inverse @ self.lasting)
        size = (self.lasting @ theta) ** 2 + noise * self.lasting @ inverse @ self.lasting
        variances = np.where(free | lag, 0, self.deviations) ** 2 * size
        penalty = np.divide(noise, variances, out=shut * lag, where=variances > 0)
        inverse = self._inverse(penalty)
        leaks = (inverse * penalty * np.sqrt(variances)).T
        lags = self._lags(y, moments, inverse, size)
        inverse = inverse + lags.ways * lags.taken @ lags.ways.T
        theta = inverse @ moments
        residuals = y - self.combined(theta)
        mass = np.bincount(self.coins, np.square(self.combined(inverse @ self.lasting)).sum(axis=0))
        leverage = np.minimum(mass / max(mass.sum(), 1e-300), priors.MOST_LEVERAGE)
        by_coin = (
            self._scores(residuals) @ inverse / (1 - leverage[:, None]) ** priors.LEVERAGE_POWER
        )
        by_prior = np.vstack([leaks * np.sign(self.lasting @ theta), lags.doubts])
        missed = np.abs(self.lasting @ inverse @ self.gram[:, lag]).max()
        residuals = np.divide(residuals, self.root, out=np.zeros(y.shape), where=self.root > 0)
        return Solution(theta, inverse, residuals, by_coin, by_prior, float(missed), lags.chance)

    def _lags(self, y: Array, moments: Array, inverse: Array, size: float) -> _Lags:
        """Average the fit without a lag, and one with each, as the data weigh them.

        Each way to lag has a normal prior on its size, and so a posterior and a Bayes factor.
        """
        lag = np.flatnonzero(np.isnan(self.deviations))
        theta = inverse @ moments
        residuals = y - self.combined(theta)
        ways = (np.eye(theta.size) - inverse @ self.gram)[:, lag]  # each, less what the rest hold
        known = np.maximum(np.einsum("kj,kj->j", self.gram[:, lag], ways), 1e-9 * self.gram[0, 0])
        pull = moments @ ways
        fitted = (self.combined(way) for way in (ways * pull / known).T)
        noise = np.array(
            [self._noise(residuals - x, way) for x, way in zip(fitted, ways.T, strict=True)]
        )
        # The size came from a fit that misses part of an effect which lags. A lag that would still
        # be under way at the end cannot be told from a quicker one, and is held smaller.
        missed = np.clip(self.lasting @ ways, 0, priors.MOST_MISSED)
        settled = np.array([1 - abs(self._paths[k][-1]) for k in lag])
        variance = (priors.LAG * settled**priors.SETTLED_POWER / (1 - missed)) ** 2 * size + 1e-300
        precision = known / noise + 1 / variance
        after = pull / noise / precision
        log_odds = (after**2 * precision - np.log(precision * variance)) / 2
        log_odds += priors.SETTLED_POWER * np.log(settled) - np.log(lag.size)
        chances, wary = (
            softmax(np.append(log_odds, np.log(none)))
            for none in (priors.NONE_FOR_ESTIMATE, priors.NONE_FOR_INTERVAL)
        )
        shifts = np.vstack([(ways * after).T, 0 * theta])
        gaps = (shifts - chances @ shifts) * np.sqrt(wary)[:, None]
        unsure = (ways * np.sqrt(wary[:-1] / precision)).T
        doubts = np.vstack([gaps, unsure]) * priors.WARY
        return _Lags(ways, chances[:-1] / (noise * precision), doubts, float(1 - chances[-1]))
