"""Ids stay as they are written, and files are joined by them."""

import csv
import json

import numpy as np
import pandas as pd
import pytest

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
