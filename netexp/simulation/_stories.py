"""Outcome models that come in kinds, for testing estimators. They can be laid over real outcomes.

Each tells a story of its own. None is linear in the covariates of `RegressionAdjusted`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from netexp._support.checks import check_choice
from netexp._support.derived import derived
from netexp._support.ids import per_unit
from netexp._support.messages import NetexpError, listing
from netexp._support.seeds import as_generator
from netexp._support.types import Array, Seed
from netexp.designs import louvain
from netexp.network import Network
from netexp.simulation._outcomes import OutcomeModel

# Shares of the variance, near the middle of what streamers, articles, students and farmers show.
# The rest is each unit's own. benchmarks/likeness.py sets the result beside those.
_DEGREE = 0.1
_NEIGHBOURS = 0.25
_FOLLOWERS = 0.1
_STEPS = 3  # of averaging over neighbours
ONE_HOP_MODELS = (
    "additive",
    "binary",
    "skewed",
    "saturating",
    "threshold",
    "degree_peak",
    "neighbours",
    "triangles",
    "community",
)
FAR_MODELS = ("peer", "two_hop", "cascade", "alike")


@derived
def largest_neighbour(network: Network) -> Array:
    """Each unit's in-neighbour that reaches most units; the unit itself if it has none."""
    by_reach = np.argsort(network.out_degree, kind="stable")
    rank = np.argsort(by_reach)
    ptr, idx = network.incoming
    tied = network.in_degree > 0
    best = rank.copy()
    best[tied] = np.maximum.reduceat(rank[idx], ptr[:-1][tied].astype(np.int64))
    return np.asarray(by_reach[best])


def lifelike(network: Network, rng: np.random.Generator) -> Array:
    """With a variance of 1: alike among neighbours, among a hub's followers, and by degree."""
    own, taste, of_hub = rng.standard_normal((3, len(network)))
    if not network.n_ties:
        return np.asarray(own)
    for _ in range(_STEPS):
        taste = z_scores(network.dose(taste))
    shared = (
        _DEGREE**0.5 * z_scores(np.log1p(network.in_degree)) * rng.choice((-1, 1))
        + _NEIGHBOURS**0.5 * taste
        + _FOLLOWERS**0.5 * of_hub[largest_neighbour(network)]
    )
    return z_scores(shared + (1 - _DEGREE - _NEIGHBOURS - _FOLLOWERS) ** 0.5 * own)


def z_scores(values: Array) -> Array:
    return (values - values.mean()) / (values.std() or 1.0)


class Story(OutcomeModel):
    def __init__(self, graph: Any, kind: str, baseline: Any, rng: Seed) -> None:
        super().__init__(graph)
        self.kind = kind
        generator = as_generator(rng)
        self._noise = generator.standard_normal(self.network.n_units)
        self._trait = self._draw_trait(generator)
        self._baseline = None if baseline is None else check_baseline(self.network, baseline)

    def _draw_trait(self, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def _story(self, z: Array) -> Array:
        raise NotImplementedError

    @cached_property
    def _untreated(self) -> Array:
        return self._story(np.zeros(self.network.n_units))

    def outcomes(self, z: Array) -> Array:
        if self._baseline is None:
            return self._story(z)
        return self._baseline + self._baseline.std() / 4 * (self._story(z) - self._untreated)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.network!r}, {self.kind!r})"


def check_baseline(network: Network, baseline: Any) -> Array:
    try:
        values = per_unit(network.outcome_units, baseline, "baseline").astype(np.float64)
    except NetexpError:
        raise
    except (TypeError, ValueError) as error:
        raise NetexpError(f"baseline must hold numbers ({error}).") from None
    if not np.isfinite(values).all():
        lost = listing(network.outcome_units[~np.isfinite(values)])
        raise NetexpError(f"baseline has no finite value for {lost}. Give every unit one.")
    if not values.std():
        raise NetexpError("baseline is the same for all units. Give past outcomes that vary.")
    return values


def _closure(network: Network, rng: np.random.Generator) -> Array:
    """The share of a unit's pairs of neighbours that are tied, from 20 sampled pairs."""
    ptr, idx = (array.astype(np.int64) for array in network.undirected.outgoing)
    degree = np.diff(ptr)
    share = np.zeros(network.n_units)
    able = np.flatnonzero(degree > 1)
    ties = network.undirected.outgoing.matrix()
    for _ in range(20 if able.size else 0):
        first = rng.integers(degree[able])
        second = (first + rng.integers(1, degree[able])) % degree[able]
        share[able] += ties[idx[ptr[able] + first], idx[ptr[able] + second]] / 20
    return share


class OneHopOutcomes(Story):
    """One of several models in which only a unit's in-neighbours affect it.

    With z the unit's treatment, r the treated share of its in-neighbours, and standard normal
    noise unless said otherwise:

    - ``additive``: the same effect for all, ``0.5 z + 0.5 r``.
    - ``binary``: a 0/1 purchase, likelier for well-connected units and under treatment.
    - ``skewed``: log-normal spending, which treatment multiplies.
    - ``saturating``: each treated neighbour persuades with chance 0.2, and once is enough.
    - ``threshold``: a jump once over half of the neighbours, and at least three, are treated.
    - ``degree_peak``: the effect is largest for units of middling rank in degree.
    - ``neighbours``: outcome and effect follow the neighbours' hidden traits and their reach.
    - ``triangles``: the effect grows with how many of a unit's neighbours know each other.
    - ``community``: each community has its own level and its own effect.

    Parameters
    ----------
    graph : network
        Anything that `as_network` takes.
    kind : str
        One of the names above; they are listed in ``ONE_HOP_MODELS``.
    baseline : array, Series or mapping, optional
        Real past outcomes to stand for the outcomes without treatment. The model's effects are
        added to them, at a quarter of their standard deviation for each unit of effect.
    rng : int, Generator or None
        Seeds the noise.

    Examples
    --------
    >>> import numpy as np
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> model = ne.simulation.OneHopOutcomes(network, "saturating", rng=0)
    >>> Y = model(np.ones(network.n_units))
    >>> bool(np.isclose((Y - model(np.zeros(network.n_units))).mean(), model.true_effect))
    True
    """

    def __init__(self, graph: Any, kind: str, *, baseline: Any = None, rng: Seed = None) -> None:
        super().__init__(graph, check_choice("kind", kind, ONE_HOP_MODELS), baseline, rng)

    def _draw_trait(self, rng: np.random.Generator) -> Array:
        """What sets units apart in this story."""
        network = self.network
        degree = self.network.in_degree
        if self.kind == "neighbours":
            reach = network.out_degree
            taste = rng.standard_normal(degree.size) + (reach > np.quantile(reach, 0.8))
            return z_scores(self.treated_share(taste))
        if self.kind == "triangles":
            return _closure(network, rng)
        if self.kind == "community":
            label = louvain(network, rng)
            return rng.standard_normal((2, int(label.max()) + 1))[:, label]
        counts = np.bincount(degree)  # the rank in degree, from 0 to 1
        return ((np.cumsum(counts) - counts / 2) / degree.size)[degree]

    def _story(self, z: Array) -> Array:
        noise = self._noise
        trait = self._trait
        r = self.treated_share(z)
        friends = np.rint(r * self.network.in_degree)
        stories: dict[str, Callable[[], Array]] = {
            "additive": lambda: noise + 0.5 * z + 0.5 * r,
            "binary": lambda: (noise - 1.2 + trait + 0.4 * z + 0.6 * r > 0).astype(np.float64),
            "skewed": lambda: np.exp(0.8 * noise + 0.6 * trait + 0.2 * z + 0.3 * r),
            "saturating": lambda: 0.5 * noise + 0.3 * z + 2 * (1 - 0.8**friends),
            "threshold": lambda: 0.5 * noise + 0.3 * z + 1.5 * ((r > 0.5) & (friends >= 3)),
            "degree_peak": lambda: 0.5 * noise + 3 * trait * (1 - trait) * (z + r**2),
            "neighbours": lambda: 0.5 * (noise + trait) + 0.3 * z + (1 + 0.5 * trait) * r,
            "triangles": lambda: 0.5 * noise + trait + 0.3 * z + (0.5 + 2 * trait) * r,
            "community": lambda: 0.5 * (noise + trait[0]) + (1 + 0.5 * trait[1]) * (z + r) / 2,
        }
        return stories[self.kind]()


class FarOutcomes(Story):
    """One of several models that test what an estimator makes of distant units.

    With z the unit's treatment, M the mean over in-neighbours and standard normal noise:

    - ``peer``: ``Y = z + noise + 0.5 M Y``, so a quarter of the effect comes from further out.
    - ``two_hop``: own treatment, the neighbours' and theirs count alike.
    - ``cascade``: some of the treated adopt, and for four rounds adopters win over others.
    - ``alike``: no spillover at all, but neighbours resemble each other.

    The arguments are those of `OneHopOutcomes`; the kinds are listed in ``FAR_MODELS``.

    Examples
    --------
    >>> import numpy as np
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> model = ne.simulation.FarOutcomes(network, "peer", rng=0)
    >>> Y = model(np.ones(network.n_units))
    >>> bool(np.isclose((Y - model(np.zeros(network.n_units))).mean(), model.true_effect))
    True
    """

    def __init__(self, graph: Any, kind: str, *, baseline: Any = None, rng: Seed = None) -> None:
        super().__init__(graph, check_choice("kind", kind, FAR_MODELS), baseline, rng)

    def _draw_trait(self, rng: np.random.Generator) -> Array:
        if self.kind == "cascade":
            return rng.random((2, self.network.n_units))
        trait = rng.standard_normal(self.network.n_units)
        for _ in range(3 if self.kind == "alike" else 0):
            trait = 0.3 * trait + self.treated_share(trait)
        return z_scores(trait)

    def _story(self, z: Array) -> Array:
        noise = self._noise
        trait = self._trait
        share = self.treated_share
        if self.kind == "alike":
            return 0.7 * (noise + trait) + z
        if self.kind == "two_hop":
            return noise + 0.5 * (z + share(z + share(z)))
        if self.kind == "cascade":
            adopted = first = trait[0] < 0.05 + 0.25 * z
            for _ in range(4):
                adopted = first | (trait[1] < 0.7 * share(adopted.astype(np.float64)))
            return adopted.astype(np.float64)
        total = own = z + noise
        for _ in range(6):
            total = own + 0.5 * share(total)
        return total
