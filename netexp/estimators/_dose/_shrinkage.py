"""The priors of the near terms, learned by marginal likelihood with MacKay's updates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netexp._support.types import Array
from netexp.estimators._dose import _priors as priors
from netexp.estimators._dose._coins import Coins
from netexp.estimators._dose._priors import Group
from netexp.estimators._dose._regression import Regression, inverse_of

_FLOORS = np.array([priors.FLOORS.get(group, 0) for group in Group])
_IS_DOUBTED = np.isin(list(Group), priors.DOUBTED)


class Question(NamedTuple):
    """What is asked of a fit. Each contrast holds the means of the terms, less a baseline's."""

    effect: Array
    control: Array
    total: Array
    imbalance: Array  # the direct effect less the spillover
    partial: bool  # whether the effect is one of those two
    extrapolates: bool
    stops: float  # times the usual odds that spillover stops after one tie


class NearFit(NamedTuple):
    variances: Array  # of each term; 0 for a free one, which leaves no bias
    penalty: Array
    inverse: Array
    theta: Array
    noise: float
    size: float  # squared, with its uncertainty
    effect: float


def _size(question: Question, theta: Array, inverse: Array, noise: float) -> float:
    """The square of |direct| + |spillover|: of the total, unless the two clearly oppose."""
    total, imbalance = (row[: theta.size] for row in (question.total, question.imbalance))
    together = (total @ theta) ** 2 + noise * abs(total @ inverse @ total)
    apart = (imbalance @ theta) ** 2 - noise * abs(imbalance @ inverse @ imbalance)
    return float(max(together, apart) + 1e-12)


def near_fit(fit: Regression, coins: Coins, y: Array, moments: Array, asked: Question) -> NearFit:
    k = fit.n_near
    groups = fit.groups[:k]
    gram = fit.gram[:k, :k]
    moments = moments[:k]
    squares = float(y @ y)
    picked = coins.picks @ y
    least = priors.LEAST_PENALTY * (gram.diagonal() / fit.n_used + 0.1)
    # A direct or spillover effect is made of z - r and |z - r|, so those are then free too.
    free = [Group.FREE, Group.OWN, Group.CROSS] if asked.partial else [Group.FREE]

    variances = np.full(len(Group), priors.FIRST_VARIANCE)
    variances[[Group.FREE, *priors.FIRST_FREE]] = priors.FREE_VARIANCE
    noise = squares * fit.noise_per_square
    shared = 0.0
    doubted = _IS_DOUBTED[groups]
    for step in range(priors.ROUNDS + 1):
        penalty = (noise + shared * coins.common[:k]) / variances[groups] + least
        inverse = inverse_of(gram + np.diag(penalty))
        theta = inverse @ moments
        if step == priors.ROUNDS:
            break
        learned = 1 - penalty * inverse.diagonal()  # how far the data, not the prior, set each term
        left = max(
            squares - 2 * theta @ moments + theta @ gram @ theta, priors.LEAST_NOISE * squares
        )
        noise = left * fit.noise_per_square * fit.n_used / max(fit.n_used - learned.sum(), 1)
        shared = priors.WARY * coins.shared_noise(picked, theta, inverse, noise)
        if step < 2:  # while z - r is free, so that the size owes nothing to its prior
            size = _size(asked, theta, inverse, noise)
        known = np.bincount(groups, learned, len(Group)) + 1e-3
        by_chance = noise * inverse.diagonal() * learned * doubted
        found = np.bincount(groups, theta**2 - priors.DOUBT * by_chance, len(Group)) / known
        variances = np.maximum(found, _FLOORS**2 * size + 1e-30)
        if asked.extrapolates:
            carried = max(priors.CARRIED_CURVE_VARIANCE * size, priors.CARRIED_CURVE_LEAST)
            variances[Group.CURVE] = max(variances[Group.CURVE], carried)
        variances[[*free, *priors.FIRST_FREE] if step == 0 else free] = priors.FREE_VARIANCE
    variances[Group.FREE] = 0
    variances = np.minimum(variances, priors.MOST_VARIANCE * max(size, 1))
    return NearFit(variances[groups], penalty, inverse, theta, noise, size, asked.total[:k] @ theta)
