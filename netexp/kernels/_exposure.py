"""Exposure probabilities: exact given a clustering, and by simulation under isolation.

Counting how often a unit is kept would give 0 for rare units. But a unit's clock rings at rate w
for as long as the unit is free, so its chance to be kept is exactly w times the mean time for
which it stays free. That is positive in every draw, and precise where the unit is rare.
"""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.kernels._isolation import Clocks, Neighbourhoods, isolate
from netexp.kernels._jit import child_seed, kernel
from netexp.kernels._rows import closed_min, owners

_TAME = 300.0  # the largest logarithm of a time that can be summed as it is


@kernel
def hazard(log_weight: float, log_time: float) -> float:
    """w times a length of time, kept above zero."""
    return np.exp(max(log_weight + log_time, -600.0))


@kernel
def _treated_shares(kept: Array, degree: Array, paired: bool) -> Array:
    """Each kept unit's chance to be treated, given the set."""
    size = kept.size
    shares = np.full(size, 0.5 if paired else (size // 2) / size)
    if paired and size % 2:  # the three of lowest degree form a triple, with ties at random
        a = b = c = np.int64(1) << 40
        for unit in kept:
            x = degree[unit]
            a, x = min(a, x), max(a, x)
            b, x = min(b, x), max(b, x)
            c = min(c, x)
        tied = 0
        for unit in kept:
            tied += degree[unit] == c
        for k in range(size):
            if degree[kept[k]] <= c:
                in_triple = 1.0 if degree[kept[k]] < c else (3 - (a < c) - (b < c)) / tied
                shares[k] -= in_triple / 6
    return shares


@kernel
def isolation_sums(
    hoods: Neighbourhoods,
    clocks: Clocks,
    degree: Array,
    paired: bool,
    seed: int,
    start: int,
    stop: int,
) -> Array:
    """Four sums over draws for each unit.

    They are w times its time free, the draws that kept it with others, its treated share in
    those, and the draws that kept it alone.
    """
    sums = np.zeros((4, degree.size))
    free = np.zeros(degree.size)  # the time itself, which spares an exponential a unit and draw
    for draw in range(start, stop):
        kept, kept_at = isolate(hoods, clocks, child_seed(seed, draw))
        blocker = closed_min(hoods.ptr, hoods.idx, owners(hoods.ptr, hoods.idx, kept))
        times = np.empty(kept.size)
        for k in range(kept.size):
            times[k] = np.exp(kept_at[k]) if abs(kept_at[k]) < _TAME else 0.0
        for i in range(degree.size):
            free[i] += times[blocker[i]]
            if times[blocker[i]] == 0:  # too extreme to sum, so it stays a logarithm
                sums[0, i] += hazard(clocks.log_weight[i], kept_at[blocker[i]])
        if kept.size == 1:
            sums[3, kept[0]] += 1
            continue
        shares = _treated_shares(kept, degree, paired)
        for k in range(kept.size):
            sums[1, kept[k]] += 1
            sums[2, kept[k]] += shares[k]
    for i in range(degree.size):
        if free[i] > 0:
            sums[0, i] += hazard(clocks.log_weight[i], np.log(free[i]))
    return sums


@kernel
def coins_needed(ptr: Array, idx: Array, cluster: Array, paired: bool) -> Array:
    """How many clusters each neighbourhood meets.

    With ``paired``, clusters 2k and 2k + 1 get opposite arms, and meeting both gives 0.
    """
    n = cluster.size
    met_by = np.zeros(n + 2, np.uint32)
    coins = np.empty(n, np.uint32)
    one = np.uint32(1)
    for i in range(n):
        mark = np.uint32(i + 1)
        met_by[cluster[i]] = mark
        met = 1
        torn = False
        for e in range(ptr[i], ptr[i + 1]):
            c = cluster[idx[e]]
            met += met_by[c] != mark
            torn |= met_by[c ^ one] == mark
            met_by[c] = mark
        coins[i] = 0 if paired and torn else met
    return coins
