"""Whether `dose` is as sharp as the plain regression, and right where that is wrong.

python benchmarks/sharpness.py [SEED]

Each table has both sides: coverage, and power or slack. The plain regression is on the same draws.
"""

import sys

import numpy as np
import pandas as pd
from accuracy import models_on, network_named
from common import both_sides, geometric_mean, judged, plain_regression, quietly, show
from joblib import Parallel, delayed
from published import Terms, published_models, random_slopes
from scipy.spatial import cKDTree

import netexp as ne
from netexp.simulation import LinearOutcomes

DRAWS = 400
REAL = ("lastfm", "GrQc", "facebook", "grid", "email")
WITHOUT_COMMUNITIES = ("BA", "ER", "SW", "college", "email")
WITH_HUBS = ("BA", "lastfm", "GrQc", "facebook", "email")


def setting(name, seed):
    rng = np.random.default_rng([seed, *name.encode()])
    network = network_named(name, rng)
    return network, ne.Communities(random_state=seed).fit(network), rng


def compared(Z, y, truth, past=None, **known):
    covariates = () if past is None else (past,)
    plain = plain_regression(y, Z.treated, Z.coins, *covariates)
    results = {"dose": ne.DoseResponse().estimate(Z, y, past), "plain": plain}
    return [known | {"method": name} | judged(result, truth) for name, result in results.items()]


def spending(network, tail, rng):
    """The past and the present. A unit's level follows its friends', and may grow with degree."""
    n = len(network)
    own = rng.standard_normal(n)
    taste = own + network.neighbour_mean(own)
    if tail == "light":
        level = 10 + 2 * taste
        return np.maximum(level + rng.normal(0, 2, (2, n)), 0)
    level = np.exp(0.8 * taste) * (1 + network.in_degree) ** 0.5
    return level * rng.lognormal(0, 0.5, (2, n))


def lifts(name, seed, n_draws=DRAWS):
    """Half of the lift comes through friends. It is about what the plain regression can find."""
    network, design, rng = setting(name, seed)
    rows = []
    for tail, lift in (("light", 1.3), ("heavy", 5)):
        for draw in range(n_draws):
            Z = design.assign(draw)
            past, now = spending(network, tail, rng)
            tied = network.in_degree > 0
            dose = (Z.treated + np.where(tied, network.neighbour_mean(1.0 * Z), Z.treated)) / 2
            for kind, size in (("none", 0), ("small", lift / len(Z) ** 0.5), ("30%", 0.3)):
                y, truth = now * (1 + size * dose), size * now.mean()
                rows += compared(Z, y, truth, past, network=name, tail=tail, lift=kind)
            rows += compared(Z, now, 0, network=name, tail=f"{tail}, no past", lift="none")
    return rows


def ten_hops(name, seed, n_draws=DRAWS):
    network, design, rng = setting(name, seed)
    rows = []
    for draw in range(n_draws):
        Z, model = design.assign(draw), LinearOutcomes(network, rng=rng)
        rows += compared(Z, model(Z), model.true_effect, network=name)
    return rows


def leung(name, seed, n_draws=DRAWS):
    network, design, rng = setting(name, seed)
    models = [random_slopes(Terms(network, rng)) for _ in range(4)]
    truths = [
        np.mean(model(np.ones(len(network))) - model(np.zeros(len(network)))) for model in models
    ]
    rows = []
    for Z in map(design.assign, range(n_draws // 2)):
        for k, model in enumerate(models):
            rows += compared(Z, model(1.0 * Z), truths[k], network=name, coefficients=k)
    return rows


def spatial(n, seed, n_draws=DRAWS):
    """Leung's (2022) Cliff-Ord model, as in mpleung/spatial_cluster, under the default radius."""
    rng = np.random.default_rng([seed, n])
    xy = n**0.5 * rng.uniform(-1, 1, (n, 2))
    near = cKDTree(xy).sparse_distance_matrix(cKDTree(xy), 1).toarray() > 0
    mean = near / np.maximum(near.sum(axis=1, keepdims=True), 1)
    passed_on = np.linalg.inv(np.eye(n) - 0.8 * mean)
    network = ne.as_network(pd.DataFrame(xy, columns=["x", "y"]), coordinates=("x", "y"))
    design = ne.Communities(random_state=seed).fit(network)
    truth = np.mean(passed_on @ (1 + mean.sum(axis=1)))
    rows = []
    for Z in map(design.assign, range(n_draws)):
        y = passed_on @ (-1 + mean @ Z.treated + Z.treated + rng.standard_normal(n))
        rows += compared(Z, y, truth, units=n)
    return rows


def hostile(name, seed, n_draws=DRAWS):
    """Models that were written to break it. Each goes against one of its priors."""
    network, design, rng = setting(name, seed)
    n, mean = len(network), network.neighbour_mean
    past, now = spending(network, "heavy", rng)
    noise = rng.standard_normal(n)
    faint = 12 / n**0.5
    whales = past > np.quantile(past, 0.99)
    models = {
        "faint parts that cancel": lambda z: noise + faint * (z - mean(z)),
        "spillover three ties away, and none nearer": lambda z: noise + z + mean(mean(mean(z))),
        "the same amount for all, beside heavy tails": lambda z: now + faint * now.mean() * z / 2,
        "a lift for the top 1% alone": lambda z: now * (1 + whales * z / 2),
    }
    rows = []
    for Z in map(design.assign, range(n_draws // 2)):
        for title, model in models.items():
            truth = np.mean(model(np.ones(n)) - model(np.zeros(n)))
            rows += compared(Z, model(1.0 * Z), truth, past, model=title, network=name)
    return rows


def cells(work, settings, seed, n_draws=DRAWS):
    jobs = (delayed(quietly)(work, each, seed, n_draws) for each in settings)
    rows = pd.DataFrame([row for part in Parallel(n_jobs=-1)(jobs) for row in part])
    keys = list(rows.columns[: rows.columns.get_loc("method") + 1])
    table = rows.groupby(keys, sort=False).apply(both_sides)
    dose, plain = (table.xs(method, level="method") for method in ("dose", "plain"))
    beside = plain[["coverage", "found"]].add_prefix("plain's ")
    return (
        dose.assign(RMSE=dose["RMSE"] / plain["RMSE"])
        .join(beside)
        .rename(columns={"RMSE": "RMSE over plain's"})
    )


def local(name, seed, n_draws=DRAWS):
    """Every one-hop model of accuracy.py and published.py."""
    network, design, rng = setting(name, seed)
    models = models_on(network, rng)
    for kind, some in published_models(network, rng).items():
        models |= {f"{kind}: {title}": model for title, model in some.items()}
    ends = np.ones(len(network)), np.zeros(len(network))
    truths = {k: np.mean(m(ends[0]) - m(ends[1])) for k, m in models.items() if "one hop" in k}
    rows = []
    for Z in map(design.assign, range(n_draws // 4)):
        for title, truth in truths.items():
            rows += compared(Z, models[title](1.0 * Z), truth, network=name, model=title)
    return rows


STUDIES = {
    "A lift, half of it through friends": (lifts, REAL),
    "The paper's ten hops": (ten_hops, WITHOUT_COMMUNITIES),
    "Leung (2020)": (leung, WITH_HUBS),
    "Leung (2022), on a map": (spatial, (250, 500, 1000)),
    "Models that were written to break it": (hostile, ("lastfm", "ER")),
}


def typical(table):
    ratios = {name: geometric_mean(table[name]) for name in ("RMSE over plain's", "slack")}
    return pd.Series(table.mean().to_dict() | ratios | {"lowest": table["coverage"].min()})


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 0
    for title, study in STUDIES.items():
        table = cells(*study, seed)
        show(title, table)
        by = ["lift", "tail"] if "lift" in table.index.names else lambda _: "all"
        show("Together", table.groupby(by).apply(typical))
    table = cells(local, ("ER", "BA", "RG", "SW", *REAL), seed)
    show("Local spillover", table.groupby("network").apply(typical))
    show("Together", typical(table).to_frame().T)
    show("Cells under 0.85", table[table["coverage"] < 0.85])
