"""The effect on a ratio of two means, such as clicks per view."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import stdtrit

from netexp._support.messages import DrawError, Message, NetexpError, code_of
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._base import BaseEstimator, run
from netexp.estimators._estimate import Estimate
from netexp.estimators._influence import Fit, Influence


def could_be_zero(mean: Influence, df: float) -> bool:
    return bool(abs(mean.value) <= stdtrit(df, 0.975) * math.sqrt(mean.variance))


def _ratios(above: Fit, below: Fit) -> tuple[Influence, Influence]:
    """With none and with all treated."""
    bottoms = below.control, below.treated
    crosses = bottoms[0].value * bottoms[1].value <= 0
    if crosses or any(could_be_zero(mean, below.estimate.df) for mean in bottoms):
        text = "The denominator's mean could be zero, so there is no ratio."
        raise DrawError(Message("no_ratio", text))
    return above.control / below.control, above.treated / below.treated


def _as_ratio(fit: Fit, above: Estimate, below: Estimate) -> Fit:
    with np.errstate(divide="ignore", invalid="ignore"):
        raw = {
            name: float(np.divide(getattr(above, name), getattr(below, name)))
            for name in ("raw_treated_mean", "raw_control_mean")
        }
    never_negative = above.outcome_range[0] == below.outcome_range[0] == 0
    return fit.amended(
        warnings=tuple(dict.fromkeys((*above.warnings, *below.warnings))),
        notes=tuple(note for note in fit.estimate.notes if code_of(note) != "missing_bounds"),
        missing_bounds=None,
        outcome_range=(0.0 if never_negative else -math.inf, math.inf),
        **raw,
    )


def ratio_of(above: Fit, below: Fit) -> Fit:
    """The effect on the ratio of two means, from the influences of the effect on each."""
    control, treated = _ratios(above, below)
    fit = above.amended(df=min(above.estimate.df, below.estimate.df))
    return _as_ratio(fit.restated(treated - control, control), above.estimate, below.estimate)


def ratio_fit(
    estimator: BaseEstimator, Z: Assignment, values: list[Array], options: list[dict[str, Any]]
) -> Fit:
    """The mean of the first values over that of the second, with all treated against none."""
    top, bottom = (np.where(np.isnan(sum(values)), np.nan, y) for y in values)
    above = run(estimator, Z, top, options[0])
    below = run(estimator, Z, bottom, options[1])
    if math.isnan(below.control.value):
        raise NetexpError(
            f"A ratio needs the control mean, which {type(estimator).__name__} does not give. Let "
            "its Estimate carry control_mean, or use a built-in estimator."
        )
    if not above.effect.sources.keys().isdisjoint(below.effect.sources):
        return ratio_of(above, below)
    # A user's estimator gives no influences, so it must fit the residuals.
    control, treated = (ratio.value for ratio in _ratios(above, below))
    at = estimator.position(Z.measured)[: top.size]
    ratio = control + (treated - control) * at
    scale = below.control.value + below.effect.value * at
    fit = run(estimator, Z, (top - ratio * bottom) / scale + ratio - control, options[0])
    fit = fit.amended(effect=treated - control, control_mean=control)
    return _as_ratio(fit, above.estimate, below.estimate)
