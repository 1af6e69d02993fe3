"""Two stages: each cluster gets a level, and then that share of its units is treated."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from netexp._support.checks import frozen
from netexp._support.findings import warn, with_findings
from netexp._support.ids import per_unit
from netexp._support.messages import DrawError, Message, NetexpError, count, listing, quote
from netexp._support.types import Array, Seed
from netexp.designs._base import BaseDesign
from netexp.designs._cluster_law import own_clusters, same_groups
from netexp.designs._communities import Communities
from netexp.designs._lottery import ranks_within, read_limits
from netexp.designs._observe import as_treated, refusal
from netexp.experiment import Assignment, Draw, Law, PerUnit, Swaps, make_assignment
from netexp.network import Network

# A survey may reach only some of a cluster's units, so its share may stray as a sample's would.
_FAR = 0.2
_IMPLAUSIBLE = 1e-4  # the chance that any cluster strays so far
_USUAL = (0, 0.5, 1)


def check_levels(levels: Any) -> list[float]:
    listed = list(levels) if isinstance(levels, list | tuple | np.ndarray) else []
    shares = all(
        isinstance(x, Real) and not isinstance(x, bool) and 0 <= float(x) <= 1 for x in listed
    )
    if len(listed) < 2 or not shares or len(set(listed)) < len(listed):
        raise NetexpError(
            "levels must be two or more different shares from 0 to 1, such as (0, 0.4, 0.8); got "
            f"{quote(levels)}."
        )
    return sorted(map(float, listed))


def _names(law: Any, clusters: Array) -> str:
    return listing([law.cluster_names[k] for k in clusters] if law.cluster_names else clusters)


def _by_cluster(law: Any, given: Array) -> tuple[Array, list[Any]]:
    codes, names = pd.factorize(given)
    if (codes < 0).any():
        lost = _names(law, np.unique(law.cluster[codes < 0]))
        raise NetexpError(f"The saturation is blank in the clusters {lost}. Give each its level.")
    level = np.zeros(law.sizes.size, np.int64)
    level[law.cluster] = codes
    torn = np.unique(law.cluster[level[law.cluster] != codes])
    if torn.size:
        raise NetexpError(
            f"A cluster has one level, but the saturation has two in {_names(law, torn)}. Check "
            "that column, and the column of clusters."
        )
    try:
        numbers = [float(name) for name in names]
    except ValueError:
        return level, [str(name) for name in names]
    return level, [int(x) if x.is_integer() else x for x in numbers]


def _check_shares(law: Any, n_treated: Array, share: Array, *, stated: bool = False) -> None:
    """Where the levels are ``stated`` by cluster, a survey may have reached more of one arm."""
    gap = np.abs(n_treated - share * law.sizes) - 0.5
    tail = np.minimum(bdtr(n_treated, law.sizes, share), bdtrc(n_treated - 1, law.sizes, share))
    far = (tail * n_treated.size < _IMPLAUSIBLE) & ((gap > _FAR * law.sizes) | (share % 1 == 0))
    seen = pd.Series(n_treated / np.maximum(law.sizes, 1)).groupby(share).mean()
    if far.any() and stated and not (share[far] % 1 == 0).any() and seen.is_monotonic_increasing:
        text = (
            f"The treated share differs from the level in {_names(law, np.flatnonzero(far))}, so "
            "it seems that only some were surveyed. The effects by level hold if those are "
            "typical of their arm; the total effect takes the surveyed shares for the true ones."
        )
        warn(Message("partly_surveyed", text))
    elif far.any():
        k = int(far.argmax())
        raise NetexpError(
            f"The treated share is far from the level in {_names(law, np.flatnonzero(far))}: in "
            f"the first, {n_treated[k]:,} of {law.sizes[k]:,} are treated, where the level is "
            f"{share[k]:.0%}. Check the columns of treatment and saturation, and who was eligible."
        )


def observed_levels(
    law: Any, treated: Array, given: Array | None, stated: Sequence[float] | None
) -> tuple[Array, list[float], list[Any]]:
    """Each cluster's place among the levels, their rising shares, and any labels of them."""
    n_treated = np.bincount(law.cluster, treated).astype(np.int64)
    if given is None:
        level = np.abs(n_treated[:, None] - np.outer(law.sizes, law.levels)).argmin(axis=1)
        _check_shares(law, n_treated, np.array(law.levels)[level])
        return level, list(law.levels), []
    level, names = _by_cluster(law, given)
    if len(names) < 2:
        raise NetexpError(f"Every cluster has the level {quote(names[0])}. Name another column.")
    seen = np.bincount(level, n_treated) / np.maximum(np.bincount(level, law.sizes), 1)
    are_shares = all(not isinstance(x, str) and 0 <= x <= 1 for x in names) and any(
        x % 1 for x in names
    )
    shares = np.array(names, float) if are_shares else seen
    order = np.argsort(shares, kind="stable")
    level = np.argsort(order)[level]
    levels = shares[order].tolist()
    labels = [] if are_shares else [names[k] for k in order]
    if stated is not None and len(stated) == len(levels) and not are_shares:
        levels = list(stated)
        labels = []
    _check_shares(law, n_treated, np.array(levels)[level], stated=True)
    return level, levels, labels


@dataclass(frozen=True, eq=False, repr=False)
class SaturationLaw(Law):
    kind: ClassVar[str] = "saturation"
    arrays: ClassVar = {"cluster": PerUnit(0, np.inf, "i"), "pool": PerUnit(0, np.inf, "i")}

    cluster: Array
    counts: Sequence[int]  # of clusters at each level
    pool: Array | None = None  # the levels as observed, which draws shuffle within each stratum
    level_names: Sequence[Any] = ()  # where the user gave labels

    def __post_init__(self) -> None:
        if len(self.counts) != len(self.levels) or sum(self.counts) != self.cluster.max() + 1:
            raise NetexpError("The numbers of clusters do not fit the levels.")

    def describe(self) -> dict[str, Any]:
        return {"level_names": list(self.level_names or self.levels)}

    @cached_property
    def sizes(self) -> Array:
        """The number of eligible units in each cluster."""
        return np.bincount(self.cluster, self.may_treat).astype(np.int64)

    @cached_property
    def _stratum(self) -> Array:
        """The commonest stratum in each cluster."""
        stratum = np.zeros(self.sizes.size, np.int64)
        if self.strata is not None:
            cells = pd.DataFrame({"cluster": self.cluster, "stratum": self.strata}).value_counts()
            cluster, commonest = np.array(cells.index.tolist()[::-1]).T
            stratum[cluster] = commonest
        return stratum

    @cached_property
    def _to_treat(self) -> Array:
        """How many units to treat, by cluster and saturation."""
        return np.floor(np.outer(self.sizes, self.levels) + 0.5 + 1e-9).astype(np.int64)

    def _draw_levels(self, rng: np.random.Generator) -> Array:
        n_clusters = self.sizes.size
        level = np.empty(n_clusters, np.int64)
        key = rng.random(n_clusters)
        if self.pool is not None:
            before = self.pool[np.unique(self.cluster, return_index=True)[1]]
            level[np.argsort(self._stratum + key)] = before[np.argsort(self._stratum, stable=True)]
            return level
        # The levels are dealt out in turn from a random start, stratum after stratum.
        places = np.concatenate([(np.arange(n) + 0.5) / n for n in self.counts])
        turns = np.repeat(np.arange(len(self.counts)), self.counts)[np.argsort(places, stable=True)]
        order = np.argsort(rng.permutation(self._stratum.max() + 1)[self._stratum] + key)
        level[order] = np.roll(turns, rng.integers(n_clusters))
        return level

    def draw(self, rng: np.random.Generator) -> Draw:
        level = self._draw_levels(rng)[self.cluster]
        key = (rng.random(self.cluster.size) + ~self.may_treat) / 2  # the ineligible come last
        treated = ranks_within(self.cluster, key) < self._to_treat[self.cluster, level]
        return Draw(treated, cluster=self.cluster, level=level)

    def most_treated(self, counts: Sequence[int]) -> int:
        """By any draw: that in which the largest clusters get the highest levels."""
        level = np.repeat(np.arange(len(counts)), counts)
        unrounded = np.sort(self.sizes) * np.array(self.levels)[level]
        return int(unrounded.sum() + np.count_nonzero(np.array(self.levels)[level] % 1) / 2)

    @cached_property
    def _level_chances(self) -> Array:
        """Each cluster's chance of each saturation."""
        if self.pool is None:
            return np.tile(np.array(self.counts) / self.sizes.size, (self.sizes.size, 1))
        level = self.pool[np.unique(self.cluster, return_index=True)[1]]
        table = np.zeros((self._stratum.max() + 1, len(self.levels)))
        np.add.at(table, (self._stratum, level), 1)
        return np.asarray(table[self._stratum] / table.sum(axis=1)[self._stratum, None])

    def cluster_strata(self) -> Array:
        return self._stratum

    def level_chances(self) -> Array | None:
        return self._level_chances

    def treatment_chances(self) -> Array | None:
        by_cluster = (self._level_chances * self._to_treat).sum(axis=1) / np.maximum(self.sizes, 1)
        return np.asarray(by_cluster[self.cluster] * self.may_treat)

    def stratum_chances(self) -> Array | None:
        if self.pool is None or self.strata is None:
            return None
        chances = np.zeros(len(self.stratum_names))
        chances[self._stratum] = self._level_chances @ self.levels
        return chances

    def swaps(self, draw: Draw) -> Swaps:
        item = np.where(self.may_treat, np.cumsum(self.may_treat) - 1, -1)
        return Swaps(item, self.cluster[self.may_treat])

    def _probabilities(self, n_jobs: int | None) -> Array:
        counts, n_draws = self.exposure_counts(1000, 5000, n_jobs)
        return np.maximum(counts, 0.5) / n_draws  # a unit never seen exposed may still be


class Saturation(BaseDesign):
    """Give each cluster a level, such as 40% or 80%, and treat that share of its units.

    `saturation_effects` then gives the direct and the spillover effect at each level.

    Parameters
    ----------
    levels : sequence of float
        The treated shares. Each goes to equally many clusters, by complete randomization. A
        cluster's count is rounded to the nearest whole unit.
    clusters : array, Series or mapping, optional
        Your own labels. By default the network's groups, and else its communities.
    strata, eligible
        As in `Communities`. A level is a share of a cluster's eligible units.
    budget : float or int, optional
        No draw treats more. To keep it, more clusters get the lowest level.
    random_state : int, Generator or None
        Seeds the clustering, if there is one.

    Notes
    -----
    Hudgens and Halloran (2008).

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> people = pd.DataFrame({"village": np.arange(600) % 30})
    >>> network = ne.as_network(people, groups="village")
    >>> Z = ne.Saturation((0, 0.4, 0.8), random_state=0).fit(network).assign(0)
    >>> sorted(set(people.assign(z=Z.treated).groupby("village")["z"].mean()))
    [0.0, 0.4, 0.8]
    """

    def __init__(
        self,
        levels: Sequence[float] = _USUAL,
        clusters: Any = None,
        *,
        strata: Any = None,
        budget: float | None = None,
        eligible: Any = None,
        random_state: Seed = None,
    ) -> None:
        self.levels = levels
        self.clusters = clusters
        self.strata = strata
        self.budget = budget
        self.eligible = eligible
        self.random_state = random_state

    def _clusters(self, network: Network, seed: int, limits: dict[str, Any]) -> tuple[Array, Any]:
        if self.clusters is not None:
            return own_clusters(network, self.clusters, limits)
        if (groups := network.own_clusters()) is not None:
            return groups
        design = Communities(n_clusterings=1, random_state=seed).fit(network)
        return design.labels_[:, 0], ()

    def make_law(self, network: Network, seed: int) -> Law:
        if network.measures_others:
            raise NetexpError("Saturation measures the units that it treats. Use groups instead.")
        levels = check_levels(self.levels)
        limits = read_limits(self, network)
        labels, names = self._clusters(network, seed, limits)
        self.labels_ = frozen(labels, np.int64)
        n_clusters = int(labels.max()) + 1
        counts = [len(range(k, n_clusters, len(levels))) for k in range(len(levels))]
        fields = {"levels": levels, "cluster_names": names, **limits}
        law = SaturationLaw(network, seed, self.labels_, counts, **fields)
        if law.budget is not None:
            law = SaturationLaw(network, seed, self.labels_, _affordable(law), **fields)
        return law

    def assign(self, rng: Seed = None) -> Assignment:
        law = self.fitted_law()
        if isinstance(law, SaturationLaw) and min(law.counts) < 2:
            raise DrawError(
                f"{count(sum(law.counts), 'cluster')} leave the level "
                f"{law.levels[-1]:g} with fewer than two, and so without an interval. Use fewer "
                "levels, or more clusters."
            )
        return super().assign(rng)

    @with_findings
    def observe(  # type: ignore[override]
        self,
        z: Any,
        *,
        saturation: Any = None,
        cluster: Any = None,
        accept: Sequence[str] = (),
        **others: Any,
    ) -> Assignment:
        """The Assignment of a two-stage trial that was randomized elsewhere.

        Parameters
        ----------
        z : 0/1 values
            The treatment.
        saturation : shares or labels, optional
            The level of each unit's cluster. Labels stand for the design's levels if there are as
            many of those, in the order of their treated shares, and else for the shares that they
            show. By default each cluster gets the nearest of the design's levels.
        cluster : labels, optional
            To check against the design's.
        accept : list of str
            The codes of findings to go on with, as the data are right after all.
        """
        law = self.fitted_law()
        assert isinstance(law, SaturationLaw)
        units = law.network.units
        for name in (name for name, value in others.items() if value is not None):
            raise refusal(f"it takes no {name} column")
        if cluster is not None and not same_groups(
            per_unit(units, cluster, "cluster"), law.cluster
        ):
            raise refusal("its clusters are not those given; fit Saturation(clusters=labels)")
        treated = as_treated(law, per_unit(units, z, "z"))
        given = None if saturation is None else per_unit(units, saturation, "saturation")
        stated = None if given is not None and self.levels is _USUAL else law.levels
        level, levels, names = observed_levels(law, treated, given, stated)
        counts = np.bincount(level, minlength=len(levels))
        if counts.min() < 2:
            raise NetexpError(
                f"The level {quote((names or levels)[counts.argmin()])} has "
                f"{count(counts.min(), 'cluster')}, and an interval needs at least two. Merge it "
                "with another level, or leave its cluster out."
            )
        fields: dict[str, Any] = law.state()[1]
        fields |= {"levels": levels, "level_names": names, "budget": None}
        fields |= {"counts": counts.tolist(), "pool": frozen(level[law.cluster], np.int32)}
        draw = Draw(treated, cluster=law.cluster, level=level[law.cluster])
        settings = {**self.record_["settings"], "levels": list(map(float, levels))}
        record = {**self.record_, "settings": settings, "observed": True}
        return make_assignment(SaturationLaw(law.network, **fields), draw, record)


def _affordable(law: SaturationLaw) -> list[int]:
    """Move clusters to the lowest level, from the others in turn, until every draw fits."""
    budget = law.budget or 0

    def counts(moved: int) -> list[int]:
        higher = len(law.counts) - 1
        kept = [n - len(range(k, moved, higher)) for k, n in enumerate(law.counts[:0:-1])]
        return [law.counts[0] + moved, *kept[::-1]]

    most = max(min(law.counts[1:]) - 2, 0) * (len(law.counts) - 1)
    moved = bisect_left(range(most + 1), True, key=lambda k: law.most_treated(counts(k)) <= budget)
    if moved > most:
        raise NetexpError(
            f"A budget of {law.budget:,} cannot pay for two clusters at each level, which may take "
            f"{law.most_treated(counts(most)):,}. Raise it, or lower the levels."
        )
    return counts(moved)
