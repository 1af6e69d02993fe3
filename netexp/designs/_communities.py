"""Communities: large clusters that keep spillover inside, one of each two treated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from netexp._support.checks import check_between, check_binary, check_count, frozen
from netexp._support.derived import derived
from netexp._support.findings import warn
from netexp._support.messages import Message, NetexpError
from netexp._support.parallel import run_chunks
from netexp._support.seeds import lasting_stream
from netexp._support.types import Array, Chance, Seed
from netexp.designs._base import BaseDesign, law_seed
from netexp.designs._cluster_law import ClusterLaw, same_groups, split_by_rate
from netexp.designs._clusterings import communities, even_communities, of_units
from netexp.designs._lottery import Lottery, read_chances, read_limits
from netexp.designs._observe import refusal, refuse_extras
from netexp.experiment import Draw, Law, PerUnit, Swaps
from netexp.network import Graph, Network

_FEWEST = 10  # clusters, counted by effective number
_PLENTY = 40  # likewise
_STEP = 1.35  # the factor by which the resolution rises
_MOST_STEPS = 30
_TRIED = 2  # clusterings, by which a resolution is judged
Cluster = Callable[[np.random.Generator], Array]  # makes one clustering


def _partition(shared: tuple[Cluster, int], number: int) -> Array:
    cluster, seed = shared
    rng = lasting_stream(seed, 3, number)
    label = cluster(rng)
    return rng.permutation(int(label.max()) + 1).astype(np.int32)[label]  # for ties in size


def _partitions(cluster: Cluster, seed: int, numbers: range, n_jobs: int | None) -> list[Array]:
    return list(run_chunks(_partition, (cluster, seed), numbers, n_jobs=n_jobs, label="Clustering"))


def _usual_number(network: Network) -> int:
    return int(np.clip(1.5e7 // network.pass_cost, 1, 12))


@derived
def _made_ahead(network: Network, weighted: bool, seed: int) -> list[Array]:
    """The list in which `first_clustering` leaves its work for a fit."""
    return []


def first_clustering(
    network: Network, weighted: bool, random_state: int, n_jobs: int | None
) -> Array:
    """The one from which `Communities` starts. A fit with this seed then goes on from there."""
    if (groups := network.own_clusters()) is not None:
        return groups[0]
    seed, first = law_seed(random_state), range(min(_usual_number(network), _TRIED))
    made = _made_ahead(network, weighted, seed)
    if not made:
        cluster = partial(communities, network.for_clustering(weighted), 1.0)
        made += _partitions(cluster, seed, first, n_jobs)
    return of_units(made[0], len(network))


@dataclass(frozen=True, eq=False, repr=False)
class CommunityLaw(ClusterLaw):
    kind: ClassVar[str] = "communities"
    arrays: ClassVar = {"partitions": PerUnit(0, np.inf, "i", (-1,))}

    partitions: Array  # a column each
    resolution: float
    weighted: bool
    p: float
    rates: Sequence[float] | None = None
    n_clusters: int | None = None  # as it was asked for

    def __post_init__(self) -> None:
        self._check_rates()
        check_between("resolution", self.resolution, 0)
        check_count("n_clusterings", self.partitions.shape[1])

    def _style(self) -> tuple[str, float, Sequence[float] | None]:
        return "pairs", self.p, self.rates

    @cached_property
    def _lotteries(self) -> list[Lottery]:
        return [self.lottery(cluster) for cluster in self.partitions.T]

    def draw(self, rng: np.random.Generator) -> Draw:
        k = int(rng.integers(self.partitions.shape[1]))
        lottery = self._lotteries[k]
        return self._drawn(lottery, lottery.draw(rng), self.partitions[:, k])

    def exchangeable(self, draw: Draw) -> Swaps | None:
        pairs = zip(self.partitions.T, self._lotteries, strict=True)
        return next(x.swaps() for own, x in pairs if np.array_equal(own, np.asarray(draw.cluster)))

    def lotteries(self) -> Sequence[Lottery]:
        return self._lotteries

    def clusterings(self) -> Sequence[Array | None]:
        return list(self.partitions.T)

    def on_network(self, network: Network) -> Law:
        graph = network.for_clustering(self.weighted)
        cluster = partial(communities, graph, self.resolution)
        if self.n_clusters:
            cluster = partial(even_communities, graph, len(network), self.n_clusters)
        shared = cluster, self.seed
        few = range(int(np.clip(1e6 // network.pass_cost, 1, 4)))
        partitions = np.column_stack([of_units(_partition(shared, k), len(network)) for k in few])
        return replace(self, network=network, partitions=partitions)

    def observe(self, given: Draw) -> Draw:
        refuse_extras(given, "cluster", "pair")
        problem = refusal(
            "it follows none of the design's clusterings. Give the same seed, or for clusters "
            "that were made elsewhere use GCR(clusters=labels) (--design gcr)"
        )
        # Two clusterings can have the same clusters, and pair those of equal size differently.
        for cluster, lottery in zip(self.partitions.T, self._lotteries, strict=True):
            arm = np.zeros(lottery.cost.size + 1, bool)
            arm[lottery.item] = given.treated
            if (
                np.array_equal(arm[lottery.item], given.treated)
                if given.cluster is None
                else same_groups(given.cluster, cluster)
            ):
                try:
                    return self._observed(lottery.with_pairs(given.pair), given, cluster)
                except NetexpError as error:
                    problem = error
        raise problem

    def treatment_chances(self) -> Array | None:
        lottery = self._lotteries[0]
        return np.append(lottery.chance, 0)[lottery.item] if self.budget is None else None

    def _probabilities(self, n_jobs: int | None) -> Array:
        return self._mean_chances(self._lotteries, True, n_jobs)


class Communities(BaseDesign):
    """Treat whole communities, so that most of a unit's neighbours share its treatment.

    It is meant for `DoseResponse`. ``fit`` makes several clusterings. ``assign`` picks one at
    random, sorts its clusters by size, and treats one of each two. Groups that do not overlap are
    the clusters as they are.

    Parameters
    ----------
    p : float or mapping
        A unit's chance of treatment, or one for each stratum.
    n_clusterings : int or "auto"
        With several, a unit on one clustering's border lies inside another's. ``"auto"`` is 12,
        and fewer on a large network.
    n_clusters : int, optional
        About this many clusters, of like size. More find a small effect more often, but cut more
        ties. By default they are the network's own communities, of whatever size.
    weighted : bool
        Keep strong ties inside clusters before weak ones.
    strata : array, Series or mapping, optional
        Labels, in the order of the units or by id. Randomization is balanced within each. A
        cluster or neighbourhood that spans strata counts in one of them.
    budget : float or int, optional
        A share of all units below 1, or a whole number of them. No draw treats more.
    eligible : array, Series or mapping, optional
        A mask. Other units are never treated, but pass on and receive spillover. The effect is
        that of treating all the eligible, as a mean over all units.
    random_state : int, Generator or None
        Seeds the clusterings.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.

    Attributes
    ----------
    labels_ : array of int
        Each unit's cluster, with a column for each clustering.
    resolution_ : float
        That of the modularity: 1, or higher if that gave too few clusters for an interval.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> int(Z.to_frame().groupby("cluster")["treated"].nunique().max())  # arms in a cluster
    1
    """

    def __init__(
        self,
        p: Chance = 0.5,
        n_clusterings: int | str = "auto",
        *,
        n_clusters: int | None = None,
        weighted: bool = False,
        strata: Any = None,
        budget: float | None = None,
        eligible: Any = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.p = p
        self.n_clusterings = n_clusterings
        self.n_clusters = n_clusters
        self.weighted = weighted
        self.strata = strata
        self.budget = budget
        self.eligible = eligible
        self.random_state = random_state
        self.n_jobs = n_jobs

    def make_law(self, network: Network, seed: int) -> Law:
        fields = read_limits(self, network)
        if isinstance(self.p, str):
            raise NetexpError(
                f"p must be a number or a mapping by stratum; got {self.p!r}. For clusters that "
                "were randomized elsewhere, use GCR(p='observed', clusters=labels)."
            )
        fields |= read_chances(self.p, fields)
        wanted = _usual_number(network)
        if self.n_clusterings != "auto":
            wanted = check_count("n_clusterings, unless 'auto',", self.n_clusterings)
        weighted = bool(check_binary("weighted", [self.weighted])[0])
        groups, self.resolution_ = network.own_clusters(), 1.0
        if self.n_clusters is not None:
            fields["n_clusters"] = _check_n_clusters(self.n_clusters, network)
            graph = network.for_clustering(weighted)
            cluster = partial(even_communities, graph, len(network), fields["n_clusters"])
            labels = _partitions(cluster, seed, range(wanted), self.n_jobs)
            clusterings = [of_units(label, len(network)) for label in labels]
        elif groups is not None:
            _doubt_torn_groups(groups[0], fields.get("strata"))
            clusterings = [groups[0]]
        else:
            self.resolution_, clusterings = self._clusterings(network, fields, seed, wanted)
        self.labels_ = frozen(
            np.column_stack([split_by_rate(label, fields) for label in clusterings]), np.int32
        )
        if groups is not None:
            first = np.unique(self.labels_, return_index=True)[1]
            fields["cluster_names"] = [groups[1][k] for k in groups[0][first]]
        return CommunityLaw(network, seed, self.labels_, self.resolution_, weighted, **fields)

    def _clusterings(
        self, network: Network, fields: dict[str, Any], seed: int, wanted: int
    ) -> tuple[float, list[Array]]:
        """Smaller clusters are more, but keep less inside. Shrink them while that pays."""
        graph, n_units = network.for_clustering(bool(self.weighted)), len(network)
        first = range(min(wanted, _TRIED))
        made = _made_ahead(network, bool(self.weighted), seed)[: len(first)]

        def partitions(resolution: float, numbers: range) -> list[Array]:
            return _partitions(partial(communities, graph, resolution), seed, numbers, self.n_jobs)

        best = None
        for resolution in _STEP ** np.arange(_MOST_STEPS):
            is_made = resolution == 1 and len(made) == len(first)
            clusterings = made if is_made else partitions(resolution, first)
            number, cost = np.mean([_worth(x, graph, n_units, fields) for x in clusterings], axis=0)
            if best is not None and best[0] >= _FEWEST and cost >= best[1]:
                break
            best = number, cost, float(resolution), clusterings
            if number >= _PLENTY or clusterings[0].max() + 1 == clusterings[0].size:
                break
        assert best is not None
        *_, resolution, clusterings = best
        clusterings += partitions(resolution, range(len(first), wanted))
        return resolution, [of_units(label, n_units) for label in clusterings]

    def learned(self) -> dict[str, Any]:
        return {} if self.n_clusters else {"resolution": round(self.resolution_, 2)}


def _check_n_clusters(n_clusters: Any, network: Network) -> int:
    if network.own_clusters() is not None:
        raise NetexpError(
            "These groups do not overlap, so they are the clusters. Leave n_clusters "
            "(--n-clusters) out."
        )
    if check_count("n_clusters", n_clusters, 2) > len(network):
        raise NetexpError(
            f"n_clusters is {n_clusters:,}, but there are only {len(network):,} units. Ask for "
            "fewer, or give each unit a coin with Bernoulli."
        )
    return int(n_clusters)


def _doubt_torn_groups(group: Array, strata: Array | None) -> None:
    if strata is None or np.unique(group * (strata.max() + 1) + strata).size < 2 * (
        group.max() + 1
    ):
        return
    text = (
        "The groups span the strata, and each is drawn whole, in one of them. If the groups' names "
        "start again in each stratum, read them with id_within (--id-within) and that column."
    )
    warn(Message("restarting_ids", text))


def _worth(label: Array, graph: Graph, n_units: int, fields: dict[str, Any]) -> tuple[float, float]:
    """The effective number of clusters, and a rough measure of the error that they leave.

    The number is cut down where one arm is small, or the budget would hardly pay for a cluster.
    """
    within = np.repeat(label, np.diff(graph.ptr)) == label[graph.idx]
    inside = graph.weight[within].sum() / graph.weight.sum() if within.size else 1.0
    size = np.bincount(label[:n_units][fields.get("eligible", slice(None))])
    budget = fields.get("budget", np.inf)
    share = min(fields["p"], 1 - fields["p"], budget / size.sum())
    number = 2 * share * size.sum() ** 2 / (size @ size)
    if size.max() > max(budget / 3, 1):
        number = min(number, _FEWEST * budget / 3 / size.max())
    return number, (0.12 + 1 / number) * (1 + 4 / number) / max(inside, 1e-3) ** 3
