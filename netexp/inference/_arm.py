"""One arm's weighted regression, and a variance that follows how the arm was randomized."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from netexp._support.types import Array
from netexp.experiment import Assignment
from netexp.inference._cluster_robust import CR3, Hat
from netexp.inference._influence import ErrorSource, Influence, spread_over
from netexp.kernels import coin_rows, linked_sum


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
