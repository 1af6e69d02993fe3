"""Metrics as objects, sampling weights, risk ratios, pairs and stepped wedges."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netexp as ne
from netexp.simulation import make_network

N = 1000
DIM = ne.DifferenceInMeans()


@pytest.fixture(scope="module")
def ab():
    return ne.Bernoulli().fit(nx.empty_graph(N)).assign(0)


@pytest.fixture(scope="module")
def events(ab):
    rng = np.random.default_rng(0)
    user, day = rng.integers(N, size=40_000), rng.integers(-3, 15, size=40_000)
    lifted = 1 + 0.2 * ab[user] * (day > 7)
    columns = {
        "spend": rng.gamma(2, size=user.size) * lifted,
        "wait": rng.lognormal(size=user.size),
    }
    return pd.DataFrame(
        {"user": user, "day": day, **columns, "country": np.where(user % 2, "FR", "KE")}
    )


def by_arm(values, Z):
    means = values.reindex(range(N), fill_value=0).groupby(Z.treated).mean()
    return means[1] - means[0]


@pytest.mark.parametrize("few_units", [200_000, 10])
def test_each_metric_has_its_own_window_aggregate_and_cap(ab, events, few_units, monkeypatch):
    monkeypatch.setattr("netexp.io._log._read._FEW_UNITS", few_units)
    dated = events.assign(day=pd.Timestamp("2026-02-28") + pd.to_timedelta(events["day"], "D"))
    log = ne.read_log(dated, ab, time="day", start="2026-03-01", outcomes=["spend", "wait"])
    metrics = [
        ne.Mean("spend", periods=(8, 14), name="week 2"),
        ne.Mean("spend", "count", periods=(1, 7)),
        ne.Mean("spend", cap=0.9),
        ne.Ratio("spend", ne.Mean("spend", "count"), name="order value"),
        ne.Quantile("wait", 0.9),
    ]
    table = ne.analyze(ab, log, metrics=metrics, estimator=DIM).table
    during = events[events["day"] > 0]
    whole = during.groupby("user")["spend"].sum()
    arms = during.groupby(ab[during["user"]])
    expected = [
        by_arm(during[during["day"] > 7].groupby("user")["spend"].sum(), ab),
        by_arm(during[during["day"] < 8].groupby("user").size(), ab),
        by_arm(whole.clip(upper=whole.quantile(0.9)), ab),
        arms["spend"].mean().diff()[1],
        arms["wait"].quantile(0.9).diff()[1],
    ]
    assert table["metric"].tolist() == [metric.title for metric in metrics]
    assert table["effect"][:4].tolist() == pytest.approx(expected[:4])
    assert table["effect"][4] == pytest.approx(expected[4], abs=table["std_error"][4] / 10)
    assert table["risk_ratio"].notna().tolist() == [False, True, False, True, False]


def test_treated_periods_are_never_the_past(ab, events):
    log = ne.read_log(
        events.assign(spend=events["spend"] + 5 * ab[events["user"]] * (events["day"] > 0)),
        ab,
        time="day",
        start=1,
        outcomes=["spend"],
    )
    window = ne.Mean("spend", periods=(8, 14))
    adjusted, plain = (
        ne.analyze(ab, log, metrics=[window], estimator=x).table["effect"][0]
        for x in (ne.DoseResponse(), DIM)
    )
    assert adjusted == pytest.approx(plain, rel=0.02)
    with pytest.raises(ne.NetexpError, match="only 14 periods"):
        ne.analyze(ab, log, metrics=[ne.Mean("spend", periods=(8, 15))])


def test_a_log_holds_segments(ab, events):
    log = ne.read_log(events, ab, time="day", start=1, outcomes=["spend"])
    assert ne.analyze(ab, log, by="country", estimator=DIM).table["segment"].tolist() == [
        "all",
        "FR",
        "KE",
    ]
    with pytest.raises(ne.NetexpError, match="'wait' differs between the rows"):
        ne.analyze(ab, log, by="wait", estimator=DIM)


def test_a_median_over_units_has_the_textbook_error(ab):
    y = np.random.default_rng(0).normal(10, 1, N) + ab
    row = ne.analyze(
        ab, pd.DataFrame({"y": y}), metrics=[ne.Quantile("y", 0.5)], estimator=DIM
    ).table.iloc[0]
    assert row["effect"] == pytest.approx(np.median(y[ab == 1]) - np.median(y[ab == 0]), abs=0.01)
    assert row["std_error"] == pytest.approx((2 * np.pi / N) ** 0.5, rel=0.2)
    extreme = ne.analyze(
        ab, pd.DataFrame({"y": y}), metrics=[ne.Quantile("y", 0.999)], estimator=DIM
    )
    assert (
        extreme.table["effect"].isna().all() and "nearer to the median" in extreme.table["note"][0]
    )


def test_a_margin_is_a_one_sided_test_on_the_lift(ab):
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(10, 1, N) - 0.2 * ab})
    low, high = ne.DifferenceInMeans().estimate(ab, data["y"]).lift_interval(0.9)
    margins = {"a": low - 1e-4, "b": low + 1e-4, "c": high - 1e-4, "d": high + 1e-4}
    metrics = [ne.Mean("y", name=name, at_least=x) for name, x in margins.items()]
    analysis = ne.analyze(ab, data, metrics=[*metrics, ne.Mean("y", at_most=0.0)], estimator=DIM)
    assert analysis.table["margin"].tolist() == [
        "holds",
        "not known yet",
        "not known yet",
        "broken",
        "holds",
    ]
    assert analysis.decision()[3].endswith("is broken.")


def test_sampling_weights_give_the_weighted_means_and_their_linearised_errors(ab):
    rng = np.random.default_rng(0)
    w = rng.choice([1, 5], N)
    data = pd.DataFrame({"y": 50 + rng.standard_normal(N) + ab * w, "w": w})
    row = ne.analyze(ab, data, outcomes=["y"], sampling_weights="w", estimator=DIM).table.iloc[0]
    means, variances = [], []
    # Each arm's residuals lose one of its effective units, and not one of all.
    kish = data["w"].groupby(ab.treated).agg(lambda w: w.sum() ** 2 / (w @ w))
    leverage = (1 / (kish - 1)).sum() / (1 / kish).sum() * np.mean(1 - 1 / np.bincount(ab.treated))
    for _, arm in data.groupby(ab.treated):
        means.append(np.average(arm["y"], weights=arm["w"]))
        variances.append((arm["w"] * (arm["y"] - means[-1]) / arm["w"].mean()).sem() ** 2)
    assert row[["effect", "control_mean", "std_error"]].tolist() == pytest.approx(
        [means[1] - means[0], means[0], (leverage * sum(variances)) ** 0.5]
    )
    dose = ne.analyze(ab, data, outcomes=["y"], sampling_weights="w", estimator=ne.DoseResponse())
    assert dose.table["effect"][0] == pytest.approx(row["effect"], abs=row["std_error"] / 2)
    for bad in (-1, np.nan):
        with pytest.raises(ne.NetexpError, match="negative or missing for 1 unit: 3"):
            ne.analyze(
                ab,
                data.assign(w=data["w"].mask(data.index == 3, bad)),
                outcomes=["y"],
                sampling_weights="w",
            )


def test_a_risk_ratio_is_near_the_usual_one_on_the_log_scale(ab):
    y = 1.0 * (np.random.default_rng(0).random(N) < 0.3 + 0.1 * ab)
    usual = stats.contingency.relative_risk(
        *(int(x) for side in (1, 0) for x in (y[ab == side].sum(), np.sum(ab == side)))
    )
    expected = usual.relative_risk, *usual.confidence_interval()
    assert DIM.estimate(ab, y).risk_ratio() == pytest.approx(expected, rel=0.01)


def test_pairs_of_clusters_in_observe(cli):
    rng = np.random.default_rng(0)
    school = np.repeat(np.arange(40), rng.integers(5, 15, 40))
    z = (school + rng.integers(2, size=20)[school // 2]) % 2
    y = rng.normal(0, 3, 20)[school // 2] + rng.normal(0, 0.3, school.size) + z
    pd.DataFrame({"school": school, "pair": school // 2, "z": z, "y": y}).to_csv(
        "t.csv", index=False
    )
    cli("observe t.csv --groups school --treated z --pair pair --out plan")
    printed = json.loads(cli("estimate plan t.csv --outcome y --json").stdout)
    assert printed["ci_low"] < 1 < printed["ci_high"] < printed["ci_low"] + 0.25


def test_a_file_of_metrics(cli, events, write):
    pd.DataFrame({"user": range(N)}).to_csv("users.csv", index=False)
    events.to_csv("events.csv", index=False)
    cli("assign users.csv --no-ties --start 1 --out plan")
    good = """[[metric]]
        column = "Spend"
        periods = [8, 14]
        [[metric]]
        column = "wait"
        quantile = 0.95
        at_most = 0.5
        [[metric]]
        name = "each"
        numerator = "spend"
        denominator = {column = "spend", aggregate = "count"}"""
    estimate = "estimate plan events.csv --time day --metrics m.toml"
    write(good, "m.toml")
    printed = json.loads(cli(estimate, "--quantile wait:0.5 --json").stdout)
    assert [row["metric"] for row in printed["results"]] == [
        "spend in periods 8 to 14",
        "wait p95",
        "each",
        "wait p50",
    ]
    assert cli(estimate).stdout.startswith("The margin on wait p95, a lift of at most +50%, holds.")
    for text, message in (
        (good.replace("at_most", "at_mots"), "metric 2: the key 'at_mots' (line 7) is unknown"),
        (good.replace("[8, 14]", "[0, 14]"), "at least 1"),
        (good.replace("0.95", "95"), "below 1"),
        ("[metric]\ncolumn = 'x'", "double brackets"),
        ("[[metric]]\ncolumn = x", "line 2"),
    ):
        write(text, "m.toml")
        assert message in cli(estimate, status=2).stderr


def test_a_stepped_wedge_with_missed_waves(cli, data):
    path = data / "testing-wedge.csv"
    cli("observe", path, "--id id --groups city --treated treated --time wave --out wedge")
    estimate = (
        "estimate wedge",
        path,
        "--id id --outcome tested --time wave --carry-over none --json",
    )
    printed = json.loads(cli(*estimate, "--missing drop").stdout)
    assert printed["effect"] == pytest.approx(0.149, abs=0.02)
    # The eight cities allow an exact test, whose p-value is 0.001.
    assert 0.0005 < printed["p_value"] < 0.01 and printed["df"] < 8
    assert "617 answers are absent" in cli(*estimate, status=2).stderr
    assert "absent_rows" not in json.loads(cli(*estimate, "--absent zero").stdout)["warning_codes"]


def test_steps_of_unequal_length(cli):
    pd.DataFrame({"user": range(200)}).to_csv("users.csv", index=False)
    cli("assign users.csv --no-ties --ramp 0.1,0.2,0.5,0.8 --length 1,2,4,14 --out plan")
    Z = ne.load_assignment("plan")
    assert len(Z.schedule) == 21 and np.flatnonzero(np.diff(Z.schedule.sum(axis=1))).tolist() == [
        0,
        2,
        6,
    ]
    cli(
        "observe users.csv plan/assignment.csv --no-ties --design bernoulli --treated treated "
        "--time start --length 1,2,4,14 --out again"
    )
    assert np.array_equal(ne.load_assignment("again").schedule, Z.schedule)


@pytest.mark.slow
def test_a_95th_percentile_of_events_with_users_who_differ_and_spillover():
    network = make_network("RG", 1000, rng=0)
    design, rng = ne.Communities(random_state=0).fit(network), np.random.default_rng(0)
    user = np.repeat(np.arange(1000), 1 + rng.poisson(rng.gamma(2, 5, 1000)))
    usual = rng.lognormal(0, 0.5, 1000)[user] * rng.lognormal(0, 0.5, user.size)
    truth = 0.3 * np.quantile(usual, 0.95)
    rows = []
    for Z in map(design.assign, range(200)):
        waits = usual * (1 + 0.3 * network.dose(1.0 * Z))[user]
        log = ne.read_log(
            pd.DataFrame({"user": user, "day": 1, "wait": waits}), Z, time="day", start=1
        )
        rows.append(ne.analyze(Z, log, metrics=[ne.Quantile("wait", 0.95)]).table)
    rows = pd.concat(rows)
    assert ((rows["ci_low"] <= truth) & (truth <= rows["ci_high"])).mean() >= 0.92
    rmse = np.mean((rows["effect"] - truth) ** 2) ** 0.5
    assert (rows["ci_high"] - rows["ci_low"]).mean() <= 1.5 * 3.92 * rmse


def test_a_quantile_is_not_doubted_for_users_without_a_past():
    rg = ne.simulation.make_network("RG", 900, rng=0)
    Z = ne.AdaptiveWRI(random_state=0).fit(rg).assign(0)
    rng = np.random.default_rng(0)
    day, user = np.indices((12, 900)).reshape(2, -1)
    events = pd.DataFrame({"user": user, "day": day - 1, "wait": rng.gamma(3, size=user.size)})
    events = events[(events["user"] > 0) | (events["day"] > 0)]
    log = ne.read_log(events, Z, time="day", start=1)
    metrics = [ne.Quantile("wait", 0.9)]
    assert not ne.analyze(Z, log, metrics=metrics).warnings
    rare = pd.DataFrame({"rare": Z.units == 1}, Z.units)
    (warning, *_) = ne.analyze(Z, log, metrics=metrics, X=rare).warnings
    assert warning.endswith("it is not adjusted for them: 'rare'.")
