"""Designs that toss a coin for each unit, or for each cluster of one fixed clustering."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from netexp._support.checks import check_between, check_choice, frozen
from netexp._support.messages import DrawError, NetexpError, count, listing, warn
from netexp._support.seeds import new_seed, stream
from netexp._support.types import Array, Seed
from netexp.designs._base import BaseDesign
from netexp.designs._clustered import (
    ClusterLaw,
    check_within_strata,
    own_clusters,
    same_groups,
    split_by_rate,
)
from netexp.designs._limits import read_chances, read_limits
from netexp.designs._lottery import Lottery
from netexp.designs._observe import refusal, refuse_extras
from netexp.designs._partition import causal_clusters, causal_objective, louvain
from netexp.experiment import Draw, Law, PerUnit
from netexp.kernels import by_falling_size, coins_needed, set_clocks, three_net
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


def _cluster_by(name: str, network: Network, rng: np.random.Generator) -> Array:
    if name == "3-net":
        hoods = network.undirected.neighbourhoods
        clocks = set_clocks(frozen(np.zeros(len(network))))
        return np.asarray(three_net(hoods, clocks, new_seed(rng))[0])
    return louvain(network, rng)


@dataclass(frozen=True, eq=False, repr=False)
class CoinLaw(ClusterLaw):
    kind: ClassVar[str] = "coins"
    arrays: ClassVar = {"cluster": PerUnit(0, np.inf, "i")}

    p: float
    cluster: Array | None = None  # None: a coin a unit
    randomization: str = "independent"
    rates: Sequence[float] | None = None  # by stratum
    made_by: str = "user"  # where the clusters came from
    awaits_rates: bool = False  # p="observed": `given` takes them from the treatment

    def __post_init__(self) -> None:
        self._check_rates()
        allowed = ("independent", "complete", "pairs")[: 2 if self.cluster is None else 3]
        check_choice("randomization", self.randomization, allowed)
        if self.randomization == "pairs" and (self.p != 0.5 or self.rates or self.awaits_rates):
            raise NetexpError("Pairs treat half of the clusters. Leave p at 0.5, or do not pair.")

    def _style(self) -> tuple[str, float, Sequence[float] | None]:
        return self.randomization, self.p, self.rates

    @property
    def _plain(self) -> bool:
        stated = self.rates is None and not self.awaits_rates
        return stated and not self.limited and self.randomization != "complete"

    @property
    def _labels(self) -> Array:
        return np.arange(self.network.n_units) if self.cluster is None else self.cluster

    @cached_property
    def _lottery(self) -> Lottery:
        if self.awaits_rates:
            raise NetexpError(
                "p='observed' takes the chances from an assignment that was made elsewhere, so it "
                "works only with observe. To draw one, give p a number."
            )
        return self.lottery(self._labels)

    def state(self) -> tuple[str, dict[str, Any]]:
        kind, fields = super().state()
        del fields["awaits_rates"]  # the law of an assignment never does
        return kind, fields

    def draw(self, rng: np.random.Generator) -> Draw:
        if not self._plain:
            return self._drawn(self._lottery, self._lottery.draw(rng), self.cluster)
        if self.cluster is None:
            return Draw(rng.random(self.network.n_units) < self.p)
        return toss(self.cluster, self.p, self.randomization == "pairs", rng)

    def clusterings(self) -> Sequence[Array | None]:
        return [self.cluster]

    def advise(self) -> None:
        if self.strata is not None and self.rates is None and self._lottery.style == "independent":
            warn(
                "Independent coins do not balance the strata. For a fixed number in each, use "
                "randomization='complete' (--randomization complete)."
            )

    def given(self, treated: Array) -> Law:
        """Fixed counts are those observed: if so asked, or if they differ only by rounding."""
        asked = self.awaits_rates
        if not asked and (self.randomization != "complete" or self.budget is not None):
            return self
        item, _, stratum = self.items(self._labels)
        size = np.bincount(stratum, minlength=max(len(self.stratum_names), 1))
        n_treated = np.bincount(stratum, self.arms(item, treated), size.size)
        rates = n_treated / np.maximum(size, 1)
        if not asked:
            stated = np.broadcast_to(self.rates or self.p, size.shape)
            rounded = (np.abs(n_treated - stated * size) < 1) & (n_treated > 0) & (n_treated < size)
            rates = np.where(rounded, rates, stated)
        fixed: dict[str, Any] = {"randomization": "complete", "rates": rates.tolist()}
        return replace(self, **fixed, budget=None, awaits_rates=False)

    def paired(self, pair: Array) -> Law | None:
        """Each pair is a stratum, with as many treated as were observed."""
        if pair.min() < 0 or (not self.awaits_rates and self._lottery.style == "pairs"):
            return None
        check_within_strata(self.network, self._labels, {"strata": pair})
        strata: dict[str, Any] = {"stratum_names": [f"pair {k + 1}" for k in range(pair.max() + 1)]}
        strata |= {"strata": frozen(pair, np.int32), "rates": None, "awaits_rates": True}
        return replace(self, randomization="complete", **strata)

    def on(self, network: Network) -> Law:
        if self.cluster is None or self.made_by == "user":
            return replace(self, network=network)
        labels = _cluster_by(self.made_by, network, self.portable_stream(5))
        return replace(self, network=network, cluster=labels.astype(np.int64), budget=None)

    def observe(self, given: Draw) -> Draw:
        paired = self._lottery.style == "pairs"
        refuse_extras(given, *(() if self.cluster is None else ("cluster", "pair" * paired)))
        if given.cluster is not None and not same_groups(given.cluster, self._labels):
            raise refusal("its clusters are not those given; fit GCR(clusters=labels) with yours")
        draw = self._observed(self._lottery, given, self.cluster)
        if (
            given.pair is not None
            and draw.pair is not None
            and not same_groups(given.pair, draw.pair)
        ):
            raise refusal("its pairs of clusters are not those given")
        return draw

    def treatment_chances(self) -> Array | None:
        lottery = self._lottery
        return np.append(lottery.chance, 0)[lottery.item] if lottery.budget is None else None

    def _probabilities(self, n_jobs: int | None) -> Array:
        """p^k and (1 - p)^k, for a neighbourhood that depends on k plain coins."""
        if not self._plain or not self.network.lists_ties:
            return self._mean_chances([self._lottery], True, n_jobs)
        if self.cluster is None:
            coins = self.network.in_degree + 1
        else:
            paired = self.randomization == "pairs"
            coins = coins_needed(*self.network.incoming, self.cluster.astype(np.uint32), paired)
        return np.array([1 - self.p, self.p]) ** coins[:, None] * (coins[:, None] > 0)

    def vetted(self) -> CoinLaw:
        """Itself, once it is known that its limits can be met."""
        if self.awaits_rates:
            return self
        if self.limited:
            largest = self.items(self._labels)[1].max()
            if self.budget is not None and largest > self.budget:
                raise DrawError(
                    f"The largest cluster has {count(largest, 'eligible unit')}, more "
                    f"than the budget of {self.budget:,}, so it could never be treated. Raise the "
                    "budget, or use smaller clusters; Communities fits its own to the budget."
                )
            self.treatment_chances()  # setting up the lottery checks the strata
        return self


class Bernoulli(BaseDesign):
    """A coin for each unit: the ordinary A/B test.

    Parameters
    ----------
    p : float, mapping or "observed"
        The chance of treatment; or one for each stratum; or, for ``observe``, the share that was
        treated in each.
    randomization : {"independent", "complete"}
        Coins, or a fixed number of units in each stratum. Under a budget the number is fixed.
    strata, budget, eligible
        The limits of the trial, as in `Communities`.
    random_state : int, Generator or None
        Seeds what estimators simulate from the design.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Bernoulli(0.25, randomization="complete").fit(network).assign(0)
    >>> int(Z.sum())
    100
    """

    def __init__(
        self,
        p: Any = 0.5,
        *,
        randomization: str = "independent",
        strata: Any = None,
        budget: float | None = None,
        eligible: Any = None,
        random_state: Seed = None,
    ) -> None:
        self.p = p
        self.randomization = randomization
        self.strata = strata
        self.budget = budget
        self.eligible = eligible
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        limits = read_limits(self, network)
        chances = read_chances(self.p, limits)
        return CoinLaw(
            network, seed, randomization=self.randomization, **chances, **limits
        ).vetted()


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
        p: Any = 0.5,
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
                labels = split_by_rate(_cluster_by(name, network, rng), fields)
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
