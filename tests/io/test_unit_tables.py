import json

import numpy as np
import pandas as pd
import pytest
from readings import lines, mutations
from results import stops

import netexp as ne

UNITS = ["ann", "bob", "Zoë"]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("ann,1\nbob,2.5\nZoë,-3\n", {}, [1, 2.5, -3]),
        (
            "Results, wave 2\n\n ID ; Y \nann;1\nbob; 2,5\n;\nZoë;-1.003,5\nTotal;0\n",
            {},
            [1, 2.5, -1003.5],
        ),
        ("spend,person\n1,ann\n2,bob\n3,Zoe\u0308\n", {}, [1, 2, 3]),
        ("who\tbought\tremark\nann\tYes\tok\nbob\tno\t\nZoë\tTRUE\t\n", {}, [1, 0, 1]),
        ('unit,y\nann,"$1,200.50"\nbob,$3\nZoë,−4\n', {}, [1200.5, 3, -4]),
        ("unit,y\nann,10%\nbob,25%\nZoë,0%\n", {}, [0.1, 0.25, 0]),
        ("unit;y\nann;1,234\nbob;5\nZoë;6\n", {"decimal": ","}, [1.234, 5, 6]),
        ("unit,pre,post\nann,0,1\nbob,0,2\nZoë,0,3\n", {"outcome": "POST"}, [1, 2, 3]),
        (",0\nann,1\nbob,2\nZoë,3\n", {}, [1, 2, 3]),
        ("id,y\nann,1\nbob,2\nZoë,3\n".encode("cp1252"), {}, [1, 2, 3]),
    ],
)
def test_outcomes_as_people_save_them(write, text, options, expected):
    assert ne.read_outcomes(write(text), UNITS, **options)[UNITS].tolist() == expected


@pytest.mark.parametrize("writer", ["to_excel", "to_stata", "to_parquet"])
def test_outcomes_in_other_formats(tmp_path, writer):
    frame = pd.DataFrame({"id": [12.0, 13.0], "y": [0.1, np.nan]}).set_index("id")
    getattr(frame, writer)(path := tmp_path / "y.xlsx")
    assert ne.read_outcomes(path, [13, 12]).fillna(-1).to_dict() == {12: 0.1, 13: -1}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("unit;y\nann;1,234\nbob;5\n", "line 2.*--decimal"),
        ("unit;y\nann;1.234\nbob;5\n", "line 2.*--decimal"),
        ("unit;y\nann;1.5\nbob;2,5\n", "decimal mark"),
        ("unit,y\nann,1,5\nbob,2\n", "line 2.*decimal comma"),
        ("unit,y\nann,1\nbob,lots\n", "line 3.*'lots' is not a number"),
        ("unit,y\nann,inf\n", "not a number"),
        ("unit,pre,post\nann,1,2\n", "'pre', 'post'.*--outcome"),
        ("unit,y\nANN,1\n", "--id.*letter case"),
    ],
)
def test_unclear_outcomes_are_refused(write, text, words):
    with pytest.raises(ne.NetexpError, match=words):
        ne.read_outcomes(write(text), UNITS)


def test_a_sheet_that_a_spreadsheet_rounded(tmp_path):
    ids = [123456789012345678, 123456789012345679, 5]
    Z = ne.Bernoulli().fit(pd.DataFrame({"a": ids[:2], "b": ids[1:]})).assign(0)
    ne.write_assignment(Z, path := tmp_path / "sheet.csv")
    sheet = pd.read_csv(path).assign(unit=["5", "1.23457E+17", "123456789012346000"], y=[1, 2, 3])
    sheet[::-1].to_csv(path, index=False)
    found = ne.read_outcomes(path, Z)
    assert found[Z.units].tolist() == [1, 2, 3] and "rounded" in found.attrs["notes"][1]
    for row in (1, 2):
        sheet.loc[[0, row], ["unit", "y"]].to_csv(path, index=False)
        with pytest.raises(ne.NetexpError, match="line 3: a spreadsheet has rounded"):
            ne.read_outcomes(path, Z)


def test_the_sheet_for_plain_integers_is_what_pandas_writes(er, tmp_path):
    Z = ne.RandomIsolation().fit(er).assign(0)
    ne.write_assignment(Z, tmp_path / "sheet.csv")
    sheet = pd.read_csv(tmp_path / "sheet.csv", index_col="unit").fillna(-1).astype(int)
    assert sheet.equals(Z.to_frame().assign(measure=Z.isolated)[sheet.columns].astype(int))


def test_covariates_and_labels(write):
    path = write("name;age;region;zip\nann;31,5;north;01\nbob;40;south;02\nZoë;22;;01\n")
    X = ne.read_covariates(path, UNITS, categorical=["zip"])
    assert X.fillna("?").to_numpy().tolist() == [
        [31.5, "north", "01"],
        [40, "south", "02"],
        [22, "?", "01"],
    ]
    assert ne.read_labels(path, UNITS, column="zip").tolist() == ["01", "02", "01"]


@pytest.mark.parametrize("read", [ne.read_outcomes, ne.read_labels, ne.read_covariates])
@pytest.mark.parametrize("units", [UNITS, [1, 2, 3]])
def test_fuzzed_tables_give_values_or_a_clear_error(write, read, units):
    seed = "unit,y\n{},1.5\n{},yes\n{},\n".format(*units).encode()
    outcomes = []
    for content in mutations(seed, np.random.default_rng(0), 300):
        try:
            outcomes.append(set(read(write(content), units).index) <= set(units))
        except ne.NetexpError as error:
            outcomes.append("file.csv" in str(error))
    assert all(outcomes)


def outcomes(write, text, units="abc"):
    return ne.read_outcomes(write(lines(text)), list(units))


def test_a_label_that_looks_missing(write):
    def read(text):
        return ne.read_labels(write(lines(text)), [1, 2, 3], column="region").fillna("?").tolist()

    assert read("id,region / 1,NA / 2,EMEA / 3,") == ["NA", "EMEA", "?"]
    assert read("id,region / 1,NA / 2,north / 3,south") == ["?", "north", "south"]
    assert read("id,region / 1,none / 2,some / 3,__HIVE_DEFAULT_PARTITION__") == [
        "none",
        "some",
        "?",
    ]


def test_outcomes_that_were_misread(write):
    stray = "id,y / " + " / ".join(f"{k},{-2147483648 if k < 3 else k % 2}" for k in range(70))
    with stops("missing_code", "3 outcomes of -2147483648"):
        outcomes(write, stray, range(70))
    with pytest.raises(ne.NetexpError, match="several currencies"):
        outcomes(write, "id,y / a,$10.00 / b,¥1500 / c,€9.00")
    with pytest.warns(ne.NetexpWarning, match="dropped 1 row without an id"):
        outcomes(write, "id,y / a,1 / ,7")


def test_outcomes_that_were_refused(write):
    assert outcomes(write, "id,y / a,$10.00 / b,$- / c,$ -").tolist() == [10, 0, 0]
    assert outcomes(write, '"id","y" / "1",101,2.5 / "2",102,3', [101, 102]).to_dict() == {
        101: 2.5,
        102: 3,
    }


def test_arms_as_on_and_off():
    design = ne.Bernoulli().fit(np.zeros((4, 4)))
    assert design.observe(np.array(["on", "off", "OFF", "On"])).tolist() == [1, 0, 0, 1]


def test_only_the_buyers_are_listed(cli):
    Z = ne.Bernoulli().fit(np.zeros((1200, 1200))).assign(0)
    Z.save("plan")
    spend = pd.Series(10.0 * (np.random.default_rng(0).random(1200) < 0.2 + 0.2 * Z), name="spend")
    spend[spend > 0].rename_axis("unit").to_csv("buyers.csv")
    assert "--absent zero" in cli("estimate plan buyers.csv --estimator dim", status=2).output
    assert "--absent zero" in cli("estimate plan buyers.csv --estimator dim --missing drop").output
    found = json.loads(cli("estimate plan buyers.csv --estimator dim --absent zero --json").stdout)
    assert found["effect"] == pytest.approx(spend.groupby(Z.treated).mean().diff()[1])
