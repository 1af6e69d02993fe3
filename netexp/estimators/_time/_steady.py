"""What it costs to assume that the periods would have been alike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netexp._support.messages import Message, count
from netexp._support.types import Array
from netexp.estimators._time import _priors as priors
from netexp.estimators._time._fit import Solution
from netexp.estimators._time._panel import Panel


class Shocks(NamedTuple):
    errors: Array
    df: float
    warnings: list[Message]


def period_errors(panel: Panel, solution: Solution, pull: Array, n_before: int) -> Shocks:
    """Whatever moves a whole period goes straight into the effect, by that period's ``pull``.

    The periods' own spread tells how large such shocks are, and the past how they drift.
    """
    centred = panel.period_means - np.average(panel.period_means, 0, panel.period_weights)
    means = centred @ np.append(-solution.coefficients, 1) * (panel.period_weights > 0)
    df = max(means.size - 3, 1)  # the level, the share and a lag are fitted to them
    spread = np.sqrt(means @ means / df)
    if n_before < priors.FEWEST_PAST:
        text = (
            f"With {count(n_before, 'period')} before the start, a drift cannot be told from the "
            f"effect. Give at least {priors.FEWEST_PAST}, or use the free trend."
        )
        return Shocks(pull * spread, df, [Message("short_past", text)])
    time = np.arange(means.size) - (n_before - 1) / 2
    past = means[:n_before] - means[:n_before].mean()
    slope = time[:n_before] @ past / (time[:n_before] @ time[:n_before])
    scatter = np.sum((past - slope * time[:n_before]) ** 2) / (n_before - 2)
    errors = np.append(pull * spread, slope * (pull @ time))
    text = (
        "The periods before the start show a trend, which the steady trend takes for an effect. "
        "The interval allows for it to go on; the free trend (--trend free) removes it."
    )
    trends = slope**2 * (time[:n_before] @ time[:n_before]) > priors.TREND**2 * scatter
    return Shocks(errors, min(df, n_before - 1), [Message("past_trend", text)] if trends else [])
