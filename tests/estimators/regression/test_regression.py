"""The regression, against its slow reference, all draws of a small design, and known effects."""

from itertools import product

import dense
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import netexp as ne
from netexp.estimators import Reader
from netexp.estimators.regression import _priors as priors
from netexp.estimators.regression._fit import _Ridge


@pytest.fixture(scope="module")
def hubs():
    return ne.as_network(nx.powerlaw_cluster_graph(120, 3, 0.4, seed=0))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def fitted(Z, y):
    estimator = ne.OverTime(scale="add") if Z.law.n_periods else ne.DoseResponse(scale="add")
    return estimator._regression(Reader(estimator).sample(Z, y))


def shares(Z, weighted=False):
    return np.array([Z.network.neighbour_mean(1.0 * z, weighted) for z in Z.schedule])


@pytest.mark.parametrize(
    "design",
    [
        ne.Bernoulli(0.3),
        ne.Communities(n_clusters=12),
        ne.RandomIsolation(),
        ne.Ramp(ne.Communities(), (0.2, 0.6), [2, 3]),
        ne.Switchback(ne.Bernoulli(), 4, 1),
    ],
    ids=repr,
)
def test_the_equations_are_those_of_the_slow_reference(hubs, design):
    Z = design.set_params(random_state=0).fit(hubs).assign(0)
    y = Z.schedule + shares(Z) ** 2 + noise(*Z.schedule.shape) + noise(120, seed=1)
    regression = fitted(Z, y if Z.law.n_periods else y[0])
    ours, (s, G, alike, errors) = regression._equations, dense.equations(regression)
    theta = noise(len(s)) / 10
    pairs = (
        (ours.scores, s),
        (ours.slopes, G),
        (ours.alike, alike),
        (ours.errors(theta), errors(theta)),
    )
    for found, expected in pairs:
        assert found == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


def test_the_ridge_is_that_of_the_slow_reference(hubs):
    Z = ne.Bernoulli().fit(hubs).assign(0)
    regression = fitted(Z, Z.treated + noise(120))
    s, G, alike, errors = dense.equations(regression)
    variances = np.minimum(regression.scores.priors.floors, 10) ** 2
    found = _Ridge(regression._equations, errors(0 * s)).solve(variances)[1]
    expected = dense.coefficients(s, G, alike, errors(0 * s), variances)
    assert found == pytest.approx(expected, abs=1e-3)


def test_the_redrawn_noise_is_the_variance_over_all_draws(hubs):
    cluster = np.arange(120) // 15
    design = ne.GCR(clusters=cluster).fit(hubs)
    regression = fitted(design.assign(0), noise(120) + noise(8, seed=1)[cluster])
    residuals = regression.panel.adjusted(regression.panel.y)[0]
    every = (np.array(arms)[None, cluster] for arms in product((0, 1), repeat=8))
    exact = np.std([dense.terms(regression, z, by_cell=True) @ residuals for z in every], axis=0)
    redrawn = np.linalg.norm(regression._equations.errors(np.zeros(exact.size)), axis=0)
    # Linear terms come first. The bends' scores have heavier tails, so 256 redraws say less.
    assert redrawn[:-8] == pytest.approx(exact[:-8], rel=0.15)
    assert redrawn[-8:] == pytest.approx(exact[-8:], rel=0.25)


def test_there_are_at_most_thirty_tuned_numbers():
    assert len([name for name in vars(priors) if name.isupper() and name != "FREE"]) <= 30


def test_a_large_network_in_single_precision_gives_the_same(er, monkeypatch):
    y = noise(600) + 5
    results = []
    for large in (10**9, 0):
        monkeypatch.setattr("netexp.estimators.regression._exposures._LARGE", large)
        Z = ne.Communities(random_state=0).fit(er).assign(0)
        results.append(ne.DoseResponse().estimate(Z, y + Z.treated + shares(Z)[0] ** 2))
    assert results[1].effect == pytest.approx(results[0].effect, abs=results[0].noise / 100)
    assert results[1].std_error == pytest.approx(results[0].std_error, rel=0.01)


def test_one_period_over_time_is_dose(er):
    Z = ne.Communities(random_state=0).fit(er).assign(0)
    past = noise(600, seed=1)
    y = past + noise(600) + Z.treated + shares(Z)[0]
    dose, time = (e.estimate(Z, y, past) for e in (ne.DoseResponse(), ne.OverTime("free", "none")))
    assert time.confidence_interval() == pytest.approx(dose.confidence_interval())


class TestScale:
    @pytest.fixture
    def spending(self, er):
        Z = ne.Communities(random_state=0).fit(er).assign(0)
        past, now = np.exp(noise(600) + noise(2, 600, seed=1) / 3)
        return Z, past, now * (1 + 0.3 * Z.treated), 0.3 * now.mean()

    def test_amounts_multiply_and_others_add(self, spending):
        Z, past, y, truth = spending
        found = {
            s: ne.DoseResponse(scale=s).estimate(Z, y, past) for s in ("auto", "add", "multiply")
        }
        assert [each.scale for each in found.values()] == ["multiply", "add", "multiply"]
        assert (
            found["auto"] == found["multiply"] and "share" in dict(found["auto"].facts())["Scale"]
        )
        for low, high in (each.confidence_interval() for each in found.values()):
            assert low < truth < high
        assert ne.DoseResponse().estimate(Z, np.log(y), np.log(past)).scale == "add"

    def test_one_small_refund_or_another_sign_changes_next_to_nothing(self, spending):
        Z, past, y, _ = spending
        zero, refund = (np.append(first, y[1:]) for first in (0, -0.01))
        before, after, loss = (
            ne.DoseResponse().estimate(Z, x, past) for x in (zero, refund, -zero)
        )
        assert after.effect == pytest.approx(before.effect, abs=before.noise / 50)
        assert loss.effect == pytest.approx(-before.effect)

    def test_a_scale_that_cannot_be_is_refused(self, spending):
        Z = spending[0]
        with pytest.raises(ne.NetexpError, match="amounts of one sign.*--scale add"):
            ne.DoseResponse(scale="multiply").estimate(Z, noise(600))
        with pytest.raises(ne.NetexpError, match="scale must be"):
            ne.OverTime(scale="log").estimate(Z, noise(600))

    def test_the_command_line_takes_it_and_says_it(self, spending, cli):
        Z, past, y, _ = spending
        Z.save("plan")
        pd.DataFrame({"y": y, "w": np.log(y), "past": past}).rename_axis("unit").to_csv("y.csv")
        words = "estimate plan y.csv --covariate past --outcome y"
        assert "add: the effect is an amount" in cli(words, "--scale add").stdout
        both = cli(words, "--outcome w").stdout
        assert "Scale: multiply, for y." in both and "Scale: add, for w." in both


class TestOverTime:
    RAMP = ne.Ramp(ne.Bernoulli(), (0.2, 0.5, 0.8), 2)

    @pytest.mark.parametrize(
        ("contrast", "effect"), [("direct", 2), ("spillover", 3), ("total", 5)]
    )
    @pytest.mark.parametrize("reach", ["auto", 1])
    def test_contrasts(self, er, contrast, effect, reach):
        Z = self.RAMP.fit(er).assign(0)
        y = noise(600) + 2 * Z.schedule + 3 * shares(Z) + noise(6, 600) / 50
        result = ne.OverTime(contrast=contrast, reach=reach).estimate(Z, y)
        assert result.effect == pytest.approx(effect, abs=0.05) and result.contrast == contrast
        assert ("stops after one tie" in result.assumed) == (reach == 1)

    def test_tie_strengths(self, er):
        upper = sparse.triu(er.adjacency).tocsr()
        upper.data = np.exp(2 * noise(upper.nnz))
        Z = self.RAMP.fit(upper + upper.T).assign(0)
        y = Z.schedule + 2 * shares(Z, weighted=True) + noise(6, 600) / 50
        weighted, alike = (ne.OverTime(weighted=w).estimate(Z, y) for w in (True, False))
        assert weighted.effect == pytest.approx(3, abs=0.03) and weighted.noise < alike.noise / 3

    def test_missing_ties(self):
        whole = ne.simulation.make_network("ER", 3000, rng=0)
        ties = np.column_stack(sparse.triu(whole.adjacency).nonzero())
        ties = ties[np.random.default_rng(0).random(len(ties)) > 0.3]
        seen = sparse.coo_array((np.ones(len(ties)), ties.T), whole.shape)
        Z = self.RAMP.fit(ne.as_network(seen, directed=False)).assign(0)
        y = [z + 2 * whole.neighbour_mean(1.0 * z) for z in Z.schedule] + noise(6, 3000) / 10
        unaware, told = (ne.OverTime(reach=1, missing_ties=m).estimate(Z, y) for m in (0, 0.3))
        assert unaware.effect < 2.6 and told.effect == pytest.approx(3, abs=0.15)

    @pytest.mark.parametrize("together", [False, True])
    def test_a_covariate_by_period_in_each_of_its_forms(self, er, together):
        Z = (
            ne.Switchback(None if together else ne.Communities(), 24, random_state=0)
            .fit(er)
            .assign(0)
        )
        rain = noise(24, 1, seed=1) + noise(24, 600, seed=2)
        y = Z.schedule + 3 * rain + noise(24, 600) / 5
        estimator = ne.OverTime(carry_over="none")
        without, result = estimator.estimate(Z, y), estimator.estimate(Z, y, rain)
        assert result.effect == pytest.approx(1, abs=0.03) and result.noise < without.noise / 4
        by_id = pd.DataFrame(rain, columns=Z.units).iloc[:, ::-1]
        for X in (rain[..., None], by_id, {"rain": by_id}):
            assert estimator.estimate(Z, y, X).effect == pytest.approx(result.effect)
        mixed = estimator.estimate(Z, y, {"rain": rain, "age": noise(600, seed=3)})
        assert mixed.effect == pytest.approx(1, abs=0.03)
        assert ne.randomization_test(Z, y, estimator, X=rain, n_draws=99, rng=0).p_value <= 0.02
        if not together:
            assert result.plain.std_error < without.plain.std_error / 4
        for bad in (rain[1:], np.where(rain > 3, np.nan, rain)):
            with pytest.raises(ne.NetexpError, match="each of the 24 periods"):
                estimator.estimate(Z, y, bad)

    def test_settings_that_whole_periods_cannot_honour_are_refused(self, er):
        together = ne.Switchback(n_blocks=12).fit(er).assign(0)
        for setting in ({"contrast": "direct"}, {"reach": 1}, {"scale": "multiply"}):
            with pytest.raises(ne.IncompatibleError, match="switches together"):
                ne.OverTime(**setting).estimate(together, noise(12, 600))
        with pytest.raises(ne.IncompatibleError, match="leave contrast"):
            ne.OverTime("steady", contrast="direct").estimate(
                self.RAMP.fit(er).assign(0), noise(6, 600)
            )

    def test_a_steady_trend_needs_no_period_with_both_arms(self, er):
        Z = ne.Ramp(ne.Bernoulli(), (0, 0.5, 1), 6).fit(er).assign(0)
        y = 5 + 2 * Z.schedule + noise(18, 600)
        y[6:12] = np.nan  # the only step with both arms
        result = ne.OverTime("steady").estimate(Z, y)
        assert (result.effect, result.control_mean) == pytest.approx((2, 5), abs=0.1)
        with pytest.raises(ne.DrawError, match='trend="steady"'):
            ne.OverTime().estimate(Z, y)


def test_the_exact_test_keeps_its_size_where_a_hubs_followers_are_alike(hubs):
    design = ne.Communities(n_clusters=12, random_state=0).fit(hubs)
    y = 3 * hubs.neighbour_mean(noise(120) * (hubs.in_degree > 12)) + noise(120, seed=1) / 3
    tests = (ne.randomization_test(design.assign(k), y, n_draws=19, rng=k) for k in range(150))
    assert 0.04 <= np.mean([test.p_value <= 0.1 for test in tests]) <= 0.16
