"""Networks, timing and tables for the benchmarks."""

import os
import time
import tracemalloc
import warnings
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import netexp as ne

DATA = Path(os.environ.get("NETEXP_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
REAL = {
    "lastfm": ("lastfm_asia_edges.csv", {}),
    "GrQc": ("ca-GrQc.txt", {}),
    "grid": ("out.opsahl-powergrid", {}),
    "insurance": (
        "0422allinforawnet.dta",
        {"reverse": True, "source": "id", "target": "network_id", "units": DATA / "0422survey.dta"},
    ),
    "email": ("email-Eu-core.txt", {"directed": True}),
    "facebook": ("facebook_combined.txt", {}),
}


class Run(NamedTuple):
    """One experiment for the scoreboard. A cell is a kind and a name."""

    kind: str
    name: str
    design: Any
    Z: Any
    y: Any
    truth: float
    past: Any = None  # a covariate, or over time the periods before the start
    estimator: Any = None  # if it is not the regression
    rival: Any = None  # an Estimate to judge it against, if not the usual one


def real_network(name):
    file, options = REAL[name]
    return ne.read_network(DATA / file, **options)


def paper_ugander():
    """The paper's MSE table for the Ugander model."""
    return pd.read_csv(files("netexp.simulation") / "paper_mse.csv").query("outcomes == 'ugander'")


def heavy_tailed_ties(n, *, hub=False, seed=0):
    """Preferential attachment with three ties a unit, in shuffled order and with shuffled ids.

    With ``hub``, one unit is also tied to a tenth of all.
    """
    rng = np.random.default_rng(seed)
    k = np.arange(3 * n)
    slot = (rng.random(k.size) * np.maximum(6 * (k // 3), 1)).astype(np.int64)  # an earlier end
    while (odd := np.flatnonzero(slot % 2)).size:  # odd slots are themselves copies
        slot[odd] = slot[slot[odd] // 2]
    ties = np.column_stack([k // 3, slot // 6])
    if hub:
        followers = rng.choice(n, n // 10, replace=False)
        ties = np.vstack([ties, np.column_stack([np.full(n // 10, n - 1), followers])])
    return pd.DataFrame(rng.permutation(n)[rng.permutation(ties)], columns=["source", "target"])


def social_network(n, degree, mixing, size, *, spread=0.8, seed=0):
    """Uneven groups and degrees; ``mixing`` is the share of ties that go anywhere."""
    rng = np.random.default_rng(seed)
    sizes = np.maximum(rng.lognormal(np.log(size), 0.7, n // 8), 8).astype(int)
    group = np.repeat(np.arange(n // 8), sizes)[:n]
    reach = np.cumsum(rng.lognormal(0, spread, n))
    a = np.searchsorted(reach, rng.random(int(n * degree / 2)) * reach[-1])
    low, high = (np.r_[0, reach][np.searchsorted(group, group[a], s)] for s in ("left", "right"))
    anywhere = rng.random(a.size) < mixing
    u = rng.random(a.size)
    b = np.searchsorted(reach, np.where(anywhere, u * reach[-1], low + u * (high - low)))
    return ne.as_network(pd.DataFrame({"source": a, "target": np.minimum(b, n - 1)}))


def places(n, rng):
    """Homes in hamlets of about 25, in metres; a circle of 500 m holds about 50 of them."""
    centres = rng.random((n // 25, 2)) * 145 * n**0.5
    xy = centres[rng.integers(len(centres), size=n)] + rng.normal(0, 150, (n, 2))
    return pd.DataFrame(xy, columns=["x", "y"])


def orders(n_sellers, n_buyers, rng):
    """Five a buyer on average. Most go to sellers of a like kind, and a tenth anywhere."""
    buyer = rng.integers(n_buyers, size=5 * n_buyers)
    seller = np.rint(buyer * n_sellers / n_buyers + rng.normal(0, 6, buyer.size)).astype(int)
    anywhere = rng.integers(n_sellers, size=buyer.size)
    seller = np.where(rng.random(buyer.size) < 0.1, anywhere, seller % n_sellers)
    return pd.DataFrame({"seller": seller, "buyer": buyer})


def judged(found, truth):
    low, high = found.confidence_interval()
    error = found.effect - truth
    verdicts = {"found": found.p_value < 0.05, "warned": bool(found.warnings)}
    sizes = {"bias": error, "mse": error**2, "width": high - low}
    return sizes | {"coverage": low <= truth <= high} | verdicts


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def ratio(work, baseline, repeats):
    """The median ratio of two times that are taken in turn, so that both meet the same noise."""
    work(), baseline()
    return float(np.median([seconds(work) / seconds(baseline) for _ in range(repeats)]))


def show(title, table):
    """Print a DataFrame as Markdown."""
    table = table.reset_index() if any(table.index.names) else table

    def cell(value):
        if isinstance(value, int | np.integer):
            return f"{value:,}"
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return str(value)

    rows = [table.columns, ["---"] * table.shape[1], *table.astype(object).to_numpy()]
    lines = ("| " + " | ".join(map(cell, row)) + " |" for row in rows)
    print(f"\n{title}\n", *lines, sep="\n", flush=True)


def plain_regression(y, z, cluster, *covariates):
    """What a platform would run: the effect and its interval, with cluster-robust errors (CR1)."""
    terms = np.column_stack([z, np.ones(len(y)), *covariates])
    weights = np.linalg.pinv(terms)
    residuals = y - terms @ (weights @ y)
    cluster = np.unique(cluster, return_inverse=True)[1]
    n_clusters = cluster.max() + 1
    error = np.linalg.norm(np.bincount(cluster, weights[0] * residuals))
    return ne.Estimate(
        weights[0] @ y, error * (n_clusters / (n_clusters - 1)) ** 0.5, n_clusters - 1
    )


def both_sides(rows):
    """From rows of `judged`. Slack is the width over 3.92 times the RMSE, so 1 is exact."""
    means = rows.mean(numeric_only=True)
    rmse = means["mse"] ** 0.5
    figures = {"RMSE": rmse, "slack": means["width"] / (3.92 * rmse)}
    return pd.Series(figures | means[["coverage", "found", "warned"]].to_dict())


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


def quietly(work, *arguments):
    warnings.simplefilter("ignore", ne.NetexpWarning)
    return work(*arguments)
