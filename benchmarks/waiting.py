"""How long compare, the exact test and analyze keep a user waiting."""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, heavy_tailed_ties, ratio, seconds, show, social_network

import netexp as ne

IMPORTS = "import numba, pandas, scipy.stats, sklearn.base"


def process_time(folder, cache, *words):
    # Imports that could keep no bytecode would be slow, and flatter every ratio.
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / cache), "PYTHONDONTWRITEBYTECODE": ""}
    words = [sys.executable, *map(str, words)]
    return seconds(lambda: subprocess.run(words, env=env, check=True, capture_output=True))


def comparisons(folder):
    """Three seeds. The first job starts from an empty kernel cache, and the second does not."""
    jobs = {
        "first compare, 400 units": (ne.simulation.make_network("RG", 400, rng=0), "empty"),
        "compare, 28,000 units": (social_network(30_000, 7, 0.25, 60), "full"),
    }
    rows = []
    process_time(folder, "", "-c", IMPORTS)
    for seed in range(3):
        for name, (network, state) in jobs.items():
            np.savetxt(ties := folder / "ties.txt", np.column_stack(network.ties()[:2]), "%d")
            words = "-m", "netexp", "compare", ties, "--seed", seed
            cache = f"empty {seed}" if state == "empty" else state
            if state == "full" and not (folder / cache).exists():
                process_time(folder, cache, *words)
            before = process_time(folder, "", "-c", IMPORTS)
            took = process_time(folder, cache, *words)
            imports = (before + process_time(folder, "", "-c", IMPORTS)) / 2
            rows.append({"job": name, "s": took, "imports, s": imports, "ratio": took / imports})
    show("compare, median of three", pd.DataFrame(rows).groupby("job", sort=False).median())


def exact_test(folder):
    file, plan = DATA / "awards.csv", folder / "awards"
    flags = "--id student_id --groups school_id --pair pair --treated treated --out"
    process_time(folder, "full", "-m", "netexp", "observe", file, *flags.split(), plan)
    words = (
        "-m",
        "netexp",
        "estimate",
        plan,
        file,
        "--id",
        "student_id",
        "--outcome",
        "Bagrut_status",
    )

    def run(*more):
        return lambda: process_time(folder, "full", *words, *more)

    show(
        "On the awards trial", pd.DataFrame([{"--test, over none": ratio(run("--test"), run(), 3)}])
    )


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
        comparisons(Path(scratch))
        exact_test(Path(scratch))
        metrics(Path(scratch))
