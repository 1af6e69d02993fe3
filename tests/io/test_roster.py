"""Rosters, and ids that start again in each group."""

import numpy as np
import pandas as pd
import pytest
from readings import lines, summary
from results import stops

import netexp as ne

SURVEY = "school,id,friend1,friend2 / A,1,2,3 / A,2,1, / A,3,2, / B,1,3, / B,2,3,1 / B,3,1,"
ROWS = np.arange(400)


def test_ids_that_start_again_reach_the_roster_the_plan_and_the_outcomes(write, cli):
    survey = write(lines(SURVEY), "survey.csv")
    network = ne.read_network(survey, id_within="school")
    assert summary(network) == (
        "A:1 A:2 A:3 B:1 B:2 B:3",
        "A:1>A:2 A:2>A:1 A:2>A:3 A:3>A:1 B:1>B:2 B:1>B:3 B:3>B:1 B:3>B:2",
    )
    rows = [(school, k) for school in "AB" for k in (1, 2, 3, 4)]
    pd.DataFrame(rows, columns=["school", "id"]).assign(y=range(8))[::-1].to_csv(
        "pupils.csv", index=False
    )
    cli("assign survey.csv --id-within school --units pupils.csv --design bernoulli --out trial")
    Z = ne.load_assignment("trial")
    assert ne.read_outcomes("pupils.csv", Z)[Z.units].tolist() == list(range(8))
    pd.read_csv("trial/assignment.csv").assign(y=range(8)).to_csv("sheet.csv", index=False)
    assert ne.read_outcomes("sheet.csv", Z)["B:1"] == 4


def test_a_list_of_ties_whose_ids_start_again_stops(write):
    with stops("restarting_ids", "--id-within class"):
        ne.read_network(write(lines("class,from,to / A,1,2 / A,2,3 / B,1,3 / B,2,1")))


def test_words_for_nobody_in_a_roster(write):
    roster = write(lines("id / ann / bo / NA / . / cy"), "roster.csv")
    network = ne.read_network(write("ann,bo\n"), units=roster)
    assert list(network.units) == ["ann", "bo", "cy"] and "in 2 cells" in " ".join(network.notes)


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
    with stops("restarting_ids", "--id-within district"):
        ne.read_network(path, groups="village")
    network = ne.read_network(path, groups="village", accept="restarting_ids")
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


def test_many_places_at_one_point():
    places = pd.DataFrame({"x": np.append(np.zeros(13_000), ROWS + 1), "y": 1.0})
    with pytest.raises(ne.NetexpError, match="13,000 units share one position"):
        ne.as_network(places, coordinates="x,y")
