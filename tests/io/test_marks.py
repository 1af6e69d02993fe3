"""Files of whom a policy treats, and of who reached a feature."""

import networkx as nx
import pytest

import netexp as ne
from netexp.io import read_policy, read_triggers


@pytest.fixture
def read(tmp_path):
    Z = ne.Bernoulli(random_state=0).fit(nx.path_graph("abcde")).assign()

    def read(reader, text):
        (tmp_path / "marks.csv").write_text(text)
        return reader(tmp_path / "marks.csv", Z)

    return read


def test_a_policy_leaves_unlisted_units_untreated(read):
    chances = read(read_policy, "id,chance\nc,0.5\na,1\n")
    assert chances.to_dict() == {"a": 1, "b": 0, "c": 0.5, "d": 0, "e": 0}


@pytest.mark.parametrize("cell", ["", "NA", "25", "-1"])
def test_a_bad_chance_is_named_with_its_file_and_unit(read, cell):
    with pytest.raises(ne.NetexpError, match=r"marks\.csv: the chance of 'b' is empty"):
        read(read_policy, f"id,chance\na,0.5\nb,{cell}\nc,1\n")


def test_an_unknown_unit_in_a_policy_is_not_called_ignored(read):
    with pytest.raises(ne.NetexpError, match=r"It has 1 row.*'zed'.*correct the ids"):
        read(read_policy, "id\na\nb\nzed\n")


def test_a_stray_word_among_marks_is_not_taken_for_a_bad_date(read):
    with pytest.raises(ne.NetexpError, match="'#DIV/0!' is not a number"):
        read(read_triggers, "id,triggered\na,0\nb,1\nc,#DIV/0!\nd,1\n")
