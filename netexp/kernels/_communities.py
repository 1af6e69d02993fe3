"""The steps of both Louvain clusterings."""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.kernels._jit import kernel, prefetch, shuffled


@kernel
def move_units(
    ptr: Array,
    idx: Array,
    weight: Array,
    mass: Array,
    penalty: float,
    label: Array,
    pending: Array,
    seed: int,
) -> int:
    """One sweep over the pending units, in place. A move makes its neighbours pending."""
    n = mass.size
    total = np.zeros(n)
    pull = np.zeros(n)
    touched = np.empty(n + 1, np.int64)
    for i in range(n):
        total[label[i]] += mass[i]
    moved = 0
    for i in shuffled(n, seed):
        if not pending[i]:
            continue
        pending[i] = False
        home = label[i]
        m = 0
        for e in range(ptr[i], ptr[i + 1]):
            if idx[e] != i:
                c = label[idx[e]]
                touched[m] = c
                m += pull[c] == 0
                pull[c] += weight[e]
        total[home] -= mass[i]
        cost = 2 * penalty * mass[i]
        best = home
        gain = pull[home] - cost * total[home]
        for c in touched[:m]:
            if pull[c] - cost * total[c] > gain + 1e-12 * pull[c]:
                best = c
                gain = pull[c] - cost * total[c]
            pull[c] = 0
        total[best] += mass[i]
        if best != home:
            label[i] = best
            moved += 1
            for e in range(ptr[i], ptr[i + 1]):
                pending[idx[e]] |= label[idx[e]] != best
    return moved


@kernel
def settle(
    ptr: Array,
    idx: Array,
    weight: Array,
    mass: Array,
    penalty: float,
    label: Array,
    queue: Array,
    most_visits: int,
) -> None:
    """Move each unit of the queue to its best cluster; a move queues the neighbours left behind."""
    n = mass.size
    cluster = np.zeros(2 * n)  # side by side: its mass, and its pull on the unit in hand
    touched = np.empty(n + 1, np.uint32)
    waiting = np.ones(n, np.bool_)
    for i in range(n):
        cluster[2 * label[i]] += mass[i]
    head = 0
    tail = 0
    left = n
    for _ in range(most_visits):
        if left == 0:
            break
        if head + 12 < n:
            prefetch(ptr, queue[head + 12])
            prefetch(idx, ptr[queue[head + 8]])
            for e in range(ptr[queue[head + 4]], ptr[queue[head + 4] + 1]):
                prefetch(label, idx[e])
            for e in range(ptr[queue[head + 2]], ptr[queue[head + 2] + 1]):
                prefetch(cluster, 2 * label[idx[e]])
        i = queue[head]
        head = head + 1 if head + 1 < n else 0
        left = left - 1
        waiting[i] = False
        home = label[i]
        m = 0
        for e in range(ptr[i], ptr[i + 1]):
            c = label[idx[e]]
            touched[m] = c
            m += cluster[2 * c + 1] == 0
            cluster[2 * c + 1] += weight[e]
        cluster[2 * home] -= mass[i]
        cost = penalty * mass[i]
        best = home
        gain = cluster[2 * home + 1] - cost * cluster[2 * home] + 1e-9 * mass[i]
        for k in range(m):
            c = touched[k]
            value = cluster[2 * c + 1] - cost * cluster[2 * c]
            if value > gain:
                best = c
                gain = value
            cluster[2 * c + 1] = 0
        cluster[2 * best] += mass[i]
        if best != home:
            label[i] = best
            for e in range(ptr[i], ptr[i + 1]):
                j = idx[e]
                if not waiting[j] and label[j] != best:
                    queue[tail] = j
                    waiting[j] = True
                    tail = tail + 1 if tail + 1 < n else 0
                    left = left + 1


@kernel
def merge(
    ptr: Array, idx: Array, weight: Array, label: Array, ends: Array, rows: Array, sums: Array
) -> Array:
    """The ties between clusters, into ``rows`` and ``sums``; it returns their pointers.

    ``ends`` starts as the number of units in all earlier clusters.
    """
    members = np.empty(label.size, np.uint32)
    for i in range(label.size):
        members[ends[label[i]]] = i
        ends[label[i]] += 1
    starts = np.zeros(ends.size + 1, np.uint32)
    place = np.zeros(ends.size, np.uint32)
    filled = k = 0
    for c in range(ends.size):
        while k < ends[c]:
            if k + 8 < members.size:
                prefetch(ptr, members[k + 8])
                prefetch(idx, ptr[members[k + 4]])
                prefetch(weight, ptr[members[k + 4]])
                for e in range(ptr[members[k + 2]], ptr[members[k + 2] + 1]):
                    prefetch(label, idx[e])
            for e in range(ptr[members[k]], ptr[members[k] + 1]):
                other = label[idx[e]]
                if other == c:
                    continue
                if place[other] <= starts[c]:
                    rows[filled] = other
                    sums[filled] = 0
                    filled += 1
                    place[other] = filled
                sums[place[other] - 1] += weight[e]
            k += 1
        starts[c + 1] = filled
    return starts
