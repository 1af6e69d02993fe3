"""Groups, places, orders and logs at full size, from file to estimate.

python benchmarks/large_tables.py [groups places orders two-sided log]

Each also runs at a tenth of the size, so that the growth shows.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from common import orders, places, show
from scale import measured

import netexp as ne

MILLION = 1_000_000
WITH_PANDAS = """
import sys, pandas as pd, netexp as ne
Z = ne.load_assignment(sys.argv[1])
if sys.argv[2].endswith("csv"):
    log = pd.read_csv(sys.argv[2], parse_dates=["at"])
else:
    log = pd.read_parquet(sys.argv[2])
sums = log.groupby(["user", log["at"] >= "2026-03-01"])["spend"].sum().unstack(fill_value=0)
sums = sums.reindex(Z.units, fill_value=0)
ne.DoseResponse().estimate(Z, sums[True], sums[False])
"""
WITH_DASK = """
import sys
import dask.dataframe as dd, netexp as ne
from distributed import Client, LocalCluster

if __name__ == "__main__":
    Z = ne.load_assignment(sys.argv[1])
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster):
        table = dd.read_parquet(sys.argv[2], split_row_groups=1)
        lazy = ne.read_log(table, Z, time="at", start="2026-03-01")
    peak = open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]
    file = ne.read_log(sys.argv[2], Z, time="at", start="2026-03-01")
    effects = [ne.analyze(Z, log).table["effect"][0] for log in (lazy, file)]
    print(int(peak) / 1e6, abs(effects[0] / effects[1] - 1))
"""


def table_of(kind, n, rng):
    """The table, and the flags that say what it holds."""
    if kind == "groups":
        table = pd.DataFrame({"id": np.arange(n), "town": rng.permutation(n) // 5000})
        return table, ["--groups", "town"]
    if kind == "places":
        return places(n, rng).round(1).rename_axis("id").reset_index(), ["--coordinates", "x,y"]
    flags = (
        ["--id", "seller", "--groups", "buyer"]
        if kind == "orders"
        else ["--two-sided", "seller,buyer"]
    )
    return orders(n // 10, 2 * n, rng), flags


def path(folder, kind, n):
    rng = np.random.default_rng(0)
    table, flags = table_of(kind, n, rng)
    table.to_csv(folder / "table.csv", index=False)
    plan = folder / f"{kind} {n}"
    assign = measured(
        "-m", "netexp", "assign", folder / "table.csv", *flags, "--out", plan, "--seed", 1
    )
    units = ne.load_assignment(plan).outcome_units
    pd.DataFrame({"unit": units, "y": rng.normal(size=len(units)).round(3)}).to_csv(
        folder / "y.csv", index=False
    )
    estimate = measured("-m", "netexp", "estimate", plan, folder / "y.csv")
    return {
        "rows": len(table),
        "assign, s": assign[0],
        "estimate, s": estimate[0],
        "GB": max(assign[1], estimate[1]),
    }


def tables(folder, kinds):
    rows = {}
    for kind in kinds:
        _, tenth, whole = (path(folder, kind, n) for n in (MILLION // 20, MILLION // 10, MILLION))
        growth = sum(whole[f"{x}, s"] for x in ("assign", "estimate")) / sum(
            tenth[f"{x}, s"] for x in ("assign", "estimate")
        )
        rows[kind] = whole | {"time over a tenth's": growth}
    show("From file to estimate", pd.DataFrame(rows).T.rename_axis("table"))


def log(folder, n_events=30 * MILLION, n_units=100_000):
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"village": np.arange(n_units) // 50})
    Z = ne.Communities().fit(ne.as_network(people, groups="village")).assign(0)
    Z.save(folder / "plan")
    seconds = rng.integers(42 * 86_400, size=n_events).astype("timedelta64[s]")
    columns = {
        "user": rng.integers(n_units, size=n_events),
        "at": np.datetime64("2026-02-15") + seconds,
    }
    events = pd.DataFrame(columns).assign(spend=rng.gamma(2, 5, n_events).round(2))
    events.to_parquet(folder / "log.parquet")
    duckdb.from_df(events).write_csv(str(folder / "log.csv"))
    (folder / "with_pandas.py").write_text(WITH_PANDAS)
    rows = {}
    for file in (folder / "log.parquet", folder / "log.csv"):
        words = "estimate", folder / "plan", file, "--time", "at", "--start", "2026-03-01"
        ours = measured("-m", "netexp", *words)
        theirs = measured(folder / "with_pandas.py", folder / "plan", file)
        quantile = measured("-m", "netexp", *words, "--quantile", "spend:0.95")
        rows[file.suffix] = {
            "s": ours[0],
            "over pandas": ours[0] / theirs[0],
            "GB": ours[1],
            "pandas's GB": theirs[1],
            "a quantile, over the sum": quantile[0] / ours[0],
            "its GB": quantile[1],
        }
    show("30 million events of 100,000 units", pd.DataFrame(rows).T.rename_axis("file"))

    (folder / "with_dask.py").write_text(WITH_DASK)
    events[: n_events // 3].to_parquet(folder / "third.parquet")
    rows = {}
    for n, name in ((n_events // 3, "third.parquet"), (n_events, "log.parquet")):
        words = sys.executable, folder / "with_dask.py", folder / "plan", folder / name
        rows[n] = [float(x) for x in subprocess.check_output(words).split()]
    names = ["the caller's GB", "relative gap to the file's effect"]
    show("On two Dask workers", pd.DataFrame(rows, names).T.rename_axis("events"))


if __name__ == "__main__":
    parts = sys.argv[1:] or ["groups", "places", "orders", "two-sided", "log"]
    with tempfile.TemporaryDirectory() as scratch:
        if kinds := [part for part in parts if part != "log"]:
            tables(Path(scratch), kinds)
        if "log" in parts:
            log(Path(scratch))
