import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xlwt
from hypothesis import given, settings, strategies as st
from readings import mutations, ties_of
from results import stops
from scipy import sparse

import netexp as ne
from netexp.io import _read_network
from netexp.testing import networks

NOMINATIONS = {"reverse": True, "source": "id", "target": "network_id", "units": "0422survey.dta"}


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("lastfm_asia_edges.csv", {}, (7624, 27806, False)),
        ("email-Eu-core.txt", {"directed": True}, (1005, 24929, True)),
        ("email-Eu-core.txt", {}, (1005, 16064, False)),
        ("ca-GrQc.txt", {}, (5242, 14484, False)),
        ("facebook_combined.txt", {}, (4039, 88234, False)),
        ("0422allinforawnet.dta", NOMINATIONS, (4902, 16997, True)),
        ("adj_allVillageRelationships_vilno_1.csv", {}, (843, 3398, False)),
        ("ca-netscience.mtx", {}, (379, 914, False)),
        ("out.opsahl-powergrid", {}, (4941, 6594, False)),
        ("power.gml", {}, (4941, 6594, False)),
        ("jazz.net", {}, (198, 2742, False)),
        ("got-network.graphml", {}, (107, 352, False)),
        ("celegansneu.gexf", {}, (297, 2345, True)),
        ("asoiaf-all-edges.csv", {}, (796, 2823, False)),
    ],
)
def test_published_files(data, monkeypatch, name, options, expected):
    monkeypatch.chdir(data)
    network = ne.read_network(name, **options)
    assert (network.n_units, network.n_ties, network.directed) == expected


def as_graph(network):
    graph = nx.from_scipy_sparse_array(
        network.adjacency, create_using=nx.DiGraph if network.directed else nx.Graph
    )
    return nx.relabel_nodes(graph, dict(enumerate(network.units.tolist())))


def write_xls(frame, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("ties")
    for (r, c), value in np.ndenumerate(np.vstack([frame.columns, frame.astype(object)])):
        sheet.write(r + 1, c + 1, value)
    book.save(path)


def write_nominations(graph, path):
    named = {unit: list(nx.DiGraph(graph).predecessors(unit)) for unit in graph}
    width = max(2, *map(len, named.values()))
    rows = [[unit, *friends, *[None] * (width - len(friends))] for unit, friends in named.items()]
    pd.DataFrame(rows, columns=["Pupil", *(f"Friend {k}" for k in range(width))]).to_csv(
        path, index=False
    )


def frame_of(graph):
    return nx.to_pandas_edgelist(graph)[["source", "target"]]


WHOLE = {  # formats that hold every unit and the direction
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "net": nx.write_pajek,
    "matrix.csv": lambda g, path: nx.to_pandas_adjacency(g, dtype=int).to_csv(path),
    "matrix.xlsx": lambda g, path: nx.to_pandas_adjacency(g).to_excel(path),
    "nominations.csv": write_nominations,
}
NUMBERED = {
    "mtx": lambda g, path: scipy.io.mmwrite(path, nx.to_scipy_sparse_array(g)),
    "dense.mtx": lambda g, path: scipy.io.mmwrite(path, nx.to_numpy_array(g)),
    "npz": lambda g, path: sparse.save_npz(path, nx.to_scipy_sparse_array(g)),
    "bare.txt": lambda g, path: np.savetxt(path, nx.to_numpy_array(g)),
}
LISTS = {
    "edgelist": nx.write_edgelist,
    "weighted": nx.write_weighted_edgelist,
    "indexed.csv": lambda g, path: frame_of(g).to_csv(path),
    "xlsx": lambda g, path: frame_of(g).to_excel(path, index=False, startrow=2),
    "xls": lambda g, path: write_xls(frame_of(g), path),
    "dta": lambda g, path: frame_of(g).to_stata(path),
    "118.dta": lambda g, path: frame_of(g).to_stata(path, version=118, write_index=False),
    "parquet": lambda g, path: frame_of(g).to_parquet(path),
}
WITH_TIES = networks(min_units=3, max_units=12).filter(lambda network: network.n_ties)


@pytest.mark.parametrize("kind", [*WHOLE, *NUMBERED, *LISTS])
@settings(max_examples=20)
@given(WITH_TIES)
def test_a_network_reads_back_from_every_format(tmp_path, kind, network):
    (WHOLE | NUMBERED | LISTS)[kind](as_graph(network), path := tmp_path / f"file.{kind}")
    found = ne.read_network(
        path, **({"directed": network.directed, "units": network.units} if kind in LISTS else {})
    )
    assert np.array_equal(found.adjacency.toarray(), network.adjacency.toarray())
    assert kind in NUMBERED or list(found.units) == list(network.units)


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("readme.html", "about")
        archive.writestr("ties", content)
    return buffer.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:bz2") as archive:
        member = tarfile.TarInfo("net/out.net")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


@settings(max_examples=400)
@given(
    network=WITH_TIES,
    separator=st.sampled_from([",", ";", "\t", " ", "|", " , ", "   "]),
    header=st.sampled_from(
        [(), ("source", "target"), ("FROM", "To"), ("node_1", "node_2"), ("Ego", "Alter")]
    ),
    above=st.sampled_from(
        ["", "# made in Zürich, 2024", "% a comment", "Friends in the first wave"]
    ),
    weights=st.booleans(),
    cell=st.sampled_from(["{}", '"{}"']),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    pack=st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress, zipped, tarred]),
)
def test_ordinary_variations_read_the_same(
    write, network, separator, header, above, weights, cell, end, encoding, pack
):
    weight = ("0,5" if separator == ";" else "0.5",) * weights
    rows = [(*header, *("Weight",) * weights)] * bool(header) + [
        (*tie, *weight) for tie in as_graph(network).edges
    ]
    lines = [above, *(separator.join(map(cell.format, row)) for row in rows)]
    found = ne.read_network(
        write(pack(end.join(lines).encode(encoding))), directed=network.directed
    )
    assert ties_of(found) == ties_of(network)
    assert set(found.tie_weights.data) == {0.5} if weights else found.tie_weights is None


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (
            "NA,null\nnan,NA\nTrue,1e5\n",
            {"directed": True},
            {("NA", "null"), ("nan", "NA"), ("True", "1e5")},
        ),
        (f"{10**30} {10**30 + 1}\n", {"directed": True}, {(str(10**30), str(10**30 + 1))}),
        ("1.1,1.10\n12,12.0\n", {"directed": True}, {("1.1", "1.10"), ("12", "12.0")}),
        ("id,friend\n1,2.0\n2,\n3,NA\n", {"reverse": True}, {(2, 1)}),
        ("% asym unweighted\n1 2 1 99999\n", {}, {(1, 2)}),
        ("% bip\n1 1\n", {}, {("left 1", "right 1"), ("right 1", "left 1")}),
        (
            "Id,Target,Source,Type\n0,a,b,Directed\n1,c,d,Undirected\n",
            {},
            {("b", "a"), ("c", "d"), ("d", "c")},
        ),
        ("id,node1,node2\n0,7,8\n", {"directed": True}, {(7, 8)}),
        ("id,user_id,friend_id\n1,1,2\n2,1,3\n", {"directed": True}, {(1, 2), (1, 3)}),
        ("id,from,to\n0,2,1\n1,0,2\n2,1,0\n", {"directed": True}, {(2, 1), (0, 2), (1, 0)}),
        (
            "0 .5 .2 0\n.5 0 0 0\n.2 0 0 0\n0 0 0 0\n",
            {},
            {(0, 1), (1, 0), (0, 2), (2, 0)},
        ),
        (
            "node1,node2\nnode3,node4\nnode5,node3\n",
            {"directed": True},
            {(f"node{a}", f"node{b}") for a, b in ("12", "34", "53")},
        ),
        ("wave,p,q\n9,1,2\n9,2,3\n", {"directed": True}, {(1, 2), (2, 3)}),
        ("wer,wen\n1,2\n2,3\n", {"directed": True}, {(1, 2), (2, 3)}),
        ("#a,#b\nc,#a\n", {"directed": True}, {("#a", "#b"), ("c", "#a")}),
        ("1 2 # remark\n# 5 6\n2\t3\n", {"directed": True}, {(1, 2), (2, 3)}),
        ('"V1" "V2"\n"1" 5 6\n"2" 6 7\n', {"directed": True}, {(5, 6), (6, 7)}),
        (
            "sep=;\nsource;target\na,x;b\nsource;target\nTotal;\n",
            {"directed": True},
            {("a,x", "b")},
        ),
        ("id,age,friend1,friend2\n1,9,2,3\n2,9,,\n", {}, {(2, 1), (3, 1)}),
        ("a,b,c\nb,a,\nc,,\n", {}, {("b", "a"), ("c", "a"), ("a", "b")}),
        ("1 2 3\n2 1\n", {"format": "nominations"}, {(2, 1), (3, 1), (1, 2)}),
        ("id,friend1,friend2\n0,1.0,\n1,0.0,\n2,0.0,\n", {}, {(1, 0), (0, 1), (0, 2)}),
        ("x,y,z\n1,2,3\n", {"source": "Z", "target": 1, "directed": True}, {(3, 1)}),
        ("a,b,c\n0,1,0\n0,0,0\n1,0,0\n", {}, {("a", "b"), ("c", "a")}),
        (",B,a\nA,1,\nb,,\n", {}, {("A", "b")}),
        ("1 2 1\n2 3 1\n3 1 1\n", {"directed": True}, {(1, 2), (2, 3), (3, 1)}),
        ('*Vertices 3\n1 "a b"\n2 c\n3 d\n*Arcslist\n1 2 3\n', {}, {("a b", "c"), ("a b", "d")}),
        ("*vertices 2\n*matrix\n0 1\n0 0\n", {}, {(1, 2)}),
        (
            "жан,пётр\n".encode("cp1251"),
            {"encoding": "cp1251", "directed": True},
            {("жан", "пётр")},
        ),
    ],
)
def test_kinds_of_file(write, text, options, expected):
    assert ties_of(ne.read_network(write(text), **options)) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("7,8\n07,9\n", "zeros.*'07', '7'"),
        ("wer,wen\n" + "a,b\nb,c\nc,a\n", "--header"),
        ("0,1,1\n0,0,1\n0,0,0\n", "triangle"),
        ("жан,пётр\n".encode("cp1251"), "--encoding"),
    ],
)
def test_doubtful_files_bring_a_warning(write, text, words):
    with pytest.warns(ne.NetexpWarning, match=words):
        ne.read_network(write(text))


@pytest.mark.parametrize("counter", ["id", "index", "edge_id", ""])
@pytest.mark.parametrize("ends", ["user_id friend_id", "id1 id2", "u v", "giver taker", "from to"])
def test_a_column_that_numbers_the_ties_is_no_unit(er, tmp_path, counter, ends):
    frame = frame_of(as_graph(er)).set_axis(ends.split(), axis=1).assign(weight=2)
    frame.to_csv(tmp_path / "ties.csv", index_label=counter)
    assert ties_of(ne.read_network(tmp_path / "ties.csv")) == ties_of(er)


@pytest.mark.parametrize("names", ["id q1 q2", "pupil first_choice second_choice", "id a b c"])
def test_numbered_people_who_name_friends_are_units(write, names):
    friends = np.random.default_rng(0).integers(200, size=(200, len(names.split()) - 1))
    rows = np.column_stack([range(200), friends])
    network = ne.read_network(write(pd.DataFrame(rows, columns=names.split()).to_csv(index=False)))
    assert ties_of(network) == {(j, i) for i, named in enumerate(friends) for j in named if i != j}


def pickled_npz():
    np.savez(buffer := io.BytesIO(), shape=np.array([{}], dtype=object))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("1 2\n3\n", "line 2: a tie needs two ids"),
        ('a,b\n"c,d\ne,f\n', "line 2: a quotation mark"),
        ("source,target\na,b\nLee, Ann,b\n", "line 3.*quotation marks"),
        ("source,target,weight\na,b,-1\n", "line 2.*negative.*--no-tie-weights"),
        ("1 2 3\n2 1\n3 1 2 4\n", "--format nominations"),
        (
            "p,q,lender,borrower\na,b,k,u\nb,c,l,v\nd,e,m,w\nf,g,n,x\nh,i,o,y\n",
            "--source 'p'.*or.*--source 'lender'",
        ),
        ("0,1,0,0,1\n1,0,0,0,0\n0,0,0,1,0\n", "must be square"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n", "cut off"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 1\n1 4\n", "line 3.*1 to 3"),
        ("*Vertices 99999999999\n", "limit"),
        ("graph [ node [ id 1 ]", "cut off"),
        ("graph [" + " a [" * 5000, "nested"),
        ("<graphml>" + "<a>" * 5000, "nested"),
        (
            '<!DOCTYPE g [<!ENTITY a "aa">]><graphml><graph><node id="&a;"/></graph></graphml>',
            "entities",
        ),
        ("a," + "b" * 200_000, "limit"),
        (pickle.dumps(nx.path_graph(3)), "pickles are never opened"),
        (pickled_npz(), "pickles"),
        (gzip.compress(bytes(1 << 20)) * 200, "limit"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"1 2")))), "layers"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "long",
)
def test_refusals_name_the_file_and_the_cause(write, content, words):
    with pytest.raises(ne.NetexpError, match=f"file.csv.*{words}"):
        ne.read_network(write(content))


def test_a_roster_reports_what_it_adds_and_drops(write):
    ties, roster = write("Ann Lee,bob\nbob,CY\n"), write("Name\nAnn Lee\nbob\ncy\n", "r.csv")
    with stops("unknown_ids", "'cy' and 'CY'"):
        ne.read_network(ties, units=roster)
    network = ne.read_network(ties, units=roster, accept="unknown_ids")
    assert list(network.units) == ["Ann Lee", "bob", "cy"] and network.n_ties == 1
    assert "adds 1 unit without ties and drops 1 tie" in network.notes[-1]
    with pytest.raises(ne.NetexpError, match="none of its ids"):
        ne.read_network(write("a,b\n"), units=[1, 2])


@pytest.mark.parametrize("separator", [",", " ", "\t"])
@pytest.mark.parametrize(
    ("last", "fast"), [("", True), ("007{}1", False), ("# end", False), ("5{}" + "9" * 19, False)]
)
def test_the_fast_path_agrees_with_the_general_one(write, monkeypatch, separator, last, fast):
    ties = np.random.default_rng(0).integers(10**6, size=(25_000, 2))
    lines = [
        "\ufeff# comment",
        f"target{separator}source",
        *(f"{a}{separator}{b}" for a, b in ties),
        last.format(separator),
    ]
    path = write("\r\n".join(lines))
    taken = []
    attempt = _read_network.integer_ties
    monkeypatch.setattr(
        _read_network, "integer_ties", lambda *args: taken.append(attempt(*args)) or taken[0]
    )
    quick = ne.read_network(path, directed=True)
    monkeypatch.setattr(_read_network, "integer_ties", lambda *args: None)
    general = ne.read_network(path, directed=True)
    assert (
        (taken[0] is not None) == fast and quick.same_ties(general) and quick.notes == general.notes
    )


@pytest.mark.parametrize("kind", [*WHOLE, *NUMBERED, *LISTS])
def test_fuzzed_files_give_a_network_or_a_clear_error(write, tmp_path, kind):
    graph = nx.DiGraph(
        [("a", "b", {"weight": 2.0}), ("b", "c", {"weight": 1.0}), ("d", "b", {"weight": 1.0})]
    )
    (WHOLE | NUMBERED | LISTS)[kind](graph, path := tmp_path / f"seed.{kind}")
    outcomes = []
    for content in mutations(path.read_bytes(), np.random.default_rng(0), 250):
        try:
            outcomes.append(ne.read_network(write(content)).n_units > 0)
        except ne.NetexpError as error:
            outcomes.append("file.csv" in str(error))
    assert all(outcomes)


PATH = "".join(f"{k},{k + 1}\n" for k in range(20))


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("Ann,bob\nann,cy\n", "similar_names", "'Ann', 'ann'"),
        ("1.23457E+17,5\n", "rounded_ids", "1.23457E"),
        ("".join(f"{10**17 + 1000 * k},{10**17}\n" for k in range(1, 20)), "rounded_ids", "1000"),
        (PATH + "unknown,3\n", "missing_code", "'unknown'"),
        (PATH + "3,-99\n", "missing_code", "--na -99"),
        (PATH + "3,999\n4,999\n5,999\n", "missing_code", "--na 999"),
        ("a,b\nb,c\nc,a\na,none\nb,nobody\nc,nobody\na,nobody\n", "missing_code", "nobody"),
        (
            "".join(",".join("01"[c > r] for c in range(6)) + "\n" for r in range(6)),
            "odd_ties",
            "tri",
        ),
    ],
)
def test_a_file_that_would_give_a_wrong_network_stops_until_it_is_accepted(
    write, text, code, words
):
    with stops(code, words):
        ne.read_network(write(text))
    accepted = ne.read_network(write(text), accept=[code]).info["accepted"]
    assert {each[0] for each in accepted} == {code}
