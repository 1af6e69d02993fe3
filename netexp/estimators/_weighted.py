"""Estimators that weight exposed units by their inverse probabilities."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from netexp._support.derived import derived
from netexp._support.messages import Message, NetexpError, count, listing
from netexp._support.types import Array
from netexp.estimators._base import BaseEstimator, Traits, mismatch
from netexp.experiment import EXTRAPOLATED, Assignment, Law, rarely_exposed
from netexp.inference import (
    Arm,
    ArmFit,
    Influence,
    Means,
    Sample,
    between,
    no_interval,
    satterthwaite,
)

_SIDES = ("control", "treated")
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
def _reach(law: Law, about: Array) -> tuple[float, list[Message]]:
    """The share of rarely exposed units, and what to say about those the design misses."""
    chances = law.probabilities()[about]
    share = float(rarely_exposed(chances).mean())
    never = law.network.units[about][chances.min(axis=1) == 0]
    messages = []
    if len(never):
        text = (
            f"{count(len(never), 'unit')} can never be exposed in one of the arms under this "
            f"design: {listing(never)}. The data say nothing about them."
        )
        messages.append(Message("never_exposed", text))
    if share > EXTRAPOLATED:
        text = (
            f"The result rests on extrapolation: {share:.0%} of the units are almost never "
            "measured under this design. It holds for them only if they respond like measured "
            "units with similar ties."
        )
        messages.append(Message("extrapolation", text))
    return share, messages


@derived
def _hajek_fits(Z: Assignment, arm: Array) -> list[ArmFit]:
    chances = Z.exposure_probabilities()
    return [
        ArmFit(a, np.empty((a.units.size, 0)), 1 / chances[a.units, side], np.empty(0))
        for side, a in enumerate(exposed_arms(Z, arm))
    ]


def diagnosed(Z: Assignment, fit: Means, arms: list[Arm], weights: list[Array]) -> Means:
    """Add the effective sample size, the share rarely exposed, and their warnings."""
    scaled = [w / np.abs(w).max() for w in weights if w.size]
    sizes = [float(w.sum() ** 2 / (w @ w)) for w in scaled]
    share, messages = _reach(Z.law, Z.about)
    narrow = " The interval may be too narrow."
    if len(sizes) == 2 and min(sizes) < _FEW:
        few = f"The result rests on a few units: once weighted, one arm is worth {min(sizes):.1f}."
        messages = [*messages, Message("few_units", few + narrow)]
    elif len(sizes) == 2 and (least := min(arm.n_groups for arm in arms)) < _FEW:
        few = f"The result rests on a few clusters: one arm has {least}."
        messages = [*messages, Message("few_clusters", few + narrow)]
    return fit.stating(effective_sample_size=sum(sizes), rarely_exposed_share=share).saying(
        messages
    )


def arm_means(fits: Sequence[ArmFit], Y: Array, label: str = "") -> list[Influence]:
    """The control mean and the treated one. ``label`` keeps their errors apart from others'."""
    return [f.influence(label + side, Y[f.arm.units]) for f, side in zip(fits, _SIDES, strict=True)]


def degrees_of_freedom(fits: Sequence[ArmFit], means: Sequence[Influence]) -> float:
    return satterthwaite([mean.variance for mean in means], [fit.jackknife.df for fit in fits])


def contrast(fits: Sequence[ArmFit], means: Sequence[Influence]) -> Means:
    control, treated = means
    if min(fit.arm.n_groups for fit in fits) < 2:
        reason = "an arm has only one unit or cluster"
        return no_interval(between(control, treated, 0), reason)
    return between(control, treated, degrees_of_freedom(fits, means))


class WeightedEstimator(BaseEstimator):
    """An estimator for any design that has exposure probabilities."""

    def reads(self, Z: Assignment) -> Array:
        if Z.law.independent_set:
            raise mismatch(self, Z, "exposure probabilities")
        return super().reads(Z)

    def _traits(self) -> Traits:
        return Traits(needs_probabilities=True)


class Hajek(WeightedEstimator):
    """The difference of two inverse-probability-weighted means of exposed units.

    Notes
    -----
    Each arm's mean is ``sum(Y / p) / sum(1 / p)``. The variance leaves out each cluster in turn,
    and allows for units whose neighbourhoods share a unit or a cluster.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.GCR(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> round(ne.Hajek().estimate(Z, Y).effect, 1)
    2.0
    """

    def _means(self, sample: Sample) -> Means:
        Z, Y, arm = sample.Z, sample.y, sample.arm
        fits = _hajek_fits(Z, arm)
        result = contrast(fits, arm_means(fits, Y))
        return diagnosed(Z, result, [fit.arm for fit in fits], [fit.weights for fit in fits])


class HorvitzThompson(WeightedEstimator):
    """The inverse-probability-weighted sum over exposed units: unbiased, but very noisy.

    With ``missing="drop"``, the rest of each arm is weighted up to stand for the lost units.

    Notes
    -----
    Each arm's mean is ``sum(Y / p) / n``; an empty arm gives 0, with a warning. The variance sums
    products of those terms over units whose neighbourhoods share a unit or a cluster. The
    estimate is heavy-tailed, so its interval is less reliable than Hajek's.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.GCR(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> ne.HorvitzThompson().estimate(Z, Y).estimand
    'population'
    """

    def _traits(self) -> Traits:
        return super()._traits()._replace(needs_both_arms=False)

    def _means(self, sample: Sample) -> Means:
        Z, Y, arm = sample.Z, sample.y, sample.arm
        arms = exposed_arms(Z, arm)
        chances = Z.exposure_probabilities()
        weights = [1 / (Z.about.sum() * chances[a.units, side]) for side, a in enumerate(arms)]
        means = []
        for side, (members, w) in enumerate(zip(arms, weights, strict=True)):
            planned = chances[(Z.exposure == side) & Z.about, side]
            if 0 < w.size < planned.size:
                w *= (1 / planned).sum() / Z.about.sum() / w.sum()
            terms = w * Y[members.units]
            means.append(members.influence(_SIDES[side], terms.sum(), w, terms))
        control, treated = means
        if all(w.size for w in weights):
            dfs = [a.degrees_of_freedom(w) for a, w in zip(arms, weights, strict=True)]
            df = satterthwaite([mean.variance for mean in means], dfs)
            fit = between(control, treated, df)
        else:
            reason = (
                "an arm is empty and counts as 0 (use AdaptiveWRI or RGCR to expose more units)"
            )
            fit = no_interval(between(control, treated, 0), reason)
        return diagnosed(Z, fit, arms, weights)


class PaperHorvitzThompson(HorvitzThompson):
    """As the paper ran it: unbiased, even where that takes an effect that cannot be."""

    def _traits(self) -> Traits:
        return super()._traits()._replace(keeps_in_range=False)
