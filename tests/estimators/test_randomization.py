import networkx as nx
import numpy as np
import pytest
import slow

import netexp as ne
from netexp.simulation import UganderOutcomes


def check_size(assignments, y, estimator):
    """Over equally likely assignments, p-values are the exact ones, and so keep their size."""
    sizes = np.array([abs(estimator.estimate(Z, y).effect) for Z in assignments])
    exact = np.array([(sizes >= size - 1e-12).mean() for size in sizes])
    found = np.array(
        [
            ne.randomization_test(Z, y, estimator, n_draws=399, rng=k).p_value
            for k, Z in enumerate(assignments)
        ]
    )
    assert (np.abs(found - exact) <= 4 * np.sqrt(exact * (1 - exact) / 399) + 1 / 400).all()
    for level in (0.05, 0.1, 0.25, 0.5):
        assert (exact <= level).mean() <= level
        assert (found <= level).mean() <= level + 2 / len(assignments)


@pytest.mark.parametrize(
    ("randomization", "estimator"),
    [
        ("complete", ne.RestrictedDifferenceInMeans()),
        ("pairs", ne.RestrictedMatched()),
        ("pairs", ne.RegressionAdjusted(weighting="none")),
    ],
)
@pytest.mark.slow
def test_size_under_isolation(randomization, estimator):
    network = slow.graph(9, [(0, 1), (2, 3)])
    hood = slow.hoods(network)
    kept = [1, 3, 4, 5, 6, 7, 8]
    design = ne.RandomIsolation(randomization=randomization, random_state=0).fit(network)
    splits = slow.splits(kept, hood, randomization)
    splits = [split for split in splits if split[1] == splits[0][1]]
    drawn = [slow.isolation_assignment(design, hood, kept, *split) for split in splits]
    check_size(drawn, np.random.default_rng(0).normal(size=9), estimator)


@pytest.mark.slow
def test_size_of_the_score_statistic_under_isolation():
    """Every draw is as likely, so the share of them that reject is the test's size."""
    network = slow.graph(9, [(0, 1), (2, 3)])
    hood, kept = slow.hoods(network), [1, 3, 4, 5, 6, 7, 8]
    design = ne.RandomIsolation(randomization="complete", random_state=0).fit(network)
    splits = slow.splits(kept, hood, "complete")
    drawn = [slow.isolation_assignment(design, hood, kept, *split) for split in splits]
    y, estimator = np.random.default_rng(0).normal(size=9), ne.RegressionAdjusted()
    tests = [ne.randomization_test(Z, y, estimator, n_draws=399, rng=0) for Z in drawn]
    found = np.array([test.p_value for test in tests])
    for level in (0.1, 0.25, 0.5, 0.75):
        assert abs((found <= level).mean() - level) <= 2 / found.size


@pytest.mark.slow
def test_size_under_bernoulli():
    design = ne.Bernoulli().fit(slow.graph(5, [(0, 1), (2, 3)]))
    drawn = [design.observe(z) for z, _ in slow.cluster_treatments(range(5), False)]
    drawn = [Z for Z in drawn if {0, 1} <= set(Z.exposure)]
    check_size(drawn, np.random.default_rng(0).normal(size=5), ne.Hajek())


@pytest.mark.parametrize("design", [ne.RandomIsolation(), ne.RGCR(), ne.IndependentSet()])
def test_a_real_effect_is_found_and_the_observed_draw_counts(er, design):
    Z = design.set_params(random_state=0).fit(er).assign(0)
    assert (
        ne.randomization_test(Z, UganderOutcomes(er, rng=0)(Z), n_draws=49, rng=0).p_value == 1 / 50
    )
    assert ne.randomization_test(Z, np.full(600, 0.1), n_draws=49, rng=0).p_value == 1


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_redrawing_everything_needs_every_outcome(missing):
    Z = ne.Bernoulli().fit(nx.cycle_graph(60)).assign(0)
    with pytest.raises(ne.NetexpError, match="outcome of every unit"):
        ne.randomization_test(Z, np.where(Z.exposure >= 0, 1.0, np.nan), missing=missing)
