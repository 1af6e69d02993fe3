"""Designs from the past, small steps and rehearsals."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from results import noise, stops

import netexp as ne
from netexp._support.seeds import new_seed, stream


@pytest.fixture(scope="module")
def network():
    return ne.simulation.make_network("RG", 800, rng=0)


@pytest.fixture
def files(cli, network):
    sources, targets, _ = network.ties()
    pd.DataFrame({"source": sources, "target": targets}).to_csv("ties.csv", index=False)
    rng, size = np.random.default_rng(0), np.exp(noise(800) / 2)
    table = {"user": range(800), "spend": 10 * size, "age": rng.integers(18, 80, 800)}
    pd.DataFrame(table).to_csv("past.csv", index=False)
    user = rng.choice(800, 20_000, p=size / size.sum())
    at = pd.Timestamp("2026-03-01") + pd.to_timedelta(rng.integers(21 * 24, size=user.size), "h")
    pd.DataFrame({"user": user, "at": at, "spend": rng.gamma(5, size=user.size)}).to_parquet(
        "log.parquet"
    )


@pytest.mark.slow
def test_assign_compare_and_power_agree(cli, files):
    past = "ties.csv --baseline past.csv --outcome spend --seed 1"
    said = cli("assign", past, "--design auto --out auto").stderr
    compared = json.loads(cli("compare", past, "--json").stdout)
    Z, best = ne.load_assignment("auto"), compared["methods"][0]
    assert Z.info["auto"]["pick"] == best["method"] and "four times in five" in said
    cli(*shlex.split(compared["command"])[1:])
    assert np.array_equal(ne.load_assignment("trial"), Z) and Z.law.covariate_names == [
        "past spend"
    ]
    found = json.loads(cli("power", past, "--design auto --draws 150 --json").stdout)
    assert found["detectable_effect"] == pytest.approx(best["detectable_effect"], rel=0.25)


@pytest.mark.slow
def test_a_ramp_is_chosen_from_a_log_and_rehearsed_on_it(cli, files):
    log = "log.parquet --time at"
    cli("assign ties.csv --baseline", log, "--ramp 0.05,0.5 --length 4 --start 2026-04-01 --out a")
    Z = ne.load_assignment("a")
    assert Z.schedule[0].mean() == pytest.approx(0.05, rel=0.35) and Z.info["estimator"] == "time"
    done = cli("rehearse a", log, "--draws 60 --json --seed 0")
    (row,) = json.loads(done.stdout)["results"]
    assert (
        "8 days of the log, with the 13 before" in done.stderr and "earlier periods" in done.stderr
    )
    assert row["true_effect"] == 0 and row["coverage"] >= 0.88 and row["rmse"] > 0.05


def test_a_past_that_cannot_serve_is_named(cli, files):
    assign = "assign ties.csv --design bernoulli --out a --baseline"
    past = pd.read_csv("past.csv")[["user", "spend"]]
    past[5:].to_csv("some.csv", index=False)
    past.assign(spend=3).to_csv("flat.csv", index=False)
    assert "no value for 5 units" in cli(assign, "some.csv", status=2).stderr
    assert "same for all units" in cli(assign, "flat.csv", status=2).stderr
    said = cli(assign, "log.parquet --time at --start 2026-03-15", status=2).stderr
    assert "overlaps the experiment" in said and "2026-03-21" in said
    cli("assign ties.csv --design bernoulli --start 2026-03-15 --out b")
    with stops("past_overlaps"):
        ne.rehearse("b", "log.parquet", time="at")
    assert len(ne.rehearse("b", "log.parquet", n_draws=2, time="at", end="2026-03-14")) == 1


def test_columns_are_balanced_from_the_roster_or_the_baseline(cli, files):
    design = "assign ties.csv --n-clusters 50 --balance age --balance spend --seed 1"
    assert "Balanced on  age, spend" in cli(design, "--units past.csv --out a").stdout
    cli(design, "--baseline past.csv --out b --accept repeated_arms")
    for Z in map(ne.load_assignment, "ab"):
        assert (
            np.abs(np.diff(pd.DataFrame(Z.law.covariates).groupby(Z.treated).mean(), axis=0)).max()
            < 0.03
        )


def test_small_steps_are_met_or_said_to_be_missed(network):
    shares = 0.01, 0.05, 0.5
    with pytest.warns(ne.NetexpWarning, match="too large for a step of 1%"):
        ne.Ramp(ne.Communities(), shares, random_state=0).fit(network).assign(0)
    for seed in range(5):
        Z = ne.choose_method(network, "auto", seed=seed, ramp=shares).assign()
        assert Z.schedule.mean(axis=1) == pytest.approx(shares, rel=0.4)


@pytest.mark.parametrize("design", [None, ne.Bernoulli()])
def test_a_switchback_takes_blocks_of_unequal_length(design, network):
    lengths = [1, 3, 2, 2, 4, 1, 2, 5]
    Z = ne.Switchback(design, 8, lengths).fit(network).assign(0)
    blocks = Z.schedule[np.cumsum(lengths) - 1]
    assert np.array_equal(Z.schedule, blocks.repeat(lengths, axis=0))
    y = 2 * Z.schedule + 9 * noise(4).repeat([4, 4, 5, 7])[:, None] + noise(Z.schedule.shape) / 9
    assert ne.OverTime(carry_over="none").estimate(Z, y).effect == pytest.approx(2, abs=0.02)


def test_a_rehearsal_is_the_analysis_on_each_redraw(network):
    Z = ne.Communities(n_clusters=30, random_state=0).fit(network).assign(0)
    past = pd.DataFrame({"a": 9 + noise(800), "b": 5 + noise(800, 1) / 2, "s": np.arange(800) % 2})
    asked = {"outcomes": ["a"], "ratios": [("a", "b")], "by": "s"}
    table = ne.rehearse(Z, past, 0.1, 4, 0, **asked)
    seed, errors = new_seed(np.random.default_rng(0)), []
    truths = [
        0.1 * past["a"][rows].mean() for rows in (slice(None), past["s"] == 0, past["s"] == 1)
    ]
    for number in range(4):
        other = Z.redraw(stream(seed, number))
        data = past.assign(a=past["a"] * (1 + 0.1 * network.dose(1.0 * other)))
        found = ne.analyze(other, data, **asked).table
        errors.append(found[["effect", "plain_effect"]].sub(table["true_effect"], axis=0))
    assert table["true_effect"][:4].tolist() == pytest.approx(
        [*truths, truths[0] / past["b"].mean()]
    )
    assert np.allclose(table[["rmse", "plain_rmse"]], np.mean(np.square(errors), axis=0) ** 0.5)


def test_a_rehearsal_plants_its_lift_in_events_quantiles_and_arms(network):
    Z = ne.Arms(ne.Bernoulli(), ["a", "b", "c"]).fit(network).assign(0)
    past = pd.DataFrame({"bought": noise(800) > 0.5, "wait": 10 + noise(800, 1)})
    table = ne.rehearse(
        Z, past, 0.3, 3, 0, metrics=["bought", ne.Quantile("wait", 0.5)], estimator="dose"
    )
    lifts = table["true_effect"] / table["metric"].map(
        {"bought": past["bought"].mean(), "wait p50": 10}
    )
    assert table["arm"].tolist() == ["b", "c", "b", "c"] and np.allclose(lifts, 0.3, atol=0.06)


def test_a_rehearsal_exposes_an_interval_that_does_not_hold(cli, files):
    cli("assign ties.csv --design bernoulli --estimator dim --out ab")
    done = cli("rehearse ab past.csv --outcome spend --lift 0.5 --draws 30 --plot a.png")
    assert (
        "held the truth too seldom for 'spend'" in done.stderr and "is found in 100%" in done.stdout
    )
