"""Tables by which to judge a fit: the effect by treated share, by period and by distance."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import pandas as pd

from netexp._support.types import Array
from netexp.estimators.regression._regression import Regression
from netexp.experiment import Assignment, Clock
from netexp.inference import CR2, Hat, hat_basis, outcome_range
from netexp.network import DISTANCES, WIDER, PlaceNetwork

_N_SHARES = 11  # tenths, from 0 to 1
_INNER = (0, 0.25, 0.5, 1)  # the rings' edges, in radii
_N_WIDER = 2  # rings beyond the radius; the widest mostly repeats them


def curve_of(regression: Regression, apart: np.ndarray) -> pd.DataFrame:
    """For one period. The units ``apart`` are in an arm that is not compared."""
    panel, shapes = regression.panel, regression.shapes
    reached = 1.0 * shapes.exposures.reached
    shares = np.arange(_N_SHARES) / (_N_SHARES - 1)
    cells = pd.MultiIndex.from_product([(0, 1), shares], names=["treated", "share"])
    control = regression.untreated(panel.mean_weights()).value
    exposures = (regression.policies.means(z * reached, r * reached) for z, r in cells)
    fitted = control + np.array([regression.influence(means).value for means in exposures])

    counted = panel.seen[0] & shapes.exposures.reached & ~apart
    cell = _N_SHARES * np.rint(shapes.z[0]) + np.rint((_N_SHARES - 1) * shapes.r[0])
    residuals = panel.adjusted.residuals(regression.residuals)[0] * panel.spread
    by_cell = pd.Series(residuals[counted]).groupby(cell[counted].astype(int))
    left = by_cell.agg(["mean", "sem", "size"]).reindex(range(len(cells))).set_axis(cells)
    low, high = outcome_range(panel.outcomes[panel.seen])
    table = {
        "fitted": np.clip(fitted, low, high),
        "observed": (fitted + left["mean"]).clip(low, high),
        "std_error": left["sem"],
        "units": left["size"].fillna(0).astype(int),
    }
    return pd.DataFrame(table, cells).reset_index()


def path_of(regression: Regression, lasting: float) -> pd.DataFrame:
    """The effect in each period, were everybody treated from the first."""
    rows = []
    for period in range(1, regression.scores.timeline.n_periods + 1):
        contrast = regression.contrast + regression.shortfall(period)
        effect, allowance = regression.influence(contrast), regression.allowance(contrast)
        bias = np.hypot(allowance.fixed, allowance.share * effect.value)
        rows.append((period, effect.value, np.sqrt(effect.variance + bias**2)))
    table = pd.DataFrame(rows, columns=["period", "effect", "std_error"])
    table["effect"] += lasting - regression.influence(regression.contrast).value  # a steady trend's
    table.attrs = {"lasting": lasting, "period": Clock.recorded(regression.Z.info).unit}
    return table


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
