"""Small inputs that trip other tools."""

import csv
import gzip
import json
import os
import subprocess
import sys
import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import slow
from readings import ties_of

import netexp as ne


def sheet_rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_ids_are_not_changed_by_parsing(write, cli):
    network = ne.read_network(path := write("07 7\n7 007\n"))
    assert (network.n_units, network.n_ties) == (3, 2)
    cli("assign", path, "--out trial --design bernoulli")
    assert [row["unit"] for row in sheet_rows("trial/assignment.csv")] == ["007", "07", "7"]


def test_one_id_in_two_spellings(write):
    network = ne.read_network(write("12.0,13.0\n"))
    assert ne.read_outcomes(write("12,1\n 13,2\n", "y.csv"), network).tolist() == [1, 2]
    mixed = ne.read_network(write("12,a\n13,a\n"))
    assert ne.read_outcomes(write("12.0,1\n", "y.csv"), mixed).to_dict() == {"12": 1}


@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_a_header_is_not_a_tie(write, mark):
    network = ne.read_network(write(mark + "ego,alter\na,b\n"))
    assert list(network.units) == ["a", "b"] and "first row is a header" in network.notes[0]


def test_a_tie_is_not_a_header(write):
    network = ne.read_network(write("ann,bob\nbob,cy\n"))
    assert (network.n_units, network.n_ties) == (3, 2)


def test_units_without_ties_are_kept_and_count(write):
    network = ne.read_network(write("a b\n"), units=write("a\nb\nc\n", "roster.txt"))
    Z = ne.RandomIsolation().fit(network).assign(0)
    assert list(Z.units) == ["a", "b", "c"] and Z.exposure[2] >= 0
    assert abs(ne.RestrictedMatched().estimate(Z, {"a": 0, "b": 0, "c": 5}).effect) == 5


def test_files_are_joined_by_id(write):
    found = set()
    for ties, outcomes in [
        ("3 1\n3 2\n", "1,10\n2,20\n3,60\n"),
        ("3 2\n3 1\n", "3,60\n1,10\n2,20\n"),
    ]:
        Z = ne.Bernoulli().fit(ne.read_network(write(ties))).observe({3: 1, 1: 0, 2: 0})
        found.add(ne.DifferenceInMeans().estimate(Z, ne.read_outcomes(write(outcomes), Z)).effect)
    assert found == {45}


def test_a_unit_twice_in_outcomes(write):
    with pytest.raises(ne.NetexpError, match="line 2: the unit 'a' appears more than once"):
        ne.read_outcomes(write("a,1\na,2\n"), ["a", "b"])


def test_a_repeated_tie(write):
    network = ne.read_network(
        write("graph [ node [ id 1 ] node [ id 2 ]" + " edge [ source 1 target 2 ]" * 2 + "]")
    )
    assert network.n_ties == 1 and "1 repeated tie" in network.notes[1]


def test_a_nomination_table(write):
    network = ne.read_network(write("pupil,friend1,friend2\na,b,c\nb,a,\n"))
    assert ties_of(network) == {("b", "a"), ("c", "a"), ("a", "b")} and network.tie_weights is None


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


@pytest.mark.parametrize(
    "kind", [ne.RestrictedDifferenceInMeans, ne.RestrictedMatched, ne.RegressionAdjusted, ne.Hajek]
)
def test_no_variance_to_estimate(kind):
    Z = ne.RandomIsolation().fit(nx.empty_graph(3)).assign(0)
    with pytest.warns(ne.NetexpWarning, match="no interval: .*only one"):
        result = kind().estimate(Z, 2 * Z)
    assert result.effect == 2 and np.isnan(result.confidence_interval()).all()


@pytest.mark.parametrize("cell", ["", "NA", "."])
def test_a_missing_outcome(write, cell):
    Z = ne.Bernoulli().fit(nx.empty_graph("abcd")).observe([1, 1, 0, 0])
    Y = ne.read_outcomes(write(f"id,y\na,5\nb,{cell}\nc,1\nd,1\n"), Z)
    with pytest.raises(ne.NetexpError, match="missing.*'b'"):
        ne.DifferenceInMeans().estimate(Z, Y)
    assert ne.DifferenceInMeans(missing="drop").estimate(Z, Y).effect == 4


def test_zero_probability():
    with pytest.warns(ne.NetexpWarning, match="never be exposed.*'b', 'c'"):
        design = ne.GCR(clusters=[0, 0, 1, 1], randomization="pairs").fit(nx.path_graph("abcd"))
    result = ne.HorvitzThompson().estimate(design.assign(0), [1, 2, 3, 4])
    assert abs(result.effect) == 1.5 and any("'b', 'c'" in text for text in result.warnings)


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
        ne.AdaptiveWRI().fit(ring[:50_000].assign(b=-1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert Z.isolated.sum() >= 40_000 and peak < 1000 * 200_000


def test_an_id_does_not_run_as_a_formula(write, cli):
    cli("assign", write("=1+1,b\n@c,-d\n'=1+1,b\n"), "--out trial --design bernoulli --seed 1")
    rows = sheet_rows("trial/assignment.csv")
    assert not any(cell[:1] in tuple("=+-@") for row in rows for cell in row.values())
    Z = ne.load_assignment("trial")
    for columns in (list(rows[0]), ["unit"]):  # with and without the key
        pd.DataFrame(rows)[columns].assign(y=range(5)).to_csv("back.csv", index=False)
        assert ne.read_outcomes("back.csv", Z).to_dict() == dict(
            zip(Z.units, range(5), strict=True)
        )
    printed = json.loads(cli("estimate trial back.csv --estimator ht --json").stdout)
    assert printed["effect"] == ne.HorvitzThompson().estimate(Z, np.arange(5)).effect


def test_a_cut_off_download(write):
    whole = gzip.compress("".join(f"{i} {i * i}\n" for i in range(5000)).encode())
    with pytest.raises(ne.NetexpError, match="cut off"):
        ne.read_network(write(whole[: len(whole) // 2], "ties.gz"))
