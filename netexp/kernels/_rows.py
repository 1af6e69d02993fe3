"""Building and reducing compressed rows."""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.kernels._jit import kernel, one_pass, prefetch, random_bits


@one_pass
def compress(n: int, sources: Array, targets: Array, mirror: bool) -> tuple[Array, Array]:
    """Sorted rows without repeats or self-ties; with ``mirror`` each tie goes both ways.

    Ties are bucketed by target and then, in that order, by source, which sorts every row.
    """
    by_target = np.zeros(n + 2, np.uint32)
    by_source = np.zeros(n + 2, np.uint32)
    for k in range(sources.size):
        if sources[k] != targets[k]:
            by_target[targets[k] + 2] += 1
            (by_target if mirror else by_source)[sources[k] + 2] += 1
    for i in range(n + 1):
        by_target[i + 1] += by_target[i]
        by_source[i + 1] = by_target[i + 1] if mirror else by_source[i + 1] + by_source[i]
    total = np.int64(by_target[n + 1])
    bucketed = np.empty(total, np.int32)
    idx = np.empty(total, np.int32)
    for k in range(sources.size):
        if k + 32 < sources.size:
            prefetch(by_target, targets[k + 32])
            prefetch(by_target, sources[k + 32])
            prefetch(bucketed, by_target[targets[k + 16] + 1])
            prefetch(bucketed, by_target[sources[k + 16] + 1])
        a = sources[k]
        b = targets[k]
        if a != b:
            bucketed[by_target[b + 1]] = a
            by_target[b + 1] += 1
            if mirror:
                bucketed[by_target[a + 1]] = b
                by_target[a + 1] += 1
    for b in range(n):
        for e in range(np.int64(by_target[b]), np.int64(by_target[b + 1])):
            if e + 32 < total:
                prefetch(by_source, bucketed[e + 32])
                prefetch(idx, by_source[bucketed[e + 16] + 1])
            idx[by_source[bucketed[e] + 1]] = b
            by_source[bucketed[e] + 1] += 1
    ptr = np.zeros(n + 1, np.int32)
    filled = 0
    for a in range(n):
        last = -1
        for e in range(by_source[a], by_source[a + 1]):
            idx[filled] = idx[e]
            filled += idx[e] != last
            last = idx[e]
        ptr[a + 1] = filled
    return ptr, idx[:filled]


@kernel
def inspect_rows(ptr: Array, idx: Array) -> tuple[bool, bool]:
    """Whether rows rise without self-ties, and whether the ties are mutual.

    Mutual ties have the same checksum forwards and backwards, which spares turning them round.
    """
    tidy = True
    balance = np.uint64(0)
    for i in range(ptr.size - 1):
        last = -1
        for e in range(ptr[i], ptr[i + 1]):
            j = np.int64(idx[e])
            tidy &= (j > last) & (j != i)
            balance += random_bits(0, (i << 32) | j) - random_bits(0, (j << 32) | i)
            last = j  # type: ignore[assignment]
    return tidy, balance == 0


@one_pass
def components(ptr: Array, idx: Array) -> Array:
    """Labels of the weakly connected components, numbered by their first unit."""
    n = ptr.size - 1
    parent = np.arange(n).astype(np.uint32)
    for i in range(n):
        a = np.uint32(i)
        for e in range(ptr[i], ptr[i + 1]):
            b = idx[e]
            while parent[a] != a:
                parent[a] = parent[parent[a]]
                a = parent[a]
            while parent[b] != b:
                parent[b] = parent[parent[b]]
                b = parent[b]
            parent[max(a, b)] = min(a, b)
    label = np.empty(n, np.int64)
    n_components = 0
    for i in range(n):
        if parent[i] == i:
            label[i] = n_components
            n_components += 1
        else:
            label[i] = label[parent[i]]
    return label


@kernel
def closed_sum(ptr: Array, idx: Array, x: Array) -> Array:
    """The sum of x over each unit and its row."""
    total = np.empty_like(x)
    for i in range(x.size):
        value = x[i]
        for e in range(ptr[i], ptr[i + 1]):
            value += x[idx[e]]
        total[i] = value
    return total


@kernel
def uniform_exposure(ptr: Array, idx: Array, treated: Array) -> Array:
    """A unit's treatment where its whole row shares it, else -1."""
    exposure = np.empty(treated.size, np.int8)
    for i in range(treated.size):
        exposure[i] = treated[i]
        for e in range(ptr[i], ptr[i + 1]):
            if treated[idx[e]] != treated[i]:
                exposure[i] = -1
                break
    return exposure


@kernel
def closed_min(ptr: Array, idx: Array, x: Array) -> Array:
    """The least x over each unit and its row."""
    least = np.empty_like(x)
    for i in range(x.size):
        value = x[i]
        for e in range(ptr[i], ptr[i + 1]):
            value = min(value, x[idx[e]])
        least[i] = value
    return least


@kernel
def owners(ptr: Array, idx: Array, centres: Array) -> Array:
    """For each unit, the place in ``centres`` of the one whose neighbourhood holds it.

    Where there is none it is the number of centres. The neighbourhoods must be disjoint.
    """
    owner = np.full(ptr.size - 1, centres.size, np.uint32)
    for k in range(centres.size):
        if k + 16 < centres.size:
            prefetch(ptr, centres[k + 16])
            prefetch(idx, ptr[centres[k + 8]])
        owner[centres[k]] = k
        for e in range(ptr[centres[k]], ptr[centres[k] + 1]):
            owner[idx[e]] = k
    return owner


@one_pass
def triangles(ptr: Array, idx: Array) -> Array:
    """How many triangles each tie is in. Each tie is given once, from its end of lower degree."""
    counts = np.zeros(idx.size, np.float32)
    entry = np.zeros(ptr.size - 1, np.uint32)  # 1 + the latest tie that ended at each unit
    for i in range(ptr.size - 1):
        for e in range(ptr[i], ptr[i + 1]):
            entry[idx[e]] = e + 1
        for e in range(ptr[i], ptr[i + 1]):
            if e + 16 < idx.size:
                prefetch(ptr, idx[e + 16])
                prefetch(idx, ptr[idx[e + 8]])
            for f in range(ptr[idx[e]], ptr[idx[e] + 1]):
                if entry[idx[f]] > ptr[i]:
                    counts[e] += 1
                    counts[f] += 1
                    counts[np.int64(entry[idx[f]]) - 1] += 1
    return counts


@kernel
def keep_strongest(
    ptr: Array, idx: Array, sources: Array, targets: Array, strengths: Array, kept: Array
) -> None:
    """Raise each entry of ``kept`` to the largest strength listed for that tie."""
    for k in range(sources.size):
        if k + 16 < sources.size:
            prefetch(ptr, sources[k + 16])
            prefetch(idx, ptr[sources[k + 8]])
            prefetch(kept, ptr[sources[k + 8]])
        if sources[k] != targets[k]:
            low = np.int64(ptr[sources[k]])
            high = np.int64(ptr[sources[k] + 1])
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if idx[middle] <= targets[k] else (low, middle)
            kept[low] = max(kept[low], strengths[k])
