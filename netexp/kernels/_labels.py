"""Sums by label, over many rows at once."""

from __future__ import annotations

from netexp._support.types import Array
from netexp.kernels._jit import kernel


@kernel
def add_by_label(rows: Array, values: Array, label: Array, sums: Array) -> None:
    """Add ``rows[k, i] * values[i]`` to ``sums[k, label[i]]``."""
    n_rows = rows.shape[0]
    for k in range(0, n_rows - 3, 4):  # four at a time, so that none need wait for its own sum
        for i in range(label.size):
            at, value = label[i], values[i]
            sums[k, at] += rows[k, i] * value
            sums[k + 1, at] += rows[k + 1, i] * value
            sums[k + 2, at] += rows[k + 2, i] * value
            sums[k + 3, at] += rows[k + 3, i] * value
    for k in range(n_rows - n_rows % 4, n_rows):
        for i in range(label.size):
            sums[k, label[i]] += rows[k, i] * values[i]
