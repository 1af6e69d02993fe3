"""While an experiment runs: looks, delivery, newcomers, a second experiment, and feature flags."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netexp as ne
from netexp.inference import spending
from netexp.simulation import make_network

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


def test_the_bounds_spend_what_lan_and_demets_would():
    periods = np.array([1, 2, 3])
    correlations = np.sqrt(np.minimum.outer(periods, periods) / np.maximum.outer(periods, periods))
    bounds = stats.norm.isf(0.05 * spending(correlations, periods, 3, 0.05) / 2)
    for k in (1, 2, 3):
        normal = stats.multivariate_normal(cov=correlations[:k, :k], seed=0)
        stopped = 1 - normal.cdf(bounds[:k], lower_limit=-bounds[:k])
        assert stopped == pytest.approx(0.05 * (k / 3) ** 2.5, rel=0.1)


DESIGNS = {
    "held": ne.Communities(),
    "ramp": ne.Ramp(ne.Communities(), (0.2, 0.4, 0.6), 4),
    "switchback": ne.Switchback(ne.Communities(), 4, 3),
    "arms": ne.Arms(ne.Communities(), ["a", "b", "c"]),
    "together": ne.Switchback(None, 12),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_bound_once_given_does_not_change(villages, name):
    Z = DESIGNS[name].set_params(random_state=0).fit(villages).assign(0)
    events = daily(Z, np.random.default_rng(0), 0.1)
    metrics = [
        ne.Mean("spend"),
        ne.Mean("spend", cap=0.99, periods=(3, 12)),
        ne.Ratio("spend", ne.Mean("spend", "count")),
        ne.Quantile("spend", 0.8),
    ]
    early, late = (
        ne.analyze(
            Z, ne.read_log(events, Z, time="day", start=1, end=end), metrics=metrics, planned=12
        )
        for end in (8, 10)
    )
    assert set(early.looks["metric"]) == {metric.title for metric in metrics}
    again = late.looks[late.looks["period"] <= 8].reset_index(drop=True)
    pd.testing.assert_frame_equal(early.looks, again, rtol=1e-4)
    latest = late.looks[late.looks["period"] == 10]
    assert latest["ci_low"].tolist() == late.table["ci_low"].tolist()
    once = ne.analyze(Z, ne.read_log(events, Z, time="day", start=1, end=10), metrics=metrics[:1])
    assert once.table["ci_low"][0] > late.table["ci_low"][0]
    assert ("early_look" in [w.code for w in once.warnings]) == bool(Z.law.n_periods)


def test_the_output_says_stop_or_go_on(cli):
    pd.DataFrame({"user": range(N), "village": VILLAGE}).to_csv("people.csv", index=False)
    cli("assign people.csv --groups village --start 1 --planned 12 --out plan")
    Z = ne.load_assignment("plan")
    for effect, n_days, verdict in (
        (0, 5, "Go on, at period 5 of 12"),
        (0.3, 5, "Stop, at"),
        (0, 12, "Stop: "),
    ):
        daily(Z, np.random.default_rng(0), effect, n_days).to_csv("log.csv", index=False)
        assert cli("estimate plan log.csv --time day").stdout.startswith(verdict)
    assert len(json.loads(cli("estimate plan log.csv --time day --json").stdout)["looks"]) == 12
    assert (
        "and 10 were planned"
        in cli("estimate plan log.csv --time day --planned 10", status=2).stderr
    )
    assert "The plan was for 12" in cli("estimate plan log.csv --time day --planned 20").stderr
    too_many = cli("assign people.csv --groups village --planned 5000 --out other", status=2)
    assert "limit is 1,000 looks" in too_many.stderr and not Path("other").exists()
    printed = json.loads(
        cli("power people.csv --groups village --planned 28 --draws 20 --json").stdout
    )
    assert 17 < printed["expected_stop"] < 25


@pytest.mark.slow
@pytest.mark.parametrize("name", ["held", "ramp"])
def test_daily_looks_keep_their_level_and_most_of_the_power(villages, name):
    design, rng = DESIGNS[name].set_params(random_state=0).fit(villages), np.random.default_rng(0)
    alarms, found, found_once = [], [], []
    for Z in map(design.assign, range(200)):
        events = daily(Z, rng).assign(lifted=daily(Z, rng, 0.055)["spend"])
        log = ne.read_log(events, Z, time="day", start=1, outcomes=["spend", "lifted"])
        for outcome, stops in (("spend", alarms), ("lifted", found)):
            looks = ne.analyze(Z, log, outcomes=[outcome], planned=12).looks
            stops.append(looks["p_value"].min() < 0.05)
        found_once.append(ne.analyze(Z, log, outcomes=["lifted"]).table["p_value"][0] < 0.05)
    assert 0.015 <= np.mean(alarms) <= 0.08 and np.mean(found) >= 0.85 * np.mean(found_once) > 0.4


def test_users_lost_from_one_arm_are_noticed_first(cli):
    pd.DataFrame({"user": range(N), "village": VILLAGE}).to_csv("people.csv", index=False)
    cli("assign people.csv --groups village --start 1 --out plan")
    Z, rng = ne.load_assignment("plan"), np.random.default_rng(0)
    events = daily(Z, rng).sample(frac=0.3, random_state=0)
    lost = Z.treated * (rng.random(N) < 0.15) == 1
    events.to_csv("whole.csv", index=False)
    events[~lost[events["user"]] | (events["day"] < 1)].to_csv("short.csv", index=False)
    assert "Warning" not in cli("estimate plan whole.csv --time day").output
    first = cli("estimate plan short.csv --time day").output.splitlines()[0]
    assert first.startswith("Warning: The treated units turn up") and "true effect" in first
    events[~lost[events["user"]]].groupby("user")["spend"].sum().to_csv("table.csv")
    for flags in ("--absent zero", "--missing drop"):
        printed = json.loads(cli("estimate plan table.csv", flags, "--json").stdout)
        assert "uneven_presence" in printed["warning_codes"]


@pytest.mark.parametrize("past", [True, False])
@pytest.mark.parametrize("throughout", [True, False])
def test_users_lost_under_a_ramp_are_noticed(throughout, past):
    teams = ne.as_network(pd.DataFrame({"team": np.arange(4000) // 10}), groups="team")
    Z, rng = ne.Ramp(ne.Communities(), (0.3, 0.5), 6).fit(teams).assign(0), np.random.default_rng(0)
    events = daily(Z, rng).sample(frac=0.6, random_state=0).query(f"day > {-9 * past}")
    day, user = events["day"].to_numpy(), events["user"].to_numpy()
    treated = Z.treated[user] if throughout else Z.schedule[day - 1, user]
    lost = (day > 0) & (treated == 1) & (rng.random(4000) < 0.15)[user]
    for kept, expected in ((events, []), (events[~lost], ["uneven_presence"])):
        log = ne.read_log(kept, Z, time="day", start=1, absent="zero")
        assert [warning.code for warning in ne.analyze(Z, log).warnings] == expected


def test_a_few_strays_are_named_and_analysed_in_their_clusters_arm(villages):
    design = ne.GCR(randomization="complete").fit(villages)
    z = design.assign(0).treated
    with pytest.warns(ne.NetexpWarning, match="2 units got another treatment.*: 3, 47"):
        assert np.array_equal(design.observe(np.where(np.isin(range(N), (3, 47)), 1 - z, z)), z)
    with pytest.raises(ne.NetexpError, match="differs within the clusters"):
        design.observe(np.roll(z, 3))


@pytest.mark.parametrize("design", [*DESIGNS.values(), ne.Bernoulli(0.3), ne.RGCR()], ids=repr)
def test_newcomers_join_their_friends_and_nobody_moves(design, tmp_path):
    whole = nx.from_scipy_sparse_array(make_network("RG", 800, rng=0).adjacency)
    old = [unit for unit in whole if unit % 10]
    Z = design.set_params(random_state=0).fit(whole.subgraph(old)).assign(0)
    whole.add_nodes_from(range(800, 900))
    whole.remove_node(1)  # who has left, and stays in the plan
    Z.extend(whole).save(tmp_path / "plan")
    grown = ne.load_assignment(tmp_path / "plan")
    at = grown.units.get_indexer(Z.units)
    assert np.array_equal(grown.schedule[:, at], Z.schedule) and np.array_equal(
        grown.arm[at], Z.arm
    )
    assert grown.law.joined.sum() == 180 and len(grown) == 900
    loners = grown.units >= 800
    assert grown.treated[loners].mean() == pytest.approx(Z.treated.mean(), abs=0.15)
    fewer = Z.extend(whole.subgraph([*range(2, 800), *range(850, 900)])).to_frame()["treated"]
    assert fewer.loc[range(850, 900)].equals(grown.to_frame()["treated"].loc[range(850, 900)])
    if Z.cluster.max() >= 0:
        cluster = pd.Series(grown.cluster, grown.units)
        for newcomer in range(0, 800, 10):
            votes = cluster[[friend for friend in whole[newcomer] if friend % 10]].value_counts()
            assert votes.empty or votes[cluster[newcomer]] == votes.max()
    y = grown.schedule + np.random.default_rng(0).normal(5, 0.1, grown.schedule.shape)
    day, user = np.indices(y.shape).reshape(2, -1)
    log = ne.read_log(
        pd.DataFrame({"user": grown.units[user], "day": day + 1, "y": y.ravel()}),
        grown,
        time="day",
        start=1,
    )
    table = ne.analyze(grown, log, estimator=None if Z.law.n_periods else ne.DoseResponse()).table
    assert set(table["segment"]) == {"all", "from the start", "newcomers"}
    assert table["effect"].to_numpy() == pytest.approx(1, abs=0.1)


def test_extend_on_the_command_line(cli):
    people = pd.DataFrame(
        {"user": range(N + 20), "village": np.append(VILLAGE, np.repeat([0, 99], 10))}
    )
    people[:N].to_csv("then.csv", index=False)
    people.to_csv("now.csv", index=False)
    people.assign(user=people["user"] + 5000).to_csv("other.csv", index=False)
    cli("assign then.csv --groups village --out plan")
    before = Path("plan/plan.netexp").read_bytes()
    cli("extend plan now.csv --groups village --out grown")
    sheet = pd.read_csv("grown/assignment.csv")
    assert (
        sheet.groupby(people["village"])["treated"].nunique().max() == 1
        and sheet["joined"].sum() == 20
    )
    assert (
        "none of the plan's ids"
        in cli("extend plan other.csv --groups village --out x", status=2).stderr
    )
    assert (
        "never changes"
        in cli("extend plan now.csv --groups village --out plan --force", status=2).stderr
    )
    assert Path("plan/plan.netexp").read_bytes() == before
    with pytest.raises(ne.IncompatibleError, match="whole clusters"):
        ne.RandomIsolation().fit(nx.path_graph(99)).assign(0).extend(nx.path_graph(100))


def test_a_second_plan_is_balanced_against_the_first_or_says_that_it_repeats_it(cli):
    nx.write_edgelist(
        nx.from_scipy_sparse_array(make_network("RG", 900, rng=0).adjacency), "ties.txt", data=False
    )
    assign = "assign ties.txt --seed 1 --out"
    assert "Warning" not in cli(assign, "first --design communities").stderr
    assert "repeats the arms of first" in cli(assign, "twin --design communities").stderr
    assert "Warning" not in cli(assign, "second --beside first").stderr
    first, second = map(ne.load_assignment, ("first", "second"))
    assert pd.crosstab(first.cluster, second.cluster).gt(0).sum(axis=1).max() == 1
    by_cluster = (
        pd.DataFrame({"a": first.treated, "b": second.treated}).groupby(first.cluster).first()
    )
    assert np.ptp(pd.crosstab(by_cluster["a"], by_cluster["b"]).to_numpy(), axis=1).max() <= 1
    cli(assign, "isolated --design awri")
    assert "no clusters in common" in cli(assign, "x --beside isolated", status=2).stderr
    Path("other.txt").write_text("a b\nb c\n")
    assert (
        "no clusters in common" in cli("assign other.txt --beside first --out x", status=2).stderr
    )


def test_a_feature_flag_system_hashes_the_clusters(cli):
    from growthbook import GrowthBook

    graph = nx.random_partition_graph([20] * 80, 0.4, 0.0005, seed=0)
    nx.write_edgelist(graph, "ties.txt", data=False)
    cli("assign ties.txt --design communities --seed 0 --out clusters")
    users = pd.read_csv("clusters/assignment.csv")[["unit", "cluster"]]
    rule = {"key": "trial", "hashAttribute": "cluster", "variations": [False, True]}
    sdk = GrowthBook(features={"feed": {"defaultValue": False, "rules": [rule]}})

    def is_on(user):
        sdk.set_attributes({"id": user.unit, "cluster": str(user.cluster)})
        return sdk.is_on("feed")

    users.assign(on=list(map(is_on, users.itertuples()))).to_csv("served.csv", index=False)
    flags = "--design gcr --cluster cluster --treated on --estimator dose --out plan"
    assert "Warning" not in cli("observe ties.txt served.csv", flags).stderr
    Z = ne.load_assignment("plan")
    assert (
        Z.treated.tolist() == list(map(is_on, users.itertuples())) and 0.3 < Z.treated.mean() < 0.7
    )
    y = Z + Z.network.neighbour_mean(1.0 * Z) + np.random.default_rng(0).standard_normal(len(Z))
    pd.DataFrame({"unit": Z.units, "y": y}).to_csv("y.csv", index=False)
    printed = json.loads(cli("estimate plan y.csv --json").stdout)
    assert 1.7 < printed["ci_low"] < 2 < printed["ci_high"] < 2.4
