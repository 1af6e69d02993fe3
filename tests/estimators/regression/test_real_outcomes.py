"""Real outcomes on real networks, beside the plain regression; and baselines that once misled."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp.simulation import PastOutcomes, make_network

pytestmark = pytest.mark.slow
OUTCOMES = {
    "views": ("twitch_ES", "new_id", "views", np.log1p),
    "days": ("twitch_PTBR", "new_id", "days", np.asarray),
    "traffic": ("wiki_chameleon", "id", "target", np.log1p),
}


def real(data, name):
    stem, id, column, transform = OUTCOMES[name]
    network = ne.read_network(data / f"{stem}_edges.csv")
    values = pd.read_csv(data / f"{stem}_target.csv").set_index(id)[column]
    y = transform(values[network.units].to_numpy(float))
    return network, y / y.std()


def figures(results, truth):
    low, high = np.transpose([each.confidence_interval() for each in results])
    return {
        "rmse": np.mean([(each.effect - truth) ** 2 for each in results]) ** 0.5,
        "coverage": np.mean((low <= truth) & (truth <= high)),
        "width": np.mean(high - low),
        "found": np.mean([each.p_value < 0.05 for each in results]),
    }


def beside_plain(results, truth):
    return figures(results, truth), figures([each.plain for each in results], truth)


@pytest.mark.parametrize("name", OUTCOMES)
def test_without_an_effect_dose_is_no_worse_than_the_plain_regression(data, name):
    network, y = real(data, name)
    design = ne.Communities(random_state=0).fit(network)
    results = [ne.DoseResponse().estimate(Z, y) for Z in map(design.assign, range(150))]
    ours, plain = beside_plain(results, 0)
    assert ours["rmse"] <= 1.1 * plain["rmse"] and ours["found"] <= 0.13
    assert np.mean([bool(each.warnings) for each in results]) <= 0.05


def test_the_error_of_two_stages_is_as_large_as_the_estimates_vary(data):
    network = ne.read_network(data / "twitch_ES_edges.csv")
    days = pd.read_csv(data / "twitch_ES_target.csv").set_index("new_id")["days"]
    design = ne.Saturation(random_state=0).fit(network)
    results = [ne.DoseResponse().estimate(Z, days) for Z in map(design.assign, range(150))]
    ours = figures(results, 0)
    assert np.mean([each.std_error for each in results]) >= 0.9 * ours["rmse"]
    assert ours["found"] <= 0.13


def test_a_planted_effect_is_found_twice_as_often(data):
    network, y = real(data, "views")
    design = ne.Communities(random_state=0).fit(network)
    model = PastOutcomes(network, y, direct=0.1, spillover=0.1)
    results = [ne.DoseResponse().estimate(Z, model(Z)) for Z in map(design.assign, range(100))]
    ours, plain = beside_plain(results, model.true_effect)
    assert ours["coverage"] >= 0.9 and ours["found"] >= max(2 * plain["found"], 0.5)


@pytest.mark.parametrize("estimator", [ne.RegressionAdjusted(), ne.DoseResponse()], ids=repr)
def test_under_isolation_the_default_is_as_sharp_as_the_papers_and_covers(data, estimator):
    network, y = real(data, "days")
    design = ne.AdaptiveWRI(random_state=0).fit(network)
    draws = [design.assign(k) for k in range(100)]
    for size in (None, np.log1p(network.in_degree)):
        model = PastOutcomes(network, y, direct=0.15, spillover=0.15, size=size)
        ours, paper = (
            figures([each.estimate(Z, model(Z)) for Z in draws], model.true_effect)
            for each in (estimator, ne.RestrictedMatched())
        )
        assert ours["coverage"] >= 0.9 and ours["rmse"] <= 1.35 * paper["rmse"]
        assert ours["width"] <= 2.5 * paper["width"]


def test_a_real_log_under_a_switchback(data):
    log = pd.read_csv(data / "CollegeMsg.txt", sep=" ")
    day = (log["time"] - log["time"].min()) // 86_400 - 26
    network = ne.as_network(log.loc[day < 0, ["src", "dst"]].set_axis(["source", "target"], axis=1))
    sent = pd.crosstab(day, log["src"]).reindex(range(-12, 12), columns=network.units, fill_value=0)
    past, now = np.split(sent.to_numpy(float), 2)
    design = ne.Switchback(ne.Communities(random_state=0), 6, 2).fit(network)
    results = []
    for Z in map(design.assign, range(100)):
        y = now * (1 + 0.3 * np.array([network.dose(1.0 * z) for z in Z.schedule]))
        results.append(ne.OverTime().estimate(Z, y, before=past))
    ours, plain = beside_plain(results, 0.3 * now.mean())
    assert ours["coverage"] >= 0.92 and ours["rmse"] <= 1.35 * plain["rmse"]


def test_depth_in_a_cluster_passes_for_no_effect():
    network = ne.as_network(nx.powerlaw_cluster_graph(8000, 3, 0.5, seed=0))
    design = ne.Communities(0.2, 1, random_state=0).fit(network)
    sources, targets, _ = network.ties()
    label = design.labels_[:, 0]
    depth = np.bincount(targets, label[sources] == label[targets]) / network.in_degree
    y = 3 * depth + np.random.default_rng(0).standard_normal(8000)
    results = [ne.DoseResponse().estimate(Z, y) for Z in map(design.assign, range(100))]
    ours, plain = beside_plain(results, 0)
    assert ours["coverage"] >= 0.88 and ours["width"] <= 2 * plain["width"]


@pytest.mark.parametrize("model", ["ER", "BA"])
def test_far_spillover_that_opposes_the_near(model):
    network = make_network(model, rng=0)
    mean, noise = network.neighbour_mean, np.random.default_rng(0).normal(0, 0.5, len(network))

    def world(z):
        return noise + z + 0.3 * mean(z) - 0.5 * mean(mean(z))

    design = ne.Communities(random_state=0).fit(network)
    results = [
        ne.DoseResponse().estimate(Z, world(1.0 * Z)) for Z in map(design.assign, range(100))
    ]
    ours = figures(results, np.mean(world(np.ones(len(network))) - noise))
    assert ours["coverage"] >= 0.88 and ours["found"] == 1


@pytest.mark.parametrize("shape", ["root", "two ties"])
def test_a_ramp_that_starts_very_small(data, shape):
    network = ne.read_network(data / "lastfm_asia_edges.csv")
    mean, rng = network.neighbour_mean, np.random.default_rng(0)
    world = {
        "root": lambda z: 1 + z + np.sqrt(mean(z)),
        "two ties": lambda z: 1 + z + mean(z + mean(z)) / 2,
    }[shape]
    design = ne.Ramp(ne.Communities(random_state=0), (0.02, 0.05, 0.1, 0.25, 0.5)).fit(network)
    results = []
    for Z in map(design.assign, range(40)):
        y = rng.normal(0, 0.1, Z.schedule.shape) + [world(1.0 * z) for z in Z.schedule]
        results.append(ne.OverTime().estimate(Z, y))
    ours = figures(results, 2)
    assert ours["coverage"] >= 0.88 and max(ours["rmse"], ours["width"] / 2) <= 2 / 4
