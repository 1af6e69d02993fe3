"""Newcomers, a second experiment, and feature flags."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp.simulation import make_network

N = 600
VILLAGE = np.arange(N) // 10
DESIGNS = {
    "held": ne.Communities(),
    "ramp": ne.Ramp(ne.Communities(), (0.2, 0.4, 0.6), 4),
    "switchback": ne.Switchback(ne.Communities(), 4, 3),
    "arms": ne.Arms(ne.Communities(), ["a", "b", "c"]),
    "together": ne.Switchback(None, 12),
}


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
