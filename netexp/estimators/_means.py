"""The estimators without weights: differences in means, and the independent set's regression."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.checks import check_binary
from netexp._support.ids import as_index, keyed
from netexp._support.messages import DrawError, IncompatibleError, Message, count
from netexp._support.types import Array
from netexp.estimators._base import AdjustingEstimator, BaseEstimator, Traits, mismatch
from netexp.experiment import Assignment, Draw, Law, make_assignment
from netexp.inference import (
    CR3,
    Estimate,
    Hat,
    Influence,
    Means,
    Sample,
    across_blocks,
    by_coins,
    hat_basis,
    held_means,
    no_interval,
    paired,
    splits_blocks,
    spread_over,
    stratified,
)
from netexp.network import assemble

_FEW_ISOLATED = 30


def _with_size_warning(fit: Means, used: int) -> Means:
    if used >= _FEW_ISOLATED or fit.facts.get("warnings"):
        return fit
    text = f"The result rests on only {count(used, 'isolated unit')}: too few to learn much."
    return fit.saying([Message("few_units", text)])


def _within_blocks(
    Z: Assignment, Y: Array, arm: Array, planned: Array, block: Array, estimand: str
) -> Means:
    if splits_blocks(block, planned, Z.about):
        return across_blocks(Y, arm, planned, block, Z.coins, estimand)
    return stratified(Y, arm, block, Z.coins, estimand)


def _within_pairs(Z: Assignment, Y: Array, arm: Array) -> Means:
    pair = np.maximum(Z.pair, 0)
    planned = np.where(Z.isolated, Z.exposure, -1)
    if splits_blocks(pair, planned, Z.about):
        fit = across_blocks(Y, arm, planned, pair, Z.coins, "isolated units")
    else:
        fit = paired(Y, arm, pair, np.bincount(pair, Z.isolated & Z.about))
    used = fit.facts.get("n_treated", 0) + fit.facts.get("n_control", 0)
    return _with_size_warning(fit, used or int((arm >= 0).sum()))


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
            return _within_pairs(Z, Y, arm)
        if Z.law.strata is None:
            fit = by_coins(Y, arm, None, "isolated units")
        else:
            fit = _within_blocks(Z, Y, arm, self._arms(Z), Z.law.strata, "isolated units")
        return _with_size_warning(fit, int((arm >= 0).sum()))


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
        return _within_pairs(Z, Y, arm)


class DifferenceInMeans(AdjustingEstimator):
    """Treated minus untreated mean over every unit. It ignores spillover, so it is biased by it.

    ``Z`` may also be a plain 0/1 vector.

    Notes
    -----
    Neyman's variance where units are randomized one by one, and CR2 with Bell and McCaffrey's
    degrees of freedom where clusters or neighbourhoods are. Under strata it is the mean of their
    differences, weighted by size. Ineligible units count as unaffected. With covariates it is the
    plain regression: least squares on them and the treatment, with a level for each stratum.

    Examples
    --------
    >>> import netexp as ne
    >>> ne.DifferenceInMeans().estimate([1, 1, 0, 0], [5, 7, 2, 4]).effect
    3.0
    """

    def reads(self, Z: Assignment) -> Array:
        if not Z.network.passes_on:
            raise IncompatibleError(
                "With two sides no measured unit is treated itself, so there are no means to "
                "compare. Use DoseResponse (dose)."
            )
        return np.asarray(~Z.apart[-1])

    def estimate(self, Z: Any, Y: Any, X: Any = None, *, missing: str | None = None) -> Estimate:
        if not isinstance(Z, Assignment):
            if keyed(Z) is None and isinstance(Y, pd.Series):
                Y = Y.to_numpy()  # a plain vector has no ids to join by
                X = None if X is None else pd.DataFrame(X).reset_index(drop=True)
            Z = _without_ties(Z)
        return self._estimate(self._sample(Z, Y, X, missing=missing))

    def _arms(self, Z: Assignment) -> Array:
        return np.where(self.reads(Z), Z.treated, -1)

    def _affected(self, Z: Assignment) -> Array | None:
        return Z.law.eligible

    def _traits(self) -> Traits:
        return Traits(needs_exposed=False, uses_past=False)

    def _means(self, sample: Sample) -> Means:
        Z, Y, arm = sample.Z, sample.y, sample.arm
        if sample.X is None and Z.law.strata is not None:
            planned = np.where(Z.law.may_treat & ~Z.apart[-1], Z.treated, -1)
            fit = _within_blocks(Z, Y, arm, planned, Z.law.strata, "naive")
        else:
            fit = held_means(sample, arm >= 0)
        if Z.law.treats_alike:
            return fit
        text = (
            "This design treats some units more often than others, so the plain difference also "
            "holds how they differ, even with no effect. Use the design's own estimator."
        )
        return fit.saying([Message("unequal_chances", text)])


def _without_ties(z: Any) -> Assignment:
    table = keyed(z)
    treated = check_binary("Z", z if table is None else table)
    empty = sparse.csr_array((treated.size, treated.size))
    units = as_index(np.arange(treated.size) if table is None else table.index)
    network = assemble(units, empty.indptr, empty.indices, None, False)
    return make_assignment(Law(network, 0), Draw(treated), {"design": "plain"})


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
