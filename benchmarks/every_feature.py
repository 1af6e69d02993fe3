"""Every feature at 3,000 and 30,000 units, through the command line and through Python.

    python benchmarks/every_feature.py [SHAPE | FEATURE ...]

Each feature runs on the shape that is hardest for it, or on the shapes that are named.
"""

import sys
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import seconds, show
from scale import measured

import netexp as ne

SIZES = 3_000, 30_000
DAYS = {"time": "day", "start": 1}
SHAPES = ("dense", "hub", "pieces", "directed")


COMMUNITIES, NONE = MappingProxyType({"design": "communities"}), MappingProxyType({})


class Feature(NamedTuple):
    shape: str
    command: str
    options: dict = NONE
    design: dict = COMMUNITIES  # of the plan that it reads
    reading: dict = NONE


FEATURES = {
    "plain estimate": Feature("hub", "estimate"),
    "inspect": Feature("dense", "inspect"),
    "assign awri": Feature("directed", "assign", {"design": "awri"}),
    "assign communities": Feature("dense", "assign", {"design": "communities"}),
    "assign balanced": Feature("hub", "assign", {"n_clusters": 200, "balance": "age"}),
    "assign auto": Feature("pieces", "assign", {"design": "auto"}),
    "compare with a past": Feature("dense", "compare", {"baseline": "people.csv"}),
    "power": Feature("directed", "power", {"design": "communities"}),
    "power of two stages": Feature("pieces", "power", {"design": "saturation"}),
    "rehearse": Feature("directed", "rehearse", {"lift": 0.01, "n_draws": 50}),
    "80 segments": Feature("hub", "estimate", {"by": "town"}),
    "a covariate of 450 levels": Feature("hub", "estimate", {"covariates": "school"}),
    "two hops": Feature("hub", "estimate", reading={"hops": 2}),
    "exact test": Feature("dense", "estimate", {"test": True}),
    "exact test under rgcr": Feature("hub", "estimate", {"test": True}, {"design": "rgcr"}),
    "spillover test": Feature("hub", "estimate", {"spillover_test": True}, {"design": "bernoulli"}),
    "isolation": Feature("directed", "estimate", design={"design": "awri"}),
    "two stages": Feature("pieces", "estimate", design={"design": "saturation"}),
    "three arms": Feature("hub", "estimate", design={"design": "communities", "arms": [*"abc"]}),
    "missing ties": Feature("directed", "estimate", {"missing_ties": 0.3}),
    "learner": Feature("pieces", "estimate", {"covariates": "age", "learner": "boosting"}),
    "policy": Feature("dense", "estimate", {"policy": 0.2}),
    "exposures": Feature("dense", "estimate", {"exposed": 0.5}),
    "triggers": Feature("hub", "estimate", {"triggered": "seen.csv"}),
    "bundle": Feature("directed", "estimate", {"covariates": "age", "bundle": "appendix"}),
    "daily looks": Feature("directed", "estimate", {**DAYS, "planned": 8}),
    "ramp": Feature("hub", "estimate", DAYS, {"ramp": [0.1, 0.5], "length": 4, "n_clusters": 99}),
}


def ties_of(shape, n, rng):
    """A mean degree of 100; a hub tied to a tenth; components of four; or five follows each."""
    each = {"dense": 50, "hub": 3, "pieces": 2, "directed": 5}[shape]
    source = np.arange(n).repeat(each)
    target = (source + rng.normal(0, 8 * each, source.size).astype(int)) % n
    target = np.where(rng.random(source.size) < 0.1, rng.integers(n, size=source.size), target)
    if shape == "pieces":
        target = source // 4 * 4 + (source + 1 + np.arange(source.size) % 2) % 4
    if shape == "hub":
        target[: 3 * n : 30] = 0
    return pd.DataFrame({"source": source, "target": target})


def write_files(shape, n):
    rng = np.random.default_rng(0)
    ties_of(shape, n, rng).to_csv("ties.csv", index=False)
    people = pd.DataFrame({"id": range(n), "outcome": rng.gamma(5, size=n)})
    people["age"] = rng.integers(18, 80, n)
    people["town"], people["school"] = (
        [f"x{x}" for x in rng.integers(k, size=n)] for k in (80, 450)
    )
    people.to_csv("people.csv", index=False)
    people[["id"]][::10].to_csv("seen.csv", index=False)
    log = pd.DataFrame({"id": rng.integers(n, size=30 * n), "day": rng.integers(-3, 9, 30 * n)})
    log.assign(outcome=rng.gamma(5, size=30 * n)).to_parquet("log.parquet")


def flags(options):
    for name, value in options.items():
        name = {"n_draws": "draws", "covariates": "covariate"}.get(name, name)
        yield f"--{name.replace('_', '-')}"
        if value is not True:
            yield ",".join(map(str, value)) if isinstance(value, list) else value


def both_ways(feature):
    """The words of the command, and the call that it stands for."""
    _, command, options, design, reading = feature
    reading = reading | ({"directed": True} if feature.shape == "directed" else {})
    words = ["ties.csv", *flags(reading | options), "--seed", 1]

    def roster():
        return ne.Roster("ties.csv", "people.csv", **reading)

    def chosen(settings):
        return ne.choose_method(roster(), seed=1, **settings)

    if command in ("estimate", "rehearse"):
        ne.save_plan(chosen(design).assign(), "plan", force=True)
        data = "log.parquet" if "time" in options else "people.csv"
        run = ne.analyze if command == "estimate" else ne.rehearse
        return ["plan", data, *flags(options)], lambda: run("plan", data, **options)
    if command == "assign":
        more = ["--units", "people.csv"] * ("balance" in options)
        return [*words, *more, "--out", "new", "--force"], lambda: chosen(options).assign()
    if command == "power":
        return words, lambda: ne.power((x := chosen(options)).network, x[1:3], rng=1)
    if command == "compare":
        return words, lambda: ne.compare((x := roster()).network, baseline=x.past(**options), rng=1)
    return words, lambda: ne.inspect_network(roster().network)


def timed(feature, n):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_files(feature.shape, n)
        words, call = both_ways(feature)
        command = measured("-m", "netexp", feature.command, *words)
        Path("plan/cache.zip").unlink(missing_ok=True)
        return *command, seconds(call)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ne.NetexpWarning)
    names = [x for x in FEATURES if x in sys.argv[1:]] or FEATURES
    timed(FEATURES["plain estimate"], SIZES[0])  # so that Python's times hold no imports
    plain, rows = {}, []
    for name in names:
        for shape in [x for x in SHAPES if x in sys.argv[1:]] or [FEATURES[name].shape]:
            if shape not in plain:
                plain[shape] = timed(Feature(shape, "estimate"), SIZES[1])[0]
            small, large = (timed(FEATURES[name]._replace(shape=shape), n) for n in SIZES)
            row = {"feature": name, "shape": shape, "s": large[0], "GB": large[1]}
            row |= {"in plain estimates": large[0] / plain[shape], "Python s": large[2]}
            growth = dict(zip(("time", "memory", "Python"), np.divide(large, small), strict=True))
            rows.append(row | {f"{k}, over a tenth": x for k, x in growth.items()})
            print(*rows[-1].values(), file=sys.stderr)
    show("At 30,000 units", pd.DataFrame(rows))
