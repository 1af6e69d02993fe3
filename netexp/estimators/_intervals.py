"""Step 4 of the path: from the means' covariance to one Estimate, and to tests across several."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from netexp._support.types import Array
from netexp.estimators._estimate import Estimate, Parts
from netexp.estimators._influence import ALLOWED, Influence, Means


class Result(NamedTuple):
    """An Estimate, with enough of its influences for its covariance with another."""

    estimate: Estimate
    effect: Influence
    n_clusters: int = 0  # that hold its outcomes


def effect_of(means: Means) -> Influence:
    if means.per is None:
        return means.effect
    return means.effect / means.per if means.per.value else Influence(math.nan, None)


def as_estimate(means: Means) -> Estimate:
    effect, control, per = effect_of(means), means.control, means.per
    known = 1.0 if means.df > 0 and not math.isnan(effect.value) else math.nan
    fixed = float(np.sum(effect.errors.get(ALLOWED, 0.0) ** 2))
    noise = max(effect.variance - fixed, 0)
    error = math.sqrt(effect.variance + (effect.value * sum(means.shares) / 2) ** 2)
    split = (math.sqrt(noise) / error, math.sqrt(fixed) / error) if error > 0 else (1.0, 0.0)
    numbers = {
        "std_error": known * error,
        "parts": Parts(*split, *means.shares),
        "control_std_error": known * math.sqrt(control.variance) if per is None else math.nan,
        "covariance": known * effect.covariance(control) if per is None else math.nan,
    }
    facts = {**numbers, **means.facts}
    if per is not None:
        top = means.effect
        errors = math.sqrt(top.variance), math.sqrt(per.variance)
        facts["quotient"] = top.value, errors[0], per.value, errors[1], top.covariance(per)
    df = means.df  # what is allowed for is known, but makes no few clusters many
    df *= min((effect.variance / noise) ** 2, 2) if noise > 0 else 1
    return Estimate(effect.value, df=df, control_mean=control.value, **facts)


def holm(p: Array) -> Array:
    """p-values adjusted for there being several; a NaN stays one, and does not count."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(p.size, np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(order.size, 0, -1)), 1)
    return adjusted


def differ(results: Sequence[Result]) -> float:
    """The p-value that effects are equal: Welch's test, with Box's allowance for covariance."""
    results = [each for each in results if each.estimate.std_error > 0 < each.effect.variance]
    k = len(results)
    if k < 2:
        return math.nan
    effect = np.array([each.estimate.effect for each in results])
    df = np.array([each.estimate.df for each in results])
    covariance = np.array([[a.effect.covariance(b.effect) for a in results] for b in results])
    weight = 1 / covariance.diagonal()
    share = weight / weight.sum()
    spread = np.diag(weight) - np.outer(weight, share)  # the weighted sum of squares, as a matrix
    moments = spread @ covariance
    expected = np.trace(moments)  # k - 1, if they are independent
    if not expected > 1e-12:
        return math.nan
    doubt = max(((1 - share) ** 2 / df).sum(), 1e-9) / (k * k - 1)
    statistic = effect @ spread @ effect / expected / (1 + 2 * (k - 2) * doubt)
    return float(fdtrc(expected**2 / np.sum(moments * moments.T), 1 / (3 * doubt), statistic))
