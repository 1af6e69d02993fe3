"""Clusters of high modularity, quickly: Louvain's method, refined on the way back down."""

from __future__ import annotations

import numpy as np

from netexp._support.checks import frozen
from netexp._support.types import Array
from netexp.kernels import merge, settle
from netexp.network import Graph

_FINER = 4.0  # the factor by which the resolution rises, from communities to those within them
_MOST_DEPTH = 8
_EVENNESS = 2.0  # at less, the dense core of a real network gathers in a few large clusters
_VISITS = 8  # a unit, at most, in one round of moves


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
