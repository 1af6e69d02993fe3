"""Whether a covariate differs between the arms by more than the design's draws would.

One that does is no covariate: it dates from after treatment, or the arms were sampled differently.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import compress

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from netexp._support.derived import derived
from netexp._support.findings import STOPS
from netexp._support.messages import IncompatibleError, Message, finding
from netexp._support.types import Array
from netexp.experiment import Assignment, Covariates
from netexp.inference._covariates import column_names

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
            t = (sums - others.mean(axis=0)) / (others.std(axis=0, ddof=1) + rounding)
            scores = -np.sign(t) * ndtri(np.maximum(stdtr(len(others) - 1, -np.abs(t)), 1e-300))
        # Where few are treated, a rare trait has a long tail, as in Bernstein's inequality.
        lopsided = np.abs(1 - 2 * chance) / np.sqrt(np.maximum(spread, 1e-12))
        of_coin = np.bincount(Z.coins[units], lopsided) / np.maximum(np.bincount(Z.coins[units]), 1)
        skew = (
            np.abs(by_coin) ** 3
            @ of_coin
            / np.maximum(np.linalg.norm(by_coin, axis=1) ** 3, 1e-300)
        )
        scores /= np.sqrt(1 + skew * np.abs(scores) / 3)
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


def unbalanced(Z: Assignment, rows: Array, among: Array) -> tuple[Array, bool]:
    """Which rows differ between the arms beyond chance, and whether one does so beyond doubt.

    That allows for there being several rows and arms.
    """
    scores = [
        gaps_between_arms(Z, part, among)[1]
        for part in np.split(rows, range(_AT_ONCE, len(rows), _AT_ONCE))
    ]
    p = 2 * ndtr(-np.abs(np.concatenate(scores))) * len(rows) * (1 + len(Z.others))
    return p < 2 * ndtr(-BEYOND_CHANCE), bool(p.min() < STOPS)


@derived
def covariate_imbalance(Z: Assignment, X: Covariates) -> list[Message]:
    """A finding that names the covariates that differ between the arms."""
    if not X.names:
        return []
    differs, stops = unbalanced(Z, X.values.T, np.ones(len(Z), bool))
    names = [*compress(X.names, differs)]
    remedy = "Leave it out, unless it was measured before the draw"
    if set(names) <= set(X.unasked):
        remedy = "Check that treatment did not begin before the start"
    text = (
        f"These covariates differ between the arms beyond chance: {column_names(names)}. One "
        f"that treatment changed hides part of the effect. {remedy}, and check that the "
        "assignment was carried out as planned."
    )
    return [finding("covariate_imbalance", text, stops=stops)] if names else []
