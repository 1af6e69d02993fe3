"""What searches, a user's design and the checks cost, beside the plain way to do each."""

import warnings

import numpy as np
import pandas as pd
from common import seconds, show, social_network
from sklearn.model_selection import GridSearchCV

import netexp as ne
from netexp.simulation import UganderOutcomes, mse_scorer
from netexp.testing import check_design, check_estimator

SIX = ne.RandomIsolation, ne.WeightedRandomIsolation, ne.AdaptiveWRI, ne.GCR, ne.RGCR, ne.Bernoulli


class Blocks(ne.BaseDesign):
    def draw(self, rng):
        block = np.arange(self.network_.n_units) // 20
        return (rng.random(block.max() + 1) < 0.5)[block]


def searches(network):
    model, estimator = UganderOutcomes(network, rng=0), ne.RegressionAdjusted()
    grid = {"design": [kind(random_state=0) for kind in SIX]}
    pipe = ne.Pipeline([("design", ne.Bernoulli()), ("estimator", estimator)])
    methods = {repr(design): (design, estimator) for design in grid["design"]}
    ne.simulate(methods, network, model, n_draws=2, rng=0)
    ours = ne.GridSearch(pipe, grid, outcomes=model, random_state=0)
    scoring = mse_scorer(model, random_state=0)
    theirs = GridSearchCV(pipe, grid, scoring=scoring, cv=ne.WholeNetwork(), refit=False)
    base = seconds(lambda: ne.simulate(methods, network, model, n_draws=200, rng=0))
    rows = {type(x).__name__: seconds(lambda x=x: x.fit(network)) / base for x in (ours, theirs)}
    show("Six designs, over simulate", pd.DataFrame([rows]))
    print("Ranks:", ours.results_["rank"].tolist(), theirs.cv_results_["rank_test_score"].tolist())


def own_design(network):
    y = np.random.default_rng(0).standard_normal(len(network))

    def first_estimate(design):
        Z = design.fit(network).assign(0)
        return seconds(lambda: ne.DoseResponse().estimate(Z, y))

    designs = {"own": Blocks(), "GCR": ne.GCR(clusters=np.arange(len(network)) // 20)}
    times = {name: min(first_estimate(x) for _ in range(3)) for name, x in designs.items()}
    print(f"An estimate under a user's design, over GCR's: {times['own'] / times['GCR']:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ne.NetexpWarning)
    network = social_network(5000, 8, 0.1, 20)
    searches(network)
    own_design(network)
    print(f"check_design: {seconds(lambda: check_design(ne.AdaptiveWRI())):.0f} s")
    print(f"check_estimator: {seconds(lambda: check_estimator(ne.DoseResponse())):.0f} s")
