"""Sums by label, over many rows at once."""

from __future__ import annotations

from netexp._support.types import Array
from netexp.kernels._jit import kernel


@kernel
def add_by_label(rows: Array, values: Array, label: Array, sums: Array) -> None:
    """Add ``rows[k, i] * values[i]`` to ``sums[k, label[i]]``."""
    last = rows.shape[0] - 1
    for k in range(0, last, 2):  # two at a time, so that one need not wait for its own sum
        for i in range(label.size):
            sums[k, label[i]] += rows[k, i] * values[i]
            sums[k + 1, label[i]] += rows[k + 1, i] * values[i]
    if last % 2 == 0:
        for i in range(label.size):
            sums[last, label[i]] += rows[last, i] * values[i]
