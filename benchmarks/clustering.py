"""The clustering in Communities against networkit's PLM and igraph's Leiden, at resolution 1.

It needs: pip install networkit igraph
"""

import igraph
import networkit
import numpy as np
import pandas as pd
from common import heavy_tailed_ties, seconds, show, social_network

import netexp as ne
from netexp.designs import communities


def contest(network):
    sources, targets, _ = network.ties()
    ties = np.column_stack([sources, targets])[sources < targets].astype(np.uint64)
    theirs = igraph.Graph(len(network), ties.astype(np.int64))
    kit = networkit.Graph(len(network))
    kit.addEdges((ties[:, 0].copy(), ties[:, 1].copy()))
    methods = {
        "netexp": lambda: communities(network.for_clustering(False), 1.0, np.random.default_rng(0)),
        "networkit PLM": lambda: networkit.community.PLM(kit).run().getPartition().getVector(),
        "igraph Leiden": lambda: theirs.community_leiden("modularity").membership,
    }
    rows = {}
    labels = []
    for name, method in methods.items():
        took = seconds(lambda method=method: labels.append(method()))
        rows[name] = {
            "s": took,
            "modularity": f"{theirs.modularity(pd.factorize(np.array(labels[-1]))[0]):.4f}",
        }
    table = pd.DataFrame(rows).T.rename_axis("method")
    return table.assign(ratio=table["s"] / table["s"].iloc[0])


if __name__ == "__main__":
    ne.Communities().fit(heavy_tailed_ties(1000))  # compiles
    show("Heavy tails, a million units", contest(ne.as_network(heavy_tailed_ties(10**6))))
    show("Groups, 300,000 units", contest(social_network(300_000, 7, 0.25, 60)))
