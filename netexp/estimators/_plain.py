"""The plain comparison of the arms, by which a reader can judge a model's estimate."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from netexp._support.display import number
from netexp._support.messages import Message
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._balance import BEYOND_CHANCE, gaps_between_arms
from netexp.estimators._influence import Fit


def raw_means(y: Array, arm: Array) -> dict[str, Any]:
    """The fields of an Estimate that owe nothing to any model."""
    fields: dict[str, Any] = {}
    for side, name in enumerate(("control", "treated")):
        values = y[arm == side]
        fields[f"raw_{name}_mean"] = float(values.mean()) if values.size else math.nan
        fields[f"n_raw_{name}"] = values.size
    return fields


def disagreement(fit: Fit, Z: Assignment, y: Array, arm: Array) -> list[Message]:
    """A warning if the arms still differ once the fitted effects, spillover too, are taken out."""
    if fit.explained is None:
        return []
    left = np.where(arm >= 0, y - fit.explained(), 0)
    (gap,), (score,) = gaps_between_arms(Z, left[None], arm >= 0)
    if not (abs(score) > BEYOND_CHANCE and abs(gap) > fit.estimate.std_error):
        return []
    text = (
        f"The estimate, {number(fit.estimate.effect, 3)}, and the plain difference, "
        f"{number(fit.estimate.plain_difference, 3)}, disagree by more than spillover or chance "
        "explains. The rest comes from adjusting for how the arms differ. Check that both were "
        "sampled alike and that every covariate dates from before treatment; if in doubt, leave "
        "the covariates out and report both figures."
    )
    return [Message("disagreement", text)]
