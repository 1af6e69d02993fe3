"""Drawing and scoring isolated sets.

The rule is: visit units as their clocks ring, and keep each whose neighbourhood holds no unit of
a kept neighbourhood. Most units are blocked before their turn, so they need no time and no
sorting. A draw therefore goes in stages. Each settles the units that ring before a deadline and
then drops, in storage order, those now blocked. The result is exactly that of the plain rule.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netexp._support.types import Array
from netexp.kernels._jit import child_seed, kernel, one_pass, prefetch, uniform

WORST_SURROGATE = 6.0  # both squared distances at 2, and both arms of size 1
_SHARES = (0.07, 0.3, 0.7)  # of the units ring before each deadline, roughly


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


class Neighbourhoods(NamedTuple):
    """In-neighbours as compressed rows, with each unit's four likeliest blockers beside them."""

    ptr: Array
    idx: Array
    probes: Array


class Clocks(NamedTuple):
    """Weights, the deadlines' logarithms, and a bound on each chance to ring before the first."""

    log_weight: Array
    deadlines: Array
    early: Array


def set_clocks(log_weight: Array) -> Clocks:
    sample = log_weight[:: max(1, log_weight.size // 2000)]
    low = np.full(3, -sample.max() - 10.0)
    high = np.full(3, -sample.min() + 10.0)
    for _ in range(24):
        deadlines = (low + high) / 2
        soon = np.exp(np.minimum(sample + deadlines[:, None], 0.0)).mean(axis=1) < _SHARES
        low = np.where(soon, deadlines, low)
        high = np.where(soon, high, deadlines)
    deadlines = np.minimum(deadlines, deadlines[0] + 600)  # keeps their ratios finite
    early = np.clip((log_weight + deadlines[0]).astype(np.float32), -60, 1)
    np.exp(early, out=early)
    early *= np.float32(1.001)  # keeps it a bound in spite of rounding
    return Clocks(log_weight, deadlines, early)


@one_pass
def find_probes(ptr: Array, idx: Array, reach: Array) -> Array:
    """Each unit's four in-neighbours of widest reach, padded with the unit itself."""
    probes = np.empty((ptr.size - 1, 4), np.uint32)
    for i in range(ptr.size - 1):
        a = b = c = d = np.int64(i)
        for e in range(ptr[i], ptr[i + 1]):
            x = (np.int64(reach[idx[e]]) << 32) | np.int64(idx[e])
            a, x = max(a, x), min(a, x)
            b, x = max(b, x), min(b, x)
            c, x = max(c, x), min(c, x)
            d = max(d, x)
        probes[i, 0], probes[i, 1], probes[i, 2], probes[i, 3] = a, b, c, d
    return probes


@kernel
def _drop_blocked(probes: Array, covered: Array, units: Array, size: int) -> int:
    """Keep at the front of ``units`` those that no probe shows blocked. It has no branches."""
    flat = probes.reshape(-1)
    left = np.uint64(0)
    for k in range(size):
        i = units[k]
        row = np.uint64(i) << np.uint64(2)
        blocked = covered[i] | covered[flat[row]] | covered[flat[row + np.uint64(1)]]
        blocked |= covered[flat[row + np.uint64(2)]] | covered[flat[row + np.uint64(3)]]
        units[left] = i
        left += np.uint64(blocked == 0)
    return np.int64(left)  # type: ignore[return-value]


@kernel
def _ringing(units: Array, size: int, early: Array, stretch: float, seed: int) -> Array:
    """A superset of the units that ring before the stretched deadline, since u <= E."""
    chosen = np.empty(size + 1, np.uint32)
    rings = np.empty(size, np.uint8)
    if size == early.size:  # all units, in order: this loop is vectorised
        for k in range(size):
            rings[k] = uniform(seed, k) < early[k] * stretch
    else:
        for k in range(size):
            rings[k] = uniform(seed, units[k]) < early[units[k]] * stretch
    m = np.uint64(0)
    for k in range(size):
        chosen[m] = units[k]
        m += np.uint64(rings[k])
    return chosen[:m]


@kernel
def _visit(
    hoods: Neighbourhoods,
    units: Array,
    times: Array,
    deadline: float,
    covered: Array,
    kept: Array,
    kept_at: Array,
    n_kept: int,
) -> int:
    """Visit the units that ring before the deadline, keep the free ones, and count all kept.

    A unit with at most four in-neighbours is settled from its probes, without a branch.
    """
    ptr, idx, probes = hoods
    order = ascending(times)
    m = order.size
    for k in range(m):
        if k + 16 < m:
            ahead = units[order[k + 16]]
            prefetch(probes, np.int64(ahead) * 4)
            prefetch(ptr, ahead)
            prefetch(idx, ptr[units[order[k + 8]]])
        unit = units[order[k]]
        time = times[order[k]]
        if time >= deadline:
            break
        a = probes[unit, 0]
        b = probes[unit, 1]
        c = probes[unit, 2]
        d = probes[unit, 3]
        free = np.uint8((covered[unit] | covered[a] | covered[b] | covered[c] | covered[d]) ^ 1)
        begin = ptr[unit]
        end = ptr[np.int64(unit) + 1]
        if (end - begin) * free > 4:
            for e in range(begin, end):
                if covered[idx[e]]:
                    free = np.uint8(0)
                    break
            else:
                for e in range(begin, end):
                    covered[idx[e]] = 1
        covered[unit] |= free
        covered[a] |= free
        covered[b] |= free
        covered[c] |= free
        covered[d] |= free
        kept[n_kept] = unit
        kept_at[n_kept] = time
        n_kept += np.int64(free)  # type: ignore[assignment]
    return n_kept


@kernel
def isolate(hoods: Neighbourhoods, clocks: Clocks, seed: int) -> tuple[Array, Array]:
    """One isolated set in the order in which it was kept, and the log times of its units."""
    n = hoods.ptr.size - 1
    covered = np.zeros(n, np.uint8)
    waiting = np.empty(n, np.uint32)
    kept = np.empty(n + 1, np.uint32)
    kept_at = np.empty(n + 1)
    for i in range(n):
        waiting[i] = i
    n_waiting = n
    n_kept = n - n  # a literal 0 would compile _visit twice
    for stage in range(4):
        if stage == 1 and 2 * n_waiting < n:
            continue  # it is for uneven weights, under which the first units block few others
        if stage < 3:
            deadline = clocks.deadlines[stage]
            stretch = np.exp(deadline - clocks.deadlines[0])
            units = _ringing(waiting, n_waiting, clocks.early, stretch, seed)
        else:
            deadline = np.inf
            units = waiting[:n_waiting]
        times = log_times(units, clocks.log_weight, seed)
        n_kept = _visit(hoods, units, times, deadline, covered, kept, kept_at, n_kept)
        if stage < 3:
            n_waiting = _drop_blocked(hoods.probes, covered, waiting, n_waiting)
    return kept[:n_kept], kept_at[:n_kept]


@kernel
def surrogate(kept: Array, degree_class: Array, population: Array) -> float:
    """The paper's M for one set, averaged exactly over its splits into two arms."""
    size = kept.size
    if size < 2:
        return WORST_SURROGATE
    counts = np.zeros(population.size, np.int64)
    for unit in kept:
        counts[degree_class[unit]] += 1
    distance = concentration = 0.0
    for c in range(population.size):
        distance += (counts[c] / size - population[c]) ** 2
        concentration += (counts[c] / size) ** 2
    inverse_sizes = 1 / (size // 2) + 1 / (size - size // 2)
    splitting = (inverse_sizes - 2 / size) * size / (size - 1) * (1 - concentration)
    return 2 * distance + splitting + inverse_sizes


@kernel
def score_draws(
    hoods: Neighbourhoods,
    clocks: Clocks,
    degree_class: Array,
    population: Array,
    seed: int,
    start: int,
    stop: int,
) -> Array:
    """The surrogate (row 0) and the set's size (row 1) in draws ``start`` to ``stop``."""
    scores = np.empty((2, stop - start))
    for draw in range(start, stop):
        kept, _ = isolate(hoods, clocks, child_seed(seed, draw))
        scores[0, draw - start] = surrogate(kept, degree_class, population)
        scores[1, draw - start] = kept.size
    return scores
