"""What a column's name says about what it holds."""

from __future__ import annotations

import re

from netexp._support import columns as _columns

_FRIEND = re.compile(r"friend|nomin|alter|contact|peer|neighbo|partner|named|choice|colleague")
_NOT_AN_ID = re.compile(
    r"count|num|age|sex|gender|type|score|weight|strength|close|since|year|rank"
)
ENDS = {
    *_columns.SOURCES,
    *_columns.TARGETS,
    *_columns.IDS,
    *("follower", "followee", "followed", "following", "caller", "callee", "author", "actor"),
    *("player", "character", "employee", "parent", "child", "left", "right", "first", "second"),
    *("mentor", "mentee", "buyer", "seller", "lender", "borrower", "inviter", "invitee"),
    *("who", "whom", "with", "giver", "taker"),
    *("quelle", "ziel", "von", "nach", "origen", "destino", "cible", "var", "col", "column"),
}
LETTER_PAIRS = ({"u", "v"}, {"i", "j"}, {"v1", "v2"}, {"V1", "V2"})
ROW_IDS = re.compile(r"|unnamed0|(?:index|row|edge|tie|link|dyad)(?:id|no|number)?|no|nr|num|obs")
_TIMES = re.compile(
    r"t|ts|day|year|week|month|wave|round|period|(?:\w*)(?:time|date|timestamp)(?:\w{0,5})|\w+edat"
)
_MEASURES = {
    *_columns.STRENGTHS,
    "count",
    "value",
    "rating",
    "age",
    "score",
    "duration",
    "price",
    "amount",
    "quantity",
    "distance",
    "frequency",
    "closeness",
}


def family(name: str) -> str:
    """What ``node_1``, ``nodeB`` and ``node2_id`` have in common."""
    return _columns.stem(re.sub(r"[0-9]+|(?<=[a-z])[AB]$|[\W_][abijuvxyAB]$", "", name))


def names_friends(name: str) -> bool:
    return _FRIEND.search(name.lower()) is not None


def names_an_end(name: str) -> bool:
    kind = family(name)
    return (
        kind in ENDS
        or names_friends(kind)
        or (kind.endswith("id") and len(kind) > 3)
        or name.lower().endswith(("hhid", "pid", "uid"))
        or bool(re.search(r"[\W_]id$|[a-z]I[dD]$", name))
    )


def holds_friends(name: str) -> bool:
    """Whether a column is named like friends' ids, and not like something about friends."""
    kind = family(name)
    about = _NOT_AN_ID.search(kind) or re.match("nominator|n[_ ]?friends", kind)
    return names_friends(kind) and not about


def names_time(name: str) -> bool:
    return _TIMES.fullmatch(family(name)) is not None and family(name) != "candidate"


def names_measure(name: str) -> bool:
    counts = re.match(r"(?:n|num|no)[_ .]\w", name.lower()) is not None
    return counts or family(name) in _MEASURES or names_time(name)
