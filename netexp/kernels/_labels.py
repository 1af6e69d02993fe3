"""Sums and means over the cells in which units fall, redraw by redraw."""

from __future__ import annotations

from netexp._support.types import Array
from netexp.kernels._jit import kernel


@kernel
def add_by_cell(cells: Array, first: Array, values: Array, sums: Array) -> None:
    """Add ``values[i]`` to ``sums[b, first[i] + cells[b, i]]``."""
    for b in range(cells.shape[0]):
        for i in range(values.size):
            sums[b, first[i] + cells[b, i]] += values[i]


@kernel
def add_cell_rows(cells: Array, first: Array, table: Array, sums: Array) -> None:
    """Add ``table[first[i] + cells[b, i]]`` to ``sums[i]``, for every b."""
    for i in range(first.size):
        for b in range(cells.shape[0]):
            cell = first[i] + cells[b, i]
            for k in range(table.shape[1]):
                sums[i, k] += table[cell, k]
