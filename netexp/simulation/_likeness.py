"""Made-up outcomes that follow the network as real ones do."""

from __future__ import annotations

import numpy as np

from netexp._support.derived import derived
from netexp._support.types import Array
from netexp.network import Network
from netexp.simulation._stories import z_scores

# Shares of the variance, near the middle of what streamers, articles, students and farmers show.
# The rest is each unit's own. benchmarks/likeness.py sets the result beside those.
_DEGREE = 0.1
_NEIGHBOURS = 0.25
_FOLLOWERS = 0.1
_STEPS = 3  # of averaging over neighbours


@derived
def largest_neighbour(network: Network) -> Array:
    """Of each unit's in-neighbours, the one that reaches most units; itself if it has none."""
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
