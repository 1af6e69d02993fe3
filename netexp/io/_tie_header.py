"""Deciding which columns of a table hold the ends of ties, and whether it has a header."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from netexp._support import columns as _columns
from netexp._support.messages import listing, quote, warn
from netexp.io._table import Table, split_header
from netexp.io._values import MISSING, is_number

_FRIEND = re.compile(r"friend|nomin|alter|contact|peer|neighbo|partner|named|choice|colleague")
_NOT_AN_ID = re.compile(
    r"count|num|age|sex|gender|type|score|weight|strength|close|since|year|rank"
)
_ENDS = {
    *_columns.SOURCES,
    *_columns.TARGETS,
    *_columns.IDS,
    *("follower", "followee", "followed", "following", "caller", "callee", "author", "actor"),
    *("player", "character", "employee", "parent", "child", "left", "right", "first", "second"),
    *("mentor", "mentee", "buyer", "seller", "lender", "borrower", "inviter", "invitee"),
    *("quelle", "ziel", "von", "nach", "origen", "destino", "cible", "var", "col", "column"),
}
_LETTER_PAIRS = ({"u", "v"}, {"i", "j"}, {"v1", "v2"}, {"V1", "V2"})
_ROW_IDS = re.compile(r"|unnamed0|(?:index|row|edge|tie|link|dyad)(?:id|no|number)?")
_MEASURES = {*_columns.STRENGTHS, "count", "value", "time", "timestamp", "date", "year", "rating"}


class Layout(NamedTuple):
    source: int
    targets: list[int]
    nominations: bool


def _family(name: str) -> str:
    """What ``node_1``, ``nodeB`` and ``node2_id`` have in common."""
    return _columns.stem(re.sub(r"[0-9]+|(?<=[a-z])[AB]$|[\W_][abijuvxyAB]$", "", name))


def names_friends(name: str) -> bool:
    return _FRIEND.search(name.lower()) is not None


def _names_an_end(name: str) -> bool:
    family = _family(name)
    return (
        family in _ENDS
        or names_friends(family)
        or (family.endswith("id") and len(family) > 3)
        or bool(re.search(r"[\W_]id$|[a-z]I[dD]$", name))
    )


def _header_by_words(table: Table, row: Sequence[str], asked: set[str]) -> bool:
    if asked and asked <= {_columns.word(cell) for cell in row}:
        return True
    if _columns.named_ends(row):
        return True
    words = [cell for cell in row if _names_an_end(cell) or _columns.word(cell) == "weight"]
    if len(words) < 2:
        return False
    # node1 and node2 are ids, not names, above a column of node3 and node4
    below = {_family(cell) for cell in table.rows(slice(-50, None)).column(0) if cell not in row}
    return not below & {_family(cell) for cell in words}


def _header_by_shape(table: Table) -> bool:
    row = table.row(0)
    ends = row[1:3] if not row[0] else row[:2]
    if not row[0] and row[1:3] == ["0", "1"]:  # pandas, with numbered columns
        return True
    if len(table) < 2 or any(is_number(cell) or table.recurs(cell, 0) for cell in ends if cell):
        return False
    unlike = [table.unlike_body(0, c) for c in range(min(len(row), 12))]
    if all(unlike[:2]) or any(unlike[2:]) or not row[0]:
        return True
    if set(ends) in _LETTER_PAIRS and len(table.row(1)[0]) > 1:
        return True
    seen = [*table.rows(slice(1, 2000)).column(0), *table.rows(slice(1, 2000)).column(1)]
    if len(set(seen)) < 0.75 * len(seen) or any(map(_names_an_end, ends)):
        warn(
            f"{table.source.path}: the first row, {listing(ends)}, was read as a tie, though "
            "neither appears again. If it is a header, say --header (header=True)."
        )
    return False


def with_header(table: Table, header: bool | None, asked: list[str]) -> Table:
    """``asked`` holds the columns that the user named."""
    words = {_columns.word(name) for name in asked if not name.isdecimal()}

    def named(row: Sequence[str]) -> bool:
        if not _header_by_words(table, row, words):
            return False
        top = next(r for r in range(len(table)) if table.row(r) == row)
        plain = not words and not _columns.named_ends(row)
        repeats = sum(table.recurs(cell, top) for cell in row[:2] if cell)
        return not (repeats and (plain or len(row) == 2) and not words)

    table = split_header(table, named, _header_by_shape, header)
    if table.names is None and table.comments and table.separator and header is not False:
        last = table.comments[-1].lstrip("#%/ ")
        row = [
            cell.strip() for cell in last.split(None if table.separator == " " else table.separator)
        ]
        if len(row) == table.width and _header_by_words(table, row, words):
            return replace(table, names=row)
    return table


def _ids_in(table: Table, c: int) -> set[str]:
    cells = table.column(c)
    return {cell.removesuffix(".0") for cell in set(cells) if cell.lower() not in MISSING}


def _lists_people(table: Table, ego: int, c: int) -> bool:
    """Whether a column mostly holds ids of the people who have rows."""
    named, people = _ids_in(table, c), _ids_in(table, ego)
    varied = len(named) > min(len(table) / 3, 20) or not all(map(is_number, named))
    return bool(named) and varied and len(named & people) >= 0.5 * len(named)


def _friend_columns(table: Table, names: list[str]) -> list[int]:
    families = [_family(name) for name in names]
    friends = [
        c
        for c, name in enumerate(families)
        if _FRIEND.search(name)
        and not _NOT_AN_ID.search(name)
        and not re.match("nominator|n[_ ]?friends", name)
    ]
    numbered = [c for c in friends if families.count(families[c]) > 1]
    if numbered:  # friend1 and friend1_name, or friend1_school: the plainest family holds the ids
        plainest = min((families[c] for c in numbered), key=len)
        friends = [
            c for c in friends if families[c] == plainest or not families[c].startswith(plainest)
        ]
    if len(friends) > 1 and len(friends) < len([name for name in names if name]):
        return friends
    ego = _ego(names, [])
    others = [c for c in range(ego + 1, min(len(names), 60)) if families[c] not in _MEASURES]
    pair = len(others) == 2 and families[others[0]] == families[others[1]] in _ENDS
    if len(others) < 2 or pair or len(_ids_in(table, ego)) < 0.9 * len(table):
        return []
    listed = [c for c in others if _lists_people(table, ego, c)]
    kin = {families[c] for c in listed}
    return [c for c in others if families[c] in kin] if len(listed) > 1 else []


def _ego(names: list[str], friends: list[int]) -> int:
    rest = [c for c, name in enumerate(names) if c not in friends and name] or [0]
    found = _columns.find([names[c] for c in rest], ("ego", "nominator", *_columns.IDS))
    return rest[found or 0]


def _overlap(a: set[str], b: set[str]) -> float:
    return len(a & b) / max(len(a | b), 1)


def _after_row_ids(table: Table, names: list[str]) -> Layout | None:
    """The ends, if the first column numbers the ties, as in a database's export.

    Such numbers can pass for people who each name two friends, so both words and ids are weighed.
    """
    others = [c for c, name in enumerate(names[:12]) if c and _family(name) not in _MEASURES]
    if len(others) < 2 or sum(map(names_friends, names)) > 1:
        return None
    (a, b), families = others[:2], [_family(names[c]) for c in others]
    rows, left, right = (_ids_in(table, c) for c in (0, a, b))
    if len(rows) < len(table) or families.count(families[0]) > 2:
        return None
    by_ids = _overlap(left, right) > max(_overlap(rows, left), _overlap(rows, right))
    by_words = all(_names_an_end(names[c]) for c in (a, b)) or {names[a], names[b]} in _LETTER_PAIRS
    alike = families[0] == families[1]
    if _ROW_IDS.fullmatch(_columns.word(names[0])):
        return Layout(a, [b], False) if by_words or by_ids else None
    person = families[0] in _columns.IDS and families[0] not in ("household", "account")
    if (by_words and alike) or (person and names_friends(names[b])):
        return Layout(a, [b], False)
    if by_ids and (by_words or not alike):
        return Layout(a, [b], False)
    if by_words or by_ids:
        raise table.error(
            f"it is unclear whether {quote(names[0])} holds people or only numbers the ties. Name "
            f"the columns, perhaps as --source {quote(names[a])} --target {quote(names[b])}, or "
            "say --format nominations."
        )
    return None


def _named_layout(table: Table, names: list[str], format: str | None) -> Layout:
    ends = _columns.named_ends(names)
    if format != "nominations" and not ends and (layout := _after_row_ids(table, names)):
        return layout
    friends = _friend_columns(table, names) if len(names) > 2 else []
    if len(friends) > 1 and (ends is None or (ends[1] in friends and ends[0] not in friends)):
        return Layout(_ego(names, friends), friends, True)
    if ends:
        return Layout(ends[0], [ends[1]], False)
    usable = [c for c, name in enumerate(names[:12]) if name and _family(name) not in _MEASURES]
    twins = [
        (a, b)
        for a, b in combinations(usable, 2)
        if _family(names[a]) == _family(names[b]) in _ENDS
    ]
    if len(usable) < 2 and not any(map(is_number, names)) and len(names) == 2 and all(names):
        raise table.error(f"a tie needs two columns of ids, and it has {listing(names)}. Add one.")
    if twins or len(usable) < 3:
        a, b = twins[0] if twins else usable if len(usable) == 2 else (0, 1)
        return Layout(a, [b], False)
    ids = {c: _ids_in(table, c) for c in usable}
    overlap = {(a, b): _overlap(ids[a], ids[b]) for a, b in combinations(usable, 2)}
    people = [c for c in usable if _names_an_end(names[c])]
    a, b = people if len(people) == 2 else usable[:2]
    if overlap[a, b] < max(overlap.values()) / 2:
        x, y = max(overlap, key=overlap.__getitem__)
        raise table.error(
            f"it is unclear which of the columns {listing(names, 12)} hold the ties. Name them, "
            f"perhaps as --source {quote(names[x])} --target {quote(names[y])}."
        )
    return Layout(a, [b], False)


def _bare_layout(table: Table) -> Layout:
    everyone = Layout(0, list(range(1, table.width)), True)
    if table.width < 3:
        return Layout(0, [1], False)
    third, one_row_each = _ids_in(table, 2), len(_ids_in(table, 0)) == len(table)
    numeric = all(map(is_number, third))
    if not numeric and one_row_each and _lists_people(table, 0, 2):
        return everyone
    ragged = table.widths.min() < table.widths.max() or (table.column(2) == "").any()
    same_kind = numeric == all(map(is_number, _ids_in(table, 0)))
    whole = not numeric or all(cell.isdecimal() for cell in third)
    suspect = (ragged and (table.separator == " " or one_row_each)) or (
        one_row_each and len(table) >= 8 and _lists_people(table, 0, 2)
    )
    if third and same_kind and whole and suspect:
        raise table.error(
            "without a header it is unclear whether the columns after the second hold more friends "
            "or something else. Say --format nominations or --format ties; if ids hold spaces, "
            "separate them with commas or tabs.",
            int((table.column(2) != "").argmax()),
        )
    return Layout(0, [1], False)


def find_layout(table: Table, source: str | None, targets: list[str], format: str | None) -> Layout:
    if table.width < 2:
        raise table.error(
            "a tie needs two ids, and the rows have one. Separate them with commas, semicolons, "
            "tabs or spaces.",
            0 if len(table) else None,
        )
    first = None if source is None else table.find(source, "--source")
    others = [table.find(target, "--target") for target in targets]
    if first is None or not others:
        guess = Layout(0, [1], False)
        if table.names:
            guess = _named_layout(table, table.names, format)
        elif format is None:
            guess = _bare_layout(table)
        if first is None:
            first = guess.source if guess.source not in others else guess.targets[0]
        if format == "nominations" and not guess.nominations:
            guess = guess._replace(targets=list(range(first + 1, table.width)))
        others = others or [c for c in guess.targets if c != first] or [guess.source]
    if first in others:
        raise table.error("--source and --target name the same column. Name two.")
    if format == "ties":
        return Layout(first, others[:1], False)
    return Layout(first, others, format == "nominations" or len(others) > 1)
