"""The words that people use for columns, and the numbers that they use for "missing"."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from netexp._support.messages import Message, count
from netexp._support.types import Array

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
_CODE = re.compile(r"-?(9+[6-9]|8{2,}|7{2,}|6{2,})|-[6-9]")
_EXTREMES = {
    x for bits in (15, 16, 31, 32, 63) for x in (-(2.0**bits), 1 - 2.0**bits, 2.0**bits - 1)
}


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


def is_code(value: float) -> bool:
    """Whether a number is one of those that surveys use for no answer."""
    if value in _EXTREMES:  # of an integer type, which programs store for nothing
        return True
    return float(value).is_integer() and _CODE.fullmatch(str(int(value))) is not None


def code_warning(values: Array, noun: str = "outcome") -> list[str]:
    """A warning if the lowest or highest values are such codes, far from all the others."""
    if values.size < 4:
        return []
    for sign in (-1, 1):
        if not is_code(sign * (sign * values).max()):
            continue
        distinct = np.unique(sign * values)
        last = distinct.size - 1
        while last >= 0 and is_code(sign * distinct[last]):
            last -= 1
        if last < 1:
            continue
        gap = distinct[last + 1] - distinct[last]
        spread = distinct[last] - distinct[0]
        n_coded = int((sign * values > distinct[last]).sum())
        only_negatives = sign < 0 and distinct[last] <= 0 and n_coded > 1
        if gap > 2 * spread or only_negatives:
            codes = [f"{sign * code:.0f}" for code in distinct[last + 1 :]]
            text = (
                f"{count(n_coded, noun)} of {' or '.join(codes)}, far from all the others, may "
                "stand for a missing value, and would ruin the mean. If so, say "
                f"{' '.join(f'--na {code}' for code in codes)} (na= in the readers)."
            )
            return [Message("missing_code", text)]
    return []
