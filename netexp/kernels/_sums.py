"""Sums by cell, by shuffle, by band of distance, and over units that share a coin."""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.kernels._jit import child_seed, kernel, prefetch, uniform

BANDS = 256
_CROWDED = 64  # pairs on a coin with more units than this are summed without being listed


@kernel
def add_by_cell(cells: Array, first: Array, values: Array, sums: Array) -> None:
    """Add ``values[i]`` to ``sums[b, first[i] + cells[b, i]]``."""
    nonzero = np.flatnonzero(values)  # a segment has few
    for b in range(cells.shape[0]):
        if 2 * nonzero.size < values.size:
            for k in nonzero:
                sums[b, first[k] + cells[b, k]] += values[k]
        else:
            for i in range(values.size):
                sums[b, first[i] + cells[b, i]] += values[i]


@kernel
def add_cell_rows(cells: Array, first: Array, table: Array, sums: Array) -> None:
    """Add ``table[first[i] + cells[b, i]]`` to ``sums[i]``, for every b."""
    for i in range(first.size):
        for b in range(cells.shape[0]):
            cell = first[i] + cells[b, i]
            for k in range(table.shape[1]):
                sums[i, k] += table[cell, k]


@kernel
def shuffled_sums(
    loads: Array, sizes: Array, chosen: Array, seed: int, start: int, stop: int
) -> Array:
    """For each draw, the sum of ``chosen[g]`` random loads from each consecutive group g."""
    sums = np.zeros(stop - start)
    for draw in range(start, stop):
        own = child_seed(seed, draw)
        at = 0
        total = 0.0
        for g in range(sizes.size):
            wanted = chosen[g]
            for left in range(sizes[g], 0, -1):
                taken = uniform(own, at) * left < wanted
                total += loads[at] * taken
                wanted -= taken
                at += 1
        sums[draw - start] = total
    return sums


@kernel
def tie_bands(ptr: Array, idx: Array, points: Array, radius: float, band: Array) -> None:
    for i in range(ptr.size - 1):
        for e in range(ptr[i], ptr[i + 1]):
            square = 0.0
            for axis in range(points.shape[1]):
                square += (points[i, axis] - points[idx[e], axis]) ** 2
            band[e] = min(int(np.sqrt(square) / radius * BANDS), BANDS - 1)


@kernel
def band_sums(ptr: Array, idx: Array, band: Array, weight: Array, values: Array) -> Array:
    """For each row, the sum of its entries' values, each times the ``weight`` of its band."""
    sums = np.zeros(ptr.size - 1)
    for i in range(sums.size):
        total = 0.0
        for e in range(ptr[i], ptr[i + 1]):
            if e + 24 < idx.size:
                prefetch(values, idx[e + 24])
            total += weight[band[e]] * values[idx[e]]
        sums[i] = total
    return sums


@kernel
def coin_rows(
    ptr: Array, idx: Array, units: Array, coin: Array
) -> tuple[Array, Array, Array, Array]:
    """Compressed rows of the coins that each of ``units`` depends on, and their transpose.

    ``coin`` holds the coin that treats each unit, below twice the number of units.
    """
    room = units.size
    for i in units:
        room += int(np.int64(ptr[i + 1]) - np.int64(ptr[i]))
    number = np.full(2 * coin.size + 2, -1, np.int32)
    last = np.full(room, -1, np.int32)
    unit_ptr = np.zeros(units.size + 1, np.int64)
    coins = np.empty(room, np.int32)
    coin_ptr = np.zeros(room + 2, np.int64)
    filled = n_coins = 0
    for k in range(units.size):
        i = units[k]
        for e in range(np.int64(ptr[i]) - 1, np.int64(ptr[i + 1])):
            c = coin[i] if e < ptr[i] else coin[idx[e]]
            if number[c] < 0:
                number[c] = n_coins
                n_coins += 1
            if last[number[c]] != k:
                last[number[c]] = k
                coins[filled] = number[c]
                coin_ptr[number[c] + 2] += 1
                filled += 1
        unit_ptr[k + 1] = filled
    for c in range(n_coins):
        coin_ptr[c + 2] += coin_ptr[c + 1]
    members = np.empty(filled, np.int32)
    for k in range(units.size):
        for c in coins[unit_ptr[k] : unit_ptr[k + 1]]:
            members[coin_ptr[c + 1]] = k
            coin_ptr[c + 1] += 1
    return unit_ptr, coins[:filled], coin_ptr[: n_coins + 1], members


@kernel
def linked_sum(unit_ptr: Array, coins: Array, coin_ptr: Array, members: Array, x: Array) -> float:
    """The sum of x_i x_j over ordered pairs that share a coin, with i = j included.

    A pair counts once, and once more for each further crowded coin that it shares.
    """
    total = 0.0
    for c in range(coin_ptr.size - 1):
        if coin_ptr[c + 1] - coin_ptr[c] > _CROWDED:
            together = 0.0
            for j in members[coin_ptr[c] : coin_ptr[c + 1]]:
                total += 2 * x[j] * together
                together += x[j]
    seen_by = np.full(x.size, -1, np.int32)
    for i in range(x.size):
        earlier = 0.0
        for e in range(unit_ptr[i], unit_ptr[i + 1]):
            begin = coin_ptr[coins[e]]
            end = coin_ptr[coins[e] + 1]
            if end - begin <= _CROWDED:
                for f in range(begin, end):
                    j = members[f]
                    if j >= i:
                        break
                    earlier += x[j] * (seen_by[j] != i)
                    seen_by[j] = i
        total += x[i] * (x[i] + 2 * earlier)
    return total
