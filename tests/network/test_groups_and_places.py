"""Groups, maps and markets, against their ties spelled out by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from results import stops
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

import netexp as ne
from netexp.simulation import GroupOutcomes, MapOutcomes, MarketOutcomes
from netexp.testing import check_design, check_estimator


def orders(n_sellers=300, n_orders=6000):
    rng = np.random.default_rng(0)
    seller = rng.integers(n_sellers, size=n_orders)
    return pd.DataFrame(
        {"seller": seller + 1, "buyer": seller * 4 + rng.integers(24, size=n_orders) + 1}
    )


def homes(n=600):
    return pd.DataFrame(np.random.default_rng(0).random((n, 2)) * 5000, columns=["x", "y"])


SETTINGS = {
    "groups": lambda: ne.as_network(
        pd.DataFrame({"village": np.arange(600) % 40}), groups="village"
    ),
    "places": lambda: ne.as_network(homes(), coordinates=("x", "y")),
    "sellers": lambda: ne.as_network(orders(), id="seller", groups="buyer"),
    "buyers": lambda: ne.as_network(orders(), two_sided=("seller", "buyer")),
}
MODELS = {"groups": (GroupOutcomes, "linear"), "places": (MapOutcomes, "long")}
each_setting = pytest.mark.parametrize("name", SETTINGS)


def model_for(name, network):
    kind, story = MODELS.get(name, (MarketOutcomes, "open"))
    return kind(network, story, rng=0)


def test_overlapping_groups_are_the_cliques_that_they_stand_for():
    table = orders(40, 200)
    network = ne.as_network(table, id="seller", groups="buyer")
    member = pd.crosstab(table["seller"], table["buyer"]).clip(upper=1).to_numpy()
    ties = member / np.maximum(member.sum(axis=0) - 1, 1) @ member.T
    np.fill_diagonal(ties, 0)
    x = np.random.default_rng(0).random(len(network))
    assert network.neighbour_mean(x) == pytest.approx(ties @ x / np.maximum(ties.sum(axis=1), 1))
    assert network.tie_weights.toarray() == pytest.approx(ties)
    assert np.array_equal(network.in_degree, (ties > 0).sum(axis=1))
    for design in (ne.Bernoulli(0.2), ne.GCR(clusters=np.arange(len(network)) // 8)):
        Z = design.fit(network).assign(0)
        chances = Z.exposure_probabilities()
        plain = design.fit(ne.as_network(ties)).assign(0)
        assert np.array_equal(Z.exposure, plain.exposure)
        assert chances == pytest.approx(plain.exposure_probabilities())


def test_large_groups_are_never_spelled_out():
    network = ne.as_network(pd.DataFrame({"town": np.arange(80_000) // 4000}), groups="town")
    Z = ne.Communities().fit(network).assign(0)
    assert list(Z.law.cluster_names[:2]) == ["0", "1"] and Z.cluster.max() == 19
    y = 2 * Z + np.random.default_rng(0).standard_normal(80_000)
    assert ne.DoseResponse().estimate(Z, y).effect == pytest.approx(2, abs=0.05)
    with pytest.raises(ne.IncompatibleError, match="spelled out.*communities"):
        ne.AdaptiveWRI().fit(network)


@pytest.mark.parametrize(("latitude", "longitude"), [(10, 179.99), (89.99, 0), (-45, 20)])
def test_degrees_are_right_across_the_date_line_and_near_a_pole(latitude, longitude):
    rng = np.random.default_rng(0)
    lat = np.minimum(latitude + rng.normal(0, 0.01, 300), 90)
    lon = (longitude + rng.normal(0, 100 if latitude > 80 else 0.01, 300) + 180) % 360 - 180
    table = pd.DataFrame({"Longitude": lon, "gps_lat": lat})
    network = ne.as_network(table, coordinates=("Longitude", "gps_lat"), within=400)
    metres = haversine_distances(np.radians(np.column_stack([lat, lon]))) * 6_371_008.8
    assert np.array_equal(
        network.adjacency.toarray() > 0, (metres <= 400) & ~np.eye(300, dtype=bool)
    )
    near = network.adjacency.toarray() > 0
    assert network.tie_weights.toarray()[near] == pytest.approx(
        np.exp(-metres[near] / 200), rel=0.01
    )


def test_a_list_of_distances_gives_the_network_of_the_coordinates():
    table = homes(200)
    first, second = np.triu_indices(200, 1)
    pairs = pd.DataFrame({"a": first, "b": second, "m": cdist(table, table)[first, second]})
    listed = ne.as_network(pairs, distance="m", within=600)
    placed = ne.as_network(table, coordinates=("x", "y"), within=600)
    assert listed.same_ties(placed) and listed.strengths == pytest.approx(placed.strengths)
    assert "Chose a radius" in ne.as_network(pairs, distance="m").notes[0]


def changed(**cells):
    table = pd.DataFrame(
        {"id": [1, 2, 3, 4], "lat": [1, 1.001, 1.5, 1.501], "lon": 30.0, "g": [1, 1, 2, 2]}
    )
    for name, value in cells.items():
        table.loc[3, name] = value
    return table


DEGREES = {"id": "id", "coordinates": ("lat", "lon")}


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (changed(lat=200), DEGREES, "'lat' is past 90"),
        (changed(lon=np.nan), DEGREES, "blank for 1 unit: 4"),
        (changed(lat=0, lon=0), DEGREES, r"\(0, 0\)"),
        (changed(id=1), DEGREES, "one place only"),
        (changed(), DEGREES | {"within": 1}, "ties nobody"),
        (changed(), DEGREES | {"within": 1e6}, "ties everybody"),
        (changed(), {"groups": "lon"}, "holds everyone"),
        (changed(), {"groups": "lat"}, "No two units"),
        (changed(), {"groups": "g", "within": 5}, "is a radius"),
        (changed(), DEGREES | {"groups": "g"}, "Keep one"),
        (changed(), {"groups": "G"}, "Did you mean"),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises(ne.NetexpError, match=message):
        ne.as_network(table, **options)


@each_setting
def test_a_plan_and_a_pickle_keep_the_network(name, tmp_path):
    network = SETTINGS[name]()
    model = model_for(name, network)
    Z = ne.make_pipeline(ne.Symmetrize(), ne.Communities(random_state=0)).fit(network).assign(0)
    Z.save(tmp_path / "plan")
    found = ne.DoseResponse().estimate(Z, model(Z))
    assert abs(found.effect - model.true_effect) < 3 * found.std_error < 2 * model.true_effect
    for copy in (ne.load_assignment(tmp_path / "plan"), pickle.loads(pickle.dumps(Z))):
        assert copy.network.kind == network.kind and copy.network.columns == network.columns
        assert ne.DoseResponse().estimate(copy, model(Z)).effect == found.effect


@pytest.mark.slow
@each_setting
def test_planning_searching_and_checking(name):
    network = SETTINGS[name]()
    model = model_for(name, network)
    found = ne.compare(network, n_draws=25, rng=0)
    assert found.methods.loc["communities+dose", "coverage"] >= 0.8
    assert 0 < ne.power(network, n_draws=20, icc=0.05, rng=0).detectable_effect < 5
    method = ne.make_pipeline(ne.Communities(), ne.DoseResponse())
    search = ne.GridSearch(
        method, {"communities__p": [0.1, 0.5]}, outcomes=model, n_draws=30, random_state=0
    )
    assert search.fit(network).best_params_ == {"communities__p": 0.5}
    check_design(ne.Communities(), networks=st.just(network), max_examples=1)
    check_estimator(ne.DoseResponse(), networks=st.just(network), max_examples=1)


def test_two_sides_that_share_ids_stay_apart(cli):
    table = orders()
    table.to_csv("orders.csv", index=False)
    cli("assign orders.csv --two-sided seller,buyer --out trial --seed 0")
    Z = ne.load_assignment("trial")
    sheet = pd.read_csv("trial/assignment.csv", index_col="unit")
    assert list(sheet.index) == list(Z.units) == sorted(set(table["seller"]))
    pairs = table.drop_duplicates()
    share = sheet["treated"][pairs["seller"]].groupby(pairs["buyer"].to_numpy()).mean()
    (5 + 2 * share).rename_axis("buyer").rename("spend")[::-1].to_csv("spend.csv")
    y = ne.read_outcomes("spend.csv", Z)
    for estimator in (ne.DoseResponse(), ne.Hajek(), ne.RegressionAdjusted()):
        assert estimator.estimate(Z, y).effect == pytest.approx(2, abs=0.01)
    assert ne.randomization_test(Z, y, n_draws=19, rng=0).p_value == 0.05
    assert "Treating every seller raises spend by 2 " in cli("estimate trial spend.csv").stdout
    with pytest.raises(ne.NetexpError, match="measured side"):
        ne.Hops(2).transform(Z.network)


def test_past_sales_scale_a_market():
    network = SETTINGS["sellers"]()
    Z = ne.Communities(random_state=0).fit(network).assign(0)
    rng = np.random.default_rng(0)
    past = rng.lognormal(0, 1.2, len(Z))
    y = (
        past
        * (1 + 0.3 * Z - 0.2 * network.neighbour_mean(1.0 * Z))
        * rng.lognormal(0, 0.01, len(Z))
    )
    found = ne.DoseResponse().estimate(
        Z, y, pd.DataFrame({"age": rng.random(len(Z)), "past": past}, Z.units)
    )
    assert found.effect == pytest.approx(0.1 * past.mean(), rel=0.1)


def test_a_radius_that_is_too_small_is_named():
    table = homes(2000)
    sway = np.exp(-cdist(table, table) / 70)
    noise = np.random.default_rng(0).normal(0, 0.3, 2000)
    for within, warns in ((70, True), (None, False)):
        Z = (
            ne.Communities(random_state=0)
            .fit(ne.as_network(table, coordinates="x,y", within=within))
            .assign(0)
        )
        y = noise + sway @ Z / sway.sum(axis=1)
        assert any("within" in w for w in ne.DoseResponse().estimate(Z, y).warnings) == warns
    from_others = 1 - np.mean(1 / sway.sum(axis=1))
    rings = ne.DoseResponse().by_distance(Z, y)
    assert rings["effect"].sum() == pytest.approx(from_others, abs=0.25)


def test_one_file_is_network_roster_and_table(cli):
    rng = np.random.default_rng(0)
    village = np.arange(400) // 10
    table = pd.DataFrame(
        {"village": [f"=v{k}" for k in village], "region": np.where(village < 20, "NA", "EU")}
    )
    table.assign(z=village % 2, y=village % 2 + rng.normal(0, 0.1, 400)).to_csv(
        "people.csv", index=False
    )
    cli("assign people.csv --groups village --strata region --out drawn")
    sheet = pd.read_csv("drawn/assignment.csv", keep_default_na=False)
    assert list(sheet["unit"]) == list(range(1, 401))
    assert sheet["cluster"].equals("'" + table["village"]) and sheet["stratum"].equals(
        table["region"]
    )
    for k, files in enumerate(("people.csv", "people.csv people.csv")):
        cli("observe", files, "--groups village --design gcr --treated z --out", f"seen{k}")
        assert "raises y by 1" in cli(f"estimate seen{k} people.csv --outcome y").stdout.replace(
            "0.99", "1"
        )


def test_groups_that_differ_only_in_spelling_stop_the_reading():
    table = pd.DataFrame({"village": ["Ada", "Ada", "ada", "Bo", "Bo"]})
    with stops("similar_names", "'Ada', 'ada'"):
        ne.as_network(table, groups="village")
