"""Error and coverage of the estimators that read exposed units, over nine networks.

python benchmarks/isolation.py [SEED [CELLS.csv]]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import paper_ugander, real_network, show
from joblib import Parallel, delayed

import netexp as ne
from netexp.simulation import (
    NETWORK_MODELS,
    ONE_HOP_MODELS,
    ContagionOutcomes,
    LinearOutcomes,
    OneHopOutcomes,
    UganderOutcomes,
    make_network,
)

DRAWS = 1000
NETWORKS = (*NETWORK_MODELS, "lastfm", "GrQc", "grid", "insurance")
METHODS = {
    "AWRI+adjusted": (ne.AdaptiveWRI(), ne.RegressionAdjusted()),
    "AWRI+adjusted(full)": (ne.AdaptiveWRI(), ne.RegressionAdjusted(weighting="full")),
    "AWRI+adjusted(none)": (ne.AdaptiveWRI(), ne.RegressionAdjusted(weighting="none")),
    "AWRI+rmat": (ne.AdaptiveWRI(), ne.RestrictedMatched()),
    "RGCR+adjusted": (ne.RGCR(), ne.RegressionAdjusted()),
    "RGCR+hajek": (ne.RGCR(), ne.Hajek()),
    "RGCR+ht": (ne.RGCR(), ne.HorvitzThompson()),
    "GCR(louvain)+adjusted": (ne.GCR(clusters="louvain"), ne.RegressionAdjusted()),
    "GCR+hajek": (ne.GCR(), ne.Hajek()),
    "BER+hajek": (ne.Bernoulli(), ne.Hajek()),
}


def study(name, seed):
    rng = np.random.default_rng([seed, NETWORKS.index(name)])
    network = make_network(name, rng=rng) if name in NETWORK_MODELS else real_network(name)
    models = {"ugander": UganderOutcomes(network, rng=rng)}
    models |= {kind: OneHopOutcomes(network, kind, rng=rng) for kind in ONE_HOP_MODELS}
    near = ne.simulate(METHODS, network, models, n_draws=DRAWS, rng=rng)
    models = {
        "linear": LinearOutcomes(network, rng=rng),
        "contagion": ContagionOutcomes(network, rng=rng),
    }
    defaults = {key: METHODS[key] for key in ("AWRI+adjusted", "RGCR+adjusted")}
    defaults["A/B test"] = ne.Bernoulli(), ne.DifferenceInMeans()
    far = ne.simulate(defaults, network, models, n_draws=200, rng=rng)
    return [
        result.summary(by_outcomes=True).reset_index().assign(network=name)
        for result in (near, far)
    ]


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


def report(cells, far):
    cells = cells.set_index(["method", "network", "outcomes"])
    mse, coverage = (cells[name].unstack("method") for name in ("mse", "coverage"))
    relative = mse.div(mse["AWRI+rmat"], axis=0)
    paper = paper_ugander()
    best = paper.groupby("network", sort=False)["mse"].min()
    ours = mse["AWRI+adjusted"].xs("ugander", level="outcomes")[best.index]
    show(
        "Ugander model",
        pd.DataFrame({"paper's best MSE": best, "AWRI+adjusted": ours, "ratio": ours / best}),
    )
    spread = (cells["width"] / (2 * 1.96 * cells["mse"] ** 0.5)).unstack("method")
    overall = {
        "MSE over rmat's": relative.apply(geometric_mean),
        "worst cell": relative.max(),
        "lowest coverage": coverage.min(),
        "mean coverage": coverage.mean(),
        "width over ideal": spread.apply(geometric_mean),
        "failed draws": cells["failed"].groupby("method").max(),
    }
    show(f"All {len(mse)} cells", pd.DataFrame(overall).loc[list(METHODS)].rename_axis("method"))
    for level in ("network", "outcomes"):
        table = {
            "AWRI: MSE over rmat's": relative["AWRI+adjusted"].groupby(level).apply(geometric_mean),
            "AWRI: lowest coverage": coverage["AWRI+adjusted"].groupby(level).min(),
            "AWRI: width over ideal": spread["AWRI+adjusted"].groupby(level).apply(geometric_mean),
            "RGCR: MSE over rmat's": relative["RGCR+adjusted"].groupby(level).apply(geometric_mean),
            "RGCR: lowest coverage": coverage["RGCR+adjusted"].groupby(level).min(),
            "rmat: lowest coverage": coverage["AWRI+rmat"].groupby(level).min(),
        }
        show(f"By {level}", pd.DataFrame(table).loc[cells.index.unique(level)])
    print("\nWorst MSE against rmat:", relative["AWRI+adjusted"].idxmax())
    print("Lowest coverage:", coverage[["AWRI+adjusted", "RGCR+adjusted"]].idxmin().to_dict())
    missed = (-100 * far["bias"] / far["true_effect"]).groupby([far["outcomes"], far["method"]])
    show("Spillover beyond one hop: % of the effect missed", missed.agg(["min", "median", "max"]))


def email_warnings():
    network = real_network("email")
    Z = ne.AdaptiveWRI(random_state=0).fit(network).assign(0)
    with warnings.catch_warnings(action="ignore"):
        result = ne.RegressionAdjusted().estimate(Z, UganderOutcomes(network, rng=0)(Z))
    print("\nOn the email network:", *result.warnings, sep="\n")


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 0
    results = Parallel(n_jobs=-1)(delayed(study)(name, seed) for name in reversed(NETWORKS))
    cells, far = (pd.concat(part[::-1], ignore_index=True) for part in zip(*results, strict=True))
    if sys.argv[2:]:
        cells.to_csv(sys.argv[2], index=False)
    report(cells, far)
    email_warnings()
