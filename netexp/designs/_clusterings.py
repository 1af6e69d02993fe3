"""Ways to cut a network into clusters. Documented draws rest on both Louvains."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.checks import frozen
from netexp._support.progress import progress
from netexp._support.seeds import new_seed
from netexp._support.types import Array
from netexp.kernels import merge, move_units, set_clocks, settle, three_net
from netexp.network import Graph, Network, Rows

_FINER = 4.0  # the factor by which the resolution rises, from communities to those within them
_MOST_DEPTH = 8
_EVENNESS = 2.0  # at less, the dense core of a real network gathers in a few large clusters
_VISITS = 8  # a unit, at most, in one round of moves
_MOST_SWEEPS = 20


def of_units(label: Array, n_units: int) -> Array:
    """The clusters of the units alone, where groups were clustered with them."""
    if label.size == n_units:
        return label
    return np.unique(label[:n_units], return_inverse=True)[1].astype(label.dtype)


def _settled(graph: Graph, penalty: float, label: Array, rng: np.random.Generator) -> Array:
    """Move units until they stay, and number the clusters from 0."""
    n = label.size
    run = max(1, n >> 14)  # units are shuffled in runs, which keeps memory access quick
    queue = (rng.permutation(-(-n // run))[:, None] * run + np.arange(run)).ravel()
    settle(*graph, penalty, label, queue[queue < n].astype(np.uint32), _VISITS * n)
    return (np.cumsum(np.bincount(label) > 0, dtype=np.uint32) - np.uint32(1))[label]


def _merged(graph: Graph, label: Array) -> Graph:
    sizes = np.bincount(label)
    idx = np.empty(graph.idx.size, np.uint32)
    weight = np.empty(graph.idx.size, np.float32)
    ptr = merge(*graph[:3], label, np.cumsum(sizes) - sizes, idx, weight)
    kept = (frozen(ptr), frozen(idx[: ptr[-1]]), frozen(weight[: ptr[-1]]))
    return Graph(*kept, np.bincount(label, graph.mass))


def _louvain(graph: Graph, penalty: float, rng: np.random.Generator) -> Array:
    label = _settled(graph, penalty, np.arange(graph.mass.size, dtype=np.uint32), rng)
    if label.max() + 1 == label.size:
        return label
    coarse = _louvain(_merged(graph, label), penalty, rng)
    return _settled(graph, penalty, coarse[label], rng)


def _inside(graph: Graph, label: Array) -> Graph:
    kept = np.repeat(label, np.diff(graph.ptr)) == label[graph.idx]
    ptr = np.append(np.uint32(0), np.cumsum(kept, dtype=np.uint32))[graph.ptr]
    return Graph(frozen(ptr), frozen(graph.idx[kept]), frozen(graph.weight[kept]), graph.mass)


def communities(graph: Graph, resolution: float, rng: np.random.Generator) -> Array:
    """Each unit's cluster. A higher resolution than 1 gives smaller clusters."""
    penalty = resolution / max(graph.mass.sum(), 1)
    units = np.arange(graph.mass.size, dtype=np.uint32)
    label = _louvain(graph, penalty, rng)
    # As in the Leiden method, break the clusters into pieces, and let those move.
    piece = _settled(_inside(graph, label), penalty, units, rng)
    home = np.zeros(piece.max() + 1, np.uint32)
    home[piece] = label
    return _settled(graph, penalty, _settled(_merged(graph, piece), penalty, home, rng)[piece], rng)


def even_communities(graph: Graph, n_units: int, wanted: int, rng: np.random.Generator) -> Array:
    """About this many clusters of like size. Any groups follow the units, and count for nothing.

    The units are lined up by community, and by ever smaller ones within each. That line is cut
    into equal lengths, and units then move to their neighbours as far as the sizes allow.
    """
    size = n_units / wanted
    is_unit = 1.0 * (np.arange(graph.mass.size) < n_units)
    nested = [communities(graph, 1.0, rng)]
    for depth in range(1, _MOST_DEPTH):
        if np.bincount(nested[-1], is_unit).max() <= size:
            break
        nested.append(communities(_inside(graph, nested[-1]), _FINER**depth, rng))
    line = np.lexsort(nested[::-1])
    label = np.empty(line.size, np.uint32)
    label[line] = np.maximum(np.cumsum(is_unit[line]) - 0.5, 0) // size
    penalty = _EVENNESS * graph.mass[:n_units].mean() / size
    return _settled(graph._replace(mass=is_unit), penalty, label, rng)


def _improve(
    ties: sparse.csr_array, mass: Array, penalty: float, label: Array, rng: np.random.Generator
) -> Array:
    """Lower cut + penalty * sum(cluster mass^2): move units, then clusters, then units again."""
    rows = Rows.of(ties.indptr, ties.indices)
    weight = np.array(ties.data, np.float64)

    def settle(label: Array) -> Array:
        label = label.astype(np.int32)
        pending = np.ones(mass.size, bool)
        for _ in range(_MOST_SWEEPS):
            moved = move_units(*rows, weight, mass, penalty, label, pending, new_seed(rng))
            if moved <= mass.size // 1000:
                break
        return pd.factorize(label)[0]

    label = settle(label)
    size = int(label.max()) + 1
    if size == mass.size:
        return label
    entries = ties.tocoo()
    merged = sparse.csr_array((entries.data, (label[entries.row], label[entries.col])), (size,) * 2)
    del entries
    coarse = _improve(merged, np.bincount(label, mass), penalty, np.arange(size), rng)
    return settle(coarse[label])


def louvain(network: Network, rng: np.random.Generator) -> Array:
    """Clusters of high modularity, ignoring direction."""
    degree = network.undirected.in_degree.astype(np.float64)
    penalty = 0.5 / max(degree.sum(), 1)
    return _improve(
        network.undirected.outgoing.matrix().astype(float),
        degree,
        penalty,
        np.arange(len(degree)),
        rng,
    )


def causal_objective(network: Network, label: Array, xi: float) -> tuple[float, float]:
    """The objective, and b: the mean share of a unit's in-neighbours in other clusters."""
    sources, targets, _ = network.ties()
    cut = targets[label[sources] != label[targets]]
    b = float((1 / network.in_degree[cut]).sum()) / network.n_units
    return xi * float(((np.bincount(label) / network.n_units) ** 2).sum()) + b**2, b


def causal_clusters(network: Network, xi: float, rng: np.random.Generator) -> Array:
    """Near a clustering with cut b the objective is, but for a factor, cut + xi / 2b * sizes.

    So each start searches at that penalty, updates b, and searches again. The best is kept.
    """
    n = network.n_units
    shares = network.incoming.matrix(
        np.repeat(1 / np.maximum(network.in_degree, 1), network.in_degree)
    )
    ties = sparse.csr_array(shares + shares.T) / n
    mass = np.full(n, 1 / n)
    guesses = np.geomspace(0.6, 0.02, int(np.clip(1e6 // network.pass_cost, 1, 24)))
    rounds = int(np.clip(3e6 // network.pass_cost, 1, 6))
    best = np.arange(n)
    least = causal_objective(network, np.arange(n), xi)[0]
    with progress("Clustering", guesses.size + 1) as advance:
        for guess in [None, *guesses]:
            if guess is None:
                label = louvain(network, rng)
            else:
                label = _improve(ties, mass, xi / (2 * guess), np.arange(n), rng)
            for left in range(rounds, -1, -1):
                value, b = causal_objective(network, label, xi)
                if value < least:
                    best = label
                    least = value
                if left:
                    label = _improve(ties, mass, xi / (2 * max(b, 1e-3)), label, rng)
            advance()
    return best


def cluster_by(name: str, network: Network, rng: np.random.Generator) -> Array:
    if name == "3-net":
        hoods = network.undirected.neighbourhoods
        clocks = set_clocks(frozen(np.zeros(len(network))))
        return np.asarray(three_net(hoods, clocks, new_seed(rng))[0])
    return louvain(network, rng)
