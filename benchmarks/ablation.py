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
import settings
import sharpness
from common import both_sides, geometric_mean, judged, quietly, show, social_network
from joblib import Parallel, delayed
from scipy.signal import lfilter

import netexp as ne
from netexp.estimators import _blocks, _scale, _shrinkage
from netexp.estimators._dose import _priors as dose
from netexp.estimators._time import _priors as time

DRAWS = 40
NONE = 1e-6
NO_LAG = time.Lag(1e-300, 0, NONE)  # strong data would overcome long odds alone
SHARED = [
    (
        _shrinkage,
        {"ROUNDS": 2, "DOUBT": np.inf, "OPPOSED": 1e30, "BLUR": 0, "LEAN": 1, "REACH": 0},
    ),
    (_scale, {"LEAST_CORRELATION": 1, "MOST_POWER": 2}),
]
OF_DOSE = [
    *SHARED,
    (_scale, {"MOST_EXPONENT": 0}),
    (_blocks, {"_DOUBT": -np.inf}),
    (dose, {"CARRIED_CURVE": 0.1, "CARRIED_OWN": 0.3, "UNSEEN_SHAPE": 0}),
    (dose, {"HUB_SPREAD": 0, "SATURATIONS": (), "N_SINES": 2}),
    (dose, {"DEGREE_QUANTILES": (1,), "EXPECTED_SCALE": 1, "LEAST_CELL": np.inf, "MOST_MISSED": 0}),
    (dose, {"RADIUS_ODDS": 1, "MARKET_ODDS": 1, "LIKENESS": NONE, "ECHO_MISFIT": 100}),
]
OF_TIME = [
    *SHARED,
    (time, dict.fromkeys(("BUILD_UP", "NOVELTY", "SPREAD", "DELAY", "SLOW"), NO_LAG)),
    (time, {"HALF_LIVES": 1, "UNSEEN_END": 0, "MOST_MISSED": 0}),
]


def together(*tables):
    return pd.concat([table.reset_index(drop=True) for table in tables], ignore_index=True)


def carried(design, seed):
    """Hardly a unit has all its neighbours treated, so the curve is carried past the data."""
    rng = np.random.default_rng(seed)
    network = ne.as_network(pd.DataFrame({"village": np.arange(3000) % 75}), groups="village")
    design, mean = design.fit(network), network.neighbour_mean
    n = len(network)
    income = rng.standard_normal(n)
    models = {
        "no spillover": lambda z: 2 * z,
        "a late rise": lambda z: z + 2 * mean(z) ** 3,
        "an early rise": lambda z: z + 2 * mean(z) ** 0.3,
        "friends make the treatment work": lambda z: 3 * z * mean(z),
        "either one is enough": lambda z: 3 * np.maximum(z, mean(z)),
        "an effect that follows a covariate": lambda z: (1 + income / 2) * (z + mean(z)),
    }
    rows = []
    for Z in map(design.assign, range(DRAWS)):
        level = income + rng.standard_normal(n)
        for title, model in models.items():
            truth = np.mean(model(np.ones(n)) - model(np.zeros(n)))
            found = ne.DoseResponse().estimate(Z, level + model(1.0 * Z), income)
            rows.append({"model": title} | judged(found, truth))
    return pd.DataFrame(rows).groupby("model").apply(both_sides)


def dose_cells(seed):
    studies = [(sharpness.local, name) for name in ("BA", "college", "GrQc")]
    studies += [(sharpness.ten_hops, "ER"), (sharpness.spatial, 500), (sharpness.hostile, "ER")]
    rows = pd.DataFrame([x for work, on in studies for x in work(on, seed, DRAWS)])
    rows = rows.fillna({"network": "map", "model": "far"}).query("method == 'dose'")
    with patch.object(settings, "DRAWS", DRAWS):
        sellers = settings.market(np.random.default_rng(seed), "sellers", 0.1)
    tables = [rows.groupby(["network", "model"]).apply(both_sides)]
    tables += [carried(design, seed) for design in (ne.Bernoulli(), ne.Saturation((0, 0.3, 0.6)))]
    return together(*tables, sellers.to_frame().T)


def unusual_lags(design, seed):
    network = social_network(2000, 8, 0.15, 40, seed=seed)
    rng = np.random.default_rng(seed)
    design.fit(network)

    def lagging(values, kept):
        return lfilter([1 - kept], [1, -kept], values, axis=0)

    models = {  # each with its lasting effect
        "a half-life of two weeks": (lambda z, r: lagging(z + r, 0.95), 2),
        "the same, far above the noise": (lambda z, r: 20 * lagging(z + r, 0.95), 40),
        "parts that cancel": (lambda z, r: z - lagging(r, 0.7), 0),
        "a delay of five days": (lambda z, r: lfilter([0] * 5 + [1], 1, z + r, axis=0), 2),
    }
    rows = []
    for Z in map(design.assign, range(DRAWS)):
        z = 1.0 * Z.schedule
        r = np.where(network.in_degree > 0, [network.neighbour_mean(day) for day in z], z)
        level = rng.standard_normal(len(network)) + rng.standard_normal(z.shape)
        for title, (model, truth) in models.items():
            found = ne.OverTime().estimate(Z, level + model(z, r))
            rows.append({"model": title} | judged(found, truth))
    return pd.DataFrame(rows).groupby("model").apply(both_sides)


def time_cells(seed):
    with patch.object(over_time, "DRAWS", DRAWS // 3):
        rows = over_time.daily("BA", seed).query("design != 'held'")
        steady = over_time.steady(seed).apply(lambda row: both_sides(row.to_frame().T), axis=1)
    clusters = ne.Communities(random_state=seed)
    designs = ne.Switchback(clusters, 4, 7), ne.Ramp(clusters, (0.1, 0.25, 0.5, 0.75), 7)
    lags = (unusual_lags(design, seed) for design in designs)
    return together(rows.groupby(["design", "kind"]).apply(both_sides), steady, *lags)


def without(cells, seed, module=None, name=None, value=None):
    with ExitStack() as stack:
        if isinstance(name, str):
            stack.enter_context(patch.object(module, name, value))
        elif name is not None:
            stack.enter_context(patch.dict(module.FLOORS, {name: value}))
        return cells(seed)


def worth(table, whole):
    errors = (table["RMSE"] / whole["RMSE"]) ** 2
    widths = table["slack"] / whole["slack"] * errors**0.5
    return {
        "MSE": geometric_mean(errors),
        "in the worst cell": errors.max(),
        "width": geometric_mean(widths),
        "in the widest": widths.max(),
        "coverage": (table["coverage"] - whole["coverage"]).mean(),
        "in the worst": (table["coverage"] - whole["coverage"]).min(),
    }


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 0
    for module, cells, tried in ((dose, dose_cells, OF_DOSE), (time, time_cells, OF_TIME)):
        changes = [(owner, *each) for owner, some in tried for each in some.items()]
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
