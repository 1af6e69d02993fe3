"""Communities and DoseResponse, against known effects."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import netexp as ne
from netexp.designs import communities
from netexp.simulation import FarOutcomes, OneHopOutcomes, make_network, scale_model

DOSE = ne.Communities(), ne.DoseResponse()


@pytest.fixture(scope="module")
def rg():
    return make_network("RG", 1000, rng=0)


def summary(methods, network, models, n_draws=100):
    found = ne.simulate(methods, network, models, n_draws=n_draws, rng=0)
    return found.summary(by_outcomes=True)


def test_the_clustering_is_as_modular_as_networkxs():
    graph = nx.powerlaw_cluster_graph(800, 3, 0.3, seed=0)
    label = communities(ne.as_network(graph).for_clustering(False), 1.0, np.random.default_rng(0))
    ours = nx.community.modularity(graph, [np.flatnonzero(label == k) for k in set(label)])
    assert (
        ours
        > nx.community.modularity(graph, nx.community.louvain_communities(graph, seed=0)) - 0.005
    )


def test_closure_is_networkxs():
    graph = nx.powerlaw_cluster_graph(200, 3, 0.5, seed=0)
    assert ne.as_network(graph).closure == pytest.approx(list(nx.clustering(graph).values()))


def test_communities_treats_one_of_each_two_by_size(rg):
    design = ne.Communities(random_state=0).fit(rg)
    draws = [design.assign(k) for k in range(30)]
    assert len({Z.cluster.tobytes() for Z in draws}) > 5
    clusters = (
        draws[0]
        .to_frame()
        .groupby("cluster")
        .agg(size=("pair", "size"), pair=("pair", "max"), z=("treated", "mean"))
    )
    assert (
        clusters["z"].isin((0, 1)).all()
        and clusters.sort_values(["pair", "size"], ascending=[True, False])[
            "size"
        ].is_monotonic_decreasing
    )
    pairs = clusters.groupby("pair")["z"].agg(["sum", "size"]).query("size == 2")
    assert (pairs["sum"] == 1).all() and design.observe(draws[0]).to_frame().equals(
        draws[0].to_frame()
    )


@pytest.mark.parametrize(
    "design",
    [ne.Communities(), ne.Bernoulli(0.3), ne.RGCR(), ne.AdaptiveWRI(), ne.IndependentSet()],
    ids=repr,
)
def test_a_linear_response_without_noise_is_found_exactly(er, design):
    Z = design.fit(er).assign(0)
    y = 7 + 2 * Z + 3 * er.neighbour_mean(Z.astype(float))
    for contrast, effect in {"total": 5, "direct": 2, "spillover": 3}.items():
        result = ne.DoseResponse(contrast).estimate(Z, y)
        assert (result.effect, result.control_mean) == pytest.approx((effect, 7), abs=0.01)
        assert result.contrast == contrast and "spillover may pass" in result.notes[0]


@pytest.mark.slow
def test_it_errs_less_than_isolation_and_covers_when_spillover_travels(rg):
    models = {
        kind: OneHopOutcomes(rg, kind, rng=0) for kind in ("saturating", "threshold", "triangles")
    }
    models |= {kind: FarOutcomes(rg, kind, rng=0) for kind in ("peer", "two_hop", "alike")}
    found = summary(
        {"dose": DOSE, "awri": (ne.AdaptiveWRI(), ne.RegressionAdjusted())}, rg, models, 250
    )
    assert found.loc["dose"]["coverage"].min() >= 0.9
    assert np.exp(np.log(found.loc["dose"]["mse"] / found.loc["awri"]["mse"]).mean()) < 0.3


@pytest.mark.slow
def test_an_ab_test_gives_direct_and_spillover_effects(er):
    noise = np.random.default_rng(0).standard_normal(600) + er.in_degree / 3

    def model(z):
        return noise + z + 2 * er.neighbour_mean(z * 1.0) * (1 - z / 2)

    methods = {c: (ne.Bernoulli(), ne.DoseResponse(c)) for c in ("direct", "spillover", "total")}
    found = summary(methods, er, model)
    assert (
        found["true_effect"].tolist() == pytest.approx([1, 2, 2]) and found["coverage"].min() >= 0.9
    )


@pytest.mark.slow
def test_stating_missing_ties_mends_the_estimate():
    whole = make_network("ER", 4000, rng=0)
    ties = pd.DataFrame(np.column_stack(sparse.triu(whole.adjacency).nonzero())).sample(
        frac=0.7, random_state=0
    )
    seen = ne.as_network(
        sparse.coo_array((np.ones(len(ties)), ties.to_numpy().T), whole.shape), directed=False
    )
    noise = np.random.default_rng(0).normal(0, 0.3, 4000)
    methods = {m: (ne.Communities(), ne.DoseResponse(reach=1, missing_ties=m)) for m in (0.0, 0.3)}
    found = summary(methods, seen, lambda z: noise + z + 2 * whole.neighbour_mean(z * 1.0), 30)
    assert found["coverage"].iloc[0] < 0.3 and found["coverage"].iloc[1] >= 0.9
    assert abs(found["bias"].iloc[1]) < abs(found["bias"].iloc[0]) / 4

    # Where a majority decides, the last ties add nothing, so the mean slope would overshoot.
    found = summary(methods, seen, lambda z: noise + (whole.neighbour_mean(z * 1.0) > 0.5), 30)
    assert found["coverage"].iloc[1] >= 0.9 and abs(found["bias"].iloc[1]) < 0.15


def test_tie_strengths(er):
    upper = sparse.triu(er.adjacency).tocsr()
    upper.data = np.random.default_rng(0).lognormal(0, 2, upper.nnz)
    strengths = upper + upper.T
    network = ne.as_network(strengths)
    Z = ne.Communities(weighted=True, random_state=0).fit(network).assign(0)
    y = Z + 2 * (strengths @ Z.astype(float)) / strengths.sum(axis=1)
    assert ne.DoseResponse(weighted=True).estimate(Z, y).effect == pytest.approx(3, abs=0.01)
    plain = ne.Communities(random_state=0).fit(network).assign(0)
    cut = [strengths.multiply(A.cluster[:, None] != A.cluster).sum() for A in (Z, plain)]
    assert cut[0] < 0.6 * cut[1]
    with pytest.raises(ne.NetexpError, match="needs tie strengths"):
        ne.DoseResponse(weighted=True).estimate(ne.Bernoulli().fit(er).assign(0), y)


def test_what_the_data_cannot_tell_is_said(er):
    y = np.random.default_rng(0).standard_normal(600)
    Z = (
        ne.GCR(clusters=np.arange(600) // 150, randomization="complete")
        .fit(nx.path_graph(600))
        .assign(0)
    )
    result = ne.DoseResponse().estimate(Z, y)
    assert np.isnan(result.std_error) and "too few clusters" in result.warnings[0]
    with pytest.raises(ne.DrawError, match="hardly differs"):
        ne.DoseResponse().estimate(ne.Bernoulli().fit(nx.complete_graph(600)).assign(0), y)
    cliques = nx.caveman_graph(60, 10)
    with pytest.raises(ne.DrawError, match="cannot be told from spillover"):
        ne.DoseResponse("direct").estimate(ne.Communities().fit(cliques).assign(0), y)
    Z = ne.Communities(random_state=0).fit(er).assign(0)
    assert not ne.DoseResponse().estimate(Z, y + Z).warnings
    travels = ne.simulation.LinearOutcomes(er, rng=0)(Z)
    assert "may travel far" in ne.DoseResponse().estimate(Z, travels).warnings[-1]
    dense = ne.Bernoulli().fit(nx.gnm_random_graph(600, 15_000, seed=0)).assign(0)
    assert "extrapolation" in ne.DoseResponse().estimate(dense, y + 2 * dense).warnings[0]


def test_the_curve_follows_the_response(rg):
    Z = ne.RGCR(random_state=0).fit(rg).assign(0)
    y = (
        Z
        + np.sqrt(rg.neighbour_mean(Z.astype(float)))
        + np.random.default_rng(0).normal(0, 0.05, 1000)
    )
    curve = ne.DoseResponse().curve(Z, y).query("units > 20")
    expected = curve["treated"] + np.sqrt(curve["share"])
    assert np.abs(curve[["fitted", "observed"]].sub(expected, axis=0)).max().max() < 0.08


@pytest.mark.slow
def test_auto_runs_the_very_method_that_was_judged(cli, roughly):
    nx.write_edgelist(
        nx.from_scipy_sparse_array(make_network("RG", 300, rng=0).adjacency), "ties.txt", data=False
    )
    printed = json.loads(cli("assign ties.txt --design auto --out trial --seed 5 --json").stdout)
    Z = ne.load_assignment("trial")
    found = ne.compare(Z.network, rng=5)
    assert Z.info["auto"]["pick"] == found.methods.index[0] and printed["design"] == found.design
    assert found.best.assign(5).to_frame().equals(Z.to_frame())
    assert found.pipeline().fit(Z.network).assign(5).to_frame().equals(Z.to_frame())


@pytest.mark.parametrize("model", ["RG", "ER"])
def test_a_scale_model_keeps_degrees_and_closure(model):
    network = make_network(model, 20_000, rng=0)
    rng = np.random.default_rng(0)
    small, chosen = scale_model(
        network, communities(network.for_clustering(False), 1.0, rng), 1000, rng
    )
    assert 1000 <= len(small) == chosen.sum() <= 2000
    assert small.in_degree.mean() == pytest.approx(network.in_degree.mean(), rel=0.1)
    assert small.closure.mean() == pytest.approx(network.closure.mean(), abs=0.08)


def test_a_segment_that_may_not_be_treated_has_spillover_and_no_direct_effect(rg):
    may = np.arange(1000) % 2 == 0
    Z = ne.Bernoulli(eligible=may).fit(rg).assign(0)
    noise = np.random.default_rng(0).normal(0, 0.1, 1000)
    data = pd.DataFrame(
        {"y": Z.treated + 2 * rg.neighbour_mean(1.0 * Z.treated) + noise, "may": may}
    )
    found = {
        name: ne.analyze(Z, data, outcomes=["y"], by="may", estimator=ne.DoseResponse(name, 1))
        for name in ("direct", "spillover")
    }
    truth = 2 * rg.neighbour_mean(1.0 * may)[~may].mean()
    assert found["spillover"].estimates["y", "False"].effect == pytest.approx(truth, abs=0.06)
    assert "no direct effect" in found["direct"].table.set_index("segment").loc["False", "note"]


def test_an_observed_ab_test_gives_one_estimate_without_any_seed(rg):
    z, y = np.random.default_rng(0).integers(2, size=(2, 1000))
    estimator = ne.DoseResponse(missing_ties=0.2)
    once, again = (estimator.estimate(ne.Bernoulli().fit(rg).observe(z), y + z) for _ in range(2))
    assert (once.effect, once.std_error) == (again.effect, again.std_error)


@pytest.mark.slow
def test_the_interval_allows_for_a_wrong_shape():
    network = ne.as_network(nx.fast_gnp_random_graph(20_000, 7 / 20_000, seed=0))
    design = ne.Bernoulli().fit(network)
    degree = network.in_degree

    def world(z):
        share = network.neighbour_mean(np.asarray(z, float))
        return 1.0 * ((share > 0.5) & (np.rint(share * degree) >= 5))

    for Z in map(design.assign, range(3)):
        low, high = ne.DoseResponse(reach=1).estimate(Z, world(Z)).confidence_interval()
        assert low < np.mean(degree >= 5) < high


@pytest.mark.slow
def test_a_large_sample_shows_a_complex_contagion():
    network = ne.as_network(nx.barabasi_albert_graph(20_000, 3, seed=0))
    Z = ne.Communities(random_state=0).fit(network).assign(0)
    share = network.neighbour_mean(Z.astype(float))
    y = (share > 0.5) & (np.rint(share * network.in_degree) >= 3)
    y = y + np.random.default_rng(0).normal(0, 0.2, len(Z))
    result = ne.DoseResponse().estimate(Z, y)
    low, high = result.confidence_interval()
    assert 0.6 < low < 1 < high < 1.4 and abs(result.effect - 1) < abs(result.plain.effect - 1) / 2
