import ast
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import sklearn.pipeline
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV

import netexp as ne
from netexp.simulation import UganderOutcomes, make_network


def pipeline():
    return ne.Pipeline(
        [("hops", ne.Hops(1)), ("design", ne.AdaptiveWRI()), ("estimator", ne.RestrictedMatched())]
    )


def test_a_pipeline_equals_its_steps(er):
    pipe = clone(pipeline()).set_params(
        hops__k=2, design=ne.RGCR(), design__random_state=0, estimator=ne.Hajek()
    )
    Z = pipe.fit(er).assign(rng=1)
    y = np.arange(600.0)
    by_hand = ne.RGCR(random_state=0).fit(ne.Hops(2).transform(er)).assign(1)
    assert (
        np.array_equal(Z, by_hand)
        and pipe.estimate(Z, y).effect == ne.Hajek().estimate(by_hand, y).effect
    )
    assert pipe.get_params()["hops__k"] == 2 and "RGCR" in pipe._repr_html_() and len(pipe[:2]) == 2
    assert list(ne.make_pipeline(ne.Symmetrize(), ne.GCR()).named_steps) == ["symmetrize", "gcr"]


def test_a_pipeline_out_of_order_is_refused(er):
    with pytest.raises(ne.NetexpError, match="then one design"):
        ne.make_pipeline(ne.RGCR(), ne.Hops(2)).fit(er)
    with pytest.raises(ne.NetexpError, match="no estimator"):
        ne.make_pipeline(ne.RGCR()).estimate(None, None)


@pytest.mark.parametrize("routing", [False, True])
def test_scikit_learns_own_pipeline_and_searches(er, routing):
    design = ne.WeightedRandomIsolation(random_state=0)
    grid = {"weight": ["degree^-1", "degree^3"]}
    with sklearn.config_context(enable_metadata_routing=routing):
        assert GridSearchCV(design, grid, cv=ne.WholeNetwork()).fit(er).best_params_ == {
            "weight": "degree^3"
        }
        for make in (sklearn.pipeline.Pipeline, ne.Pipeline):
            pipe = make([("both", ne.Symmetrize()), ("design", design)])
            search = RandomizedSearchCV(
                pipe, {"design__weight": grid["weight"]}, n_iter=2, cv=ne.WholeNetwork()
            )
            best = search.fit(er).best_estimator_[-1]
            assert best.weight == "degree^3" and len(best.assign(0)) == 600


@pytest.mark.parametrize(
    ("graph", "cv"),
    [
        (nx.cycle_graph(30), ne.WholeNetwork()),
        (nx.cycle_graph(30), None),
        (ne.as_network(nx.cycle_graph(30)), None),
        (np.eye(30), 3),
    ],
)
def test_folds_and_bare_graphs_are_errors(graph, cv):
    with pytest.raises(ValueError, match="WholeNetwork.*as_network"):
        GridSearchCV(ne.WeightedRandomIsolation(), {"weight": ["degree^1"]}, cv=cv).fit(graph)


def test_the_search_ranks_the_papers_methods_for_any_n_jobs():
    network = make_network("ER", rng=0)
    grid = [
        {"design": [ne.Bernoulli()], "estimator": [ne.DifferenceInMeans(), ne.RestrictedMatched()]},
        {"design": [ne.RandomIsolation(), ne.AdaptiveWRI()]},
    ]
    options = {"outcomes": UganderOutcomes(network, rng=0), "n_draws": 100, "random_state": 0}
    one, two = (ne.GridSearch(pipeline(), grid, n_jobs=k, **options).fit(network) for k in (1, 2))
    pd.testing.assert_frame_equal(one.results_, two.results_, check_exact=True)
    assert (
        one.results_["rank"].tolist() == [3, pd.NA, 2, 1] and "Hajek" in one.results_["reason"][1]
    )
    assert isinstance(one.best_params_["design"], ne.AdaptiveWRI) and not hasattr(
        grid[1]["design"][1], "results_"
    )
    Z = one.assign(rng=1)
    assert (
        np.array_equal(Z, two.assign(rng=1))
        and one.estimate(Z, options["outcomes"](Z)).estimator == "rmat"
    )


def test_the_search_fits_each_design_once_and_raises_other_failures(er, monkeypatch):
    fits = []
    fit = ne.GCR.fit
    monkeypatch.setattr(ne.GCR, "fit", lambda self, graph: fits.append(self.p) or fit(self, graph))
    grid = {"gcr__p": [0.4, 0.5], "hajek": [ne.Hajek(), ne.HorvitzThompson()]}
    search = ne.GridSearch(
        ne.make_pipeline(ne.GCR(), ne.Hajek()),
        grid,
        outcomes=[np.cos, np.sin],
        n_draws=5,
        random_state=0,
    )
    assert len(search.fit(er).results_) == 4 and fits == [0.4, 0.5]
    with pytest.raises(ne.NetexpError, match="p must be"):
        search.set_params(param_grid={"gcr__p": [0.5, 2]}).fit(er)


def test_the_search_can_rank_by_the_surrogate(er):
    grid = {"design": [ne.RGCR(), ne.RandomIsolation(), ne.WeightedRandomIsolation("degree^3")]}
    results = ne.GridSearch(pipeline(), grid, random_state=0).fit(er).results_
    assert results["rank"].tolist() == [pd.NA, 2, 1] and "no surrogate" in results["reason"][0]


def test_two_hops_remove_the_bias_of_two_hop_spillover():
    network = ne.as_network(nx.cycle_graph(600))
    noise = np.random.default_rng(0).normal(0, 0.1, 600)
    methods = {
        k: ne.make_pipeline(ne.Hops(k), ne.RandomIsolation(), ne.RestrictedMatched())
        for k in (1, 2)
    }
    draws = ne.simulate(
        methods, network, lambda z: noise + z + np.roll(z, 2) + np.roll(z, -2), n_draws=200, rng=0
    ).draws
    error = (draws["effect"] - draws["isolated_effect"]).groupby(draws["method"])
    assert error.mean()[1] < -1 and abs(error.mean()[2]) < 3 * error.sem()[2] < 0.01


def test_no_private_scikit_learn_import():
    imported = []
    for path in Path(ne.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported += [
                    f"{getattr(node, 'module', '')}.{name.name}".lstrip(".") for name in node.names
                ]
    theirs = [name for name in imported if name.startswith("sklearn")]
    assert theirs and not [name for name in theirs if "._" in name]
