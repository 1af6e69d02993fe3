"""The paper's method on a networkx graph: its designs, its weights, a search and a test."""

import networkx as nx
import numpy as np
from hypothesis import given, settings, strategies as st
from sklearn.model_selection import GridSearchCV

import netexp as ne
from netexp.simulation import UganderOutcomes, mse_scorer

graph = nx.barabasi_albert_graph(600, 2, seed=0)
model = UganderOutcomes(graph, rng=0)

designs = [ne.RandomIsolation(), ne.WeightedRandomIsolation("degree^2"), ne.AdaptiveWRI()]
designs += [ne.GCR(), ne.RGCR(), ne.Bernoulli()]
for design in designs:
    print(design.set_params(random_state=0).fit(graph).assign())

candidates = {f"{base}^{k}": f"{base}^{k}" for base in ("degree", "spectral") for k in range(-1, 5)}
candidates["pagerank"] = lambda network: nx.pagerank(network.to_networkx())
selector = ne.WeightSelector(candidates=candidates, n_draws=200, random_state=0).fit(graph)
print(selector.results_.sort_values("surrogate"))
ne.plots.plot_surrogate(selector).figure.savefig("weights.png")

pipe = ne.Pipeline([("design", selector), ("estimator", ne.RestrictedMatched())])
Z = pipe.fit(graph).assign(rng=1)
print(pipe.estimate(Z, model(Z)), "for a true", round(model.true_effect, 2))

grid = [
    {"design": designs[:3], "estimator": [ne.RestrictedMatched()]},
    {"design": designs[3:], "estimator": [ne.Hajek()]},
]
scoring = mse_scorer(model, n_draws=50, random_state=0)
search = GridSearchCV(pipe, grid, scoring=scoring, cv=ne.WholeNetwork()).fit(ne.as_network(graph))
print(search.best_params_, -search.cv_results_["mean_test_score"].round(3))


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 999))
def test_no_two_isolated_units_share_a_neighbour(seed):
    isolated = np.flatnonzero(selector.assign(seed).isolated)
    around = [unit for centre in isolated for unit in (centre, *graph[centre])]
    assert len(around) == len(set(around))


test_no_two_isolated_units_share_a_neighbour()
