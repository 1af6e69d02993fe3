"""Coverage and slack of effects, ratios, lifts and segments; false finds among twelve metrics."""

import warnings

import numpy as np
import pandas as pd
from common import real_network, show
from joblib import Parallel, delayed

import netexp as ne

DRAWS = 300
METHODS = {
    "awri+adjusted": (ne.AdaptiveWRI(random_state=0), ne.RegressionAdjusted()),
    "gcr+adjusted": (ne.GCR(random_state=0), ne.RegressionAdjusted()),
    "communities+dose": (ne.Communities(random_state=0), ne.DoseResponse()),
}
NULLS = [f"null {k}" for k in range(12)]


def study(name):
    warnings.simplefilter("ignore", ne.NetexpWarning)
    (design, estimator) = METHODS[name]
    network = real_network("grid")
    rng = np.random.default_rng(0)
    n = len(network)
    mean = network.neighbour_mean
    noise = rng.standard_normal((3, n))
    group = network.in_degree + rng.integers(4, size=n) > 4
    nulls = {
        key: np.exp(0.5 * (mean(x) + x))
        for key, x in zip(NULLS, rng.standard_normal((12, n)), strict=True)
    }

    def world(z):
        dose = (z + mean(z * 1.0) ** 0.5) / 2
        views = np.exp(1 + 0.5 * noise[0] + 0.4 * dose)
        spend = 5 + noise[2] + mean(noise[2]) + network.in_degree / 4 + dose * (1 + group)
        clicks = views * (0.3 + 0.05 * noise[1] + 0.1 * dose)
        return pd.DataFrame(
            {"spend": spend, "views": views, "clicks": clicks, "group": group, **nulls},
            network.units,
        )

    def values(table):
        parts = [table[mask] for mask in (group | True, ~group, group)]
        return np.array(
            [
                *(p["spend"].mean() for p in parts),
                *(p["clicks"].sum() / p["views"].sum() for p in parts),
            ]
        )

    none, everyone = (values(world(np.full(n, z))) for z in (0, 1))
    effect = everyone - none
    lift = everyone / none - 1
    held = []
    false = []
    errors, widths = [], []
    design.fit(network)
    for k in range(DRAWS):
        Z = design.assign(k)
        data = world(Z.treated)
        asked = {"outcomes": ["spend"], "ratios": [("clicks", "views")], "by": "group"}
        t = ne.analyze(Z, data, estimator=estimator, **asked).table
        held.append(
            [
                (t.ci_low <= effect) & (effect <= t.ci_high),
                (t.lift_low <= lift) & (lift <= t.lift_high),
            ]
        )
        errors.append(t.effect - effect)
        widths.append(t.ci_high - t.ci_low)
        false.append(
            ne.analyze(Z, data, outcomes=NULLS, estimator=estimator).table["adjusted_p"].min()
            <= 0.05
        )
    effects, lifts = np.mean(held, axis=0)
    return {
        "method": name,
        "effect": effects[0],
        "ratio": effects[3],
        "lift, lowest": lifts.min(),
        "segment, lowest": effects[[1, 2, 4, 5]].min(),
        "slack, highest": np.max(np.mean(widths, 0) / np.mean(np.square(errors), 0) ** 0.5) / 3.92,
        "false finds": np.mean(false),
    }


if __name__ == "__main__":
    show(
        f"{DRAWS} experiments on the power grid",
        pd.DataFrame(Parallel(n_jobs=-1)(map(delayed(study), METHODS))),
    )
