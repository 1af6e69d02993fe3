"""Where features meet: each path to a result has every safeguard."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from results import stops

import netexp as ne
from netexp.estimators import Reader

N = 1200
VILLAGE = np.arange(N) // 20
START = "2026-03-01"
DESIGNS = {
    "held": ne.Communities(random_state=0),
    "ramp": ne.Ramp(ne.Communities(), (0.25, 0.5), 7, start=START, random_state=0),
    "stages": ne.Saturation((0, 0.4, 0.8), random_state=0),
}


@pytest.fixture(scope="module")
def plans():
    network = ne.as_network(pd.DataFrame({"village": VILLAGE}), groups="village")
    return {name: design.fit(network).assign(1) for name, design in DESIGNS.items()}


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def codes(messages):
    return [message.code for message in messages]


def as_events(first_day=0, **panels):
    """A row for each day and unit."""
    day, unit = np.indices(next(iter(panels.values())).shape).reshape(2, -1)
    at = pd.Timestamp(START) + pd.to_timedelta(day + first_day, "D")
    return pd.DataFrame({"unit": unit, "at": at, **{k: v.ravel() for k, v in panels.items()}})


def as_log(Z, first_day=0, start=None, **panels):
    events = as_events(first_day, **panels)
    return ne.read_log(events, Z, time="at", outcomes=list(panels), start=start)


def first_row(Z, y, X=None, **options):
    """The effect, its interval and p-value, and all that is said, on any of the three paths."""
    if Z.level is not None:
        table = ne.saturation_effects(Z, y, X, **options)
        return table.iloc[0], codes([*table.attrs["warnings"], *table.attrs["notes"]])
    estimator = ne.OverTime() if Z.law.n_periods else ne.DoseResponse()
    result = estimator.estimate(Z, y, X, **options)
    return result.to_frame().iloc[0], codes([*result.warnings, *result.notes])


def treatment(Z):
    return 1.0 * (Z.schedule if Z.law.n_periods else Z.treated)


each_path = pytest.mark.parametrize("path", DESIGNS)


@each_path
def test_no_events_give_an_interval_from_the_counts(plans, path):
    row, said = first_row(plans[path], 0 * treatment(plans[path]))
    assert row["effect"] == 0 and "no_events" in said
    assert 3 / N < row["ci_high"] == -row["ci_low"] < 0.5


@each_path
@pytest.mark.parametrize("level", [7, -0.3, 1e9 / 7])
def test_a_constant_outcome_has_no_effect(plans, path, level):
    row, said = first_row(plans[path], level + 0 * treatment(plans[path]))
    assert (row["effect"], row["p_value"]) == (0, 1) and "no_change" in said


def test_nor_has_one_that_is_constant_for_each_unit(plans):
    row, said = first_row(plans["ramp"], noise(N) + 0 * treatment(plans["ramp"]))
    assert (row["effect"], row["p_value"]) == (0, 1) and "no_change" in said


@each_path
def test_an_arm_that_is_wholly_lost_is_refused(plans, path):
    z = treatment(plans[path])
    with pytest.raises(ne.DrawError, match="treated arm is empty"):
        first_row(plans[path], np.where(z, np.nan, noise(*z.shape)), missing="drop")


@each_path
def test_losses_bring_bounds_and_uneven_ones_a_warning(plans, path):
    Z = plans[path]
    z = treatment(Z)
    y = 3 * z + noise(*z.shape)
    by_chance = noise(*z.shape, seed=1) > 1
    assert "uneven_loss" not in first_row(Z, np.where(by_chance, np.nan, y), missing="drop")[1]
    holes = np.where(by_chance & (z == 1), np.nan, y)
    row, said = first_row(Z, holes, missing="drop")
    assert {"dropped", "uneven_loss"} <= set(said)
    if path == "stages":
        low, high = row[["bound_low", "bound_high"]]
    else:
        estimator = ne.OverTime() if Z.law.n_periods else ne.DoseResponse()
        low, high = estimator.estimate(Z, holes, missing="drop").missing_bounds
    for fill in (y, np.nanmin(holes), np.nanmax(holes)):
        filled = first_row(Z, np.where(np.isnan(holes), fill, y))[0]["effect"]
        assert low - 1e-6 <= filled <= high + 1e-6
    with pytest.raises(ne.NetexpError, match="outcome is missing.*--missing drop"):
        first_row(Z, holes)


@each_path
def test_a_covariate_that_follows_the_treatment_stops_the_estimate(plans, path):
    Z = plans[path]
    y = noise(*treatment(Z).shape)
    after = noise(N, seed=1) + 2 * Z.schedule.mean(axis=0)
    with stops("covariate_imbalance"):
        first_row(Z, y, after)
    assert "covariate_imbalance" not in first_row(Z, y, noise(N, seed=1))[1]


@each_path
def test_one_unit_with_much_of_the_total_is_named(plans, path):
    Z = plans[path]
    y = np.exp(noise(*treatment(Z).shape))
    assert "outsized_unit" not in first_row(Z, y)[1]
    y[..., 77] = y.sum(axis=-1) * 45 / 55
    with pytest.warns(ne.NetexpWarning, match="77, holds 45% of the total.*--cap"):
        first_row(Z, y)


@each_path
def test_outcomes_of_any_size_give_the_result_or_a_message(plans, path):
    Z = plans[path]
    y = treatment(Z) + noise(*treatment(Z).shape)
    usual = first_row(Z, y)[0][["effect", "ci_low"]].to_numpy(float)
    for scale in (1e130, 1e-130):
        scaled = first_row(Z, scale * y)[0][["effect", "ci_low"]].to_numpy(float)
        assert scaled / scale == pytest.approx(usual, rel=1e-4)
    for scale in (1e200, 1e-200):
        with pytest.raises(ne.NetexpError, match="another unit"):
            first_row(Z, scale * y)


@pytest.mark.parametrize("estimator", [ne.DoseResponse(), ne.DifferenceInMeans()], ids=repr)
def test_take_up_that_controls_lack_keeps_its_interval_narrow(plans, estimator):
    Z = plans["held"]
    took = Z.treated * (noise(N, seed=1) > 0)
    data = pd.DataFrame({"y": 3 * took + noise(N) / 5, "took": took})
    table = ne.analyze(Z, data, outcomes=["y"], take_up="took", estimator=estimator).table
    row = table.iloc[-1]
    left = (data["y"] - row["effect"] * took).groupby(VILLAGE).mean().groupby(Z.treated[::20])
    by_hand = np.hypot(*left.sem()) / took[Z == 1].mean()
    assert row["ci_high"] - row["ci_low"] == pytest.approx(4 * by_hand, rel=0.15)


def test_take_up_that_is_logged_once_stays_taken(plans):
    Z = plans["ramp"]
    taken = Z.schedule * (noise(N, seed=1) > 0)
    log = as_log(Z, y=10 + 3 * taken + noise(14, N) / 5, took=np.diff(taken, axis=0, prepend=0))
    table = ne.analyze(Z, log, outcomes=["y"], take_up="took").table
    assert table["effect"].iloc[-1] == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("levels", [(0, 0.4, 0.8), (0.5, 1)])
def test_the_spillover_test_exchanges_levels(plans, levels):
    design = ne.Saturation(levels).fit(plans["held"].network)
    level = noise(N) + noise(60, seed=1)[VILLAGE] / 2
    p_values = []
    for k in range(200):
        Z = design.assign(k)
        p_values.append(ne.spillover_test(Z, level + 5 * Z, n_draws=19, rng=k).p_value)
    assert 0.05 <= np.mean(np.array(p_values) <= 0.1) <= 0.16
    y = level + 10 * np.array(levels)[Z.level]
    assert ne.spillover_test(Z, y, n_draws=999, rng=0).p_value == 0.001


def test_metrics_with_different_covariates_share_their_errors(er):
    Z = ne.Communities(random_state=0).fit(er).assign(0)
    reader, X = Reader(ne.DoseResponse()), noise(4, 600, seed=1).T
    effects, covariances = [], []
    for left in noise(100, 600):
        y = Z + er.neighbour_mean(1.0 * Z) + left / 5
        pair = [reader.results([reader.sample(Z, y, X[:, :k])])[None].effect for k in (1, 4)]
        effects.append([each.value for each in pair])
        covariances.append([[a.covariance(b) for a in pair] for b in pair])
    stated = np.mean(covariances, axis=0)
    correlation = stated[0, 1] / np.sqrt(stated[0, 0] * stated[1, 1])
    assert correlation == pytest.approx(np.corrcoef(np.transpose(effects))[0, 1], abs=0.05)


def test_a_switchback_of_everyone_claims_no_covariates():
    Z = ne.Switchback(n_blocks=14, start=START).fit(nx.empty_graph(50)).assign(0)
    log = as_log(Z, -7, y=np.vstack([np.zeros((7, 50)), Z.schedule]) + noise(21, 50))
    said = codes(ne.analyze(Z, log, X=noise(50)).notes)
    assert "covariates_unused" in said and "past" not in said


def test_the_tests_and_the_curve_take_the_capped_outcome(cli, plans, monkeypatch):
    plans["held"].save("plan")
    y = np.exp(noise(N)) + plans["held"].treated
    y[0] = 1e6
    pd.DataFrame({"unit": range(N), "y": y}).to_csv("y.csv", index=False)
    drawn = {}
    monkeypatch.setattr(
        "netexp.report.report_analysis", lambda _, found, *__, **___: drawn.update(vars(found))
    )
    words = "estimate plan y.csv --cap 0.99 --test --draws 99 --report r.html --json"
    printed = json.loads(cli(words).stdout)
    assert printed["randomization_test"]["statistic"] == pytest.approx(printed["effect"])
    assert printed["randomization_test"]["p_value"] == 0.01 and drawn["curve"]["fitted"].max() < 5


@pytest.mark.parametrize("estimator", [ne.DoseResponse(), ne.RegressionAdjusted()], ids=repr)
@pytest.mark.parametrize("spare", [0, 1])
def test_a_covariate_that_is_lost_with_the_outcome_costs_nothing(plans, estimator, spare):
    Z = plans["held"]
    past = noise(N, seed=1)
    lost = np.arange(N) % 5 == 0
    y = np.where(lost, np.nan, 5 * past + Z + noise(N))
    past[spare] = np.nan  # the first has lost its outcome too
    holes = np.where(lost, np.nan, past)
    whole, holed = (estimator.estimate(Z, y, X, missing="drop") for X in (past, holes))
    assert holed.std_error == pytest.approx(whole.std_error, rel=0.1)


@pytest.mark.parametrize("flag", ["--covariate age", "--by age"])
def test_a_column_that_only_buyers_have_is_refused(cli, plans, flag):
    plans["held"].save("plan")
    buyers = pd.DataFrame({"unit": range(0, N, 3), "y": 5.0, "age": np.arange(N // 3) % 2})
    buyers.to_csv("y.csv", index=False)
    said = cli("estimate plan y.csv --outcome y --absent zero", flag, status=2).output
    assert "only for the units with a row" in said


@pytest.mark.parametrize("path", ["held", "ramp"])
def test_the_past_ends_at_the_plans_start(plans, path, tmp_path):
    plans[path].save(tmp_path / "plan", info={"start": START})
    Z = ne.load_assignment(tmp_path / "plan")
    y = 10 + noise(N, seed=1) + noise(28, N) / 5
    y[14:] += Z.schedule
    row = ne.analyze(Z, as_log(Z, -14, "2026-03-05", y=y)).table.iloc[0]
    assert row["effect"] == pytest.approx(10 if path == "held" else 1, rel=0.05)


def test_a_budget_under_a_switchback_says_what_it_limits(er):
    with pytest.warns(ne.NetexpWarning, match="treated at a time"):
        Z = ne.Switchback(ne.Bernoulli(budget=100), 4).fit(er).assign(0)
    said = dict(Z.facts())["Budget"]
    assert "at a time" in said and f"{Z.schedule.any(axis=0).sum()} different units" in said


def test_counts_and_words_fit_a_ramp(plans):
    Z = plans["ramp"]
    log = as_log(Z, clicks=5 + Z.schedule + noise(14, N), views=20 + noise(14, N, seed=1))
    analysis = ne.analyze(Z, log, outcomes=["clicks"], ratios=[("clicks", "views")])
    result = analysis.estimates["clicks", "all"]
    assert (result.n_treated, result.n_control) == (Z.sum(), N - Z.sum())
    assert ["per day" in sentence for sentence in analysis.sentences()] == [True, False]
