"""What holds of any design, on small and awkward networks."""

import csv
import os
import subprocess
import sys
import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import slow

import netexp as ne


def sheet_rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "parts", [(6, [(0, 1), (1, 2), (0, 2), (3, 4)], False), (3, [(0, 1), (1, 2)])]
)
def test_an_eigenvector_on_pieces(parts):
    first, again = (ne.spectral_weights(slow.graph(*parts)) for _ in range(2))
    assert np.isfinite(first).all() and (first > 0).all() and np.array_equal(first, again)


def test_a_pair_and_a_triple():
    Z = ne.RandomIsolation().fit(nx.empty_graph(5)).assign(0)
    assert np.bincount(Z.pair).tolist() == [2, 3]
    assert 0 < ne.RestrictedMatched().estimate(Z, [1, 4, 9, 16, 26]).std_error < np.inf


@pytest.mark.slow
def test_the_same_seed_gives_the_same_assignment(write, tmp_path):
    rows = [f"u{a},u{b}" for a, b in nx.gnm_random_graph(60, 70, seed=0).edges]
    for k, order in enumerate((rows, rows[::-1])):
        words = ["assign", write("\n".join(order)), "--out", tmp_path / str(k), "--seed", "0"]
        subprocess.run(
            [sys.executable, "-m", "netexp", *words],
            env={**os.environ, "PYTHONHASHSEED": str(k)},
            check=True,
        )
    assert sheet_rows(tmp_path / "0/assignment.csv") == sheet_rows(tmp_path / "1/assignment.csv")


@pytest.mark.slow
def test_no_dense_matrix():
    ne.AdaptiveWRI(n_draws=2).fit(nx.cycle_graph(50)).assign(0)  # compiling is not measured
    ring = pd.DataFrame({"a": np.arange(200_000), "b": np.roll(np.arange(200_000), 1)})
    tracemalloc.start()
    Z = ne.AdaptiveWRI(random_state=0).fit(ring).assign(0)
    with pytest.raises(ne.DrawError, match="Too few isolated"):
        ne.AdaptiveWRI().fit(ring[:50_000].assign(b=200_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert Z.isolated.sum() >= 40_000 and peak < 1000 * 200_000
