"""Survey exports and other programs' files, outputs that would replace them, and stated limits."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp.cli._app import app
from netexp.io._cells._workspaces import _integer64, _without_user_missing

ROWS = np.arange(400)


def saved(tmp_path, **columns):
    pd.DataFrame(columns).to_csv(tmp_path / "table.csv", index=False)
    return tmp_path / "table.csv"


@pytest.mark.parametrize("collector", ["username", "enumerator_name", "user"])
def test_the_collector_is_not_the_unit(tmp_path, collector):
    path = saved(
        tmp_path, **{collector: [f"e{k % 40}" for k in ROWS]}, hhid=ROWS, village=ROWS // 10
    )
    assert len(ne.read_network(path, groups="village")) == 400
    orders = saved(tmp_path, order_id=ROWS, seller=ROWS % 40, buyer=ROWS // 4)
    assert len(ne.read_network(orders, groups="buyer")) == 40


def test_group_names_that_start_again(tmp_path):
    path = saved(
        tmp_path, id=ROWS, village=[f"V{k // 10 % 10}" for k in ROWS], district=ROWS // 100
    )
    with pytest.warns(ne.NetexpWarning, match="--id-within district"):
        network = ne.read_network(path, groups="village")
    with pytest.warns(ne.NetexpWarning, match="span the strata"):
        ne.Communities(strata=ROWS // 100).fit(network)
    assert (
        ne.read_network(path, groups="village", id_within="district").own_clusters()[0].max() == 39
    )


def test_one_id_for_all_guests(tmp_path):
    path = saved(tmp_path, seller=ROWS % 40, customer=np.where(ROWS % 4, ROWS // 3 + 1, 0))
    with pytest.warns(ne.NetexpWarning, match="25% of the rows.*--na 0"):
        ne.read_network(path, groups="customer", id="seller")


def test_degrees_by_any_name_and_in_one_column(tmp_path):
    north, east = np.random.default_rng(0).normal((-1.3, 36.8), 0.01, (400, 2)).round(6).T
    expected = ne.read_network(saved(tmp_path, lat=north, lon=east), coordinates="lat,lon")
    for a, b in (("LATNUM", "LONGNUM"), ("INTPTLAT", "INTPTLON"), ("hhlat", "hhlong")):
        network = ne.read_network(saved(tmp_path, **{a: north, b: east}), coordinates=(b, a))
        assert network.degrees and network.same_ties(expected)
    for form in ("{} {} 1650 4.5", "POINT ({1} {0})", "{}, {}"):
        path = saved(tmp_path, id=ROWS + 1, gps=list(map(form.format, north, east)))
        assert ne.read_network(path, coordinates="gps").same_ties(expected)
    with pytest.raises(ne.NetexpError, match="'here' is no position"):
        ne.read_network(saved(tmp_path, id=[1], gps=["here"]), coordinates="gps")


def test_rs_types():
    bits = np.array([2**53 + 1, -5, np.iinfo(np.int64).min]).view(np.float64)
    assert _integer64(bits, {}).tolist() == [2**53 + 1, -5, pd.NA]
    source = type("Source", (), {"notes": []})
    marks = {"na_values": np.array([-9.0]), "na_range": np.array([97.0, 99.0])}
    values = _without_user_missing(source, np.array([1, -9, 98.0]), marks)
    assert np.isnan(values).tolist() == [False, True, True] and "2 values" in source.notes[0]


def test_ordinary_files_of_ties(tmp_path, write):
    ratings = "".join(f"{k % 30}::{100 + k // 4}::3::{1700000000 + k}\n" for k in ROWS)
    assert len(ne.read_network(write(ratings, "ratings.dat"), two_sided="1,2").outcome_units) == 100
    for graph in (nx.gnm_random_graph(50, 150, seed=0), nx.random_regular_graph(4, 50, seed=0)):
        nx.write_adjlist(graph, tmp_path / "once.adjlist")
        write("".join(f"{u} {' '.join(map(str, graph[u]))}\n" for u in graph), "twice.adjlist")
        for name in ("once", "twice"):
            network = ne.read_network(tmp_path / f"{name}.adjlist")
            assert network.n_ties == graph.number_of_edges() and not network.directed
    orders = pd.DataFrame({"seller": ROWS % 40, "buyer": ROWS // 3})
    (tmp_path / "orders").mkdir()
    for day, part in orders.groupby(ROWS % 3):
        part.to_csv(tmp_path / "orders" / f"{day}.csv{'.gz' * (day == 1)}", index=False)
    stated = {"id": "seller", "groups": "buyer"}
    assert ne.read_network(tmp_path / "orders", **stated).same_ties(ne.as_network(orders, **stated))
    write("other,columns\n1,2\n", "orders/3.csv")
    with pytest.raises(ne.NetexpError, match="'3.csv' is not a part"):
        ne.read_network(tmp_path / "orders", **stated)


def test_a_two_stage_trial_of_which_only_some_were_surveyed():
    village = np.repeat(np.arange(20), 60)
    level = np.array([0.1, 0.8])[village % 2]
    z = np.arange(1200) % 60 < np.where(level < 0.5, 30, 48)
    design = ne.Saturation().fit(ne.as_network(pd.DataFrame({"v": village}), groups="v"))
    with pytest.warns(ne.NetexpWarning, match="only some were surveyed"):
        assert list(design.observe(z, saturation=level).law.levels) == [0.1, 0.8]


@pytest.fixture
def plan(cli):
    pd.DataFrame({"id": ROWS, "village": ROWS // 10, "y": ROWS % 7}).to_csv("y.csv", index=False)
    cli("assign y.csv --groups village --out plan")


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


def test_many_places_at_one_point():
    places = pd.DataFrame({"x": np.append(np.zeros(13_000), ROWS + 1), "y": 1.0})
    with pytest.raises(ne.NetexpError, match="13,000 units share one position"):
        ne.as_network(places, coordinates="x,y")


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
