"""Saturation and saturation_effects, by enumeration and against a published trial."""

import json
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netexp as ne


def villages(sizes):
    village = np.repeat(np.arange(len(sizes)), sizes)
    return ne.as_network(pd.DataFrame({"village": village}), groups="village"), village


def test_every_contrast_is_unbiased_and_its_variance_conservative():
    """All 486 draws of four villages of three, at a third and two thirds."""
    network, village = villages([3] * 4)
    design = ne.Saturation((1 / 3, 2 / 3)).fit(network)
    potential = np.random.default_rng(0).standard_normal((2, 2, 12))  # by level, treatment and unit
    rows = []
    for high in combinations(range(4), 2):
        level = np.isin(village, high) * 1
        for odd_one in product(range(3), repeat=4):
            z = (np.arange(12) % 3 == np.array(odd_one)[village]) ^ level
            rows.append(
                ne.saturation_effects(design.observe(z), potential[level, z, np.arange(12)])
            )
    draws = pd.concat(rows).groupby(["contrast", "level"])
    (low_0, low_1), (high_0, high_1) = potential.mean(axis=2)
    overall = (high_0 + 2 * high_1) / 3 - (2 * low_0 + low_1) / 3
    truth = [low_1 - low_0, high_1 - high_0, overall, high_0 - low_0, high_1 - low_1]
    assert draws["effect"].mean().tolist() == pytest.approx(truth)
    assert (draws["std_error"].agg(lambda x: np.mean(x**2)) >= draws["effect"].var(ddof=0)).all()


def test_levels_shares_and_limits():
    network, village = villages(np.random.default_rng(0).integers(5, 40, 36))
    may = np.arange(len(village)) % 5 > 0
    design = ne.Saturation((0, 0.4, 0.8), strata=village % 4, eligible=may).fit(network)
    draws = [design.assign(k) for k in range(300)]
    Z = draws[0]
    by_village = (
        Z.to_frame()[may]
        .groupby("cluster")
        .agg(n=("treated", "size"), z=("treated", "sum"), level=("level", "max"))
    )
    assert (by_village["z"] - by_village["n"] * by_village["level"] * 0.4).abs().max() <= 0.5
    assert (pd.crosstab(by_village.index % 4, by_village["level"]) == 3).all(axis=None)
    assert not Z.treated[~may].any()
    assert np.abs(np.mean(draws, axis=0) - Z.law.treatment_chances()).max() < 0.12
    design.set_params(budget=0.25).fit(network)
    assert 0.1 < max(design.assign(k).mean() for k in range(200)) <= 0.25


def test_averages_covariates_and_a_cluster_without_an_arm():
    network, village = villages([4, 6, 8, 10, 12, 14, 16, 18])
    Z = ne.Saturation((0, 0.5)).fit(network).assign(0)
    x = np.random.default_rng(0).standard_normal(len(Z))
    y = 3 * x + 2 * Z + Z.level
    exact = ne.saturation_effects(Z, y, x).set_index("contrast")
    assert exact["effect"][["direct", "spillover", "overall"]].tolist() == pytest.approx([2, 1, 2])
    means = pd.Series(y).groupby([Z.level, village]).mean().groupby(level=0).mean()
    assert ne.saturation_effects(Z, y, average="groups")["effect"].iloc[-1] == pytest.approx(
        means.diff()[1]
    )
    y[(village == village[Z == 1][0]) & (Z == 1)] = np.nan
    found = ne.saturation_effects(Z, y, missing="drop")
    assert found["n_clusters"][0] == 3 and "In 1 cluster" in found.attrs["notes"][0]


@pytest.mark.parametrize(
    ("levels", "treated", "message"),
    [
        ([0.2, 0.2, 0.2, 0.8], [0.2, 0.2, 0.2, 0.8], "level 0.8 has 1 cluster"),
        ([0.2, 0.2, 0.8, None], [0.2, 0.2, 0.8, 0.8], "has two in '3'"),
        ([0.2, 0.2, 0.8, 0.8], [0.9, 0.9, 0.8, 0.8], "far from the level in '0'"),
    ],
)
def test_bad_trials_are_refused(levels, treated, message):
    network, village = villages([20] * 4)
    saturation = np.array([levels[k] or (0.2, 0.8)[i % 2] for i, k in enumerate(village)])
    z = np.arange(80) % 20 < 20 * np.array(treated)[village]
    with pytest.raises(ne.NetexpError, match=message):
        ne.Saturation().fit(network).observe(z, saturation=saturation)


def test_dose_says_that_it_extrapolates_unless_both_ends_are_levels():
    network, _ = villages([20] * 30)
    for levels in ((0, 0.5, 1), (0, 0.9)):
        Z = ne.Saturation(levels).fit(network).assign(0)
        found = ne.DoseResponse().estimate(Z, Z + np.arange(600) % 7)
        assert ("extrapolation" in [w.code for w in found.warnings]) == (1 not in levels)


def test_the_insurance_trial_in_india(cli, data):
    trial = data / "india.csv"
    cli("observe", trial, "--id X --groups id --saturation A --treated Z --out trial")
    printed = cli("estimate trial", trial, "--outcome Y --take-up D --json --table t.csv").stdout
    table = (
        pd.DataFrame(json.loads(printed)["saturation"])
        .query("contrast == 'direct'")
        .set_index("metric")
    )
    assert table.loc["Y", "effect"].tolist() == pytest.approx([907, -768], abs=1)
    assert table.loc["Y per take-up", "effect"].tolist() == pytest.approx([1984, -1649], abs=1)
    assert table.loc["Y per take-up", "std_error"].tolist() == pytest.approx([1214, 1062], rel=0.03)
    saved = pd.read_csv("t.csv").query("metric == 'Y' and contrast == 'direct'")
    assert saved["n_clusters"].sum() == 418 and saved["n_units"].sum() == 10_072


def test_the_command_line_with_segments_ratios_and_tables(cli):
    village = np.repeat([f"v_{k}" for k in range(30)], 16)
    people = pd.DataFrame({"id": range(480), "village": village, "sex": np.arange(480) % 2})
    people.to_csv("people.csv", index=False)
    cli("assign people.csv --groups village --design saturation --levels 0,0.4,0.8 --out trial")
    sheet = pd.read_csv("trial/assignment.csv")
    assert sheet["cluster"].equals(people["village"]) and set(sheet["saturation"]) == {0, 0.4, 0.8}
    noise = np.random.default_rng(0).normal(0, 0.01, (2, 480))
    people.assign(y=4 + 2 * sheet["treated"] + noise[0], n=2 + noise[1]).to_csv(
        "end.csv", index=False
    )
    words = "estimate trial end.csv --outcome y --ratio y/n --by sex --table t.tex --json"
    table = pd.DataFrame(json.loads(cli(words).stdout)["saturation"]).query("contrast == 'direct'")
    assert table["effect"].tolist() == pytest.approx([2] * 6 + [1] * 6, abs=0.03)
    assert (
        "Std. error & 95\\% interval & Control & p & Units & Clusters" in Path("t.tex").read_text()
    )
    words = "power people.csv --groups village --levels 0,0.4,0.8 --icc 0.1 --draws 400 --json"
    found = json.loads(cli(words).stdout)
    # The textbook's variances, for ten villages of 16 at each level:
    direct = 0.9 * (1 / 6.4 + 1 / 9.6) / 10
    spillover = (0.1 + 0.9 / 16 + 0.1 + 0.9 / 9.6) / 10
    for name, variance, df in ("direct", direct, 9), ("spillover", spillover, 18):
        expected = stats.t.ppf([0.975, 0.8], df).sum() * variance**0.5
        assert found[f"detectable_{name}"] == pytest.approx(expected, rel=0.1)
    assert found["suggested_levels"][0] == 0


@pytest.mark.slow
def test_stated_power_holds_with_take_up_attrition_and_a_survey():
    rng = np.random.default_rng(0)
    network, village = villages(rng.integers(10, 40, 40))
    design = ne.Saturation((0, 0.5)).fit(network)
    stated = ne.power(network, design, icc=0.1, take_up=0.6, attrition=0.2, correlation=0.6, rng=0)
    rejected = []
    for _ in range(1000):
        Z = design.assign(rng)
        past, new = rng.normal(0, 0.1**0.5, (2, 40))[:, village] + rng.normal(
            0, 0.9**0.5, (2, len(Z))
        )
        y = 0.6 * past + 0.8 * new + 0.6 * stated.detectable_spillover * Z.level
        y += stated.detectable_direct * Z * (rng.random(len(Z)) < 0.6)
        y[rng.random(len(Z)) < 0.2] = np.nan
        rejected.append(ne.saturation_effects(Z, y, past, missing="drop")["p_value"][:2] < 0.05)
    assert np.mean(rejected, axis=0) == pytest.approx([0.8, 0.8], abs=0.05)


def test_covariates_invent_no_take_up_among_the_untreated():
    rng = np.random.default_rng(0)
    Z = ne.Saturation((0, 0.4, 0.8)).fit(villages([20] * 30)[0]).assign(0)
    x = rng.standard_normal(len(Z))
    took = Z.treated * (x + rng.standard_normal(len(Z)) > 0)
    found = ne.saturation_effects(Z, took, x).query("contrast == 'spillover'")
    assert not found["effect"].any()
    data = pd.DataFrame({"took": took, "y": took + x}, Z.units)
    table = ne.analyze(Z, data, outcomes=["y"], take_up="took").saturation
    assert set(table.query("metric == 'y per take-up'")["contrast"]) == {"direct", "overall"}


def villages_with_take_up(draw):
    network = ne.as_network(pd.DataFrame({"village": np.arange(1800) % 60}), groups="village")
    Z = ne.Saturation((0, 0.4, 0.8)).fit(network).assign(draw)
    rng = np.random.default_rng(draw)
    took = Z.treated * rng.binomial(1, 0.7, 1800)
    return Z, pd.DataFrame({"took": took, "y": 2 * took + rng.standard_normal(1800)})


def test_take_up_that_only_the_treated_can_show_brings_no_warning():
    Z, data = villages_with_take_up(0)
    analysis = ne.analyze(Z, data, outcomes=["y"], take_up="took")
    assert [each.code for each in analysis.warnings] == ["extrapolation"]
    assert "no_change" not in [each.code for each in analysis.notes]
    assert not ne.saturation_effects(Z, data["y"], take_up=data["took"]).attrs["warnings"]


@pytest.mark.filterwarnings("ignore:The total effect rests on extrapolation")
def test_no_spillover_is_made_up_past_the_highest_level():
    trials = map(villages_with_take_up, range(30))
    effects = [ne.DoseResponse().estimate(Z, data["y"]).effect for Z, data in trials]
    assert np.mean(effects) == pytest.approx(1.4, rel=0.1)
