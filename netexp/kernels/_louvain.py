"""Local moves that lower: the weight of cut ties + penalty * sum of squared cluster masses.

With degrees as masses this is Louvain's modularity (Blondel et al. 2008). Causal clustering uses
the same moves with other weights.
"""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.kernels._jit import kernel, shuffled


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
