"""What one assignment can show."""

from __future__ import annotations

import math

import numpy as np

from netexp._support.derived import derived
from netexp._support.messages import DrawError, Message
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._dose import _priors as priors
from netexp.estimators._dose._regression import Regression


def _cannot_show(text: str) -> DrawError:
    return DrawError(Message("not_identified", text))


def lacks_an_end(Z: Assignment) -> bool:
    return bool(Z.law.levels) and not {0, 1} <= set(Z.law.levels)


@derived
def extrapolates(regression: Regression) -> bool:
    """Whether hardly any unit came near one end of the dose."""
    counted = (regression.root > 0) & (regression.setting.reach > 0)
    dose = (regression.z + regression.r)[counted] / 2
    ends = np.sum(dose < priors.NEAR_END), np.sum(dose > 1 - priors.NEAR_END)
    return bool(min(ends) < priors.RARE * dose.size)


@derived
def _spreads(regression: Regression) -> tuple[float, float, float]:
    """Of r, of z - r, and of r apart from z, as far as the draw moved them."""
    setting, z, r = regression.setting, regression.z, regression.r
    tied = (regression.root > 0) & (setting.around > 0) & (setting.network.in_degree > 0)
    both = tied & (setting.own > 0)  # only these have two kinds of effect
    if not both.any():
        return float(r[tied].std()) if tied.any() else math.inf, math.inf, math.inf
    toss = (z - setting.chance)[both]
    moved = (r - setting.expected_share)[both]
    # Where a group has a fixed count, one's own treatment takes a place from the neighbours.
    basis = np.column_stack([np.ones(toss.size), toss, toss / setting.degree[both]])
    apart = moved - basis @ np.linalg.lstsq(basis, moved, rcond=None)[0]
    return float(r[tied].std()), float((z - r)[both].std()), float(apart.std())


def check_shows(regression: Regression, about: Array, name: str) -> None:
    """Refuse an effect that this assignment cannot show, and name one that it can."""
    share, gap, apart = _spreads(regression)
    used = regression.root > 0
    if name == "direct" and not regression.setting.own[about].any():
        raise _cannot_show("None of these units may be treated, so there is no direct effect.")
    if not np.ptp(regression.z[used]) + np.ptp(regression.r[used]):
        raise _cannot_show("All these units have the same exposure, so they show no effect.")
    fixed_count = apart < priors.LEAST_SPREAD and gap > share  # r does not follow z, yet is set
    if name != "direct" and (share < priors.LEAST_SPREAD or fixed_count):
        raise _cannot_show(
            "The treated share of neighbours hardly differs between units, except through "
            "their own treatment, so the data say nothing of spillover. They can show the "
            "difference between treated and untreated units at this share (--estimator dim). "
            "For spillover, use a design that varies the share, such as Communities."
        )
    if name != "total" and gap < priors.LEAST_SPREAD:
        raise _cannot_show(
            "Units and their neighbours nearly always share a treatment, so the direct effect "
            "cannot be told from spillover. Ask for the total effect, or use Bernoulli."
        )
