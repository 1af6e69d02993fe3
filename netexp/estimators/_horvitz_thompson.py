"""Horvitz and Thompson's estimator, and the paper's version of it."""

from __future__ import annotations

from netexp.estimators._base import Traits
from netexp.estimators._weighted import SIDES, WeightedEstimator, diagnosed, exposed_arms
from netexp.inference import (
    Means,
    Sample,
    between,
    no_interval,
    satterthwaite,
)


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
            means.append(members.influence(SIDES[side], terms.sum(), w, terms))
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
