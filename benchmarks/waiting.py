"""How long compare and analyze keep a user waiting.

python benchmarks/waiting.py RELEASE

RELEASE is a checkout of the first release, 518db68, which is the baseline for compare.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import heavy_tailed_ties, seconds, show, social_network

import netexp as ne


def compare_time(checkout, ties, cache):
    env = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": str(cache)}
    words = [sys.executable, "-m", "netexp", "compare", ties, "--seed", "1"]
    return seconds(
        lambda: subprocess.run(words, env=env, cwd=ties.parent, check=True, capture_output=True)
    )


def comparisons(folder, release):
    networks = {
        "first compare, 400 units": ne.simulation.make_network("RG", 400, rng=0),
        "compare, 30,000 units": social_network(30_000, 7, 0.25, 60),
    }
    rows = {}
    for name, network in networks.items():
        np.savetxt(ties := folder / "ties.txt", np.column_stack(network.ties()[:2]), "%d")
        checkouts = {"release": release, "now": Path(__file__).resolve().parents[1]}
        rows[name] = {
            key: compare_time(path, ties, folder / key) for key, path in checkouts.items()
        }
    table = pd.DataFrame(rows).T.rename_axis("seconds")
    show("compare", table.assign(ratio=table["now"] / table["release"]))


def metrics(folder):
    network = ne.as_network(heavy_tailed_ties(100_000))
    rows = {}
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(100_000, 20))).add_prefix("y")
    for design in (ne.AdaptiveWRI(), ne.RGCR(), ne.Communities()):
        design.fit(network).assign(0).save(folder / "plan")

        def run(k):
            Z = ne.load_assignment(folder / "plan")
            return seconds(lambda: ne.analyze(Z, data, outcomes=data.columns[:k]))

        one = min(run(1), run(1))
        twenty = run(20)
        rows[type(design).__name__] = {"one": one, "twenty": twenty, "ratio": twenty / one}
    show("analyze at 100,000 units, seconds by metrics", pd.DataFrame(rows).T.rename_axis("design"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ne.NetexpWarning)
    with tempfile.TemporaryDirectory() as scratch:
        comparisons(Path(scratch), Path(sys.argv[1]).resolve())
        metrics(Path(scratch))
