"""Search over designs, their parameters and estimators, by simulated error."""

import netexp as ne
from netexp.simulation import OneHopOutcomes, UganderOutcomes, make_network

network = make_network("RG", 800, rng=0)
models = [UganderOutcomes(network, rng=0), OneHopOutcomes(network, "saturating", rng=0)]

pipe = ne.Pipeline([("design", ne.AdaptiveWRI()), ("estimator", ne.RegressionAdjusted())])
estimators = [ne.RegressionAdjusted(), ne.RestrictedMatched()]
grid = [
    {"design": [ne.AdaptiveWRI(), ne.RGCR()], "estimator": estimators},
    {"design": [ne.GCR()], "design__clusters": ["3-net", "louvain"]},
]
search = ne.GridSearch(pipe, grid, outcomes=models, n_draws=100, random_state=0).fit(network)

results = search.results_.sort_values("rank")
columns = ["rank", "design", "param_design__clusters", "estimator", "mse", "mse_se", "coverage"]
print(results[columns].to_string(index=False, float_format="{:.4f}".format))
print(*(f"Not ranked: {reason}" for reason in results["reason"] if reason), sep="\n")
print(search.assign(rng=1))
