"""Policies and exposure contrasts, on real outcomes with planted effects."""

import numpy as np
import pandas as pd
import real
from common import judged, quietly, show
from joblib import Parallel, delayed

import netexp as ne

NAMES = ("ES days", "chameleon", "farm area", "PTBR views")
N_DRAWS = 40
SHAPES = {
    "linear": lambda z, r: (z + r) / 2,
    "concave": lambda z, r: 0.3 * z + 0.7 * np.sqrt(r),
    "threshold": lambda z, r: 0.3 * z + 0.7 * (r > 0.5),
    "substitutes": lambda z, r: np.maximum(z, r),
}
EFFECT = 0.5  # standard deviations, with everyone treated


def designs(network):
    clusters = ne.Communities(n_clusters=len(network) // 30)
    every = {"communities": clusters, "saturation": ne.Saturation(), "bernoulli": ne.Bernoulli(0.2)}
    return {name: x.set_params(random_state=0).fit(network) for name, x in every.items()}


def policies(name):
    network, y, _ = real.outcome(name)
    hubs = np.argsort(np.argsort(network.out_degree)) >= 0.8 * len(y)
    asked = {"20%": 0.2, "80%": 0.8, "the best tied fifth": hubs}
    rng, rows = np.random.default_rng(0), []
    for shape, curve in SHAPES.items():

        def effect(z, curve=curve):
            return EFFECT * curve(z, network.neighbour_mean(1.0 * z).round(9))

        truths = {
            k: np.mean([effect(rng.random(len(y)) < x) for _ in range(200)])
            for k, x in asked.items()
        }
        for title, design in designs(network).items():
            for Z in map(design.assign, range(N_DRAWS // 2)):
                for policy, treat in asked.items():
                    found = ne.DoseResponse(ne.Policy(treat)).estimate(Z, y + effect(Z.treated))
                    cell = {"shape": shape, "design": title, "policy": policy}
                    rows.append(cell | judged(found, truths[policy]))
    return pd.DataFrame(rows)


def exposures(name):
    network, y, _ = real.outcome(name)
    tables = []
    for title, design in designs(network).items():
        for exposed, least in (("any", 1e-9), (0.5, 0.5 - 1e-9)):
            for Z in map(design.assign, range(N_DRAWS // (1 + 3 * (title != "bernoulli")))):
                effect = 0.3 * Z.treated + 0.2 * (network.neighbour_mean(1.0 * Z.treated) >= least)
                table = ne.exposure_effects(Z, y + effect, exposed).dropna()
                truth = 0.3 * table["treated"] + 0.2 * table["exposed"]
                held = (table["ci_low"] <= truth) & (truth <= table["ci_high"])
                width, mse = table["ci_high"] - table["ci_low"], (table["effect"] - truth) ** 2
                cell = {"design": title, "exposed": str(exposed), "outcome": name}
                tables.append(pd.DataFrame({"coverage": held, "width": width, "mse": mse, **cell}))
    return pd.concat(tables)


if __name__ == "__main__":
    for study, by in ((policies, ["design", "policy"]), (exposures, ["design", "exposed"])):
        rows = pd.concat(Parallel(-1)(delayed(quietly)(study, name) for name in NAMES))
        table = rows.groupby(by).agg(coverage=("coverage", "mean"), width=("width", "median"))
        table["RMSE"] = rows.groupby(by)["mse"].mean() ** 0.5
        cells = rows.groupby([*by, "shape" if study is policies else "outcome"])["coverage"].mean()
        table["lowest coverage"] = cells.groupby(by).min()
        show(study.__name__.capitalize(), table)
