"""The kernel cache, joblib's settings, signals and numpy's streams."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import joblib
import pandas as pd
import pytest
import release
import sklearn.model_selection

import netexp as ne
from netexp._support.parallel import run_chunks

PROBE = """
from netexp.kernels._isolation import log_times
import numpy as np
print(log_times(np.zeros(1, np.uint32), np.zeros(1), 5)[0], len(log_times.stats.cache_hits))
"""


@pytest.fixture
def installed(tmp_path):
    """A copy of the package, and a function that runs one kernel from it."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(ne.__file__).parent, tmp_path / "netexp", ignore=ignored)
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    env |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}

    def run():
        words = subprocess.check_output([sys.executable, "-c", PROBE], cwd=tmp_path, env=env)
        return float(words.split()[0]), bool(int(words.split()[1]))

    return tmp_path / "netexp" / "kernels", run


@pytest.mark.slow
def test_a_read_only_installation_caches_in_the_users_folder(installed, tmp_path):
    kernels, run = installed
    (kernels / "__pycache__").touch()  # a file in the way stops even root
    assert [run()[1], run()[1]] == [False, True]
    assert list((tmp_path / "home").rglob("*.nbi"))
    shutil.rmtree(tmp_path / "home")
    (tmp_path / "home").touch()  # with no folder at all, kernels compile each time
    assert [run()[1], run()[1]] == [False, False]


def where(barrier, _):
    if barrier:
        barrier.wait(20)
    return os.getpid(), threading.get_ident()


def test_joblibs_settings_are_obeyed(er):
    with joblib.parallel_config(n_jobs=2):
        assert len(set(run_chunks(where, threading.Barrier(2), range(2)))) == 2
    expected = ne.AdaptiveWRI(random_state=0).fit(er).results_
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        assert os.getpid() not in {pid for pid, _ in run_chunks(where, None, range(2))}
        assert ne.AdaptiveWRI(random_state=0).fit(er).results_.equals(expected)


@pytest.mark.parametrize("routing", [False, True])
def test_a_slice_of_a_pipeline_transforms(er, routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        pipe = ne.make_pipeline(ne.Hops(2), ne.Bernoulli(), ne.DifferenceInMeans()).fit(er)
        assert pipe[:1].transform(er).same_ties(pipe[1].network_)
        assert pipe[:1].fit(er).fit_transform(er).n_ties > er.n_ties
        assert not hasattr(pipe, "transform")
        design = ne.WeightedRandomIsolation(random_state=0)
        grid = {"weight": ["uniform", "degree^1"]}
        search = sklearn.model_selection.GridSearchCV(design, grid, cv=ne.WholeNetwork())
        assert search.fit(er).best_score_ < 0


ASSIGN = "sys.argv[1:] = 'assign ties.csv --out trial --design bernoulli --force'.split(); main()"
SAVE = "ne.Bernoulli().fit(ne.read_network('ties.csv')).assign().save('plan')"
WHILE_SYNCING = "os.fsync = lambda _: (stop(), time.sleep(0.2))"
WHILE_A_KERNEL_LOADS = """
from numba.core.codegen import CPUCodeLibrary
hook = CPUCodeLibrary._object_getbuffer_hook
CPUCodeLibrary._object_getbuffer_hook = lambda m: (glob.glob('.*.part') and stop(), hook(m))[1]
"""
WHILE_SWAPPING = """
replace = os.replace
os.replace = lambda a, b: (replace(a, b), 'replaced-1' in str(b) and stop())
"""


def stopped(folder, number, moment, job):
    release.ties().to_csv(folder / "ties.csv", index=False)
    script = f"""
import glob, os, signal, sys, time, netexp as ne
from netexp.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
stop = lambda: os.kill(os.getpid(), {number:d})
{moment}
{job}"""
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True)
    assert done.returncode == (130 if number == signal.SIGINT else -number), done.stderr
    assert b"Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("number", "moment", "job"),
    [
        pytest.param(signal.SIGTERM, WHILE_SYNCING, ASSIGN, id="assign"),
        pytest.param(signal.SIGTERM, WHILE_SYNCING, SAVE, id="save"),
        pytest.param(signal.SIGTERM, WHILE_A_KERNEL_LOADS, ASSIGN, id="kernel"),
        pytest.param(signal.SIGINT, WHILE_A_KERNEL_LOADS, ASSIGN, id="kernel-ctrl-c"),
    ],
)
@pytest.mark.slow
def test_a_stopped_job_leaves_no_stray_file(tmp_path, number, moment, job):
    stopped(tmp_path, number, moment, job)
    assert os.listdir(tmp_path) == ["ties.csv"]


def test_a_job_stopped_while_it_replaces_a_plan_leaves_both_whole(tmp_path):
    trial = tmp_path / "trial"
    names = ["assignment.csv", "plan.netexp"]
    trial.mkdir()
    for name in names:
        (trial / name).write_text("old")
    stopped(tmp_path, signal.SIGTERM, WHILE_SWAPPING, ASSIGN)
    assert sorted(os.listdir(trial)) == [*names, "replaced-1"]
    assert ne.load_assignment(trial).sum() == pd.read_csv(trial / names[0])["treated"].sum() > 0
    assert [(trial / "replaced-1" / name).read_text() for name in names] == ["old", "old"]


def test_the_plans_folder_is_synced_after_the_rename(cli, monkeypatch):
    release.ties().to_csv("ties.csv", index=False)
    synced = []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, os.listdir())))
    cli("assign ties.csv --out trial --design bernoulli")
    assert any(inode == os.stat(".").st_ino and "trial" in names for inode, names in synced)


def test_a_tilde_is_the_home_folder(er, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    ne.Bernoulli().fit(er).assign(0).save("~/plan")
    assert (tmp_path / "plan").exists() and len(ne.load_assignment("~/plan")) == er.n_units
