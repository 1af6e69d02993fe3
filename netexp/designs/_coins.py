"""Designs that toss a coin for each unit, or for each cluster of one fixed clustering."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from netexp._support.checks import check_between, check_choice, frozen, new_seed, stream
from netexp._support.ids import per_unit
from netexp._support.messages import NetexpError, count, listing, warn
from netexp._support.types import Array, Seed
from netexp.assignment import Draw, Law, PerUnit
from netexp.designs._base import BaseDesign
from netexp.designs._observe import refusal, refuse_extras
from netexp.designs._partition import causal_clusters, causal_objective, louvain
from netexp.kernels import by_falling_size, coins_needed, random_clustering, set_clocks
from netexp.network import Network

RANDOMIZATIONS = ("pairs", "independent")


def toss(cluster: Array, p: float, paired: bool, rng: np.random.Generator) -> Draw:
    """A coin a cluster; or one of clusters 2k and 2k + 1, with a coin for an odd one out."""
    size = int(cluster.max()) + 1
    if not paired:
        return Draw((rng.random(size) < p)[cluster], cluster=cluster)
    heads = rng.random((size + 1) // 2) < 0.5
    arm = np.column_stack([heads, ~heads]).ravel()
    return Draw(arm[cluster], pair=cluster // 2, cluster=cluster)


def cluster_arms(network: Network, cluster: Array, treated: Array) -> Array:
    """Each cluster's arm; a cluster with both is refused."""
    arm = np.zeros(int(cluster.max()) + 1, bool)
    arm[cluster] = treated
    mixed = arm[cluster] != treated
    if mixed.any():
        raise refusal(f"treatment differs within the clusters of {listing(network.units[mixed])}")
    return arm


def _same_groups(a: Array, b: Array) -> bool:
    return np.array_equal(pd.factorize(a)[0], pd.factorize(b)[0])


@dataclass(frozen=True, eq=False, repr=False)
class CoinLaw(Law):
    kind: ClassVar[str] = "coins"
    arrays: ClassVar = {"cluster": PerUnit(0, np.inf, "i")}

    p: float
    cluster: Array | None = None  # None: a coin a unit
    randomization: str = "independent"

    def __post_init__(self) -> None:
        check_between("p", self.p, 0, 1)
        check_choice("randomization", self.randomization, RANDOMIZATIONS)
        if self.randomization == "pairs" and self.p != 0.5:
            raise NetexpError("Pairs treat half of the clusters. Leave p at 0.5, or do not pair.")

    def draw(self, rng: np.random.Generator) -> Draw:
        if self.cluster is None:
            return Draw(rng.random(self.network.n_units) < self.p)
        return toss(self.cluster, self.p, self.randomization == "pairs", rng)

    def observe(self, given: Draw) -> Draw:
        if self.cluster is None:
            refuse_extras(given)
            return given
        paired = self.randomization == "pairs"
        refuse_extras(given, "cluster", "pair" * paired)
        if given.cluster is not None and not _same_groups(given.cluster, self.cluster):
            raise refusal("its clusters are not those given; fit GCR(clusters=labels) with yours")
        arm = cluster_arms(self.network, self.cluster, given.treated)
        pair = self.cluster // 2 if paired else None
        if pair is not None and given.pair is not None and not _same_groups(given.pair, pair):
            raise refusal("its pairs of clusters are not those given")
        if paired and (arm[1::2] == arm[:-1:2]).any():
            raise refusal("not every pair of clusters has exactly one treated")
        return Draw(given.treated, pair=pair, cluster=self.cluster)

    def _probabilities(self, n_jobs: int | None) -> Array:
        """p^k and (1 - p)^k, for a neighbourhood that depends on k coins."""
        if self.cluster is None:
            coins = self.network.in_degree + 1
        else:
            paired = self.randomization == "pairs"
            coins = coins_needed(*self.network.incoming, self.cluster.astype(np.uint32), paired)
        return np.array([1 - self.p, self.p]) ** coins[:, None] * (coins[:, None] > 0)


class Bernoulli(BaseDesign):
    """A coin for each unit: the ordinary A/B test.

    Parameters
    ----------
    p : float
        The chance of treatment.
    random_state : int, Generator or None
        Unused, as fitting draws nothing; it is here so that all designs can be set up alike.
    """

    def __init__(self, p: float = 0.5, *, random_state: Seed = None) -> None:
        self.p = p
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        return CoinLaw(network, seed, check_between("p", self.p, 0, 1))


class GCR(BaseDesign):
    """Graph cluster randomization: one clustering, made in ``fit``, and a coin for each cluster.

    Parameters
    ----------
    p : float
        A cluster's chance of treatment.
    clusters : "3-net", "louvain", array or mapping
        How to cluster the network, ignoring direction; or your own labels, such as villages.
    randomization : {"independent", "pairs"}
        Or pair the clusters by size and treat one of each two. A unit whose neighbourhood meets
        both of a pair can then never be exposed, and a warning says so.
    random_state : int, Generator or None
        Seeds the clustering.

    Attributes
    ----------
    labels_ : array of int
        Each unit's cluster.

    Notes
    -----
    Ugander, Karrer, Backstrom and Kleinberg (2013), as described by Shi et al., arXiv 2408.15670.
    """

    def __init__(
        self,
        p: float = 0.5,
        clusters: Any = "3-net",
        *,
        randomization: str = "independent",
        random_state: Seed = None,
    ) -> None:
        self.p = p
        self.clusters = clusters
        self.randomization = randomization
        self.random_state = random_state

    def _cluster(self, network: Network, rng: np.random.Generator) -> Array:
        if not isinstance(self.clusters, str):
            labels = pd.factorize(pd.Series(per_unit(network.units, self.clusters, "clusters")))[0]
            if (labels < 0).any():
                lost = listing(network.units[labels < 0])
                raise NetexpError(f"clusters has no label for {lost}. Give every unit a cluster.")
            return labels
        if check_choice("clusters, unless labels,", self.clusters, ("3-net", "louvain")) == "3-net":
            clocks = set_clocks(frozen(np.zeros(network.n_units)))
            return random_clustering(
                network.undirected.neighbourhoods, clocks, True, new_seed(rng)
            )[0]
        return louvain(network, rng)

    def make_law(self, network: Network, seed: int) -> Law:
        p, rng = check_between("p", self.p, 0, 1), stream(seed, 3)
        labels = self._cluster(network, rng)
        if self.randomization == "pairs":
            labels = by_falling_size(labels.astype(np.uint32), new_seed(rng))
        self.labels_ = frozen(labels, np.int64)
        law = CoinLaw(network, seed, p, self.labels_, self.randomization)
        if self.randomization == "pairs":
            never = network.units[law.probabilities().min(axis=1) == 0]
            if len(never):
                warn(
                    f"{count(len(never), 'unit')} can never be exposed, because their "
                    f"neighbourhoods meet both clusters of a pair: {listing(never)}. Use "
                    "randomization='independent' to give every unit a chance."
                )
        return law


class CausalClustering(BaseDesign):
    """Clusters that trade bias against variance, and a fair coin for each.

    It is meant for `DifferenceInMeans`.

    Parameters
    ----------
    xi : float
        The weight of variance against bias. A larger one gives more, smaller clusters.
    random_state : int, Generator or None
        Seeds the search.

    Attributes
    ----------
    labels_ : array of int
        Each unit's cluster.
    objective_ : float
        The value reached.

    Notes
    -----
    Minimises ``xi * sum((n_k / n)^2) + b^2``, where b is the mean share of a unit's in-neighbours
    that lie in other clusters (Viviano et al., arXiv 2310.14983). The authors round a semidefinite
    relaxation; this searches the objective itself, by multilevel local moves from several starts.
    """

    def __init__(self, xi: float = 1.0, *, random_state: Seed = None) -> None:
        self.xi = xi
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        xi = check_between("xi", self.xi, 0)
        self.labels_ = frozen(causal_clusters(network, xi, stream(seed, 3)), np.int64)
        self.objective_ = causal_objective(network, self.labels_, xi)[0]
        return CoinLaw(network, seed, 0.5, self.labels_)
