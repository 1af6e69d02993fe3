"""The one mechanism for uncertainty, against slow and obvious sums."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netexp as ne
from netexp.estimators import Reader


def means_of(estimator, Z, y):
    return estimator._compare(Reader(estimator).sample(Z, y))[None]


@pytest.mark.parametrize(
    ("design", "estimator"),
    [
        (ne.GCR(), ne.Hajek()),
        (ne.GCR(), ne.HorvitzThompson()),
        (ne.RandomIsolation(), ne.RegressionAdjusted()),
        (ne.RandomIsolation(), ne.RestrictedMatched()),
        (ne.Bernoulli(strata=np.arange(600) % 3), ne.DifferenceInMeans()),
        (ne.IndependentSet(), ne.ExposureRegression()),
        (ne.Communities(), ne.DoseResponse()),
    ],
    ids=lambda method: type(method).__name__,
)
def test_an_effect_is_its_weights_times_the_outcomes(er, design, estimator):
    Z = design.set_params(random_state=0).fit(er).assign(0)
    y = np.random.default_rng(0).standard_normal(600) + Z
    y -= y.mean()  # dose centres it, and its least penalty touches the level too
    means, result = means_of(estimator, Z, y), estimator.estimate(Z, y)
    assert means.effect.weights @ y == pytest.approx(result.effect)
    assert means.control.weights @ y == pytest.approx(result.control_mean)


@pytest.fixture(scope="module")
def offer():
    Z = ne.Bernoulli().fit(nx.empty_graph(400)).assign(0)
    rng = np.random.default_rng(0)
    took = 1.0 * (rng.random(400) < 0.1 + 0.5 * Z)
    return Z, pd.DataFrame(
        {"took": took, "y": 2 * took + rng.standard_normal(400), "coin": rng.random(400) < 0.5}
    )


def test_the_covariance_of_two_effects_is_neymans(offer):
    Z, data = offer
    first, second = (
        means_of(ne.DifferenceInMeans(), Z, data[k].to_numpy()).effect for k in ("y", "took")
    )
    arms = data.groupby(Z.treated)
    expected = sum(arm["y"].cov(arm["took"]) / len(arm) for _, arm in arms)
    assert first.covariance(second) == pytest.approx(expected)


def test_the_interval_per_take_up_holds_the_values_that_no_test_rejects(offer):
    Z, data = offer
    found = ne.analyze(Z, data, outcomes=["y"], take_up="took", estimator=ne.DifferenceInMeans())
    table = found.table.set_index("metric")
    row = table.loc["y per take-up"]
    assert row["effect"] == pytest.approx(table.loc["y", "effect"] / table.loc["took", "effect"])
    for end in row[["ci_low", "ci_high"]]:
        rest = data["y"] - end * data["took"]
        assert stats.ttest_ind(rest[Z == 1], rest[Z == 0], equal_var=False).pvalue == pytest.approx(
            0.05, abs=0.001
        )
    assert row["adjusted_p"] == table.loc["y", "adjusted_p"]
    assert any("spillover included" in note for note in found.notes)


def test_a_weak_first_stage_and_a_take_up_that_is_no_flag(offer):
    Z, data = offer
    found = ne.analyze(Z, data, outcomes=["y"], take_up="coin", estimator=ne.DoseResponse())
    assert found.table["ci_high"].iloc[-1] == np.inf and "too little" in found.sentences()[-1]
    with pytest.raises(ne.NetexpError, match="0 or 1, but 'y' is"):
        ne.analyze(Z, data, outcomes=["took"], take_up="y")
