"""Several metrics, ratios, lift and segments."""

import csv
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netexp as ne
from netexp.inference._intervals import holm
from netexp.simulation import make_network


@pytest.fixture(scope="module")
def trial():
    Z = ne.Bernoulli().fit(nx.empty_graph(2000)).assign(0)
    rng = np.random.default_rng(0)
    views = rng.poisson(5 + 3 * Z)
    data = pd.DataFrame({"views": views, "clicks": rng.binomial(views, 0.2 + 0.1 * Z)})
    data["group"] = np.array(list("abc"))[np.arange(2000) % 3]
    return Z, data.assign(spend=rng.normal(10 + Z * (1 + (data["group"] == "a")), 2))


def test_a_ratio_and_a_lift_agree_with_the_delta_method(trial):
    Z, data = trial
    table = ne.analyze(
        Z, data, outcomes=["spend"], ratios=[("clicks", "views")], estimator=ne.DifferenceInMeans()
    ).table.set_index("metric")
    arms = [rows for _, rows in data.groupby(np.asarray(Z))]
    ratios = [arm["clicks"].sum() / arm["views"].sum() for arm in arms]
    variance = sum(
        (a["clicks"] - r * a["views"]).var() / a["views"].mean() ** 2 / len(a)
        for a, r in zip(arms, ratios, strict=True)
    )
    expected = ratios[1] - ratios[0], variance**0.5, ratios[0]
    assert tuple(
        table.loc["clicks/views", ["effect", "std_error", "control_mean"]]
    ) == pytest.approx(expected)
    means, errors = (np.array([f(arm["spend"]) for arm in arms]) for f in (np.mean, stats.sem))
    lift = means[1] / means[0] - 1
    half = 1.96 * means[1] / means[0] * np.hypot(*errors / means)
    assert tuple(table.loc["spend", ["lift_low", "lift", "lift_high"]]) == pytest.approx(
        (lift - half, lift, lift + half), abs=5e-4
    )


def test_no_lift_or_ratio_where_a_mean_could_be_zero(trial):
    Z, data = trial
    centred = data.assign(spend=data["spend"] - data["spend"][Z == 0].mean())
    found = ne.analyze(Z, centred, outcomes=["spend"], ratios=[("clicks", "spend")])
    assert found.table["lift"].isna().all() and found.table["effect"].isna().tolist() == [
        False,
        True,
    ]
    assert found.table["note"].str.contains("could be zero").all()


def test_holm():
    assert holm(np.array([0.04, np.nan, 0.01, 0.03])) == pytest.approx(
        [0.06, np.nan, 0.03, 0.06], nan_ok=True
    )


def test_segments(trial):
    Z, data = trial
    data = data.assign(group=data["group"].mask(data.index < 5, "tiny"))
    found = ne.analyze(
        Z, data, outcomes=["spend", "views"], by="group", estimator=ne.DifferenceInMeans()
    )
    rows = found.table.set_index(["metric", "segment"])
    part = data[data["group"] == "a"]
    welch = stats.ttest_ind(
        *(part["spend"][Z[part.index] == side] for side in (1, 0)), equal_var=False
    )
    assert rows.loc[("spend", "a"), "p_value"] == pytest.approx(welch.pvalue)
    assert rows.loc[("spend", "a"), "about"] == f"the {len(part)} units whose group is a"
    assert "Too small" in rows.loc[("spend", "tiny"), "note"]
    assert (found.differences["p_value"] < 0.01).tolist() == [True, False]


@pytest.mark.parametrize(
    ("design", "estimator"),
    [
        (ne.RandomIsolation(), ne.RegressionAdjusted()),
        (ne.GCR(), ne.RegressionAdjusted()),
        (ne.Communities(), ne.DoseResponse()),
    ],
    ids=["isolation", "clusters", "communities"],
)
@pytest.mark.slow
def test_intervals_cover(design, estimator):
    """benchmarks/analysis.py has the long version."""
    network = make_network("RG", 2000, rng=0)
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((3, 2000))
    group = network.in_degree + rng.integers(6, size=2000) > 9

    def world(z):
        dose = (z + network.neighbour_mean(z * 1.0)) / 2
        views = np.exp(1 + 0.3 * noise[0] + 0.4 * dose)
        spend = 5 + noise[2] + network.in_degree / 4 + dose * (1 + group)
        return pd.DataFrame(
            {"spend": spend, "views": views, "clicks": views * (0.3 + 0.05 * noise[1] + 0.1 * dose)}
        )

    ends = [world(np.full(2000, z)) for z in (0, 1)]
    means = np.array(
        [
            [
                f(w[mask])
                for f in (
                    lambda t: t["spend"].mean(),
                    lambda t: t["clicks"].sum() / t["views"].sum(),
                )
                for mask in (group | True, ~group, group)
            ]
            for w in ends
        ]
    )
    effect = means[1] - means[0]
    lift = means[1] / means[0] - 1
    held = []
    design.set_params(random_state=0).fit(network)
    for k in range(100):
        Z = design.assign(k)
        table = ne.analyze(
            Z,
            world(Z).assign(g=group),
            outcomes=["spend"],
            ratios=[("clicks", "views")],
            by="g",
            estimator=estimator,
        ).table
        held.append(
            [
                *(table["ci_low"] <= effect) & (effect <= table["ci_high"]),
                *(table["lift_low"] <= lift) & (lift <= table["lift_high"]),
            ]
        )
    assert np.mean(held) >= 0.93 and np.mean(held, axis=0).min() >= 0.87  # 0.90, less an error


def test_missing_covariates_are_filled_with_an_indicator(trial):
    Z, data = trial
    x = pd.Series(np.sin(data.index), data.index, name="views").mask(data.index % 7 == 0)
    by_hand = pd.DataFrame({"x": x.fillna(x.mean()), "gap": x.isna()})
    for estimator in (ne.RegressionAdjusted(), ne.DoseResponse()):
        result = estimator.estimate(Z, data["spend"], x)
        assert result.effect == pytest.approx(estimator.estimate(Z, data["spend"], by_hand).effect)
        assert "'views' for 286 units" in result.notes[0]


def test_uneven_attrition_is_bounded(trial):
    Z, data = trial
    y = (data["spend"] > 10).astype(float).mask((Z == 1) & (data.index % 5 == 0))
    result = ne.DifferenceInMeans(missing="drop").estimate(Z, y)
    lost = y.isna()
    expected = [y.fillna(fill)[Z == 1].mean() - y[Z == 0].mean() for fill in (0, 1)]
    assert result.missing_bounds == pytest.approx(expected) and lost.any()
    assert "different shares" in result.warnings[1] and "as low as" in result.notes[0]


def test_the_command_line_and_its_tables(cli, trial):
    Z, data = trial
    Z.save("plan")
    names = {"spend": "=cmd|<b>_$", "group": "g"}
    data.assign(group=data["group"].replace("a", "@a&%")).rename(columns=names).to_csv(
        "y.csv", index_label="unit"
    )
    words = "estimate plan y.csv --outcome =cmd|<b>_$ --outcome views --ratio clicks/views --by g"
    results = pd.DataFrame(json.loads(cli(words, "--json --table t.csv").stdout)["results"])
    expected = ne.analyze(
        Z, data, outcomes=["spend", "views"], ratios=[("clicks", "views")], by="group"
    ).table
    assert results["effect"].tolist() == pytest.approx(expected["effect"].tolist())
    with open("t.csv", encoding="utf-8-sig") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell[:1] in ("=", "@")]
    shown = cli(words, "--table t.md --report r.html").stdout
    assert shown.count("Treating everyone raises") == 3 and "<b>" not in Path("r.html").read_text()
    assert r"| =cmd\|&lt;b&gt;\_\$ | \@a&amp;% |" in Path("t.md").read_text()
    cli(words, "--table t.tex")
    assert r"=cmd\textbar{}\textless{}b\textgreater{}\_\$ & @a\&\% &" in Path("t.tex").read_text()
