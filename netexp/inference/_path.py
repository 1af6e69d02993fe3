"""The one path from outcomes to a result: samples, means, a metric, an interval, the safeguards."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from netexp._support.messages import DrawError, Message, NetexpError, listing, once_each, quote
from netexp._support.types import Array
from netexp.inference import _safeguards as safeguards
from netexp.inference._influence import Influence, Means
from netexp.inference._intervals import Result, as_estimate, effect_of
from netexp.inference._plain import plain_means
from netexp.inference._safeguards import outcome_range
from netexp.inference._sample import Sample, outcome_array

Fit = Callable[[Sample], Means]
_RAW = ("raw_control_mean", "raw_treated_mean")
# An estimator's means for each comparison that it makes. Where it makes one, the label is None.
Compare = Callable[[Sample], Mapping[Hashable, Means]]


def difference(fit: Fit, sample: Sample) -> Means:
    return fit(sample)


def _could_be_zero(mean: Influence, df: float) -> bool:
    return bool(abs(mean.value) <= stdtrit(df, 0.975) * math.sqrt(mean.variance))


def _shares_of_ratio(above: Means, below: Means) -> tuple[float, float]:
    """Each part's allowance counts as far as its own effect makes the ratio's.

    The larger stands, as what makes one fall short, such as far spillover, mostly does so to both.
    """
    moves = above.effect.value, below.effect.value * above.control.value / below.control.value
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
    if crosses or any(_could_be_zero(mean, below.df) for mean in bottoms):
        text = "The denominator's mean could be zero, so there is no ratio."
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


def weighted(fit: Fit) -> Fit:
    """For the population that the sampling weights stand for: each mean is then a ratio."""

    def fit_weighted(sample: Sample) -> Means:
        if sample.sampling is None:
            return fit(sample)
        weights = np.where(np.isnan(sample.outcomes), np.nan, sample.sampling)
        weights /= np.nanmean(weights)
        centre = np.nanmean(weights * sample.outcomes)  # so that a level costs no precision
        tops = weights * (sample.outcomes - centre)
        means = ratio(fit, sample.holding(tops), sample.holding(weights))
        level = Influence(float(centre), None)
        raw = {name: means.facts[name] + centre for name in _RAW}
        possible = outcome_range(sample.y[sample.arm >= 0])
        over_time = sample.outcomes.ndim > 1
        means = replace(means, control=means.control + level)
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


def results(
    compare: Compare,
    samples: Sequence[Sample],
    metric: Callable[..., Means] = difference,
    *,
    numbers_only: bool = False,
) -> dict[Hashable, Result | DrawError]:
    """A metric's result for each comparison, or why it has none.

    Simulations read no warnings, so ``numbers_only`` skips the checks that only warn.
    """
    lost = np.logical_or.reduce([sample.lost for sample in samples])
    if len(samples) > 1 and lost.any():  # a metric's parts rest on the same units
        samples = [each.holding(np.where(lost, np.nan, each.outcomes)) for each in samples]
    compared = cache(compare)
    first = samples[0]
    doubts = [] if numbers_only else [w for each in samples for w in safeguards.doubts_about(each)]

    def result(label: Hashable) -> Result:
        def fit(sample: Sample) -> Means:
            means = safeguards.without_round_off(compared(sample)[label], sample)
            return safeguards.with_unseen_events(means, sample)

        means = metric(weighted(fit), *samples)
        estimate = safeguards.within_range(as_estimate(means))
        if numbers_only:
            return Result(estimate, effect_of(means))
        if lost.any() and len(samples) == 1 and first.spread is None:
            refit = weighted(lambda sample: compare(sample)[label])
            estimate = safeguards.with_bounds(estimate, lambda x: refit(x).effect, first)
        if label is None and estimate.estimand != "naive" and estimate.contrast == "total":
            with suppress(DrawError):
                estimate = replace(
                    estimate, plain=as_estimate(metric(weighted(plain_means), *samples))
                )
        warnings = *doubts, *safeguards.doubts_on(estimate, means, first), *estimate.warnings
        notes = *(note for each in samples for note in each.notes), *estimate.notes
        estimate = replace(estimate, warnings=once_each(warnings), notes=once_each(notes))
        behind = np.atleast_2d(np.asarray(means.arm) >= 0).any(axis=0)
        n_clusters = np.count_nonzero(np.bincount(first.Z.coins[behind]))
        path = compared(first)[label].path
        return Result(estimate, effect_of(means).sketched(), int(n_clusters), path and path())

    outcome: dict[Hashable, Result | DrawError] = {}
    for label in compared(first):
        try:
            outcome[label] = result(label)
        except DrawError as error:
            outcome[label] = error
    return outcome
