"""Weighted random order: each unit's clock rings at time E / w, with E exponential.

Times are kept as logarithms, so weights of any size keep the law.
"""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.kernels._jit import kernel, uniform


@kernel
def _take_logs(x: Array) -> None:
    """Natural logarithms of positive numbers in place, to 1e-15.

    Unlike the C library's, this loop is vectorised and gives the same bits on every machine.
    """
    bits = x.view(np.int64)
    exponent = np.empty(x.size, np.float64)
    for k in range(x.size):
        power = (bits[k] - 0x3FE6A09E667F3BCD) >> 52  # leaves x between sqrt(1/2) and sqrt(2)
        bits[k] -= power << 52
        exponent[k] = power
    for k in range(x.size):
        s = (x[k] - 1.0) / (x[k] + 1.0)
        q = s * s
        tail = 1 / 9 + q * (1 / 11 + q * (1 / 13 + q * (1 / 15 + q * (1 / 17))))
        series = 1.0 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * tail)))
        x[k] = 2.0 * s * series + exponent[k] * 0.6931471805599453


@kernel
def log_times(units: Array, log_weight: Array, seed: int) -> Array:
    """log(E / w) for some units, with E = -log(1 - u)."""
    times = np.empty(units.size, np.float64)
    for k in range(units.size):
        times[k] = 1.0 - uniform(seed, units[k])
    _take_logs(times)
    for k in range(units.size):
        times[k] = -times[k]
    _take_logs(times)
    for k in range(units.size):
        times[k] -= log_weight[units[k]]
    return times


@kernel
def ascending(times: Array) -> Array:
    """argsort, by two radix passes over rounded times and an insertion pass over exact ones."""
    m = times.size
    if m == 0:
        return np.empty(0, np.uint32)
    width = np.uint32(min(12, 4 + int(np.log2(m)) // 2))
    mask = np.uint32((1 << width) - 1)
    low = high = times[0]
    for k in range(m):
        low = min(low, times[k])
        high = max(high, times[k])
    scale = ((1 << (2 * width)) - 1) / max(high - low, 1e-9)
    rounded = np.empty(m, np.uint32)
    for k in range(m):
        rounded[k] = np.uint32((times[k] - low) * scale)
    fine = np.zeros(mask + 2, np.uint32)
    coarse = np.zeros(mask + 2, np.uint32)
    for k in range(m):
        fine[(rounded[k] & mask) + 1] += 1
        coarse[(rounded[k] >> width) + 1] += 1
    for digit in range(mask):
        fine[digit + 1] += fine[digit]
        coarse[digit + 1] += coarse[digit]
    halfway = np.empty(m, np.uint32)
    order = np.empty(m, np.uint32)
    for k in range(m):
        halfway[fine[rounded[k] & mask]] = k
        fine[rounded[k] & mask] += 1
    for item in halfway:
        order[coarse[rounded[item] >> width]] = item
        coarse[rounded[item] >> width] += 1
    moves = 0
    for k in range(1, m):
        item = order[k]
        place = k
        while place > 0 and times[order[place - 1]] > times[item]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = item
        moves += k - place
        if moves > 16 * m:  # very uneven weights crowd the times into a few buckets
            return _heap_order(times)
    return order


@kernel
def _heap_order(times: Array) -> Array:
    """argsort in m log m steps for any input; it compiles far faster than numba's own."""
    m = times.size
    order = np.arange(m).astype(np.uint32)
    for step in range(m + m // 2 - 1, 0, -1):
        root = max(step - m, 0)
        end = min(step, m)
        if step < m:
            order[0], order[step] = order[step], order[0]
        while 2 * root + 1 < end:
            child = 2 * root + 1
            if child + 1 < end and times[order[child + 1]] > times[order[child]]:
                child += 1
            if times[order[root]] >= times[order[child]]:
                break
            order[root], order[child] = order[child], order[root]
            root = child
    return order
