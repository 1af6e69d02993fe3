"""Randomized graph cluster randomization."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from netexp._support.checks import check_choice
from netexp._support.messages import NetexpError
from netexp._support.seeds import lasting_seed, new_seed
from netexp._support.types import Array, Seed
from netexp.designs._base import BaseDesign
from netexp.designs._cluster_law import RANDOMIZATIONS, ClusterLaw, toss
from netexp.designs._lottery import read_limits
from netexp.designs._observe import check_blocks, refusal, refuse_extras
from netexp.designs.isolation import first_chance, log_weights, weight_record
from netexp.experiment import Draw, Law, PerUnit
from netexp.kernels import (
    Clocks,
    add_one_hop_maxes,
    add_three_nets,
    coins_needed,
    one_hop_max,
    set_clocks,
    three_net,
)
from netexp.network import Network


def _sums(law: RandomClusterLaw, draws: range) -> Array:
    sums = np.zeros((3, len(law.network)))
    add = add_three_nets if law.clustering == "3-net" else add_one_hop_maxes
    ties = law.network.undirected.neighbourhoods, tuple(law.network.incoming)
    paired = law.randomization == "pairs"
    add(sums, *ties, law.clocks, paired, lasting_seed(law.seed, 1), (draws.start, draws.stop))
    return sums


@dataclass(frozen=True, eq=False, repr=False)
class RandomClusterLaw(ClusterLaw):
    kind: ClassVar[str] = "random clusters"
    arrays: ClassVar = {"log_weight": PerUnit(-1e9, 1e9, "f")}

    log_weight: Array
    clustering: str
    randomization: str

    def __post_init__(self) -> None:
        check_choice("clustering", self.clustering, ("3-net", "1-hop-max"))
        check_choice("randomization", self.randomization, RANDOMIZATIONS)

    @cached_property
    def clocks(self) -> Clocks:
        return set_clocks(self.log_weight)

    def _style(self) -> tuple[str, float, None]:
        return self.randomization, 0.5, None

    def _clusters(self, rng: np.random.Generator) -> Array:
        hoods = self.network.undirected.neighbourhoods
        cluster = three_net if self.clustering == "3-net" else one_hop_max
        return np.asarray(cluster(hoods, self.clocks, new_seed(rng))[0])

    def draw(self, rng: np.random.Generator) -> Draw:
        cluster = self._clusters(rng)
        if not self.limited:
            return toss(cluster, 0.5, self.randomization == "pairs", rng)
        lottery = self.lottery(cluster)
        return self._drawn(lottery, lottery.draw(rng), cluster)

    def treatment_chances(self) -> Array | None:
        return self.may_treat / 2 if self.budget is None else None

    def _probabilities(self, n_jobs: int | None) -> Array:
        """Half the chance to come first, plus the mean exact probability in other clusterings."""
        if self.limited:
            few = range(int(np.clip(1e7 // self.network.pass_cost, 4, 40)))
            lotteries = [self.lottery(self._clusters(self.portable_stream(5, k))) for k in few]
            return self._mean_chances(lotteries, False, n_jobs)
        sums, n_draws = self.sum_over_draws(_sums, 100, 20_000, n_jobs)
        hazard, first, otherwise = sums / n_draws
        chance = np.minimum(first_chance(hazard, first) / 2 + otherwise, 0.5)
        return np.column_stack([chance, chance])

    def observe(self, given: Draw) -> Draw:
        paired = self.randomization == "pairs" or self.budget is not None
        refuse_extras(given, "cluster", "pair" * paired)
        cluster = given.cluster
        if cluster is None or (cluster < 0).any():
            raise NetexpError("RGCR needs the cluster of every unit: pass cluster=.")
        size = np.bincount(cluster)
        lottery = self.lottery(cluster)
        arm = self.arms(lottery.item, given.treated)
        if not self._centred(cluster, size):
            raise refusal(f"some clusters are not those of a {self.clustering} clustering")
        if self.limited or not paired:
            return self._observed(lottery.with_pairs(given.pair), given, cluster)
        block = np.empty(size.size, np.int64)
        if given.pair is None:  # the k-th largest treated goes with the k-th largest control
            for side in (np.flatnonzero(arm), np.flatnonzero(~arm)):
                block[side[np.argsort(-size[side], kind="stable")]] = np.arange(side.size)
        else:
            block[cluster] = given.pair
            if (block[cluster] != given.pair).any():
                raise refusal("pair differs within a cluster")
        check_blocks(block, arm, size, "clusters", triple=False)
        return given._replace(pair=block[cluster])

    def _centred(self, cluster: Array, size: Array) -> bool:
        """Whether each cluster has a unit that could be its centre: necessary, not sufficient."""
        rows = self.network.undirected.outgoing
        n = cluster.size
        if self.clustering == "3-net":  # a seed has all its neighbours, and reaches all in two hops
            inner = coins_needed(*rows, cluster.astype(np.uint32), False) == 1
            ties = rows.matrix().astype(np.float32)
            near = ties @ (ties @ inner + inner) + inner > 0
            return bool(near.all()) and np.unique(cluster[inner]).size == size.size
        members = sparse.csr_array((np.ones(n), (np.arange(n), cluster)))
        met = (rows.matrix() @ members + members).tocoo()
        return np.unique(met.col[met.data == size[met.col]]).size == size.size


class RGCR(BaseDesign):
    """Randomized graph cluster randomization: a new clustering for each assignment.

    Parameters
    ----------
    weight : str, array, mapping or function
        As in `WeightedRandomIsolation`; heavier units are likelier to be centres of clusters.
    clustering : {"3-net", "1-hop-max"}
        Each unit joins the nearest of an isolated set of seeds; or the earliest unit among itself
        and its neighbours. Both ignore direction.
    randomization : {"pairs", "independent"}
        Treat one of each two clusters of similar size, or toss a coin for each.
    strata, budget, eligible
        The limits of the trial, as in `Communities`.
    random_state : int, Generator or None
        Seeds the simulation behind exposure probabilities.

    Notes
    -----
    Ugander and Yin, arXiv 2009.02297.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.RGCR(random_state=0).fit(network).assign(0)
    >>> int(Z.to_frame().groupby("cluster")["treated"].nunique().max())  # arms in a cluster
    1
    """

    def __init__(
        self,
        weight: Any = "spectral^1",
        *,
        clustering: str = "3-net",
        randomization: str = "pairs",
        strata: Any = None,
        budget: float | None = None,
        eligible: Any = None,
        random_state: Seed = None,
    ) -> None:
        self.weight = weight
        self.clustering = clustering
        self.randomization = randomization
        self.strata = strata
        self.budget = budget
        self.eligible = eligible
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        log_weight = log_weights(self.weight, self._undirected(network))
        return RandomClusterLaw(
            network,
            seed,
            log_weight,
            self.clustering,
            self.randomization,
            **read_limits(self, network),
        )

    def _undirected(self, network: Network) -> Network:
        """Named weights describe the network that is clustered, which has no direction."""
        return network.undirected if isinstance(self.weight, str) else network

    def learned(self) -> dict[str, Any]:
        return weight_record(self.weight, self._undirected(self.network_))
