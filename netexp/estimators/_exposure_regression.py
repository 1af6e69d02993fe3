"""The independent set's regression."""

from __future__ import annotations

import numpy as np

from netexp._support.messages import DrawError, Message
from netexp._support.types import Array
from netexp.estimators._base import BaseEstimator, mismatch
from netexp.experiment import Assignment
from netexp.inference import (
    CR3,
    Hat,
    Influence,
    Means,
    Sample,
    hat_basis,
    no_interval,
    spread_over,
)


class ExposureRegression(BaseEstimator):
    """Regress the independent set's outcomes on own treatment and treated share; add the slopes.

    It assumes that outcomes are linear in both, and is about the members of the set: like
    isolated units they have few ties, so its estimand is ``"isolated units"``.

    Notes
    -----
    Least squares of Y on 1, Z and r, with the HC3 variance. Where every r is 0 or 1 the two
    slopes cannot be told apart, but their sum still can.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.IndependentSet(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> round(ne.ExposureRegression().estimate(Z, Y).effect, 1)
    2.0
    """

    def reads(self, Z: Assignment) -> Array:
        if not Z.law.independent_set:
            raise mismatch(self, Z, "an independent set")
        return super().reads(Z)

    def position(self, Z: Assignment) -> Array:
        return (Z.treated + Z.network.neighbour_mean(Z.treated.astype(np.float64))) / 2

    def _means(self, sample: Sample) -> Means:
        Z, Y, arm = sample.Z, sample.y, sample.arm
        used = np.flatnonzero(arm >= 0)
        share = Z.network.neighbour_mean(Z.treated.astype(np.float64))[used]
        design = np.column_stack([np.ones(share.size), arm[used], share])
        inverse = np.linalg.pinv(design, rcond=1e-10)
        weights = inverse[1] + inverse[2]
        if not np.allclose(weights @ design, (0, 1, 1), atol=1e-6):
            raise DrawError(
                "The treated share varies too little in the independent set to reach full "
                "treatment. Use an isolation or cluster design on this network."
            )
        y = Y[used] - Y[used][0]
        hat = Hat(basis := hat_basis(design.T), np.arange(used.size))
        factors, exact = hat.corrected(np.ones(used.size), CR3)
        residuals = (y - design @ (inverse @ y)) * factors
        if not exact.all():
            residuals[exact] = np.sqrt(np.mean(residuals[~exact] ** 2))

        def influence(value: float, w: Array) -> Influence:
            errors = spread_over(len(Z), used, w * residuals)
            return Influence(value, spread_over(len(Z), used, w)).with_errors(units=errors)

        effect = influence(weights @ y, weights)
        control = influence(inverse[0] @ Y[used], inverse[0])
        df = y.size - len(basis)
        means = Means(effect, control, df, {"estimand": "isolated units"})
        if df < 1:
            reason = "the regression fits every unit exactly"
            return no_interval(means, reason)
        note = "A unit that the regression fits exactly was given the others' residual variance."
        notes = (Message("leverage", note),) if exact.any() else ()
        return means.saying(notes=notes)
