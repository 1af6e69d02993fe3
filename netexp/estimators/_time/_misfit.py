"""Whether the effect runs a course that none of the lags has."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtrit

from netexp._support.messages import Message
from netexp._support.types import Array
from netexp.estimators._time import _priors as priors
from netexp.estimators._time._fit import Solution
from netexp.estimators._time._panel import Panel
from netexp.estimators._time._priors import Group


def _by_age(later: Array, earlier: Array) -> Array:
    """Row a sums the products of values that are a periods apart."""
    from scipy.signal import fftconvolve  # slow to import, like lfilter

    return np.asarray(fftconvolve(later, earlier[::-1], axes=0)[len(later) - 1 :])


def _clear_misfit(panel: Panel, coefficients: Array) -> float:
    """The most by which the fit is clearly off, at any age of a change in the dose or in z - r.

    Each age has its own regression of the residuals on that change, with a cluster-robust error.
    """
    parts = [0, *(k for k, term in enumerate(panel.terms) if term.group == Group.OWN)]
    scores, mass = np.zeros((2, panel.n_pools, len(parts), len(panel.layout.y)))
    for pool, weight, cells, residuals in panel.residuals(coefficients):
        changes = np.diff(cells[:, parts], axis=0, prepend=0)
        np.add.at(scores, pool, _by_age((weight * residuals)[:, None], changes).T)
        np.add.at(mass, pool, _by_age(weight[:, None], changes**2).T)
    total = mass.sum(axis=0)
    shown = total > 1e-9 * panel.period_weights.sum()
    if not shown.any():  # every pair of blocks had the same order
        return 0.0
    scores, mass = scores[:, shown] / total[shown], mass[:, shown] / total[shown]
    misfit = scores.sum(axis=0)
    error = np.linalg.norm(scores - mass * misfit, axis=0)
    df = np.maximum(1 / np.sum(mass**2, axis=0) - 1, 0.5)
    bound = stdtrit(df, 1 - priors.MISFIT_CHANCE / 2 / misfit.size)
    return float(np.max(np.abs(misfit) - bound * error, initial=0))


def odd_lag(panel: Panel, solution: Solution) -> list[Message]:
    """Whether or not a lasting effect shows, as such a course can hide one."""
    if solution.lag_chance <= priors.LAG_SEEN:
        return []
    lasting = solution.lasting @ solution.coefficients
    at_first = lasting - panel.yet_to_come(1) @ solution.coefficients
    size = max(abs(lasting), abs(at_first))
    if _clear_misfit(panel, solution.coefficients) <= priors.MISFIT * size:
        return []
    text = (
        "The effect changes over time in a way that the fit cannot follow, as when it comes after "
        "a long delay, so the lasting figure may be off by more than its interval says. Keep the "
        "arms as they are for longer than that takes, and compare them then."
    )
    return [Message("odd_lag", text)]
