"""Policies, against outcomes whose mean under any policy is known."""

import json

import numpy as np
import pandas as pd
import pytest
from results import covers, noise

import netexp as ne


@pytest.fixture(scope="module")
def network():
    return ne.simulation.make_network("ER", 2000, rng=0)


def curved(network, z):
    r = network.neighbour_mean(1.0 * z)
    return z + 2 * r**2


def by_simulation(network, chances):
    rng = np.random.default_rng(0)
    return np.mean([curved(network, rng.random(2000) < chances) for _ in range(300)])


@pytest.mark.parametrize(("treat", "against"), [(0.3, 0), (0.7, 0.4), (np.arange(2000) < 900, 0.1)])
def test_a_curve_is_followed(network, treat, against):
    Z = ne.Bernoulli().fit(network).assign(0)
    y = 5 + curved(network, Z.treated) + noise(2000) / 10
    found = ne.DoseResponse(ne.Policy(treat, against)).estimate(Z, y)
    low, high = (by_simulation(network, x) for x in (against, treat))
    assert covers(found, high - low) and found.effect == pytest.approx(high - low, abs=0.06)
    assert found.control_mean == pytest.approx(5 + low, abs=0.08) and found.contrast == "policy"


def test_everyone_against_nobody_is_the_total_and_the_curve_is_each_policy(network):
    Z = ne.Communities(random_state=0).fit(network).assign(0)
    y = curved(network, Z.treated) + noise(2000)
    curve = ne.DoseResponse().by_share(Z, y).set_index("share")
    for share, contrast in ((1, "total"), (0.2, ne.Policy(0.2))):
        found = ne.DoseResponse(contrast).estimate(Z, y)
        assert curve.loc[share].tolist() == pytest.approx(
            [found.effect, *found.confidence_interval()]
        )


def test_a_policy_unlike_any_draw_gets_a_wide_interval():
    """Whole villages show nothing of a village in which one treated neighbour is enough."""
    network = ne.as_network(pd.DataFrame({"v": np.arange(3000) // 10}), groups="v")
    Z = ne.Communities(random_state=0).fit(network).assign(0)
    y = Z.treated + noise(3000) / 10
    total, fifth = (
        np.ptp(ne.DoseResponse(x).estimate(Z, y).confidence_interval())
        for x in ("total", ne.Policy(0.2))
    )
    assert fifth > 0.5 > 10 * total


def test_over_time_in_segments_and_in_power(network):
    Z = ne.Ramp(ne.Bernoulli(), (0.2, 0.5), 2).fit(network).assign(0)
    y = np.array([2 * network.dose(1.0 * z) for z in Z.schedule]) + noise((4, 2000)) / 10
    assert ne.OverTime(contrast=ne.Policy(0.4)).estimate(Z, y).effect == pytest.approx(
        0.8, abs=0.05
    )
    Z = ne.Bernoulli().fit(network).assign(0)
    data = pd.DataFrame({"s": np.arange(2000) % 2})
    data["y"] = (1 + data["s"]) * network.dose(1.0 * Z) + noise(2000) / 10
    table = ne.analyze(Z, data, outcomes="y", by="s", contrast=ne.Policy(0.4)).table
    assert table["effect"].tolist() == pytest.approx([0.6, 0.4, 0.8], abs=0.06)
    total, half = (
        ne.power(network, (ne.Bernoulli(), ne.DoseResponse(x)), n_draws=10, rng=0).detectable_effect
        for x in ("total", ne.Policy(0.5))
    )
    assert 0.4 * total < half < total


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ((20,), "share from 0 to 1"),
        (({"nobody": 1},), "does not have"),
        ((np.full(2000, 2.0),), "chances from 0 to 1"),
        ((0.2, 0.2), "are the same"),
    ],
)
def test_refusals(network, policy, message):
    with pytest.raises(ne.NetexpError, match=message):
        ne.DoseResponse(ne.Policy(*policy)).estimate(
            ne.Bernoulli().fit(network).assign(0), noise(2000)
        )


def test_on_the_command_line(cli, network, write, tmp_path):
    Z = ne.Bernoulli().fit(network).assign(0)
    ne.save_plan(Z, "plan")
    pd.DataFrame({"id": range(2000), "y": network.dose(1.0 * Z) + noise(2000) / 20}).to_csv(
        "y.csv", index=False
    )
    said = cli("estimate plan y.csv --policy 20% --report r.html").stdout
    assert said.startswith("Treating a random 20% of everyone raises y by 0.")
    assert "partial rollout" in (tmp_path / "r.html").read_text()
    write("id\n" + "".join(f"{k}\n" for k in range(1000)), "half.csv")
    found = json.loads(cli("estimate plan y.csv --policy half.csv --json").stdout)
    assert found["effect"] == pytest.approx(0.5, abs=0.03)
    write("id\n1\n2\nzed\n", "odd.csv")
    assert "'zed'" in cli("estimate plan y.csv --policy odd.csv", status=2).stderr
