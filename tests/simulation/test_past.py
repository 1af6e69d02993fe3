"""Real outcomes with a planted effect, and made-up ones that resemble them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp.simulation import PastOutcomes, lifelike

PATH = nx.path_graph("abc")
MARCH = pd.Series({"c": 30.0, "a": 10.0, "b": 20.0})


def test_the_planted_effect_by_hand():
    z = [1, 0, 0]
    assert PastOutcomes(PATH, MARCH)(z).tolist() == [10, 20, 30]
    assert PastOutcomes(PATH, MARCH, direct=1, spillover=4)(z).tolist() == [11, 22, 30]
    lift = PastOutcomes(PATH, MARCH, direct=0.1, spillover=0.2, scale="multiply")
    assert lift(z) == pytest.approx([11, 22, 30]) and lift.true_effect == pytest.approx(6)
    uneven = PastOutcomes(PATH, MARCH, direct=1, size={"a": 4, "b": 1, "c": 1})
    assert uneven(z).tolist() == [12, 20, 30] and uneven.true_effect == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"baseline": [1, np.nan, 2]}, "no finite value for 'b'"),
        ({"scale": "log"}, "scale must be"),
        ({"size": [0, 0, 0]}, "mean above 0"),
        ({"direct": "much"}, "direct must be"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(ne.NetexpError, match=words):
        PastOutcomes(PATH, **{"baseline": MARCH} | options)


def test_it_serves_a_simulation(er):
    model = PastOutcomes(er, np.arange(600) % 7, direct=1, spillover=1)
    method = {"dose": (ne.Communities(), ne.DoseResponse())}
    row = ne.simulate(method, er, model, n_draws=10, rng=0).summary().iloc[0]
    assert row["true_effect"] == model.true_effect and abs(row["bias"]) < 0.5


def test_lifelike_outcomes_follow_degree_neighbours_and_hubs():
    network = ne.as_network(nx.barabasi_albert_graph(5000, 1, seed=0))
    y = lifelike(network, np.random.default_rng(0))
    assert y.std() == pytest.approx(1)
    assert 0.2 < abs(np.corrcoef(y, np.log1p(network.in_degree))[0, 1]) < 0.45
    sources, targets, _ = network.ties()
    leaves = network.in_degree[targets] == 1
    by_hub = pd.Series(y[targets[leaves]] - y[targets[leaves]].mean()).groupby(sources[leaves])
    pairs = (by_hub.sum() ** 2).sum() - by_hub.apply(lambda x: x @ x).sum()
    assert 0.1 < pairs / (by_hub.size() * (by_hub.size() - 1)).sum() < 0.4
    assert np.corrcoef(y, network.neighbour_mean(y))[0, 1] > 0.1
