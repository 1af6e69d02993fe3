"""Means of arms and their differences, with errors that follow how the arms were drawn."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from netexp._support.messages import DrawError, Message, count
from netexp._support.types import Array
from netexp.experiment import Assignment
from netexp.inference._cluster_robust import CR2, CR3, Hat
from netexp.inference._influence import (
    ErrorSource,
    Influence,
    Means,
    between,
    no_interval,
    satterthwaite,
    spread_over,
)
from netexp.kernels import coin_rows, linked_sum

_FEW_ISOLATED = 30


class Arm:
    """The units that count in one arm, and which of them were exposed by the same coins."""

    def __init__(self, Z: Assignment, units: Array) -> None:
        self.units = units
        self.n_units = len(Z)  # of the whole network
        self._network = Z.network
        self._cluster = Z.cluster
        self._apart = Z.has_isolated_set

    @cached_property
    def _coin(self) -> Array:
        own = self._cluster.max() + 1 + np.arange(self._cluster.size)
        return np.where(self._cluster >= 0, self._cluster, own)

    @cached_property
    def group(self) -> Array:
        """Each unit's cluster, numbered from 0; a unit without one is its own."""
        if self._cluster.max() < 0:
            return np.arange(self.units.size)
        return np.asarray(pd.factorize(self._coin[self.units])[0])

    @cached_property
    def n_groups(self) -> int:
        return int(self.group.max(initial=-1)) + 1

    @cached_property
    def _links(self) -> tuple[Array, ...]:
        return tuple(coin_rows(*self._network.incoming, self.units, self._coin))

    def _totals(self, terms: Array) -> Array:
        coins = self._coin[self.units]
        return np.bincount(coins, terms, self._cluster.max() + 1 + self._cluster.size)

    def by_coin(self, terms: Array) -> Array:
        """Each coin's total, scaled up if the products over units that share a coin sum to more.

        That second sum allows for shared neighbours, but alone it could be negative.
        """
        totals = self._totals(terms)
        within = float(totals @ totals)
        if self._apart or not within:
            return totals
        return totals * np.sqrt(max(1, linked_sum(*self._links, terms) / within))

    def influence(self, name: str, value: float, weights: Array, terms: Array) -> Influence:
        """A mean of this arm, from its units' weights and their parts of its error."""
        everyone = spread_over(self.n_units, self.units, weights)
        return Influence(value, everyone, {name: ErrorSource(terms, self.by_coin)})

    def degrees_of_freedom(self, weights: Array) -> float:
        """Satterthwaite's, were the errors independent and alike."""
        shares = np.bincount(self.group, (weights / np.abs(weights).max()) ** 2)
        return float(shares.sum() ** 2 / (shares @ shares))


class _Jackknife(NamedTuple):
    weights: Array  # times the residuals: each unit's share of the change without its group
    exact: Array  # units whose group alone determines part of the fit
    df: float


class ArmFit:
    """Weighted least squares of an arm's outcomes on 1 and covariates; the intercept is the mean.

    All but `mean` and `influence` depends on the assignment alone. ``penalty`` shrinks each slope
    as that many units with a covariate of 1 and an outcome of 0 would.
    """

    def __init__(self, arm: Arm, covariates: Array, weights: Array, penalty: Array) -> None:
        self.arm = arm
        self._design = np.column_stack([np.ones(arm.units.size), covariates])
        weights = weights / weights.max()
        self._root = np.sqrt(weights)
        self._weighted = self._design * weights[:, None]
        ridge = np.diag(np.append(0.0, penalty) * (weights @ weights / weights.sum()))
        self._inverse = np.linalg.pinv(self._design.T @ self._weighted + ridge, 1e-14, True)
        self._hat = self._weighted @ self._inverse
        self.weights = self._hat[:, 0]  # the mean is weights @ y

    def mean(self, y: Array) -> float:
        return float(y[0] + self.weights @ (y - y[0]))

    @cached_property
    def jackknife(self) -> _Jackknife:
        """CR3, which is to leave out each cluster in turn."""
        arm = self.arm
        values, axes = np.linalg.eigh(self._inverse)
        basis = (self._design @ (axes * np.sqrt(np.maximum(values, 0)))).T * self._root
        corrected, exact = Hat(basis, arm.group).corrected(self.weights / self._root, CR3)
        weights = np.where(exact, self.weights, corrected * self._root)
        df = min(
            arm.degrees_of_freedom(np.sqrt(np.abs(weights * self.weights))),
            arm.n_groups - 1,
            arm.units.size - np.sum(basis**2),
        )
        return _Jackknife(weights, exact, max(df, 1.0))

    def influence(self, name: str, y: Array) -> Influence:
        """The mean, whose error is of the kind ``name``."""
        weights, exact, _ = self.jackknife
        centred = y - y[0]
        residuals = centred - self._design @ (centred @ self._hat)
        mean = self.arm.influence(name, self.mean(y), self.weights, weights * residuals)
        if not exact.any() or y.size < 2:
            return mean
        # Their residuals say nothing, so the arm's whole spread stands in. Its source has a row
        # for each unit, so that it is small in a ratio whose parts move together.
        totals = np.bincount(self.arm.group[exact], self.weights[exact])
        spread = (y - y.mean()) * np.sqrt(totals @ totals / (y.size - 1))
        stand_in = spread_over(self.arm.n_units, self.arm.units, spread)
        return mean.with_errors(**{f"{name}, exact": stand_in})


def by_coins(
    Y: Array, arm: Array, coins: Array | None, estimand: str, weights: Array | float = 1.0
) -> Means:
    """The difference of two means.

    Without ``coins`` each unit has its own: Neyman's variance, with Welch's degrees of freedom.
    With them it is CR2, with Bell and McCaffrey's.
    """
    units = np.flatnonzero(arm >= 0)
    labels = units if coins is None else coins[units]
    shares = np.array([(weights * (arm == side))[units] for side in (0, 1)], np.float64)
    if not shares.any(axis=1).all():
        raise DrawError("An arm has no unit with an outcome.")
    shares /= shares.sum(axis=1, keepdims=True)
    hat = Hat(np.sqrt(shares), labels)
    means, corrected = [], []
    for share in shares:
        first = Y[units[share.argmax()]]
        value = first + share @ (Y[units] - first)
        corrected.append(hat.corrected(np.sqrt(share), CR2))
        scaled = corrected[-1].weights * np.sqrt(share)
        errors = np.bincount(
            labels, scaled * (Y[units] - value), arm.size if coins is None else coins.max() + 1
        )
        means.append(
            Influence(value, spread_over(arm.size, units, share)).with_errors(coins=errors)
        )
    control, treated = means
    if any(each.exact.any() for each in corrected):
        reason = f"an arm has only one {'unit' if coins is None else 'cluster'}"
        return no_interval(between(control, treated, 0, estimand=estimand), reason)
    sizes = np.count_nonzero(shares, axis=1)
    if coins is None:
        df = satterthwaite([control.variance, treated.variance], sizes - 1)
    else:
        sides = [each.weights / size**0.5 for each, size in zip(corrected, sizes, strict=True)]
        df = hat.degrees_of_freedom(sides[1] - sides[0])
    return between(control, treated, df, estimand=estimand)


def _cell_counts(block: Array, arm: Array) -> Array:
    """The units of each block in each arm."""
    used = arm >= 0
    return np.bincount(2 * block[used] + arm[used], minlength=2 * block.max() + 2).reshape(-1, 2)


def _has_both_arms(counts: Array) -> Array:
    return np.asarray(counts.all(axis=1))


def splits_blocks(block: Array, planned: Array, about: Array) -> bool:
    """Whether a segment holds just one arm of a block that has both."""
    inside = _cell_counts(block, np.where(about, planned, -1))
    both = _cell_counts(block, planned).all(axis=1)
    return bool((both & inside.any(axis=1) & ~inside.all(axis=1)).any())


def across_blocks(
    Y: Array, arm: Array, planned: Array, block: Array, coins: Array, estimand: str
) -> Means:
    """For a segment that cuts across blocks: a unit weighs one over its arm's share of its block.

    The errors ignore the blocks, which overstates them if the blocks' members are alike.
    """
    counts = _cell_counts(block, planned)
    inverse = counts.sum(axis=1, keepdims=True) / np.maximum(counts, 1)
    weights = np.where(_has_both_arms(counts)[block], inverse[block, arm], 0.0)
    if not all(weights[arm == side].any() for side in (0, 1)):
        raise DrawError("No stratum or pair has outcomes from both arms.")
    return by_coins(Y, np.where(weights > 0, arm, -1), coins, estimand, weights)


def paired(Y: Array, arm: Array, pair: Array, size: Array) -> Means:
    """The mean difference within pairs, each weighted by its ``size``."""
    counts = _cell_counts(pair, arm)
    whole = _has_both_arms(counts)
    if not whole.any():
        raise DrawError("No pair has both its outcomes. Use RestrictedDifferenceInMeans (rdim).")
    used = np.flatnonzero((arm >= 0) & whole[pair])
    share = size * whole / (size @ whole)
    blocks = int(whole.sum())
    means = []
    for side in (0, 1):
        units = used[arm[used] == side]
        by_pair = np.bincount(pair[units], Y[units], share.size) / np.maximum(counts[:, side], 1)
        value = share @ by_pair
        weights = spread_over(arm.size, units, share[pair[units]] / counts[pair[units], side])
        errors = share * (by_pair - value) * np.sqrt(blocks / max(blocks - 1, 1))
        means.append(Influence(value, weights).with_errors(pairs=errors))
    control, treated = means
    if blocks < 2:
        fit = no_interval(
            between(control, treated, 0, estimand="isolated units"), "there is only one pair"
        )
    else:
        fit = between(control, treated, blocks - 1, estimand="isolated units")
    n_control, n_treated = counts[whole].sum(axis=0).tolist()
    broken = int((~whole & (size > 0)).sum())
    note = Message("broken_pairs", f"Left out {count(broken, 'pair')} with a missing arm.")
    return fit.stating(n_treated=n_treated, n_control=n_control, notes=(note,) if broken else ())


def stratified(Y: Array, arm: Array, strata: Array, coins: Array, estimand: str) -> Means:
    """The mean of the strata's differences, weighted by size, with a CR2 variance.

    A stratum with a single coin in an arm has no variance of its own. Such strata are pooled, and
    the spread of their differences stands in, as for pairs.
    """
    counts = _cell_counts(strata, arm)
    whole = _has_both_arms(counts)
    if not whole.any():
        raise DrawError("No stratum has outcomes from both arms. Merge strata, or leave them out.")
    used = np.flatnonzero((arm >= 0) & whole[strata])
    stratum = strata[used]
    cell = 2 * stratum.astype(np.int64) + arm[used]
    size = np.maximum(counts, 1).ravel()
    means = np.bincount(cell, Y[used], size.size) / size
    share = counts.sum(axis=1) * whole / used.size
    weights = share[stratum] / size[cell]

    part = pd.factorize(coins[used].astype(np.int64) * size.size + cell)[0]  # a coin in one cell
    cell_of_part = cell[np.unique(part, return_index=True)[1]]
    n_parts = np.bincount(cell_of_part, minlength=size.size)
    lone = whole & (n_parts.reshape(-1, 2).min(axis=1) < 2)
    corrected = Hat(np.empty((0, used.size)), part, cell).corrected(weights, CR2).weights
    terms = corrected * ~lone[stratum] * (Y[used] - means[cell])
    pool = (lone if lone.sum() > 1 else whole) * share
    pool /= pool.sum()
    sides = []
    for side in (0, 1):
        inside = arm[used] == side
        gaps = lone * share * (means[side::2] - pool @ means[side::2])
        mean = Influence(share @ means[side::2], spread_over(arm.size, used, weights * inside))
        sides.append(
            mean.with_errors(
                coins=np.bincount(coins[used], terms * inside, coins.max() + 1),
                strata=gaps / np.sqrt(np.maximum(1 - pool, 1e-12)),
            )
        )
    control, treated = sides
    effect = treated - control
    if lone.any() and whole.sum() < 2:
        return no_interval(
            between(control, treated, 0, estimand=estimand), "an arm has only one unit or cluster"
        )
    kept = np.repeat(whole, 2)
    variances = [*np.bincount(cell_of_part, np.bincount(part, terms) ** 2, size.size)[kept]]
    dfs = [*np.maximum(n_parts[kept] - 1, 1)]
    if lone.any():
        variances.append(effect.errors["strata"] @ effect.errors["strata"])
        dfs.append(max(lone.sum() - 1, 1))
    fit = between(control, treated, satterthwaite(variances, dfs), estimand=estimand)
    left_out = int(counts.sum()) - used.size
    text = f"Left out {count(left_out, 'unit')} in strata that lack one of the arms."
    return fit.saying([Message("one_armed_strata", text)] if left_out else [])


def with_size_warning(fit: Means, used: int) -> Means:
    if used >= _FEW_ISOLATED or fit.facts.get("warnings"):
        return fit
    text = f"The result rests on only {count(used, 'isolated unit')}: too few to learn much."
    return fit.saying([Message("few_units", text)])


def within_blocks(
    Z: Assignment, Y: Array, arm: Array, planned: Array, block: Array, estimand: str
) -> Means:
    if splits_blocks(block, planned, Z.about):
        return across_blocks(Y, arm, planned, block, Z.coins, estimand)
    return stratified(Y, arm, block, Z.coins, estimand)


def within_pairs(Z: Assignment, Y: Array, arm: Array) -> Means:
    pair = np.maximum(Z.pair, 0)
    planned = np.where(Z.isolated, Z.exposure, -1)
    if splits_blocks(pair, planned, Z.about):
        fit = across_blocks(Y, arm, planned, pair, Z.coins, "isolated units")
    else:
        fit = paired(Y, arm, pair, np.bincount(pair, Z.isolated & Z.about))
    used = fit.facts.get("n_treated", 0) + fit.facts.get("n_control", 0)
    return with_size_warning(fit, used or int((arm >= 0).sum()))
