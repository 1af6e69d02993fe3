"""Published trials, networks and logs are clean data: none stops without good cause."""

import json

import numpy as np
import pandas as pd
import pytest
from results import codes, stops

import netexp as ne

TRIALS = {
    "worms.csv": (
        "--groups school --treated treated",
        "--outcome infected99 --take-up took_drug98 --missing drop",
    ),
    "wash.csv": (
        "--id id --groups clusterid --treated tr --control Control --strata block",
        "--outcome laz --covariate aged --covariate sex --by sex --missing drop",
    ),
    "awards.csv": (
        "--id student_id --groups school_id --treated treated --pair pair",
        "--outcome Bagrut_status --covariate lagscore --by sex",
    ),
    "india.csv": (
        "--id X --groups id --treated Z --saturation A",
        "--outcome Y --take-up D --missing drop",
    ),
    "progresa.csv": (
        "--id child --groups village --treated offered --strata state",
        "--outcome enrolled98 --covariate enrolled97 --by eligible --missing drop",
    ),
    "testing-wedge.csv": (
        "--id id --groups city --treated treated --time wave",
        "--outcome tested --time wave --missing drop",
    ),
}


@pytest.mark.parametrize("name", TRIALS)
def test_a_real_trial_passes(cli, data, name):
    observe, estimate = TRIALS[name]
    cli("observe", data / name, observe, "--out plan")
    printed = json.loads(cli("estimate plan", data / name, estimate, "--json").stdout)
    assert printed["results"][0]["effect"] is not None and not printed["accepted"]


def test_progresa_has_its_control_mean_and_lost_as_many_in_each_arm(cli, data):
    children = pd.read_csv(data / "progresa.csv")
    children.assign(offer=children["offered"] * children["eligible"]).to_csv("t.csv", index=False)
    reading = "observe t.csv --id child --groups village --strata state --treated"
    for plan, flags in (("villages", "offered"), ("poor", "offer --eligible eligible")):
        cli(reading, flags, "--out", plan)
        done = cli("estimate", plan, "t.csv --outcome enrolled98 --missing drop --json")
        printed = json.loads(done.stdout)
        assert printed["control_mean"] == pytest.approx(0.59, abs=0.015)
        assert "uneven_loss" not in printed["warning_codes"]


@pytest.mark.parametrize("start", ["2004-05-10", "2004-07-05", "2004-08-01"])
def test_a_real_log_passes_but_for_its_outage(data, start):
    messages = pd.read_csv(data / "CollegeMsg.txt", sep=" ", header=0, names=["user", "to", "at"])
    ties = messages[["user", "to"]].set_axis(["source", "target"], axis=1)
    design = ne.Communities(n_clusters=60, random_state=0).fit(ne.as_network(ties))
    end = (pd.Timestamp(start) + pd.Timedelta(days=27)).date()
    for Z in map(design.assign, range(3)):
        found = ne.analyze(Z, messages[["user", "at"]], time="at", start=start, end=end)
        assert np.isfinite(found.table["std_error"][0]) and "log_gap" not in codes(found)
    with stops("log_gap", "2004-06-1"):  # from some 500 messages a day to 10, for eleven days
        ne.analyze(Z, messages[["user", "at"]], time="at", start="2004-06-01", end="2004-06-30")


def test_every_real_network_is_read_without_a_stop(data):
    patterns = (
        "*edges.csv",
        "[ce]*.txt",
        "facebook*",
        "*.mtx",
        "*ml",
        "*.gexf",
        "*.net",
        "adj*",
        "out.*",
    )
    files = [file for pattern in patterns for file in data.glob(pattern)]
    assert len(files) > 12 and all(ne.read_network(file).n_ties for file in files)
