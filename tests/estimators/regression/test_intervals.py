"""Intervals that follow the evidence: judged on both sides in simulation."""

import gc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netexp as ne
from netexp.simulation import LinearOutcomes, make_network


def test_the_interval_holds_the_effects_that_its_own_test_accepts(er):
    Z = ne.Communities(random_state=0).fit(er).assign(0)
    noise = np.random.default_rng(0).standard_normal(600)
    for size in (-2, -0.3, 0, 0.2, 0.4, 3):
        result = ne.DoseResponse().estimate(Z, 20 + noise + size * (Z + er.neighbour_mean(1.0 * Z)))
        by_noise = stats.t.ppf(0.975, result.df) * result.error_at_zero
        for end in result.confidence_interval():
            outward = abs(end) > abs(result.effect) or end * result.effect < 0
            share = np.expm1(1.959964 * (-result.parts.over if outward else result.parts.under))
            assert abs(end - result.effect) == pytest.approx(np.hypot(by_noise, share * end))
        assert result.noise <= result.error_at_zero <= result.std_error
        if 1e-6 < result.p_value < 0.9:
            level = 1 - result.p_value
            for ends in (result.confidence_interval(level), result.lift_interval(level)):
                assert min(np.abs(ends)) < 1e-6
        assert result.lift_interval() == pytest.approx(
            np.divide(result.confidence_interval(), result.control_mean), abs=0.02
        )


def test_the_plain_regression_is_least_squares_with_clustered_errors(er):
    Z = ne.GCR(clusters=np.arange(600) // 10, randomization="complete").fit(er).assign(0)
    past, noise = np.random.default_rng(0).standard_normal((2, 600))
    y = past + noise + Z
    terms = np.column_stack([Z, np.ones(600), past])
    weights = np.linalg.pinv(terms)[0]
    hat = terms @ np.linalg.pinv(terms)
    totals = []
    for units in np.split(np.arange(600), 60):  # CR2, cluster by cluster
        values, vectors = np.linalg.eigh(np.eye(10) - hat[np.ix_(units, units)])
        totals.append(weights[units] @ vectors / values**0.5 @ vectors.T @ (y - hat @ y)[units])
    result = ne.DoseResponse().estimate(Z, y, past)
    for plain in (result.plain, ne.DifferenceInMeans().estimate(Z, y, past)):
        assert plain.effect == pytest.approx(weights @ y)
        assert plain.std_error == pytest.approx(np.linalg.norm(totals), rel=0.01)
    facts = dict(result.facts())
    assert result.plain.summary() in facts["Plain regression"]
    assert f"{result.allowance_share():.0%} allowance" in facts["Interval's width"]


def test_the_plain_regression_over_time_has_two_way_effects():
    Z = ne.Ramp(ne.Bernoulli(), (0.2, 0.5, 0.7)).fit(np.zeros((50, 50))).assign(0)
    y = np.random.default_rng(0).standard_normal((3, 50)) + Z.schedule
    y[0, :5] = np.nan
    levels = np.repeat(np.eye(3), 50, 0), np.tile(np.eye(50), (3, 1))
    terms = np.column_stack([Z.schedule.ravel(), *levels])[5:]
    expected = np.linalg.lstsq(terms, y.ravel()[5:], rcond=None)[0][0]
    assert ne.OverTime(missing="drop").estimate(Z, y).plain.effect == pytest.approx(expected)


def test_and_its_error_is_that_of_cr2_for_few_sites_over_many_periods():
    Z = ne.Ramp(ne.Bernoulli(), (0.25, 0.5, 0.75, 1)).fit(np.zeros((12, 12))).assign(0)
    y = np.random.default_rng(0).standard_normal((4, 12)) + Z.schedule
    z, left = ((x - x.mean(axis=0)).T.ravel() for x in (Z.schedule, y))
    terms = np.column_stack([z, np.tile(np.eye(4), (12, 1))])
    weights, hat = np.linalg.pinv(terms)[0], terms @ np.linalg.pinv(terms)
    totals = []
    for cells in np.split(np.arange(48), 12):
        values, vectors = np.linalg.eigh(np.eye(4) - hat[np.ix_(cells, cells)])
        residuals = (left - hat @ left)[cells]
        totals.append(weights[cells] @ vectors / values**0.5 @ vectors.T @ residuals)
    plain = ne.OverTime().estimate(Z, y).plain
    assert plain.std_error == pytest.approx(np.linalg.norm(totals), rel=0.01)
    assert 8 < plain.df < 11


def judged(results, truth):
    """Coverage, slack, and how often the effect was found."""
    low, high = np.transpose([each.confidence_interval() for each in results])
    rmse = np.mean([(each.effect - truth) ** 2 for each in results]) ** 0.5
    covered = np.mean((low <= truth) & (truth <= high))
    found = np.mean([each.p_value < 0.05 for each in results])
    return covered, np.mean(high - low) / (3.92 * rmse), found


@pytest.mark.slow
def test_independent_outcomes_in_twelve_clusters_cost_a_bounded_share_of_the_power():
    """The plain regression's best case. On real outcomes, dose finds more than it does."""
    network = make_network("SBM", rng=0)
    design, rng = ne.Communities(random_state=0).fit(network), np.random.default_rng(0)
    runs = {0: [], 0.04: []}
    for Z in map(design.assign, range(500)):
        past, now = rng.normal(10, 2, len(Z)) + rng.normal(0, 2, (2, len(Z)))
        dose = (Z + network.neighbour_mean(1.0 * Z)) / 2
        for lift, results in runs.items():
            results.append(ne.DoseResponse().estimate(Z, now * (1 + lift * dose), past))
    assert judged(runs[0], 0)[2] <= 0.07  # too few would show in the power, below
    assert np.mean([bool(each.warnings) for each in runs[0]]) < 0.1
    covered, slack, found = judged(runs[0.04], 0.4)
    assert covered >= 0.92 and slack < 1.5
    assert found >= 0.7 * judged([each.plain for each in runs[0.04]], 0.4)[2]


@pytest.mark.slow
def test_the_allowance_for_far_spillover_follows_the_residuals():
    network = make_network("ER", rng=0)
    design, rng = ne.Communities(random_state=0).fit(network), np.random.default_rng(0)
    far, local = [], []
    for Z in map(design.assign, range(150)):
        model = LinearOutcomes(network, rng=rng)
        far.append(ne.DoseResponse().estimate(Z, model(Z)))
        y = Z + network.neighbour_mean(1.0 * Z) + rng.standard_normal(len(Z))
        local.append(ne.DoseResponse().estimate(Z, y))
    covered, slack, _ = judged(far, model.true_effect)
    assert covered >= 0.92 and slack < 1.5
    covered, _, found = judged(local, 1 + np.mean(network.in_degree > 0))
    assert covered >= 0.92 and found == 1
    # Far spillover may oppose the near, and so is allowed for even where nothing points to it.
    tops = [np.mean([r.confidence_interval()[1] / r.effect for r in runs]) for runs in (local, far)]
    assert tops[0] < 1.6 and tops[1] > 2
    warned = [np.mean([bool(each.warnings) for each in runs]) for runs in (local, far)]
    assert warned[0] < 0.05 < 0.8 < warned[1]


@pytest.mark.slow
@pytest.mark.parametrize("n_blocks", [20, 4])
def test_blocks_narrow_the_interval_for_the_whole_and_for_a_segment(n_blocks):
    village = np.repeat(np.arange(40), 15)
    block = village % n_blocks
    network = ne.as_network(pd.DataFrame({"village": village}), groups="village")
    design, rng = ne.Communities(strata=block).fit(network), np.random.default_rng(0)
    lacking = (np.arange(600) % 2 == 0) & (village % 7 > 0)  # a segment that some villages lack
    runs = [], []
    for Z in map(design.assign, range(300)):
        y = np.linspace(0, 6, n_blocks)[block] + rng.normal(0, 0.2, 40)[village]
        y += rng.standard_normal(600) + 0.3 * Z
        for results, part in zip(runs, (Z, Z.within(lacking)), strict=True):
            results.append(ne.DoseResponse().estimate(part, y))
    for results, most in zip(runs, (0.13, 0.2), strict=True):
        covered, slack, _ = judged(results, 0.3)
        assert covered >= 0.92 and slack < 1.3
        assert np.mean([each.std_error for each in results]) < most


@pytest.mark.slow
def test_a_stepped_wedge_finds_what_two_way_effects_find():
    design = ne.Ramp(ne.Bernoulli(), (0, 0.2, 0.4, 0.6, 0.8, 1)).fit(np.zeros((165, 165)))
    rng = np.random.default_rng(0)
    runs = {"auto": [], "none": []}
    for Z in map(design.assign, range(300)):
        y = rng.normal(0, 0.3, 165) + rng.normal(0, 0.2, (6, 165)) + 0.06 * Z.schedule
        for carry_over, results in runs.items():
            results.append(ne.OverTime(carry_over=carry_over).estimate(Z, y))
    for results in runs.values():
        covered, _, found = judged(results, 0.06)
        assert covered >= 0.92
        assert found >= 0.85 * judged([each.plain for each in results], 0.06)[2]
    # Six periods can't rule out a build-up. Two-way effects assume that there is none.
    assert judged(runs["none"], 0.06)[1] < 1.5


@pytest.mark.slow
def test_a_ramp_on_noisy_amounts_leans_to_neither_side():
    design = ne.Ramp(ne.Bernoulli(), (0.25, 0.5, 0.75), 7).fit(np.zeros((300, 300)))
    rng = np.random.default_rng(0)
    results = []
    for Z in map(design.assign, range(400)):
        y = rng.lognormal(0, 1, 300) * rng.gamma(0.3, size=(35, 300))
        results.append(ne.OverTime().estimate(Z, y[14:], before=y[:14]))
    assert abs(stats.ttest_1samp([each.effect for each in results], 0).statistic) < 3
    covered, slack, _ = judged(results, 0)
    assert covered >= 0.92 and slack < 1.5


def test_a_denominator_that_treatment_leaves_alone_adds_no_allowance():
    Z = ne.Switchback(ne.Bernoulli(), 4, 2).fit(np.zeros((2000, 2000))).assign(0)
    rng = np.random.default_rng(0)
    day, user = np.indices(Z.schedule.shape).reshape(2, -1)
    clicks, views = rng.normal(10, 1, (2, day.size))
    events = {
        "user": user,
        "day": day + 1,
        "clicks": clicks + 3 * Z.schedule.ravel(),
        "views": views,
    }
    columns = ["clicks", "views"]
    log = ne.read_log(pd.DataFrame(events), Z, time="day", start=1, outcomes=columns)
    table = ne.analyze(Z, log, outcomes=["clicks"], ratios=[columns]).table
    assert (table["lift_low"] < 0.3).all() and (table["lift_high"] > 0.3).all()
    of_mean, of_ratio = table["lift_high"] - table["lift_low"]
    assert of_ratio < 2 * of_mean


@pytest.mark.slow
def test_a_large_trial_reads_no_bend_in_the_past_as_an_effect():
    design = ne.Bernoulli().fit(nx.empty_graph(30_000))
    rng = np.random.default_rng(0)
    effects = []
    for Z in map(design.assign, range(30)):
        y = rng.lognormal(0, 1, len(Z)) * rng.gamma(0.5, size=(14, len(Z)))
        effects.append(ne.OverTime().estimate(Z, y[7:], before=y[:7]).effect)
    assert abs(stats.ttest_1samp(effects, 0).statistic) < 3


@pytest.mark.slow
@pytest.mark.parametrize("design", [ne.Bernoulli(), ne.Communities(random_state=0)], ids=repr)
@pytest.mark.parametrize("baseline", ["degree", "hubs grow"])
def test_a_ramp_reads_no_baseline_as_an_effect(design, baseline):
    network = ne.as_network(nx.powerlaw_cluster_graph(4000, 2, 0.6, seed=0))
    ramp, rng = ne.Ramp(design, (0.1, 0.5), 4).fit(network), np.random.default_rng(0)
    degree, days = network.in_degree, np.arange(12)[:, None]
    results = []
    for Z in map(ramp.assign, range(60)):
        y = {
            "degree": 3 * np.log1p(degree) + rng.normal(size=(12, 4000)),
            "hubs grow": (1 + days / 10) * np.sqrt(degree) + rng.normal(size=(12, 4000)),
        }[baseline]
        before = None if baseline == "degree" else y[:4]
        results.append(ne.OverTime().estimate(Z, y[4:], before=before))
    assert abs(stats.ttest_1samp([each.effect for each in results], 0).statistic) < 3
    covered, slack, _ = judged(results, 0)
    assert covered >= 0.85 and slack < 1.6


def test_a_daily_cycle_is_taken_out_where_all_switch_together():
    design = ne.Switchback(n_blocks=56, length=6, start="2026-03-02", period="hour")
    Z = design.fit(np.zeros((5, 5))).assign(0)
    y = Z.schedule + np.random.default_rng(0).normal(0, 0.1, Z.schedule.shape)
    y += 3 * np.sin(np.arange(336) * np.pi / 12)[:, None]
    result = ne.OverTime().estimate(Z, y)
    assert result.effect == pytest.approx(1, abs=0.05) and result.noise < 0.05


@pytest.mark.parametrize("design", [ne.Communities(), ne.Ramp(ne.Communities(), (0.3, 0.6), 2)])
def test_no_regression_waits_for_the_garbage_collector(er, design):
    Z = design.fit(er).assign(0)
    y = Z.schedule + np.random.default_rng(0).standard_normal(Z.schedule.shape)
    gc.collect()
    gc.disable()
    try:
        before = sum(type(x).__name__ in ("Regression", "Panel") for x in gc.get_objects())
        ne.OverTime().estimate(Z, y) if Z.law.n_periods else ne.DoseResponse().estimate(Z, y[0])
        del Z
        assert sum(type(x).__name__ in ("Regression", "Panel") for x in gc.get_objects()) == before
    finally:
        gc.enable()
