"""Covariates and strata in the estimators."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from results import covers, noise

import netexp as ne


@pytest.fixture(scope="module")
def tied_villages():
    sizes = np.random.default_rng(0).integers(15, 61, 60)
    graph = nx.random_partition_graph(sizes.tolist(), 0.15, 0.0003, seed=0)
    matrix = nx.to_scipy_sparse_array(graph, sorted(graph))
    return ne.as_network(matrix), np.repeat(np.arange(60), sizes)


@pytest.mark.parametrize("n_strata", [30, 31, 200])
@pytest.mark.parametrize("estimator", [ne.RegressionAdjusted(), ne.DoseResponse()], ids=repr)
def test_strata_with_their_own_chances_give_no_false_effect(n_strata, estimator):
    strata = np.arange(6000) % n_strata
    chances = {k: (0.6, 0.3)[k % 2] for k in range(n_strata)}
    graph = nx.disjoint_union_all([nx.path_graph(2)] * 3000)
    design = ne.Bernoulli(chances, strata=strata).fit(graph)
    y = 3.0 * (strata % 2) + noise(6000)
    effects = [estimator.estimate(design.assign(k), y).effect for k in range(8)]
    assert abs(np.mean(effects)) < 0.1


@pytest.mark.slow
def test_a_chance_and_an_effect_that_both_vary_by_stratum(tied_villages):
    network, village = tied_villages
    second = village % 2
    design = ne.Bernoulli({0: 0.5, 1: 0.1}, strata=second).fit(network)
    draws = [design.assign(k) for k in range(60)]
    y = noise(len(network))
    found = [ne.DoseResponse().estimate(Z, y + 2 * second * Z) for Z in draws]
    assert np.mean([covers(result, 2 * second.mean()) for result in found]) >= 0.9


@pytest.mark.parametrize("kind", ["int64", "Int64", "category"])
def test_whole_numbers_and_categories_of_them(er, kind):
    Z = ne.Bernoulli().fit(er).assign(0)
    data = pd.DataFrame({"y": np.arange(600) % 7, "side": np.arange(600) % 2})
    options = {"outcomes": ["y"], "by": "side", "estimator": ne.DifferenceInMeans()}
    found = ne.analyze(Z, data.astype(kind), **options).table
    assert found["effect"].equals(ne.analyze(Z, data.astype(float), **options).table["effect"])
