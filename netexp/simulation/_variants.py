"""Networks made from a user's: with the ties that it may lack, and at a smaller scale."""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.designs import communities
from netexp.network import Network, from_ties

_FEWEST_CLUSTERS = 24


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
