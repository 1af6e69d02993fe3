"""Keeping a result within what its outcome allows, and saying when the data show nothing."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from netexp._support.display import number
from netexp._support.messages import Message
from netexp._support.types import Array
from netexp.estimators._influence import Fit

_Z95 = float(ndtri(0.975))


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


def with_unseen_events(fit: Fit, y: Array, arm: Array, coins: Array) -> Fit:
    """An arm in which an event never, or always, happened is not free of error."""
    low, high = fit.estimate.outcome_range
    weights = fit.effect.weights
    if math.isinf(high - low) or weights is None:
        return fit
    errors = np.zeros(2)
    for side in (0, 1):
        members = arm == side
        if members.any() and not np.ptp(y[members]):
            errors[side] = (high - low) * _unseen_events(weights[members], coins[members])
    if not errors.any():
        return fit
    effect = fit.effect.with_errors(unseen=errors * (-1, 1))
    control = fit.control.with_errors(unseen=errors * (1, 0))
    where = "each arm" if errors.all() else f"the {('control', 'treated')[errors.argmax()]} arm"
    warning = Message(
        "no_events",
        f"The outcomes leave no variation in {where}, so the interval there comes from the counts "
        "alone. Check the outcome column. If the event is rare, measure more units, as "
        "Communities with dose does.",
    )
    return fit.restated(effect, control).saying([warning])


def within_range(fit: Fit) -> Fit:
    """Move an impossible effect or mean to the nearest possible one. The influences stay."""
    found = fit.estimate
    low, high = found.outcome_range
    effect = found.limited(found.effect)
    control = min(max(found.control_mean, low, low - effect), high, high - effect)
    said = []
    if found.confidence_interval() == (low - high, high - low) and math.isfinite(high - low):
        said.append(
            Message(
                "uninformative",
                f"These data cannot show the {found.contrast} effect: its interval holds every "
                "value that the outcome allows. They can still show the plain difference between "
                "treated and untreated units (--estimator dim), which ignores spillover.",
            )
        )
    elif abs(effect - found.effect) > found.std_error:
        said.append(
            Message(
                "impossible",
                "The method gave a larger effect than the outcome allows, so it is cut to "
                f"{number(effect)}. Do not rely on it; see the plain difference.",
            )
        )
    if effect != found.effect or control != found.control_mean:
        fit = fit.amended(effect=effect, control_mean=control)
    return fit.saying(said)
