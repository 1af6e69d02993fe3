import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp._support.methods import DESIGNS, ESTIMATORS
from netexp.simulation import UganderOutcomes, make_network


@pytest.fixture
def ties(tmp_path):
    nx.write_edgelist(
        nx.from_scipy_sparse_array(make_network("RG", 500, rng=0).adjacency),
        tmp_path / "ties.txt",
        data=False,
    )
    return "ties.txt"


def collect(*, everyone=False):
    """Fill in the sheet as a field team would, and give the true effect."""
    sheet = pd.read_csv("trial/assignment.csv")
    model = UganderOutcomes(ne.load_assignment("trial").network, rng=0)
    sheet["spend"] = np.where(sheet["measure"] | everyone, model(sheet["treated"]), np.nan)
    sheet[::-1].to_csv("outcomes.csv", index=False)
    return model.true_effect


def test_help_imports_no_numerical_library():
    words = [sys.executable, "-X", "importtime", "-m", "netexp", "assign", "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "scipy", "pandas", "numba", "sklearn"}


def test_the_demo(cli):
    result = json.loads(cli("demo --json").stdout)
    assert result["ci_low"] < 1.5 < result["ci_high"] and not os.listdir()


@pytest.mark.slow
def test_the_demo_keeps_its_files(cli, roughly):
    assert (
        "true effect" in cli("demo --out kept").stdout and Path("kept/trial/plan.netexp").exists()
    )


@pytest.mark.parametrize("name", DESIGNS)
def test_every_design_gives_what_python_gives(cli, ties, name, roughly):
    cli("assign", ties, "--out trial --design", name, "--seed 3")
    network = ne.read_network(ties)
    os.remove(ties)
    collect()
    result = json.loads(cli("estimate trial outcomes.csv --json").stdout)
    Z = DESIGNS[name].load()(random_state=3).fit(network).assign(3)
    estimator = ESTIMATORS[DESIGNS[name].estimator].load()()
    expected = estimator.estimate(Z, UganderOutcomes(network, rng=0)(Z))
    assert Path("trial/assignment.csv").read_text().startswith("unit,treated,measure")
    assert (result["effect"], result["std_error"]) == pytest.approx(
        (expected.effect, expected.std_error)
    )
    assert {"ci_low", "ci_high", "p_value", "estimator", "estimand"} <= set(result)


@pytest.mark.parametrize(
    "words", [["lastfm_asia_edges.csv"], ["ca-GrQc.txt"], ["email-Eu-core.txt", "--directed"]]
)
def test_real_networks_from_file_to_estimate(cli, data, words):
    cli("assign", data / words[0], *words[1:], "--design awri --out trial --seed 1")
    truth = collect()
    result = json.loads(cli("estimate trial outcomes.csv --json").stdout)
    assert result["ci_low"] < truth < result["ci_high"]
    text = cli("estimate trial outcomes.csv").stdout
    assert text.index("Whole population") < text.index("Isolated units only")


def test_too_few_isolated_units_are_pointed_out(cli, data):
    for words in (["inspect"], ["assign", "--design", "awri", "--out", "trial"]):
        assert "too few to learn much" in cli(*words, data / "facebook_combined.txt").stderr


def test_the_insurance_experiment(cli, data):
    ties = data / "0422allinforawnet.dta"
    survey = data / "0422survey.dta"
    reading = ["--reverse", "--source", "id", "--target", "network_id", "--units", survey]
    cli(
        "observe",
        ties,
        survey,
        *reading,
        "--out trial --design bernoulli --p 0.5 --treated intensive",
    )
    words = ["--outcome", "takeup_survey", "--estimator", "hajek", "--json"]
    result = json.loads(cli("estimate trial", survey, *words).stdout)
    people = pd.read_stata(survey, convert_categoricals=False).set_index("id")
    named = pd.read_stata(ties, convert_categoricals=False)[["id", "network_id"]].drop_duplicates()
    named = named[
        named.isin(people.index.tolist()).all(axis=1) & (named["id"] != named["network_id"])
    ]
    friends = (
        named["network_id"].map(people["intensive"]).groupby(named["id"]).agg(["sum", "count"])
    )
    friends = friends.reindex(people.index, fill_value=0)
    means = []
    for arm in (0, 1):
        exposed = (people["intensive"] == arm) & (friends["sum"] == arm * friends["count"])
        means.append(
            np.average(people["takeup_survey"][exposed], weights=2.0 ** friends["count"][exposed])
        )
    assert result["effect"] == pytest.approx(means[1] - means[0], abs=1e-10)


def test_a_plan_is_never_lost(cli, ties, monkeypatch):
    seed = json.loads(cli("assign", ties, "--out trial --json").stdout)["seed"]
    first = Path("trial/assignment.csv").read_text()
    assert ne.load_assignment("trial").info["seed"] == seed
    assert "--force" in cli("assign", ties, "--out trial", status=2).stderr
    cli("assign", ties, "--out trial --force --seed", seed)
    assert (
        Path("trial/assignment.csv").read_text()
        == Path("trial/replaced-1/assignment.csv").read_text()
        == first
    )
    replace = os.replace

    def interrupted(source, target):
        if Path(target) == Path("trial/plan.netexp") and ".part" in str(source):
            raise KeyboardInterrupt
        replace(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    cli("assign", ties, "--out trial --force", status=130)
    assert (
        Path("trial/assignment.csv").read_text() == first
        and ne.load_assignment("trial").info["seed"] == seed
    )
    monkeypatch.setattr(Path, "rename", lambda source, _: interrupted(source, "trial/plan.netexp"))
    cli("assign", ties, "--out other", status=130)
    assert sorted(os.listdir()) == ["ties.txt", "trial"]


@pytest.mark.parametrize("contrast", ["direct", "spillover"])
def test_contrasts_travel_with_the_plan(cli, ties, contrast):
    cli("assign", ties, "--out trial --contrast", contrast, "--seed 0")
    collect()
    result = json.loads(cli("estimate trial outcomes.csv --test --draws 99 --json").stdout)
    assert result["contrast"] == contrast and result["randomization_test"]["p_value"] == 0.01
    assert result["ci_low"] < {"direct": 0.5, "spillover": 1}[contrast] < result["ci_high"]
    columns = [
        "--treated",
        "treated",
        "--isolated",
        "isolated",
        "--pair",
        "pair",
        "--exposure",
        "exposure",
    ]
    cli(
        "observe",
        ties,
        "trial/assignment.csv --out seen --design awri --contrast",
        contrast,
        *columns,
        "--seed 0",
    )
    assert json.loads(cli("estimate seen outcomes.csv --json").stdout)["effect"] == result["effect"]


def test_own_clusters_and_covariates(cli, ties):
    people = pd.DataFrame(
        {
            "id": range(500),
            "village": [f"v{i % 25}" for i in range(500)],
            "age": np.arange(500) % 47,
        }
    )
    people.to_csv("people.csv", index=False)
    cli("assign", ties, "--out villages --design gcr --clusters people.csv")
    assert np.array_equal(ne.load_assignment("villages").cluster, np.arange(500) % 25)
    cli("assign", ties, "--design awri --out trial --seed 0")
    collect()
    result = json.loads(
        cli("estimate trial outcomes.csv --covariates people.csv --covariate age --json").stdout
    )
    Z = ne.load_assignment("trial")
    assert result["effect"] == pytest.approx(
        ne.RegressionAdjusted()
        .estimate(Z, ne.read_outcomes("outcomes.csv", Z), people["age"])
        .effect
    )


def test_inspect_compare_and_power(cli, ties, roughly):
    seen = json.loads(cli("inspect", ties, "--directed --json").stdout)
    assert (seen["units"], seen["ties"], seen["directed"]) == (
        500,
        len(Path(ties).read_text().splitlines()),
        True,
    )
    words = ["compare", ties, "--reverse", "--draws", 20, "--seed", 0]
    found = json.loads(cli(*words, "--json").stdout)
    assert len(found["methods"]) > 10 and found["methods"][0]["design"] == found["design"]
    command = shlex.split(cli(*words).stdout.splitlines()[-1])
    plan = json.loads(cli(*command[1:], "--json").stdout)
    assert (plan["design"], plan["estimator"], plan["directed"]) == (
        found["design"],
        found["estimator"],
        True,
    )
    sizes = [
        json.loads(cli("power", ties, "--sd", sd, "--draws 50 --seed 0 --json").stdout)[
            "detectable_effect"
        ]
        for sd in (1, 3)
    ]
    assert sizes[1] == pytest.approx(3 * sizes[0])


@pytest.mark.slow
def test_reproduce(cli, roughly):
    assert "(0.106)" in cli("reproduce --quick --draws 4 --jobs 1").stdout
    table = pd.read_csv("reproduction/mse.csv")
    assert len(table) == 5 * 5 * 14 and table.query("oracle")["outcomes"].unique().tolist() == [
        "linear",
        "contagion",
    ]
    assert (
        len(list(Path("reproduction").glob("*.png"))) == 7
        and len(list(Path("reproduction").glob("*.csv"))) == 4
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("inspect nothing.csv", "nothing.csv: cannot be opened"),
        ("assign ties.txt --out x --design awr", "Did you mean 'awri'"),
        ("assign ties.txt --out x --design wri --weight popular", "Unknown weight"),
        ("assign ties.txt --out x --p 0.3", "does not apply"),
        ("assign ties.txt --out x --design gcr --estimator rmat", "Use RegressionAdjusted"),
        ("assign ties.txt --out ties.txt", "is a file"),
        ("assign ties.txt --out x --report page.txt", ".html"),
        ("assign ties.txt --out x --jobs 0", "--jobs"),
        ("estimate nowhere short.csv", "no plan"),
        ("estimate ties.txt short.csv", "damaged"),
        ("estimate trial short.csv", "short.csv: The outcome is missing"),
        ("estimate trial short.csv --outcome z", "no column 'z'"),
        ("estimate trial short.csv --level 95", "level must be"),
        (
            "observe ties.txt short.csv --out x --design bernoulli --treated y",
            "treatment is missing",
        ),
        ("power ties.txt --sd -1", "sd must be"),
    ],
)
def test_a_mistake_gets_one_message_and_status_2(cli, ties, line, words):
    cli("assign", ties, "--out trial --design ri")
    Path("short.csv").write_text("unit,y\n1,1\n")
    result = cli(*line.split(), status=2)
    assert words in result.stderr and result.stderr.count("Error:") == 1
    assert not result.stdout and not Path("x").exists()


@pytest.mark.parametrize("design", ["awri", "communities"])
def test_a_plans_cache_spares_work_and_may_be_lost_or_damaged(cli, monkeypatch, design):
    monkeypatch.setattr("netexp.experiment._plan._WORTH_KEEPING", 0)
    Path("ties.txt").write_text("".join(f"{k} {(k + 1) % 600}\n{k} {k // 7}\n" for k in range(600)))
    Path("y.csv").write_text("unit,y\n" + "".join(f"{k},{k % 5}\n" for k in range(600)))
    for seed, folder in enumerate(("plan", "other")):
        cli(f"assign ties.txt --design {design} --seed {seed} --out {folder}")
    cache = Path("plan/cache.zip")
    whole = cache.read_bytes()
    with monkeypatch.context() as patch:
        for slow in ("redrawn_arms", "sum_over_draws"):
            patch.delattr(ne.Law, slow)
        expected = cli("estimate plan y.csv --json").stdout
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for damaged in (None, b"", whole[:middle], flipped, Path("other/cache.zip").read_bytes()):
        cache.unlink() if damaged is None else cache.write_bytes(damaged)
        assert cli("estimate plan y.csv --json").stdout == expected
        assert cache.read_bytes() == whole
