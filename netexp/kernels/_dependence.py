"""Summing products over pairs of units whose exposures depend on a common coin."""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.kernels._jit import kernel

_CROWDED = 64  # pairs on a coin with more units than this are summed without being listed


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
