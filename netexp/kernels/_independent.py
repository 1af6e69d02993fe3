"""The independent-set design's two searches."""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.kernels._jit import kernel, shuffled


@kernel
def independent_set(ptr: Array, idx: Array, seed: int) -> Array:
    """Visit units in random order, and keep each that has no kept neighbour."""
    n = ptr.size - 1
    member = np.zeros(n, np.bool_)
    blocked = np.zeros(n, np.bool_)
    for i in shuffled(n, seed):
        if not blocked[i]:
            member[i] = True
            for e in range(ptr[i], ptr[i + 1]):
                blocked[idx[e]] = True
    return member


@kernel
def spread_shares(
    out_ptr: Array, out_idx: Array, degree: Array, member: Array, treated: Array
) -> None:
    """Flip other units while that raises the variance of the members' treated shares.

    Then treat the members whose share is above a half. ``treated`` is changed in place.
    """
    n = member.size
    size = member.sum()
    step = np.zeros(n)  # what one treated neighbour adds to a member's share
    for i in range(n):
        if member[i] and degree[i]:
            step[i] = 1 / degree[i]
    share = np.zeros(n)
    for j in range(n):
        if treated[j] and not member[j]:
            for e in range(out_ptr[j], out_ptr[j + 1]):
                share[out_idx[e]] += step[out_idx[e]]
    total = share.sum()
    for _ in range(50):
        flips = 0
        for j in range(n):
            if member[j]:
                continue
            sign = -1.0 if treated[j] else 1.0
            added = 0.0
            squares = 0.0
            for e in range(out_ptr[j], out_ptr[j + 1]):
                change = sign * step[out_idx[e]]
                added += change
                squares += change * (2 * share[out_idx[e]] + change)
            if squares - added * (2 * total + added) / size > 1e-10:
                treated[j] = not treated[j]
                total += added
                flips += 1
                for e in range(out_ptr[j], out_ptr[j + 1]):
                    share[out_idx[e]] += sign * step[out_idx[e]]
        if flips == 0:
            break
    for i in range(n):
        if member[i]:
            treated[i] = share[i] > 0.5 + 1e-10
