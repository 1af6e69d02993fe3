"""CR2, CR3 and their degrees of freedom, against their definitions in whole matrices."""

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp.inference._cluster_robust import CR2, CR3, Hat, hat_basis


def by_definition(X, coins, weights, power):
    left = np.eye(len(X)) - X @ np.linalg.pinv(X)
    corrected = np.zeros((coins.max() + 1, len(X)))
    for coin, row in enumerate(corrected):
        own = coins == coin
        values, axes = np.linalg.eigh(left[np.ix_(own, own)])
        row[own] = axes @ (np.where(values > 1e-9, values, 1) ** -power * (weights[own] @ axes))
    moments = corrected @ left @ corrected.T
    return corrected, moments.trace() ** 2 / np.sum(moments**2)


@pytest.mark.parametrize("power", [CR2, CR3])
@pytest.mark.parametrize("n_coins", [9, 40, 120])
def test_the_corrected_weights_and_the_degrees_of_freedom(power, n_coins):
    rng = np.random.default_rng(n_coins)
    coins, block = pd.factorize(rng.integers(n_coins, size=120))[0], rng.integers(3, size=120)
    rows = np.vstack([rng.standard_normal((2, 120)), rng.standard_normal((2, n_coins))[:, coins]])
    X = np.vstack([rows, np.eye(3)[:, block]]).T
    weights = np.linalg.pinv(X)[3]
    within = rows - pd.DataFrame(rows.T).groupby(block).transform("mean").to_numpy().T
    hat = Hat(hat_basis(within), coins, block)
    corrected, df = by_definition(X, coins, weights, power)
    found = hat.corrected(weights, power).weights
    assert found == pytest.approx(corrected.sum(axis=0), abs=1e-8)
    assert hat.degrees_of_freedom(found) == pytest.approx(df)


@pytest.mark.parametrize("design", [ne.Communities(), ne.Saturation()], ids=repr)
@pytest.mark.parametrize("n_covariates", [0, 3])
def test_the_plain_regression_and_the_difference_in_means_are_one_cr2(design, n_covariates):
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(18), rng.integers(4, 20, 18))
    Z = design.fit(ne.as_network(pd.DataFrame({"v": village}), groups="v")).assign(0)
    X = rng.standard_normal((18, n_covariates))[village]
    y = rng.standard_normal(18)[village] + rng.standard_normal(village.size)
    whole = np.column_stack([Z.treated, np.ones(len(Z)), X])
    inverse = np.linalg.pinv(whole)
    corrected, df = by_definition(whole, Z.coins, inverse[0], CR2)
    expected = inverse[0] @ y, np.linalg.norm(corrected @ (y - whole @ inverse @ y)), df
    given = X if n_covariates else None
    for found in (
        ne.DifferenceInMeans().estimate(Z, y, given),
        ne.DoseResponse().estimate(Z, y, given).plain,
    ):
        assert (found.effect, found.std_error, found.df) == pytest.approx(expected)
