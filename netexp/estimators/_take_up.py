"""The effect for each unit that takes the treatment up."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.messages import Message, NetexpError, listing, quote
from netexp._support.types import Array
from netexp.estimators._estimate import Estimate
from netexp.estimators._influence import Fit, Influence
from netexp.estimators._outcomes import outcome_array

MEANING = Message(
    "per_take_up",
    "The figure per take-up is the effect of the offer over its effect on take-up: all that is "
    "gained for each unit that takes it up, spillover included. It is not the effect on such a "
    "unit itself.",
)


def take_up_array(units: pd.Index, values: Any, name: Any = "take_up") -> Array:
    took, _ = outcome_array(units, values, np.ones(len(units), bool))
    odd = ~np.isnan(took) & ~np.isin(took, (0, 1))
    if odd.any():
        raise NetexpError(
            f"Take-up must be 0 or 1, but {quote(getattr(values, 'name', None) or name)} is "
            f"{took[odd][0]:g} for {listing(units[odd])}. Correct it, or name another column."
        )
    return took


def per_take_up(outcome: Fit, take_up: Fit) -> Fit:
    """One effect over another. Its interval is Fieller's, and its test that of the first."""
    top = outcome.effect
    bottom = take_up.effect
    quotient = top / bottom if bottom.value else Influence(math.nan, None)
    df = float(np.min([outcome.estimate.df, take_up.estimate.df]))
    known = 1.0 if df > 0 and bottom.value else math.nan
    kept = ("n_treated", "n_control", "estimand", "estimator", "contrast", "assumed", "rollout")
    found = Estimate(
        quotient.value,
        known * math.sqrt(quotient.variance),
        df,
        quotient=(
            top.value,
            top.variance**0.5,
            bottom.value,
            bottom.variance**0.5,
            top.covariance(bottom),
        ),
        notes=(MEANING,),
        **{name: getattr(outcome.estimate, name) for name in kept},
    )
    fit = Fit(found, quotient, Influence(math.nan, None))
    text = (
        f"The offer's {found.contrast} effect on take-up could be zero, so that effect per take-up "
        "could be of any size. Report the effect of the offer itself."
    )
    unbounded = math.isinf(found.confidence_interval()[1])
    return fit.saying([Message("weak_take_up", text)] if unbounded else [])
