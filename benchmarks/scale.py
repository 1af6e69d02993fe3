"""The whole path at up to a million units: commands, growth of each step, threads and coverage.

Name parts to run only those: python benchmarks/scale.py commands growth threads designs coverage
The part ten_million runs only when it is named.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from common import heavy_tailed_ties, peak_bytes, ratio, seconds, show

import netexp as ne
from netexp.simulation import OneHopOutcomes, UganderOutcomes

MILLION = 1_000_000
# A small parent for the measured process, which would otherwise inherit this one's peak memory.
WATCH = """
import resource, subprocess, sys, time
began = time.perf_counter()
done = subprocess.run(sys.argv[1:], check=True, capture_output=True, text=True)
took, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
unit = 1 if sys.platform == "darwin" else 1024
print(done.stdout if sys.argv[2] == "-c" else took, peak * unit / 1e9)
"""
NETWORKX = """
import sys, time, networkx
began = time.perf_counter()
graph = networkx.read_edgelist(sys.argv[1])
print(time.perf_counter() - began)
"""


def measured(*words):
    """Seconds and peak gigabytes of a Python process. For networkx only the reading counts."""
    command = [sys.executable, "-c", WATCH, sys.executable, *map(str, words)]
    return [float(x) for x in subprocess.check_output(command).split()]


READ = """
import sys, time, netexp, pyarrow.parquet
read = netexp.read_network
read(sys.argv[2])  # a small file of the same kind loads the kernels
began = time.perf_counter()
read(sys.argv[1])
print(time.perf_counter() - began)
"""


def tie_file(folder, n, kind="text ids"):
    path = folder / f"{n} {kind}"
    if not path.exists():
        ties = heavy_tailed_ties(n)
        ties = ties if kind == "integer ids" else "user" + ties.astype(str)
        if kind == "weights":
            ties["weight"] = np.random.default_rng(0).random(len(ties)).round(3) + 1
        if kind == "Parquet":
            ties.to_parquet(path)
        else:
            ties.to_csv(path, sep=" ", header=False, index=False)
    return path


def run_commands(folder, ties, designs=("awri", "communities", "auto")):
    found = {}
    for design in designs:
        out = Path(tempfile.mkdtemp(dir=folder)) / design
        outcomes = folder / "outcomes.csv"
        assign = ["assign", ties, "--out", out, "--design", design, "--seed", 1]
        found[f"assign, {design}"] = measured("-m", "netexp", *assign)
        sheet = pd.read_csv(out / "assignment.csv").query("measure == 1")
        sheet["outcome"] = sheet["treated"] + np.random.default_rng(0).standard_normal(len(sheet))
        sheet[["unit", "outcome"]].to_csv(outcomes, index=False)
        found[f"estimate, {design}"] = measured("-m", "netexp", "estimate", out, outcomes)
        (out / "cache.zip").unlink(missing_ok=True)
        found[f"without the cache, {design}"] = measured("-m", "netexp", "estimate", out, outcomes)
    return found


def as_table(found):
    return pd.DataFrame(found, index=["s", "GB"]).T.rename_axis("command")


def commands(folder):
    run_commands(folder, tie_file(folder, 70_000))  # compiles and caches the kernels
    ties = tie_file(folder, MILLION)
    runs = []
    for _ in range(2):
        found = {"networkx.read_edgelist": measured("-c", NETWORKX, ties)}
        found |= run_commands(folder, ties)
        for kind in ("text ids", "weights", "Parquet", "integer ids"):
            files = (tie_file(folder, n, kind) for n in (MILLION, 70_000))
            found[f"reading, {kind}"] = measured("-c", READ, *files)
        runs.append(as_table(found))
    table = pd.concat(runs).groupby("command", sort=False).mean()
    table.insert(1, "ratio", table["s"] / table["s"].iloc[0])
    show("A million units with ids like user123, mean of two runs", table)


def ten_million(folder):
    show(
        "Ten million units",
        as_table(run_commands(folder, tie_file(folder, 10 * MILLION), ["auto"])),
    )


def steps(folder, ties):
    """The path as named steps, each using what the earlier ones left."""
    made = {}

    def estimate(name):
        Z = made[name]
        return ne.RegressionAdjusted().estimate(Z, np.asarray(Z) + np.arange(len(Z)) % 7)

    path = {
        "read": lambda: ne.read_network(ties),
        "spectral weights": lambda: ne.spectral_weights(made["read"]),
        "select": lambda: ne.AdaptiveWRI(random_state=0).fit(made["read"]),
        "draw": lambda: made["select"].assign(1),
        "save": lambda: made["draw"].save(folder / "plan"),
        "load": lambda: ne.load_assignment(folder / "plan"),
        "probabilities": lambda: made["select"].exposure_probabilities(),
        "estimate": lambda: estimate("draw"),
        "RGCR draw": lambda: ne.RGCR(random_state=0).fit(made["read"]).assign(1),
        "RGCR probabilities": lambda: made["RGCR draw"].exposure_probabilities(),
        "RGCR estimate": lambda: estimate("RGCR draw"),
        "scipy's A @ x": lambda: made["A"] @ made["x"],
    }
    for name, work in path.items():
        if name.startswith("scipy"):  # the baseline: what the processor's caches do to linear work
            made.update(A=made["read"].adjacency.copy(), x=np.ones(made["read"].n_units))
        yield name, lambda name=name, work=work: made.update({name: work()})


def growth(folder):
    """The sizes take turns, and each step's best time counts, since a shared machine drifts."""
    files = {n: tie_file(folder, n) for n in (10_000, 100_000, MILLION)}
    runs = {n: [] for n in files}
    for n in [*files] * 3:
        runs[n].append({name: seconds(work) for name, work in steps(folder, files[n])})
    times = {n: pd.DataFrame(runs[n]).min() for n in files}
    peaks = {
        n: pd.Series({name: peak_bytes(work) for name, work in steps(folder, ties)})
        for n, ties in files.items()
    }
    table = {
        "s at 1M": times[MILLION],
        "time 100k/10k": times[100_000] / times[10_000],
        "time 1M/100k": times[MILLION] / times[100_000],
        "MB at 1M": peaks[MILLION] / 1e6,
        "memory 100k/10k": peaks[100_000] / peaks[10_000],
        "memory 1M/100k": peaks[MILLION] / peaks[100_000],
    }
    show("Steps on one thread", pd.DataFrame(table).rename_axis("step"))


def threads(folder):
    rows = []
    for n, n_draws in ((100_000, 64), (MILLION, 16), (MILLION, "auto")):
        network = ne.as_network(heavy_tailed_ties(n))
        one, two = (ne.AdaptiveWRI(n_draws=n_draws, random_state=0, n_jobs=k) for k in (1, 2))
        gain = ratio(lambda d=one, g=network: d.fit(g), lambda d=two, g=network: d.fit(g), 7)
        rows.append({"units": n, "n_draws": n_draws, "two threads over one": gain})
    show("Selection", pd.DataFrame(rows))


def designs(folder):
    network = ne.as_network(heavy_tailed_ties(MILLION, hub=True))
    rows = []
    for design in (
        ne.Bernoulli(),
        ne.GCR(),
        ne.IndependentSet(),
        ne.GCR(clusters="louvain"),
        ne.CausalClustering(),
    ):
        rows.append(
            {
                "design": design,
                "fit and draw, s": seconds(lambda d=design: d.fit(network).assign(1)),
            }
        )
    show("The other designs at a million units, with the hub", pd.DataFrame(rows))


def coverage(folder):
    network = ne.as_network(heavy_tailed_ties(MILLION))
    models = [UganderOutcomes(network, rng=0)]
    models += [OneHopOutcomes(network, kind, rng=0) for kind in ("saturating", "neighbours")]
    methods = {
        "AWRI": (ne.AdaptiveWRI(), ne.RegressionAdjusted()),
        "RGCR": (ne.RGCR(), ne.RegressionAdjusted()),
    }
    with joblib.parallel_config(backend="threading", n_jobs=-1):
        result = ne.simulate(methods, network, models, n_draws=200, rng=0)
    table = result.summary(by_outcomes=True)[["coverage", "coverage_se", "mse", "width"]]
    show("Coverage at a million units, 200 draws", table)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ne.NetexpWarning)
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or ["commands", "growth", "threads", "designs", "coverage"]:
            globals()[part](Path(scratch))
