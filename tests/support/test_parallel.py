import os
import signal
import socket
import subprocess
import sys
import time

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import get_worker

import netexp as ne
from netexp._support import dask as _dask
from netexp.simulation import UganderOutcomes, make_network


def everything(n_jobs):
    network = make_network("BA", 300, rng=0)
    model = UganderOutcomes(network, rng=0)
    design = ne.AdaptiveWRI(random_state=0, n_jobs=n_jobs).fit(network)
    Z = design.assign(1)
    pipe = ne.make_pipeline(ne.RGCR(), ne.Hajek())
    search = ne.GridSearch(
        pipe,
        {"rgcr__weight": ["uniform", "degree^1"]},
        outcomes=model,
        n_draws=60,
        random_state=0,
        n_jobs=n_jobs,
    )
    communities = ne.Communities(random_state=0, n_jobs=n_jobs).fit(network).assign(1)
    data = pd.DataFrame({"y": model(communities)})
    return [
        communities.to_frame(),
        ne.analyze(communities, data, outcomes=["y"]).table,
        pd.DataFrame([vars(ne.spillover_test(communities, data["y"], rng=0, n_jobs=n_jobs))]),
        design.results_,
        pd.DataFrame(design.exposure_probabilities()),
        ne.simulate(
            {"m": pipe}, network, lambda z: model(z), n_draws=120, rng=0, n_jobs=n_jobs
        ).draws,
        search.fit(network).results_,
        ne.compare(network, n_draws=10, rng=0, n_jobs=n_jobs).methods,
        pd.DataFrame(
            [vars(ne.randomization_test(Z, np.arange(300) % 5, n_draws=600, rng=0, n_jobs=n_jobs))]
        ),
    ]


@pytest.mark.slow
def test_results_are_identical_on_one_thread_two_threads_and_dask(client):
    one = everything(1)
    two = everything(2)
    with joblib.parallel_config(backend="dask"):
        spread = everything(None)
    for a, b, c in zip(one, two, spread, strict=True):
        pd.testing.assert_frame_equal(a, b, check_exact=True)
        pd.testing.assert_frame_equal(a, c, check_exact=True)


@pytest.mark.slow
def test_the_network_is_sent_once(client, monkeypatch):
    sent = []
    send = _dask._send
    monkeypatch.setattr(
        _dask, "_send", lambda client, kind, blob: sent.append(kind) or send(client, kind, blob)
    )
    with joblib.parallel_config(backend="dask"):
        ne.AdaptiveWRI(random_state=0).fit(make_network("ER", 300, rng=0)).exposure_probabilities()
    assert sent.count("network") == 1 and sent.count("job") > 2
    _dask.release(client)
    held = client.run(
        lambda dask_worker: [name for name in dask_worker.plugins if "netexp" in name]
    )
    assert not any(held.values())


@pytest.mark.slow
def test_a_worker_killed_part_way_changes_nothing(client, tmp_path):
    network = make_network("ER", 300, rng=0)
    flag = tmp_path / "killed"
    home = os.getpid()

    def outcomes(z):
        if os.getpid() != home:
            worker = get_worker()
            worker.calls = getattr(worker, "calls", 0) + 1
            if worker.calls == 70 and not flag.exists():
                flag.touch()
                os.kill(os.getpid(), signal.SIGKILL)
        return z + z @ network.adjacency

    methods = {"m": (ne.RandomIsolation(), ne.RegressionAdjusted())}
    with joblib.parallel_config(backend="dask"):
        spread = ne.simulate(methods, network, outcomes, n_draws=400, rng=0)
    assert flag.exists()
    pd.testing.assert_frame_equal(
        spread.draws,
        ne.simulate(methods, network, outcomes, n_draws=400, rng=0).draws,
        check_exact=True,
    )


@pytest.fixture
def ties(write):
    return write("\n".join(f"{i} {(i + 1) % 200}" for i in range(200)), "ties.txt")


@pytest.mark.slow
def test_the_command_line_uses_a_scheduler(client, cli, ties, tmp_path):
    cli("assign", ties, "--out here --seed 1")
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    cli("assign", ties, "--out there --seed 1 --scheduler", client.scheduler.address)
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
    assert (tmp_path / "here/assignment.csv").read_text() == (
        tmp_path / "there/assignment.csv"
    ).read_text()


def test_an_unreachable_scheduler_is_a_clear_error(cli, ties):
    with socket.socket() as ours:  # bound but not listening, so that nothing else can be there
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "Cannot reach" in cli("inspect", ties, "--scheduler", address, status=2).stderr


@pytest.mark.slow
def test_ctrl_c_stops_long_work_and_leaves_nothing(ties, tmp_path):
    words = [sys.executable, "-m", "netexp", "power", ties, "--draws", "3000000", "--plot", "p.png"]
    process = subprocess.Popen(
        words,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        assert "Read ties.txt" in process.stderr.readline()
        time.sleep(4)
        process.send_signal(signal.SIGINT)
        rest = process.communicate(timeout=120)[1]
    finally:
        process.kill()
    assert process.returncode == 130 and "Stopped" in rest and "Traceback" not in rest
    assert os.listdir(tmp_path) == ["ties.txt"]
