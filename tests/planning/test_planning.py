from itertools import permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp.planning._comparison import ranked, standings


def test_inspection_agrees_with_networkx():
    graph = nx.disjoint_union_all([nx.star_graph(9), nx.cycle_graph(300), nx.empty_graph(2)])
    found = ne.inspect_network(graph, rng=0)
    assert (found.n_components, found.largest_component, found.n_without_ties) == (4, 300, 2)
    assert found.hubs.head(1).to_dict() == {0: 9} and not found.warnings
    design = ne.WeightedRandomIsolation(found.weight).fit(graph)
    assert found.expected_isolated == pytest.approx(
        np.mean([design.assign(k).isolated.sum() for k in range(100)]), abs=1
    )
    assert "Too few" in ne.inspect_network(nx.complete_graph(6)).warnings[0]


@pytest.mark.slow
def test_compare_recommends_clusters_where_isolation_fails(data):
    found = ne.compare(ne.read_network(data / "facebook_combined.txt"), n_draws=120, rng=0)
    assert found.design in ("communities", "rgcr", "gcr") and found.methods["covers"].iloc[0]
    assert found.methods["n_draws"]["awri+rmat"] < found.methods["n_draws"].iloc[0] <= 120


@pytest.mark.slow
def test_compare_puts_coverage_before_error(er):
    found = ne.compare(er, baseline=np.random.default_rng(0).normal(50, 9, 600), n_draws=100, rng=0)
    rows = found.methods
    assert (
        not rows["covers"]["bernoulli+dim"] and rows["rank"]["bernoulli+dim"] > rows["covers"].sum()
    )
    assert (
        "your baseline" in found.assumptions[0] and len(found.pipeline().fit(er).assign(0)) == 600
    )


def test_among_equals_dose_comes_first_in_whatever_order_the_methods_ran():
    effect = np.linspace(-1, 1, 10)
    draws = pd.DataFrame({"effect": effect, "ci_low": effect - 2, "ci_high": effect + 2})
    draws = draws.assign(outcomes="near", draw=range(10), true_effect=0.0, treated_share=0.5)
    draws = draws.assign(failure="", error_at_zero=1.0, df=50)
    draws = pd.concat([draws, draws.assign(outcomes="far")])
    for names in permutations(["awri+adjusted", "communities+dose", "gcr+adjusted"]):
        every = pd.concat([draws.assign(method=name) for name in names], ignore_index=True)
        assert (
            ranked(standings(every, ["far"], ["communities+dose"])).index[0] == "communities+dose"
        )


@pytest.mark.parametrize(("half_width", "winner"), [(2.1, "safe"), (20, "sharp")])
def test_a_near_miss_beats_only_an_interval_that_is_far_wider(half_width, winner):
    error = np.linspace(-1, 1, 400)

    def method(name, effect, half):
        draws = pd.DataFrame({"effect": effect, "ci_low": effect - half, "ci_high": effect + half})
        return draws.assign(method=name, draw=range(400), error_at_zero=half / 2, df=50)

    safe = method("safe", error * half_width / 2, half_width / 2)
    draws = pd.concat([method("sharp", error, 0.82), safe], ignore_index=True)
    draws = draws.assign(outcomes="near", true_effect=0.0, treated_share=0.5, failure="")
    rows = ranked(standings(draws, [], []))
    assert rows.index[0] == winner and not rows["covers"]["sharp"]


def test_compare_says_when_nothing_covers():
    assert "least bad" in ne.compare(nx.complete_graph(8), n_draws=30, rng=0).warnings[0]


@pytest.mark.parametrize(
    "method",
    [
        (ne.AdaptiveWRI(random_state=0), ne.RegressionAdjusted()),
        (ne.GCR(random_state=0), ne.HorvitzThompson()),
        (ne.Bernoulli(), ne.DifferenceInMeans()),
    ],
)
@pytest.mark.slow
def test_stated_power_matches_a_fresh_simulation(method):
    network = ne.as_network(nx.cycle_graph(400))
    past = np.random.default_rng(0).normal(1, 3, 400)
    stated = ne.power(network, method, baseline=past, rng=0)
    effect = stated.detectable_effect
    draws = ne.simulate(
        {"m": method},
        network,
        lambda z: past + effect * (z / 2 + z @ network.adjacency / 4),
        n_draws=2000,
        rng=1,
    ).draws
    assert stated.power_at(effect) == pytest.approx(0.8, abs=0.01)
    assert ((draws["ci_low"] > 0) | (draws["ci_high"] < 0)).mean() == pytest.approx(0.8, abs=0.05)
    assert stated.treated_share == pytest.approx(draws["treated_share"].mean(), abs=0.01)


@pytest.mark.slow
def test_power_without_ties_is_the_textbooks():
    found = ne.power(nx.empty_graph(400), (ne.Bernoulli(), ne.DifferenceInMeans()), sd=3, rng=0)
    assert found.detectable_effect == pytest.approx(2.8 * 3 * (4 / 400) ** 0.5, rel=0.04)
