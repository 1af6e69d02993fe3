"""An experiment while it runs: daily looks, lost users, newcomers; and several arms and quantiles.

python benchmarks/running.py [looks delivery newcomers arms quantile times]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from common import both_sides, judged, quietly, ratio, real_network, show, social_network
from joblib import Parallel, delayed

import netexp as ne

DRAWS = 600
BEFORE = 7
DESIGNS = {
    "held": lambda days: ne.Communities(random_state=0),
    "ramp": lambda days: ne.Ramp(ne.Communities(random_state=0), (0.25, 0.5), days // 2),
    "switchback": lambda days: ne.Switchback(ne.Communities(random_state=0), days // 7, 7),
}


def in_parallel(work, cases):
    return Parallel(n_jobs=-1)(delayed(quietly)(work, *case) for case in cases)


def dose_of(Z, z):
    return (z + np.where(Z.network.in_degree > 0, Z.network.neighbour_mean(1.0 * z), z)) / 2


def spending(Z, days, rng):
    """Without treatment. Users differ for good, and each drifts."""
    shape = BEFORE + days, len(Z)
    drift = np.exp(np.cumsum(rng.normal(0, 0.05, shape), axis=0))
    return rng.lognormal(0, 0.6, len(Z)) * drift * rng.gamma(2, 0.5, shape)


def as_log(Z, y, lift=0.0, kept=None):
    y = y.copy()
    y[BEFORE:] *= 1 + lift * np.array([dose_of(Z, z) for z in Z.schedule])
    day, user = np.nonzero(np.ones(y.shape) if kept is None else kept)
    events = pd.DataFrame({"user": Z.units[user], "day": day + 1 - BEFORE, "spend": y[day, user]})
    return ne.read_log(events, Z, time="day", start=1)


def looked_at(name, days):
    """The detectable lift is the one that one look at the end should find 80% of the time."""
    design = DESIGNS[name](days).fit(social_network(1500, 8, 0.1, 20))
    rng = np.random.default_rng(days)
    rows, errors = [], []
    for Z in map(design.assign, range(DRAWS)):
        y = spending(Z, days, rng)
        analysis = ne.analyze(Z, as_log(Z, y), planned=days)
        errors.append(analysis.table["lift"][0])
        rows.append({"false alarms": analysis.looks["p_value"].min() < 0.05})
    detectable = 2.8 * np.std(errors)
    for row, Z in zip(rows[: DRAWS // 4], map(design.assign, range(DRAWS)), strict=False):
        y = spending(Z, days, rng)
        log = as_log(Z, y, detectable)
        row["found once"] = ne.analyze(Z, log).table["p_value"][0] < 0.05
        row["found by looks"] = ne.analyze(Z, log, planned=days).looks["p_value"].min() < 0.05
        large = ne.analyze(Z, as_log(Z, y, 3 * detectable), planned=days).looks
        row["stop"] = min(large["period"][large["p_value"] < 0.05], default=days) / days
    table = pd.DataFrame(rows).astype(float)
    stop = {"a triple effect's median stop": table.pop("stop").median()}
    return {"design": name, "looks": days, **table.mean(), **stop}


def looks():
    cases = [(name, days) for days in (28, 14) for name in DESIGNS]
    show("Daily looks", pd.DataFrame(in_parallel(looked_at, cases)))


def delivered(name, kind):
    """Users come on a share of the days that differs widely. The regular ones came three times."""
    network = real_network(name)
    design, rng = DESIGNS[kind](14).fit(network), np.random.default_rng(0)
    rows = []
    for Z in map(design.assign, range(DRAWS // 2)):
        y = spending(Z, 14, rng)
        came = rng.random(y.shape) < rng.beta(0.7, 1.5, len(Z))
        lost = (came[:BEFORE].sum(axis=0) >= 3) & (rng.random(len(Z)) < 0.15)
        short = came.copy()
        short[BEFORE:] &= ~(lost & (Z.schedule == 1))
        row = {}
        for title, kept in (("a whole log", came), ("15% of one arm's regulars lost", short)):
            codes = [each.code for each in ne.analyze(Z, as_log(Z, y, 0.05, kept)).warnings]
            row[title] = "uneven_presence" in codes
        rows.append(row)
    return {"network": name, "design": kind, **pd.DataFrame(rows).mean()}


def delivery():
    cases = [(name, kind) for kind in DESIGNS for name in ("lastfm", "GrQc", "grid", "email")]
    show("Warned of uneven presence", pd.DataFrame(in_parallel(delivered, cases)))


def arrived(name):
    whole = nx.from_scipy_sparse_array(real_network(name).adjacency)
    rng = np.random.default_rng(0)
    rows = []
    for seed in range(10):
        early = [unit for unit in whole if rng.random() > 0.1]
        Z = ne.Communities(random_state=seed).fit(whole.subgraph(early)).assign(seed)
        grown = Z.extend(whole)
        sources, targets, _ = grown.network.ties()
        within = grown.treated[sources] == grown.treated[targets]
        new = ~grown.units.isin(early)[sources]
        moved = np.sum(grown.treated[grown.units.get_indexer(Z.units)] != Z.treated)
        rows.append(
            {"moved": moved, "newcomers": within[new].mean(), "others": within[~new].mean()}
        )
    return {"network": name, **pd.DataFrame(rows).mean()}


def newcomers():
    cases = [(name,) for name in ("lastfm", "GrQc", "grid", "facebook")]
    show("A tenth arrives later: ties within an arm", pd.DataFrame(in_parallel(arrived, cases)))


def three_arms(name):
    network = real_network(name)
    design = ne.Arms(ne.Communities(), ["control", "quiet", "viral"], random_state=0).fit(network)
    rng = np.random.default_rng(0)
    truths = {"quiet": 0.5, "viral": 0.5 + 1.5 * np.mean(network.in_degree > 0)}
    rows, false = [], []
    for Z in map(design.assign, range(DRAWS)):
        own = rng.standard_normal(len(Z))
        none = own + network.neighbour_mean(own)
        y = (
            none
            + 0.5 * (Z.arm != "control")
            + 1.5 * network.neighbour_mean(1.0 * (Z.arm == "viral"))
        )
        data = pd.DataFrame({"y": y, "none": none}, Z.units)
        for (*_, arm), found in ne.analyze(Z, data, outcomes=["y"]).estimates.items():
            plain = judged(found.plain, truths[arm])["coverage"]
            rows.append({"arm": arm, "plain": plain} | judged(found, truths[arm]))
        false.append(ne.analyze(Z, data, outcomes=["none"]).table["adjusted_p"].min() <= 0.05)
    by_arm = pd.DataFrame(rows).groupby("arm")
    table = by_arm.apply(both_sides)[["coverage", "slack"]]
    more = {"plain's coverage": by_arm["plain"].mean(), "any false find": np.mean(false)}
    return table.assign(network=name, **more)


def arms():
    tables = in_parallel(three_arms, [("lastfm",), ("GrQc",), ("grid",), ("facebook",)])
    show("Three arms: one with strong spillover, and one with none", pd.concat(tables))


def percentile(name):
    network = real_network(name)
    design, rng = ne.Communities(random_state=0).fit(network), np.random.default_rng(0)
    user = np.repeat(np.arange(len(network)), 1 + rng.poisson(rng.gamma(2, 5, len(network))))
    usual = rng.lognormal(0, 0.5, len(network))[user] * rng.lognormal(0, 0.5, user.size)
    truth = 0.3 * np.quantile(usual, 0.95)
    rows, plain = [], []
    for Z in map(design.assign, range(DRAWS // 2)):
        wait = usual * (1 + 0.3 * dose_of(Z, Z.treated))[user]
        events = pd.DataFrame({"user": Z.units[user], "day": 1, "wait": wait})
        log = ne.read_log(events, Z, time="day", start=1)
        (found,) = ne.analyze(Z, log, metrics=[ne.Quantile("wait", 0.95)]).estimates.values()
        rows.append(judged(found, truth))
        plain.append(judged(found.plain, truth)["coverage"])
    figures = both_sides(pd.DataFrame(rows))[["coverage", "slack"]]
    return {"network": name, **figures, "plain's coverage": np.mean(plain)}


def quantile():
    cases = [("lastfm",), ("GrQc",), ("grid",), ("facebook",)]
    show("A 95th percentile of events", pd.DataFrame(in_parallel(percentile, cases)))


def times():
    with tempfile.TemporaryDirectory() as scratch:
        timed(Path(scratch))


def timed(folder):
    """On 50,000 units: from a saved plan and a file, and once those have been read and studied."""
    network, rng = social_network(50_000, 8, 0.15, 40), np.random.default_rng(0)
    pd.DataFrame({"y": rng.standard_normal(len(network))}, network.units).to_csv(folder / "y.csv")

    def jobs(design, name, read, **options):
        design.fit(network).assign(0).save(folder / name)
        data = read(design.assign(0))
        return (
            lambda: ne.analyze(Z := ne.load_assignment(folder / name), read(Z), **options),
            lambda: ne.analyze(design.assign(0), data, **options),
        )

    def table(Z):
        return ne.read_outcomes(folder / "y.csv", Z).to_frame("y")

    def log(Z):
        return ne.read_log(folder / "log.parquet", Z, time="day", start=1)

    one = ne.Communities(random_state=0)
    seven = ne.Arms(one, [*"abcdefg"])
    pairs = {
        "seven arms, over one comparison": [
            jobs(design, name, table, outcomes=["y"]) for name, design in (("7", seven), ("1", one))
        ]
    }
    y = spending(network, 28, rng)
    day, user = np.indices(y.shape).reshape(2, -1)
    events = {"user": network.units[user], "day": day + 1 - BEFORE, "spend": y.ravel()}
    pd.DataFrame(events).to_parquet(folder / "log.parquet")
    for name, make in DESIGNS.items():
        both = [jobs(make(28), name, log, planned=planned) for planned in (28, None)]
        pairs[f"28 looks, over one estimate: {name}"] = both
    rows = {
        job: [ratio(*pair, 3) for pair in zip(*both, strict=True)] for job, both in pairs.items()
    }
    show("Time", pd.DataFrame(rows, ["from the files", "in memory"]).T.rename_axis("job"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ne.NetexpWarning)
    for part in sys.argv[1:] or ["looks", "delivery", "newcomers", "arms", "quantile", "times"]:
        globals()[part]()
