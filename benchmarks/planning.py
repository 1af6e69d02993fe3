"""Whether the power that `power` states holds in fresh experiments."""

import warnings

import joblib
import networkx as nx
import numpy as np
import pandas as pd
from common import real_network, show

import netexp as ne


def villages():
    """40 villages in 4 regions, with a few ties between them."""
    sizes = np.random.default_rng(0).integers(30, 90, 40)
    graph = nx.random_partition_graph(sizes.tolist(), 0.08, 0.0002, seed=0)
    return ne.as_network(nx.to_scipy_sparse_array(graph, range(sizes.sum()))), np.repeat(
        range(40), sizes
    )


def promise(name, network, design, estimator, icc=0.0, village=None):
    warnings.simplefilter("ignore", ne.NetexpWarning)
    effect = ne.power(network, (design, estimator), sd=2, icc=icc, rng=0).detectable_effect
    design = design.fit(network)
    rng = np.random.default_rng(1)
    rejected = []
    for k in range(1000):
        z = (Z := design.assign(k)).astype(float)
        noise = (1 - icc) ** 0.5 * rng.standard_normal(z.size)
        noise += icc**0.5 * rng.standard_normal(40)[village] if icc else 0
        share = np.where(network.in_degree > 0, network.neighbour_mean(z), z)
        rejected.append(estimator.estimate(Z, 2 * noise + effect * (z + share) / 2).p_value < 0.05)
    method = f"{type(design).__name__}+{type(estimator).__name__}"
    return {"network": name, "method": method, "icc": icc, "rejected": np.mean(rejected)}


if __name__ == "__main__":
    network, village = villages()
    limits = {"strata": village % 4, "budget": 0.3, "random_state": 0}
    cases = [
        ("villages", network, ne.Communities(**limits), ne.DoseResponse(), 0.1, village),
        (
            "villages",
            network,
            ne.GCR(clusters=village, **limits),
            ne.RegressionAdjusted(),
            0.1,
            village,
        ),
        ("villages", network, ne.GCR(clusters=village), ne.DifferenceInMeans(), 0.3, village),
        ("lastfm", real_network("lastfm"), ne.AdaptiveWRI(random_state=0), ne.RegressionAdjusted()),
    ]
    rows = joblib.Parallel(n_jobs=-1)(joblib.delayed(promise)(*case) for case in cases)
    show("1,000 fresh experiments at the effect for which power states 80%", pd.DataFrame(rows))
