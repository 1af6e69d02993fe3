"""Which columns of a table hold the ties: the same network back, or a message."""

import json
from decimal import Decimal
from itertools import permutations

import igraph
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, strategies as st
from readings import lines, mutations, summary, ties_of

import netexp as ne
from netexp.io._bytes import open_source
from netexp.io._cells import _delimited
from netexp.io._cells._delimited import read_delimited

GRAPHML = '<graphml>{}<graph edgedefault="undirected">{}</graph></graphml>'
DL = "dl n=3 format={} / labels: / a,b,c / data: / {}"
LINKS = '{"nodes": [{"name": "a"}, {"name": "b"}, {"name": "c"}], "links": [%s]}'
FILES = [
    ("from,to,knows / a,b,1 / a,c,0 / b,c,0 / c,d,1", {}, "a b c d", "a-b c-d", "all pairs"),
    ("i,j,calls / a,b,4 / a,c,0 / b,c,0", {}, "a b c", "a-b", "all pairs"),
    ("Source,Target,Weight / a,b,2 / b,c,0", {}, "a b c", "a-b", "weight of 0"),
    ("Source,Target,Weight / a,b,2 / b,c,0", {"weight": False}, "a b c", "a-b b-c", ""),
    ("from,to,same_sex / a,b,1 / a,c,0 / b,c,0", {}, "a b c", "a-b a-c b-c", ""),
    ("from,to,kin / a,b,1 / b,c,0 / c,d,0 / d,e,1", {}, "a b c d e", "a-b b-c c-d d-e", ""),
    ("ego,alter,kin,work / a,b,1,0 / b,c,0,1 / a,c,0,0", {}, "a b c", "a-b b-c", "picks one"),
    ("ego,alter,kin,work / a,b,1,0 / b,c,,1 / a,c,0,0", {"weight": "kin"}, "a b c", "a-b", ""),
    ("start,end,who,with / 1,9,a,b / 2,10,b,c", {}, "a b c", "a-b b-c", "since"),
    ("20 7 8 / 40 7 9 / 60 8 9 / 80 7 8", {}, "7 8 9", "7-8 7-9 8-9", "contact log"),
    ("time,contact1,contact2 / 5,a,b / 9,b,c", {}, "a b c", "a-b b-c", "contact log"),
    ("1 2 0 / 2 3 20 / 1 3 40", {}, "1 2 3", "1-2 1-3 2-3", ""),
    ("a,likes,b / b,likes,c / c,likes,a", {}, "a b c", "a-b a-c b-c", ""),
    *(
        (f"pupil,friends / a,{cell} / b,a", {}, "a b c", "a>b b>a c>a", "lists")
        for cell in ("b;c", "b c", '"b, c"', "b|c", "\"['b', 'c']\"")
    ),
    ("friends,pupil / b;c,a / a,b", {}, "a b c", "a>b b>a c>a", "lists"),
    ("friend1,friend2,id / 2,3,1 / 3,1,2", {}, "1 2 3", "1>2 2>1 3>1 3>2", "nomination"),
    ("gene1,gene2 / x,y / y,z", {}, "x y z", "x-y y-z", "header"),
    ("pupil,friend / A B,C D / C D,E F", {}, "A B C D E F", "A B-C D C D-E F", ""),
    ("id,friend1,friend2 / 1,2,-99 / 2,3,-99 / 3,1,2", {}, "1 2 3", "1>3 2>1 2>3 3>2", "nobody"),
    ("id,friend1,friend2 / 1,2,0 / 2,0,0", {}, "1 2", "2>1", "nobody"),
    ("id,friend / 1,2 / 2,77", {"na": 77}, "1 2", "1-2", "as missing"),
    (
        "from,to / 99999,1e+05 / 100000,100001",
        {},
        "99999 100000 100001",
        "100000-100001 99999-100000",
        "",
    ),
    (",X101,X102 / 101,0,1 / 102,1,0", {}, "101 102", "101-102", ""),
    (",a,b,c / a,0,1,0 / b,NA,NA,NA / c,1,0,0", {}, "a b c", "a>b c>a", "row of the matrix"),
    (
        'from,to / Who are you?,Whom? / "{""ImportId"":""1""}","{""ImportId"":""2""}" / 1,2',
        {},
        "1 2",
        "1-2",
        "",
    ),
    ("% sym / 1 2 1 100 / 1 2 -1 200 / 2 3 1 300", {}, "1 2 3", "2-3", "remove"),
    ("% sym signed / 1 2 -1 100 / 2 3 1 300", {}, "1 2 3", "1-2 2-3", ""),
    ("*Vertices 4 / *Arcslist / 1: 3 -4", {}, "1 2 3 4", "1>3 1>4", ""),
    ("*Vertices 3 1 / *Matrix / 1 1", {}, "1 2 3", "1-2 1-3", ""),
    (
        '*Vertices 3 / *Edges :1 "kin" / 1 2 / *Edges :2 "work" / 2 3',
        {"weight": "work"},
        "1 2 3",
        "2-3",
        "",
    ),
    ("*Vertices 2 / *Edges / 1 2 / *Partition p / *Vertices 2 / 1 / 2", {}, "1 2", "1-2", ""),
    (DL.format("nodelist1", "1 2 3 / 2 3"), {}, "a b c", "a>b a>c b>c", "DL"),
    (DL.format("edgelist1", "1 2 5 / 2 3"), {}, "a b c", "a>b b>c", "DL"),
    (DL.format("fullmatrix", "0 1 0 / 1 0 0 / 0 0 0"), {}, "a b c", "a-b", "DL"),
    (DL.format("lowerhalf diagonal=absent", "1 / 0 1"), {}, "a b c", "a-b b-c", "DL"),
    (
        DL.format("fm nm=2", "0 1 0 0 0 0 0 0 0 / 0 0 0 0 0 1 0 0 0"),
        {},
        "a b c",
        "a>b b>c",
        "picks one",
    ),
    (
        DL.format("fm nm=2", "0 1 0 0 0 0 0 0 0 / 0 0 0 0 0 1 0 0 0"),
        {"weight": 2},
        "a b c",
        "b>c",
        "",
    ),
    ("DL N = 2 / FORMAT = EL1 / LABELS EMBEDDED / DATA: / x y", {}, "x y", "x>y", ""),
    ("dl n=2 / labels embedded / data: / y x / x 1 0 / y 0 0", {}, "x y", "x>y", ""),
    (LINKS % '{"source": 0, "target": 2}', {}, "a b c", "a-c", "place in the list"),
    (LINKS % '{"source": "b", "target": "c"}', {}, "a b c", "b-c", "JSON"),
    ("a pp b c / d", {}, "a b c d", "a-b a-c", "SIF"),
    (
        "nodedef>name VARCHAR / a / b / edgedef>node1 VARCHAR,node2 VARCHAR / a,b",
        {},
        "a b",
        "a-b",
        "GDF",
    ),
    (
        'graph [ node [ id 1 label "R&region" ] node [ id 2 label "&amp;" ] ]',
        {},
        "& R&region",
        "",
        "",
    ),
    (
        GRAPHML.format(
            "",
            '<node id="a"><graph><node id="b"/><edge source="b" target="c"/></graph></node>',
        ),
        {},
        "a b c",
        "b-c",
        "",
    ),
]


@pytest.mark.parametrize(("text", "options", "units", "ties", "note"), FILES)
def test_kinds_of_file(write, text, options, units, ties, note):
    network = ne.read_network(write(lines(text)), **options)
    assert summary(network) == (units, ties) and note in " ".join(network.notes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("*Network a / *Vertices 2 / *Edges / 1 2 / *Network b / *Vertices 3", "second network"),
        ("from,to,knows / p,q,1 / p,r,0 / q,r,0 / r,s,1 / p,s,#REF!", "'#REF!' is not a number"),
        ("from,to,knows / p,q,1 / p,r,0 / q,r,0 / r,s,1 / p,s,-99", "--na -99"),
        ("1 2 3 / 2 1 / 3 1 2 4", "--format ties.*or.*--format nominations"),
        (LINKS % '{"source": "a", "target": "z"}', "'z'.*not among its nodes"),
        ('{"nodes": ' + "[" * 5000, "nested"),
        ("dl n=99999999999 / data: / 0", "limit"),
        ("dl n=9000000 / data: / 0 1", "do not fill"),
    ],
    ids=range(8),
)
def test_refusals(write, text, words):
    with pytest.raises(ne.NetexpError, match=words):
        ne.read_network(write(lines(text)))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (permutations(range(7), 2), "nearly every pair"),
        (((f"p{k}", f"g{k % 3}") for k in range(12)), "no id is at both ends"),
        (((k, (k % 2) * (k + 2)) for k in range(1, 13)), "0 is the end.*--na 0"),
    ],
)
def test_a_shape_that_looks_like_a_misreading_loads_with_a_warning(write, rows, words):
    rows = list(rows)
    with pytest.warns(ne.NetexpWarning, match=words):
        network = ne.read_network(write("".join(f"{a},{b}\n" for a, b in rows)), directed=True)
    assert network.n_ties == len(rows)


def test_weights_in_xml(write):
    ends = '<node id="a"/><node id="b"/><edge source="a" target="b">{}</edge>'
    keys = '<key id="w" for="edge" attr.name="weight"/>'
    keys += '<key id="v" for="node" attr.name="weight"><default>3</default></key>'
    assert ne.read_network(write(GRAPHML.format(keys, ends.format("")))).tie_weights is None
    gexf = (
        '<gexf><graph><attributes class="edge"><attribute id="0" title="weight"/></attributes>'
        '<edges><edge source="a" target="b"><attvalues><attvalue for="0" value="2.5"/>'
        "</attvalues></edge></edges></graph></gexf>"
    )
    assert ne.read_network(write(gexf)).tie_weights.max() == 2.5


def test_names_as_an_attribute(tmp_path, write):
    igraph.Graph.TupleList([("ann", "bob")]).write_graphml(str(path := tmp_path / "g.graphml"))
    assert summary(ne.read_network(path, id_attribute="name")) == ("ann bob", "ann-bob")
    with pytest.raises(ne.NetexpError, match="--id-attribute name"):
        ne.read_network(path, units=["ann", "bob"])
    with pytest.raises(ne.NetexpError, match="--id-attribute name"):
        ne.read_outcomes(write("id,y\nann,1\n"), ne.read_network(path))


def test_merged_cells_and_a_hidden_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["code", "meaning"])
    book.active.sheet_state = "hidden"
    page = book.create_sheet("ties")
    for row in (["ego", "alter"], ["a", "b"], [None, "c"], [None, "d"]):
        page.append(row)
    page.merge_cells("A2:A4")
    book.active = 1
    book.save(path := tmp_path / "ties.xlsx")
    assert summary(ne.read_network(path))[1] == "a-b a-c a-d"


def test_parquet(tmp_path):
    path = tmp_path / "x.parquet"
    pd.DataFrame({"y": [1.0, 0, 1]}, pd.RangeIndex(1, 4, name="id")).to_parquet(path)
    assert ne.read_outcomes(path, [1, 2, 3]).to_dict() == {1: 1, 2: 0, 3: 1}
    pq.write_table(pa.table({"id": ["a", "b", "c"], "friends": [["b", "c"], ["a"], []]}), path)
    assert summary(ne.read_network(path))[1] == "a>b b>a c>a"
    pq.write_table(pa.table({"from": [1], "to": [2], "weight": [Decimal("1.250")]}), path)
    assert ne.read_network(path).tie_weights.max() == 1.25
    (folder := tmp_path / "spark").mkdir()
    (folder / "_SUCCESS").touch()
    for k, (a, b) in enumerate(("ab", "bc")):
        pq.write_table(pa.table({"src": [a], "dst": [b]}), folder / f"part-{k}.parquet")
    assert summary(ne.read_network(folder))[1] == "a-b b-c"


def test_objects_from_other_libraries():
    ties = {"source": ["1", "2"], "target": [2, 3]}
    for table in (pd.DataFrame(ties), pl.DataFrame(ties), pl.LazyFrame(ties), pa.table(ties)):
        assert summary(ne.as_network(table)) == ("1 2 3", "1-2 2-3")
    graph = igraph.Graph.TupleList([("b", "a", 2.0)], directed=True, weights=True)
    assert summary(ne.as_network(graph)) == ("b a", "b>a")
    assert ne.as_network(graph).tie_weights.max() == 2


def test_tables_are_joined_by_id_and_never_by_position():
    Z = ne.Bernoulli().fit(nx.path_graph(range(1, 201))).assign(0)
    frame = pd.DataFrame({"unit": Z.units, "x": np.random.default_rng(0).normal(size=200)})
    y = 2.0 * Z + 5 * frame["x"].to_numpy()
    estimate = ne.RegressionAdjusted().estimate
    with pytest.raises(ne.NetexpError, match="Set the index"):
        estimate(Z, pd.Series(y))
    for table in (frame[::-1], pl.from_pandas(frame[::-1]), pa.table(frame[::-1].to_dict("list"))):
        assert estimate(Z, y, table).effect == pytest.approx(2)
    with pytest.raises(ne.NetexpError, match="cannot be joined"):
        estimate(Z, y, pl.DataFrame({"x": y}))


def test_missing_codes_and_arms_in_words(cli, write):
    ties = write("".join(f"{k},{k + 1}\n" for k in range(39)), "ties.csv")
    y = [-999, ".a", -999, *(2 * (k % 2) + k / 100 for k in range(3, 40))]
    arms = ["control", "Treatment"] * 20
    pd.DataFrame({"id": range(40), "arm": arms, "y": y}).to_csv("t.csv", index=False)
    cli("observe", ties, "t.csv --design bernoulli --treated arm --estimator dim --out trial")
    assert "--na -999" in cli("estimate trial t.csv --missing drop", status=2).stderr
    printed = cli("estimate trial t.csv --missing drop --na -999 --json").stdout
    assert json.loads(printed)["effect"] == pytest.approx(2, abs=0.02)


def all_pairs(graph, rng):
    rows = [(a, b, int(graph.has_edge(a, b))) for a, b in permutations(graph, 2)]
    return pd.DataFrame(rows, columns=["ego", "alter", rng.choice(["tie", "advice", "q7"])])


def contact_log(graph, rng):
    ties = pd.DataFrame(list(graph.edges) * 2, columns=["i", "j"]).sample(frac=1, random_state=1)
    ties.insert(0, "t", 10**9 + 20 * np.arange(len(ties)))
    return ties


def list_of_ties(graph, rng):
    names = [("from", "to"), ("user_id", "friend_id"), ("node1", "node2")][rng.integers(3)]
    ties = pd.DataFrame(list(graph.edges), columns=names)
    ties.insert(rng.integers(3), "year", rng.integers(2000, 2020, len(ties)))
    ties.insert(rng.integers(4), "place", rng.choice(["home", "work"], len(ties)))
    return ties


def nominations(graph, rng):
    named = [list(graph.predecessors(unit)) for unit in graph]
    width = max(2, *map(len, named))
    nobody = rng.choice(["", "NA", "-99"])
    rows = [row + [nobody] * (width - len(row)) for row in named]
    table = pd.DataFrame(rows, columns=[f"friend{k + 1}" for k in range(width)])
    return pd.DataFrame({"id": list(graph), "age": rng.integers(8, 12, len(graph))}).join(table)


def lists(graph, rng):
    mark = rng.choice([";", ", ", " ", "|"])
    cells = [mark.join(map(str, graph.predecessors(unit))) for unit in graph]
    return pd.DataFrame({"pupil": list(graph), "friends": cells})


def matrix(graph, rng):
    return nx.to_pandas_adjacency(graph, dtype=int).rename_axis("").reset_index()


def random_graph(seed, ids):
    rng = np.random.default_rng(seed)
    graph = nx.gnm_random_graph(n := int(rng.integers(6, 30)), 2 * n, seed=seed, directed=True)
    return nx.relabel_nodes(graph, lambda k: ids.format(k) if ids else 101 + k), rng


@pytest.mark.parametrize(
    "layout", [all_pairs, contact_log, list_of_ties, nominations, lists, matrix]
)
@given(
    seed=st.integers(0, 10**6),
    ids=st.sampled_from(["", "u{}", "Zoë-{}"]),
    sep=st.sampled_from(",;\t"),
)
def test_each_layout_gives_the_same_network_back(write, layout, seed, ids, sep):
    graph, rng = random_graph(seed, ids)
    table = layout(graph, rng)
    if layout is not matrix and rng.random() < 0.5:
        table = table.rename(columns=str.upper)
    header = layout is not contact_log or bool(rng.random() < 0.5)
    text = table.to_csv(
        index=False, sep=sep, header=header, quoting=int(rng.integers(2)), lineterminator="\r\n"
    )
    assert ties_of(ne.read_network(write(text), directed=True)) == set(graph.edges)


def as_dl(graph):
    rows = "\n".join(" ".join(map(str, [unit, *graph[unit]])) for unit in graph)
    return f"dl n={len(graph)}\nformat=nodelist1\nlabels embedded\ndata:\n{rows}"


def as_gdf(graph):
    nodes = (f"'{unit}',x" for unit in graph)
    edges = (f"{a},{b},true" for a, b in graph.edges)
    return "\n".join(
        [
            "nodedef>name VARCHAR,kind VARCHAR",
            *nodes,
            "edgedef>node1,node2,directed BOOLEAN",
            *edges,
        ]
    )


WRITERS = {
    "dl": as_dl,
    "gdf": as_gdf,
    "sif": lambda g: "\n".join(" ".join(map(str, [u, *["pp"][: len(g[u])], *g[u]])) for u in g),
    "json": lambda g: json.dumps(
        {"nodes": [{"id": u} for u in g], "edges": [{"source": a, "target": b} for a, b in g.edges]}
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
@given(
    seed=st.integers(0, 10**6),
    ids=st.sampled_from(["", "Zoë-{}"]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16"]),
)
def test_each_new_format_gives_the_same_network_back(write, kind, seed, ids, encoding):
    graph, _ = random_graph(seed, ids)
    text = WRITERS[kind](graph).replace("\n", "\r\n")
    network = ne.read_network(write(text.encode(encoding)), directed=True)
    assert ties_of(network) == set(graph.edges) and set(network.units) == set(graph)


@pytest.mark.parametrize("text", [case[0] for case in FILES], ids=range(len(FILES)))
def test_fuzzed_files_give_a_network_or_a_clear_error(write, text):
    outcomes = []
    for content in mutations(lines(text).encode(), np.random.default_rng(0), 60):
        try:
            outcomes.append(ne.read_network(write(content)).n_units > 0)
        except ne.NetexpError as error:
            outcomes.append("file.csv" in str(error))
    assert all(outcomes)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_the_quick_reader_gives_the_careful_ones_table_or_nothing(write, monkeypatch, separator):
    monkeypatch.setattr(_delimited, "LARGE", 400)
    rows = [f'u{k % 17},"Zoë{k % 5}",{k / 4},' + "x" * (k % 2) for k in range(40)]
    seed = "\r\n".join(["# a remark", "a,b,c,d", "", *rows]).replace(",", separator).encode()
    top = 120
    taken = 0
    for rest in [seed[top:], *mutations(seed[top:], np.random.default_rng(0), 300)]:
        source = open_source(write(seed[:top] + rest))
        if (quick := _delimited.read_quickly(source)) is not None:
            careful = read_delimited(source, source.text(), separator=quick.separator)
            taken = taken + 1
            assert [quick.row(r) for r in range(len(quick))] == [
                careful.row(r) for r in range(len(careful))
            ]
            assert np.array_equal(quick.lines, careful.lines)
    assert taken > 20  # else the comparison above says little


def test_many_text_ids_are_sorted_as_python_sorts_them(write):
    rng = np.random.default_rng(0)
    for ids in (
        [f"user{k}" for k in range(3000)],
        [f"{k % 2}-long-prefix-{k}" for k in range(3000)],
    ):
        ends = rng.permutation(ids)
        network = ne.read_network(
            write("".join(f"{a},{b}\n" for a, b in zip(ends, np.roll(ends, 1), strict=True)))
        )
        assert list(network.units) == sorted(ids) and (network.in_degree == 2).all()


def test_large_parquet_gives_what_text_gives(tmp_path):
    ties = "ü" + pd.DataFrame(
        np.random.default_rng(0).integers(30_000, size=(60_000, 2)), columns=["from", "to"]
    ).astype(str)
    ties = ties.assign(weight=np.arange(60_000) % 7 / 2)
    ties.loc[5] = None
    ties.to_parquet(tmp_path / "a", row_group_size=25_000)
    ties.to_csv(tmp_path / "b", index=False)
    a, b = (ne.read_network(tmp_path / name) for name in "ab")
    expected = ne.as_network(ties.dropna())
    assert a.same_ties(expected) and b.same_ties(expected)
    assert np.array_equal(a.strengths, b.strengths) and np.array_equal(
        a.strengths, expected.strengths
    )
