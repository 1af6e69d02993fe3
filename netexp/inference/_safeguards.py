"""Step 5 of the path: the safeguards. They run on every result, whatever estimator it came from.

Those on means mend an error that the outcomes understate. Those on a result keep it possible, and
say what else could have moved it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from netexp._support.conventions import on_codes
from netexp._support.display import number
from netexp._support.messages import DrawError, Message, count, private, quote
from netexp._support.types import Array
from netexp.inference._balance import BEYOND_CHANCE, covariate_imbalance, gaps_between_arms
from netexp.inference._estimate import Estimate
from netexp.inference._influence import Influence, Means
from netexp.inference._sample import Sample

_Z95 = float(ndtri(0.975))
_ROUNDING = 16 * np.finfo(float).eps  # of the largest outcome, which sums lose
_EXACT = 1e-10  # of the outcomes' range, which a perfect fit leaves
_MOST_FILLS = 6  # an estimator that learns its penalties changes its weights with each fill
_OUTSIZED = 0.25  # of the total, for one unit; log-normal spending seldom gives one a tenth
_UNEVEN = 2.8  # standard errors between the arms' losses, which chance passes once in 200
_MANY = 100  # units with outcomes other than 0, among which such a share is a surprise


def outcome_range(values: Array) -> tuple[float, float]:
    """What the mean of such outcomes could be. Those of 0 and one other value count events."""
    low = float(values.min(initial=0))
    high = float(values.max(initial=0))
    if not ((values == low) | (values == high)).all() or (low and high):
        return (0.0 if low == 0 else -math.inf), math.inf
    return (low, high) if low or high else (0.0, 1.0)


def _unseen_events(weights: Array, coins: Array) -> float:
    """A standard error for a share that came out as 0, from Wilson's interval.

    Events may come in whole clusters, so the count is that of equally weighted coins.
    """
    totals = np.bincount(coins, np.abs(weights))
    size = totals.sum() ** 2 / max(totals @ totals, 1e-300)
    return _Z95 / (size + _Z95**2)


def _coins(sample: Sample) -> Array:
    return np.broadcast_to(sample.Z.coins, sample.y.shape)


def without_round_off(means: Means, sample: Sample) -> Means:
    """An effect and an error that are both nothing but rounding would give any p-value."""
    y = sample.y[sample.arm >= 0]
    if not y.size or means.effect.weights is None:
        return means
    rounding = _ROUNDING * np.abs(y).max() + _EXACT * np.ptp(y)
    if max(abs(means.effect.value), math.sqrt(means.effect.variance)) > rounding:
        return means
    note = Message("no_change", "Treatment changed no outcome at all, so the effect is 0.")
    nothing = replace(means.effect * 0.0, value=0.0, weights=means.effect.weights)
    return replace(means, effect=nothing).saying(notes=[] if sample.may_be_constant else [note])


def with_unseen_events(means: Means, sample: Sample) -> Means:
    """An arm in which an event never, or always, happened is not free of error."""
    low, high = means.facts["outcome_range"]
    weights = means.effect.weights
    if math.isinf(high - low) or weights is None or sample.may_be_constant:
        return means
    errors = np.zeros(2)
    for side in (0, 1):
        members = np.equal(np.asarray(means.arm), side)
        if members.any() and not np.ptp(sample.y[members]):
            errors[side] = (high - low) * _unseen_events(weights[members], _coins(sample)[members])
    if not errors.any():
        return means
    effect = means.effect.with_errors(unseen=errors * (-1, 1))
    control = means.control.with_errors(unseen=errors * (1, 0))
    where = "each arm" if errors.all() else f"the {('control', 'treated')[errors.argmax()]} arm"
    text = (
        f"The outcomes leave no variation in {where}, so the interval there comes from the counts "
        "alone. Check the outcome column. If the event is rare, measure more units, as "
        "Communities with dose does."
    )
    return means.restated(effect, control).saying([Message("no_events", text)])


def within_range(result: Estimate) -> Estimate:
    """Move an impossible effect or mean to the nearest possible one."""
    low, high = result.outcome_range
    effect = result.limited(result.effect)
    control = min(max(result.control_mean, low, low - effect), high, high - effect)
    said = []
    if math.isfinite(high - low) and result.confidence_interval() == (low - high, high - low):
        text = (
            f"These data cannot show the {result.contrast} effect: its interval holds every "
            "value that the outcome allows. They can still show the plain difference between "
            "treated and untreated units (--estimator dim), which ignores spillover."
        )
        said.append(Message("uninformative", text))
    elif abs(effect - result.effect) > result.std_error:
        text = (
            "The method gave a larger effect than the outcome allows, so it is cut to "
            f"{number(effect)}. Do not rely on it; see the plain difference."
        )
        said.append(Message("impossible", text))
    elif effect == result.effect and not abs(control - result.control_mean) > 0:
        return result
    return replace(result, effect=effect, control_mean=control, warnings=(*result.warnings, *said))


def with_bounds(result: Estimate, refit: Callable[[Sample], Influence], sample: Sample) -> Estimate:
    """Fill the lost outcomes with the lowest or highest seen, by the sign of each one's weight.

    Its arm stands in for the weight at first, and throughout if the estimator gives none.
    """
    lost = sample.lost
    seen = np.nanmin(sample.y), np.nanmax(sample.y)
    ends: list[float] = []
    try:
        for low, high in (seen, seen[::-1]):
            raises = sample.planned[lost] == 1
            for _ in range(_MOST_FILLS):
                filled = sample.y.copy()
                filled[lost] = np.where(raises, high, low)
                effect = refit(sample.holding(filled))
                ends.append(effect.value)
                if effect.weights is None or np.array_equal(raises, effect.weights[lost] > 0):
                    break
                raises = effect.weights[lost] > 0
    except DrawError:
        return result
    least, most = result.limited(min(ends)), result.limited(max(ends))
    text = (
        "At worst, had every dropped outcome been the lowest or the highest seen, the estimate "
        f"would have been as low as {number(least)} or as high as {number(most)}. Those are "
        "limits on the estimate, and no interval."
    )
    notes = *result.notes, Message("missing_bounds", text)
    return replace(result, missing_bounds=(least, most), notes=notes)


def lee_bounds(sample: Sample) -> tuple[float, float] | None:
    """The arm that kept more outcomes is trimmed to the other's share, from either end."""
    planned = np.where(sample.apart, -1, _as_randomized(sample))
    kept = [np.sort(sample.y[(planned == side) & ~sample.lost]) for side in (0, 1)]
    if not all(values.size for values in kept) or sample.sampling is not None:
        return None
    shares = [values.size / np.sum(planned == side) for side, values in enumerate(kept)]
    ends = []
    for values, share in zip(kept, shares, strict=True):
        weights = np.clip(values.size * min(shares) / share - np.arange(values.size), 0, 1)
        ends.append([float(np.average(x, weights=weights)) for x in (values, values[::-1])])
    (control_low, control_high), (treated_low, treated_high) = ends
    return treated_low - control_high, treated_high - control_low


def _as_randomized(sample: Sample) -> Array:
    """The arm of each outcome that is read. An ineligible unit has that of its cluster, if any."""
    Z = sample.Z
    if Z.law.eligible is None or sample.planned.ndim > 1 or not Z.law.eligible[Z.about].any():
        return sample.planned
    treated, eligible = (np.bincount(Z.coins, x)[Z.coins] for x in (Z.treated, Z.law.eligible))
    whole = np.where((eligible > 0) & (treated % np.maximum(eligible, 1) == 0), treated > 0, -1)
    return np.where(Z.law.eligible | (sample.planned < 0), sample.planned, whole)


def _losses(sample: Sample) -> Iterator[Message]:
    """Units that share a coin may have been lost together."""
    arm = np.where(sample.apart, -1, _as_randomized(sample))
    lost = sample.lost & (arm >= 0)
    read = arm >= 0
    gone, had = (np.bincount(arm[mask], minlength=2) for mask in (lost, read))
    yield Message(
        "dropped",
        f"Dropped missing outcomes: {gone[1]:,} of {had[1]:,} treated and {gone[0]:,} of "
        f"{had[0]:,} control {'units' if arm.ndim == 1 else 'units and periods'}. The estimate is "
        "biased if treatment affects who is missing.",
    )
    # Within a period, as later ones may both treat and lose more.
    n_read = np.maximum(read.sum(axis=-1, keepdims=True), 1)
    toss, left = (
        read * (x - (x & read).sum(axis=-1, keepdims=True) / n_read) for x in (arm == 1, lost)
    )
    slope = np.sum(toss * left) / max(np.sum(toss**2), 1e-300)
    terms = (toss * (left - slope * toss))[read] / max(np.sum(toss**2), 1e-300)
    variance = max(np.sum(np.bincount(_coins(sample)[read], terms) ** 2), terms @ terms)
    if had.all() and abs(slope) > _UNEVEN * variance**0.5 + 1e-12:
        yield Message(
            "uneven_loss",
            f"The arms lost different shares: {gone[1] / had[1]:.1%} of the treated and "
            f"{gone[0] / had[0]:.1%} of the control units, more than chance explains. Treatment "
            "may affect who is missing.",
        )


def _outsized_unit(sample: Sample) -> Iterator[Message]:
    y = np.atleast_2d(sample.y)
    totals = np.nansum(np.abs(y), axis=0)
    share = totals.max() / max(totals.sum(), 1e-300)
    if share > _OUTSIZED and np.count_nonzero(totals) >= _MANY:
        yield Message(
            "outsized_unit",
            f"One unit of {count(len(sample.drawn.outcome_units), 'unit')}"
            f"{private(f', {quote(sample.Z.units[totals.argmax()])},')} holds {share:.0%} of the "
            "total, so the result is largely about it. If it is a bot or a mistake, take it out; "
            "or cap the outcomes, as with cap=0.999 (--cap 0.999).",
        )


def doubts_about(sample: Sample) -> list[str]:
    """What a sample shows by itself."""
    doubts = [*(_losses(sample) if sample.lost.any() else ()), *sample.warnings]
    if sample.spread is None:
        doubts += _outsized_unit(sample)
    if not sample.is_screened:
        doubts += on_codes(sample.y[sample.arm >= 0])
    if sample.X is not None:
        doubts += covariate_imbalance(sample.Z, sample.X)
    return doubts


def doubts_on(result: Estimate, means: Means, sample: Sample) -> Iterator[Message]:
    """What a result shows."""
    if means.explained is not None:  # do the arms still differ, once the fitted effects are out?
        read = (sample.arm >= 0) & ~sample.apart
        left = np.where(read, sample.y - means.explained(), 0)
        (gap,), (score,) = gaps_between_arms(sample.Z, left[None], read)
        if abs(score) > BEYOND_CHANCE and abs(gap) > result.std_error:
            yield Message(
                "disagreement",
                f"The estimate, {number(result.effect, 3)}, and the plain difference, "
                f"{number(result.plain_difference, 3)}, disagree by more than spillover or chance "
                "explains. The rest comes from adjusting for how the arms differ. Check that both "
                "were sampled alike and that every covariate dates from before treatment; if in "
                "doubt, leave the covariates out and report both figures.",
            )
    if means.per is not None:
        if math.isinf(result.confidence_interval()[1]):
            yield Message(
                "weak_take_up",
                f"The offer's {result.contrast} effect on take-up could be zero, so that effect "
                "per take-up could be of any size. Report the effect of the offer itself.",
            )
    elif math.isnan(result.std_error) and not result.warnings:
        text = f"There is no interval: {result.estimator} gives no standard error."
        yield Message("no_interval", text)
    elif result.std_error == 0 and not sample.may_be_constant and sample.spread is None:
        yield Message(
            "no_variation",
            "The outcomes leave no variation to measure, so the interval has no width. That is "
            "not certainty; use randomization_test, and check the outcome column.",
        )
