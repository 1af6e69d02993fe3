"""Communities of a chosen number."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp as ne


@pytest.fixture(scope="module")
def hubs():
    return ne.as_network(nx.powerlaw_cluster_graph(3000, 3, 0.5, seed=0))


@pytest.mark.parametrize("wanted", [10, 100, 1000])
def test_they_are_about_so_many_of_like_size_and_keep_ties_inside(hubs, wanted):
    cluster = ne.Communities(n_clusters=wanted, random_state=0).fit(hubs).assign(0).cluster
    sizes = np.bincount(cluster)
    assert sizes.size == pytest.approx(wanted, rel=0.1) and sizes.std() < 0.3 * sizes.mean()
    sources, targets, _ = hubs.ties()
    assert np.mean(cluster[sources] == cluster[targets]) > 0.1 + 3 / wanted


def test_planted_communities_are_found():
    graph = nx.planted_partition_graph(20, 30, 0.4, 0.005, seed=0)
    cluster = ne.Communities(n_clusters=20, random_state=0).fit(graph).assign(0).cluster
    assert pd.crosstab(cluster, np.arange(600) // 30).max(axis=1).sum() >= 0.95 * 600


def test_in_a_market_the_units_count_and_not_the_groups():
    buyer = np.arange(3000) // 3
    orders = pd.DataFrame({"seller": (buyer // 4 + np.arange(3000) % 3) % 240, "buyer": buyer})
    network = ne.as_network(orders, id="seller", groups="buyer")
    sizes = np.bincount(ne.Communities(n_clusters=12).fit(network).assign(0).cluster)
    assert sizes == pytest.approx([20] * 12, abs=5)


def test_numbers_that_cannot_be_are_refused(hubs):
    villages = ne.as_network(pd.DataFrame({"village": np.arange(600) % 30}), groups="village")
    for network, wanted, words in (
        (hubs, 1, "n_clusters must be"),
        (hubs, 2.5, "n_clusters must be"),
        (hubs, 3001, "only 3,000 units"),
        (villages, 10, "they are the clusters"),
    ):
        with pytest.raises(ne.NetexpError, match=words):
            ne.Communities(n_clusters=wanted).fit(network)


def test_what_a_list_of_ties_gets_without_a_design(cli, roughly):
    nx.write_edgelist(nx.powerlaw_cluster_graph(200, 2, 0.5, seed=0), "ties.txt", data=False)
    assign = "assign ties.txt --seed 1 --json --out"
    assert json.loads(cli(assign, "even --n-clusters 20").stdout)["design"] == "communities"
    assert ne.load_assignment("even").cluster.max() + 1 == pytest.approx(20, abs=2)
    assert json.loads(cli(assign, "paper --estimator rmat").stdout)["design"] == "awri"
    cli(assign, "unnamed")
    assert "pick" in ne.load_assignment("unnamed").info["auto"]
    said = cli(assign, "x --design awri --n-clusters 20", status=2).stderr
    assert "--n-clusters does not apply" in said
