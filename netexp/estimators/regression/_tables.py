"""Tables by which to judge a fit: the effect by treated share, and by period."""

from __future__ import annotations

import numpy as np
import pandas as pd

from netexp.estimators.regression._regression import Regression
from netexp.experiment import Clock
from netexp.inference import outcome_range

_N_SHARES = 11  # tenths, from 0 to 1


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
