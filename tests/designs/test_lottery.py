"""Strata, budgets and eligibility: against enumeration, frequencies and coverage."""

import json
from itertools import combinations, product
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import slow
from results import stops

import netexp as ne
from netexp.testing import check_design

DESIGNS = [
    ne.RandomIsolation(),
    ne.AdaptiveWRI(randomization="complete"),
    ne.Bernoulli(randomization="complete"),
    ne.GCR(randomization="complete"),
    ne.RGCR(),
    ne.CausalClustering(xi=5),
    ne.Communities(),
]


@pytest.fixture(scope="module")
def villages():
    """The network, and a roster of 30 villages in 3 regions."""
    rng = np.random.default_rng(0)
    sizes = rng.integers(15, 45, 30)
    graph = nx.random_partition_graph(sizes.tolist(), 0.13, 0.0003, seed=0)
    village = np.repeat(np.arange(30), sizes)
    roster = pd.DataFrame({"village": village, "region": np.array(list("nsw"))[village % 3]})
    roster["adult"] = rng.random(village.size) < 0.8
    return ne.as_network(nx.to_scipy_sparse_array(graph, range(village.size))), roster.rename_axis(
        "unit"
    )


def limited(design, roster, budget=0.2):
    limits = {"strata": roster["region"], "eligible": roster["adult"], "budget": budget}
    return type(design)(**design.get_params() | limits | {"random_state": 0})


def test_complete_randomization_by_enumeration():
    network = slow.SMALL[2]
    eligible = np.array([1, 1, 0, 1, 1, 1, 1], bool)
    strata = list("aaaabbb")
    design = ne.Bernoulli(
        {"a": 1 / 3, "b": 2 / 3}, randomization="complete", strata=strata, eligible=eligible
    ).fit(network)
    draws = [
        np.isin(range(7), a + b)
        for a, b in product(combinations((0, 1, 3), 1), combinations((4, 5, 6), 2))
    ]
    hoods = [hood - {2} for hood in slow.hoods(network)]
    expected = np.mean([slow.exposed(hoods, z) for z in draws], axis=0)
    assert design.exposure_probabilities() == pytest.approx(expected)
    seen = pd.Series(
        [np.asarray(design.assign(k), bool).tobytes() for k in range(1800)]
    ).value_counts()
    assert set(seen.index) == {z.tobytes() for z in draws} and seen.between(150, 250).all()


def test_estimators_are_unbiased_over_every_draw_of_a_constrained_design():
    network = slow.graph(10, [(0, 1), (2, 3), (4, 5), (6, 8), (8, 9)])
    eligible = np.arange(10) < 8
    strata = [0] * 4 + [1] * 6
    design = ne.Bernoulli(randomization="complete", strata=strata, eligible=eligible).fit(network)
    draws = [
        design.observe(np.isin(range(10), a + b))
        for a, b in product(combinations(range(4), 2), combinations(range(4, 8), 2))
    ]
    model = slow.arbitrary_outcomes(network)
    results = [ne.HorvitzThompson().estimate(Z, model(Z)).effect for Z in draws]
    assert np.mean(results) == pytest.approx(np.mean(model(eligible) - model(np.zeros(10))))
    base, own = np.random.default_rng(0).normal(size=(2, 10))
    results = [ne.DifferenceInMeans().estimate(Z, base + own * Z) for Z in draws]
    assert np.mean([r.effect for r in results]) == pytest.approx(np.mean(own * eligible))
    assert np.mean([r.control_mean for r in results]) == pytest.approx(base.mean())
    assert np.mean([r.std_error**2 for r in results]) >= np.var([r.effect for r in results])


def test_strata_that_are_pairs_give_the_paired_test():
    from scipy.stats import ttest_rel

    design = ne.Bernoulli(randomization="complete", strata=np.arange(40) // 2)
    Z = design.fit(nx.empty_graph(40)).assign(0)
    y = np.random.default_rng(0).normal(size=40)
    assert ne.DifferenceInMeans().estimate(Z, y).p_value == pytest.approx(
        ttest_rel(y[Z == 1], y[Z == 0]).pvalue
    )


@pytest.mark.parametrize("design", DESIGNS, ids=repr)
@pytest.mark.slow
def test_every_design_keeps_the_limits_and_its_probabilities(villages, design, tmp_path):
    network, roster = villages
    design = limited(design, roster).fit(network)
    most = int(0.2 * len(roster))
    draws = [design.assign(k) for k in range(400)]
    z = np.array(draws)
    assert not z[:, ~roster["adult"]].any() and z.sum(axis=1).max() <= most
    assert z.sum(axis=1).mean() > 0.85 * most
    rates = pd.DataFrame(z.T).groupby(roster["region"].to_numpy()).mean()
    assert rates.mean(axis=1).between(0.14, 0.24).all()
    stated = design.exposure_probabilities()
    seen = np.mean([Z.exposure[:, None] == (0, 1) for Z in draws], axis=0)
    assert (np.abs(seen - stated) < 5 * np.sqrt(stated * (1 - stated) / 400) + 0.015).all()
    Z = draws[0]
    table = draws[0].to_frame()
    given = {name: table[name] for name in ("isolated", "pair", "cluster") if table[name].max() > 0}
    assert design.observe(Z, **given).exposure.tolist() == Z.exposure.tolist()
    Z.save(tmp_path / "plan")
    loaded = ne.load_assignment(tmp_path / "plan")
    y = np.arange(len(Z)) % 7 + Z
    assert ne.DoseResponse().estimate(loaded, y) == ne.DoseResponse().estimate(Z, y)


@pytest.mark.slow
def test_a_budget_passes_the_contract():
    check_design(ne.Communities(budget=3), max_examples=5)


@pytest.mark.slow
def test_intervals_cover_within_the_limits(villages):
    network, roster = villages
    rng = np.random.default_rng(0)
    base = rng.standard_normal(len(roster)) + 3.0 * (roster["region"] == "n").to_numpy()
    base += 0.4 * rng.standard_normal(30)[roster["village"]]
    by_village = ne.GCR(clusters=roster["village"], randomization="complete")
    methods = {
        f"{type(design).__name__} {type(estimator).__name__}": (
            limited(design, roster, 0.3),
            estimator,
        )
        for design in (ne.RandomIsolation(), by_village, ne.Communities())
        for estimator in (ne.RegressionAdjusted(), ne.Hajek(), ne.DoseResponse())
    }
    found = ne.simulate(
        methods, network, lambda z: base + z + network.neighbour_mean(z * 1.0), n_draws=120, rng=0
    ).summary()
    adult = roster["adult"].to_numpy(float)
    assert found["true_effect"].iloc[0] == pytest.approx(
        (adult + network.neighbour_mean(adult)).mean()
    )
    assert (
        found["coverage"].min() >= 0.9
        and (found["bias"].abs() < 3.5 * found["bias_se"] + 0.02).all()
    )


def test_different_rates_by_region_give_no_false_effect():
    rng = np.random.default_rng(0)
    region = np.repeat(["n", "s"], 500)
    z = rng.random(1000) < np.where(region == "n", 0.2, 0.7)
    y = rng.normal(size=1000) + 3 * (region == "s")
    network = nx.cycle_graph(1000)
    assert ne.DifferenceInMeans().estimate(z, y).p_value < 1e-6
    Z = ne.Bernoulli("observed", strata=region).fit(network).observe(z)
    for estimator in (
        ne.DifferenceInMeans(),
        ne.RegressionAdjusted(),
        ne.Hajek(),
        ne.DoseResponse(),
    ):
        result = estimator.estimate(Z, y)
        assert abs(result.effect) < 3 * result.std_error
    assert ne.randomization_test(Z, y, ne.DifferenceInMeans(), n_draws=99, rng=0).p_value > 0.01
    assert ne.spillover_test(Z, y, rng=0).p_value > 0.01


def test_observe_stops_at_an_implausible_share():
    with stops("other_design", "220 of 1,000 units are treated, where about 500"):
        ne.Bernoulli().fit(nx.empty_graph(1000)).observe(np.arange(1000) < 220)


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (ne.GCR(clusters=np.arange(20) // 10, budget=5), "could never be treated"),
        (ne.GCR(clusters=np.arange(20) // 10, strata=np.arange(20) % 2), "lie in one stratum"),
        (ne.Bernoulli(strata=np.arange(20) // 2, budget=3), "each of the 10 strata"),
        (ne.Bernoulli({0: 0.5}), "needs strata"),
        (ne.Bernoulli({0: 0.5}, strata=np.arange(20) % 2), "no chance for '1'"),
        (ne.Bernoulli("observed"), "only with observe"),
        (ne.RGCR(budget=1.5), "whole number"),
        (ne.Communities(eligible=np.zeros(20)), "marks 0 units"),
    ],
)
def test_what_cannot_work_says_why(design, words):
    with pytest.raises(ne.NetexpError, match=words):
        design.fit(nx.path_graph(20)).assign(0)


@pytest.mark.slow
def test_stated_power_holds_for_correlated_villagers(villages):
    network, roster = villages
    design = ne.GCR(clusters=roster["village"], randomization="complete", strata=roster["region"])
    estimator = ne.DoseResponse()
    effect = ne.power(network, (design, estimator), icc=0.2, n_draws=600, rng=0).detectable_effect
    design = design.fit(network)
    rng = np.random.default_rng(1)
    rejected = []
    for k in range(600):
        z = (Z := design.assign(k)).astype(float)
        y = 0.2**0.5 * rng.standard_normal(30)[roster["village"]] + 0.8**0.5 * rng.standard_normal(
            z.size
        )
        share = np.where(network.in_degree > 0, network.neighbour_mean(z), z)
        rejected.append(estimator.estimate(Z, y + effect * (z + share) / 2).p_value < 0.05)
    assert 0.75 <= np.mean(rejected) <= 0.85
    unknown = ne.power(network, (design, ne.DifferenceInMeans()), n_draws=200, rng=0)
    assert (
        unknown.by_icc["detectable_effect"].is_monotonic_increasing
        and "--icc" in unknown.warnings[-1]
    )


def test_the_command_line(cli, villages, roughly):
    network, roster = villages
    nx.write_edgelist(nx.from_scipy_sparse_array(network.adjacency), "ties.txt", data=False)
    roster.to_csv("people.csv")
    limits = "ties.txt --units people.csv --strata region --eligible adult --budget 200 --seed 1"
    printed = json.loads(cli("compare", limits, "--clusters people.csv --draws 10 --json").stdout)
    assert {"gcr(own)+dose"} <= {row["method"] for row in printed["methods"]}
    assert max(row["treated_share"] for row in printed["methods"]) <= 200 / len(roster) + 1e-12
    shown = cli(printed["command"].removeprefix("netexp "), "--report plan.html").stdout
    sheet = pd.read_csv("trial/assignment.csv", index_col="unit").join(roster)
    counts = ne.load_assignment("trial").counts()["treated"]
    assert (
        counts.to_dict() == sheet.groupby("region")["treated"].sum().to_dict()
        and "Stratum" in shown
    )
    assert "Strata and arms" in Path("plan.html").read_text()
    sheet.assign(y=9 * sheet["treated"] + np.sin(sheet.index)).to_csv("done.csv")
    assert "Treating all the eligible raises y" in cli("estimate trial done.csv --outcome y").stdout
    observe = "observe ties.txt done.csv --units people.csv --design bernoulli --treated treated"
    observe += " --strata region --eligible adult --randomization complete --out seen"
    assert "larger units" in cli(observe, status=2).stderr
    cli(observe, "--accept other_design")
    assert ne.load_assignment("seen").counts()["treated"].equals(counts)
    assert "--units FILE" in cli("assign ties.txt --strata region --out x", status=2).stderr
