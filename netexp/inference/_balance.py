"""Whether a covariate differs between the arms by more than the design's draws would.

One that does is no covariate: it dates from after treatment, or the arms were sampled differently.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.special import ndtr, ndtri

from netexp._support.derived import derived
from netexp._support.messages import IncompatibleError, Message, listing
from netexp._support.types import Array
from netexp.experiment import Assignment
from netexp.inference._covariates import Covariates

BEYOND_CHANCE = 3.3  # standard deviations, which chance passes once in a thousand
_UNUSABLE = 4.0  # to leave the network's covariates out; by mistake, that costs much precision
_AT_ONCE = 8  # rows, to bound the memory


def _compared(Z: Assignment) -> tuple[Array, Array]:
    """The units whose arm was drawn, and that arm; over time, their share of it."""
    if Z.has_isolated_set:
        return Z.isolated, Z.exposure == 1
    return Z.law.may_treat & ~Z.apart.any(axis=0), Z.schedule.mean(axis=0)


def _redrawn_arms(Z: Assignment) -> Iterator[Array]:
    with suppress(IncompatibleError):  # an old plan may hold too little of its design
        if Z.has_isolated_set and not Z.law.redraws_within_set:
            return
        redraws, lengths = Z.redraws, Z.law.step_lengths
        for k in range(len(redraws)):
            treated = lengths @ redraws.treated(k) / lengths.sum()
            yield Z.network.neighbour_mean(treated) if Z.contrast == "spillover" else treated


def gaps_between_arms(Z: Assignment, rows: Array, among: Array) -> tuple[Array, Array]:
    """Each row's gap between the arms within strata, and that gap in standard deviations.

    Independent coins give a first, quick answer. A gap that looks large is then set against
    redraws, as the design may favour some units on purpose.
    """
    drawn, arm = _compared(Z)
    units = np.flatnonzero(drawn & among)
    stratum = np.zeros(units.size, np.int64) if Z.law.strata is None else Z.law.strata[units]
    size = np.maximum(np.bincount(stratum), 1)
    chance = (np.bincount(stratum, arm[units]) / size)[stratum]
    spread = (np.bincount(stratum, (arm[units] - chance) ** 2) / size)[stratum]
    if not spread.max(initial=0) > 1e-12:
        return np.zeros(len(rows)), np.zeros(len(rows))
    centred = np.array([x - (np.bincount(stratum, x) / size)[stratum] for x in rows[:, units]])
    sums = centred @ arm[units]
    by_coin = [np.bincount(Z.coins[units], x * np.sqrt(spread)) for x in centred]
    rounding = 1e-9 * np.abs(rows[:, units]).sum(axis=1) + 1e-300
    scores = sums / (np.linalg.norm(by_coin, axis=1) + rounding)
    if np.abs(scores).max() > BEYOND_CHANCE:
        others = np.array([centred @ other[units] for other in _redrawn_arms(Z)])
        scores = np.zeros(len(rows))
        if len(others) > 2:
            noisy = 1 + BEYOND_CHANCE**2 / (4 * len(others))  # as Student's t is wider
            scores = (sums - others.mean(axis=0)) / (noisy * others.std(axis=0, ddof=1) + rounding)
    return sums / spread.sum(), scores


@derived
def network_imbalance(Z: Assignment) -> list[Message]:
    """A warning if the network's own covariates cannot be adjusted for.

    All of them come from the same ties, so they stand or fall together.
    """
    network = Z.network
    rows = np.log1p([network.in_degree, network.neighbour_mean(1.0 * network.out_degree)])
    _, scores = gaps_between_arms(Z, rows, np.ones(len(Z), bool))
    if not np.abs(scores).max() > _UNUSABLE:
        return []
    drawn, arm = _compared(Z)
    treated, control = (network.in_degree[drawn & side].mean() for side in (arm > 0, arm == 0))
    text = (
        f"The arms differ in their ties far beyond chance: the mean degree is {treated:.1f} among "
        f"the treated and {control:.1f} among the others. The estimate is therefore not adjusted "
        "for the network's covariates. Check whether the arms were sampled alike, and whether the "
        "ties were recorded before treatment."
    )
    return [Message("network_imbalance", text)]


def unbalanced(Z: Assignment, rows: Array, among: Array) -> Array:
    """Which rows differ between the arms beyond chance, allowing for there being several."""
    scores = [
        gaps_between_arms(Z, part, among)[1]
        for part in np.split(rows, range(_AT_ONCE, len(rows), _AT_ONCE))
    ]
    return np.asarray(np.abs(np.concatenate(scores)) > -ndtri(ndtr(-BEYOND_CHANCE) / len(rows)))


@derived
def covariate_imbalance(Z: Assignment, X: Covariates) -> list[Message]:
    """A warning that names the user's covariates that differ between the arms."""
    if not X.names:
        return []
    differs = unbalanced(Z, X.values.T, np.ones(len(Z), bool))
    names = [name for name, beyond in zip(X.names, differs, strict=True) if beyond]
    if not names:
        return []
    text = (
        f"These covariates differ between the arms beyond chance: {listing(names)}. One that "
        "treatment changed hides part of the effect. Leave it out, unless it was measured before "
        "the draw; then check that the assignment was carried out as planned."
    )
    return [Message("covariate_imbalance", text)]
