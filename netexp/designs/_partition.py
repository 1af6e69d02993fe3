"""Multilevel searches for a good fixed clustering: Louvain's, and causal clustering's."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.progress import progress
from netexp._support.seeds import new_seed
from netexp._support.types import Array
from netexp.kernels import move_units
from netexp.network import Network, Rows

_MOST_SWEEPS = 20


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
