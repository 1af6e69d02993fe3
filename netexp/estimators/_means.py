"""Differences in means: among isolated units, in pairs, and over everyone."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.checks import check_binary
from netexp._support.ids import as_index, keyed
from netexp._support.messages import DrawError, count
from netexp._support.types import Array
from netexp.assignment import Assignment, Draw, Law, make_assignment
from netexp.estimators._base import BaseEstimator, mismatch, no_interval, satterthwaite
from netexp.estimators._estimate import Estimate, two_arms
from netexp.estimators._stratified import stratified
from netexp.network import assemble


def neyman(Y: Array, arm: Array, estimand: str) -> Estimate:
    """The difference in means, with Neyman's variance and Welch's degrees of freedom."""
    arms = control, treated = Y[arm == 0], Y[arm == 1]
    effect = treated.mean() - control.mean()
    if min(control.size, treated.size) < 2:
        return no_interval(effect, "an arm has only one unit", estimand, control.mean())
    variances = [y.var(ddof=1) / y.size for y in arms]
    df = satterthwaite(variances, [y.size - 1 for y in arms])
    return two_arms([y.mean() for y in arms], variances, df, estimand)


def clustered(Y: Array, arm: Array, cluster: Array, estimand: str) -> Estimate:
    """The difference in means, with CR2 variance and Bell and McCaffrey's degrees of freedom."""
    means, variances = [Y[arm == side].mean() for side in (0, 1)], []
    trace = squares = 0.0
    for side in (0, 1):
        y, label = Y[arm == side], pd.factorize(cluster[arm == side])[0]
        share = np.bincount(label) / y.size
        if share.size < 2:
            return no_interval(
                means[1] - means[0], "an arm has only one cluster", estimand, means[0]
            )
        variances.append((np.bincount(label, y - y.mean()) ** 2 / (1 - share)).sum() / y.size**2)
        cross = share**2 / (1 - share)
        trace += 1 / y.size
        squares += ((share**2).sum() + cross.sum() ** 2 - (cross**2).sum()) / y.size**2
    return two_arms(means, variances, trace**2 / squares, estimand)


def _with_size_warning(result: Estimate, used: int) -> Estimate:
    if used >= 30 or result.warnings:
        return result
    message = f"The result rests on only {count(used, 'isolated unit')}: too few to learn much."
    return replace(result, warnings=(message,))


class RestrictedDifferenceInMeans(BaseEstimator):
    """The paper's rdim: treated minus control mean among the isolated units.

    It is about the isolated units, who are not a fair sample; `RegressionAdjusted` is about
    everyone.

    Notes
    -----
    Neyman's variance, with Welch's degrees of freedom. It is exactly unbiased under complete
    randomization. Under pairs, a triple tilts it slightly, which `RestrictedMatched` corrects.
    """

    def reads(self, Z: Assignment) -> Array:
        if not Z.isolated.any():
            raise mismatch(self, Z, "an isolated set")
        return Z.isolated

    def compute(self, Z: Assignment, Y: Array, arm: Array) -> Estimate:
        if Z.law.strata is None:
            result = neyman(Y, arm, "isolated units")
        else:
            result = stratified(Y, arm, Z.law.strata, np.arange(len(Z)), "isolated units")
        return _with_size_warning(result, int((arm >= 0).sum()))


class RestrictedMatched(BaseEstimator):
    """The paper's rmat: the mean difference within pairs of isolated units.

    It is about the isolated units, who are not a fair sample; `RegressionAdjusted` is about
    everyone. A pair that has lost an arm to missing outcomes is left out whole.

    Notes
    -----
    With B blocks, differences ``d_b`` and shares ``s_b`` of the units, the effect is
    ``sum(s_b d_b)`` and its variance ``B / (B - 1) sum(s_b^2 (d_b - effect)^2)``, on B - 1
    degrees of freedom.
    """

    def reads(self, Z: Assignment) -> Array:
        if not Z.isolated.any() or (Z.pair[Z.isolated] < 0).any():
            raise mismatch(self, Z, "isolated units in pairs")
        return Z.isolated

    def compute(self, Z: Assignment, Y: Array, arm: Array) -> Estimate:
        used = np.flatnonzero(arm >= 0)
        cell, cells = 2 * Z.pair[used] + arm[used], 2 * int(Z.pair.max()) + 2
        counts = np.bincount(cell, minlength=cells).reshape(-1, 2)
        whole = counts.all(axis=1)
        if not whole.any():
            raise DrawError(
                "No pair has both its outcomes. Use RestrictedDifferenceInMeans (rdim)."
            )
        means = np.bincount(cell, Y[used], cells).reshape(-1, 2)[whole] / counts[whole]
        difference = means[:, 1] - means[:, 0]
        size = np.bincount(Z.pair[Z.isolated & Z.about], minlength=cells // 2)[whole]
        share, blocks = size / size.sum(), size.size
        effect = share @ difference
        if blocks < 2:
            result = no_interval(effect, "there is only one pair", "isolated units")
        else:
            level = share @ means[:, 0]
            gaps = np.array([difference - effect, means[:, 0] - level]) * share
            cov = blocks / (blocks - 1) * gaps @ gaps.T
            result = Estimate(
                effect,
                np.sqrt(cov[0, 0]),
                blocks - 1,
                estimand="isolated units",
                control_mean=level,
                control_std_error=np.sqrt(cov[1, 1]),
                covariance=cov[0, 1],
            )
        control, treated = counts[whole].sum(axis=0).tolist()
        broken = int((~whole).sum())
        notes = (f"Left out {count(broken, 'pair')} with a missing arm.",) if broken else ()
        result = replace(result, n_treated=treated, n_control=control, notes=notes)
        return _with_size_warning(result, treated + control)


class DifferenceInMeans(BaseEstimator):
    """Treated minus untreated mean over every unit. It ignores spillover, so it is biased by it.

    ``Z`` may also be a plain 0/1 vector.

    Notes
    -----
    Neyman's variance where units are randomized one by one, and CR2 with Bell and McCaffrey's
    degrees of freedom where clusters or neighbourhoods are. Under strata it is the mean of their
    differences, weighted by size. Ineligible units count as unaffected.
    """

    def reads(self, Z: Assignment) -> Array:
        return np.ones(len(Z), bool)

    def estimate(self, Z: Any, Y: Any, *, missing: str | None = None) -> Estimate:
        if not isinstance(Z, Assignment):
            if keyed(Z) is None and isinstance(Y, pd.Series):
                Y = Y.to_numpy()  # a plain vector has no ids to join by
            Z = _without_ties(Z)
        return self._estimate(Z, Y, missing)

    def _arms(self, Z: Assignment) -> Array:
        return np.array(Z)

    def _affected(self, Z: Assignment) -> Array | None:
        return Z.law.eligible

    def compute(self, Z: Assignment, Y: Array, arm: Array) -> Estimate:
        if Z.law.strata is not None:
            return stratified(Y, arm, Z.law.strata, Z.coins, "naive")
        if Z.cluster.max() < 0 and (not Z.isolated.any() or Z.contrast == "direct"):
            return neyman(Y, arm, "naive")
        return clustered(Y, arm, Z.coins, "naive")


def _without_ties(z: Any) -> Assignment:
    table = keyed(z)
    treated = check_binary("Z", z if table is None else table)
    empty = sparse.csr_array((treated.size, treated.size))
    units = as_index(np.arange(treated.size) if table is None else table.index)
    network = assemble(units, empty.indptr, empty.indices, None, False)
    return make_assignment(Law(network, 0), Draw(treated), {"design": "plain"})
