"""Flags that go together, and those that do not."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from results import noise

import netexp as ne
from netexp.cli._app import app

ROWS = np.arange(400)


def test_hops_says_its_reach_and_keeps_the_strengths(tmp_path):
    graph = nx.cycle_graph(400)
    nx.set_edge_attributes(graph, {edge: 1 + edge[0] % 3 for edge in graph.edges}, "weight")
    ne.Bernoulli().fit(ne.Hops(2).transform(graph)).assign(0).save(tmp_path / "plan")
    Z = ne.load_assignment(tmp_path / "plan")
    assert "stops after 2 ties" in ne.Hajek().estimate(Z, noise(400)).assumed
    assert Z.network.tie_weights[0, 1] == 1 and Z.network.tie_weights[1, 2] == 2
    # With a fifth of the ties lost, 20% of near pairs and 36% of far ones are, 28% in all.
    y = Z.network.neighbour_mean(1.0 * Z)
    plain, told = (ne.DoseResponse("spillover", 1, m).estimate(Z, y).effect for m in (0, 0.2))
    assert told / plain == pytest.approx(1 / 0.72, abs=0.08)


def test_flags_that_cannot_work_are_refused_at_once(cli, write):
    write("".join(f"{k},{k + 1}\n" for k in range(40)), "ties.csv")
    write("unit,z\n" + "".join(f"{k},{k % 2}\n" for k in range(41)), "arms.csv")
    said = cli("assign ties.csv --design bernoulli --budget 1.0 --out a", status=2).output
    assert "one unit or all" in said
    words = "observe ties.csv arms.csv --design bernoulli --treated z --estimator dose --weighted"
    assert "needs tie strengths" in cli(words, "--out b", status=2).output


@pytest.fixture
def plan(cli):
    pd.DataFrame({"id": ROWS, "village": ROWS // 10, "y": ROWS % 7}).to_csv("y.csv", index=False)
    cli("assign y.csv --groups village --out plan")


def test_a_two_stage_trial_of_which_only_some_were_surveyed():
    village = np.repeat(np.arange(20), 60)
    level = np.array([0.1, 0.8])[village % 2]
    z = np.arange(1200) % 60 < np.where(level < 0.5, 30, 48)
    design = ne.Saturation().fit(ne.as_network(pd.DataFrame({"v": village}), groups="v"))
    with pytest.warns(ne.NetexpWarning, match="only some were surveyed"):
        assert list(design.observe(z, saturation=level).law.levels) == [0.1, 0.8]


@pytest.mark.parametrize("output", ["y.csv", "./plan/../y.csv", "link.csv", "plan/assignment.csv"])
def test_no_output_replaces_an_input(cli, plan, output):
    Path("link.csv").symlink_to("y.csv")
    before = Path(output).read_bytes()
    assert (
        "would replace" in cli("estimate plan y.csv --outcome y --table", output, status=2).stderr
    )
    assert Path(output).read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ramp 0.2,0.5 --length 20260301", "100,000 periods"),
        ("--switchback 100000000", "100,000 periods"),
        ("--ramp 0.2,0.5 --start 9999-12-01", "Years run from"),
        ("--ramp 0.2,0.5 --length 1,x", "whole numbers"),
    ],
)
def test_limits_are_stated(cli, plan, flags, message):
    assert message in cli("assign y.csv --groups village --out x", flags, status=2).stderr


def test_messages_lead_somewhere(cli, plan):
    Path("ties.txt").write_text("1 2\n2 3\n")
    Path("z.csv").write_text("id,z\n1,0\n2,1\n3,0\n")
    said = cli("observe ties.txt z.csv --treated z --out x", status=2).stderr
    assert "--design bernoulli" in said and "auto" not in said
    assert (
        "--control NAME"
        in cli("observe y.csv --groups village --treated y --out x", status=2).stderr
    )
    estimate = "estimate plan y.csv --outcome y"
    assert "--sampling-weights" in cli(estimate, "--weight id", status=2).stderr
    assert "--sampling-weights" in cli(estimate, "--weighted").stderr
    printed = json.loads(cli(estimate, "--level 0.9 --level 0.8 --json").stdout)
    assert printed["warning_codes"] == ["repeated_flag"]
    lines = cli(estimate).output.splitlines()
    assert lines[0].startswith("No clear effect on y") and len(lines) <= 24
    assert not any(line.startswith("Warning") for line in lines)


@pytest.mark.parametrize("name", [command.callback.__name__ for command in app.registered_commands])
def test_help_fits_a_screen(cli, name):
    short, whole = (cli(name, flag).stdout for flag in ("--help", "--help-all"))
    assert len(short.splitlines()) <= 50 and max(map(len, whole.splitlines())) <= 100
    assert "<bool>" not in whole and "--scheduler ADDRESS" in whole
