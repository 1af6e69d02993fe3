"""The conflict graph and power iteration, for spectral weights."""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.kernels._jit import kernel


@kernel
def conflict_rows(
    in_ptr: Array, in_idx: Array, out_ptr: Array, out_idx: Array, room: int
) -> tuple[Array, Array]:
    """For each unit, the others whose neighbourhoods meet its own. ``room`` bounds the total."""
    n = in_ptr.size - 1
    ptr = np.zeros(n + 1, np.int32)
    idx = np.empty(room + 1, np.int32)
    seen_by = np.full(n, -1, np.int32)
    filled = 0
    for i in range(n):
        seen_by[i] = i
        for e in range(np.int64(in_ptr[i]) - 1, np.int64(in_ptr[i + 1])):
            shared = i if e < in_ptr[i] else np.int64(in_idx[e])
            for f in range(np.int64(out_ptr[shared]) - 1, np.int64(out_ptr[shared + 1])):
                other = shared if f < out_ptr[shared] else np.int64(out_idx[f])
                idx[filled] = other
                filled += seen_by[other] != i
                seen_by[other] = i
        ptr[i + 1] = filled
    return ptr, idx[:filled].copy()


@kernel
def power_iterate(ptr: Array, idx: Array, members: Array, bounds: Array, work: int) -> Array:
    """The leading eigenvector of each component ``members[bounds[c]:bounds[c + 1]]``, peak 1.

    A component stops when it has settled, or after about ``work`` steps over its entries.
    """
    x = np.ones(ptr.size - 1)
    y = np.ones(ptr.size - 1)
    for c in range(bounds.size - 1):
        units = members[bounds[c] : bounds[c + 1]]
        spent = 0
        change = 1.0
        while change > 1e-13 and spent < work:
            peak = 0.0
            change = 0.0
            for i in units:
                total = x[i]
                for e in range(ptr[i], ptr[i + 1]):
                    total += x[idx[e]]
                y[i] = total
                peak = max(peak, total)
                spent += 1 + np.int64(ptr[i + 1] - ptr[i])  # type: ignore[assignment]
            for i in units:
                change = max(change, abs(y[i] / peak - x[i]))
                x[i] = y[i] / peak
    return x


@kernel
def rescale(x: Array, component: Array, n_components: int) -> None:
    """Divide x in place by its peak in each component."""
    peak = np.zeros(n_components, x.dtype)
    for i in range(x.size):
        peak[component[i]] = max(peak[component[i]], x[i])
    for i in range(x.size):
        x[i] = max(x[i] / peak[component[i]], 1e-30)  # denormal numbers are slow
