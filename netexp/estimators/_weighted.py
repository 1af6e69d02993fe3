"""Estimators that weight exposed units by their inverse probabilities."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netexp._support.derived import derived
from netexp._support.messages import NetexpError, count, listing
from netexp._support.types import Array
from netexp.assignment import EXTRAPOLATED, Assignment, Law, rarely_exposed
from netexp.estimators._arm import Arm, ArmFit
from netexp.estimators._base import (
    BaseEstimator,
    mismatch,
    no_interval,
    satterthwaite,
)
from netexp.estimators._estimate import Estimate, two_arms

_FEW = 10  # an arm that is worth fewer units than this brings a warning


@derived
def exposed_arms(Z: Assignment, arm: Array) -> list[Arm]:
    arms = [Arm(Z, np.flatnonzero(arm == side)) for side in (0, 1)]
    for side, members in enumerate(arms):
        never = members.units[~(Z.exposure_probabilities()[members.units, side] > 1e-300)]
        if never.size:
            raise NetexpError(
                f"The design gives no chance to the exposure of {listing(Z.units[never])}, "
                "yet it happened. Check that this is the design that was really used."
            )
    return arms


@derived
def _reach(law: Law, about: Array) -> tuple[float, list[str]]:
    """The share of rarely exposed units, and what to say about those the design misses."""
    chances, messages = law.probabilities()[about], []
    share = float(rarely_exposed(chances).mean())
    never = law.network.units[about][chances.min(axis=1) == 0]
    if len(never):
        messages.append(
            f"{count(len(never), 'unit')} can never be exposed in one of the arms under this "
            f"design: {listing(never)}. The data say nothing about them."
        )
    if share > EXTRAPOLATED:
        messages.append(
            f"The result rests on extrapolation: {share:.0%} of the units are almost never "
            "measured under this design. It holds for them only if they respond like measured "
            "units with similar ties."
        )
    return share, messages


@derived
def _hajek_fits(Z: Assignment, arm: Array) -> list[ArmFit]:
    chances = Z.exposure_probabilities()
    return [
        ArmFit(a, np.empty((a.units.size, 0)), 1 / chances[a.units, side], np.empty(0))
        for side, a in enumerate(exposed_arms(Z, arm))
    ]


def diagnosed(Z: Assignment, result: Estimate, arms: list[Arm], weights: list[Array]) -> Estimate:
    """Add the effective sample size, the share rarely exposed, and their warnings."""
    scaled = [w / np.abs(w).max() for w in weights if w.size]
    sizes = [float(w.sum() ** 2 / (w @ w)) for w in scaled]
    share, messages = _reach(Z.law, Z.about)
    if len(sizes) == 2 and min(sizes) < _FEW:
        few = f"The result rests on a few units: once weighted, one arm is worth {min(sizes):.1f}."
        messages = [*messages, few + " The interval may be too narrow."]
    elif len(sizes) == 2 and (least := min(arm.n_groups for arm in arms)) < _FEW:
        few = f"The result rests on a few clusters: one arm has {least}."
        messages = [*messages, few + " The interval may be too narrow."]
    return replace(
        result,
        effective_sample_size=sum(sizes),
        rarely_exposed_share=share,
        warnings=(*result.warnings, *messages),
    )


def contrast(fits: Sequence[ArmFit], Y: Array) -> float:
    control, treated = (fit.mean(Y[fit.arm.units]) for fit in fits)
    return treated - control


def contrast_with_interval(fits: Sequence[ArmFit], Y: Array) -> Estimate:
    means = [fit.mean(Y[fit.arm.units]) for fit in fits]
    if min(fit.arm.n_groups for fit in fits) < 2:
        return no_interval(
            means[1] - means[0], "an arm has only one unit or cluster", "population", means[0]
        )
    variances = [fit.variance(Y[fit.arm.units]) for fit in fits]
    df = satterthwaite(variances, [fit.jackknife.df for fit in fits])
    return two_arms(means, variances, df)


class WeightedEstimator(BaseEstimator):
    """An estimator for any design that has exposure probabilities."""

    def reads(self, Z: Assignment) -> Array:
        if Z.law.independent_set:
            raise mismatch(self, Z, "exposure probabilities")
        return super().reads(Z)


class Hajek(WeightedEstimator):
    """The difference of two inverse-probability-weighted means of exposed units.

    Notes
    -----
    Each arm's mean is ``sum(Y / p) / sum(1 / p)``. The variance leaves out each cluster in turn,
    and allows for units whose neighbourhoods share a unit or a cluster.
    """

    def compute(self, Z: Assignment, Y: Array, arm: Array) -> Estimate:
        fits = _hajek_fits(Z, arm)
        result = contrast_with_interval(fits, Y)
        return diagnosed(Z, result, [fit.arm for fit in fits], [fit.weights for fit in fits])


class HorvitzThompson(WeightedEstimator):
    """The inverse-probability-weighted sum over exposed units: unbiased, but very noisy.

    With ``missing="drop"``, the rest of each arm is weighted up to stand for the lost units.

    Notes
    -----
    Each arm's mean is ``sum(Y / p) / n``; an empty arm gives 0, with a warning. The variance sums
    products of those terms over units whose neighbourhoods share a unit or a cluster. The
    estimate is heavy-tailed, so its interval is less reliable than Hajek's.
    """

    _needs_both_arms = False

    def compute(self, Z: Assignment, Y: Array, arm: Array) -> Estimate:
        arms, chances = exposed_arms(Z, arm), Z.exposure_probabilities()
        weights = [1 / (Z.about.sum() * chances[a.units, side]) for side, a in enumerate(arms)]
        for side, w in enumerate(weights):
            planned = chances[(Z.exposure == side) & Z.about, side]
            if 0 < w.size < planned.size:
                w *= (1 / planned).sum() / Z.about.sum() / w.sum()
        terms = [w * Y[a.units] for w, a in zip(weights, arms, strict=True)]
        effect = terms[1].sum() - terms[0].sum()
        if not all(w.size for w in weights):
            reason = (
                "an arm is empty and counts as 0 (use AdaptiveWRI or RGCR to expose more units)"
            )
            result = no_interval(effect, reason, "population")
        else:
            variances = [a.variance(t) for a, t in zip(arms, terms, strict=True)]
            dfs = [a.degrees_of_freedom(w) for a, w in zip(arms, weights, strict=True)]
            result = two_arms([t.sum() for t in terms], variances, satterthwaite(variances, dfs))
        return diagnosed(Z, result, arms, weights)
