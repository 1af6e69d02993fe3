"""Inputs that once got a misleading answer."""

import os
import subprocess
import sys
from pathlib import Path

import duckdb
import joblib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from results import noise
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import netexp as ne

TIES = nx.to_pandas_edgelist(nx.cycle_graph(300))


def test_a_control_is_named_by_its_value_label(cli):
    table = pd.DataFrame({"id": range(90), "village": np.arange(90) // 3})
    table["group"] = table["village"] % 2
    labels = {"group": {0: "Not participating", 1: "Participating"}}
    table.to_stata("trial.dta", value_labels=labels, write_index=False)
    cli(
        "observe trial.dta --groups village --treated group --out seen --control",
        Path("Not participating"),
    )
    assert list(ne.load_assignment("seen").law.arm_names) == [*labels["group"].values()]


def test_lazy_tables_of_ties_are_read():
    import dask.dataframe as dd

    for table in (duckdb.from_df(TIES), dd.from_pandas(TIES, npartitions=2)):
        assert ne.as_network(table).n_ties == 300


def test_two_treated_cities_and_a_past(cli):
    cities = pd.DataFrame({"city": range(12), "on": [1, 1] + [0] * 10})
    cities.to_csv("cities.csv", index=False)
    log = pd.DataFrame({"city": np.tile(range(12), 20), "day": np.arange(20).repeat(12)})
    log.assign(sales=50 + noise(240)).to_csv("log.csv", index=False)
    cli("observe cities.csv --no-ties --id city --treated on --design bernoulli --out plan")
    assert "You gave" not in cli("estimate plan log.csv --time day --start 10").output


def test_output_says_what_it_rests_on(cli):
    TIES.to_csv("ties.csv", index=False)
    pd.DataFrame({"id": range(200), "y": noise(200)}).to_csv("y.csv", index=False)
    cli("assign ties.csv --units y.csv --design awri --out plan")
    said = cli("estimate plan y.csv").stdout
    assert "the ties that the roster dropped" in said and "no tie is missing" not in said
    assert "Difference, exposed only" in said and "The first effect is the answer" in said


def test_hops_that_tie_everybody_are_refused_at_once(cli):
    nx.to_pandas_edgelist(nx.star_graph(50)).to_csv("star.csv", index=False)
    said = cli("assign star.csv --hops 2 --design communities --out plan", status=2).stderr
    assert "everybody reaches everybody" in said


@pytest.mark.parametrize(
    "learner",
    [
        RandomForestRegressor(5),
        GridSearchCV(Ridge(), {"alpha": [1, 2]}, cv=GroupKFold(2)),
        make_pipeline(ColumnTransformer([("job", OneHotEncoder(), ["job"])]), Ridge()),
    ],
    ids=["forest", "groups", "columns"],
)
def test_any_regressor_is_a_learner_and_gives_one_result(learner):
    Z = ne.Communities(random_state=0).fit(TIES).assign(0)
    X = pd.DataFrame({"job": np.where(noise(300) > 0, "farm", "shop"), "age": noise(300, 1)})
    data = pd.DataFrame({"y": (X["job"] == "farm") + noise(300, 2)})
    first, second = (ne.analyze(Z, data, outcomes="y", X=X, learner=learner) for _ in range(2))
    assert first.table["effect"].equals(second.table["effect"])


def test_a_category_of_many_levels_is_as_its_indicators():
    Z = ne.Communities(n_clusters=40, random_state=0).fit(TIES).assign(0)
    school = pd.Series(np.arange(300) % 60).astype(str).to_frame("school")
    y = Z.treated + noise(60)[np.arange(300) % 60] + noise(300, 1)
    absorbed, dense = (
        ne.DifferenceInMeans().estimate(Z, y, X)
        for X in (school, pd.get_dummies(school, drop_first=True))
    )
    assert (absorbed.effect, absorbed.std_error) == pytest.approx(
        (dense.effect, dense.std_error), rel=1e-3
    )


def test_the_exact_test_of_a_large_network_is_a_sum_that_holds(monkeypatch):
    monkeypatch.setattr("netexp.estimators._randomization._TOO_LARGE_TO_REFIT", 0)
    design = ne.GCR(random_state=0).fit(TIES)

    def p_value(k, effect):
        Z = design.assign(k)
        y = np.sin(np.arange(300) / 9) + effect * Z.network.neighbour_mean(1.0 * Z)
        return ne.randomization_test(Z, y, ne.Hajek(), n_draws=19, rng=k).p_value

    assert np.mean([p_value(k, 0) <= 0.25 for k in range(200)]) == pytest.approx(0.25, abs=0.09)
    assert p_value(0, 2) == 0.05


@pytest.mark.slow
def test_a_dask_cluster_of_one_thread_serves():
    from distributed import Client

    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with Client(processes=False, **options), joblib.parallel_config(backend="dask"):
        assert ne.AdaptiveWRI(random_state=0, n_jobs=-1).fit(TIES).best_weight_


def test_a_silent_wait_on_a_terminal_gets_a_bar():
    pty = pytest.importorskip("pty")
    code = "import time, netexp._support.progress as p\nwith p.pulse.watching(): time.sleep(2.5)"
    screen, terminal = pty.openpty()
    subprocess.run(
        [sys.executable, "-c", code],
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        check=True,
    )
    os.close(terminal)
    assert b"Working" in os.read(screen, 1 << 16)
