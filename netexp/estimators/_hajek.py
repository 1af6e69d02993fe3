"""Hájek's estimator."""

from __future__ import annotations

from netexp.estimators._weighted import (
    WeightedEstimator,
    arm_means,
    contrast,
    diagnosed,
    hajek_fits,
)
from netexp.inference import (
    Means,
    Sample,
)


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
        fits = hajek_fits(Z, arm)
        result = contrast(fits, arm_means(fits, Y))
        return diagnosed(Z, result, [fit.arm for fit in fits], [fit.weights for fit in fits])
