"""The effects of a two-stage trial. Clusters are the observations."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.checks import check_between, check_choice
from netexp._support.findings import warn, with_findings
from netexp._support.messages import DrawError, IncompatibleError, Message, count
from netexp._support.types import Array
from netexp.estimators._base import AdjustingEstimator, Reader
from netexp.experiment import Assignment
from netexp.inference import (
    CR3,
    Hat,
    Influence,
    Means,
    Result,
    Sample,
    between,
    difference,
    independent_columns,
    outcome_range,
    per_take_up,
    satterthwaite,
    spread_over,
    take_up_array,
)

UNTREATED, TREATED, ALL_UNITS = range(3)
_ACROSS_LEVELS = {"spillover": UNTREATED, "spillover_treated": TREATED, "overall": ALL_UNITS}


class Contrast(NamedTuple):
    name: str
    level: int
    against: int | None


class _Mean(NamedTuple):
    influence: Influence
    df: float


def _slopes(y: Array, x: Array, cell: Array, cluster: Array, weight: Array) -> tuple[Array, Array]:
    """The slopes on covariates within saturations, with all clusters and without each."""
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


class _Clusters:
    """Each cluster's mean among its untreated, its treated and all of its units."""

    def __init__(self, sample: Sample, average: str) -> None:
        Z, y, X = sample.Z, sample.y, sample.X
        assert Z.level is not None
        self.cluster = Z.cluster
        self.shares = Z.law.levels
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
            self._cells.append(
                (
                    spread_over(len(Z), used, inside),
                    n,
                    even * size,
                    *(each / np.maximum(n, 1) for each in sums),
                )
            )

    def present(self, level: int, arm: int) -> Array:
        return np.asarray((self.level == level) & (self._cells[arm][1] > 0))

    def mean(self, arm: int, clusters: Array) -> _Mean:
        """With a jackknife over clusters, which for equal weights is Neyman's variance."""
        members, n, weight, means, left_out = self._cells[arm]
        share = weight * clusters / (weight @ clusters)
        size = int(clusters.sum())
        root = np.sqrt(share)
        corrected = Hat(root[None], np.arange(share.size)).corrected(root, CR3).weights * root
        errors = corrected * (left_out - share @ left_out) * math.sqrt(1 - 1 / size)
        df = max((share @ share) ** 2 / (share**2 @ share**2) - 1, 1)
        weights = members * (share / np.maximum(n, 1))[self.cluster]
        return _Mean(Influence(float(share @ means), weights).with_errors(clusters=errors), df)

    def contrasts(self, only: str | None) -> Iterator[tuple[Contrast, _Mean, _Mean]]:
        """Each with its lower and its upper mean. Those that ``only`` can name stand against 0."""
        levels = range(len(self.shares))
        for level in levels if only in (None, "direct") else ():
            both = self.present(level, TREATED) & self.present(level, UNTREATED)
            if both.sum() > 1:
                sides = self.mean(UNTREATED, both), self.mean(TREATED, both)
                yield Contrast("direct", level, None), *sides
        for name, arm in _ACROSS_LEVELS.items():
            having = [level for level in levels if self.present(level, arm).sum() > 1]
            for against, level in pairwise(having if only in (None, name) else ()):
                lower, upper = (self.mean(arm, self.present(k, arm)) for k in (against, level))
                yield Contrast(name, level, against), lower, upper
            for level in having if only == "means" and arm != ALL_UNITS else ():
                mean = self.mean(arm, self.present(level, arm))
                nothing = mean._replace(influence=mean.influence * 0.0)
                yield Contrast(("untreated", "treated")[arm], level, None), nothing, mean

    def notes(self) -> list[Message]:
        mixed = np.array([0 < share < 1 for share in self.shares])[self.level]
        counts = [cell[1] for cell in self._cells]
        lacking = (
            mixed & (counts[ALL_UNITS] > 0) & ((counts[TREATED] == 0) | (counts[UNTREATED] == 0))
        )
        text = (
            f"In {count(lacking.sum(), 'cluster')}, one arm has nobody with an outcome. Such a "
            "cluster is left out of the contrasts that need that arm."
        )
        return [Message("one_armed_clusters", text)] if lacking.any() else []


class ByLevel(AdjustingEstimator):
    """The estimator behind `saturation_effects`. It makes a comparison for each `Contrast`."""

    def __init__(self, average: str = "units", only: str | None = None) -> None:
        self.average = check_choice("average", average, ("units", "groups"))
        self.only = only

    def reads(self, Z: Assignment) -> Array:
        if Z.level is None:
            raise IncompatibleError(
                "saturation_effects needs a two-stage assignment. Make one with Saturation "
                "(--design saturation)."
            )
        return np.ones(len(Z), bool)

    def _arms(self, Z: Assignment) -> Array:
        return np.where(self.reads(Z), Z.treated, -1)

    def _compare(self, sample: Sample) -> Mapping[Hashable, Means]:
        if sample.lost.any():
            self._check_arms(sample, None)
        clusters = _Clusters(sample, self.average)
        compared: dict[Hashable, Means] = {}
        for contrast, lower, upper in clusters.contrasts(self.only):
            variances = upper.influence.variance, lower.influence.variance
            df = upper.df
            if contrast.against is not None:
                df = satterthwaite(variances, (upper.df, lower.df))
            means = between(lower.influence, upper.influence, df, notes=clusters.notes())
            sides = [np.asarray(side.influence.weights) > 0 for side in (lower, upper)]
            means = replace(means, arm=np.select(sides, (0, 1), -1))
            compared[contrast] = self._labelled(means, sample).stating(contrast=contrast.name)
        if not compared:
            raise DrawError("No level has outcomes from two clusters. Check the outcomes.")
        return compared


def _is_news(message: Message, contrast: Contrast) -> bool:
    """The bounds have columns of their own, and spillover is not meant to move take-up."""
    if message.code == "weak_take_up":
        return not contrast.name.startswith("spillover")
    return message.code != "missing_bounds"


def level_rows(Z: Assignment, results: Mapping[Any, Any], level: float) -> pd.DataFrame:
    """The table of `ByLevel`'s results. Its ``attrs`` have their notes and warnings."""
    names = [*Z.law.describe()["level_names"], math.nan]
    shares = [*Z.law.levels, math.nan]
    results = {key: each for key, each in results.items() if isinstance(each, Result)}
    rows = []
    for contrast, (estimate, _, n_clusters, _) in results.items():
        against = -1 if contrast.against is None else contrast.against
        numbers = estimate.row(level)
        shown = "effect", "std_error", "ci_low", "ci_high", "p_value", "control_mean", "df"
        rows.append(
            {"contrast": contrast.name, "level": names[contrast.level], "against": names[against]}
            | {name: numbers[name] for name in shown}
            | {"n_units": estimate.n_treated + estimate.n_control, "n_clusters": n_clusters}
            | {"share": shares[contrast.level], "against_share": shares[against]}
            | dict(zip(("bound_low", "bound_high"), estimate.missing_bounds or (), strict=False))
        )
    table = pd.DataFrame(rows)
    for kind in ("notes", "warnings"):
        said = (
            message
            for contrast, result in results.items()
            for message in getattr(result.estimate, kind)
            if _is_news(message, contrast)
        )
        table.attrs[kind] = tuple(dict.fromkeys(said))
    return table


def level_means(sample: Sample, average: str) -> pd.DataFrame:
    """The treated and the untreated mean at each level, with their intervals."""
    results = Reader(ByLevel(average, "means")).results([sample], numbers_only=True)
    table = level_rows(sample.Z, results, 0.95).sort_values(["share", "contrast"], ascending=(1, 0))
    ends = table[["effect", "ci_low", "ci_high"]].set_axis(["mean", "low", "high"], axis=1)
    ends = ends.clip(*outcome_range(sample.y[sample.arm >= 0]))
    return table[["level", "share"]].assign(treated=1 * (table["contrast"] == "treated")).join(ends)


@with_findings
def saturation_effects(
    Z: Assignment,
    Y: Any,
    X: Any = None,
    *,
    average: str = "units",
    take_up: Any = None,
    level: float = 0.95,
    missing: str = "raise",
    accept: Sequence[str] = (),
) -> pd.DataFrame:
    """The direct, spillover and overall effects of a two-stage trial, a row each.

    ``direct`` compares treated with untreated units at one ``level``. ``spillover``,
    ``spillover_treated`` and ``overall`` compare the untreated, the treated and all units at
    ``level`` with those at ``against``, the next lower one. Where levels have labels,
    ``share`` and ``against_share`` say what those stand for. ``attrs["notes"]`` says what was
    done with the input. Dropped outcomes add the columns ``bound_low`` and ``bound_high``.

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
    accept : list of str
        The codes of findings to go on with, as the data are right after all.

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
    reader = Reader(ByLevel(average))
    samples = [reader.sample(Z, Y, X, missing=missing)]
    if take_up is not None:
        took = reader.sample(Z, take_up_array(Z.units, take_up), X, missing=missing)
        samples.append(replace(took, may_be_constant=True))
    results = reader.results(samples, difference if take_up is None else per_take_up)
    table = level_rows(Z, results, level)
    for message in table.attrs["warnings"]:
        warn(message)
    return table
