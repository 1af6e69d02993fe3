"""From a panel's sums to the lasting effect: the ridge of `_shrinkage`, with lags as its ways."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from netexp._support.messages import DrawError
from netexp._support.types import Array
from netexp.estimators._shrinkage import (
    LEVERAGE_POWER,
    MOST_LEVERAGE,
    Allowance,
    Near,
    Priors,
    Sums,
    Ways,
    for_shrinking,
    for_ways,
    in_proportion,
    inverse_of,
    missed_by,
    near_fit,
    weighed,
)
from netexp.estimators._time import _priors as priors
from netexp.estimators._time._panel import Panel, Products
from netexp.estimators._time._priors import Group
from netexp.estimators._time._terms import Term


class Solution(NamedTuple):
    coefficients: Array
    lasting: Array  # the contrast of the effect
    realised: Array  # and of what the treatment did as it was
    direction: Array  # from the moments to the effect
    between: float  # how much the comparison between units counts, beside that within them
    by_pool: Array  # each pool's influence on each coefficient
    n_effective: float
    allowance: Allowance
    lag_allowance: float
    lag_chance: float


def _noises(products: Array, kept: Array, n: int) -> Array:
    """In a regression on some terms: the residuals' variance, and the cluster-robust one along
    the dose. That is infinite where the dose does not vary.
    """
    gram = products.sum(axis=0)
    inverse = np.linalg.pinv(gram[np.ix_(kept, kept)], 1e-10, hermitian=True)
    left = np.zeros(len(gram))
    left[kept], left[-1] = -inverse @ gram[kept, -1], 1
    scores = (products @ left)[:, kept] @ inverse[0]
    robust = scores @ scores / inverse[0, 0] if inverse[0, 0] > 0 else np.inf
    return np.array([max(left @ gram @ left, 0) / max(n, 1), robust])


def _between(products: Products, groups: Array, few_steps: bool) -> float:
    """As with random effects, and less where the clusters clearly drift as wholes."""
    within, between = (part[:, 0, 0].sum() for part in products[:2])
    if min(within, between) <= 1e-9 * max(within, between):
        return float(between > within)
    if few_steps:
        return 0.0
    free = np.flatnonzero(groups == Group.FREE)
    inside = _noises(products.within, free, products.n_within)
    across = _noises(products.between, free, products.n_between)
    of_units, of_coins = np.divide(inside, across, out=np.ones(2), where=inside < across)
    n_coins = between**2 / np.sum(products.between[:, 0, 0] ** 2)
    return float(min(of_units, of_coins * math.exp(priors.RATIO_DOUBT / math.sqrt(n_coins))))


def _lag_ways(terms: list[Term], near: Near, sums: Sums, lasting: Array) -> Ways:
    k = near.theta.size
    named = [place for place, term in enumerate(terms[k:]) if term.lag]
    odds, share, spread = np.array([terms[k + place].lag for place in named]).T
    missed = np.minimum(missed_by(near, sums, lasting)[named], priors.MOST_MISSED)
    whole = 1 / (1 - share * missed)  # the lasting effect, for each unit of what the near fit found
    effect = np.copysign(near.size, lasting[:k] @ near.theta)
    variance = (whole * spread * near.size) ** 2
    return Ways(np.eye(len(terms) - k)[named], np.log(odds), share * whole * effect, variance)


def solve(panel: Panel, products: Products) -> Solution:
    groups = np.array([term.group for term in panel.terms])
    between = _between(products, groups, panel.layout.few_steps) if panel.layout.mixed else 0.0
    by_pool = products.within + between * products.between
    scale = math.sqrt(max(by_pool[:, -1, -1].sum(), 0) / max(products.weight.sum(), 1e-300))
    by_pool[:, -1] /= scale or 1
    by_pool[:, :, -1] /= scale or 1
    total = by_pool.sum(axis=0)
    if not total[0, 0] > 1e-9:
        raise DrawError(
            "In no period do these units differ in their treatment, so they show no effect. "
            'Wait for more periods, or if they would have been alike, use trend="steady".'
        )
    n_effective = float(total[0, 0] ** 2 / np.sum(by_pool[:, 0, 0] ** 2))

    def scores(theta: Array) -> Array:
        return np.asarray(by_pool[:, :-1, -1] - by_pool[:, :-1, : theta.size] @ theta)

    def meat(theta: Array) -> Array:
        return np.asarray(scores(theta).T @ scores(theta) * (1 + 2 / n_effective))

    n = max(products.n_within + products.n_between * (between > 0), 1)
    sums = Sums(total[:-1, :-1], total[:-1, -1], max(total[-1, -1], 1), n, meat)
    lasting = products.lasting
    near_groups = groups[groups != Group.LAG]
    floors = np.array([priors.FLOORS[group] for group in near_groups.tolist()])
    near = near_fit(
        sums, Priors(near_groups, floors), np.array([lasting, 2.0 * (groups == Group.OWN)])
    )
    penalty, inverse, ways = np.diag(near.penalty), near.inverse, None
    if near_groups.size < groups.size:
        ways, last = weighed(_lag_ways(panel.terms, near, sums, lasting), near, sums)
        penalty = block_diag(penalty, last)
        inverse = inverse_of(sums.gram + penalty)
    theta, direction = inverse @ sums.moments, inverse @ lasting

    leaks = direction @ penalty
    of_lags = Allowance() if ways is None else for_ways(near, leaks, ways, lasting @ theta)
    to_come = panel.yet_to_come(min(panel.layout.run, products.n_rows)) * lasting[0] @ theta
    unseen = priors.UNSEEN_END * min(abs(to_come) / near.size, 1)
    of_lags = of_lags.beside(in_proportion(near, unseen, unseen))
    mass = np.abs(by_pool[:, :-1, :-1] @ direction @ direction)
    mass /= max(mass.sum(), 1e-300)
    leverage = mass + panel.layout.by_period * products.weight / products.weight.sum()
    kept = (1 - np.minimum(leverage, MOST_LEVERAGE)) ** LEVERAGE_POWER
    allowance = for_shrinking(near, leaks).beside(of_lags)
    return Solution(
        theta * scale,
        lasting,
        products.realised,
        direction,
        between,
        scores(theta) @ inverse / kept[:, None] * scale,
        min(n_effective, 1 / max(mass @ mass, 1e-300)),
        allowance._replace(fixed=allowance.fixed * scale),
        max(of_lags.over, of_lags.under),
        0.0 if ways is None else float(ways.chances().sum()),
    )
