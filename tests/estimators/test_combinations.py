"""Designs, limits, estimators, outcomes, losses and segments, drawn together."""

import numpy as np
import pytest
from combinations import Combination

import netexp as ne

N_DRAWS = 6


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(k, marks=pytest.mark.slow) for k in range(10, 80))]
)
def test_a_combination_is_refused_or_right(seed):
    case = Combination(seed)
    try:
        rows = case.run(N_DRAWS)
    except ne.NetexpError as error:
        rows = str(error)
    if isinstance(rows, str):
        assert len(rows.split()) > 8 and ". " in rows  # a cause, and then a remedy
        return
    for _, cell in rows.dropna(subset="std_error").groupby(["metric", "segment"]):
        miss = cell["effect"] - cell["truth"]
        half_widths = (cell["ci_high"] - cell["ci_low"]) / 2
        assert (half_widths > 0).all()
        assert (miss.abs() > 1.5 * half_widths).sum() <= 1
        assert abs(miss.sum()) <= 2 * np.hypot.reduce(half_widths)  # about 4 standard errors
    if case.outcome in ("binary", "rare"):
        assert not (rows[["effect", "ci_low", "ci_high"]].abs() > 1).any(axis=None)


@pytest.mark.slow
def test_most_combinations_give_estimates():
    def works(seed):
        try:
            return Combination(seed).run(1)["std_error"].notna().any()
        except ne.NetexpError:
            return False

    assert np.mean([works(seed) for seed in range(30)]) > 0.7
