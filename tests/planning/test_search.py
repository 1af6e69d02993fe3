"""Searches over any designs and estimators, and the simulations behind them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from results import noise
from sklearn.model_selection import GridSearchCV

import netexp as ne
from netexp.simulation import UganderOutcomes, make_network, mse_scorer

NETWORK = make_network("RG", 400, rng=0)
PIPE = ne.Pipeline([("design", ne.Bernoulli()), ("estimator", ne.RegressionAdjusted())])
SIX = ne.RandomIsolation, ne.WeightedRandomIsolation, ne.AdaptiveWRI, ne.GCR, ne.RGCR, ne.Bernoulli


@pytest.mark.parametrize("method", [PIPE, PIPE[:1]], ids=["with an estimator", "alone"])
def test_both_searches_give_the_six_designs_the_same_scores(method):
    grid, model = {"design": [kind() for kind in SIX]}, UganderOutcomes(NETWORK, rng=0)
    ours = ne.GridSearch(method, grid, outcomes=model, n_draws=10, random_state=3).fit(NETWORK)
    scoring = mse_scorer(model, 10, random_state=3)
    theirs = GridSearchCV(method, grid, scoring=scoring, cv=ne.WholeNetwork(), refit=False).fit(
        NETWORK
    )
    usable = ours.results_["failed"] <= 0.05
    assert usable.sum() >= 5
    assert -theirs.cv_results_["mean_test_score"][usable] == pytest.approx(
        ours.results_["mse"][usable]
    )


def test_the_surrogate_ranks_no_estimators():
    grid = {"design": [ne.RandomIsolation()], "estimator": [ne.Hajek(), ne.RestrictedMatched()]}
    with pytest.raises(ne.NetexpError, match="ignores the estimator"):
        ne.GridSearch(PIPE, grid).fit(NETWORK)


def test_a_search_says_when_its_winner_is_no_better_than_the_next():
    method = ne.make_pipeline(ne.Bernoulli(), ne.DifferenceInMeans())
    grid = {"bernoulli__p": [0.5, 0.505, 0.03]}
    with pytest.warns(ne.NetexpWarning, match="no better than the next"):
        search = ne.GridSearch(method, grid, outcomes=lambda z: z + noise(400), random_state=0).fit(
            NETWORK
        )
    assert search.results_["as_good"].tolist() == [True, True, False]


def test_the_analysis_that_is_simulated_has_its_covariates():
    past = 10 * noise(400)
    methods = {"dim": (ne.Bernoulli(), ne.DifferenceInMeans())}
    without, given = (
        ne.simulate(methods, NETWORK, lambda z: z + past + noise(400, 1), n_draws=40, rng=0, X=X)
        .summary()["mse"]
        .item()
        for X in (None, past)
    )
    assert given < without / 30
    with pytest.raises(ne.NetexpError, match="takes covariates"):
        ne.simulate({"ht": (ne.GCR(), ne.Hajek())}, NETWORK, lambda z: z, X=past)
    found = [
        ne.compare(NETWORK, baseline=past + noise(400, 1), X=X, n_draws=10, rng=0)
        for X in (None, past)
    ]
    detects = [each.methods["detectable_effect"]["communities+dose"] for each in found]
    assert detects[1] < detects[0] / 3


def test_an_outcome_models_series_is_joined_by_id():
    methods, units = {"dim": (ne.Bernoulli(), ne.DifferenceInMeans())}, NETWORK.units
    study = ne.simulate(
        methods, NETWORK, lambda z: pd.Series(2.0 * z, units)[::-1], n_draws=5, rng=0
    )
    assert study.summary()["bias"].item() == pytest.approx(0)
    with pytest.raises(ne.NetexpError, match="no unit: 400"):
        ne.simulate(methods, NETWORK, lambda z: pd.Series(z, units + 1))


def test_a_weight_that_needs_networkx():
    with pytest.raises(ne.NetexpError, match="pagerank.network.to_networkx"):
        ne.WeightedRandomIsolation(nx.pagerank).fit(NETWORK)
    assert (
        ne.WeightedRandomIsolation(lambda x: nx.pagerank(x.to_networkx()))
        .fit(NETWORK)
        .assign(0)
        .sum()
    )
    graph = nx.DiGraph([("a", "b", {"weight": 2.0}), ("b", "c", {"weight": 3.0})])
    graph.add_node("alone")
    assert nx.utils.graphs_equal(ne.as_network(graph).to_networkx(), graph)


@pytest.mark.slow
def test_compare_gives_no_verdict_on_a_handful_of_draws(data):
    network = ne.read_network(data / "twitch_ES_edges.csv")
    views = pd.read_csv(data / "twitch_ES_target.csv", index_col="new_id")["views"]
    found = ne.compare(network, baseline=np.log(views), n_draws=120, rng=0)
    rows = found.methods.assign(verdict=found.ranking()["Verdict"].to_numpy())
    assert not (rows["verdict"] == "misses")[rows["n_draws"] < 20].any()
    assert (
        rows["detectable_effect"].iloc[0]
        < 2 * rows["detectable_effect"][rows["covers"] & (rows["n_draws"] >= 20)].min()
    )
