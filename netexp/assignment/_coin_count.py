"""Whether an assignment has coins enough for an interval. Designs and estimators both ask here."""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.assignment._assignment import Assignment

_FEWEST = 4.5  # coins in two equal arms: two against two leave next to no degree of freedom


def too_few_coins(Z: Assignment, among: Array) -> bool:
    """Each arm counts its coins by their effective number, as one large cluster outweighs many."""
    inverse = 0.0
    for side in (0, 1):
        sizes = np.bincount(Z.coins[among & (Z.treated == side)]).astype(np.float64)
        if np.count_nonzero(sizes) < 2:
            return True
        inverse += sizes @ sizes / sizes.sum() ** 2
    return 4 / inverse < _FEWEST
