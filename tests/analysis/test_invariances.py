"""What must not change a result, for every estimator and metric."""

import functools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings, strategies as st

import netexp as ne
from netexp._support.methods import ESTIMATORS

N = 900
DESIGNS = {
    "dose": ne.Communities(n_clusters=40, random_state=0),
    "time": ne.Communities(n_clusters=40, random_state=0),
    "dim": ne.Bernoulli(random_state=0),
    "ols": ne.IndependentSet(random_state=0),
    **dict.fromkeys(
        ("adjusted", "rmat", "rdim", "hajek", "ht"),
        ne.WeightedRandomIsolation("uniform", random_state=0),
    ),
}
METRICS = [ne.Mean("y"), ne.Mean("y", cap=0.95), ne.Ratio("y", "x"), ne.Quantile("y", 0.5)]
NUMBERS = ["effect", "std_error", "ci_low", "ci_high", "control_mean"]
seeds = st.integers(0, 999)
each_estimator = pytest.mark.parametrize("name", ESTIMATORS)
few = settings(max_examples=2)


@functools.cache
def ties():
    sources, targets, _ = ne.simulation.make_network("SW", N, rng=0).ties()
    return pd.DataFrame({"source": sources, "target": targets}).query("abs(source - target) < 3")


@functools.cache
def plan(name, prefix="u", arms=None):
    network = ne.as_network(ties().map(lambda k: f"{prefix}{k:04}"))
    design = DESIGNS[name] if arms is None else ne.Arms(DESIGNS[name], arms, random_state=0)
    return design.fit(network).assign(0).recording(start=1)


def events(Z, seed):
    """Two days of a log, with two rows a day."""
    rng, who = np.random.default_rng(seed), np.tile(np.arange(len(Z)), 4)
    y = rng.gamma(4, 5, who.size) + 3 * Z.treated[who]
    days = 1 + np.arange(who.size) // (2 * len(Z))
    return pd.DataFrame({"unit": Z.units[who], "day": days, "y": y, "x": 5 + rng.random(who.size)})


def numbers(Z, data, name, metrics=METRICS, **options):
    found = ne.analyze(Z, data, time="day", estimator=name, metrics=metrics, **options)
    assert found.table[NUMBERS].notna().all(axis=None)
    return found.table[NUMBERS].to_numpy()


@each_estimator
@few
@given(seed=seeds)
def test_the_order_of_rows_the_names_of_units_and_the_kind_of_table(tmp_path_factory, name, seed):
    data, path = events(plan(name), seed), tmp_path_factory.mktemp("log") / "log.csv"
    expected = numbers(plan(name), data, name)
    data.sample(frac=1, random_state=seed).to_csv(path, index=False)
    for source in (path, pl.scan_csv(path)):
        assert numbers(plan(name), source, name) == pytest.approx(expected, rel=1e-5)
    renamed = plan(name, "person ")
    assert numbers(renamed, events(renamed, seed), name) == pytest.approx(expected, rel=1e-5)


@each_estimator
@few
@given(seed=seeds, unit=st.sampled_from([1e-3, 7.0, 1e6]), origin=st.sampled_from([-20.0, 500.0]))
def test_a_change_of_unit_or_origin(name, seed, unit, origin):
    Z = plan(name)
    data = events(Z, seed)
    scaled = numbers(Z, data.assign(y=unit * data["y"]), name)
    assert scaled == pytest.approx(unit * numbers(Z, data, name), rel=1e-5)
    if name != "ht":  # whose weights do not add up to 1
        how = {"scale": "add"} if name in ("dose", "time") else {}
        shifted, as_given = (
            numbers(Z, data.assign(y=data["y"] + x), name, [ne.Mean("y")], **how)[0]
            for x in (origin, 0)
        )
        # An amount's priors know its 0, which may move a learned estimate a little.
        slack = as_given[1] * (0.1 if how else 1e-6)
        assert shifted[:4] == pytest.approx(as_given[:4], abs=slack)


@pytest.mark.parametrize("name", [x for x in ESTIMATORS if x != "ols"])
@few
@given(seed=seeds)
def test_the_names_of_arms_and_which_is_the_control(name, seed):
    Z, renamed = plan(name, arms=("a", "b")), plan(name, arms=("z", "+1"))
    data = events(Z, seed)
    expected = numbers(Z, data, name)
    assert numbers(renamed, data, name) == pytest.approx(expected)
    swapped = numbers(Z, data, name, against="b")
    assert swapped[:, :2] == pytest.approx(expected[:, :2] * (-1, 1), rel=1e-5)


@each_estimator
@few
@given(seed=seeds)
def test_a_weight_of_0_is_a_dropped_row(name, seed):
    Z, rng = plan(name), np.random.default_rng(seed)
    weights = pd.Series(rng.choice([0, 1, 3], len(Z), p=[0.1, 0.5, 0.4]), Z.units)
    data = events(Z, seed).drop_duplicates(["unit", "day"])
    kept = data[weights[data["unit"]].to_numpy() > 0]
    dropped = numbers(
        Z, kept, name, METRICS[:3], sampling_weights=weights.replace(0, 2), missing="drop"
    )
    assert numbers(Z, data, name, METRICS[:3], sampling_weights=weights) == pytest.approx(
        dropped, rel=1e-5
    )
