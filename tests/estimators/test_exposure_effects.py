"""Exposure contrasts, against enumeration, a peer, a textbook and simulation."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from results import noise

import netexp as ne
from netexp._support.findings import silenced

RING = ne.as_network(nx.Graph([*nx.cycle_graph(10).edges, (0, 5), (0, 3), (2, 7)]))
CLUSTERS = np.arange(10) // 2


def every_draw(design):
    """All treatments that a small design gives, each with its chance."""
    draws = np.array(list(itertools.product((0, 1), repeat=10)))
    if design.randomization == "complete" and isinstance(design, ne.Bernoulli):
        return draws, 1.0 * (draws.sum(axis=1) == 4)
    whole = 1 if isinstance(design, ne.Bernoulli) else 2
    together = (draws[:, ::whole] == draws[:, whole - 1 :: whole]).all(axis=1)
    return draws, together * (0.4 / 0.6) ** (draws.sum(axis=1) / whole)


@pytest.mark.parametrize("exposed", ["any", "all", 0.5])
@pytest.mark.parametrize(
    "design",
    [ne.Bernoulli(0.4), ne.Bernoulli(0.4, randomization="complete"), ne.GCR(0.4, CLUSTERS)],
    ids=repr,
)
def test_it_is_hajeks_with_the_chances_of_an_enumeration(design, exposed):
    least = {"any": 1e-9, "all": 1}.get(exposed, exposed)
    draws, chance = every_draw(design)

    def cells(z):
        return z + 2 * (RING.neighbour_mean(1.0 * z) >= least - 1e-12)

    every, y, n_compared = np.array([*map(cells, draws)]), noise(10), 0
    pi = np.array([chance @ (every == k) for k in range(4)]) / chance.sum()
    is_exact = exposed != 0.5 or isinstance(design, ne.Bernoulli)
    for seed in range(6 if is_exact else 1):
        with silenced():
            Z = design.fit(RING).assign(seed)
        for row in ne.exposure_effects(Z, y, exposed).dropna(subset="effect").itertuples():
            k = row.treated + 2 * row.exposed
            both = (pi[0] > 0) & (pi[k] > 0)
            inside = [both & (cells(Z.treated) == c) for c in (0, k)]
            means = [
                np.average(y[x], weights=1 / pi[c, x]) for c, x in zip((0, k), inside, strict=True)
            ]
            assert row.effect == pytest.approx(means[1] - means[0], abs=1e-9 if is_exact else 0.02)
            assert row.units == both.sum()
            n_compared += 1
    assert n_compared


def test_a_function_gives_the_peers_value(reference):
    case = reference("ht_hajek_bernoulli")
    graph = nx.empty_graph(30)
    graph.add_edges_from(case["inputs"]["edges"])
    network = ne.as_network(graph)
    Z = ne.Bernoulli().fit(network).observe(case["inputs"]["z"])

    def label(z):
        share = network.neighbour_mean(1.0 * z)
        return np.select([share < 1e-9, share > 1 - 1e-9], ["none", "all"], "some")

    table = ne.exposure_effects(Z, case["inputs"]["y"], label).set_index(["treated", "exposed"])
    assert table["effect"][1, "all"] == pytest.approx(case["numpy_check"]["hajek"], abs=0.03)


@pytest.mark.parametrize("exposed", ["any", [0.5]])
def test_gerber_and_greens_hot_spots(data, exposed):
    network = ne.read_network(data / "hot-spots.rda", id="hotspot", coordinates="x,y", within=0.5)
    z, y = (
        ne.read_outcomes(data / "hot-spots.rda", network, id="hotspot", outcome=x) for x in "ZY"
    )
    Z = ne.Bernoulli("observed").fit(network).observe(z)
    table = ne.exposure_effects(Z.within(network.in_degree > 0), y, exposed)
    assert table["effect"].tolist() == pytest.approx([-16.03, -0.04, -9.61], abs=0.02)
    assert ne.exposure_effects(Z, y, exposed)["units"].tolist() == [30, 19, 19]


PLACES = pd.DataFrame(np.random.default_rng(0).random((600, 2)) * 30, columns=["x", "y"])
SETTINGS = {
    "ties": ne.simulation.make_network("ER", 600, rng=0),
    "groups": ne.as_network(pd.DataFrame({"g": np.arange(600) // 3}), groups="g"),
    "map": ne.as_network(PLACES, coordinates="x,y", within=1.2),
}


@pytest.mark.parametrize(
    ("setting", "design"),
    [
        ("ties", ne.Communities(n_clusters=200)),
        ("ties", ne.RandomIsolation()),
        ("ties", ne.Balanced(ne.Bernoulli(0.2), noise(600), 0.5)),
        ("ties", ne.Ramp(ne.Bernoulli(), (0.1, 0.3), 2)),
        ("groups", ne.Saturation()),
        ("groups", ne.Arms(ne.Bernoulli(), ["a", "b", "c"])),
        ("map", ne.RGCR()),
    ],
    ids=lambda x: x if isinstance(x, str) else type(x).__name__,
)
@pytest.mark.slow
def test_every_design_finds_planted_exposure_effects(setting, design):
    network = SETTINGS[setting]
    Z = design.fit(network).assign(0)
    Z = Z.versus("b") if Z.law.arm_names else Z
    y = np.array([2 * z + (network.neighbour_mean(1.0 * z) > 0) for z in Z.schedule])
    table = ne.exposure_effects(Z, y if Z.law.n_periods else y[0]).dropna(subset="effect")
    assert len(table) and np.allclose(table["effect"], 2 * table["treated"] + table["exposed"])


@pytest.mark.slow
def test_rings_cover_and_covariates_narrow_them():
    network, x = SETTINGS["map"], PLACES["x"].to_numpy() / 5
    design = ne.Bernoulli(0.15).fit(network)
    apart = np.linalg.norm(PLACES.to_numpy()[:, None] - PLACES.to_numpy(), axis=2) + 9 * np.eye(600)
    tables = []
    for Z in map(design.assign, range(200)):
        nearest = apart[:, Z.treated == 1].min(axis=1)
        y = x + noise(600) + Z.treated + 1.0 * (nearest <= 1) + 0.5 * (nearest <= 2)
        tables += [ne.exposure_effects(Z, y, [1, 2], X).assign(X=X is not None) for X in (None, x)]
    rows = pd.concat(tables).dropna()
    truth = rows["treated"] + rows["exposed"].map({0: 0, 1: 1.5, 2: 0.5})
    assert (
        ((rows["ci_low"] < truth) & (truth < rows["ci_high"]))
        .groupby(rows["X"])
        .mean()
        .between(0.92, 0.995)
        .all()
    )
    assert np.divide(*rows.groupby("X")["std_error"].mean()) > 1.5


@pytest.mark.parametrize(
    ("exposed", "message"),
    [
        ("most", "must be 'any'"),
        (1.5, "must be 'any'"),
        ([3], "need a map"),
        (lambda z: 0 * z, "no unit can"),
    ],
)
def test_refusals(exposed, message):
    with pytest.raises(ne.NetexpError, match=message):
        ne.exposure_effects(ne.Bernoulli().fit(RING).assign(0), noise(10), exposed)
