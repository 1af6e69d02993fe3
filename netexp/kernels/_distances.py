"""Ties on a map. Each holds its length in one byte, as one of BANDS equal parts of the radius."""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.kernels._jit import kernel, prefetch

BANDS = 256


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
