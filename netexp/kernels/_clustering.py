"""Random clusterings, and exposure probabilities averaged over them.

Each clustering comes with every unit's log time free, and marks the units that came first among
all within two hops. Such a unit's whole neighbourhood is in its cluster. See `_exposure` for why
the time free measures the chance of that.
"""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.kernels._clocks import ascending, log_times
from netexp.kernels._exposure import coins_needed, hazard
from netexp.kernels._isolation import Clocks, Neighbourhoods, isolate
from netexp.kernels._jit import child_seed, kernel, shuffled
from netexp.kernels._rows import closed_min, owners


@kernel
def _three_net(hoods: Neighbourhoods, clocks: Clocks, seed: int) -> tuple[Array, Array, Array]:
    """Seeds are an isolated set; a unit joins its nearest, with ties by one shuffle of them."""
    ptr, idx, _ = hoods
    seeds, seed_at = isolate(hoods, clocks, seed)
    n = ptr.size - 1
    size = np.uint32(seeds.size)
    owner = owners(ptr, idx, seeds)
    rank = shuffled(seeds.size, child_seed(seed, n))
    ranks = np.empty((n, 2), np.uint32)  # of a unit's seed: in time, and in the shuffle
    for i in range(n):
        ranks[i, 0] = owner[i]
        ranks[i, 1] = size if owner[i] == size else rank[owner[i]]
    label = np.empty(n, np.uint32)
    free_until = np.empty(n)
    first = np.zeros(n, np.bool_)
    for i in range(n):
        earliest = ranks[i, 0]
        nearest = ranks[i, 1]
        for e in range(ptr[i], ptr[i + 1]):
            earliest = min(earliest, ranks[idx[e], 0])
            nearest = min(nearest, ranks[idx[e], 1])
        label[i] = nearest if owner[i] == size else ranks[i, 1]
        free_until[i] = seed_at[earliest]
    for unit in seeds:
        first[unit] = True
    return label, free_until, first


@kernel
def _one_hop_max(hoods: Neighbourhoods, clocks: Clocks, seed: int) -> tuple[Array, Array, Array]:
    """A unit takes the label of the earliest among itself and its neighbours."""
    ptr, idx, _ = hoods
    n = ptr.size - 1
    times = log_times(np.arange(n).astype(np.uint32), clocks.log_weight, seed)
    order = ascending(times)
    rank = np.empty(n, np.uint32)
    for k in range(n):
        rank[order[k]] = k
    label = closed_min(ptr, idx, rank)
    earliest = closed_min(ptr, idx, label)
    free_until = np.empty(n)
    first = np.empty(n, np.bool_)
    for i in range(n):
        free_until[i] = times[order[earliest[i]]]
        first[i] = earliest[i] == rank[i]
    return label, free_until, first


@kernel
def by_falling_size(label: Array, seed: int) -> Array:
    """Number the clusters from the largest down, with ties at random."""
    top = 0
    for c in label:
        top = max(top, int(np.int64(c)))
    size = np.zeros(top + 1, np.int32)
    for c in label:
        size[c] += 1
    largest = 0
    for s in size:
        largest = max(largest, int(s))
    place = np.zeros(largest + 2, np.int32)
    for s in size:
        place[largest - s + 1] += 1
    for k in range(largest):
        place[k + 1] += place[k]
    number = np.empty(size.size, np.uint32)
    for c in shuffled(size.size, seed):
        number[c] = place[largest - size[c]]
        place[largest - size[c]] += 1
    renumbered = np.empty(label.size, np.uint32)
    for i in range(label.size):
        renumbered[i] = number[label[i]]
    return renumbered


@kernel
def random_clustering(
    hoods: Neighbourhoods, clocks: Clocks, three_net: bool, seed: int
) -> tuple[Array, Array, Array]:
    """Labels by falling size, the log times free, and the units that came first."""
    label, free_until, first = (
        _three_net(hoods, clocks, seed) if three_net else _one_hop_max(hoods, clocks, seed)
    )
    return by_falling_size(label, child_seed(seed, label.size + 1)), free_until, first


@kernel
def clustering_sums(
    hoods: Neighbourhoods,
    in_ptr: Array,
    in_idx: Array,
    clocks: Clocks,
    three_net: bool,
    paired: bool,
    seed: int,
    start: int,
    stop: int,
) -> Array:
    """Three sums over clusterings for each unit.

    They are w times its time free, the clusterings in which it came first, and its exposure
    probability in all the others.
    """
    sums = np.zeros((3, in_ptr.size - 1))
    chance = np.zeros(1000)
    for k in range(1, chance.size):
        chance[k] = 0.5 if k == 1 else chance[k - 1] / 2
    for draw in range(start, stop):
        label, free_until, first = random_clustering(
            hoods, clocks, three_net, child_seed(seed, draw)
        )
        coins = coins_needed(in_ptr, in_idx, label, paired)
        for i in range(label.size):
            sums[0, i] += hazard(clocks.log_weight[i], free_until[i])
            sums[1, i] += first[i]
            sums[2, i] += chance[min(coins[i], 999)] * (1 - first[i])
    return sums
