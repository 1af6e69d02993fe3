"""The effect by distance on a map: a plain regression on the treated share in each ring."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import pandas as pd

from netexp._support.types import Array
from netexp.experiment import Assignment
from netexp.inference import CR2, Hat, hat_basis
from netexp.network import DISTANCES, WIDER, PlaceNetwork

_INNER = (0, 0.25, 0.5, 1)  # the rings' edges, in radii
_N_WIDER = 2  # rings beyond the radius; the widest mostly repeats them


def by_distance(Z: Assignment, network: PlaceNetwork, y: Array, given: Array) -> pd.DataFrame:
    both = 1.0 * Z.treated, np.ones(len(Z))
    discs = [network.band_sums(1.0 * (edge > DISTANCES)) for edge in _INNER]
    discs += network.wider_sums()[:_N_WIDER]
    edges = np.array([*_INNER, *WIDER][: len(discs)]) * network.within
    treated, size = (np.diff([sums(values) for sums in discs], axis=0) for values in both)
    filled = size > 0.5
    shares = np.where(filled, treated / np.maximum(size, 1), 0)
    used = ~np.isnan(y)
    # A unit's own treatment may count for more where it has few neighbours.
    crowding = np.vstack([np.ones(len(Z)), filled, np.log1p(size[0])])
    terms = np.vstack([shares, crowding, Z.treated * crowding, np.log1p(network.in_degree), given])
    terms = terms[:, used]
    weights = np.linalg.pinv(terms.T, 1e-9)
    slopes = weights @ y[used]
    residuals = y[used] - slopes @ terms
    coins = Z.coins[used]
    hat = Hat(hat_basis(terms), coins)
    corrected = (hat.corrected(row, CR2).weights for row in weights[: len(size)])
    errors = np.array([np.linalg.norm(np.bincount(coins, row * residuals)) for row in corrected])
    reached = filled[:, used].mean(axis=1)
    table = pd.DataFrame(pairwise(edges), columns=["from", "to"])
    table["beyond"] = table["to"] > network.within
    table["effect"] = slopes[: len(size)] * reached
    table["std_error"] = errors * reached
    table.attrs["unit"] = " in metres" * network.degrees
    return table
