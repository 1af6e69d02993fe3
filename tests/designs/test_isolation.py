from collections import Counter
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
import slow
from hypothesis import given, strategies as st
from scipy import stats
from sklearn.exceptions import NotFittedError

import netexp as ne
from netexp.designs.isolation._surrogate import degree_classes
from netexp.kernels._isolation import ascending, isolate, surrogate
from netexp.kernels._jit import uniform
from netexp.simulation import make_network
from netexp.testing import networks, weights

PATH = ne.as_network(nx.path_graph(5))
SETS = [frozenset(kept) for kept in ({0, 3}, {0, 4}, {1, 4}, {2})]


def drawn_sets(network, weight, n_draws):
    clocks = ne.WeightedRandomIsolation(weight).fit(network).fitted_law().clocks
    return Counter(
        frozenset(isolate(network.neighbourhoods, clocks, seed)[0].tolist())
        for seed in range(n_draws)
    )


def m_star(kept):
    share = np.mean([PATH.in_degree[unit] == 1 for unit in kept])
    return 2 * (share - 0.4) ** 2 + 1 / len(kept)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
@pytest.mark.parametrize(
    ("power", "paper"),
    list(zip(range(-1, 5), (0.9010, 0.8200, 0.7783, 0.7686, 0.7721, 0.7776), strict=True)),
)
def test_the_five_unit_path(power, paper, scale):
    weight = PATH.in_degree ** float(power)
    n = 20_000
    law = slow.isolated_sets(slow.hoods(PATH), weight)
    known = {0: (0.3, 0.2, 0.3, 0.2), 2: (12 / 35, 1 / 35, 12 / 35, 10 / 35)}
    if power in known:
        assert [law[kept] for kept in SETS] == pytest.approx(known[power])
    assert sum(p * m_star(kept) for kept, p in law.items()) == pytest.approx(paper, abs=5e-5)
    seen = drawn_sets(PATH, weight * scale, n)
    assert set(seen) <= set(SETS)
    assert (
        stats.chisquare([seen[kept] for kept in SETS], [n * law[kept] for kept in SETS]).pvalue
        > 1e-4
    )
    assert sum(k / n * m_star(kept) for kept, k in seen.items()) == pytest.approx(paper, abs=0.006)


def test_extreme_and_zero_weights_keep_the_law():
    pairs = slow.graph(6, [(0, 1), (2, 3), (4, 5)], directed=False)
    seen = drawn_sets(pairs, np.array([1e-300, 3e-300, 1e300, 3e300, 0, 0]), 8000)
    shares = [sum(k for kept, k in seen.items() if unit in kept) / 8000 for unit in (0, 2, 4)]
    assert shares == pytest.approx([0.25, 0.25, 0.5], abs=0.02)
    assert set(drawn_sets(PATH, np.array([1e-300, 0, 0, 1e-300, 0]), 200)) == {SETS[0]}


def check_against_plain_rule(network, weight, seed):
    law = ne.WeightedRandomIsolation(weight).fit(network).fitted_law()
    exponential = -np.log1p(-np.array([uniform(seed, i) for i in range(network.n_units)]))
    order = np.argsort(np.log(exponential) - law.log_weight).tolist()
    assert isolate(network.neighbourhoods, law.clocks, seed)[0].tolist() == slow.greedy(
        slow.hoods(network), order
    )


@given(st.data(), networks(max_units=60), st.integers(0, 2**62))
def test_the_kernel_is_the_plain_rule(data, network, seed):
    check_against_plain_rule(network, data.draw(weights(network)), seed)


@pytest.mark.parametrize("weight", ["uniform", "degree^4", "spectral^-1", "degree^400"])
def test_the_kernel_is_the_plain_rule_around_hubs(weight):
    check_against_plain_rule(make_network("BA", 3000, rng=0), weight, 7)


@pytest.mark.parametrize("outlier", [0, 1e9])
def test_the_sort_is_exact(outlier):
    times = np.append(np.random.default_rng(0).normal(size=5000), outlier)
    assert np.array_equal(ascending(times), np.argsort(times))


@given(st.data(), networks(min_units=4, directed=True), st.sampled_from(["pairs", "complete"]))
def test_isolated_sets_are_disjoint_maximal_and_fully_exposed(data, network, randomization):
    design = ne.WeightedRandomIsolation(data.draw(weights(network)), randomization=randomization)
    hood = slow.hoods(network)
    try:
        Z = design.fit(network).assign(data.draw(st.integers(0, 999)))
    except ne.DrawError:
        assert any(all(a & b for b in hood) for a in hood)
        return
    kept = np.flatnonzero(Z.isolated)
    assert not any(hood[a] & hood[b] for a, b in combinations(kept, 2))
    assert all(any(h & hood[unit] for unit in kept) for h in hood)
    assert all(set(Z[list(hood[unit])]) == {Z.exposure[unit]} for unit in kept)
    assert Z.sum() == sum(len(hood[unit]) for unit in kept if Z[unit])
    assert (Z.exposure == 1).sum() == kept.size // 2
    again = design.observe(Z, isolated=Z.isolated, pair=Z.pair)
    assert np.array_equal(again.exposure, Z.exposure)


@pytest.mark.parametrize("contrast", ["total", "direct", "spillover"])
@pytest.mark.parametrize(
    ("randomization", "estimator"),
    [("complete", ne.RestrictedDifferenceInMeans()), ("pairs", ne.RestrictedMatched())],
)
@pytest.mark.parametrize("network", [*slow.SMALL, slow.graph(7, [(0, 1), (2, 3)])])
def test_estimators_are_unbiased_for_the_isolated_units(
    network, randomization, estimator, contrast
):
    design = ne.RandomIsolation(randomization=randomization, contrast=contrast).fit(network)
    hood = slow.hoods(network)
    outcomes = slow.arbitrary_outcomes(network)
    n = network.n_units
    own, others = {"total": (1, 1), "direct": (1, 0), "spillover": (0, 1)}[contrast]
    treated = [outcomes(np.where(np.arange(n) == i, own, others))[i] for i in range(n)]
    effects = treated - outcomes(np.zeros(n))
    for kept in slow.isolated_sets(hood, np.ones(n)):
        splits = slow.splits(kept, hood, randomization)
        drawn = [
            slow.isolation_assignment(design, hood, kept, *split, contrast) for split in splits
        ]
        mean = np.mean([estimator.estimate(Z, outcomes(Z)).effect for Z in drawn])
        assert mean == pytest.approx(effects[list(kept)].mean(), abs=1e-12)


@pytest.mark.parametrize("randomization", ["pairs", "complete"])
@pytest.mark.parametrize("network", [*slow.SMALL, PATH])
def test_probabilities_and_draws_match_enumeration(network, randomization):
    hood = slow.hoods(network)
    n = network.n_units
    weight = np.arange(1.0, n + 1)
    law = {kept: p for kept, p in slow.isolated_sets(hood, weight).items() if len(kept) > 1}
    exact = np.zeros((n, 2))
    for kept, p in law.items():
        splits = slow.splits(kept, hood, randomization)
        for chosen, _ in splits:
            for unit in kept:
                exact[unit, int(unit in chosen)] += p / len(splits) / sum(law.values())
    design = ne.WeightedRandomIsolation(weight, randomization=randomization, random_state=0)
    assert design.fit(network).exposure_probabilities() == pytest.approx(exact, rel=0.04)


def test_a_unit_that_is_hardly_ever_kept_has_an_accurate_chance():
    design = ne.WeightedRandomIsolation([1e-12, 1, 1, 1], random_state=0)
    chances = design.fit(slow.graph(4, [(0, 1), (2, 3)])).exposure_probabilities()
    assert chances[0] * 1e12 == pytest.approx([0.5, 0.5], rel=0.04)


@pytest.mark.parametrize("size", [2, 3, 6, 7])
def test_the_surrogate_is_the_mean_over_splits(er, size):
    def distribution(units):
        return np.bincount(er.in_degree[list(units)], minlength=40) / len(units)

    def distance(units):
        return ((distribution(units) - distribution(range(600))) ** 2).sum() + 1 / len(units)

    values = [
        distance(a) + distance(set(range(size)) - set(a))
        for a in combinations(range(size), size // 2)
    ]
    assert surrogate(np.arange(size, dtype=np.uint32), *degree_classes(er)) == pytest.approx(
        np.mean(values)
    )


def test_the_race_finds_what_many_draws_find(er):
    raced = ne.AdaptiveWRI(random_state=0).fit(er)
    full = ne.WeightSelector(n_draws=3000, random_state=1).fit(er).results_.set_index("weight")
    assert list(raced.results_) == ["weight", "surrogate", "std_error", "n_draws", "mean_size"]
    assert len(full) == 11 and (full["n_draws"] == 3000).all()
    assert raced.results_["n_draws"].min() < raced.results_["n_draws"].max()
    assert full["surrogate"][raced.best_weight_] < 1.02 * full["surrogate"].min()
    assert -raced.score(er) == pytest.approx(full["surrogate"][raced.best_weight_], rel=0.02)
    assert np.array_equal(raced.assign(3), raced.best_design_.assign(3))


def test_weights_in_every_form_agree(er):
    values = np.maximum(er.in_degree, 1) ** 2.0
    forms = "degree^2", values, dict(reversed(list(enumerate(values)))), lambda g: g.in_degree**2
    drawn = {tuple(ne.WeightedRandomIsolation(form).fit(er).assign(0)) for form in forms}
    assert len(drawn) == 1


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (ne.WeightedRandomIsolation("dgree^2"), "Unknown weight.*degree"),
        (ne.WeightedRandomIsolation([1, 1, -1, 1, 1]), "negative.*: 2"),
        (ne.WeightedRandomIsolation([1, np.nan, 1, 1, 1]), "NaN"),
        (ne.WeightedRandomIsolation([1, 1]), "5 units"),
        (ne.WeightedRandomIsolation({0: 1}), "no value for 4 units"),
        (ne.RandomIsolation(randomization="pair"), "Did you mean 'pairs'"),
        (ne.RandomIsolation(random_state=-1), "random_state"),
        (ne.AdaptiveWRI(n_draws=0), "n_draws"),
        (ne.AdaptiveWRI(candidates=[]), "candidates"),
        (ne.WeightSelector(ne.RGCR()), "GridSearch"),
        (ne.Bernoulli(float("nan")), "p must be"),
        (ne.GCR(clusters=[0, 0, None, 1, 1]), "no label for 2"),
    ],
)
def test_bad_settings_are_named(design, words):
    with pytest.raises(ne.NetexpError, match=words):
        design.fit(PATH)


def test_unfitted_and_too_few():
    with pytest.raises(NotFittedError, match="fit"):
        ne.AdaptiveWRI().assign()
    with pytest.raises(ne.DrawError, match="Too few isolated.*RGCR"):
        ne.RandomIsolation().fit(nx.complete_graph(5)).assign(0)
    with pytest.warns(ne.NetexpWarning, match="too few"):
        ne.RandomIsolation().fit(nx.cycle_graph(20)).assign(0)


@pytest.mark.parametrize(
    ("z", "isolated", "pair", "words"),
    [
        ([1, 1, 0, 0, 0], [1, 1, 0, 0, 1], [0, 0, -1, -1, 0], "overlap"),
        ([1, 1, 0, 0, 0], [1, 0, 0, 0, 0], [0, -1, -1, -1, -1], "not maximal"),
        ([1, 0, 0, 0, 0], [1, 0, 0, 0, 1], [0, -1, -1, -1, 0], "another treatment to 1"),
        ([1, 1, 0, 1, 1], [1, 0, 0, 0, 1], [0, -1, -1, -1, 0], "exactly one"),
        ([1, 1, 0, 0, 0], [1, 0, 0, 0, 1], [0, -1, -1, -1, 1], "not in pairs"),
        ([1, 1, 0, 0, 0], [1, 0, 0, 0, 1], None, "pair="),
        ([1, 1, 0, 0, 0], None, None, "isolated="),
        ([1, 2, 0, 0, 0], None, None, "only 0 and 1"),
    ],
)
def test_observe_refuses_what_the_design_could_not_draw(z, isolated, pair, words):
    with pytest.raises(ne.NetexpError, match=words):
        ne.RandomIsolation().fit(PATH).observe(z, isolated=isolated, pair=pair)
