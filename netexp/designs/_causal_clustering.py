"""Causal clustering: clusters that trade bias against variance, and a coin for each."""

from __future__ import annotations

from typing import Any

import numpy as np

from netexp._support.checks import check_between, frozen
from netexp._support.seeds import stream
from netexp._support.types import Seed
from netexp.designs._base import BaseDesign
from netexp.designs._cluster_law import CoinLaw
from netexp.designs._clusterings import causal_clusters, causal_objective
from netexp.designs._lottery import read_limits
from netexp.experiment import Law
from netexp.network import Network


class CausalClustering(BaseDesign):
    """Clusters that trade bias against variance, and a fair coin for each.

    It is meant for `DifferenceInMeans`.

    Parameters
    ----------
    xi : float
        The weight of variance against bias. A larger one gives more, smaller clusters.
    strata, budget, eligible
        The limits of the trial, as in `Communities`.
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

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.CausalClustering(random_state=0).fit(network).assign(0)
    >>> int(Z.to_frame().groupby("cluster")["treated"].nunique().max())  # arms in a cluster
    1
    """

    def __init__(
        self,
        xi: float = 1.0,
        *,
        strata: Any = None,
        budget: float | None = None,
        eligible: Any = None,
        random_state: Seed = None,
    ) -> None:
        self.xi = xi
        self.strata = strata
        self.budget = budget
        self.eligible = eligible
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        xi = check_between("xi", self.xi, 0)
        self.labels_ = frozen(causal_clusters(network, xi, stream(seed, 3)), np.int64)
        self.objective_ = causal_objective(network, self.labels_, xi)[0]
        limits = read_limits(self, network)
        style = "complete" if "strata" in limits else "independent"
        return CoinLaw(
            network, seed, 0.5, self.labels_, style, made_by="louvain", **limits
        ).vetted()
