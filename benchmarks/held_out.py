"""Outcome models that were written after DoseResponse's regression was settled."""

import numpy as np
from scipy import sparse


def held_out_models(network, rng):
    """Five with one-hop spillover, and three in which it travels."""
    n = network.n_units
    degree = network.in_degree
    mean = network.neighbour_mean
    ties = sparse.csr_array(network.adjacency.T)
    noise, trait, luck = rng.standard_normal((3, n))
    heavy = rng.standard_t(3, n)
    voice = rng.lognormal(0, 1, n)
    cutoff = rng.uniform(0.1, 0.9, n)
    best_friend = np.arange(n)
    tied = np.flatnonzero(degree)
    best_friend[tied] = ties.indices[ties.indptr[tied] + rng.integers(degree[tied])]
    taste = mean(mean(trait) + trait)
    taste /= taste.std()

    def herd(z):
        """Protection passes along three steps of contact."""
        risk = 1 - 0.6 * z
        for _ in range(3):
            risk = (1 - 0.6 * z) * (0.5 + 0.5 * np.where(degree > 0, mean(risk), 1))
        return risk + 0.3 * noise

    def rumour(z):
        heard = (z > 0) & (luck > 0.5)
        for _ in range(3):
            heard = heard | (mean(heard * 1.0) > cutoff)
        return heard + 0.3 * noise

    near = {
        "root of count": lambda z: 2 + noise + 0.4 * z + 0.4 * np.sqrt(ties @ z),
        "own thresholds": lambda z: 0.5 * taste + 0.5 * noise + 0.3 * z + (mean(z) > cutoff),
        "influencers": lambda z: heavy + z + (ties @ (voice * z)) / np.maximum(ties @ voice, 1e-9),
        "substitutes": lambda z: np.log1p(degree) + noise + 2 * z + mean(z) * (1 - 2 * z),
        "best friend": lambda z: np.exp(0.5 * noise + 0.2 * z + 0.3 * z[best_friend]),
    }
    far = {
        "herd": herd,
        "rumour": rumour,
        "relay": lambda z: noise + z + z[best_friend] + 0.6 * z[best_friend[best_friend]],
    }
    return near, far
