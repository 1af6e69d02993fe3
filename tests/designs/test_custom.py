"""A design with only `draw`, and an estimator with only `compute`, work as ours do."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from results import covers, noise

import netexp as ne

CLIQUE = np.arange(600) // 10
NETWORK = ne.as_network(nx.caveman_graph(60, 10))


class Cliques(ne.BaseDesign):
    """It does not say that it has clusters."""

    def __init__(self, p=0.5):
        self.p = p

    def draw(self, rng):
        return (rng.random(60) < self.p)[CLIQUE]


class Shifting(ne.BaseDesign):
    def draw(self, rng):
        cluster = rng.permutation(CLIQUE)
        return ne.Draw(rng.integers(2, size=60)[cluster], cluster=cluster)


class Medians(ne.BaseEstimator):
    def compute(self, Z, Y, arm):
        return ne.Estimate(np.median(Y[arm == 1]) - np.median(Y[arm == 0]), estimand="naive")


class Residuals(Medians):
    def compute(self, Z, Y, arm, X=None):
        return super().compute(Z, Y - 10 * X["past"].to_numpy(), arm)


def outcomes(z, seed=0):
    return noise(60, seed)[CLIQUE] + noise(600, seed + 999) / 3 + z


@pytest.mark.parametrize("p", [0.5, 0.03])
def test_units_that_always_move_together_are_a_cluster(p):
    design = Cliques(p).fit(NETWORK)
    assert np.array_equal(design.assign(0).cluster, CLIQUE)
    assert np.array_equal(design.observe(design.assign(1).treated).cluster, CLIQUE)


def test_its_intervals_are_those_of_our_design_with_the_same_law():
    own, ours = Cliques().fit(NETWORK), ne.GCR(clusters=CLIQUE).fit(NETWORK)
    ratios, covered = [], []
    for k, Z in enumerate(map(own.assign, range(60))):
        found, expected = (
            ne.DoseResponse().estimate(x, outcomes(Z.treated, k))
            for x in (Z, ours.observe(Z.treated))
        )
        ratios.append(found.std_error / expected.std_error)
        covered.append(covers(found, 1))
    assert np.mean(covered) >= 0.88 and np.mean(ratios) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda design: ne.Arms(design, ["a", "b", "c"]),
        lambda design: ne.Ramp(design, (0.2, 0.5), 2),
        lambda design: ne.Switchback(design, 4),
    ],
)
def test_it_takes_arms_and_schedules_and_is_saved(wrap, tmp_path):
    wrap(Cliques()).fit(NETWORK).assign(0).save(tmp_path / "plan")
    Z = ne.load_assignment(tmp_path / "plan")
    assert not np.ptp(Z.schedule.reshape(-1, 10), axis=1).any()
    Z = Z.versus("b") if Z.law.arm_names else Z
    y = np.array([outcomes(3 * z, k) for k, z in enumerate(Z.schedule)])
    assert covers(ne.OverTime(carry_over="none").estimate(Z, y), 3)
    with pytest.raises(ne.IncompatibleError, match="other clusters in each draw"):
        wrap(Shifting()).fit(NETWORK)


def test_a_saved_plan_has_the_exact_test(tmp_path):
    Z = Cliques().fit(NETWORK).assign(0)
    Z.save(tmp_path / "plan")
    for estimator in (Medians(), ne.DoseResponse()):
        live, saved = (
            ne.randomization_test(
                x, outcomes(0.3 * Z.treated), estimator, n_draws=999, rng=0
            ).p_value
            for x in (Z, ne.load_assignment(tmp_path / "plan"))
        )
        assert saved == pytest.approx(live, abs=0.07)


def test_an_estimator_takes_covariates_only_if_it_asks_for_them():
    Z, past = Cliques().fit(NETWORK).assign(0), pd.DataFrame({"past": noise(600)})
    y = 10 * past["past"] / past["past"].std(ddof=0) + Z.treated
    with pytest.raises(ne.IncompatibleError, match="parameter X"):
        Medians().estimate(Z, y, past)
    assert Residuals().estimate(Z, y, past).effect == pytest.approx(1)
    data = y.to_frame("y").assign(half=CLIQUE % 2)
    found = ne.analyze(Z, data, outcomes=["y"], X=past, estimator=Residuals())
    assert found.table["effect"][0] == pytest.approx(1)


def test_an_estimator_that_gives_nan_is_told_why():
    class Careless(ne.BaseEstimator):
        def compute(self, Z, Y, arm):
            return ne.Estimate(Y.mean())

    with pytest.raises(ne.NetexpError, match="Careless.compute gave the effect nan"):
        Careless().estimate(ne.Bernoulli().fit(nx.path_graph(99)).assign(0), np.ones(99))


@dataclass(frozen=True)
class Profit(ne.Metric):
    parts = ne.Mean("revenue"), ne.Mean("cost")

    def measure(self, fit, revenue, cost):
        top, bottom = fit(revenue), fit(cost)
        return top.restated(top.effect - bottom.effect, top.control - bottom.control)


def test_a_metric_is_tested_on_what_it_measures():
    Z = Cliques().fit(NETWORK).assign(0)
    data = pd.DataFrame({"revenue": outcomes(5 * Z.treated), "cost": outcomes(5 * Z.treated, 1)})
    data["profit"] = data["revenue"] - data["cost"]
    own, expected = (
        ne.analyze(Z, data, metrics=[metric], estimator="dim", test=True, n_draws=199)
        for metric in (Profit(), ne.Mean("profit"))
    )
    assert own.table["std_error"][0] == pytest.approx(expected.table["std_error"][0])
    assert own.tests[0].result.p_value == expected.tests[0].result.p_value > 0.01


def test_a_seeded_design_repeats_and_a_second_one_stands_beside_it():
    first, again = (ne.GCR(clusters=CLIQUE, random_state=0).fit(NETWORK).assign() for _ in range(2))
    assert np.array_equal(first, again)
    second = ne.Beside(first, random_state=1).fit(NETWORK).assign()
    assert (
        abs(np.corrcoef(first, second)[0, 1]) < 0.05
        and not np.ptp(second.treated.reshape(-1, 10), axis=1).any()
    )
