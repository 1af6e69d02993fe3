"""The paper's mean difference within pairs of isolated units."""

from __future__ import annotations

from netexp._support.types import Array
from netexp.estimators._base import BaseEstimator, mismatch
from netexp.experiment import Assignment
from netexp.inference import (
    Means,
    Sample,
    within_pairs,
)


class RestrictedMatched(BaseEstimator):
    """The paper's rmat: the mean difference within pairs of isolated units.

    It is about the isolated units, who are not a fair sample; `RegressionAdjusted` is about
    everyone. A pair that has lost an arm to missing outcomes is left out whole.

    Notes
    -----
    With B blocks, differences ``d_b`` and shares ``s_b`` of the units, the effect is
    ``sum(s_b d_b)`` and its variance ``B / (B - 1) sum(s_b^2 (d_b - effect)^2)``, on B - 1
    degrees of freedom.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.RandomIsolation(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> round(ne.RestrictedMatched().estimate(Z, Y).effect, 1)
    2.0
    """

    def reads(self, Z: Assignment) -> Array:
        if not Z.has_isolated_set or (Z.pair[Z.isolated] < 0).any():
            raise mismatch(self, Z, "isolated units in pairs")
        return Z.isolated

    def _means(self, sample: Sample) -> Means:
        Z, Y, arm = sample.Z, sample.y, sample.arm
        return within_pairs(Z, Y, arm)
