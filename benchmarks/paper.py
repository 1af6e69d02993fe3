"""Our MSE over the paper's under the Ugander model, on five fresh networks of each kind."""

import numpy as np
import pandas as pd
from common import paper_ugander, show
from joblib import Parallel, delayed

import netexp as ne
from netexp.simulation import NETWORK_MODELS, UganderOutcomes, make_network, paper_methods


def study(model, seed):
    rng = np.random.default_rng([seed, NETWORK_MODELS.index(model)])
    network = make_network(model, rng=rng)
    methods = {name: method for name, method in paper_methods().items() if "+ht" not in name}
    result = ne.simulate(methods, network, UganderOutcomes(network, rng=rng), rng=rng)
    about = {"network": model, "seed": seed, "largest degree": network.in_degree.max()}
    return result.summary()[["mse"]].reset_index().assign(**about)


if __name__ == "__main__":
    jobs = (delayed(study)(model, seed) for model in NETWORK_MODELS for seed in range(1, 6))
    cells = pd.concat(Parallel(n_jobs=-1)(jobs), ignore_index=True)
    paper = paper_ugander()
    paper = paper.set_index(["network", "method"])["mse"].rename("paper")
    cells["ratio"] = cells["mse"] / cells.join(paper, on=["network", "method"])["paper"]
    close = cells["method"].str.startswith("RI") | (cells["method"] == "BER+dim")
    within = np.where(close, cells["ratio"].between(1 / 1.5, 1.5), cells["ratio"] <= 2.5)
    show("Median ratio", cells.pivot_table("ratio", "method", "network", "median", sort=False))
    show(f"Outside the bounds: {(~within).sum()} of {len(cells)} cells", cells[~within])
