"""The draws, plans and JSON fields of a release, read from the installed package.

`python tests/release.py NAME` records it in tests/releases/NAME. Do that once, at the commit that
is released; test_releases.py then holds every later commit to it.
"""

import json
import sys
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from typer.testing import CliRunner

import netexp as ne
from netexp.cli._app import app

RELEASES = Path(__file__).parent / "releases"
DESIGNS = {
    "awri": ("AdaptiveWRI", {}),
    "awri-complete": ("AdaptiveWRI", {"randomization": "complete"}),
    "selector": ("WeightSelector", {"candidates": ["uniform", "degree^2"], "n_draws": 20}),
    "wri": ("WeightedRandomIsolation", {}),
    "wri-direct": ("WeightedRandomIsolation", {"weight": "spectral^1", "contrast": "direct"}),
    "ri": ("RandomIsolation", {}),
    "ri-spillover": ("RandomIsolation", {"contrast": "spillover"}),
    "rgcr": ("RGCR", {}),
    "rgcr-coins": ("RGCR", {"clustering": "1-hop-max", "randomization": "independent"}),
    "gcr": ("GCR", {}),
    "gcr-louvain": ("GCR", {"clusters": "louvain", "p": 0.4}),
    "gcr-pairs": ("GCR", {"randomization": "pairs"}),
    "cc": ("CausalClustering", {}),
    "bernoulli": ("Bernoulli", {"p": 0.4}),
    "is": ("IndependentSet", {}),
    "communities": ("Communities", {}),
    "communities-budget": ("Communities", {"budget": 0.4}),
    "communities-strata": ("Communities", {"strata": "thirds", "eligible": "most", "p": 0.4}),
    "gcr-complete": ("GCR", {"randomization": "complete", "budget": 70}),
    "bernoulli-strata": ("Bernoulli", {"strata": "thirds", "randomization": "complete"}),
    "ri-eligible": ("RandomIsolation", {"eligible": "most"}),
}
RAMP = ["Ramp", {"shares": [0.2, 0.5, 0.8], "length": 2, "start": "2026-03-01"}]
SWITCHBACK = ["Switchback", {"n_blocks": 6, "length": 2}]
STATED = {  # how a network that is no list of ties is made of `roster`
    "groups": {"groups": "village"},
    "places": {"coordinates": ["x", "y"], "within": 1.5},
    "sellers": {"id": "seller", "groups": "buyer"},
    "two-sided": {"two_sided": ["seller", "buyer"]},
    "roster": {"no_ties": True},
}
# A design, its settings, its network, and any schedule around it.
SETTINGS = {
    **{f"communities-{name}": ("Communities", {}, name, None) for name in list(STATED)[:4]},
    **{f"ramp-{name}": ("Communities", {}, name, RAMP) for name in ("ties", *list(STATED)[:4])},
    **{f"switchback-{name}": ("Communities", {}, name, SWITCHBACK) for name in ("ties", "sellers")},
    "ramp-roster": ("Bernoulli", {}, "roster", RAMP),
    "switchback-together": (None, {}, "roster", SWITCHBACK),
    "gcr-groups": ("GCR", {"randomization": "complete", "strata": "thirds"}, "groups", None),
    "saturation-groups": ("Saturation", {"levels": [0, 0.4, 0.8]}, "groups", None),
    "saturation-ties": ("Saturation", {}, "ties", None),
}
COLUMNS = {"thirds": np.arange(150) // 50, "most": np.arange(150) % 7 > 0}  # that settings name
ESTIMATORS = (
    *("RegressionAdjusted", "RestrictedMatched", "RestrictedDifferenceInMeans", "Hajek"),
    *("HorvitzThompson", "DifferenceInMeans", "ExposureRegression", "DoseResponse"),
    "OverTime",
)
COMMANDS = (
    "demo",
    "inspect ties.csv",
    "compare ties.csv --draws 10",
    "power ties.csv --draws 10 --effect 1",
    "assign ties.csv --out trial --design awri",
    "estimate trial outcomes.csv --test --draws 9",
    "assign ties.csv --design communities --budget 0.4 --out clusters",
    "estimate clusters outcomes.csv --spillover-test --draws 9",
    "observe ties.csv outcomes.csv --design bernoulli --treated outcome --out seen",
    "assign people.csv --groups village --levels 0,0.4,0.8 --out stages",
    "estimate stages outcomes.csv",
    "power people.csv --groups village --levels 0,0.4,0.8 --draws 10",
    "assign ties.csv --ramp 0.2,0.5 --length 3 --start 3 --out ramp",
    "estimate ramp log.csv --time day",
    "power ties.csv --baseline log.csv --time day --draws 10",
    "reproduce --quick --draws 2 --jobs 1",
)


def ties(n=150):
    """A ring with chords and a few hubs, made without random numbers."""
    i = np.arange(n)
    ends = [(i, (i + 1) % n), (i[::2], (i[::2] ** 2 + 7) % n), (i[::5], i[::5] % 3 * 11)]
    return pd.DataFrame(np.hstack(ends).T, columns=["source", "target"])


def roster(name, n=150):
    """The table behind a stated network, likewise."""
    i = np.arange(n)
    if name in ("sellers", "two-sided"):
        buyer = np.arange(6 * n) // 3
        return pd.DataFrame({"seller": (buyer // 2 + np.arange(6 * n) % 3) % n, "buyer": buyer})
    return pd.DataFrame({"village": i // 5, "x": i % 15 + i * 7 % 5 / 10, "y": i // 15})


def outcomes(Z):
    def in_period(z, period):
        level = (np.arange(len(Z.outcome_units)) + period**2) * 37 % 11
        if Z.measured is not Z:
            return level + Z.network.second_side_mean(z)
        return level + z + Z.network.adjacency.T @ z / 2

    rows = [in_period(1.0 * z, period) for period, z in enumerate(Z.schedule)]
    return np.array(rows) if Z.law.n_periods else rows[0]


def paths(value, prefix=""):
    if isinstance(value, list):
        return {path for item in value for path in paths(item, prefix)}
    items = value.items() if isinstance(value, dict) and "settings" not in prefix else ()
    return {path for key, item in items for path in (prefix + key, *paths(item, f"{prefix}{key}."))}


def json_fields(commands=COMMANDS):
    """The fields that each command prints with --json."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        ties().to_csv("ties.csv", index=False)
        table = pd.DataFrame({"unit": range(150), "outcome": np.arange(150) * 37 % 11 % 2})
        table.to_csv("outcomes.csv", index=False)
        roster("groups").rename_axis("unit").to_csv("people.csv")
        row = np.arange(150 * 8)
        log = {"unit": row % 150, "day": row // 150 + 1, "spend": row * 37 % 11}
        pd.DataFrame(log).to_csv("log.csv", index=False)
        for line in commands:
            words = [*line.split(), "--json", "--seed", "1"]
            printed = CliRunner().invoke(app, words, catch_exceptions=False).stdout
            found[line] = sorted(paths(json.loads(printed)))
    return found


def assign(kind, settings, directed, seed, network="ties", schedule=None):
    if network == "ties":
        network = ne.as_network(ties(), directed=directed)
    else:
        network = ne.as_network(roster(network), **STATED[network])
    settings = settings | {k: COLUMNS[settings[k]] for k in ("strata", "eligible") if k in settings}
    design = kind and getattr(ne, kind)(**settings, random_state=seed)
    if schedule:
        design = getattr(ne, schedule[0])(design, **schedule[1], random_state=seed)
    return design.fit(network).assign(seed)


def table(Z):
    columns = dict(Z.to_frame().items())
    if Z.law.n_periods:
        columns["schedule"] = Z.schedule.ravel()
    return {name: " ".join(map(str, column.astype(int))) for name, column in columns.items()}


def estimates(Z, estimators=ESTIMATORS):
    found = {}
    for name in estimators:
        if name == "saturation_effects":
            figures = ne.saturation_effects(Z, outcomes(Z))[["effect", "std_error", "df"]]
            found[name] = figures.to_numpy().ravel().tolist()
            continue
        try:
            result = getattr(ne, name)().estimate(Z, outcomes(Z))
        except (ne.IncompatibleError, ne.DrawError):
            continue
        found[name] = [result.effect, result.std_error, result.df]
    return found


def may_improve(estimator, Z):
    """Whether it learns its priors from the outcomes. All others are fixed formulas."""
    under_isolation = estimator == "RegressionAdjusted" and Z.has_isolated_set
    return under_isolation or estimator in ("DoseResponse", "OverTime")


def splits_coins(Z):
    return pd.Series(Z.treated).groupby(Z.coins).nunique().max() > 1


def recorded_draws():
    """Each plan's name, and the arguments with which `assign` makes it."""
    for name, (kind, settings) in DESIGNS.items():
        for directed, seed in ((False, 1), (True, 2**40 + 5)):
            how = {"kind": kind, "settings": settings, "directed": directed, "seed": seed}
            yield name + "-directed" * directed, how
    for name, (kind, settings, network, schedule) in SETTINGS.items():
        how = {"kind": kind, "settings": settings, "directed": False, "seed": 1}
        yield name, how | {"network": network, "schedule": schedule}


def record(folder):
    folder.mkdir()
    draws = []
    for plan, how in recorded_draws():
        Z = assign(**how)
        Z.save(folder / f"{plan}.netexp")
        found = estimates(Z, ESTIMATORS + ("saturation_effects",) * (Z.level is not None))
        draws.append({"plan": plan, "how": how, "table": table(Z), "estimates": found})
    for name, value in {"fields": json_fields(), "draws": draws}.items():
        (folder / f"{name}.json").write_text(json.dumps(value, indent=1) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ne.NetexpWarning)
    record(RELEASES / sys.argv[1])
