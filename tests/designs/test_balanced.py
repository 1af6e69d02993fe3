"""Rerandomization, against enumeration and against plain rejection."""

import itertools

import numpy as np
import pandas as pd
import pytest
from results import noise, stops

import netexp as ne


def villages(n_villages, size=3):
    table = pd.DataFrame({"village": np.arange(n_villages * size) // size})
    return ne.as_network(table, groups="village")


def gaps(design, x, n_draws=200):
    draws = (design.assign(k).schedule[0] for k in range(n_draws))
    return np.array([x[z == 1].mean() - x[z == 0].mean() for z in draws])


class Coins(ne.BaseDesign):
    def draw(self, rng):
        return rng.random(self.network_.n_units) < 0.5


def test_it_draws_evenly_from_the_best_share_of_all_draws():
    x = noise(12)
    design = ne.Balanced(ne.GCR(randomization="complete"), x.repeat(3), 0.2, 0).fit(villages(12))
    every = np.array([np.isin(range(12), c) for c in itertools.combinations(range(12), 6)])
    rank = np.argsort(np.argsort(np.abs((2 * every - 1) @ x))) / len(every)
    place = {row.tobytes(): k for k, row in enumerate(every)}
    drawn = np.array([design.assign(k).treated[::3] == 1 for k in range(1500)])
    ranks = rank[[place[row.tobytes()] for row in drawn]]
    assert 0.16 < ranks.max() < 0.24 and ranks.mean() == pytest.approx(ranks.max() / 2, abs=0.008)
    assert np.abs(drawn.mean(axis=0) - 0.5).max() < 0.045


@pytest.mark.parametrize(
    "design",
    [
        ne.Communities(n_clusters=40),
        ne.Communities(0.2, n_clusters=60),
        ne.Bernoulli(),
        ne.RGCR(),
        ne.Saturation(clusters=np.arange(600) // 10),
        Coins(),
        ne.Ramp(ne.Communities(n_clusters=60), (0.3, 0.6)),
        ne.Switchback(ne.Bernoulli(), 2),
    ],
    ids=lambda design: type(design).__name__,
)
def test_any_design_is_balanced_and_its_plan_stays_so(design, er, tmp_path):
    x = noise(600)
    balanced = ne.Balanced(design, x, 0.05, random_state=0).fit(er)
    assert gaps(balanced, x, 30).std() < 0.3 * gaps(balanced.design_, x, 30).std()
    balanced.assign(0).save(tmp_path / "plan")
    Z, rng = ne.load_assignment(tmp_path / "plan"), np.random.default_rng(0)
    assert all(Z.redraw(rng).under(balanced.fitted_law()).is_balanced for _ in range(5))


def test_under_isolation_the_measured_arms_are_balanced(er):
    x = noise(600)
    design = ne.Balanced(ne.RandomIsolation(), x, 0.1, random_state=0).fit(er)
    spreads = [
        np.std(
            [
                x[Z.exposure == 1].mean() - x[Z.exposure == 0].mean()
                for Z in map(each.assign, range(30))
            ]
        )
        for each in (design, design.design_)
    ]
    assert spreads[0] < 0.25 * spreads[1]


def test_arms_are_balanced_whichever_wraps_the_other(er):
    x, names, clusters = noise(600), ["a", "b", "c"], ne.Communities(n_clusters=60, random_state=0)
    for design in (
        ne.Balanced(ne.Arms(clusters, names), x),
        ne.Arms(ne.Balanced(clusters, x), names),
    ):
        Z = design.fit(er).assign(0)
        assert np.ptp(pd.Series(x).groupby(Z.arm).mean()) < 0.04  # unbalanced, about 0.12
        assert (
            ne.randomization_test(Z.versus("b"), x + 9 * (Z.arm == "b"), n_draws=19, rng=0).p_value
            < 0.3
        )


def test_exposure_probabilities_are_those_of_the_balanced_draws():
    x = np.append(3, noise(39) / 3)  # at a fifth, the outlier is seldom in the small arm
    design = ne.Balanced(ne.GCR(0.2), x.repeat(3), 0.1, 0).fit(villages(40))
    seen = np.mean([design.assign(k).treated for k in range(1000)], axis=0)
    assert seen[0] < 0.1 and np.abs(design.exposure_probabilities()[:, 1] - seen).max() < 0.06


@pytest.mark.parametrize(
    ("X", "acceptance", "message"),
    [
        (np.ones(30), 0.5, "same for all units"),
        (noise(30), 0.02, "too few draws for a test"),
        (noise(30), 0, "acceptance must be"),
        (noise(29), 0.5, "one row a unit"),
    ],
)
def test_refusals(X, acceptance, message):
    with pytest.raises(ne.NetexpError, match=message):
        ne.Balanced(ne.Communities(), X, acceptance).fit(villages(10))


def test_missing_covariates_are_named_and_an_unbalanced_draw_is_refused(er):
    x = noise(600)
    with pytest.warns(ne.NetexpWarning, match="missing for 5 units"):
        ne.Balanced(ne.Bernoulli(), pd.Series(x[5:], er.units[5:]), 0.5).fit(er)
    design = ne.Balanced(ne.Bernoulli(), x, random_state=0).fit(er)
    assert design.observe(design.assign(0).treated).law.acceptance == 0.02
    with stops("other_design", "less balanced"):
        design.observe(x + 3 * noise(600, 1) > 0)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [ne.DoseResponse(), ne.DifferenceInMeans(), ne.Hajek()])
def test_estimators_and_the_exact_test_gain_and_still_hold(estimator):
    network, x = villages(60, 5), noise(60).repeat(5)
    y = 2 * x + noise(60, 1).repeat(5) / 2 + noise(300, 2)
    plain = ne.Communities(random_state=0).fit(network)
    design = ne.Balanced(plain, x).fit(network)
    draws = [design.assign(k) for k in range(300)]
    ends = np.array([estimator.estimate(Z, y).confidence_interval() for Z in draws])
    usual = np.diff(estimator.estimate(plain.assign(0), y).confidence_interval())
    assert 0.92 < np.mean(ends.prod(axis=1) < 0) < 0.99 and np.diff(ends).mean() < 0.45 * usual
    tests = (ne.randomization_test(Z, y, estimator, n_draws=19, rng=k) for k, Z in enumerate(draws))
    assert np.mean([test.p_value <= 0.2 for test in tests]) == pytest.approx(0.2, abs=0.07)
