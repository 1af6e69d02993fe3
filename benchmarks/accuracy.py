"""Error and coverage in simulation.

python benchmarks/accuracy.py [SEED]                    compare's pick, against awri + adjusted
python benchmarks/accuracy.py --large [SEED]            its coverage at 300,000 units
python benchmarks/accuracy.py --against CHECKOUT [SEED] communities + dose, against another commit

The last has the outcome models of published.py too.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import geometric_mean, heavy_tailed_ties, real_network, show, social_network
from held_out import held_out_models
from joblib import Parallel, delayed
from published import published_models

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


def network_named(name, rng):
    if name in NETWORK_MODELS:
        return make_network(name, rng=rng)
    return social_network(*SOCIAL[name], seed=rng) if name in SOCIAL else real_network(name)


def study(name, seed):
    rng = np.random.default_rng([seed, NETWORKS.index(name)])
    network = network_named(name, rng)
    found = ne.compare(network, rng=seed)
    models = models_on(network, rng)
    n_draws = DRAWS // (1 + (len(network) > 10_000))
    plain = found.pipeline()[0], ne.DifferenceInMeans()  # a design's draws are shared
    methods = {"pick": found.pipeline(), "plain": plain, "awri": BASELINE}
    table = cells(methods, network, models, n_draws, rng)
    near = {key: model for key, model in models.items() if key.startswith("one hop")}
    told = {"told": (ne.Communities(), ne.DoseResponse(missing_ties=0.3))}
    gaps = cells(told, thinned(network, 0.3, rng), near, n_draws // 2, rng)
    return pd.concat([table, gaps]).assign(network=name, pick=found.methods.index[0])


def slack(rows):
    return geometric_mean(rows["width"] / (3.92 * rows["mse"] ** 0.5))


def figures(rows):
    return pd.Series(
        {
            "MSE over awri's": geometric_mean(rows["mse"] / rows["mse_awri"]),
            "width over awri's": geometric_mean(rows["width"] / rows["width_awri"]),
            "slack": slack(rows),
            "mean coverage": rows["coverage"].mean(),
            "lowest": rows["coverage"].min(),
            "plain's mean coverage": rows["coverage_plain"].mean(),
            "awri's mean coverage": rows["coverage_awri"].mean(),
        }
    )


def report(table):
    by_method = dict(list(table.set_index(["network", "outcomes"]).groupby("method")))
    pick = by_method["pick"].join(
        by_method["awri"][["mse", "width", "coverage"]].add_suffix("_awri")
    )
    pick = pick.assign(coverage_plain=by_method["plain"]["coverage"]).reset_index()
    told = by_method["told"].reset_index()
    show("compare's pick", pick.groupby("kind").apply(figures))
    show(
        "Without the dense networks",
        pick[~pick["network"].isin(DENSE)].groupby("kind").apply(figures),
    )
    for kind in ("one hop", "far"):
        rows = pick[pick["kind"] == kind]
        show(f"By network, {kind}", rows.groupby(["network", "pick"], sort=False).apply(figures))
    show("By model", pick.groupby("outcomes", sort=False).apply(figures))
    stated = told.groupby("kind")["coverage"].agg(["mean", "min"])
    stated["slack"] = told.groupby("kind").apply(slack)
    show("30% of ties missing, and stated", stated)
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
    table = draws.summary(by_outcomes=True)[["true_effect", "bias", "mse", "width", "coverage"]]
    table["slack"] = table.pop("width") / (3.92 * table.pop("mse") ** 0.5)
    return f"{found.methods.index[0]} at 300,000 units, with {name}", table


def dose_cells(name, seed, n_draws=DRAWS):
    """It uses released names alone, so that an older checkout can run it too."""
    rng = np.random.default_rng([seed, NETWORKS.index(name)])
    network = network_named(name, rng)
    models = models_on(network, rng)
    for kind, some in published_models(network, rng).items():
        models |= {f"{kind}: {title}": model for title, model in some.items()}
    method = {"dose": (ne.Communities(), ne.DoseResponse())}
    return cells(method, network, models, n_draws, rng).assign(network=name)


def all_dose_cells(seed):
    names = [name for name in NETWORKS if name != "social"]
    return pd.concat(Parallel(n_jobs=-1)(delayed(dose_cells)(name, seed) for name in names))


def against_release(rows):
    return pd.Series(
        {
            "MSE over the release's": geometric_mean(rows["mse"] / rows["mse_then"]),
            "width over the release's": geometric_mean(rows["width"] / rows["width_then"]),
            "slack": slack(rows),
            "mean coverage": rows["coverage"].mean(),
            "lowest": rows["coverage"].min(),
            "the release's lowest": rows["coverage_then"].min(),
        }
    )


def against(release, seed):
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, __file__, "--cells", f"{folder}/cells.csv", str(seed)]
        subprocess.run(words, env=os.environ | {"PYTHONPATH": str(release)}, check=True)
        then = pd.read_csv(f"{folder}/cells.csv")
    table = all_dose_cells(seed).merge(then, on=["network", "outcomes"], suffixes=("", "_then"))
    show("communities + dose", table.groupby("kind").apply(against_release))
    show("By model", table.groupby("outcomes", sort=False).apply(against_release))
    low = table.query("coverage < 0.9 and not kind.str.startswith('far')")
    show("One-hop cells under 0.90", low[["network", "outcomes", "coverage", "coverage_then"]])


if __name__ == "__main__":
    warnings.simplefilter("ignore", ne.NetexpWarning)
    words = sys.argv[1:]
    seed = int(words.pop()) if words and words[-1].isdecimal() else 0
    if words == ["--large"]:
        for result in Parallel(n_jobs=-1)(delayed(large)(n, seed) for n in ("groups", "hubs")):
            show(*result)
    elif words[:1] == ["--cells"]:
        all_dose_cells(seed).to_csv(words[1], index=False)
    elif words[:1] == ["--against"]:
        against(Path(words[1]).resolve(), seed)
    else:
        report(pd.concat(Parallel(n_jobs=-1)(delayed(study)(name, seed) for name in NETWORKS)))
