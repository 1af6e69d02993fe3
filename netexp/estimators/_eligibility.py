"""From the units that treatment can reach to a mean over all units."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from netexp._support.derived import derived
from netexp._support.messages import DrawError
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._influence import Fit, Influence

Fitting = Callable[[Assignment, Array, Array], Fit]
_narrowed = derived(Assignment.within)


def over_all_units(fitting: Fitting, Z: Assignment, y: Array, arm: Array, fixed: Array) -> Fit:
    """Fit without the ``fixed`` units, and then count them in with an effect of 0."""
    if not fixed.any():
        return fitting(Z, y, arm)
    share = 1 - fixed.sum() / Z.about.sum()
    if not share:
        raise DrawError("No treatment reaches these units, so there is no effect to estimate.")
    fit = fitting(_narrowed(Z, ~fixed), np.where(fixed, np.nan, y), np.where(fixed, -1, arm))
    known = fixed & (arm >= 0)
    level = Influence(y[known].mean() if known.any() else math.nan, known / max(known.sum(), 1))
    return fit.restated(fit.effect * share, fit.control * share + level * (1 - share))
