"""A random network and its outcomes, in each layout and format: the same comes back."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings, strategies as st

import netexp as ne

AWKWARD = [
    "NA",
    "null",
    "007",
    "7",
    "1e5",
    "#a",
    "a b",
    "O'Neil",
    "x,y",
    "Zoë",
    "True",
    "-99",
    "@x",
]
DOUBTFUL = [{"007", "7"}, {"#a"}, {"-99"}]  # may be one unit, a comment, or a code for nobody
IDS = st.lists(st.integers(1, 10**9), min_size=6, max_size=12, unique=True) | st.lists(
    st.sampled_from([*AWKWARD, *(f"user{k}" for k in range(9))]),
    min_size=6,
    max_size=12,
    unique=True,
)
TABLES = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "semicolons": lambda table, path: table.to_csv(
        path, index=False, sep=";", decimal=",", encoding="utf-16"
    ),
    "xlsx": lambda table, path: table.to_excel(path, index=False, engine="openpyxl"),
    "parquet": lambda table, path: table.to_parquet(path),
    "feather": lambda table, path: table.to_feather(path),
    "dta": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "rds": lambda table, path: rdata.write_rds(
        path, table.astype({name: object for name in table if str(table[name].dtype) == "str"})
    ),
}
GRAPHS = {
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "gml": lambda g, path: nx.write_gml(g, path, str),
}


@st.composite
def graphs(draw):
    ids = draw(IDS)
    graph = nx.gnm_random_graph(len(ids), 2 * len(ids), draw(st.integers(0, 99)), directed=True)
    nx.add_cycle(graph, range(len(ids)))  # so that every unit is at both ends of some tie
    return nx.relabel_nodes(graph, dict(enumerate(ids)))


def as_layout(graph, layout):
    ids = list(graph)
    if layout == "ties":
        return nx.to_pandas_edgelist(graph)
    if layout == "pairs":
        rows = [(a, b, int(graph.has_edge(a, b))) for a in ids for b in ids if a != b]
        return pd.DataFrame(rows, columns=["source", "target", "knows"])
    if layout == "lists":
        return pd.DataFrame(
            {"id": ids, "friends": ["|".join(map(str, graph.pred[a])) for a in ids]}
        )
    named = [[*graph.pred[a], *[-99 if isinstance(a, int) else ""] * 12][:12] for a in ids]
    return pd.DataFrame(named).add_prefix("friend").assign(id=ids)


def without_a_word(read, ids):
    """What is read. Only ids that a reader can't be sure of may bring a message in its place."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", ne.NetexpWarning)
        try:
            return read()
        except (ne.NetexpError, ne.NetexpWarning):
            if any(doubtful <= set(ids) for doubtful in DOUBTFUL):
                return None
            raise


def check(read, graph):
    if (network := without_a_word(read, graph)) is not None:
        ids = [str(unit) for unit in network.units]
        ties = {(ids[a], ids[b]) for a, b in zip(*network.ties()[:2], strict=True)}
        assert ties == {(str(a), str(b)) for a, b in graph.edges} and len(ids) == len(graph)


@pytest.mark.parametrize("layout", ["ties", "pairs", "lists", "nominations"])
@pytest.mark.parametrize("kind", TABLES)
def test_a_table_of_ties(tmp_path, kind, layout):
    @settings(max_examples=15)
    @given(graphs())
    def run(graph):
        path = tmp_path / f"ties.{kind}"
        TABLES[kind](as_layout(graph, layout), path)
        check(lambda: ne.read_network(path, directed=True), graph)

    run()


@pytest.mark.parametrize("kind", GRAPHS)
def test_a_graph_format(tmp_path, kind):
    @settings(max_examples=15)
    @given(graphs())
    def run(graph):
        GRAPHS[kind](graph, tmp_path / "graph")
        check(lambda: ne.read_network(tmp_path / "graph"), graph)

    run()


@pytest.mark.parametrize("kind", TABLES)
def test_outcomes(tmp_path, kind):
    @settings(max_examples=15)
    @given(IDS, st.integers(0, 99))
    def run(ids, seed):
        rng = np.random.default_rng(seed)
        y = np.where(rng.random(len(ids)) < 0.2, np.nan, rng.normal(0, 100, len(ids)).round(2))
        coded = np.where(np.isnan(y) & (rng.random(len(ids)) < 0.5), -999, y)
        TABLES[kind](pd.DataFrame({"y": coded, "id": ids}), tmp_path / f"y.{kind}")
        found = without_a_word(lambda: ne.read_outcomes(tmp_path / f"y.{kind}", ids, na=-999), ids)
        assert found is None or found.reindex(ids).tolist() == pytest.approx(
            y.tolist(), nan_ok=True
        )

    run()
