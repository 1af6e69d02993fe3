"""compare's speed and its picks, and power's promises."""

import joblib
import numpy as np
import pandas as pd
from common import heavy_tailed_ties, real_network, seconds, show

import netexp as ne
from netexp.planning._compare import _pipeline
from netexp.simulation import OneHopOutcomes, make_network

UNSEEN = ("skewed", "threshold", "degree_peak", "triangles")  # compare uses none of these


def speed():
    network = ne.as_network(heavy_tailed_ties(30_000))
    ne.compare(make_network("BA", 200, rng=0), n_draws=10, rng=0)  # compiles the kernels
    found = []
    with joblib.parallel_config(backend="threading", n_jobs=2):
        took = seconds(lambda: found.append(ne.compare(network, rng=0)))
        methods = pipelines(found[0])
        models = [OneHopOutcomes(network, "additive", rng=k) for k in range(6)]
        whole = seconds(lambda: ne.simulate(methods, network, models, n_draws=400, rng=0))
    show(
        "compare at 30,000 units",
        pd.DataFrame([{"s": took, "without dropping, s": whole, "ratio": took / whole}]),
    )


def pipelines(comparison):
    rows = comparison.methods.iterrows()
    return {name: _pipeline(row["design"], row["settings"], row["estimator"]) for name, row in rows}


def pick(name):
    network = real_network(name)
    comparison = ne.compare(network, rng=0)
    models = [OneHopOutcomes(network, kind, rng=1) for kind in UNSEEN]
    cells = ne.simulate(pipelines(comparison), network, models, n_draws=400, rng=1).summary(
        by_outcomes=True
    )
    error = np.exp(np.log(cells["mse"]).groupby("method").mean())
    chosen = comparison.methods.index[0]
    return {
        "network": name,
        "pick": chosen,
        "best": error.idxmin(),
        "MSE over the best": error[chosen] / error.min(),
        "lowest coverage": cells["coverage"][chosen].min(),
    }


def promise(name, design, estimator):
    network = real_network(name)
    stated = ne.power(network, (design, estimator), sd=2, rng=0)
    effect, rng, rejected = stated.detectable_effect, np.random.default_rng(1), []
    for _ in range(40):  # fresh populations

        def outcomes(z, noise=rng.normal(0, 2, network.n_units)):  # noqa: B008
            share = np.where(
                network.in_degree, z @ network.adjacency / np.maximum(network.in_degree, 1), z
            )
            return noise + effect * (z + share) / 2

        draws = ne.simulate(
            {"m": (design, estimator)}, network, outcomes, n_draws=50, rng=rng
        ).draws
        rejected.append(((draws["ci_low"] > 0) | (draws["ci_high"] < 0)).mean())
    return {
        "network": name,
        "method": f"{type(design).__name__}+{type(estimator).__name__}",
        "effect": effect,
        "stated power": stated.power_at(effect),
        "rejection rate": np.mean(rejected),
    }


if __name__ == "__main__":
    speed()
    run = joblib.Parallel(n_jobs=-1)
    picks = run(
        joblib.delayed(pick)(name) for name in ("facebook", "lastfm", "GrQc", "grid", "insurance")
    )
    show("compare's pick under outcome models that it did not use", pd.DataFrame(picks))
    cases = [
        ("lastfm", ne.AdaptiveWRI(random_state=0), ne.RegressionAdjusted()),
        ("GrQc", ne.AdaptiveWRI(random_state=0), ne.RestrictedMatched()),
        ("facebook", ne.RGCR(random_state=0), ne.RegressionAdjusted()),
        ("grid", ne.Bernoulli(), ne.DifferenceInMeans()),
    ]
    show(
        "Power against 2,000 fresh draws",
        pd.DataFrame(run(joblib.delayed(promise)(*c) for c in cases)),
    )
