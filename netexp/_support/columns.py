"""The words that people use for the columns of a table."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any

SOURCES = ("source", "src", "from", "ego", "sender", "origin", "start", "tail", "nominator", "out")
TARGETS = (
    *("target", "tgt", "dst", "dest", "destination", "to", "alter", "receiver", "recipient"),
    *("end", "head", "nominee", "in"),
)
STRENGTHS = ("weight", "weights", "strength", "tieweight", "edgeweight", "tiestrength", "w")
IDS = (
    *("unit", "id", "node", "vertex", "user", "person", "respondent", "participant", "subject"),
    *("pupil", "student", "member", "customer", "household", "account", "name", "uid", "pid"),
)
_VAGUE = ("start", "end", "in", "out", "head", "tail", "ego", "alter")  # as the start of a name
_NO_UNIT = re.compile(r"time|date|day|year|lat|lon|lng|type|kind|age|sex|gender|port$|^[xy]$")
ROW_NUMBERS = "row number"  # stands for the column of ids where a file has none


def word(name: Any) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def stem(name: Any) -> str:
    """``word`` without a generic ending: ``FromNodeId`` gives ``from``."""
    return re.sub(r"(?<=.)(node|user|unit|vertex)?(id|name)?$", "", word(name), count=1)


def find(names: Sequence[Any], words: Collection[str]) -> int | None:
    """The column named by the earliest of ``words`` that names any."""
    stems = [stem(name) for name in names]
    return next((stems.index(w) for w in words if w in stems), None)


def _ends_of_one_kind(names: Sequence[Any]) -> tuple[int, int] | None:
    """Such as srcAccount and dstAccount."""
    places: dict[tuple[bool, str], int] = {}
    for c, name in enumerate(names[:60]):
        first, *rest = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", str(name)) or [""]
        kind = word("".join(rest))
        end = first.lower()
        if kind and end not in _VAGUE and end in SOURCES + TARGETS and not _NO_UNIT.search(kind):
            places.setdefault((end in TARGETS, kind), c)
    pairs = (
        (c, places.get((True, kind))) for (is_target, kind), c in places.items() if not is_target
    )
    return next(((a, b) for a, b in pairs if b is not None), None)


def named_ends(names: Sequence[Any]) -> tuple[int, int] | None:
    """The two columns whose names say that they hold the ends of a tie."""
    source = find(names, SOURCES)
    target = find(names, TARGETS)
    if source is None or target is None:
        return _ends_of_one_kind(names)
    vague = stem(names[source]) in ("start", "out") or stem(names[target]) in ("end", "in")
    return None if vague and max(source, target) > 1 else (source, target)  # start, end: dates?


def names_ids(name: str) -> bool:
    kind = stem(name).removesuffix("s")
    return kind in IDS or (kind != word(name) and word(name)[-2:] == "id")
