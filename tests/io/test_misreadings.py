"""Files that a release read wrongly without a word, or refused though they are ordinary."""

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
from readings import lines, summary
from scipy import sparse
from scipy.io import savemat

import netexp as ne

SURVEY = "school,id,friend1,friend2 / A,1,2,3 / A,2,1, / A,3,2, / B,1,3, / B,2,3,1 / B,3,1,"
PAIRS = (
    "ego,alter,friend_tie,advice_tie / a,b,1,0 / a,c,0,1 / b,a,0,0 / b,c,1,0 / c,a,0,0 / c,b,0,0"
)
GDF = "nodedef>name VARCHAR / {0} / b / c / edgedef>node1 VARCHAR,node2 VARCHAR,{1}"
DL = "dl n=3 format={} / labels: / a,b,c / data: / {}"
ELEMENTS = [{"data": {"id": name}} for name in "abc"] + [
    {"data": {"id": "e", "source": "a", "target": "b"}}
]
GRAPHOLOGY = {
    "options": {"type": "mixed"},
    "nodes": [{"key": name, "attributes": {"label": "same"}} for name in "abc"],
    "edges": [
        {"key": "e", "source": "a", "target": "b"},
        {"source": "b", "target": "c", "undirected": True},
    ],
}
JGF = {"graph": {"nodes": {"a": {}, "b": {}, "c": {}}, "edges": [{"source": "b", "target": "a"}]}}


@pytest.mark.parametrize(
    ("text", "options", "units", "ties"),
    [
        ("from,to / ann,bo / di,NA / ed,NA", {}, "ann bo di ed", "ann-bo"),
        ("from,to / FR,NA / ZA,NA / FR,ZA", {}, "FR NA ZA", "FR-NA FR-ZA NA-ZA"),
        (
            "(0, 0) (1, 0) / (0, 0) (0, 1)",
            {},
            "(0, 0) (0, 1) (1, 0)",
            "(0, 0)-(0, 1) (0, 0)-(1, 0)",
        ),
        ("dstAccount,srcAccount / a,b / c,a", {"directed": True}, "a b c", "a>c b>a"),
        ("a b c d / b c / c d / d / e", {}, "a b c d e", "a-b a-c a-d b-c c-d"),
        ("0 1 2 3 / 1 2 / 2 3 / 3 / 4", {}, "0 1 2 3 4", "0-1 0-2 0-3 1-2 2-3"),
        (PAIRS, {"weight": "friend_tie"}, "a b c", "a-b b-c"),
        (PAIRS, {}, "a b c", "a-b a-c b-c"),
        ("buyer,seller / ann,bo / bo,cy", {}, "ann bo cy", "ann-bo bo-cy"),
        ("user_id,group_id / 1,2 / 2,3", {"format": "ties"}, "1 2 3", "1-2 2-3"),
        ("#a pp #b / # a remark / c pp #a", {}, "#a #b c", "#a-#b #a-c"),
        (GDF.format("#a", "directed BOOLEAN / #a,b,true"), {}, "#a b c", "#a>b"),
        (DL.format("edgelist", "1 2 / 2 3"), {}, "a b c", "a>b b>c"),
        (DL.format("nodelist1b", "2 2 3 / 0 / 1 2"), {}, "a b c", "a>b a>c c>b"),
        (json.dumps({"elements": ELEMENTS}), {}, "a b c", "a-b"),
        (json.dumps(ELEMENTS), {}, "a b c", "a-b"),
        (json.dumps(GRAPHOLOGY), {}, "a b c", "a>b b>c c>b"),
        (json.dumps(JGF), {}, "a b c", "b>a"),
        (
            "who,chess,choir / ann,1,0 / bo,1,1 / cy,0,1 / di,0,0",
            {},
            "ann bo cy di",
            "ann-bo bo-cy",
        ),
    ],
)
def test_the_right_network(write, text, options, units, ties):
    assert summary(ne.read_network(write(lines(text)), **options)) == (units, ties)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SURVEY, {}, "--id-within school"),
        ("user_id,group_id / 1,1 / 2,1 / 3,1 / 3,2 / 4,2", {}, "--id user_id --groups group_id"),
        ("buyer,seller / 1,1 / 2,1 / 3,2 / 1,2", {}, "--two-sided seller,buyer"),
        ("order_id,buyer_id,seller_id,price / 1,1,1,5 / 2,2,1,7", {}, "--groups buyer_id"),
        ("id,age,village / 1,30,1 / 2,41,1 / 3,28,2", {}, "--id id --groups village"),
        ("id,zone / 1,n / 2,n / 3,s / 4,s", {}, "--groups COLUMN"),
        ("id,lat,lon / 1,5.1,7.2 / 2,5.3,7.1", {}, "--coordinates lat,lon"),
        ("id,x,y / 1,2,3 / 2,1,3 / 3,1,1", {}, "--coordinates x,y"),
        ("id,female,treated / 1,0,1 / 2,1,1 / 3,1,0", {}, "roster of traits"),
        (PAIRS, {"weight": "friend_tie", "format": "nominations"}, "--tie-weight is for"),
        (PAIRS, {"weight": "friend_tie", "format": "matrix"}, "conflicts"),
        (PAIRS, {"weight": "ego", "source": "ego"}, "an end of the ties"),
        (PAIRS, {"weight": "friend_tie", "groups": "alter"}, "Drop one"),
        (DL.format("nodelist1b", "2 2 / 0 / 0"), {}, "begins with 2"),
    ],
)
def test_a_message_and_no_network(write, text, options, message):
    with pytest.raises(ne.NetexpError, match=message):
        ne.read_network(write(lines(text)), **options)


def test_orders_in_a_data_frame_are_no_ties():
    with pytest.raises(ne.NetexpError, match="two kinds of id"):
        ne.as_network(pd.DataFrame({"buyer": [1, 2, 3], "seller": [1, 1, 2]}))


def test_ids_that_start_again_reach_the_roster_the_plan_and_the_outcomes(write, cli):
    survey = write(lines(SURVEY), "survey.csv")
    network = ne.read_network(survey, id_within="school")
    assert summary(network) == (
        "A:1 A:2 A:3 B:1 B:2 B:3",
        "A:1>A:2 A:2>A:1 A:2>A:3 A:3>A:1 B:1>B:2 B:1>B:3 B:3>B:1 B:3>B:2",
    )
    rows = [(school, k) for school in "AB" for k in (1, 2, 3, 4)]
    pd.DataFrame(rows, columns=["school", "id"]).assign(y=range(8))[::-1].to_csv(
        "pupils.csv", index=False
    )
    cli("assign survey.csv --id-within school --units pupils.csv --design bernoulli --out trial")
    Z = ne.load_assignment("trial")
    assert ne.read_outcomes("pupils.csv", Z)[Z.units].tolist() == list(range(8))
    pd.read_csv("trial/assignment.csv").assign(y=range(8)).to_csv("sheet.csv", index=False)
    assert ne.read_outcomes("sheet.csv", Z)["B:1"] == 4


def test_a_list_of_ties_whose_ids_start_again_brings_a_warning(write):
    with pytest.warns(ne.NetexpWarning, match="--id-within class"):
        ne.read_network(write(lines("class,from,to / A,1,2 / A,2,3 / B,1,3 / B,2,1")))


def test_words_for_nobody_in_a_roster(write):
    roster = write(lines("id / ann / bo / NA / . / cy"), "roster.csv")
    network = ne.read_network(write("ann,bo\n"), units=roster)
    assert list(network.units) == ["ann", "bo", "cy"] and "in 2 cells" in " ".join(network.notes)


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


def test_codes_in_a_matrix(write):
    path = write(lines("0 1 0 10 / 1 0 1 10 / 9 9 0 9 / 10 10 10 0"))
    with pytest.warns(ne.NetexpWarning, match="--na 9 --na 10"):
        ne.read_network(path)
    assert ne.read_network(path, na=[9, 10]).n_ties == 3


def test_gdf_types_with_commas(write):
    network = ne.read_network(
        write(lines(GDF.format("a", "weight DECIMAL(8,2),directed BOOLEAN / a,b,2.5,true")))
    )
    assert network.directed and network.tie_weights[0, 1] == 2.5


LABELS = {"scale": {-1: "Don't know", 1: "Low"}, "owns": {1: "Yes", 2: "No"}}
ANSWERS = pd.DataFrame({"id": [1, 2, 3], "scale": [-1, 1, 4], "owns": [1, 2, 2]})


@pytest.mark.parametrize("kind", ["dta", "sav"])
@pytest.mark.parametrize(
    ("column", "quoted"), [("scale", '-1 "Don\'t know".*--na -1'), ("owns", "1 'Yes', 2 'No'")]
)
def test_value_labels_bring_a_warning(tmp_path, kind, column, quoted):
    path = tmp_path / f"answers.{kind}"
    if kind == "dta":
        ANSWERS.to_stata(path, write_index=False, value_labels=LABELS)
    else:
        pyreadstat.write_sav(ANSWERS, str(path), variable_value_labels=LABELS)
    with pytest.warns(ne.NetexpWarning, match=quoted):
        ne.read_outcomes(path, [1, 2, 3], outcome=column)


def test_what_spss_marks_as_missing_is_counted(tmp_path):
    pyreadstat.write_sav(ANSWERS, str(tmp_path / "a.sav"), missing_ranges={"scale": [-1]})
    found = ne.read_outcomes(tmp_path / "a.sav", [1, 2, 3], outcome="scale")
    assert (
        found.isna().tolist() == [True, False, False]
        and "1 value as missing" in found.attrs["notes"][-1]
    )


def outcomes(write, text, units="abc"):
    return ne.read_outcomes(write(lines(text)), list(units))


def test_outcomes_that_were_misread(write):
    stray = "id,y / " + " / ".join(f"{k},{-2147483648 if k < 3 else k % 2}" for k in range(70))
    with pytest.warns(ne.NetexpWarning, match="3 outcomes of -2147483648"):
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


def test_parquet_with_a_large_json_column(tmp_path):
    notes = pa.array([json.dumps({"k": str(k) * 20}) for k in range(30_000)], pa.json_())
    table = pa.table({"source": range(30_000), "target": range(1, 30_001), "about": notes})
    pq.write_table(table, tmp_path / "ties.parquet", compression="none")
    assert ne.read_network(tmp_path / "ties.parquet").n_ties == 30_000


TIES = pd.DataFrame({"source": [1, 2], "target": [2, 3]})
PATH = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]], float)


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
