"""Slow, obvious versions of the designs, which share no code with the package."""

from collections import defaultdict
from itertools import combinations, permutations, product

import networkx as nx
import numpy as np

import netexp as ne


def graph(n, ties, directed=True):
    made = nx.DiGraph() if directed else nx.Graph()
    made.add_nodes_from(range(n))
    made.add_edges_from(ties)
    return ne.as_network(made)


# Small directed networks in which no unit conflicts with every other.
SMALL = [
    graph(6, [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5)]),
    graph(6, [(0, 1), (0, 2), (2, 0), (3, 2), (4, 3), (3, 4)]),
    graph(7, [(0, 1), (1, 0), (1, 2), (3, 2), (4, 5), (5, 6), (6, 4)]),
]


def hoods(network, both=False):
    A = network.adjacency.toarray()
    A = A + A.T if both else A
    return [{i, *np.flatnonzero(A[:, i]).tolist()} for i in range(len(A))]


def greedy(hood, order):
    kept = []
    for unit in order:
        if all(hood[unit].isdisjoint(hood[other]) for other in kept):
            kept.append(unit)
    return kept


def orders(weight):
    """Every order of the units, with its chance when each next is picked by weight."""
    for order in permutations(range(len(weight))):
        picked = np.array([weight[unit] for unit in order], float)
        yield order, np.prod(picked / np.cumsum(picked[::-1])[::-1])


def isolated_sets(hood, weight):
    law = defaultdict(float)
    for order, chance in orders(weight):
        law[frozenset(greedy(hood, order))] += chance
    return dict(law)


def splits(kept, hood, randomization):
    """Equally likely (treated units, blocks) for an isolated set."""
    if randomization == "complete":
        return [(set(chosen), None) for chosen in combinations(kept, len(kept) // 2)]
    found = []
    for order in permutations(kept):
        if all(len(hood[a]) >= len(hood[b]) for a, b in zip(order, order[1:], strict=False)):  # noqa: RUF007
            blocks = [order[k : k + 2] for k in range(0, len(order) - 3, 2)]
            blocks.append(order[2 * len(blocks) :])
            found += [(set(chosen), blocks) for chosen in product(*blocks)]
    return found


def isolation_assignment(design, hood, kept, chosen, blocks, contrast="total"):
    n = len(hood)
    z = np.zeros(n, int)
    arm = np.full(n, -1)
    pair = np.full(n, -1)
    for unit in kept:
        arm[unit] = unit in chosen
    for unit in chosen:
        parts = {"total": hood[unit], "direct": {unit}, "spillover": hood[unit] - {unit}}
        z[list(parts[contrast])] = 1
    for k, block in enumerate(blocks or ()):
        pair[list(block)] = k
    return design.observe(z, isolated=arm >= 0, pair=pair, exposure=arm)


def clusterings(network, weight, kind):
    """The law of RGCR's partitions."""
    hood = hoods(network, both=True)
    law = defaultdict(float)
    n = network.n_units
    if kind == "1-hop-max":
        labelled = [([min(h, key=order.index) for h in hood], p) for order, p in orders(weight)]
    else:
        distance = dict(nx.all_pairs_shortest_path_length(nx.Graph(network.adjacency.toarray())))
        labelled = []
        for seeds, p in isolated_sets(hood, weight).items():
            shuffles = list(permutations(seeds))
            for order in shuffles:
                labels = [min(order, key=lambda s, i=i: distance[i].get(s, n)) for i in range(n)]
                labelled.append((labels, p / len(shuffles)))
    for labels, p in labelled:
        law[tuple(labels.index(label) for label in labels)] += p
    return law


def cluster_treatments(labels, paired, p=0.5):
    """Every treatment of a partition, with its chance."""
    names = sorted(set(labels))
    labels = list(labels)
    if not paired:
        for coins in product((0, 1), repeat=len(names)):
            z = np.array([coins[names.index(label)] for label in labels])
            yield z, p ** sum(coins) * (1 - p) ** (len(names) - sum(coins))
        return
    sizes = sorted(map(labels.count, names), reverse=True)
    ranked = [order for order in permutations(names) if list(map(labels.count, order)) == sizes]
    pairs = (len(names) + 1) // 2
    for order, coins in product(ranked, product((0, 1), repeat=pairs)):
        places = [order.index(label) for label in labels]
        yield np.array([coins[k // 2] ^ (k % 2) for k in places]), 1 / len(ranked) / 2**pairs


def exposed(hood, z):
    return np.array([[all(z[j] == arm for j in h) for arm in (0, 1)] for h in hood])


def arbitrary_outcomes(network, seed=0):
    """A separate random outcome for every treatment of every neighbourhood."""
    hood = hoods(network)
    rng = np.random.default_rng(seed)
    table = [rng.normal(size=(2,) * len(h)) for h in hood]
    return lambda z: np.array(
        [t[tuple(int(z[j]) for j in sorted(h))] for t, h in zip(table, hood, strict=True)]
    )
