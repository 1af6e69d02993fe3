"""From cells to ties: the right network, or a message."""

import gzip
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from readings import lines, summary, ties_of
from results import stops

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
ROWS = np.arange(400)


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


def test_codes_in_a_matrix(write):
    path = write(lines("0 1 0 10 / 1 0 1 10 / 9 9 0 9 / 10 10 10 0"))
    with stops("missing_code", "--na 9 --na 10"):
        ne.read_network(path)
    assert ne.read_network(path, na=[9, 10]).n_ties == 3


def test_gdf_types_with_commas(write):
    network = ne.read_network(
        write(lines(GDF.format("a", "weight DECIMAL(8,2),directed BOOLEAN / a,b,2.5,true")))
    )
    assert network.directed and network.tie_weights[0, 1] == 2.5


def test_ordinary_files_of_ties(tmp_path, write):
    ratings = "".join(f"{k % 30}::{100 + k // 4}::3::{1700000000 + k}\n" for k in ROWS)
    assert len(ne.read_network(write(ratings, "ratings.dat"), two_sided="1,2").outcome_units) == 100
    for graph in (nx.gnm_random_graph(50, 150, seed=0), nx.random_regular_graph(4, 50, seed=0)):
        nx.write_adjlist(graph, tmp_path / "once.adjlist")
        write("".join(f"{u} {' '.join(map(str, graph[u]))}\n" for u in graph), "twice.adjlist")
        for name in ("once", "twice"):
            network = ne.read_network(tmp_path / f"{name}.adjlist")
            assert network.n_ties == graph.number_of_edges() and not network.directed
    orders = pd.DataFrame({"seller": ROWS % 40, "buyer": ROWS // 3})
    (tmp_path / "orders").mkdir()
    for day, part in orders.groupby(ROWS % 3):
        part.to_csv(tmp_path / "orders" / f"{day}.csv{'.gz' * (day == 1)}", index=False)
    stated = {"id": "seller", "groups": "buyer"}
    assert ne.read_network(tmp_path / "orders", **stated).same_ties(ne.as_network(orders, **stated))
    write("other,columns\n1,2\n", "orders/3.csv")
    with pytest.raises(ne.NetexpError, match="'3.csv' is not a part"):
        ne.read_network(tmp_path / "orders", **stated)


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


def test_a_repeated_tie(write):
    network = ne.read_network(
        write("graph [ node [ id 1 ] node [ id 2 ]" + " edge [ source 1 target 2 ]" * 2 + "]")
    )
    assert network.n_ties == 1 and "1 repeated tie" in network.notes[1]


def test_a_nomination_table(write):
    network = ne.read_network(write("pupil,friend1,friend2\na,b,c\nb,a,\n"))
    assert ties_of(network) == {("b", "a"), ("c", "a"), ("a", "b")} and network.tie_weights is None


def test_a_cut_off_download(write):
    whole = gzip.compress("".join(f"{i} {i * i}\n" for i in range(5000)).encode())
    with pytest.raises(ne.NetexpError, match="cut off"):
        ne.read_network(write(whole[: len(whole) // 2], "ties.gz"))
