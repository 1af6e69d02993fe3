import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from results import stops
from scipy import sparse
from slow import graph, hoods

import netexp as ne
from netexp.designs.isolation import _weights
from netexp.testing import networks


@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9), st.integers(1, 5)), min_size=1),
    st.booleans(),
)
def test_a_table_of_ties_matches_a_dense_calculation(ties, directed):
    network = ne.as_network(pd.DataFrame(ties, columns=["from", "to", "weight"]), directed=directed)
    ids = sorted({end for tie in ties for end in tie[:2]})
    strength = np.zeros((len(ids), len(ids)))
    for a, b, w in ties:
        i = ids.index(a)
        j = ids.index(b)
        strength[i, j] = max(strength[i, j], w) * (a != b)
    strength = strength if directed else np.maximum(strength, strength.T)
    assert list(network.units) == ids
    assert np.array_equal(network.adjacency.toarray(), strength > 0)
    assert np.array_equal(network.tie_weights.toarray(), strength)
    assert np.array_equal(network.in_degree, (strength > 0).sum(axis=0))
    assert network.n_ties == (strength > 0).sum() / (1 if directed else 2)


def test_order_and_direction_follow_the_source():
    network = ne.as_network(nx.DiGraph([("z", (1, 2)), ((1, 2), 3)]))
    assert list(network.units) == ["z", (1, 2), 3] and network.directed
    assert not ne.as_network(np.array([[0, 1], [1, 0]])).directed
    assert ne.as_network(sparse.csr_matrix([[0, 1], [0, 0]])).in_degree.tolist() == [0, 1]
    assert ne.as_network(network, directed=False).in_degree.tolist() == [1, 2, 1]
    labelled = ne.as_network(nx.to_pandas_adjacency(nx.Graph([("b", "a"), ("b", "c")])))
    assert dict(zip(labelled.units, labelled.in_degree, strict=True)) == {"a": 1, "b": 2, "c": 1}


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (nx.Graph(), "empty"),
        (np.zeros((0, 0)), "empty"),
        (np.zeros((2, 3)), "square"),
        (np.array([[0, -1], [1, 0]]), "negative"),
        (np.array([[0, np.nan], [1, 0]]), "NaN"),
        (pd.DataFrame({"a": [1, None], "b": [2, 3]}), "no id"),
        ("ties.csv", "read_network"),
    ],
)
def test_bad_networks_are_refused(bad, words):
    with pytest.raises(ne.NetexpError, match=words):
        ne.as_network(bad)


def test_a_network_is_immutable_and_leaves_its_input_alone():
    matrix = sparse.csr_array(np.array([[1.0, 2.0], [0.0, 0.0]]))
    network = pickle.loads(pickle.dumps(ne.as_network(matrix)))
    assert matrix.toarray().tolist() == [[1, 2], [0, 0]]
    with pytest.raises(AttributeError):
        network.directed = False
    for array in (network.adjacency.data, network.adjacency.indices, network.in_degree):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 5


def leading_vectors(matrix):
    vector = np.ones(len(matrix))
    for piece in map(sorted, nx.connected_components(nx.from_numpy_array(matrix))):
        found = np.abs(np.linalg.eigh(matrix[np.ix_(piece, piece)])[1][:, -1])
        vector[piece] = found / found.max()
    return np.maximum(vector, 1e-6)


@given(networks(max_units=90))
def test_spectral_weights_are_the_conflict_graphs_eigenvector(network):
    hood = hoods(network)
    conflicts = np.array([[float(a is not b and bool(a & b)) for b in hood] for a in hood])
    assert ne.spectral_weights(network) == pytest.approx(leading_vectors(conflicts), rel=1e-4)


def test_walk_counts_stand_in_for_a_large_conflict_graph(monkeypatch):
    monkeypatch.setattr(_weights, "_MOST_CONFLICTS", 0)
    network = graph(6, [(0, 1), (0, 2), (2, 3), (4, 5)])
    closed = network.adjacency.toarray() + np.eye(6)
    assert ne.spectral_weights(network) == pytest.approx(
        leading_vectors(closed.T @ closed), rel=1e-4
    )
    Z = ne.WeightedRandomIsolation("spectral^1").fit(network).assign(0)
    assert Z.info["spectral_method"] == "walk counts"


@given(networks(), st.integers(1, 3))
def test_hops_ties_what_is_in_reach(network, k):
    reach = np.linalg.matrix_power(network.adjacency.toarray() + np.eye(network.n_units), k) > 0
    np.fill_diagonal(reach, False)
    assert np.array_equal(ne.Hops(k).transform(network).adjacency.toarray(), reach)


def test_hops_refuses_what_would_not_fit_in_memory():
    with pytest.raises(ne.NetexpError, match="limit.*smaller k"):
        ne.Hops(2).transform(nx.star_graph(20_000))


def test_symmetrize_and_drop_weak_ties_keep_the_units():
    ties = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"], "weight": [1, 3]})
    strong = ne.DropWeakTies(3).transform(
        ne.Symmetrize().transform(ne.as_network(ties, directed=True))
    )
    assert strong.adjacency.toarray().tolist() == [[0, 0, 0], [0, 0, 1], [0, 1, 0]]
    with pytest.raises(ne.NetexpError, match="needs tie weights"):
        ne.DropWeakTies(1).transform(nx.path_graph(3))


def test_a_table_of_ties_in_memory_is_held_to_the_rules_of_a_file():
    for ids, code in ((["Ann", "ann"], "similar_names"), (["1.2E+17", "5"], "rounded_ids")):
        with stops(code):
            ne.as_network(pd.DataFrame({"source": ids, "target": ["bob", "cy"]}))
