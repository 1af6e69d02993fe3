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
from netexp.estimators._influence import Fit, Influence


def could_be_zero(mean: Influence, df: float) -> bool:
    return bool(abs(mean.value) <= stdtrit(df, 0.975) * math.sqrt(mean.variance))


def ratio_fit(
    estimator: BaseEstimator, Z: Assignment, top: Array, bottom: Array, options: dict[str, Any]
) -> Fit:
    """mean(top) / mean(bottom), with all treated against none."""
    lost = np.isnan(top + bottom)
    above, below = (run(estimator, Z, np.where(lost, np.nan, y), options) for y in (top, bottom))
    if math.isnan(below.control.value):
        raise NetexpError(
            f"A ratio needs the control mean, which {type(estimator).__name__} does not give. Let "
            "its Estimate carry control_mean, or use a built-in estimator."
        )
    bottoms = below.control, below.treated
    crosses = bottoms[0].value * bottoms[1].value <= 0
    if crosses or any(could_be_zero(mean, below.estimate.df) for mean in bottoms):
        text = "The denominator's mean could be zero, so there is no ratio."
        raise DrawError(Message("no_ratio", text))
    control = above.control / below.control
    treated = above.treated / below.treated
    if above.effect.weights is None:  # an estimator without influences must fit the residuals
        at = estimator.position(Z)
        ratio = control.value + (treated.value - control.value) * at
        scale = below.control.value + below.effect.value * at
        fit = run(estimator, Z, (top - ratio * bottom) / scale + ratio - control.value, options)
        fit = fit.amended(effect=treated.value - control.value, control_mean=control.value)
    else:
        fit = above.amended(df=min(above.estimate.df, below.estimate.df))
        fit = fit.restated(treated - control, control)
    with np.errstate(divide="ignore", invalid="ignore"):
        raw = {
            name: float(np.divide(getattr(above.estimate, name), getattr(below.estimate, name)))
            for name in ("raw_treated_mean", "raw_control_mean")
        }
    never_negative = above.estimate.outcome_range[0] == below.estimate.outcome_range[0] == 0
    return fit.amended(
        warnings=tuple(dict.fromkeys((*above.estimate.warnings, *below.estimate.warnings))),
        notes=tuple(note for note in fit.estimate.notes if code_of(note) != "missing_bounds"),
        missing_bounds=None,
        outcome_range=(0.0 if never_negative else -math.inf, math.inf),
        **raw,
    )
