"""What the estimators share that weight exposed units by their chances."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from netexp._support.derived import derived
from netexp._support.messages import Message, NetexpError, count, listing, private
from netexp._support.types import Array
from netexp.estimators._base import BaseEstimator, Traits, mismatch
from netexp.experiment import EXTRAPOLATED, Assignment, Law, rarely_exposed
from netexp.inference import (
    Arm,
    ArmFit,
    Influence,
    Means,
    between,
    no_interval,
    satterthwaite,
)

SIDES = ("control", "treated")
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
            f"design{private(': ' + listing(never))}. The data say nothing about them."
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
def hajek_fits(Z: Assignment, arm: Array) -> list[ArmFit]:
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
    return [f.influence(label + side, Y[f.arm.units]) for f, side in zip(fits, SIDES, strict=True)]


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
