"""Redraws for the test of spillover."""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.kernels._jit import child_seed, kernel, uniform


@kernel
def shuffled_sums(
    loads: Array, sizes: Array, chosen: Array, seed: int, start: int, stop: int
) -> Array:
    """For each draw, the sum of ``chosen[g]`` random loads from each consecutive group g."""
    sums = np.zeros(stop - start)
    for draw in range(start, stop):
        own = child_seed(seed, draw)
        at = 0
        total = 0.0
        for g in range(sizes.size):
            wanted = chosen[g]
            for left in range(sizes[g], 0, -1):
                taken = uniform(own, at) * left < wanted
                total += loads[at] * taken
                wanted -= taken
                at += 1
        sums[draw - start] = total
    return sums
