"""The paper's difference in means among the isolated units."""

from __future__ import annotations

from netexp._support.types import Array
from netexp.estimators._base import BaseEstimator, mismatch
from netexp.experiment import Assignment
from netexp.inference import (
    Means,
    Sample,
    by_coins,
    with_size_warning,
    within_blocks,
    within_pairs,
)


class RestrictedDifferenceInMeans(BaseEstimator):
    """The paper's rdim: treated minus control mean among the isolated units.

    It is about the isolated units, who are not a fair sample; `RegressionAdjusted` is about
    everyone.

    Notes
    -----
    Neyman's variance, with Welch's degrees of freedom. It is exactly unbiased under complete
    randomization. Under pairs, a triple tilts it slightly, which `RestrictedMatched` corrects.
    A budget treats cheap neighbourhoods more often, so there it compares within pairs too.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.RandomIsolation(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> round(ne.RestrictedDifferenceInMeans().estimate(Z, Y).effect, 1)
    2.0
    """

    def reads(self, Z: Assignment) -> Array:
        if not Z.has_isolated_set:
            raise mismatch(self, Z, "an isolated set")
        return Z.isolated

    def _means(self, sample: Sample) -> Means:
        Z, Y, arm = sample.Z, sample.y, sample.arm
        if Z.law.budget is not None and (Z.pair[Z.isolated] >= 0).all():
            return within_pairs(Z, Y, arm)
        if Z.law.strata is None:
            fit = by_coins(Y, arm, None, "isolated units")
        else:
            fit = within_blocks(Z, Y, arm, self._arms(Z), Z.law.strata, "isolated units")
        return with_size_warning(fit, int((arm >= 0).sum()))
