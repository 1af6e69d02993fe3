"""Made-up networks: the paper's five models, and a user's own with more ties or at a smaller scale.

At 1,200 units the models match the paper's table of networks.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_choice, check_count
from netexp._support.ids import as_index
from netexp._support.seeds import as_generator
from netexp._support.types import Array, Seed
from netexp.designs import communities
from netexp.network import Network, as_network, from_ties

NETWORK_MODELS = ("BA", "RG", "SW", "ER", "SBM")
_FEWEST_CLUSTERS = 24


def _barabasi_albert(n: int, rng: np.random.Generator) -> Array:
    import networkx as nx

    return np.array(nx.barabasi_albert_graph(n, 3, seed=int(rng.integers(2**32))).edges)


def _geometric(n: int, rng: np.random.Generator) -> Array:
    from scipy.spatial import KDTree

    radius = 0.0432 * (1200 / n) ** 0.5
    return KDTree(rng.random((n, 2))).query_pairs(radius, output_type="ndarray")


def _small_world(n: int, rng: np.random.Generator) -> Array:
    """A ring with five neighbours a side; each end of a tie moves with chance 0.5."""
    left = np.repeat(np.arange(n), 5)
    ring = np.column_stack([left, (left + np.tile(np.arange(1, 6), n)) % n])
    ties = ring.copy()
    again = np.arange(len(ring))
    while again.size:  # redraw self-ties and repeats, so that the count stays 5n
        moved = rng.random((again.size, 2)) < 0.5
        ties[again] = np.where(moved, rng.integers(n, size=moved.shape), ring[again])
        key = pd.Index(ties.min(axis=1) * n + ties.max(axis=1))
        again = np.flatnonzero(key.duplicated() | (ties[:, 0] == ties[:, 1]))
    return ties


def _random_pairs(n: int, size: int, rng: np.random.Generator) -> Array:
    """Distinct pairs among n units, all equally likely."""
    pairs = n * (n - 1) // 2
    code = rng.choice(pairs, min(size, pairs), replace=False)
    high = ((1 + np.sqrt(1 + 8 * code)) // 2).astype(np.int64)
    return np.column_stack([high, code - high * (high - 1) // 2])


def _erdos_renyi(n: int, rng: np.random.Generator) -> Array:
    return _random_pairs(n, round(4141 * n / 1200), rng)


def _blocks(n: int, rng: np.random.Generator) -> Array:
    """Twelve blocks, with a mean degree of 5.13 inside and 0.13 outside."""
    block = np.arange(n) * 12 // n
    across = _random_pairs(n, rng.poisson(0.13 * n / 2 * 12 / 11), rng)
    ties = [across[block[across[:, 0]] != block[across[:, 1]]]]
    for size, end in zip(np.bincount(block), np.cumsum(np.bincount(block)), strict=True):
        ties.append(end - size + _random_pairs(size, rng.poisson(5.13 * size / 2), rng))
    return np.vstack(ties)


_MODELS = dict(
    zip(
        NETWORK_MODELS,
        (_barabasi_albert, _geometric, _small_world, _erdos_renyi, _blocks),
        strict=True,
    )
)


def make_network(model: str, n_units: int = 1200, *, rng: Seed = None) -> Network:
    """Draw one of the paper's networks. A unit left without ties is tied to a random one.

    Parameters
    ----------
    model : {"BA", "RG", "SW", "ER", "SBM"}
        Barabási-Albert, random geometric, small world, Erdős-Rényi or stochastic blocks.
    n_units : int
        The size; the mean degree stays that of the paper's 1,200.
    rng : int, Generator or None
        The seed.

    Examples
    --------
    >>> import netexp as ne
    >>> ne.simulation.make_network("BA", 500, rng=0).n_units
    500
    """
    n = check_count("n_units", n_units, 24)
    generator = as_generator(rng)
    ties = _MODELS[check_choice("model", str(model).upper(), NETWORK_MODELS)](n, generator)
    alone = np.flatnonzero(np.bincount(ties.ravel(), minlength=n) == 0)
    partner = (alone + generator.integers(1, n, alone.size)) % n
    sources, targets = np.vstack([ties, np.column_stack([alone, partner])]).T
    return from_ties(as_index(np.arange(n)), sources, targets, directed=False, tally=False)


def describe_network(graph: Any) -> dict[str, float]:
    """The columns of the paper's table of networks, ignoring direction.

    Distances are over the pairs that are connected. The time grows with the square of the size.

    Examples
    --------
    >>> import networkx as nx
    >>> import netexp as ne
    >>> ne.simulation.describe_network(nx.path_graph(4))["diameter"]
    3
    """
    from scipy.sparse.csgraph import shortest_path

    network = as_network(graph, directed=False)
    n = network.n_units
    degree = network.in_degree
    near = []
    total = 0.0
    pairs = 0
    diameter = 0
    for rows in np.array_split(np.arange(n), 1 + n * n // 4_000_000):
        distance = shortest_path(network.adjacency.copy(), unweighted=True, indices=rows)
        near.append((distance <= 2).sum(axis=1) - 1)
        finite = distance[np.isfinite(distance)]
        total = total + finite.sum()
        pairs = pairs + finite.size - rows.size
        diameter = max(diameter, int(finite.max(initial=0)))
    within = np.concatenate(near)
    return {
        "units": n,
        "ties": network.n_ties,
        "min_degree": int(degree.min()),
        "max_degree": int(degree.max()),
        "mean_degree": float(degree.mean()),
        "max_within_2_hops": int(within.max()),
        "mean_within_2_hops": float(within.mean()),
        "mean_distance": float(total / max(pairs, 1)),
        "diameter": diameter,
    }


def with_hidden_ties(network: Network, missing: float, rng: np.random.Generator) -> Network:
    """A network of which this one could be a random part, lacking that share of the ties.

    A new tie joins a unit to the end of a short random walk: of two steps about as often as
    recorded ties close triangles, and else of six.
    """
    if not missing or not network.n_ties:
        return network
    sources, targets, strengths = network.ties()
    picked = rng.integers(sources.size, size=round(network.n_ties * missing / (1 - missing)))
    (ptr, idx) = network.undirected.outgoing
    degree = network.undirected.in_degree
    start = ends = targets[picked]
    short = rng.random(picked.size) < 1 - (1 - network.closure[start]) ** (degree[start] - 1)
    for step in range(6):
        onward = idx[ptr[ends] + rng.integers(degree[ends])]
        ends = np.where(short & (step >= 2) & (ends != start), ends, onward)
    more = None if strengths is None else np.r_[strengths, strengths[picked]]
    both = np.r_[sources, ends], np.r_[targets, start]
    return from_ties(network.units, *both, more, directed=network.directed, tally=False)


def _among(network: Network, chosen: Array) -> tuple[Array, Array, Array]:
    """The ties that touch some units, by their places among those; -1 for an end outside."""
    place = np.where(chosen, np.cumsum(chosen) - 1, -1).astype(np.int32)
    sources, targets, _ = network.ties()
    touching = np.flatnonzero(chosen[sources] | chosen[targets])
    return place[sources[touching]], place[targets[touching]], touching


def _some_clusters(
    network: Network, label: Array, size: int, rng: np.random.Generator
) -> tuple[Network, Array]:
    """Enough clusters for an interval. Large groups are thinned, which keeps their shares."""
    sizes = np.bincount(label)
    order = rng.permutation(sizes.size)
    n_taken = max(int(np.searchsorted(np.cumsum(sizes[order]), size)) + 1, _FEWEST_CLUSTERS)
    chosen = np.isin(label, order[:n_taken])
    if network.own_clusters() is not None:
        chosen &= rng.random(label.size) < size / chosen.sum()
    return network.part(chosen), chosen


def scale_model(
    network: Network, label: Array, size: int, rng: np.random.Generator
) -> tuple[Network, Array]:
    """A network of about ``size`` units like this one, and a mask of those units.

    It takes whole clusters at random, splitting any that are too large. Ties that would leave are
    joined to each other, which keeps the degrees and the share of ties between clusters.
    """
    if not network.suits_isolation:
        return _some_clusters(network, label, size, rng)
    chosen = np.ones(network.n_units, bool)
    resolution = 1.0
    while True:
        sizes = np.bincount(label)
        order = rng.permutation(sizes.size)
        count = np.cumsum(sizes[order])
        n_taken = max(
            np.searchsorted(count, size) + 1,
            np.searchsorted(np.cumsum(sizes[order] > size / 100), 5) + 1
            if sizes.max() > size / 5
            else 0,
        )
        taken = np.isin(label, order[:n_taken])
        stuck = taken.all()
        chosen[chosen] = taken
        sources, targets, which = _among(network, chosen)
        inside = (sources >= 0) & (targets >= 0)
        if chosen.sum() <= 2 * size:
            break
        piece = from_ties(
            network.units[chosen], sources[inside], targets[inside], directed=False, tally=False
        )
        resolution *= 4 if stuck else 2
        label = communities(piece.for_clustering(False), resolution, rng)
    leaving = np.flatnonzero(targets < 0)
    entering = rng.permutation(np.flatnonzero(sources < 0))
    n_joined = min(leaving.size, entering.size) // (1 if network.directed else 2)
    leaving = rng.permutation(leaving)
    partner = (
        targets[entering[:n_joined]]
        if network.directed
        else sources[leaving[n_joined : 2 * n_joined]]
    )
    targets[leaving[:n_joined]] = partner
    inside[leaving[:n_joined]] = True
    strengths = None if network.strengths is None else network.strengths[which[inside]]
    ties = sources[inside], targets[inside], strengths
    return from_ties(network.units[chosen], *ties, directed=network.directed, tally=False), chosen
