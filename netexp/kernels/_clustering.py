"""Random clusterings, and exposure probabilities averaged over them.

Each clustering has labels by falling size, comes with every unit's log time free, and marks the
units that came first among all within two hops. Such a unit's whole neighbourhood is in its
cluster. See `_exposure` for why the time free measures the chance of that.
"""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.kernels._exposure import coins_needed, hazard
from netexp.kernels._isolation import Clocks, Neighbourhoods, ascending, isolate, log_times
from netexp.kernels._jit import child_seed, kernel, shuffled
from netexp.kernels._rows import closed_min, owners

Pair = tuple[Array, Array]
_HALVINGS = np.append(0, 0.5 ** np.arange(1, 1000))  # the chance that so many coins agree with one


@kernel
def three_net(hoods: Neighbourhoods, clocks: Clocks, seed: int) -> tuple[Array, Array, Array]:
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
    return by_falling_size(label, child_seed(seed, n + 1)), free_until, first


@kernel
def one_hop_max(hoods: Neighbourhoods, clocks: Clocks, seed: int) -> tuple[Array, Array, Array]:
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
    return by_falling_size(label, child_seed(seed, n + 1)), free_until, first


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
def _add(sums: Array, log_weight: Array, free_until: Array, first: Array, coins: Array) -> None:
    """For each unit: w times its time free, whether it came first, and if not, its exposure
    probability.
    """
    for i in range(first.size):
        sums[0, i] += hazard(log_weight[i], free_until[i])
        sums[1, i] += first[i]
        sums[2, i] += _HALVINGS[min(coins[i], _HALVINGS.size - 1)] * (1 - first[i])


# One for each clustering, so that the one that is not used is never compiled.
@kernel
def add_three_nets(
    sums: Array,
    hoods: Neighbourhoods,
    incoming: Pair,
    clocks: Clocks,
    paired: bool,
    seed: int,
    draws: tuple[int, int],
) -> None:
    for draw in range(draws[0], draws[1]):
        label, free_until, first = three_net(hoods, clocks, child_seed(seed, draw))
        coins = coins_needed(incoming[0], incoming[1], label, paired)
        _add(sums, clocks.log_weight, free_until, first, coins)


@kernel
def add_one_hop_maxes(
    sums: Array,
    hoods: Neighbourhoods,
    incoming: Pair,
    clocks: Clocks,
    paired: bool,
    seed: int,
    draws: tuple[int, int],
) -> None:
    for draw in range(draws[0], draws[1]):
        label, free_until, first = one_hop_max(hoods, clocks, child_seed(seed, draw))
        coins = coins_needed(incoming[0], incoming[1], label, paired)
        _add(sums, clocks.log_weight, free_until, first, coins)
