"""Graph cluster randomization: one clustering, and a coin for each cluster."""

from __future__ import annotations

from typing import Any

import numpy as np

from netexp._support.checks import check_choice, frozen
from netexp._support.findings import warn
from netexp._support.messages import Message, count, listing, private
from netexp._support.seeds import new_seed, stream
from netexp._support.types import Chance, Seed
from netexp.designs._base import BaseDesign
from netexp.designs._cluster_law import (
    CoinLaw,
    check_within_strata,
    own_clusters,
    split_by_rate,
)
from netexp.designs._clusterings import cluster_by
from netexp.designs._lottery import read_chances, read_limits
from netexp.experiment import Law
from netexp.kernels import by_falling_size
from netexp.network import Network


class GCR(BaseDesign):
    """Graph cluster randomization: one clustering, made in ``fit``, and a coin for each cluster.

    Parameters
    ----------
    p : float, mapping or "observed"
        A cluster's chance of treatment, as in `Bernoulli`.
    clusters : "3-net", "louvain", array or mapping
        How to cluster the network, ignoring direction; or your own labels, such as villages.
        Groups that do not overlap are the clusters as they are.
    randomization : {"independent", "complete", "pairs"}
        Coins; a fixed number of clusters in each stratum; or one of each two of similar size. A
        unit whose neighbourhood meets both of a pair can never be exposed, and a warning says so.
    strata, budget, eligible
        The limits of the trial, as in `Communities`.
    random_state : int, Generator or None
        Seeds the clustering.

    Attributes
    ----------
    labels_ : array of int
        Each unit's cluster.

    Notes
    -----
    Ugander, Karrer, Backstrom and Kleinberg (2013), as described by Shi et al., arXiv 2408.15670.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.GCR(clusters="louvain", random_state=0).fit(network).assign(0)
    >>> int(Z.to_frame().groupby("cluster")["treated"].nunique().max())  # arms in a cluster
    1
    """

    def __init__(
        self,
        p: Chance = 0.5,
        clusters: Any = "3-net",
        *,
        randomization: str = "independent",
        strata: Any = None,
        budget: float | None = None,
        eligible: Any = None,
        random_state: Seed = None,
    ) -> None:
        self.p = p
        self.clusters = clusters
        self.randomization = randomization
        self.strata = strata
        self.budget = budget
        self.eligible = eligible
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        fields = read_limits(self, network)
        rng = stream(seed, 3)
        fields |= read_chances(self.p, fields)
        if isinstance(self.clusters, str):
            name = check_choice("clusters, unless labels,", self.clusters, ("3-net", "louvain"))
            if (groups := network.own_clusters()) is not None:
                check_within_strata(network, groups[0], fields)
                labels, fields["cluster_names"] = groups
            else:
                labels = split_by_rate(cluster_by(name, network, rng), fields)
                fields["made_by"] = name
        else:
            labels, fields["cluster_names"] = own_clusters(network, self.clusters, fields)
        if self.randomization == "pairs":
            unsorted = labels
            labels = by_falling_size(labels.astype(np.uint32), new_seed(rng))
            if names := fields.get("cluster_names"):
                first = np.unique(labels, return_index=True)[1]
                fields["cluster_names"] = [names[k] for k in unsorted[first]]
        self.labels_ = frozen(labels, np.int64)
        law = CoinLaw(
            network, seed, cluster=self.labels_, randomization=self.randomization, **fields
        ).vetted()
        if self.randomization == "pairs":
            never = network.units[(law.probabilities().min(axis=1) == 0) & law.reachable]
            if len(never):
                text = (
                    f"{count(len(never), 'unit')} can never be exposed, because their "
                    f"neighbourhoods meet both clusters of a pair{private(': ' + listing(never))}. "
                    "Use randomization='independent' to give every unit a chance."
                )
                warn(Message("never_exposed", text))
        return law
