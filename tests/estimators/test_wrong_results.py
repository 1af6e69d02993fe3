"""Inputs on which a release gave a wrong number, crashed or lost something."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp as ne


@pytest.fixture(scope="module")
def villages():
    sizes = np.random.default_rng(0).integers(15, 61, 60)
    graph = nx.random_partition_graph(sizes.tolist(), 0.15, 0.0003, seed=0)
    matrix = nx.to_scipy_sparse_array(graph, sorted(graph))
    return ne.as_network(matrix), np.repeat(np.arange(60), sizes)


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def codes(result):
    return [message.code for message in result.warnings]


def covers(result, truth):
    low, high = result.confidence_interval()
    return low <= truth <= high


@pytest.mark.parametrize("n_strata", [30, 31, 200])
@pytest.mark.parametrize("estimator", [ne.RegressionAdjusted(), ne.DoseResponse()], ids=repr)
def test_strata_with_their_own_chances_give_no_false_effect(n_strata, estimator):
    strata = np.arange(6000) % n_strata
    chances = {k: (0.6, 0.3)[k % 2] for k in range(n_strata)}
    graph = nx.disjoint_union_all([nx.path_graph(2)] * 3000)
    design = ne.Bernoulli(chances, strata=strata).fit(graph)
    y = 3.0 * (strata % 2) + noise(6000)
    effects = [estimator.estimate(design.assign(k), y).effect for k in range(8)]
    assert abs(np.mean(effects)) < 0.1


@pytest.mark.slow
def test_a_chance_and_an_effect_that_both_vary_by_stratum(villages):
    network, village = villages
    second = village % 2
    design = ne.Bernoulli({0: 0.5, 1: 0.1}, strata=second).fit(network)
    draws = [design.assign(k) for k in range(60)]
    y = noise(len(network))
    found = [ne.DoseResponse().estimate(Z, y + 2 * second * Z) for Z in draws]
    assert np.mean([covers(result, 2 * second.mean()) for result in found]) >= 0.9


def test_a_small_budget_gives_an_interval_or_a_warning_at_once(villages, recwarn):
    design = ne.Communities(budget=0.1, random_state=0).fit(villages[0])
    intervals = 0
    for k in range(20):
        recwarn.clear()
        Z = design.assign(k)
        warned = any(w.message.code == "few_clusters" for w in recwarn)
        result = ne.DoseResponse().estimate(Z, noise(len(Z)))
        assert warned == np.isnan(result.std_error)
        intervals += not warned
    assert intervals >= 15


@pytest.mark.slow
def test_rdim_under_a_budget_keeps_its_size():
    network = ne.as_network(nx.barabasi_albert_graph(3000, 3, seed=0))
    design = ne.WeightedRandomIsolation("degree^2", randomization="complete", budget=60)
    design.fit(network)
    y = network.in_degree + noise(3000)
    estimator = ne.RestrictedDifferenceInMeans()
    p_values = np.array([estimator.estimate(design.assign(k), y).p_value for k in range(400)])
    assert np.mean(p_values < 0.05) < 0.08


@pytest.mark.parametrize("estimator", [ne.DoseResponse(), ne.RegressionAdjusted()], ids=repr)
def test_the_bounds_for_lost_outcomes_hold_every_fill(villages, estimator):
    network = villages[0]
    Z = ne.Bernoulli(0.2).fit(network).assign(0)
    share = network.neighbour_mean(1.0 * Z)
    rng = np.random.default_rng(0)
    y = 1.0 * (rng.random(len(Z)) < 0.2 + 0.1 * Z + 0.2 * share)
    lost = rng.random(len(Z)) < 0.1
    low, high = estimator.estimate(Z, np.where(lost, np.nan, y), missing="drop").missing_bounds
    for fill in (y, Z, 1 - Z, share > 0.2, share < 0.2, share + Z > 0.3, rng.random(len(Z)) < 0.5):
        assert low <= estimator.estimate(Z, np.where(lost, fill, y)).effect <= high


@pytest.mark.parametrize("estimator", [ne.DoseResponse(), ne.RegressionAdjusted()], ids=repr)
def test_the_deworming_trial_gives_the_published_effect(data, estimator):
    pupils = pd.read_csv(data / "worms.csv").dropna(subset="infected99").reset_index(drop=True)
    school = pupils["school"].to_numpy()
    design = ne.GCR("observed", school).fit(1 * (school[:, None] == school))
    result = estimator.estimate(design.observe(pupils["treated"]), pupils["infected99"])
    assert result.effect == pytest.approx(-0.26, abs=0.02)
    assert "network_imbalance" in codes(result)


def test_an_effect_that_the_data_cannot_show_is_refused():
    clique = np.arange(600) // 10
    design = ne.Bernoulli(strata=clique, randomization="complete").fit(nx.caveman_graph(60, 10))
    with pytest.raises(ne.DrawError, match="say nothing of spillover. They can show"):
        ne.DoseResponse("spillover").estimate(design.assign(0), noise(600) > 0)


def test_no_effect_or_mean_is_outside_what_the_outcome_allows():
    design = ne.Bernoulli().fit(nx.barabasi_albert_graph(300, 4, seed=0))
    for k in range(20):
        for estimator in (ne.HorvitzThompson(), ne.DoseResponse("spillover")):
            result = estimator.estimate(design.assign(k), noise(300, k) > -1)
            assert not np.abs([result.effect, *result.confidence_interval()]).max() > 1
            assert 0 <= result.control_mean <= 1


def test_no_events_give_an_interval_from_the_counts(er):
    Z = ne.RandomIsolation().fit(er).assign(0)
    result = ne.RestrictedMatched().estimate(Z, 1.0 * ~Z.isolated * (noise(600) > 2))
    rule_of_three = 3 / result.n_treated
    assert result.effect == 0 and "no_events" in codes(result)
    assert rule_of_three < result.confidence_interval()[1] < 2.5 * rule_of_three


def test_a_lift_has_the_sign_of_the_effect(er):
    Z = ne.Bernoulli().fit(er).assign(0)
    data = pd.DataFrame({"profit": -10 + 5 * Z + noise(600) / 10})
    found = ne.analyze(Z, data, outcomes=["profit"], estimator=ne.DifferenceInMeans())
    assert found.table.loc[0, ["lift_low", "lift", "lift_high"]].between(0.49, 0.51).all()
    assert "raises" in found.sentences()[0]


def test_a_segment_that_splits_pairs_counts_every_unit():
    design = ne.Bernoulli(strata=np.arange(200) // 2, randomization="complete")
    Z = design.fit(nx.empty_graph(200)).assign(0)
    data = pd.DataFrame({"y": Z + noise(200), "third": np.arange(200) % 3})
    found = ne.analyze(Z, data, outcomes=["y"], by="third", estimator=ne.DifferenceInMeans())
    first = found.estimates["y", "0"]
    by_arm = data[data["third"] == 0].groupby(Z.treated[::3])["y"]
    assert first.n_treated + first.n_control == 67
    assert first.effect == pytest.approx(by_arm.mean().diff()[1])
    assert first.std_error == pytest.approx(np.hypot(*by_arm.sem()))


def test_a_segment_that_follows_the_arm_brings_a_warning(er):
    Z = ne.Bernoulli().fit(er).assign(0)
    keen = noise(600, 1) > 0
    data = pd.DataFrame({"y": noise(600), "keen": keen, "took_up": keen & (Z == 1)})
    for by in ("keen", "took_up"):
        found = ne.analyze(Z, data, outcomes=["y"], by=by, estimator=ne.DoseResponse())
        assert ("segment_follows_arm" in codes(found)) == (by == "took_up")


def test_a_covariate_that_treatment_changed_brings_a_warning(er):
    Z = ne.Bernoulli().fit(er).assign(0)
    before = noise(600, 1)
    y = before + 2 * Z + noise(600) / 5
    assert "covariate_imbalance" not in codes(ne.DoseResponse().estimate(Z, y, before))
    assert "covariate_imbalance" in codes(ne.DoseResponse().estimate(Z, y, before + 2 * Z))


def test_hops_says_its_reach_and_keeps_the_strengths(tmp_path):
    graph = nx.cycle_graph(400)
    nx.set_edge_attributes(graph, {edge: 1 + edge[0] % 3 for edge in graph.edges}, "weight")
    ne.Bernoulli().fit(ne.Hops(2).transform(graph)).assign(0).save(tmp_path / "plan")
    Z = ne.load_assignment(tmp_path / "plan")
    assert "stops after 2 ties" in ne.Hajek().estimate(Z, noise(400)).assumed
    assert Z.network.tie_weights[0, 1] == 1 and Z.network.tie_weights[1, 2] == 2
    # With a fifth of the ties lost, 20% of near pairs and 36% of far ones are, 28% in all.
    y = Z.network.neighbour_mean(1.0 * Z)
    plain, told = (ne.DoseResponse("spillover", 1, m).estimate(Z, y).effect for m in (0, 0.2))
    assert told / plain == pytest.approx(1 / 0.72, abs=0.08)


def test_flags_that_cannot_work_are_refused_at_once(cli, write):
    write("".join(f"{k},{k + 1}\n" for k in range(40)), "ties.csv")
    write("unit,z\n" + "".join(f"{k},{k % 2}\n" for k in range(41)), "arms.csv")
    said = cli("assign ties.csv --design bernoulli --budget 1.0 --out a", status=2).output
    assert "one unit or all" in said
    words = "observe ties.csv arms.csv --design bernoulli --treated z --estimator dose --weighted"
    assert "needs tie strengths" in cli(words, "--out b", status=2).output


@pytest.mark.parametrize("kind", ["int64", "Int64", "category"])
def test_whole_numbers_and_categories_of_them(er, kind):
    Z = ne.Bernoulli().fit(er).assign(0)
    data = pd.DataFrame({"y": np.arange(600) % 7, "side": np.arange(600) % 2})
    options = {"outcomes": ["y"], "by": "side", "estimator": ne.DifferenceInMeans()}
    found = ne.analyze(Z, data.astype(kind), **options).table
    assert found["effect"].equals(ne.analyze(Z, data.astype(float), **options).table["effect"])


def test_segments_when_the_lost_units_have_no_row(cli, er):
    Z = ne.Communities(random_state=0).fit(er).assign(0)
    Z.save("plan")
    rows = pd.DataFrame({"y": Z + noise(600), "district": np.arange(600) % 2 + 1})
    rows.rename_axis("unit")[30:].to_csv("y.csv")
    found = json.loads(
        cli("estimate plan y.csv --outcome y --missing drop --by district --json").stdout
    )
    effects = {row["segment"]: row["effect"] for row in found["results"]}
    assert effects["1"] == pytest.approx(1, abs=0.6) and effects["2"] == pytest.approx(1, abs=0.6)
    assert effects["no district"] is None


@pytest.mark.parametrize("estimator", [ne.HorvitzThompson(), ne.DoseResponse()], ids=repr)
def test_a_segment_that_no_treatment_reaches_gets_a_note(estimator):
    near = np.arange(400) < 300
    Z = ne.Bernoulli(eligible=near).fit(nx.caveman_graph(200, 2)).assign(0)
    data = pd.DataFrame({"y": noise(400), "near": near})
    table = ne.analyze(Z, data, outcomes=["y"], by="near", estimator=estimator).table
    row = table.set_index("segment").loc["False"]
    assert np.isnan(row["effect"]) and row["note"]


@pytest.mark.slow
def test_a_plan_with_very_many_strata_opens(tmp_path):
    names = np.array([f"{'a long name ' * 4}{k // 2}" for k in range(800_000)], object)
    ties = pd.DataFrame(np.arange(800_000).reshape(-1, 2))
    ne.Bernoulli(strata=names).fit(ties).assign(0).save(tmp_path / "plan")
    assert len(ne.load_assignment(tmp_path / "plan").law.stratum_names) == 400_000


def test_a_plan_keeps_whom_it_is_about(er, tmp_path):
    mask = np.arange(600) % 3 == 0
    ne.Bernoulli().fit(er).assign(0).within(mask).save(tmp_path / "plan")
    assert np.array_equal(ne.load_assignment(tmp_path / "plan").about, mask)


def test_a_workbook_opens_without_openpyxls_private_name(tmp_path, monkeypatch):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (("source", "target"), ("a", "b"), (None, "c")):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "ties.xlsx")
    monkeypatch.setattr("netexp.io._cells._excel.hasattr", lambda *_: False, raising=False)
    assert ne.read_network(tmp_path / "ties.xlsx").n_ties == 2
