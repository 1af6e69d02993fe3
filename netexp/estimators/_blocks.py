"""Pairs and strata as random effects: a level for each, as far as its clusters prove alike."""

from __future__ import annotations

import numpy as np
import pandas as pd

from netexp._support.types import Array
from netexp.assignment import Assignment

_DOUBT = 1.5  # standard deviations by which they must agree beyond chance


def blocks_of(Z: Assignment) -> Array | None:
    """Labels from 0 up of the pairs or strata within which the arms were drawn."""
    paired = (Z.pair >= 0) & (not Z.has_isolated_set)
    if not paired.any():
        return Z.law.strata
    strata = 0 if Z.law.strata is None else Z.law.strata
    return np.where(paired, Z.pair, Z.pair.max() + 1 + strata)


def block_shrinkage(block: Array, coins: Array, root: Array, residuals: Array) -> Array | None:
    """The part of each block's mean to take out; None if the blocks' coins are not alike.

    ``residuals`` come times ``root``, the root of each unit's weight.
    """
    n_blocks = block.max() + 1
    part, keys = pd.factorize(coins * n_blocks + block)  # a coin's units in one block
    of_part = keys % n_blocks
    weight, total = np.bincount(part, root**2), np.bincount(part, root * residuals)
    mean = total / np.maximum(weight, 1e-300)
    say = np.sqrt(weight)  # between counting coins alike, and units

    def over_pairs(values: Array) -> float:
        """The sum of the products of two different coins in one block."""
        return float(np.sum(np.bincount(of_part, values) ** 2) - values @ values)

    agreement = over_pairs(say * mean)
    if not agreement > _DOUBT * np.sqrt(2 * max(over_pairs((say * mean) ** 2), 0)) + 1e-12:
        return None
    shared = agreement / over_pairs(say)
    whole = np.maximum(np.bincount(of_part, weight), 1e-300)
    share = weight / whole[of_part]
    gaps = mean - (np.bincount(of_part, total) / whole)[of_part]
    inside = np.sum(weight * gaps**2) / max(np.sum((weight > 0) * (1 - share)), 1)
    return np.asarray(shared / (shared + inside / whole))
