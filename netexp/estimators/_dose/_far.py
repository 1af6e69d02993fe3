"""The prior of the far terms: the data weigh the ways in which spillover may travel, or stop."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netexp._support.types import Array
from netexp.estimators._dose import _priors as priors
from netexp.estimators._dose._coins import Coins
from netexp.estimators._dose._regression import Regression
from netexp.estimators._dose._shrinkage import NearFit

_PROBE = 1  # the way of travelling along which the noise is measured


class FarPrior(NamedTuple):
    penalty: Array  # for the estimate
    covariance: Array  # for its interval
    chance: float  # that spillover passes the neighbours, given the data


def far_prior(
    fit: Regression, coins: Coins, y: Array, moments: Array, near: NearFit, stops_factor: float
) -> FarPrior:
    k = fit.n_near
    shapes, chance, mean, deviation = (np.array(part) for part in zip(*priors.TRAVELS, strict=True))
    # What the far terms hold, and what the outcomes say of them, beyond the near terms.
    explained = near.inverse @ fit.gram[:k, k:]
    information = fit.gram[k:, k:] - fit.gram[k:, :k] @ explained
    known = np.maximum(np.einsum("ij,jk,ik->i", shapes, information, shapes), 0) + 1e-6
    pull = shapes @ (moments[k:] - fit.gram[k:, :k] @ near.theta)

    # Neighbours are alike without any spillover, so the noise is measured between the coins.
    probe = np.append(-explained @ shapes[_PROBE], shapes[_PROBE])
    best = np.append(near.theta, 0 * shapes[_PROBE]) + probe * pull[_PROBE] / known[_PROBE]
    weights, fitted = fit.combined(np.array([probe, best]))
    totals = coins.handed_back(weights * fit.root, fit.residuals(y, fitted))
    noise = max(near.noise, totals @ totals / (weights @ weights + 1e-9))
    noise *= 1 + 2 / max(coins.n_effective, 1)  # as that is itself an estimate

    # Each way has a normal prior on its size, and so a normal posterior and a Bayes factor.
    mean = mean * near.effect
    variance = deviation**2 * near.size
    precision = known / noise + 1 / variance
    after = (pull / noise + mean / variance) / precision
    log_odds = (after**2 * precision - mean**2 / variance - np.log(precision * variance)) / 2
    top = max(log_odds.max(), 0)
    odds = chance * np.exp(log_odds - top) / stops_factor
    identity = np.eye(shapes.shape[1])

    def covariance(stops: float) -> Array:
        moment = odds / (odds.sum() + stops * np.exp(-top)) * (after**2 + 1 / precision)
        blur = priors.OTHER_WAYS * moment.sum() + 1e-6 * near.size
        return np.asarray(shapes.T * moment @ shapes + blur * identity)

    penalty = noise * np.linalg.inv(covariance(priors.STOPS_FOR_ESTIMATE)) + 1e-9 * identity
    passes = odds.sum() / (odds.sum() + priors.STOPS_FOR_INTERVAL * np.exp(-top))
    return FarPrior(penalty, covariance(priors.STOPS_FOR_INTERVAL), float(passes))
