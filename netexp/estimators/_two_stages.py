"""The effects of a two-stage trial. Clusters are the observations."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.checks import check_between, check_choice
from netexp._support.messages import DrawError, IncompatibleError, Message, count, warn
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._balance import covariate_imbalance
from netexp.estimators._covariates import Covariates, independent_columns, user_covariates
from netexp.estimators._influence import Fit, Influence, fit_of, satterthwaite
from netexp.estimators._outcomes import joined_outcomes
from netexp.estimators._possible import outcome_range
from netexp.estimators._refusals import check_assignment
from netexp.estimators._take_up import per_take_up, take_up_array

UNTREATED, TREATED, ALL = range(3)
_ACROSS_LEVELS = {"spillover": UNTREATED, "spillover_treated": TREATED, "overall": ALL}


class Contrast(NamedTuple):
    name: str
    level: int
    against: int | None
    fit: Fit
    n_clusters: int


class _Mean(NamedTuple):
    influence: Influence
    df: float
    clusters: Array
    n_units: int


def _slopes(y: Array, x: Array, cell: Array, cluster: Array, weight: Array) -> tuple[Array, Array]:
    """Of the outcome on covariates within levels; and the same without each cluster."""
    both = np.column_stack([x, y])
    totals = np.maximum(np.bincount(cell, weight), 1e-300)
    both -= np.column_stack([np.bincount(cell, weight * each) / totals for each in both.T])[cell]
    k = x.shape[1]
    own = np.empty((cluster.max() + 1, k, k + 1))
    for a, b in np.ndindex(k, k + 1):
        own[:, a, b] = np.bincount(cluster, weight * both[:, a] * both[:, b])
    whole = own.sum(axis=0)
    rest = np.concatenate([whole[None], whole - own])
    ridge = 1e-9 * weight.sum() * np.eye(k)
    slopes = np.linalg.solve(rest[..., :k] + ridge, rest[..., k:])[..., 0]
    return slopes[0], slopes[1:]


class TwoStages:
    """Each cluster's mean among its untreated, its treated and all of its units."""

    def __init__(self, Z: Assignment, y: Array, X: Covariates | None, average: str) -> None:
        assert Z.level is not None
        self.names = Z.law.describe()["level_names"]
        self.shares = Z.law.levels
        self.range = outcome_range(y[~np.isnan(y)])
        n_clusters = int(Z.cluster.max()) + 1
        self.level = np.zeros(n_clusters, np.int64)
        self.level[Z.cluster] = Z.level
        chances = np.asarray(Z.law.level_chances())
        # Strata that favour a level would else weigh more in it.
        even = 1 / chances[np.arange(n_clusters), self.level] if chances.all() else 1.0
        used = np.flatnonzero(Z.about & ~np.isnan(y))
        cluster = Z.cluster[used]
        adjusted = y[used]
        left_out = y[used]
        if X is not None and (kept := independent_columns(X.values[used])).any():
            x = X.values[used][:, kept] - X.values[Z.about][:, kept].mean(axis=0)
            weight = np.ones(used.size) if average == "units" else 1 / np.bincount(cluster)[cluster]
            # Each arm has its own slopes, so an outcome that one arm never shows stays 0 there.
            for arm in np.unique(Z.treated[used]):
                own = Z.treated[used] == arm
                parts = y[used], x, Z.level[used], cluster, weight
                slope, without = _slopes(*(part[own] for part in parts))
                adjusted[own] -= x[own] @ slope
                left_out[own] -= np.einsum("ij,ij->i", x[own], without[cluster[own]])
        may = Z.law.may_treat
        self._cells = []
        for members, counted in ((may & (Z.treated == 0), may), (Z.treated == 1, may), (1, 1)):
            inside = np.broadcast_to(members, y.shape)[used]
            n = np.bincount(cluster, inside, n_clusters)
            sums = (
                np.bincount(cluster, inside * each, n_clusters) for each in (adjusted, left_out)
            )
            size = np.bincount(Z.cluster, Z.about * counted) if average == "units" else 1.0
            self._cells.append((n, even * size, *(each / np.maximum(n, 1) for each in sums)))

    def present(self, level: int, arm: int) -> Array:
        return np.asarray((self.level == level) & (self._cells[arm][0] > 0))

    def mean(self, arm: int, clusters: Array) -> _Mean:
        """With a jackknife over clusters, which for equal weights is Neyman's variance."""
        n, weight, means, left_out = self._cells[arm]
        share = weight * clusters / (weight @ clusters)
        size = int(clusters.sum())
        errors = share * (left_out - share @ left_out) / (1 - share) * math.sqrt(1 - 1 / size)
        df = max((share @ share) ** 2 / (share**2 @ share**2) - 1, 1)
        influence = Influence(float(share @ means), None).with_errors(clusters=errors)
        return _Mean(influence, df, clusters, int(n @ clusters))

    def _contrast(self, name: str, level: int, against: int | None, *sides: _Mean) -> Contrast:
        upper, lower = sides
        variances = [side.influence.variance for side in sides]
        df = upper.df if against is None else satterthwaite(variances, (upper.df, lower.df))
        fit = fit_of(
            upper.influence - lower.influence,
            lower.influence,
            df,
            n_treated=upper.n_units,
            n_control=lower.n_units,
            outcome_range=self.range,
        )
        return Contrast(name, level, against, fit, int((upper.clusters | lower.clusters).sum()))

    def contrasts(self, only: str | None = None) -> Iterator[Contrast]:
        levels = range(len(self.shares))
        for level in levels if only in (None, "direct") else ():
            both = self.present(level, TREATED) & self.present(level, UNTREATED)
            if both.sum() > 1:
                sides = self.mean(TREATED, both), self.mean(UNTREATED, both)
                yield self._contrast("direct", level, None, *sides)
        for name, arm in _ACROSS_LEVELS.items():
            having = [level for level in levels if self.present(level, arm).sum() > 1]
            for against, level in pairwise(having if only in (None, name) else ()):
                upper, lower = (self.mean(arm, self.present(k, arm)) for k in (level, against))
                yield self._contrast(name, level, against, upper, lower)

    def notes(self) -> list[Message]:
        mixed = np.array([0 < share < 1 for share in self.shares])[self.level]
        counts = [cell[0] for cell in self._cells]
        lacking = mixed & (counts[ALL] > 0) & ((counts[TREATED] == 0) | (counts[UNTREATED] == 0))
        text = (
            f"In {count(lacking.sum(), 'cluster')}, one arm has nobody with an outcome. Such a "
            "cluster is left out of the contrasts that need that arm."
        )
        return [Message("one_armed_clusters", text)] if lacking.any() else []

    def table(self, contrasts: list[Contrast], level: float) -> pd.DataFrame:
        rows = []
        for each in contrasts:
            found = each.fit.estimate
            low, high = found.confidence_interval(level)
            rows.append(
                {
                    "contrast": each.name,
                    "level": self.names[each.level],
                    "against": math.nan if each.against is None else self.names[each.against],
                    "effect": found.effect,
                    "std_error": found.std_error,
                    "ci_low": low,
                    "ci_high": high,
                    "p_value": found.p_value,
                    "control_mean": found.control_mean,
                    "df": found.df,
                    "n_units": found.n_treated + found.n_control,
                    "n_clusters": each.n_clusters,
                    "share": self.shares[each.level],
                    "against_share": math.nan
                    if each.against is None
                    else self.shares[each.against],
                }
            )
        if not rows:
            raise DrawError("No level has outcomes from two clusters. Check the outcomes.")
        return pd.DataFrame(rows)

    def means(self) -> pd.DataFrame:
        """The treated and the untreated mean at each level."""
        rows = []
        for level, arm in np.ndindex(len(self.shares), 2):
            if (clusters := self.present(level, arm)).sum() > 1:
                mean = self.mean(arm, clusters)
                none = Influence(0, None)
                low, high = fit_of(mean.influence, none, mean.df).estimate.confidence_interval()
                low, middle, high = np.clip((low, mean.influence.value, high), *self.range)
                rows.append((self.names[level], self.shares[level], arm, middle, low, high))
        return pd.DataFrame(rows, columns=["level", "share", "treated", "mean", "low", "high"])


def two_stages(
    Z: Assignment, Y: Any, X: Any, average: str, missing: str
) -> tuple[TwoStages, Array, list[str]]:
    """Also the outcomes as they were joined, and warnings about them."""
    check_assignment(Z, "saturation_effects")
    if Z.level is None:
        raise IncompatibleError(
            "saturation_effects needs a two-stage assignment. Make one with Saturation "
            "(--design saturation)."
        )
    check_choice("average", average, ("units", "groups"))
    drop = check_choice("missing", missing, ("raise", "drop")) == "drop"
    planned = np.where(Z.about, Z.treated, -1)
    y, _, cautions = joined_outcomes(Z, Y, planned, drop, "saturation_effects")
    covariates = None if X is None else user_covariates(Z.units, X)
    if covariates is not None:
        cautions += covariate_imbalance(Z, covariates)
    return TwoStages(Z, y, covariates, average), y, cautions


def saturation_effects(
    Z: Assignment,
    Y: Any,
    X: Any = None,
    *,
    average: str = "units",
    take_up: Any = None,
    level: float = 0.95,
    missing: str = "raise",
) -> pd.DataFrame:
    """The direct, spillover and overall effects of a two-stage trial, a row each.

    ``direct`` compares treated with untreated units at one ``level``. ``spillover``,
    ``spillover_treated`` and ``overall`` compare the untreated, the treated and all units at
    ``level`` with those at ``against``, the next lower one. Where levels have labels,
    ``share`` and ``against_share`` say what those stand for. ``attrs["notes"]`` counts any clusters
    that lack an arm.

    Parameters
    ----------
    Z : Assignment
        From `Saturation`.
    Y, X
        Outcomes and covariates, as for an estimator.
    average : {"units", "groups"}
        Whether a level's mean weights its clusters by their size, or alike.
    take_up : 0/1 values, optional
        Who took the treatment up. Each effect is then divided by the same contrast's effect on
        take-up, with Fieller's interval, which is infinite where that could be zero.
    level : float
        The intervals' confidence level.
    missing : {"raise", "drop"}
        What to do when an outcome is missing.

    Notes
    -----
    Hudgens and Halloran (2008); Imai, Jiang and Malani (2021). It assumes that spillover stays
    within clusters. The variance is a jackknife over clusters, which is conservative.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> people = pd.DataFrame({"village": np.arange(600) % 30})
    >>> network = ne.as_network(people, groups="village")
    >>> Z = ne.Saturation((0, 0.4, 0.8), random_state=0).fit(network).assign(0)
    >>> table = ne.saturation_effects(Z, 2 * Z.treated)
    >>> table.query("contrast == 'direct'")["effect"].round(1).tolist()
    [2.0, 2.0]
    """
    check_between("level", level, 0, 1)
    stages, y, cautions = two_stages(Z, Y, X, average, missing)
    contrasts = list(stages.contrasts())
    if take_up is not None:
        took = np.where(np.isnan(y), np.nan, take_up_array(Z.units, take_up))
        first, took, more = two_stages(Z, took, X, average, missing)
        stages, *_ = two_stages(Z, np.where(np.isnan(took), np.nan, y), X, average, "drop")
        pairs = zip(stages.contrasts(), first.contrasts(), strict=True)
        contrasts = [top._replace(fit=per_take_up(top.fit, bottom.fit)) for top, bottom in pairs]
        cautions += more
    table = stages.table(contrasts, level)
    table.attrs["notes"] = tuple(stages.notes())
    for message in dict.fromkeys(cautions):
        warn(message)
    return table
