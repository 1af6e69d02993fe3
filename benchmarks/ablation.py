"""What each setting of `dose` and `time` is worth: it is taken out, and the cells are run again.

python benchmarks/ablation.py [SEED]

A setting earns its place if some cell is clearly worse without it, in error, coverage or width.
Thresholds of warnings and refusals move no estimate, and are left to the tests.
"""

import sys
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import over_time
import pandas as pd
import sharpness
from common import both_sides, geometric_mean, quietly, show
from joblib import Parallel, delayed

from netexp.estimators import _blocks, _scale, _shrinkage
from netexp.estimators._dose import _priors as dose
from netexp.estimators._time import _priors as time

DRAWS = 40
NONE = 1e-6
SHARED = [
    (
        _shrinkage,
        {"ROUNDS": 2, "DOUBT": np.inf, "OPPOSED": np.inf, "BLUR": 0, "LEAN": 1, "REACH": 0},
    ),
    (_scale, {"LEAST_CORRELATION": 1, "MOST_POWER": 2}),
]
OF_DOSE = [
    *SHARED,
    (_scale, {"MOST_EXPONENT": 0}),
    (_blocks, {"_DOUBT": -np.inf}),
    (
        dose,
        {"CARRIED_CURVE": 0.1, "UNSEEN_SHAPE": 0, "HUB_SPREAD": 0, "SATURATIONS": (), "N_SINES": 2},
    ),
    (dose, {"DEGREE_QUANTILES": (1,), "EXPECTED_SCALE": 1, "LEAST_CELL": np.inf, "MOST_MISSED": 0}),
    (dose, {"RADIUS_ODDS": 1, "MARKET_ODDS": 1, "LIKENESS": NONE, "ECHO_MISFIT": 100}),
]
OF_TIME = [
    *SHARED,
    (time, {name: time.Lag(NONE**3, 0, 1) for name in ("BUILD_UP", "NOVELTY", "SPREAD", "SLOW")}),
    (time, {"HALF_LIVES": 1, "UNSEEN_END": 0, "MOST_MISSED": 0}),
]


def dose_cells(seed):
    studies = [(sharpness.local, name) for name in ("BA", "college", "GrQc")]
    studies += [(sharpness.ten_hops, "ER"), (sharpness.spatial, 500), (sharpness.hostile, "ER")]
    rows = pd.DataFrame([x for work, on in studies for x in work(on, seed, DRAWS)])
    rows = rows.fillna({"network": "map", "model": "far"})
    return rows.query("method == 'dose'").groupby(["network", "model"]).apply(both_sides)


def time_cells(seed):
    with patch.object(over_time, "DRAWS", DRAWS // 3):
        rows = over_time.daily("BA", seed).query("design != 'held'")
    return rows.groupby(["design", "kind"]).apply(both_sides)


def without(cells, seed, module=None, name=None, value=None):
    with ExitStack() as stack:
        if isinstance(name, str):
            stack.enter_context(patch.object(module, name, value))
        elif name is not None:
            stack.enter_context(patch.dict(module.FLOORS, {name: value}))
        return cells(seed)


def worth(table, whole):
    errors = (table["RMSE"] / whole["RMSE"]) ** 2
    return {
        "MSE": geometric_mean(errors),
        "in the worst cell": errors.max(),
        "width": geometric_mean(table["slack"] / whole["slack"] * errors**0.5),
        "coverage": (table["coverage"] - whole["coverage"]).mean(),
        "in the worst": (table["coverage"] - whole["coverage"]).min(),
    }


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 0
    for module, cells, settings in ((dose, dose_cells, OF_DOSE), (time, time_cells, OF_TIME)):
        changes = [(owner, *each) for owner, some in settings for each in some.items()]
        changes += [(module, group, NONE) for group, x in module.FLOORS.items() if np.isfinite(x)]
        jobs = (delayed(quietly)(without, cells, seed, *change) for change in [(), *changes])
        whole, *tables = Parallel(n_jobs=-1)(jobs)
        names = [
            name if isinstance(name, str) else f"floor of {name.name}" for _, name, _ in changes
        ]
        rows = [worth(table, whole) for table in tables]
        show(
            f"{cells.__name__}, against the whole",
            pd.DataFrame(rows, pd.Index(names, name="without")),
        )
