"""The ridge regression that `DoseResponse` and `OverTime` share, and what it allows for.

If treatment does nothing, nothing bends, lags or spills over. So the prior of every such term is a
share of the effect's *size*, and so is the bias that shrinking it may leave. This file sees sums of
squares and products only. "Shrinkage" in the manual's page on methods has the equations.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from netexp._support.types import Array

FREE = math.inf  # as a floor: the term is not shrunk
LEARNED = math.nan  # it has nothing to do with treatment, and the data alone set its prior

FIRST_VARIANCE = 0.03  # of the outcomes', where the learning of such a prior starts
ROUNDS = 4  # of learning; more change next to nothing
DOUBT = 2.0  # standard deviations by which the data must pass a floor to raise it
OPPOSED = 2.0  # variances by which the effect's parts must pass it, to set the size
BLUR = 0.02  # the share of the ways' variance for shapes unlike any of them
LAST_RESORT = 1e-5  # odds under which a way gets none of that, as its terms are so noisy
LEAN = 0.1  # times the ways' odds, for the estimate: their terms are noisy
REACH = 0.8  # a miss of known sign needs less room than noise: this much of it is one deviation
UNLIKELY = 0.025  # an interval leaves out such a tail, so ways with less chance fade from it
LEVERAGE_POWER = 0.65  # a little over CR2's 1/2, as the priors are learned from the same clusters
MOST_LEVERAGE = 0.9  # of one coin, whose residual would otherwise be blown up without limit
_ROUNDING = 1e-9


class Sums(NamedTuple):
    """Of the terms X and the outcomes y. Those that only `Ways` move come last.

    The outcomes have a spread of about 1, and are not all 0.
    """

    gram: Array  # X'X
    moments: Array  # X'y
    squares: float  # y'y
    n: float  # the outcomes, less any levels that were taken out
    meat: Callable[[Array], Array]  # the cluster-robust variance of X'y, around these coefficients


class Priors(NamedTuple):
    """For each near term."""

    group: Array  # the terms of one group share a variance
    floor: Array  # its least deviation, as a share of the size


class Near(NamedTuple):
    """The fit without the last terms."""

    theta: Array
    inverse: Array
    penalty: Array
    noise: float  # the residuals' variance
    meat: Array
    floor: Array  # the prior deviations that follow the size, as shares of it
    shown: Array  # and the variances that the data show beyond them
    size: float
    others: float  # the part of the size that stays, were the effect that is asked for 0

    def variance(self, contrast: Array) -> float:
        """Of a contrast's error: noise, and what shrinking leaks."""
        k = self.theta.size
        direction = self.inverse @ contrast[:k]
        prior = self.shown + (self.floor * self.size) ** 2
        leaks = (direction * self.penalty) ** 2 @ prior
        return float(direction @ self.meat[:k, :k] @ direction + leaks)


def inverse_of(matrix: Array) -> Array:
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:  # terms that repeat each other can leave it a rounding error short of definite
        return np.linalg.pinv(matrix, 1e-13, hermitian=True)
    half, _ = lapack.dtrtri(factor, lower=True)
    return np.asarray(half.T @ half)


def _noise_of_each(gram: Array, meat: Array, free: Array) -> Array:
    """The noise along what each term adds to the free ones. Clusters and hubs raise it."""
    added = np.eye(len(gram))
    known = gram[np.ix_(free, free)]
    added[free] -= inverse_of(known + _ROUNDING * np.diag(known.diagonal() + 1)) @ gram[free]
    robust, plain = (np.einsum("ij,ij->j", added, matrix @ added) for matrix in (meat, gram))
    return np.asarray(robust / np.maximum(plain, 1e-6 * gram.diagonal() + _ROUNDING))


def _size(contrasts: Array, theta: Array, spread: Array) -> tuple[float, float]:
    """The first contrast's, with its uncertainty; and what the others clearly add to it."""
    values = (contrasts @ theta) ** 2
    variances = np.abs(np.einsum("ij,ij->i", contrasts @ spread, contrasts))
    others = np.max(values[1:] - OPPOSED * variances[1:] - values[0], initial=0)
    return math.sqrt(values[0] + variances[0] + others + 1e-24), math.sqrt(others)


def near_fit(sums: Sums, priors: Priors, contrasts: Array) -> Near:
    """Start with every prior at its floor, and raise those that the data clearly pass.

    The first of the ``contrasts`` is the effect that is asked for, and the others are its parts.
    """
    k = priors.group.size
    gram, moments, contrasts = sums.gram[:k, :k], sums.moments[:k], contrasts[:, :k]
    free = np.isinf(priors.floor)
    floor = np.nan_to_num(priors.floor, posinf=0)
    member = 1.0 * (priors.group == np.unique(priors.group[~free])[:, None]) * ~free
    levels = np.isnan(priors.floor)
    raised = levels.copy()
    least = _ROUNDING * (gram.diagonal() + sums.n)
    noise = sums.squares / sums.n
    shown = FIRST_VARIANCE * noise * raised
    size = others = 0.0
    inflation = np.ones(k)
    per_noise = sums.gram
    newly = np.zeros(k, bool)
    for step in range(ROUNDS + 1):
        prior = shown + (floor * size) ** 2 + 1e-14 * noise
        penalty = noise * inflation / prior * ~free + least
        inverse = inverse_of(gram + np.diag(penalty))
        theta = inverse @ moments
        if step == ROUNDS or (step > 1 and not (raised & ~levels).any()):
            break
        hat = np.eye(k) - inverse * penalty
        left = max(sums.squares - theta @ (moments + penalty * theta), _ROUNDING * sums.squares)
        noise = left / max(sums.n - hat.trace(), 1)
        if step == 1 or newly.any():  # the first fit only finds the size
            per_noise = sums.meat(theta) / noise
            inflation = np.maximum(_noise_of_each(gram, per_noise[:k, :k], free), 1)
        by_chance = noise * inverse @ per_noise[:k, :k] @ inverse
        variance = (
            member @ theta**2 / (member @ hat.diagonal() + _ROUNDING) @ member
        )  # MacKay (1992)
        if step:  # a score test, and for the groups that pass it, a step of Fisher's scoring
            expected = by_chance + hat * (prior * ~free) @ hat.T
            excess = member @ (theta**2 - expected.diagonal())
            spread, gain = (np.sum(member @ x**2 * member, axis=1) for x in (expected, hat))
            newly = ((excess > DOUBT * np.sqrt(2 * spread) + 1e-24) @ member > 0) & ~raised
            variance = np.where(newly, prior + excess / (gain + 1e-24) @ member, variance)
        size, others = _size(contrasts, theta, by_chance)
        raised |= newly
        shown = raised * np.maximum(variance - (floor * size) ** 2, 0)
    shown *= ~levels  # what shrinking the other terms leaves is in the residuals
    return Near(theta, inverse, penalty, noise, noise * per_noise, floor, shown, size, others)


class Ways(NamedTuple):
    """Rival stories, of which at most one holds. Each moves the last terms by a normal amount."""

    shapes: Array  # a row for each
    log_odds: Array  # against none of them
    mean: Array
    variance: Array

    def chances(self) -> Array:
        return np.exp(self.log_odds - np.logaddexp.reduce(self.log_odds, initial=0))

    def leaning(self, log_odds: Array | float) -> Ways:
        return self._replace(log_odds=self.log_odds + log_odds)


def missed_by(near: Near, sums: Sums, effect: Array) -> Array:
    """How much of each of the last terms' coefficients the near fit's effect lacks."""
    k = near.theta.size
    return np.asarray(effect[k:] - effect[:k] @ near.inverse @ sums.gram[:k, k:])


def weighed(ways: Ways, near: Near, sums: Sums) -> tuple[Ways, Array]:
    """The ways given the data, and the penalty of the last terms that follows.

    All Bayes factors share one estimate of the noise. Else the way that has the least would win.
    """
    k = near.theta.size
    added = np.vstack([-near.inverse @ sums.gram[:k, k:], np.eye(len(sums.gram) - k)])
    directions = added @ ways.shapes.T
    known = np.maximum(np.einsum("ij,ij->j", ways.shapes.T, sums.gram[k:] @ directions), 1e-12)
    pull = sums.moments @ directions
    # Residuals that still held a way's own trace would pass it off as noise.
    best = np.argmax(pull**2 / known)
    theta = directions[:, best] * pull[best] / known[best]
    theta[:k] += near.theta
    left = sums.squares - theta @ (2 * sums.moments - sums.gram @ theta)
    robust = np.einsum("ij,ij->j", directions, sums.meat(theta) @ directions) / known
    noise = max(left / sums.n, robust.mean(), _ROUNDING * near.noise)

    variance = ways.variance + 1e-300
    precision = known / noise + 1 / variance
    mean = (pull / noise + ways.mean / variance) / precision
    factors = (mean**2 * precision - ways.mean**2 / variance - np.log(precision * variance)) / 2
    after = Ways(ways.shapes, ways.log_odds + factors, mean, 1 / precision)
    moment = after.leaning(math.log(LEAN)).chances() * (mean**2 + 1 / precision)
    is_usual = ~ways.shapes[ways.log_odds < math.log(LAST_RESORT)].any(axis=0)
    blur = BLUR * moment.sum() * is_usual + 1e-6 * near.size**2
    covariance = ways.shapes.T * moment @ ways.shapes + np.diag(blur)
    penalty = noise * np.linalg.inv(covariance)
    return after, penalty + _ROUNDING * np.diag(sums.gram.diagonal()[k:] + sums.n)


class Allowance(NamedTuple):
    """The deviation of an estimate's bias."""

    fixed: float = 0.0  # whatever the effect
    under: float = 0.0  # and as a share of it, were the truth nearer to 0
    over: float = 0.0  # or further from it

    def beside(self, other: Allowance) -> Allowance:
        return Allowance(*map(math.hypot, self, other))


def in_proportion(near: Near, under: float, over: float) -> Allowance:
    """From shares of the size, part of which may not be the effect's own."""
    return Allowance(max(under, over) * near.others, under, over)


def for_shrinking(near: Near, leaks: Array) -> Allowance:
    """``leaks`` is how much of each term's coefficient the estimate lacks."""
    leaks = leaks[: near.theta.size]
    share = float(np.linalg.norm(leaks * near.floor))
    return in_proportion(near, share, share).beside(Allowance(math.sqrt(leaks**2 @ near.shown)))


def for_ways(near: Near, leaks: Array, ways: Ways, effect: float) -> Allowance:
    missed = ways.shapes @ leaks[near.theta.size :] / near.size
    outward = missed * ways.mean * math.copysign(1, effect)
    unsure = np.abs(missed) * np.sqrt(ways.variance)
    sides = (np.maximum(unsure + side * outward, 0) for side in (-1, 1))
    chances = ways.chances()
    chances *= chances.sum() / (chances.sum() + UNLIKELY)
    # Fourth powers, as an interval's end must reach a way that is likely enough, not just the mean.
    return in_proportion(near, *(REACH * float(chances @ side**4) ** 0.25 for side in sides))
