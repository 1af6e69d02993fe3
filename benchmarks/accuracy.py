"""Error and coverage of compare's pick, against awri + adjusted.

python benchmarks/accuracy.py [--large] [SEED [CELLS.csv]]

With --large it checks coverage at 300,000 units instead.
"""

import sys

import numpy as np
import pandas as pd
from common import heavy_tailed_ties, real_network, show, social_network
from held_out import held_out_models
from joblib import Parallel, delayed

import netexp as ne
from netexp.simulation import (
    NETWORK_MODELS,
    ONE_HOP_MODELS,
    ContagionOutcomes,
    FarOutcomes,
    LinearOutcomes,
    OneHopOutcomes,
    UganderOutcomes,
    make_network,
)

DRAWS = 200  # and half as many at 30,000 units, or with ties missing
SOCIAL = {"social": (30_000, 7, 0.25, 60), "college": (2000, 46, 0.45, 150)}
NETWORKS = (*SOCIAL, "facebook", "lastfm", "GrQc", "grid", "insurance", "email", *NETWORK_MODELS)
DENSE = ("college", "facebook", "email")
BASELINE = ne.AdaptiveWRI(), ne.RegressionAdjusted()


def models_on(network, rng):
    """By (kind of spillover, name)."""
    near = {kind: OneHopOutcomes(network, kind, rng=rng) for kind in ONE_HOP_MODELS}
    near["ugander"] = UganderOutcomes(network, rng=rng)
    far = {kind: FarOutcomes(network, kind, rng=rng) for kind in ("peer", "two_hop", "cascade")}
    far["linear"] = LinearOutcomes(network, rng=rng)
    far["contagion"] = ContagionOutcomes(network, rng=rng)
    new_near, new_far = held_out_models(network, rng)
    kinds = {"one hop": near, "far": far, "one hop, held out": new_near, "far, held out": new_far}
    return {f"{kind}: {name}": m for kind, models in kinds.items() for name, m in models.items()}


def thinned(network, share, rng):
    ties = pd.DataFrame(np.column_stack(network.ties()[:2]))
    key = ties.min(axis=1) * len(network) + ties.max(axis=1)
    lost = rng.random(len(ties))[pd.factorize(key)[0]] < share
    return network.keeping(~lost, directed=network.directed)


def cells(methods, network, models, n_draws, rng):
    table = ne.simulate(methods, network, models, n_draws=n_draws, rng=rng).summary(
        by_outcomes=True
    )
    table = table.reset_index()
    return table.assign(kind=table["outcomes"].str.partition(":")[0])


def study(name, seed):
    rng = np.random.default_rng([seed, NETWORKS.index(name)])
    if name in NETWORK_MODELS:
        network = make_network(name, rng=rng)
    else:
        network = social_network(*SOCIAL[name], seed=rng) if name in SOCIAL else real_network(name)
    found, models = ne.compare(network, rng=seed), models_on(network, rng)
    n_draws = DRAWS // (1 + (len(network) > 10_000))
    table = cells({"pick": found.pipeline(), "awri": BASELINE}, network, models, n_draws, rng)
    near = {key: model for key, model in models.items() if key.startswith("one hop")}
    told = {"told": (ne.Communities(), ne.DoseResponse(missing_ties=0.3))}
    gaps = cells(told, thinned(network, 0.3, rng), near, n_draws // 2, rng)
    warned = any("passes the neighbours" in message for message in found.warnings)
    return pd.concat([table, gaps]).assign(network=name, pick=found.methods.index[0], warned=warned)


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


def figures(rows):
    return pd.Series(
        {
            "MSE over awri's": geometric_mean(rows["mse"] / rows["mse_awri"]),
            "width over awri's": geometric_mean(rows["width"] / rows["width_awri"]),
            "mean coverage": rows["coverage"].mean(),
            "lowest": rows["coverage"].min(),
            "awri's mean coverage": rows["coverage_awri"].mean(),
        }
    )


def report(table):
    by_method = dict(list(table.set_index(["network", "outcomes"]).groupby("method")))
    pick = by_method["pick"].join(
        by_method["awri"][["mse", "width", "coverage"]].add_suffix("_awri")
    )
    pick, told = pick.reset_index(), by_method["told"].reset_index()
    show("compare's pick", pick.groupby("kind").apply(figures))
    show(
        "Without the dense networks",
        pick[~pick["network"].isin(DENSE)].groupby("kind").apply(figures),
    )
    for kind in ("one hop", "far"):
        rows = pick[pick["kind"] == kind]
        show(f"By network, {kind}", rows.groupby(["network", "pick"], sort=False).apply(figures))
    show("By model", pick.groupby("outcomes", sort=False).apply(figures))
    show("30% of ties missing, and stated", told.groupby("kind")["coverage"].agg(["mean", "min"]))
    low = pd.concat([pick, told]).query("coverage < 0.9 and not kind.str.startswith('far')")
    show("One-hop cells under 0.90", low[["method", "network", "outcomes", "coverage"]])


def large(name, seed):
    rng = np.random.default_rng(seed)
    if name == "groups":
        network = social_network(300_000, 7, 0.25, 60, seed=rng)
    else:
        network = ne.as_network(heavy_tailed_ties(300_000, seed=seed))
    kinds = ("saturating", "threshold", "degree_peak", "triangles", "peer", "two_hop")
    models = {
        k: (OneHopOutcomes if k in ONE_HOP_MODELS else FarOutcomes)(network, k, rng=rng)
        for k in kinds
    }
    found = ne.compare(network, rng=seed)
    draws = ne.simulate({"pick": found.pipeline()}, network, models, n_draws=50, rng=rng)
    table = draws.summary(by_outcomes=True)[["true_effect", "bias", "width", "coverage"]]
    return f"{found.methods.index[0]} at 300,000 units, with {name}", table


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "--large"]
    seed = int(words[0]) if words else 0
    if "--large" in sys.argv:
        for result in Parallel(n_jobs=-1)(delayed(large)(n, seed) for n in ("groups", "hubs")):
            show(*result)
    else:
        table = pd.concat(Parallel(n_jobs=-1)(delayed(study)(name, seed) for name in NETWORKS))
        if words[1:]:
            table.to_csv(words[1], index=False)
        report(table)
