import networkx as nx
import numpy as np
import pandas as pd
import pytest
import slow
from hypothesis import given

import netexp as ne
from netexp import simulation as sim
from netexp.simulation._outcomes import homophily
from netexp.simulation._paper import _beside_paper
from netexp.testing import networks


def test_networks_resemble_the_papers():
    rows = [
        {"network": m, **sim.describe_network(sim.make_network(m, rng=0))}
        for m in sim.NETWORK_MODELS
    ]
    table = _beside_paper(pd.DataFrame(rows), "paper_networks.csv", ["network"])
    table.loc[4, "paper_mean_distance"] = np.nan  # the SBM's differs; see docs/paper.md
    for column, tolerance in {
        "ties": 0.06,
        "mean_within_2_hops": 0.15,
        "mean_distance": 0.15,
    }.items():
        assert (table[column] / table[f"paper_{column}"] - 1).abs().max() < tolerance
    assert table["min_degree"].min() >= 1


def test_true_effects_are_the_papers():
    network = sim.make_network("ER", rng=0)
    kinds = sim.UganderOutcomes, sim.LinearOutcomes, sim.ContagionOutcomes
    assert [kind(network, rng=0).true_effect for kind in kinds] == pytest.approx(
        [1.5, 4.57, 0.68], abs=0.04
    )


@pytest.mark.parametrize("n", [300, 2100])
def test_homophily_is_the_laplacians_second_eigenvector(n):
    network = sim.make_network("SBM", n, rng=0)
    giant = max(
        nx.connected_components(graph := nx.from_scipy_sparse_array(network.adjacency)), key=len
    )
    network = ne.as_network(graph.subgraph(giant))
    h = homophily(network)
    second = nx.algebraic_connectivity(
        graph.subgraph(giant), normalized=True, method="tracemin_lu", seed=0
    )
    assert h @ h == pytest.approx(1)
    assert h - network.adjacency @ h / network.in_degree == pytest.approx(second * h, abs=1e-5)


def test_the_linear_model_follows_in_neighbours():
    network = slow.graph(4, [(0, 1), (1, 2)])
    model = sim.LinearOutcomes(network, rng=0)
    assert model([1, 0, 0, 0]) - model([0, 0, 0, 0]) == pytest.approx([1, 0.8, 0.64, 0])


@given(networks())
def test_models_work_on_any_network_and_one_hop_ones_stay_in_it(network):
    z = np.random.default_rng(0).integers(2, size=network.n_units)
    flipped = z ^ (np.arange(z.size) == 0)
    far = [0 not in hood for hood in slow.hoods(network)]
    for kind in (sim.LinearOutcomes, sim.ContagionOutcomes):
        assert np.isfinite(kind(network, rng=0)(z)).all()
    models = [sim.OneHopOutcomes(network, kind, rng=0) for kind in sim.ONE_HOP_MODELS]
    for model in (*models, sim.UganderOutcomes(network, rng=0)):
        assert np.isfinite(model(z)).all() and np.array_equal(model(z)[far], model(flipped)[far])


def test_the_summary_follows_from_the_draws_and_counts_failures():
    network = ne.as_network(nx.cycle_graph(16))
    methods = {"hajek": ne.make_pipeline(ne.Bernoulli(), ne.Hajek())}
    result = ne.simulate(methods, network, sim.UganderOutcomes(network, rng=0), n_draws=300, rng=0)
    row = result.summary().loc["hajek"]
    done = result.draws.dropna(subset="effect")
    error = done["effect"] - done["true_effect"]
    assert len(result.draws) == 300 and row["failed"] == pytest.approx(1 - len(done) / 300)
    assert row["failed"] == pytest.approx(0.4, abs=0.15)
    assert result.draws["failure"].str.contains("arm is empty").sum() == 300 - len(done)
    assert row[["mse", "mse_se", "bias2", "variance"]].tolist() == pytest.approx(
        [(error**2).mean(), (error**2).sem(), error.mean() ** 2, error.var(ddof=0)]
    )
    assert row["coverage"] == done["true_effect"].between(done["ci_low"], done["ci_high"]).mean()


def test_the_oracle_hides_the_bias_of_far_spillover(er):
    methods = {"m": (ne.RandomIsolation(), ne.RestrictedMatched())}
    model = sim.LinearOutcomes(er, rng=0)
    real, oracle = (
        ne.simulate(methods, er, model, n_draws=100, rng=0, oracle=o).summary()["bias2"]["m"]
        for o in (False, True)
    )
    assert real > 4 and oracle < 0.01


def test_the_truth_follows_the_contrast(er):
    methods = {
        c: (ne.RandomIsolation(contrast=c), ne.RestrictedMatched())
        for c in ("total", "direct", "spillover")
    }
    table = ne.simulate(
        methods, er, lambda z: 2 * z + 3 * (z @ er.adjacency > 0), n_draws=5, rng=0
    ).summary()
    assert table["true_effect"].tolist() == [5, 2, 3] and table["mse"].max() < 1e-20


@pytest.mark.slow
def test_the_papers_ugander_figures_on_its_er_network():
    network = sim.make_network("ER", rng=0)
    methods = {name: method for name, method in sim.paper_methods().items() if "+ht" not in name}
    methods["ours"] = ne.make_pipeline(ne.AdaptiveWRI(), ne.RegressionAdjusted())
    table = ne.simulate(
        methods, network, sim.UganderOutcomes(network, rng=0), n_draws=300, rng=0
    ).summary()
    keyed = table.reset_index().assign(outcomes="ugander", network="ER")
    paper = _beside_paper(keyed, "paper_mse.csv", ["outcomes", "network", "method"]).set_index(
        "method"
    )["paper_mse"]
    ratio = (table["mse"] / paper).dropna()
    assert len(ratio) == 10 and ratio.max() <= 2.5
    assert ratio[["RI+rdim", "RI+rmat", "BER+dim"]].between(1 / 1.5, 1.5).all()
    assert table["mse"]["ours"] <= paper.min() / 3


def test_a_bad_outcome_model_is_named(er):
    with pytest.raises(ne.NetexpError, match="600 finite numbers"):
        ne.simulate({"m": (ne.Bernoulli(), ne.Hajek())}, er, lambda z: z[1:])
