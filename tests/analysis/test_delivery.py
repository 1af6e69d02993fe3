"""Whether the arms were delivered and recorded alike."""

import json

import numpy as np
import pandas as pd
import pytest
from results import stops

import netexp as ne

N = 600
VILLAGE = np.arange(N) // 10


@pytest.fixture(scope="module")
def villages():
    return ne.as_network(pd.DataFrame({"village": VILLAGE}), groups="village")


def daily(Z, rng, effect=0.0, n_days=12):
    """Four days of the past, and then the experiment."""
    y = rng.gamma(4, size=len(Z)) * rng.gamma(4, 0.25, (4 + n_days, len(Z)))
    y[4:] *= 1 + effect * Z.schedule[:n_days]
    day, user = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"user": Z.units[user], "day": day - 3, "spend": y.ravel()})


def test_users_lost_from_one_arm_stop_the_estimate(cli):
    pd.DataFrame({"user": range(N), "village": VILLAGE}).to_csv("people.csv", index=False)
    cli("assign people.csv --groups village --start 1 --out plan")
    Z, rng = ne.load_assignment("plan"), np.random.default_rng(0)
    events = daily(Z, rng).sample(frac=0.3, random_state=0)
    lost = Z.treated * (rng.random(N) < 0.15) == 1
    events.to_csv("whole.csv", index=False)
    events[~lost[events["user"]] | (events["day"] < 1)].to_csv("short.csv", index=False)
    assert "Warning" not in cli("estimate plan whole.csv --time day").output
    stopped = cli("estimate plan short.csv --time day", status=2)
    assert "The treated units turn up" in stopped.stderr and not stopped.stdout
    events[~lost[events["user"]]].groupby("user")["spend"].sum().to_csv("table.csv")
    assert "uneven_presence" in cli("estimate plan table.csv --absent zero", status=2).stderr
    printed = json.loads(cli("estimate plan table.csv --missing drop --json").stdout)
    assert "uneven_presence" in printed["warning_codes"]
    assert any("limits on the estimate" in note for note in printed["notes"])


@pytest.mark.parametrize("past", [True, False])
@pytest.mark.parametrize("throughout", [True, False])
def test_users_lost_under_a_ramp_are_noticed(throughout, past):
    teams = ne.as_network(pd.DataFrame({"team": np.arange(4000) // 10}), groups="team")
    Z, rng = ne.Ramp(ne.Communities(), (0.3, 0.5), 6).fit(teams).assign(0), np.random.default_rng(0)
    events = daily(Z, rng).sample(frac=0.6, random_state=0).query(f"day > {-9 * past}")
    day, user = events["day"].to_numpy(), events["user"].to_numpy()
    treated = Z.treated[user] if throughout else Z.schedule[day - 1, user]
    lost = (day > 0) & (treated == 1) & (rng.random(4000) < 0.15)[user]
    assert not ne.analyze(Z, events, time="day", start=1).warnings
    with stops("uneven_presence"):
        ne.analyze(Z, events[~lost], time="day", start=1)


def test_a_few_strays_are_named_and_analysed_in_their_clusters_arm(villages):
    design = ne.GCR(randomization="complete").fit(villages)
    z = design.assign(0).treated
    with pytest.warns(ne.NetexpWarning, match="2 units got another treatment.*: 3, 47"):
        assert np.array_equal(design.observe(np.where(np.isin(range(N), (3, 47)), 1 - z, z)), z)
    with pytest.raises(ne.NetexpError, match="differs within the clusters"):
        design.observe(np.roll(z, 3))
