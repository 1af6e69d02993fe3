"""Planned looks at a running experiment."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netexp as ne
from netexp.inference import spending

N = 600
VILLAGE = np.arange(N) // 10


@pytest.fixture(scope="module")
def villages():
    return ne.as_network(pd.DataFrame({"village": VILLAGE}), groups="village")


def daily(Z, rng, effect=0.0, n_days=12):
    """Four days of the past, and then the experiment."""
    y = rng.gamma(4, size=len(Z)) * rng.gamma(4, 0.25, (4 + n_days, len(Z)))
    y[4:] *= 1 + effect * Z.schedule[:n_days]
    day, user = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"user": Z.units[user], "day": day - 3, "spend": y.ravel()})


DESIGNS = {
    "held": ne.Communities(),
    "ramp": ne.Ramp(ne.Communities(), (0.2, 0.4, 0.6), 4),
    "switchback": ne.Switchback(ne.Communities(), 4, 3),
    "arms": ne.Arms(ne.Communities(), ["a", "b", "c"]),
    "together": ne.Switchback(None, 12),
}


def test_the_bounds_spend_what_lan_and_demets_would():
    periods = np.array([1, 2, 3])
    correlations = np.sqrt(np.minimum.outer(periods, periods) / np.maximum.outer(periods, periods))
    bounds = stats.norm.isf(0.05 * spending(correlations, periods, 3, 0.05) / 2)
    for k in (1, 2, 3):
        normal = stats.multivariate_normal(cov=correlations[:k, :k], seed=0)
        stopped = 1 - normal.cdf(bounds[:k], lower_limit=-bounds[:k])
        assert stopped == pytest.approx(0.05 * (k / 3) ** 2.5, rel=0.1)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_bound_once_given_does_not_change(villages, name):
    Z = DESIGNS[name].set_params(random_state=0).fit(villages).assign(0)
    events = daily(Z, np.random.default_rng(0), 0.1)
    metrics = [
        ne.Mean("spend"),
        ne.Mean("spend", cap=0.99, periods=(3, 12)),
        ne.Ratio("spend", ne.Mean("spend", "count")),
        ne.Quantile("spend", 0.8),
    ]
    early, late = (
        ne.analyze(
            Z, ne.read_log(events, Z, time="day", start=1, end=end), metrics=metrics, planned=12
        )
        for end in (8, 10)
    )
    assert set(early.looks["metric"]) == {metric.title for metric in metrics}
    again = late.looks[late.looks["period"] <= 8].reset_index(drop=True)
    pd.testing.assert_frame_equal(early.looks, again, rtol=1e-4)
    latest = late.looks[late.looks["period"] == 10]
    assert latest["ci_low"].tolist() == late.table["ci_low"].tolist()
    once = ne.analyze(Z, ne.read_log(events, Z, time="day", start=1, end=10), metrics=metrics[:1])
    assert once.table["ci_low"][0] > late.table["ci_low"][0]
    assert ("early_look" in [w.code for w in once.warnings]) == bool(Z.law.n_periods)


def test_the_output_says_stop_or_go_on(cli):
    pd.DataFrame({"user": range(N), "village": VILLAGE}).to_csv("people.csv", index=False)
    cli("assign people.csv --groups village --start 1 --planned 12 --out plan")
    Z = ne.load_assignment("plan")
    for effect, n_days, verdict in (
        (0, 5, "Go on, at period 5 of 12"),
        (0.3, 5, "Stop, at"),
        (0, 12, "Stop: "),
    ):
        daily(Z, np.random.default_rng(0), effect, n_days).to_csv("log.csv", index=False)
        assert cli("estimate plan log.csv --time day").stdout.startswith(verdict)
    assert len(json.loads(cli("estimate plan log.csv --time day --json").stdout)["looks"]) == 12
    assert (
        "and 10 were planned"
        in cli("estimate plan log.csv --time day --planned 10", status=2).stderr
    )
    assert "The plan was for 12" in cli("estimate plan log.csv --time day --planned 20").stderr
    too_many = cli("assign people.csv --groups village --planned 5000 --out other", status=2)
    assert "limit is 1,000 looks" in too_many.stderr and not Path("other").exists()
    printed = json.loads(
        cli("power people.csv --groups village --planned 28 --draws 20 --json").stdout
    )
    assert 17 < printed["expected_stop"] < 25


@pytest.mark.slow
@pytest.mark.parametrize("name", ["held", "ramp"])
def test_daily_looks_keep_their_level_and_most_of_the_power(villages, name):
    design, rng = DESIGNS[name].set_params(random_state=0).fit(villages), np.random.default_rng(0)
    alarms, found, found_once = [], [], []
    for Z in map(design.assign, range(200)):
        events = daily(Z, rng).assign(lifted=daily(Z, rng, 0.055)["spend"])
        log = ne.read_log(events, Z, time="day", start=1, outcomes=["spend", "lifted"])
        for outcome, stops in (("spend", alarms), ("lifted", found)):
            looks = ne.analyze(Z, log, outcomes=[outcome], planned=12).looks
            stops.append(looks["p_value"].min() < 0.05)
        found_once.append(ne.analyze(Z, log, outcomes=["lifted"]).table["p_value"][0] < 0.05)
    assert 0.015 <= np.mean(alarms) <= 0.08 and np.mean(found) >= 0.85 * np.mean(found_once) > 0.4
