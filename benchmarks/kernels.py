"""The kernels on one thread, against scipy's A @ x and against networkx in the same run."""

import networkx as nx
import numpy as np
import pandas as pd
from common import heavy_tailed_ties, ratio, seconds, show

import netexp as ne
from netexp.designs._clusterings import causal_objective
from netexp.designs._rgcr import _sums
from netexp.designs.isolation._surrogate import _score
from netexp.simulation import NETWORK_MODELS, make_network

BATCH = 4


def networkx_draw(graph, rng):
    """One uniform isolated set and its degree distribution, the obvious way."""
    covered = set()
    kept = []
    for unit in rng.permutation(len(graph)).tolist():
        hood = {unit, *graph[unit]}
        if covered.isdisjoint(hood):
            covered |= hood
            kept.append(unit)
    return np.bincount([graph.degree[unit] for unit in kept])


def draws(n):
    network = ne.as_network(heavy_tailed_ties(n))
    A = network.adjacency.copy()
    x = np.random.default_rng(0).random(n)
    repeats = 40 if n < 1e6 else 9

    def cost(work):
        return ratio(work, lambda: [A @ x for _ in range(BATCH)], repeats)

    row = {"units": n, "A @ x, ms": 1e3 * np.median([seconds(lambda: A @ x) for _ in range(9)])}
    for weight in ("uniform", "degree^1", "degree^4", "spectral^1", "spectral^4"):
        shared = network, [ne.WeightedRandomIsolation(weight).fit(network).fitted_law().clocks], 1
        row[weight] = cost(lambda shared=shared: _score(shared, (0, range(BATCH))))
    graph = nx.from_scipy_sparse_array(A)
    row["networkx"] = (
        1e3 * seconds(lambda: networkx_draw(graph, np.random.default_rng(0))) / row["A @ x, ms"]
    )
    for clustering in ("3-net", "1-hop-max"):
        law = ne.RGCR(clustering=clustering).fit(network).fitted_law()
        row[f"RGCR {clustering}"] = cost(lambda law=law: _sums(law, range(BATCH)))
    return row


def causal_clustering(model):
    network = make_network(model, rng=0)
    design = ne.CausalClustering(random_state=0)
    design.fit(network)
    graph = nx.from_scipy_sparse_array(network.adjacency)
    labels = np.empty(network.n_units, int)
    found = []
    louvain_time = seconds(lambda: found.extend(nx.community.louvain_communities(graph, seed=0)))
    for k, members in enumerate(found):
        labels[list(members)] = k
    return {
        "network": model,
        "fit, s": seconds(lambda: design.fit(network)),
        "networkx Louvain, s": louvain_time,
        "objective": design.objective_,
        "Louvain's objective": causal_objective(network, labels, 1.0)[0],
    }


if __name__ == "__main__":
    show("One draw, in multiples of A @ x", pd.DataFrame([draws(100_000), draws(1_000_000)]))
    show("Causal clustering of 1,200 units", pd.DataFrame(map(causal_clustering, NETWORK_MODELS)))
