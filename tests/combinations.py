"""A random experiment with a known effect. benchmarks/combined.py measures coverage on these."""

from functools import cache

import networkx as nx
import numpy as np
import pandas as pd

import netexp as ne

DOSE = ne.DoseResponse
ADJUSTED = ne.RegressionAdjusted
HAJEK = ne.Hajek
METHODS = (
    *((ne.Communities, estimator) for estimator in (DOSE, DOSE, ADJUSTED, HAJEK)),
    *((ne.Bernoulli, estimator) for estimator in (DOSE, ADJUSTED, ne.DifferenceInMeans)),
    *((ne.GCR, estimator) for estimator in (DOSE, ADJUSTED, ne.HorvitzThompson)),
    *((ne.RGCR, estimator) for estimator in (DOSE, ADJUSTED)),
    (ne.RandomIsolation, ADJUSTED),
    (ne.RandomIsolation, ne.RestrictedMatched),
    (ne.RandomIsolation, ne.RestrictedDifferenceInMeans),
)
OUTCOMES = {
    "normal": lambda leaning: leaning,
    "negative": lambda leaning: leaning - 10,
    "skewed": lambda leaning: np.exp(leaning / 2),
    "binary": lambda leaning: 1.0 * (leaning > 0.5),
    "rare": lambda leaning: 1.0 * (leaning > 2.5),
}


@cache
def villages():
    sizes = np.random.default_rng(0).integers(10, 31, 90)
    graph = nx.random_partition_graph(sizes.tolist(), 0.15, 0.0002, seed=0)
    matrix = nx.to_scipy_sparse_array(graph, sorted(graph))
    return ne.as_network(matrix), np.repeat(np.arange(90), sizes)


class Combination:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.network, village = villages()
        n = len(self.network)
        kind, estimator = METHODS[rng.integers(len(METHODS))]
        self.estimator = estimator()
        self.outcome = str(rng.choice(list(OUTCOMES)))
        self.design = kind(random_state=seed)
        stratum = village % rng.choice([2, 45])
        if kind is ne.GCR:
            self.design.set_params(clusters=village)
        if rng.random() < 0.5:
            self.design.set_params(strata=stratum)
            if "p" in self.design.get_params() and rng.random() < 0.7:
                self.design.set_params(p={k: (0.6, 0.3)[k % 2] for k in set(stratum)})
        if rng.random() < 0.3:
            self.design.set_params(budget=0.3)
        self.eligible = rng.random(n) < (0.8 if rng.random() < 0.3 else 1)
        self.design.set_params(eligible=self.eligible)
        self.lost = rng.random(n) < (0.1 if rng.random() < 0.4 else 0)
        self.segment = rng.integers(2, size=n) if rng.random() < 0.4 else None
        self.level = stratum % 2 + rng.normal(0, 0.3, 90)[village] + rng.standard_normal(n)
        self.size = 0.5 + stratum % 2 / 2

    def world(self, z):
        spills = not isinstance(self.estimator, ne.DifferenceInMeans)
        dose = z + spills * self.network.neighbour_mean(1.0 * z) / 2
        return OUTCOMES[self.outcome](self.level + self.size * dose)

    def run(self, n_draws):
        """A row for each draw, metric and segment, with the truth."""
        self.design.fit(self.network)
        none = self.world(0 * self.eligible)
        effects = self.world(1 * self.eligible) - none
        options = {"outcomes": ["null", "real"], "estimator": self.estimator, "missing": "drop"}
        tables = []
        for draw in range(n_draws):
            Z = self.design.assign(draw)
            data = pd.DataFrame({"null": none, "real": self.world(Z.treated)})
            data.loc[self.lost] = np.nan
            by = None if self.segment is None else "side"
            found = ne.analyze(Z, data.assign(side=self.segment), by=by, **options)
            truths = [self.truth(effects, Z, row) for row in found.table.itertuples()]
            tables.append(found.table.assign(truth=truths))
        return pd.concat(tables)

    def truth(self, effects, Z, row):
        about = Z.isolated if row.about.startswith("the measured") else Z.about
        if row.segment != "all":
            about = about & (self.segment == int(row.segment))
        return effects[about].mean() * (row.metric == "real")
