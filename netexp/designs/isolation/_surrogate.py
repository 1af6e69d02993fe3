"""The surrogate for the mean squared error, by which weights are ranked.

Write each potential outcome as a bounded function of the degree, plus noise. An arm's mean then
errs by how far its distribution of degrees P is from the network's P_G, and by noise that falls
with its size n. The paper's bound on the MSE is, but for constants,

    M = E[ |P_1 - P_G|² + |P_0 - P_G|² + 1/n_1 + 1/n_0 ]

Algorithm 4 draws a split for each set. Its mean over the splits is exact here. For a set of s
units with the distribution P, an arm of n is a simple random sample, so

    E |P_arm - P_G|² = |P - P_G|² + (1/n - 1/s) s / (s - 1) (1 - |P|²)

The kernel `surrogate` adds that over both arms. So only the sets are simulated.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from netexp._support.derived import derived
from netexp._support.parallel import run_chunks, split_draws
from netexp._support.seeds import new_seed, stream
from netexp._support.types import Array
from netexp.kernels import Clocks, score_draws
from netexp.network import Network

_RISK = 0.002  # of dropping a candidate that is no worse than the leader, at one look


@derived
def degree_classes(network: Network) -> tuple[Array, Array]:
    """Each unit's rank among the distinct in-degrees, and the network's share of each."""
    counts = np.bincount(network.in_degree)
    rank = (np.cumsum(counts > 0) - 1).astype(np.uint16)  # 2^31 ties allow under 2^16
    return rank[network.in_degree], counts[counts > 0] / network.n_units


def _score(shared: Any, chunk: tuple[int, range]) -> Array:
    (network, clocks, seed) = shared
    (candidate, draws) = chunk
    return score_draws(
        network.neighbourhoods,
        clocks[candidate],
        *degree_classes(network),
        seed,
        draws.start,
        draws.stop,
    )


def _behind(scores: Array, leader: Array) -> bool:
    """Whether paired draws show a candidate clearly worse than the leader."""
    gap = scores - leader
    return bool(gap.mean() > stdtrit(gap.size - 1, 1 - _RISK) * gap.std(ddof=1) / gap.size**0.5)


def race(
    network: Network, clocks: Sequence[Clocks], n_draws: int | None, seed: int, n_jobs: int | None
) -> pd.DataFrame:
    """Estimate each weight's surrogate MSE with common random numbers.

    With a number of draws, every candidate gets that many. With None the draws double in rounds,
    and a candidate that is clearly behind stops; the ``finished`` column marks the others.
    """
    most = n_draws or int(np.clip(5e7 // network.pass_cost, 6, 1024))
    goal = n_draws or int(np.clip(most // 16, 3, 32))
    shared = (network, clocks, new_seed(stream(seed, 2)))
    scores = [np.empty((2, 0)) for _ in clocks]
    running = list(range(len(clocks)))
    done = 0
    while done < goal:
        spans = split_draws(done, goal, min(1e7 // network.pass_cost, 256))
        chunks = [(candidate, span) for candidate in running for span in spans]
        results = run_chunks(_score, shared, chunks, n_jobs=n_jobs, label="Scoring weights")
        for (candidate, _), result in zip(chunks, results, strict=True):
            scores[candidate] = np.hstack([scores[candidate], result])
        done = goal
        if n_draws is None:
            leader = min((scores[c][0] for c in running), key=np.mean)
            running = [c for c in running if not _behind(scores[c][0], leader)]
            goal = min(2 * goal, most) if len(running) > 1 else goal
    return pd.DataFrame(
        {
            "surrogate": values.mean(),
            "std_error": values.std(ddof=1) / values.size**0.5 if values.size > 1 else np.nan,
            "n_draws": values.size,
            "mean_size": sizes.mean(),
            "finished": candidate in running,
        }
        for candidate, (values, sizes) in enumerate(scores)
    )
