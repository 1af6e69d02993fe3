"""Programs and plans from every release keep working. The records are never rewritten."""

import json

import numpy as np
import pandas as pd
import pytest
import release

import netexp as ne

# What the manual shows of classes, beyond what its examples run. test_manual.py holds the rest.
MEMBERS = {
    "Assignment": "arm extend measured redraw save to_frame versus within",
    "Network": "adjacency in_degree n_ties n_units neighbour_mean notes units",
    "Estimate": "confidence_interval effect lift missing_bounds p_value plain std_error",
    "Analysis": "decision estimates looks save table",
    "Log": "before during to_frame",
}
UPGRADED = {"assign ties.csv --out trial": "assign ties.csv --out trial --design awri"}
FOLDERS = sorted(release.RELEASES.iterdir())


def recorded(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


each_draw = pytest.mark.parametrize(
    ("folder", "draw"),
    [
        pytest.param(folder, draw, id=f"{folder.name}-{draw['plan']}")
        for folder in FOLDERS
        for draw in recorded(folder, "draws")
    ],
)


def test_the_documented_members():
    Z = release.assign("Communities", {}, False, 0)
    events = pd.DataFrame({"unit": Z.units, "day": 1, "y": release.outcomes(Z)})
    analysis = ne.analyze(Z, log := ne.read_log(events, Z, time="day", start=1))
    objects = Z, Z.network, analysis.estimates["y", "all"], analysis, log
    for each in objects:
        assert not [x for x in MEMBERS[type(each).__name__].split() if not hasattr(each, x)]


@pytest.mark.slow
def test_json_fields(monkeypatch, roughly):
    monkeypatch.setattr("netexp.cli._reproduce._draw", lambda *_: None)  # test_cli draws them
    records = [recorded(folder, "fields") for folder in FOLDERS]
    records = [{UPGRADED.get(line, line): old[line] for line in old} for old in records]
    new = release.json_fields(dict.fromkeys(line for old in records for line in old))
    private = {"hubs.unit"}  # it named people; docs/upgrading.md has the step
    for old in records:
        assert not {line: lost for line in old if (lost := {*old[line]} - {*new[line]} - private)}
        assert not any(private & {*new[line]} for line in old)


@each_draw
def test_a_seed_gives_the_same_assignment(folder, draw):
    assert release.table(release.assign(**draw["how"])) == draw["table"]


@each_draw
def test_a_plan_gives_the_same_estimates(folder, draw, monkeypatch):
    Z = ne.load_assignment(folder / f"{draw['plan']}.netexp")
    assert release.table(Z) == draw["table"]
    fresh = release.estimates(release.assign(**draw["how"]), draw["estimates"])
    for name in ("default_rng", "Generator"):  # numpy may change their streams
        monkeypatch.setattr(np.random, name, None)
    found = release.estimates(Z, draw["estimates"])
    assert found.keys() == draw["estimates"].keys()
    for name, recorded_figures in draw["estimates"].items():
        # The regression is not held to an old release's figure, but the plan must lose nothing.
        expected = fresh[name] if release.may_improve(name, Z) else recorded_figures
        if name == "DifferenceInMeans" and release.splits_coins(Z):
            expected = recorded_figures[0], *fresh[name][1:]  # its error now counts whole clusters
        assert np.isfinite(found[name][0])
        np.testing.assert_allclose(found[name], expected, rtol=1e-9, err_msg=name)
