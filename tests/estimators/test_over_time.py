"""Ramp, Switchback and OverTime."""

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp.simulation import make_network

INNER = [ne.Bernoulli(), ne.GCR(), ne.RGCR(), ne.Communities(), ne.CausalClustering()]


@pytest.fixture(scope="module")
def rg():
    return make_network("RG", 800, rng=0)


@pytest.mark.parametrize("design", INNER, ids=repr)
def test_the_schedules_keep_their_rules_and_limits(rg, design, tmp_path):
    may = np.arange(800) % 4 > 0
    design = design.set_params(eligible=may, budget=None, random_state=0)
    ramp = ne.Ramp(design, (0.1, 0.3, 0.6), 2).fit(rg)
    draws = np.array([ramp.assign(k).schedule for k in range(100)])
    assert (
        draws.shape == (100, 6, 800)
        and (np.diff(draws, axis=1) >= 0).all()
        and not draws[..., ~may].any()
    )
    assert draws[:, ::2][..., may].mean(axis=(0, 2)) == pytest.approx([0.1, 0.3, 0.6], abs=0.04)
    switchback = ne.Switchback(design, 4, 3).fit(rg)
    Z = switchback.assign(0)
    assert np.array_equal(Z.schedule[::6] + Z.schedule[3::6], [may, may])
    assert np.array_equal(switchback.observe(Z.schedule, cluster=Z.cluster).schedule, Z.schedule)
    Z.save(tmp_path / "plan")
    redrawn = (
        x.redraw(np.random.default_rng(1)).schedule
        for x in (Z, ne.load_assignment(tmp_path / "plan"))
    )
    assert np.array_equal(*redrawn)
    limited = ne.Ramp(design.set_params(budget=250), (0.2, 0.9)).fit(rg)
    assert 150 < max(limited.assign(k).schedule.sum(axis=1).max() for k in range(20)) <= 250


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (ne.Ramp(ne.Bernoulli(), (0.5, 0.2)), "never fall"),
        (ne.Ramp(ne.Bernoulli(), (10, 50)), "from 0 to 1"),
        (ne.Ramp(ne.RandomIsolation(), (0.2, 0.5)), "cannot run over time"),
        (ne.Ramp(ne.Bernoulli(), (0.2, 0.5), start="01/02/2026"), "must be a date"),
        (ne.Switchback(n_blocks=4), "too few for an interval"),
    ],
)
def test_bad_schedules(rg, design, message):
    with pytest.raises(ne.NetexpError, match=message):
        design.fit(rg)


def test_a_schedule_that_the_design_could_not_draw_is_refused(rg):
    design = ne.Ramp(ne.GCR(clusters=np.arange(800) // 20), (0.3, 0.6)).fit(rg)
    schedule = design.assign(0).schedule
    for wrong, message in (
        (schedule[::-1], "lose it"),
        (np.roll(schedule, 8, 1), "within the clusters"),
        (schedule[0], "a row for each"),
    ):
        with pytest.raises(ne.NetexpError, match=message):
            design.observe(wrong)
    with pytest.raises(ne.IncompatibleError, match="Use OverTime"):
        ne.DoseResponse().estimate(design.assign(0), np.ones(800))


def lagged(values, speed):
    return (
        pd.DataFrame(np.vstack([0 * values[:1], values]))
        .ewm(alpha=speed, adjust=False)
        .mean()
        .to_numpy()[1:]
    )


def world(Z, speed, rng, sd=0.02):
    """Ten periods before and the schedule's during; the lasting effect is 1."""
    shares = np.array(
        [np.where(Z.network.in_degree, Z.network.neighbour_mean(1.0 * z), z) for z in Z.schedule]
    )
    effect = np.vstack([np.zeros((10, len(Z))), lagged(0.7 * Z.schedule + 0.3 * shares, speed)])
    y = rng.normal(0, 1, len(Z)) + rng.normal(0, sd, effect.shape) + effect
    return y[10:], y[:10]


@pytest.mark.parametrize("speed", [1, 0.3])
@pytest.mark.parametrize(
    "design",
    [
        ne.Ramp(ne.Communities(), (0.1, 0.3, 0.6), 6),
        ne.Switchback(ne.Communities(), 4, 6),
        ne.Switchback(None, 12, 4),
    ],
    ids=["ramp", "switchback", "together"],
)
def test_the_lasting_effect_is_found(rg, design, speed):
    Z = design.set_params(random_state=0).fit(rg).assign(0)
    y, before = world(Z, speed, np.random.default_rng(0))
    y[np.random.default_rng(1).random(y.shape) < 0.05 * (design.design is not None)] = np.nan
    found = ne.OverTime(missing="drop").estimate(Z, y, before=before)
    assert found.effect == pytest.approx(1, abs=0.06)
    path = ne.OverTime(missing="drop").path(Z, y, before=before)["effect"]
    assert path[[0, 3]].tolist() == pytest.approx([speed, 1 - (1 - speed) ** 4], abs=0.06)


def test_an_effect_that_has_not_settled_brings_a_warning(rg):
    Z = ne.Ramp(ne.Communities(), (0.3, 0.6), 5, random_state=0).fit(rg).assign(0)
    for speed in (1, 0.1):
        y, before = world(Z, speed, np.random.default_rng(0))
        codes = [w.code for w in ne.OverTime().estimate(Z, y, before=before).warnings]
        assert ("not_settled" in codes) == (speed < 1)


def five_ramps(design, rg, course):
    """Of four weeks each. The effect is direct, and `course` gives it from the schedule."""
    ramp = ne.Ramp(design, (0.1, 0.25, 0.5, 0.75), 7, random_state=0).fit(rg)
    noise = np.random.default_rng(5).normal(0, 0.5, (5, 28, len(rg)))
    draws = map(ramp.assign, range(5))
    return [ne.OverTime().estimate(Z, noise[k] + course(Z.schedule)) for k, Z in enumerate(draws)]


def late_by(days):
    return lambda schedule: np.vstack([0 * schedule[:days], schedule[:-days]])


@pytest.mark.parametrize("days", [3, 7, 10, 14])
@pytest.mark.parametrize("design", [ne.Communities(), ne.Bernoulli()])
def test_an_effect_that_comes_some_days_late_is_found(rg, design, days):
    results = five_ramps(design, rg, late_by(days))
    assert np.mean([each.effect for each in results]) == pytest.approx(1, abs=0.05)
    assert max(each.std_error for each in results) < 0.1


def test_an_effect_that_falls_at_once_or_fades_is_followed(rg):
    courses = {
        0.3: lambda schedule: schedule - 0.7 * late_by(10)(schedule),
        1.0: lambda schedule: lagged(schedule, 0.3),
        0.0: lambda schedule: schedule - lagged(schedule, 0.3),
    }
    for lasting, course in courses.items():
        results = five_ramps(ne.Bernoulli(), rg, course)
        assert np.mean([each.effect for each in results]) == pytest.approx(lasting, abs=0.05)
        assert not any(each.warnings for each in results)


def test_a_steady_trend_sees_spillover_without_ties_and_doubts_a_drift():
    Z = ne.Ramp(ne.Bernoulli(), (0.1, 0.4, 0.7), 4).fit(np.zeros((500, 500))).assign(0)
    y = np.random.default_rng(0).normal(0, 0.05, (20, 500))
    y[8:] += Z.schedule + 2 * Z.schedule.mean(axis=1, keepdims=True)
    free, steady = (
        ne.OverTime(trend).estimate(Z, y[8:], before=y[:8]) for trend in ("free", "steady")
    )
    assert (free.effect, steady.effect) == pytest.approx((1, 3), abs=0.05)
    y += np.arange(20)[:, None] / 50
    drifting = ne.OverTime("steady").estimate(Z, y[8:], before=y[:8])
    assert (
        "past_trend" in [w.code for w in drifting.warnings]
        and drifting.confidence_interval()[0] < 3
    )
    assert "short_past" in [
        w.code for w in ne.OverTime("steady").estimate(Z, y[8:], before=y[7:8]).warnings
    ]


@pytest.mark.parametrize(
    "stated", [{"groups": "buyer", "id": "seller"}, {"two_sided": ("seller", "buyer")}]
)
def test_markets_over_time(stated):
    rng = np.random.default_rng(0)
    seller = rng.integers(200, size=3000)
    network = ne.as_network(
        pd.DataFrame({"seller": seller, "buyer": seller * 3 + rng.integers(9, size=3000)}), **stated
    )
    Z = ne.Switchback(ne.Communities(), 4, 3, random_state=0).fit(network).assign(0)
    mean = network.second_side_mean if "two_sided" in stated else network.neighbour_mean
    y = np.array([mean(1.0 * z) for z in Z.schedule])
    assert ne.OverTime().estimate(Z, y + rng.normal(0, 0.05, y.shape)).effect == pytest.approx(
        1, abs=0.05
    )


@pytest.mark.slow
def test_blocks_alone_give_an_interval_that_covers_and_an_exact_test():
    design = ne.Switchback(n_blocks=12, length=2).fit(np.zeros((20, 20)))
    rng = np.random.default_rng(0)
    covered = []
    rejected = []
    for k in range(300):
        Z = design.assign(k)
        y = np.cumsum(rng.normal(0, 0.3, (24, 1)), axis=0) + rng.standard_normal((24, 20))
        low, high = ne.OverTime().estimate(Z, y + lagged(Z.schedule, 0.7)).confidence_interval()
        covered.append(low < 1 < high)
        if k < 100:
            rejected.append(ne.randomization_test(Z, y, n_draws=19, rng=k).p_value <= 0.2)
    assert np.mean(covered) >= 0.92 and np.mean(rejected) < 0.3
