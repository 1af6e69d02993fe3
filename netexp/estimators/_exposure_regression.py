"""The independent-set design's estimator."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from netexp._support.messages import DrawError
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._base import BaseEstimator, mismatch, no_interval
from netexp.estimators._estimate import Estimate


class ExposureRegression(BaseEstimator):
    """Regress the independent set's outcomes on own treatment and treated share; add the slopes.

    It assumes that outcomes are linear in both, and is about the members of the set: like
    isolated units they have few ties, so its estimand is ``"isolated units"``.

    Notes
    -----
    Least squares of Y on 1, Z and r, with the HC3 variance. Where every r is 0 or 1 the two
    slopes cannot be told apart, but their sum still can.
    """

    def reads(self, Z: Assignment) -> Array:
        if not Z.law.independent_set:
            raise mismatch(self, Z, "an independent set")
        return super().reads(Z)

    def position(self, Z: Assignment) -> Array:
        return (Z.treated + Z.network.neighbour_mean(Z.treated.astype(np.float64))) / 2

    def compute(self, Z: Assignment, Y: Array, arm: Array) -> Estimate:
        used = arm >= 0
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
        effect, leverage = weights @ y, np.einsum("ij,ji->i", design, inverse)
        df = y.size - round(leverage.sum())
        if df < 1:
            return no_interval(effect, "the regression fits every unit exactly", "isolated units")
        exact = leverage > 1 - 1e-9
        squares = ((y - design @ (inverse @ y)) / np.where(exact, 1, 1 - leverage)) ** 2
        squares[exact] = squares[~exact].mean()
        result = Estimate(
            effect,
            np.sqrt(weights**2 @ squares),
            df,
            estimand="isolated units",
            control_mean=inverse[0] @ Y[used],
            control_std_error=np.sqrt(inverse[0] ** 2 @ squares),
            covariance=inverse[0] * weights @ squares,
        )
        note = "A unit that the regression fits exactly was given the others' residual variance."
        return replace(result, notes=(note,)) if exact.any() else result
