import gc
import json
import os
import random
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from netexp.cli._app import app
from netexp.simulation import make_network

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

HERE = Path(__file__).parent


def pytest_collection_finish():
    gc.freeze()  # the libraries' objects stay, so no collection need walk them


@pytest.fixture(scope="session")
def data():
    """The folder of real networks, which is not part of the project."""
    folder = Path(os.environ.get("NETEXP_DATA", HERE.parents[1] / "shared" / "data")).resolve()
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no real networks in {folder}")
    return folder


@pytest.fixture(scope="session")
def reference():
    """Inputs and results of peer packages; each file names its peer and the call."""
    return lambda name: json.loads((HERE / "reference" / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def er():
    return make_network("ER", 600, rng=0)


@pytest.fixture(scope="module")
def client():
    """A Dask cluster of two worker processes on the loopback address."""
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", scheduler_port=0, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def roughly(monkeypatch):
    """Less simulation, for a test of what a command does and not of the values that it finds."""
    monkeypatch.setattr("netexp.experiment._law._EFFORT", 1e6)
    monkeypatch.setattr(
        "netexp.simulation._paper.make_network",
        lambda model, n_units, rng: make_network(model, min(n_units, 300), rng=rng),
    )


@pytest.fixture
def write(tmp_path):
    def write(content, name="file.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in an empty folder, and check its exit status. Text is split at spaces."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # unless --jobs asks; other tests fill the cores
    monkeypatch.setattr("secrets.randbelow", random.Random(0).randrange)  # for lack of --seed

    def cli(*words, status=0):
        words = [w for x in words for w in (x.split() if isinstance(x, str) else [str(x)])]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return cli
