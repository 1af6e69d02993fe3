"""What every estimate is held to: possible ranges, lost outcomes, no events, and imbalance."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from results import codes, noise, stops

import netexp as ne


@pytest.fixture(scope="module")
def tied_villages():
    sizes = np.random.default_rng(0).integers(15, 61, 60)
    graph = nx.random_partition_graph(sizes.tolist(), 0.15, 0.0003, seed=0)
    matrix = nx.to_scipy_sparse_array(graph, sorted(graph))
    return ne.as_network(matrix), np.repeat(np.arange(60), sizes)


@pytest.mark.parametrize("estimator", [ne.DoseResponse(), ne.RegressionAdjusted()], ids=repr)
def test_the_bounds_for_lost_outcomes_hold_every_fill(tied_villages, estimator):
    network = tied_villages[0]
    Z = ne.Bernoulli(0.2).fit(network).assign(0)
    share = network.neighbour_mean(1.0 * Z)
    rng = np.random.default_rng(0)
    y = 1.0 * (rng.random(len(Z)) < 0.2 + 0.1 * Z + 0.2 * share)
    lost = rng.random(len(Z)) < 0.1
    low, high = estimator.estimate(Z, np.where(lost, np.nan, y), missing="drop").missing_bounds
    for fill in (y, Z, 1 - Z, share > 0.2, share < 0.2, share + Z > 0.3, rng.random(len(Z)) < 0.5):
        assert low <= estimator.estimate(Z, np.where(lost, fill, y)).effect <= high


def test_an_effect_that_the_data_cannot_show_is_refused():
    clique = np.arange(600) // 10
    design = ne.Bernoulli(strata=clique, randomization="complete").fit(nx.caveman_graph(60, 10))
    with pytest.raises(ne.DrawError, match="say nothing of spillover. They can show"):
        ne.DoseResponse("spillover").estimate(design.assign(0), noise(600) > 0)


def test_no_effect_or_mean_is_outside_what_the_outcome_allows():
    design = ne.Bernoulli().fit(nx.barabasi_albert_graph(300, 4, seed=0))
    for k in range(20):
        for estimator in (ne.HorvitzThompson(), ne.DoseResponse("spillover")):
            result = estimator.estimate(design.assign(k), noise(300, k) > -1)
            assert not np.abs([result.effect, *result.confidence_interval()]).max() > 1
            assert 0 <= result.control_mean <= 1


def test_no_events_give_an_interval_from_the_counts(er):
    Z = ne.RandomIsolation().fit(er).assign(0)
    result = ne.RestrictedMatched().estimate(Z, 1.0 * ~Z.isolated * (noise(600) > 2))
    rule_of_three = 3 / result.n_treated
    assert result.effect == 0 and "no_events" in codes(result)
    assert rule_of_three < result.confidence_interval()[1] < 2.5 * rule_of_three


def test_a_lift_has_the_sign_of_the_effect(er):
    Z = ne.Bernoulli().fit(er).assign(0)
    data = pd.DataFrame({"profit": -10 + 5 * Z + noise(600) / 10})
    found = ne.analyze(Z, data, outcomes=["profit"], estimator=ne.DifferenceInMeans())
    assert found.table.loc[0, ["lift_low", "lift", "lift_high"]].between(0.49, 0.51).all()
    assert "raises" in found.sentences()[0]


def test_a_covariate_that_treatment_changed_stops_the_estimate(er):
    Z = ne.Bernoulli().fit(er).assign(0)
    before = noise(600, 1)
    y = before + 2 * Z + noise(600) / 5
    assert "covariate_imbalance" not in codes(ne.DoseResponse().estimate(Z, y, before))
    with stops("covariate_imbalance"):
        ne.DoseResponse().estimate(Z, y, before + 2 * Z)
