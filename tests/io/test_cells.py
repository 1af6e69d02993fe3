"""From a file to cells: workbooks, statistical packages and their value labels."""

import gzip
import json
import struct
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
from readings import summary
from results import stops
from scipy import sparse
from scipy.io import savemat

import netexp as ne
from netexp.io._cells._workspaces import _integer64, _without_user_missing

LABELS = {"scale": {-1: "Don't know", 1: "Low"}, "owns": {1: "Yes", 2: "No"}}
ANSWERS = pd.DataFrame({"id": [1, 2, 3], "scale": [-1, 1, 4], "owns": [1, 2, 2]})
TIES = pd.DataFrame({"source": [1, 2], "target": [2, 3]})
PATH = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]], float)


def test_a_workbook_opens_without_openpyxls_private_name(tmp_path, monkeypatch):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (("source", "target"), ("a", "b"), (None, "c")):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "ties.xlsx")
    monkeypatch.setattr("netexp.io._cells._excel.hasattr", lambda *_: False, raising=False)
    assert ne.read_network(tmp_path / "ties.xlsx").n_ties == 2


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_are_followed_or_stop_the_reading(tmp_path, kind):
    path = tmp_path / f"answers.{kind}"
    if kind == "dta":
        ANSWERS.to_stata(path, write_index=False, value_labels=LABELS)
    else:
        pyreadstat.write_sav(ANSWERS, str(path), variable_value_labels=LABELS)
    with stops("missing_code", '-1 "Don\'t know".*--na -1'):
        ne.read_outcomes(path, [1, 2, 3], outcome="scale")
    assert ne.read_outcomes(path, [1, 2, 3], outcome="scale", na=-1).count() == 2
    assert ne.read_outcomes(path, [1, 2, 3], outcome="owns").tolist() == [1, 0, 0]


def test_what_spss_marks_as_missing_is_counted(tmp_path):
    pyreadstat.write_sav(ANSWERS, str(tmp_path / "a.sav"), missing_ranges={"scale": [-1]})
    found = ne.read_outcomes(tmp_path / "a.sav", [1, 2, 3], outcome="scale")
    assert (
        found.isna().tolist() == [True, False, False]
        and "1 value as missing" in found.attrs["notes"][-1]
    )


def test_parquet_with_a_large_json_column(tmp_path):
    notes = pa.array([json.dumps({"k": str(k) * 20}) for k in range(30_000)], pa.json_())
    table = pa.table({"source": range(30_000), "target": range(1, 30_001), "about": notes})
    pq.write_table(table, tmp_path / "ties.parquet", compression="none")
    assert ne.read_network(tmp_path / "ties.parquet").n_ties == 30_000


@pytest.mark.parametrize(
    ("save", "units"),
    [
        (lambda path: rdata.write_rds(path, TIES), "1 2 3"),
        (lambda path: rdata.write_rda(path, {"ties": TIES, "n": np.array([3])}), "1 2 3"),
        (lambda path: rdata.write_rda(path, {"A": PATH}), "1 2 3 4"),
        (lambda path: pyreadstat.write_sav(TIES, str(path)), "1 2 3"),
        (lambda path: savemat(path, {"A": PATH}, appendmat=False), "1 2 3 4"),
        (lambda path: savemat(path, TIES.to_dict("list"), appendmat=False), "1 2 3"),
        (
            lambda path: savemat(
                path,
                {"A": sparse.csc_array(PATH), "about": np.ones((4, 7))},
                appendmat=False,
                do_compression=True,
            ),
            "1 2 3 4",
        ),
    ],
)
def test_r_spss_and_matlab(tmp_path, save, units):
    save(tmp_path / "file")
    assert summary(ne.read_network(tmp_path / "file")) == (units, "1-2 2-3")


def test_several_objects_need_a_name(tmp_path):
    rdata.write_rda(tmp_path / "file", {"first": TIES, "second": TIES + 1})
    with pytest.raises(ne.NetexpError, match="--sheet"):
        ne.read_network(tmp_path / "file")
    assert list(ne.read_network(tmp_path / "file", sheet="second").units) == [2, 3, 4]


def test_without_the_extra_the_format_is_named(tmp_path, monkeypatch):
    rdata.write_rds(tmp_path / "r", TIES)
    pyreadstat.write_sav(TIES, str(tmp_path / "spss"))
    for module, name in (("rdata", "R"), ("pyreadstat", "SPSS")):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ne.NetexpError, match=f"^Reading {name} files needs"):
            ne.read_network(tmp_path / name.lower())


def test_the_limits_on_size_hold(tmp_path, write):
    savemat(tmp_path / "big.mat", {"A": np.zeros((5000, 5000))}, do_compression=True)

    def word(text):
        return struct.pack(">iii", 1, 0x40009, len(text)) + text

    # R's compact form of 1:2000000000
    about = struct.pack(">i", 2) + word(b"compact_intseq") + struct.pack(">i", 2) + word(b"base")
    about += struct.pack(">iiiii", 2, 13, 1, 13, 254)
    head = b"X\n" + struct.pack(">iiii", 3, 0x40000, 0x30500, 5) + b"UTF-8" + struct.pack(">i", 238)
    sequence = write(
        gzip.compress(head + about + struct.pack(">iidddi", 14, 3, 2e9, 1, 1, 254)), "big.rds"
    )
    for path in (tmp_path / "big.mat", sequence):
        with pytest.raises(ne.NetexpError, match="past the limit"):
            ne.read_network(path)


def test_rs_types():
    bits = np.array([2**53 + 1, -5, np.iinfo(np.int64).min]).view(np.float64)
    assert _integer64(bits, {}).tolist() == [2**53 + 1, -5, pd.NA]
    source = type("Source", (), {"notes": []})
    marks = {"na_values": np.array([-9.0]), "na_range": np.array([97.0, 99.0])}
    values = _without_user_missing(source, np.array([1, -9, 98.0]), marks)
    assert np.isnan(values).tolist() == [False, True, True] and "2 values" in source.notes[0]
