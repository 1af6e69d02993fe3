"""Step 4 of the path: from the means' covariance to one Estimate, and to tests across several."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc, ndtr, ndtri

from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.inference._estimate import Estimate, Parts
from netexp.inference._influence import ALLOWED, Influence, Means

_N_SIMULATED = 50_000  # normal draws behind a bound for several looks or arms
_ENOUGH_HITS = 20  # among them, to estimate a chance
_MOST_SIMULATED = 100  # rows of a table; Holm's correction serves for more
_SPENDING_POWER = 2.5  # little is spent early, so that the last look loses little


class Result(NamedTuple):
    """An Estimate, with enough of its influences for its covariance with another."""

    estimate: Estimate
    effect: Influence
    n_clusters: int = 0  # that hold its outcomes
    path: pd.DataFrame | None = None  # over time: its first part's effect in each period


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


def _covariance(results: Sequence[Result]) -> Array:
    errors = [each.effect.errors for each in results]
    covariance = np.zeros((len(results), len(results)))
    for kind in {kind for each in errors for kind in each}:
        rows = [k for k, each in enumerate(errors) if kind in each]
        size = max(errors[k][kind].size for k in rows)  # an early look may have had fewer blocks
        terms = np.array([np.pad(errors[k][kind], (0, size - errors[k][kind].size)) for k in rows])
        covariance[np.ix_(rows, rows)] += terms @ terms.T
    return covariance


def holm(p: Array) -> Array:
    """p-values adjusted for there being several; a NaN stays one, and does not count."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(p.size, np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(order.size, 0, -1)), 1)
    return adjusted


def benjamini_hochberg(p: Array) -> Array:
    """q-values, which bound the false discovery rate; a NaN stays one, and does not count."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))][::-1]
    adjusted = np.full(p.size, np.nan)
    adjusted[order] = np.minimum.accumulate(p[order] * order.size / np.arange(order.size, 0, -1))
    return adjusted


def differ(results: Sequence[Result]) -> float:
    """The p-value that effects are equal: Welch's test, with Box's allowance for covariance."""
    results = list(filter(has_error, results))
    k = len(results)
    if k < 2:
        return math.nan
    effect = np.array([each.estimate.effect for each in results])
    df = np.array([each.estimate.df for each in results])
    covariance = _covariance(results)
    weight = 1 / covariance.diagonal()
    share = weight / weight.sum()
    spread = np.diag(weight) - np.outer(weight, share)  # the weighted sum of squares, as a matrix
    moments = spread @ covariance
    expected = np.trace(moments)  # k - 1, if they are independent
    if not expected > 1e-12:
        return math.nan
    doubt = max(((1 - share) ** 2 / df).sum(), 1e-9) / (k * k - 1)
    statistic = effect @ spread @ effect / expected / (1 + 2 * (k - 2) * doubt)
    p = fdtrc(expected**2 / np.sum(moments * moments.T), 1 / (3 * doubt), statistic)
    return min(float(p) / min(each.estimate.spent for each in results), 1.0)


def _correlations(results: Sequence[Result]) -> Array:
    covariance = _covariance(results)
    return np.asarray(covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal())))


def has_error(result: Result) -> bool:
    return bool(result.estimate.std_error > 0 < result.effect.variance)


@cache
def _normals(place: int) -> Array:
    return ndtri(lasting_stream(0, 12, place).random(_N_SIMULATED)).astype(np.float32)


def simulated_scores(correlations: Array) -> Array:
    """A row for each of several correlated normals. Later rows never change earlier ones."""
    root = np.linalg.cholesky(correlations + 1e-9 * np.eye(len(correlations))).astype(np.float32)
    return np.asarray(root @ np.array([_normals(k) for k in range(len(root))]))


def jointly(results: Sequence[Result]) -> float:
    """The p-value that no arm differs from the control: an F test of the arms' means.

    It has Box's degrees of freedom (Brunner, Dette and Munk 1997). Wald's test would divide by each
    arm's own variance, which a few clusters leave too unsure.
    """
    results = list(filter(has_error, results))
    if not results:
        return math.nan
    k, df = len(results), np.mean([each.estimate.df for each in results])
    effects = np.array([each.estimate.effect for each in results])
    errors = np.array([each.estimate.error_at_zero for each in results])
    centring = np.eye(k) - 1 / (k + 1)  # about the mean of all arms, with the control at 0
    moments = centring @ (_correlations(results) * np.outer(errors, errors))
    statistic = effects @ centring @ effects / np.trace(moments)
    df *= (k + 1) / 2  # one comparison's coins are those of two arms, and these are of all
    # The variances' own noise makes them look less alike than they are (Huynh and Feldt 1976).
    seen = np.trace(moments) ** 2 / np.sum(moments * moments.T)
    freedom = min(seen * (1 + 2 * (k - 1) / df), k)
    spent = min(each.estimate.spent for each in results)
    return min(float(fdtrc(freedom, df, statistic)) / spent, 1.0)


def step_down(results: Sequence[Result]) -> Array:
    """As `holm`, but sparing what comparisons with one control share (Dunnett's step-down)."""
    p = np.array([each.estimate.p_value for each in results])
    adjusted = holm(p)
    order = np.array([k for k in np.argsort(p) if has_error(results[k])], np.int64)
    if not 1 < order.size <= _MOST_SIMULATED:
        return adjusted
    scores = np.abs(simulated_scores(_correlations([results[k] for k in order])))
    largest = np.maximum.accumulate(scores[::-1])[::-1]
    hits = np.sum(largest >= -ndtri(p[order] / 2)[:, None], axis=1)
    simulated = np.where(hits >= _ENOUGH_HITS, hits / _N_SIMULATED, adjusted[order])
    simulated[-1] = p[order[-1]]
    adjusted[order] = np.maximum.accumulate(np.clip(simulated, p[order], adjusted[order]))
    return adjusted


def spending(correlations: Array, periods: Sequence[int], planned: int, alpha: float) -> Array:
    """The share of ``alpha`` at which each look may test, so that all hold at once.

    By period t, a false alarm has had the chance ``alpha (t / planned) ** 2.5`` (Lan and DeMets).
    """
    spent = alpha * (np.append(0, periods) / planned) ** _SPENDING_POWER
    running = np.ones(_N_SIMULATED, bool)
    levels: list[float] = []
    for scores, step in zip(
        map(np.abs, simulated_scores(correlations)), np.diff(spent), strict=True
    ):
        level, hits = step, round(step * _N_SIMULATED)
        if hits >= _ENOUGH_HITS and len(levels):  # else Bonferroni's bound is as good
            # Between two paths, so that no rounding decides whether one of them has stopped.
            highest = np.partition(scores[running], -hits - 1)[-hits - 1 :]
            around = np.sort(highest)[:2]
            level = max(step, 2 * ndtr(-around.mean().item()))
        level = min(level, spent[len(levels) + 1])
        running &= scores < -ndtri(level / 2)
        levels.append(level)
    return np.array(levels) / alpha


def spent_by_look(looks: Mapping[int, Result], planned: int, alpha: float) -> dict[int, float]:
    """Users and clusters persist, so the looks' covariance comes from their influences."""
    known = {period: look for period, look in looks.items() if has_error(look)}
    if not known:
        return {}
    shares = spending(_correlations(list(known.values())), list(known), planned, alpha)
    return dict(zip(known, shares.tolist(), strict=True))
