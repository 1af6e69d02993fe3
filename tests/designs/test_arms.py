"""Several arms: their draws, their comparisons, and their analysis."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp.simulation import make_network

NAMES = ["control", "quiet", "viral"]
DESIGNS = [
    ne.Bernoulli(),
    ne.Bernoulli(randomization="complete"),
    ne.GCR(),
    ne.RGCR(),
    ne.Communities(),
    ne.RandomIsolation(),
    ne.RandomIsolation(randomization="complete"),
]


@pytest.fixture(scope="module")
def rg():
    return make_network("RG", 900, rng=0)


def world(Z, rng, sd=0.05):
    """Quiet has an effect of 1 and no spillover, and viral one of 3, of which 2 spills over."""
    quiet, viral = (1.0 * (Z.arm == name) for name in NAMES[1:])
    spilt = np.where(Z.network.in_degree, Z.network.neighbour_mean(viral), viral)
    return 10 + quiet + viral + 2 * spilt + rng.normal(0, sd, len(Z))


@pytest.mark.parametrize("design", DESIGNS, ids=repr)
def test_each_arm_has_its_share_and_its_own_effect(rg, design, tmp_path):
    arms = ne.Arms(design, NAMES, (0.5, 0.25, 0.25), random_state=0).fit(rg)
    draws = [arms.assign(k) for k in range(60)]
    among = np.concatenate([Z.arm[Z.isolated] if Z.has_isolated_set else Z.arm for Z in draws])
    assert [np.mean(among == name) for name in NAMES] == pytest.approx([0.5, 0.25, 0.25], abs=0.03)
    Z = draws[0]
    data = pd.DataFrame({"y": world(Z, np.random.default_rng(0))})
    for estimator in (None, ne.DoseResponse()):
        if estimator or not isinstance(design, ne.Bernoulli):  # which exposes next to nobody
            table = ne.analyze(Z, data, outcomes=["y"], estimator=estimator).table
            assert table["arm"].tolist() == NAMES[1:]
            assert table["effect"].tolist() == pytest.approx([1, 3], abs=0.15)
    other = ne.analyze(Z, data, outcomes=["y"], against="quiet", estimator=ne.DoseResponse())
    assert other.table["effect"].tolist() == pytest.approx([-1, 2], abs=0.15)
    Z.save(tmp_path / "plan")
    loaded = ne.load_assignment(tmp_path / "plan")
    assert loaded.to_frame().equals(Z.to_frame())
    given = {"isolated": Z.isolated} if Z.has_isolated_set else {"cluster": Z.cluster}
    assert np.array_equal(arms.observe(Z.arm, **given).arm, Z.arm)


@pytest.mark.parametrize("design", [DESIGNS[k] for k in (0, 1, 2, 4, 5)], ids=repr)
def test_exposure_chances_are_those_of_the_draws(design):
    arms = ne.Arms(design, NAMES, (0.4, 0.4, 0.2), random_state=0).fit(nx.cycle_graph(120))
    law = arms.fitted_law().versus(2, 0)
    rng = np.random.default_rng(0)
    exposures = np.array([law.draw(rng).exposure for _ in range(1000)])
    seen = [np.mean(exposures == side) for side in (0, 1)]
    assert law.probabilities().mean(axis=0) == pytest.approx(seen, rel=0.06)


def test_a_unit_is_exposed_only_if_its_whole_neighbourhood_has_the_arm():
    arms = ne.Arms(ne.Bernoulli(), NAMES).fit(nx.path_graph(9))
    Z = arms.observe(np.repeat(NAMES, 3))
    assert Z.versus("viral").exposure.tolist() == [0, 0, -1, -1, -1, -1, -1, 1, 1]
    assert Z.versus("viral", "quiet").exposure.tolist() == [-1, -1, -1, -1, 0, -1, -1, 1, 1]


@pytest.mark.parametrize("kind", [ne.Bernoulli, ne.Communities, ne.RandomIsolation])
@pytest.mark.slow
def test_the_limits_hold(rg, kind):
    may, strata = np.arange(900) % 5 > 0, np.arange(900) % 2
    arms = ne.Arms(kind(budget=300, eligible=may, strata=strata), NAMES, random_state=0).fit(rg)
    effects = []
    for Z in map(arms.assign, range(20)):
        assert 100 < np.sum(Z.arm != "control") <= 300 and (Z.arm[~may] == "control").all()
        data = pd.DataFrame({"y": 1.0 * (Z.arm == "quiet") + 3.0 * (Z.arm == "viral")})
        found = ne.analyze(Z, data, outcomes=["y"], estimator=ne.DoseResponse())
        effects.append(found.table["effect"])
    assert np.mean(effects, axis=0) == pytest.approx([0.8, 2.4], abs=0.05)


@pytest.mark.parametrize(
    "stated",
    [{"groups": "buyer", "id": "seller"}, {"two_sided": "seller,buyer"}, {"coordinates": "x,y"}],
)
def test_markets_and_maps(stated):
    rng = np.random.default_rng(0)
    seller = rng.integers(400, size=4000)
    table = pd.DataFrame({"seller": seller, "buyer": seller * 3 + rng.integers(9, size=4000)})
    if "coordinates" in stated:
        table = pd.DataFrame(rng.random((800, 2)), columns=["x", "y"])
    network = ne.as_network(table, **stated)
    Z = ne.Arms(ne.Communities(), NAMES, random_state=0).fit(network).assign(0)
    y = network.dose(1.0 * (Z.arm == "quiet")) + 3 * network.dose(1.0 * (Z.arm == "viral"))
    data = pd.DataFrame({"y": y + rng.normal(0, 0.02, y.size)}, Z.outcome_units)
    assert ne.analyze(Z, data, outcomes=["y"]).table["effect"].tolist() == pytest.approx(
        [1, 3], abs=0.1
    )


@pytest.mark.parametrize("kind", ["ramp", "switchback"])
def test_over_time(rg, kind, tmp_path):
    arms = ne.Arms(ne.Communities(), NAMES)
    design = (
        ne.Ramp(arms, (0.2, 0.4, 0.7), (2, 3, 5)) if kind == "ramp" else ne.Switchback(arms, 4, 3)
    )
    Z = design.set_params(random_state=0).fit(rg).assign(0)
    y = Z.schedule * np.array([0, 1, 3])[Z.variant] + np.random.default_rng(0).normal(
        5, 0.1, Z.schedule.shape
    )
    day, user = np.indices(y.shape).reshape(2, -1)
    log = ne.read_log(pd.DataFrame({"user": user, "day": day + 1, "y": y.ravel()}), Z, time="day")
    assert ne.analyze(Z, log).table["effect"].tolist() == pytest.approx([1, 3], abs=0.05)
    assert np.array_equal(
        design.observe(Z, cluster=Z.cluster).variant[Z.treated == 1], Z.variant[Z.treated == 1]
    )
    Z.save(tmp_path / "plan")
    ne.write_assignment(ne.load_assignment(tmp_path / "plan"), tmp_path / "sheet.csv")
    sheet = pd.read_csv(tmp_path / "sheet.csv")
    assert set(sheet["arm"]) == set(NAMES) and (sheet["arm"] == "control").equals(
        sheet["treated"] == 0
    )


def test_segments_take_up_and_the_exact_test(rg):
    Z = ne.Arms(ne.Communities(), NAMES, random_state=0).fit(rg).assign(0)
    rng = np.random.default_rng(0)
    took = Z.treated * (rng.random(900) < 0.5)
    y = took * 4 * (Z.arm == "viral") + rng.normal(0, 0.1, 900)
    data = pd.DataFrame({"y": y, "took": took, "old": np.arange(900) % 2})
    analysis = ne.analyze(Z, data, outcomes=["y"], take_up="took", by="old")
    assert analysis.estimates["y per take-up", "1", "viral"].effect == pytest.approx(4, abs=0.2)
    assert len(analysis.table) == 18 and analysis.joint["p_value"][0] < 0.001
    for estimator in (ne.DoseResponse(), ne.DifferenceInMeans()):
        quiet, viral = (
            ne.randomization_test(Z.versus(arm), y, estimator, n_draws=199, rng=0)
            for arm in NAMES[1:]
        )
        assert viral.p_value < 0.02 < quiet.p_value
    redrawn = Z.versus("quiet").redraw(rng)
    assert (
        np.array_equal(redrawn.apart[0], Z.arm == "viral") and (redrawn != Z.versus("quiet")).any()
    )


def test_pipelines_searches_and_plans_know_it(rg):
    pipeline = ne.make_pipeline(ne.Arms(ne.Communities(), NAMES), ne.DoseResponse())
    model = ne.simulation.OneHopOutcomes(rg, "additive", rng=0)
    assert (
        ne.simulate({"arms": pipeline}, rg, model, n_draws=10, rng=0).summary()["mse"].max() < 0.1
    )
    search = ne.GridSearch(
        pipeline, {"arms__design__n_clusterings": [1, 2]}, outcomes=model, n_draws=5
    ).fit(rg)
    assert set(search.best_estimator_.assign(0).arm) == set(NAMES)
    two, three = (ne.power(rg, x, n_draws=60, icc=0, rng=0) for x in (ne.Communities(), pipeline))
    assert 1.1 < three.detectable_effect / two.detectable_effect < 2
    with pytest.raises(ne.IncompatibleError, match=r"Z.versus\('quiet'\)"):
        pipeline.fit(rg).estimate(pipeline.assign(0), np.zeros(900))


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (ne.Arms(ne.Bernoulli(), ["a"]), "2 to 50 names"),
        (ne.Arms(ne.Bernoulli(), ["a", "B", "b"]), "letter case"),
        (ne.Arms(ne.Bernoulli(), NAMES, (0.5, 0.3, 0.3)), "add up to 1.1"),
        (ne.Arms(ne.Bernoulli(), NAMES, (0.5, 0.5)), "each of the 3 arms"),
        (ne.Arms(ne.Bernoulli(0.2), NAMES), "Leave p out"),
        (ne.Arms(ne.Saturation(), NAMES), "cannot have several arms"),
        (ne.Arms(ne.IndependentSet(), NAMES), "cannot have several arms"),
        (ne.Arms(ne.Ramp(ne.Bernoulli(), (0.2, 0.5)), NAMES), "inside the Ramp"),
        (
            ne.Arms(ne.GCR(clusters=np.arange(900) % 5, randomization="complete"), NAMES),
            "too few clusters",
        ),
        (ne.Ramp(ne.Arms(ne.RandomIsolation(), NAMES), (0.2, 0.5)), "cannot run over time"),
        (ne.Ramp(ne.Bernoulli(), (0.2, 0.5), (1, 2, 3)), "3 numbers for 2 steps"),
    ],
)
def test_what_cannot_work_is_refused(rg, design, message):
    with pytest.raises(ne.NetexpError, match=message):
        design.fit(rg).assign(0)


def test_names_stay_text(cli):
    nasty = ["=1+1", "<b>x</b>", "对照"]
    pd.DataFrame({"id": range(600), "village": np.arange(600) // 10}).to_csv(
        "people.csv", index=False
    )
    cli("assign people.csv --groups village --out plan --arms", ",".join(nasty), "--report a.html")
    sheet = pd.read_csv("plan/assignment.csv")
    assert set(sheet["arm"]) == {"'=1+1", *nasty[1:]}
    sheet.assign(y=np.arange(600) % 7).to_csv("y.csv", index=False)
    cli("estimate plan y.csv --against <b>x</b> --report r.html --table t.csv")
    assert pd.read_csv("t.csv")["arm"].tolist() == ["'=1+1", "对照"]
    with open("r.html", encoding="utf-8") as page:
        text = page.read()
    assert "<b>x" not in text and "image/svg+xml" in text
    assert "There is no arm 'x'" in cli("estimate plan y.csv --against x", status=2).stderr


def test_the_wash_trial_in_one_command(cli, data):
    observe = (
        "observe",
        data / "wash.csv",
        "--id id --groups clusterid --strata block --treated tr --out wash",
    )
    assert "--control NAME" in cli(*observe, status=2).stderr
    assert "There is no arm 'control'" in cli(*observe, "--control control", status=2).stderr
    cli(*observe, "--control Control")
    printed = json.loads(
        cli("estimate wash", data / "wash.csv", "--id id --outcome laz --json").stdout
    )
    published = {
        "Nutrition": (0.253, 0.053),
        "Nutrition + WSH": (0.129, 0.057),
        "WSH": (0.017, 0.056),
        "Sanitation": (-0.023, 0.058),
        "Water": (-0.065, 0.059),
        "Handwashing": (-0.068, 0.055),
    }
    for row in printed["results"]:
        effect, error = published.pop(row["arm"])
        assert row["effect"] == pytest.approx(effect, abs=error / 4), row["arm"]
        assert row["std_error"] == pytest.approx(error, rel=0.15), row["arm"]
    assert not published and printed["decision"][0].startswith("Best arm: Nutrition,")


@pytest.mark.slow
def test_three_arms_cover_and_seldom_find_what_is_not_there(rg):
    arms, rng = ne.Arms(ne.Communities(), NAMES, random_state=0).fit(rg), np.random.default_rng(0)
    tables, found = [], []
    for Z in map(arms.assign, range(400)):
        data = pd.DataFrame({"y": world(Z, rng, 1), "none": rng.standard_normal(900)})
        tables.append(ne.analyze(Z, data, outcomes=["y"]).table.assign(truth=[1, 3]))
        null = ne.analyze(Z, data, outcomes=["none"])
        found.append([null.table["adjusted_p"].min() <= 0.05, null.joint["p_value"][0] <= 0.05])
    for _, rows in pd.concat(tables).groupby("arm"):
        assert rows["truth"].between(rows["ci_low"], rows["ci_high"]).mean() >= 0.92
        rmse = np.mean((rows["effect"] - rows["truth"]) ** 2) ** 0.5
        assert (rows["ci_high"] - rows["ci_low"]).mean() < 1.5 * 3.92 * rmse
    shares = np.mean(found, axis=0)
    assert shares.min() > 0.015 and shares.max() <= 0.07
