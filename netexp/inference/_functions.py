"""Step 3 of the path: functions of means, such as ratios and effects per take-up."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from netexp._support.messages import DrawError, Message, NetexpError, listing, quote
from netexp._support.types import Array
from netexp.inference._influence import Influence, Means, no_interval, satterthwaite
from netexp.inference._safeguards import outcome_range
from netexp.inference._sample import Sample, on_both_sides, outcome_array

Fit = Callable[[Sample], Means]
_RAW = ("raw_control_mean", "raw_treated_mean")


def difference(fit: Fit, sample: Sample) -> Means:
    return fit(sample)


def _could_be_zero(mean: Influence, df: float) -> bool:
    return bool(abs(mean.value) <= stdtrit(df, 0.975) * math.sqrt(mean.variance))


def _shares_of_ratio(above: Means, below: Means) -> tuple[float, float]:
    """Each part's allowance counts as far as its own effect makes the ratio's.

    The larger stands, as what makes one fall short, such as far spillover, mostly does so to both.
    """
    top, bottom = (x.control.value + x.treated.value for x in (above, below))
    moves = above.effect.value, below.effect.value * top / bottom
    says = np.minimum(np.abs(moves) / (abs(moves[0] - moves[1]) + 1e-150), 1)
    under, over = np.max(says[:, None] * [above.shares, below.shares], axis=0)
    return float(under), float(over)


def ratio(fit: Fit, top: Sample, bottom: Sample) -> Means:
    """One mean over another, such as clicks per view, in each world."""
    above, below = fit(top), fit(replace(bottom, may_be_constant=True))
    if math.isnan(below.control.value):
        raise NetexpError(
            "A ratio needs the control mean, which this estimator does not give. Let its Estimate "
            "carry control_mean, or use a built-in estimator."
        )
    bottoms = below.control, below.treated
    crosses = bottoms[0].value * bottoms[1].value <= 0
    is_empty = any(below.facts[name] == 0 for name in _RAW)
    if crosses or is_empty or any(_could_be_zero(mean, below.df) for mean in bottoms):
        text = "The denominator's mean could be zero in an arm, so there is no ratio."
        raise DrawError(Message("no_ratio", text))
    control = above.control / below.control
    effect = above.treated / below.treated - control
    if above.effect.sources.keys().isdisjoint(below.effect.sources):
        # A user's estimator gives no influences, so it must fit the residuals.
        at = top.planned == 1
        fitted = control.value + effect.value * at
        scale = below.control.value + below.effect.value * at
        left = fit(top.holding((top.y - fitted * bottom.y) / scale + fitted - control.value))
        effect = replace(left.effect, value=effect.value)
        control = replace(left.control, value=control.value)
    with np.errstate(divide="ignore", invalid="ignore"):
        raw = {name: float(np.divide(above.facts[name], below.facts[name])) for name in _RAW}
    never_negative = above.facts["outcome_range"][0] == below.facts["outcome_range"][0] == 0
    means = replace(above.restated(effect, control), df=min(above.df, below.df), explained=None)
    means = replace(means, shares=_shares_of_ratio(above, below))
    possible = 0.0 if never_negative else -math.inf, math.inf
    means = means.stating(outcome_range=possible, per_period=False, is_rate=never_negative, **raw)
    return means.saying(below.facts["warnings"])


def with_weights(sample: Sample, weights: Array) -> Sample:
    """The sample with sampling weights. A unit whose weight is 0 is not read."""
    weights = on_both_sides(sample.drawn, weights)
    planned = np.where(weights > 0, sample.planned, -1)
    for side, name in enumerate(("control", "treated")):
        if (sample.planned == side).any() and not (planned == side).any():
            raise DrawError(
                f"Every {name} unit has a sampling weight of 0, so there is nothing to compare. "
                "Check the weights."
            )
    outcomes = np.where(weights > 0, sample.outcomes, np.nan)
    return replace(sample, outcomes=outcomes, planned=planned, sampling=weights)


def _effective_coins(sample: Sample, weights: Array) -> Array:
    """Kish's number of coins behind each arm, by their weights."""
    coins = np.broadcast_to(sample.Z.coins, sample.arm.shape)
    arms = ((sample.arm == side) & ~sample.apart for side in (0, 1))
    totals = [np.bincount(coins[arm], weights[arm]) for arm in arms]
    return np.array([x.sum() ** 2 / (x @ x) if x.size else math.inf for x in totals])


def _for_uneven_weights(means: Means, sample: Sample, weights: Array) -> Means:
    """The fit saw no weights. Where a few coins hold them, it overrates its degrees of freedom,
    and the residuals understate the error, as those coins set the means.
    """
    even, uneven = (_effective_coins(sample, x) for x in (np.ones(weights.shape), weights))
    if np.isinf(even).any() or even.min() <= 1:  # the fit has not compared coins
        return means
    if uneven.min() <= 1:
        return no_interval(means, "one cluster has all of an arm's sampling weight")
    factor = math.sqrt(
        max(np.sum(1 / (uneven - 1)) / np.sum(1 / uneven) * np.mean(1 - 1 / even), 1)
    )
    effect, control = (replace(x * factor, value=x.value) for x in (means.effect, means.control))
    df = min(means.df, satterthwaite(1 / (uneven - 1), uneven - 1))
    return replace(means, effect=effect, control=control, df=max(df, 1) if df > 0 else df)


def weighted(fit: Fit) -> Fit:
    """For the population that the sampling weights stand for: each mean is then a ratio."""

    def fit_weighted(sample: Sample) -> Means:
        if sample.sampling is None:
            return fit(sample)
        weights = np.where(np.isnan(sample.outcomes), np.nan, sample.sampling)
        weights /= np.nanmean(weights)
        centre = np.nanmean(weights * sample.outcomes)  # so that a level costs no precision
        tops = weights * (sample.outcomes - centre)
        try:
            means = ratio(fit, sample.holding(tops), sample.holding(weights))
        except DrawError as error:
            text = "A few units or clusters hold nearly all of the sampling weights. Trim them."
            raise (
                DrawError(Message("no_ratio", text)) if error.code == "no_ratio" else error
            ) from None
        level = Influence(float(centre), None)
        raw = {name: means.facts[name] + centre for name in _RAW}
        possible = outcome_range(sample.y[sample.arm >= 0])
        over_time = sample.outcomes.ndim > 1
        means = _for_uneven_weights(replace(means, control=means.control + level), sample, weights)
        return means.stating(outcome_range=possible, per_period=over_time, is_rate=False, **raw)

    return fit_weighted


def take_up_array(units: pd.Index, values: Any, name: Any = "take_up") -> Array:
    took, _ = outcome_array(units, values, np.ones(len(units), bool))
    odd = ~np.isnan(took) & ~np.isin(took, (0, 1))
    if odd.any():
        raise NetexpError(
            f"Take-up must be 0 or 1, but {quote(getattr(values, 'name', None) or name)} is "
            f"{took[odd][0]:g} for {listing(units[odd])}. Correct it, or name another column."
        )
    return took


def per_take_up(fit: Fit, outcome: Sample, take_up: Sample) -> Means:
    """One effect over another."""
    above, below = fit(outcome), fit(take_up)
    kept = ("n_treated", "n_control", "estimand", "estimator", "contrast", "assumed", "rollout")
    facts = {name: above.facts[name] for name in (*kept, "period") if name in above.facts}
    df = float(np.min([above.df, below.df]))
    means = Means(above.effect, Influence(math.nan, None), df, facts, above.arm, below.effect)
    # What makes both effects fall short alike leaves their quotient as it is.
    under, over = np.sqrt(np.maximum(np.square(above.shares) - np.square(below.shares), 0))
    means = replace(means, shares=(float(under), float(over)))
    text = (
        "The figure per take-up is the effect of the offer over its effect on take-up: all that is "
        "gained for each unit that takes it up, spillover included. It is not the effect on such a "
        "unit itself."
    )
    return means.saying(notes=[Message("per_take_up", text)])


def given_balance(fit: Fit, sample: Sample) -> Means:
    """The same estimate, with the smaller error that a balanced design leaves.

    Independent coins overstate the covariates' part of the error. So the coins speak for the
    residuals alone, and the covariates add what this draw's imbalance did.
    """
    means, law, used = fit(sample), sample.Z.law, sample.arm >= 0
    if law.acceptance == 1 or law.covariates is None:
        return means
    df = means.df - law.covariates.shape[1]
    if not df > means.df / 2:  # the slopes might be fitted to the coins' own luck
        return means
    terms = np.column_stack([law.covariates, sample.arm, np.ones(used.size)])[used]
    slopes = np.linalg.lstsq(terms, sample.y[used], rcond=1e-10)[0][:-2]
    left = fit(sample.holding(sample.outcomes - law.covariates @ slopes))

    def narrowed(whole: Influence, rest: Influence) -> Influence:
        sources = (rest * math.sqrt(means.df / df)).sources
        return replace(whole, sources=sources).with_errors(balance=whole.value - rest.value)

    parts = narrowed(means.effect, left.effect), narrowed(means.control, left.control)
    return replace(means.restated(*parts), df=df)
