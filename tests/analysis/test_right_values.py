"""Metrics and designs whose right value is known."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from results import codes, covers, noise, stops
from scipy import stats
from trials import IDS, PEOPLE, VILLAGES, N, Z, first, log, table

import netexp as ne

VILLAGE = np.arange(N) // 20


@pytest.mark.parametrize("estimator", ["dose", "dim", "adjusted"])
def test_the_control_mean_under_strata_of_very_different_levels(estimator):
    strata = 1 * (VILLAGE >= 90)
    plan = (
        ne.GCR(clusters=PEOPLE["village"], p="observed", strata=strata)
        .fit(VILLAGES)
        .observe(VILLAGE % 2)
    )
    y = 100 + 300 * strata + 10 * plan.treated + noise(N)
    row = first(plan, pd.DataFrame({"y": y}, IDS), estimator=estimator)
    assert row[["control_mean", "effect"]].tolist() == pytest.approx([130, 10], abs=0.3)


def test_every_contrast_has_one_control_mean(er):
    plan = ne.Bernoulli().fit(er).assign(0)
    y = 5 + plan.treated + 2 * er.neighbour_mean(1.0 * plan.treated) + noise(600)
    means = [
        ne.DoseResponse(x).estimate(plan, y).control_mean for x in ("total", "direct", "spillover")
    ]
    assert means == pytest.approx([means[0]] * 3)


def test_quantiles_of_few_values_and_with_weights():
    rng = np.random.default_rng(0)
    prices = [rng.choice([5, 10, 50], N, p=p) for p in ([0.35, 0.55, 0.1], [0.1, 0.8, 0.1])]
    data = pd.DataFrame(
        {"y": np.where(Z.treated, *prices), "w": rng.choice([1, 20], N, p=[0.8, 0.2])}, IDS
    )
    row = first(Z, data, metrics=[ne.Quantile("y", 0.5)])
    assert (row["control_mean"], row["effect"], row["p_value"]) == (10, 0, 1)
    data["y"] = rng.normal(100, 10, N) + (data["w"] > 1) * (50 + 20 * Z.treated)
    medians = [np.median(arm["y"].repeat(arm["w"])) for _, arm in data.groupby(Z.treated)]
    row = first(Z, data, metrics=[ne.Quantile("y", 0.5)], sampling_weights="w", estimator="dim")
    assert row[["control_mean", "effect"]].tolist() == pytest.approx(
        [medians[0], np.ptp(medians)], abs=0.3
    )


def test_weights_of_nothing_and_of_nearly_everything():
    kept = np.isin(VILLAGE, [np.unique(VILLAGE[Z.treated == side])[:4] for side in (0, 1)])
    for rest in (0, 1e-6):
        assert first(Z, table().assign(w=np.where(kept, 1, rest)), sampling_weights="w")["df"] < 8
    with pytest.raises(ne.NetexpError, match="control unit has a sampling weight of 0"):
        first(Z, table().assign(w=Z.treated), sampling_weights="w")
    with stops("outsized_weight", "99999"):
        first(Z, table().assign(w=[99_999] + [1] * (N - 1)), sampling_weights="w")


def test_a_denominator_that_one_arm_lacks():
    views = np.random.default_rng(0).poisson(3, N) * Z.treated
    data = pd.DataFrame({"views": views, "clicks": views // 2}, IDS)
    row = first(Z, data, ratios=[("clicks", "views")])
    assert np.isnan(row["effect"]) and "denominator" in row["note"]


def test_a_cap_takes_both_tails_and_leaves_the_zeros():
    y = table()["y"].mask(np.arange(N) % 2 == 0, 0).to_frame()
    assert first(Z, -y, cap=0.99)["effect"] == pytest.approx(-first(Z, y, cap=0.99)["effect"])
    y.iloc[1] = -60_000
    assert first(Z, y, cap=0.99)["effect"] == pytest.approx(2.5, abs=0.6)


def test_aggregates_are_honoured_or_refused():
    events = log()
    refunds = events[events["user"].isin(IDS[Z.treated == 1])].assign(spend=lambda x: -x["spend"])
    found = ne.read_log(pd.concat([events, refunds]), Z, time="at", aggregate="any")
    assert found.to_frame()["spend"].eq(1).all()
    bought = table().assign(y=lambda x: x["y"] * (noise(N) > 0))
    assert first(Z, bought, metrics=[ne.Mean("y", "any")])["control_mean"] == pytest.approx(
        0.5, abs=0.05
    )
    for data, how, words in (
        (bought, {"metrics": [ne.Mean("y", "count")]}, "counts events"),
        (events, {"metrics": [ne.Mean("spend")], "aggregate": "mean"}, "each metric"),
        (events.assign(paid=events["spend"]), {"take_up": "paid"}, "0 or 1"),
        (events[events["user"] < IDS[500]].assign(land="DE"), {"by": "land"}, "such as buyers"),
    ):
        with pytest.raises(ne.NetexpError, match=words):
            first(Z, data, **how)


def events_in(n_control, n_treated):
    y = np.zeros(N)
    for side, number in enumerate((n_control, n_treated)):
        y[np.random.default_rng(side).choice(np.flatnonzero(Z.treated == side), number, False)] = 1
    return pd.DataFrame({"y": y}, IDS)


def test_rare_events_have_a_risk_ratio_and_can_break_a_margin():
    row = first(Z, events_in(3, 12))
    shares = np.array(stats.binomtest(12, 15).proportion_ci())  # exact, given 15 events
    ends = row[["risk_ratio_low", "risk_ratio_high"]].tolist()
    assert ends == pytest.approx(shares / (1 - shares), rel=0.3)
    assert row["risk_ratio"] == pytest.approx(4, abs=0.5)
    for n_control in (0, 1):
        assert (
            first(Z, events_in(n_control, 130), metrics=[ne.Mean("y", at_most=0.1)])["margin"]
            == "broken"
        )


def test_a_ring_that_holds_one_pair_of_villages_has_no_interval():
    centres = 1000.0 * np.arange(40)
    centres[1] = 70
    village = np.arange(800) // 20
    homes = pd.DataFrame({"x": centres[village] + noise(800), "y": noise(800, 1)})
    network = ne.as_network(homes, coordinates=("x", "y"), within=100)
    plan = ne.GCR(clusters=village).fit(network).observe(village % 2)
    rings = ne.DoseResponse().by_distance(plan, noise(40)[village] + noise(800, 2) / 10)
    assert np.isnan(rings["std_error"][2]) and rings["std_error"][0] > 0


def test_losses_are_compared_by_the_arms_as_randomized():
    eligible = np.arange(N) % 2 == 0
    plan = ne.Communities(eligible=eligible, random_state=0).fit(VILLAGES).assign(0)
    y = table()["y"].mask(~eligible & (noise(N) > 0))
    assert "uneven_loss" not in codes(ne.DoseResponse(missing="drop").estimate(plan, y))


def test_extend_reads_as_the_plan_did(cli):
    graph = nx.gnm_random_graph(300, 600, seed=0, directed=True)
    ties = nx.to_pandas_edgelist(graph).assign(weight=lambda x: 1 + x.index % 3)
    ties.to_csv("ties.csv", index=False)
    pd.concat([ties, pd.DataFrame({"source": [300], "target": 1, "weight": 3})]).to_csv(
        "now.csv", index=False
    )
    flags = "--reverse --hops 2 --min-tie-weight 2 --design bernoulli --estimator dose"
    cli("assign ties.csv --out plan", flags)
    cli("assign now.csv --out anew", flags)
    cli("extend plan now.csv --out grown")
    assert ne.load_assignment("grown").network.same_ties(ne.load_assignment("anew").network)
    with stops("other_network", "are gone"):
        ne.load_assignment("plan").extend(ne.read_network("now.csv", directed=True))


@pytest.mark.slow
@pytest.mark.parametrize("by_strength", [True, False])
def test_spillover_may_follow_the_ties_strengths_or_not(by_strength):
    graph = nx.from_scipy_sparse_array(ne.simulation.make_network("SW", 2000, rng=0).adjacency)
    strengths = np.random.default_rng(0).lognormal(0, 2, graph.number_of_edges())
    network = ne.as_network(nx.to_pandas_edgelist(graph).assign(weight=strengths))
    for design in (ne.Communities(random_state=0), ne.Bernoulli()):
        plans = map(design.fit(network).assign, range(40))
        found = [
            ne.DoseResponse().estimate(
                x,
                x.treated
                + 2 * network.neighbour_mean(1.0 * x.treated, by_strength)
                + noise(N, k) / 3,
            )
            for k, x in enumerate(plans)
        ]
        assert np.mean([covers(result, 3) for result in found]) >= 0.9
        assert np.mean([result.effect for result in found]) == pytest.approx(3, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("n_arms", [10, 30])
def test_the_joint_test_of_many_small_arms_keeps_its_level_and_has_power(n_arms):
    village = np.arange(6 * n_arms * 5) // 5
    network = ne.as_network(pd.DataFrame({"village": village}), groups="village")
    design = ne.Arms(ne.Communities(), [f"arm {k}" for k in range(n_arms)], random_state=0).fit(
        network
    )

    def rejects(k, effect):
        plan = design.assign(k)
        y = (
            noise(village.max() + 1, k)[village]
            + noise(village.size, k + 999)
            + effect * (plan.variant % 2)
        )
        found = ne.analyze(plan, pd.DataFrame({"y": y}), outcomes=["y"], estimator="dim")
        return found.joint["p_value"][0] < 0.05

    assert 0.005 <= np.mean([rejects(k, 0) for k in range(200)]) <= 0.08
    assert np.mean([rejects(k, 1.5) for k in range(20)]) >= 0.75
