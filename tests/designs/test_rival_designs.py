from itertools import product

import networkx as nx
import numpy as np
import pytest
import slow
from hypothesis import given

import netexp as ne
from netexp.simulation import make_network
from netexp.testing import networks


def check_by_enumeration(design, network, law, tolerance):
    """``law`` lists (treatment, chance, observe's arguments)."""
    hood = slow.hoods(network)
    outcomes = slow.arbitrary_outcomes(network)
    n = network.n_units
    exact = sum(p * slow.exposed(hood, z) for z, p, _ in law)
    stated = design.exposure_probabilities()
    assert stated == pytest.approx(exact, rel=tolerance)
    mean = sum(
        p * ne.HorvitzThompson().estimate(design.observe(z, **given), outcomes(z)).effect
        for z, p, given in law
    )
    potential = np.column_stack([-outcomes(np.zeros(n)), outcomes(np.ones(n))])
    # Exactly unbiased, but for the Monte Carlo error in the probabilities.
    assert mean == pytest.approx((potential * exact / stated).sum() / n, abs=1e-10)
    assert mean == pytest.approx(potential.sum() / n, abs=tolerance)


@pytest.mark.parametrize("network", slow.SMALL)
@pytest.mark.parametrize(
    "design",
    [
        ne.Bernoulli(0.3),
        ne.GCR(0.6, random_state=0),
        ne.GCR(clusters="louvain", random_state=0),
        ne.CausalClustering(random_state=0),
    ],
)
def test_coin_designs_by_enumeration(network, design):
    labels = getattr(design.fit(network), "labels_", range(network.n_units))
    law = [(z, p, {}) for z, p in slow.cluster_treatments(labels, False, getattr(design, "p", 0.5))]
    check_by_enumeration(design, network, law, 1e-10)


@pytest.mark.parametrize("network", slow.SMALL[:2])
@pytest.mark.parametrize(
    ("clustering", "randomization"), list(product(["3-net", "1-hop-max"], ["pairs", "independent"]))
)
@pytest.mark.slow
def test_rgcr_by_enumeration(network, clustering, randomization):
    weight = np.arange(1.0, network.n_units + 1)
    design = ne.RGCR(weight, clustering=clustering, randomization=randomization, random_state=0)
    partitions = slow.clusterings(network, weight, clustering)
    law = [
        (z, p * q, {"cluster": labels})
        for labels, p in partitions.items()
        for z, q in slow.cluster_treatments(labels, randomization == "pairs")
    ]
    check_by_enumeration(design.fit(network), network, law, 0.02)
    drawn = [design.assign(seed).cluster.tolist() for seed in range(2000)]
    drawn = [tuple(map(labels.index, labels)) for labels in drawn]
    assert set(drawn) <= set(partitions)
    assert [drawn.count(k) / 2000 for k in partitions] == pytest.approx(
        list(partitions.values()), abs=0.04
    )


@pytest.mark.parametrize(
    "design", [ne.RGCR(), ne.RGCR("degree^-4", clustering="1-hop-max"), ne.AdaptiveWRI()]
)
def test_simulated_probabilities_are_never_zero(design):
    network = make_network("BA", 400, rng=0)
    assert design.set_params(random_state=0).fit(network).exposure_probabilities().min() > 0


def test_observe_refuses_impossible_cluster_assignments():
    path = nx.path_graph(8)
    blocks = np.repeat([0, 1, 2, 3], 2)
    gcr = ne.GCR(clusters=np.repeat([0, 1, 2, 3], 2)).fit(path)
    for design, z, labels, words in [
        (gcr, [1, 0] * 4, {}, "differs within"),
        (gcr, blocks % 2, {"cluster": blocks % 2}, "not those given"),
        (ne.Bernoulli().fit(path), blocks % 2, {"cluster": blocks}, "no cluster"),
        (ne.RGCR().fit(path), blocks % 2, {}, "cluster="),
        (ne.RGCR().fit(path), blocks % 2, {"cluster": blocks}, "3-net"),
        (ne.RGCR().fit(path), [1] * 8, {"cluster": [0, 0, 0, 1, 1, 1, 2, 2]}, "not in pairs"),
        (ne.IndependentSet().fit(path), [0] * 8, {"isolated": [1] * 8}, "independent set"),
    ]:
        with pytest.raises(ne.NetexpError, match=words):
            design.observe(z, **labels)


def causal_objective(network, labels):
    hood = slow.hoods(network)
    cut = [np.mean([labels[j] != labels[i] for j in h - {i}] or 0) for i, h in enumerate(hood)]
    return ((np.bincount(labels) / len(labels)) ** 2).sum() + np.mean(cut) ** 2


@pytest.mark.parametrize("model", ["BA", "RG", "SBM"])
def test_clusterings_are_as_good_as_networkxs_louvain(model):
    network = make_network(model, 400, rng=0)
    graph = nx.from_scipy_sparse_array(network.adjacency)
    theirs = np.empty(400, int)
    communities = nx.community.louvain_communities(graph, seed=0)
    for k, members in enumerate(communities):
        theirs[list(members)] = k
    design = ne.CausalClustering(random_state=0).fit(network)
    assert design.objective_ == pytest.approx(causal_objective(network, design.labels_))
    assert design.objective_ <= causal_objective(network, theirs)
    ours = ne.GCR(clusters="louvain", random_state=0).fit(network).labels_
    ours = [np.flatnonzero(ours == k) for k in range(ours.max() + 1)]
    assert nx.community.modularity(graph, ours) > 0.97 * nx.community.modularity(graph, communities)


@given(networks())
def test_the_independent_set_is_maximal_and_no_flip_spreads_it_more(network):
    design = ne.IndependentSet().fit(network)
    Z = design.assign(0)
    A = network.adjacency.toarray()
    member = Z.exposure >= 0
    z = np.array(Z)

    def shares(z):
        return (z @ A / np.maximum(network.in_degree, 1))[member]

    assert not A[np.ix_(member, member)].any()
    assert ((A + A.T) @ member + member).all()
    assert np.array_equal(z[member], shares(z) > 0.5)
    for unit in np.flatnonzero(~member):
        assert shares(z ^ (np.arange(z.size) == unit)).var() <= shares(z).var() + 1e-9
    assert np.array_equal(design.observe(z, isolated=member).exposure, Z.exposure)
