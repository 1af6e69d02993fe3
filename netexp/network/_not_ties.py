"""Tables that are no list of ties, and what to say in their place."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Sequence
from typing import Any

from netexp._support import columns as _columns
from netexp._support.messages import quote
from netexp.network._radius import degree_columns

_GROUPS = re.compile(
    r"(?:group|village|school|class(?:room)?|club|team|cluster|community|district|region|ward"
    r"|constituency|neighbou?rhood|hamlet|town|city|county|site|clinic|firm|company|department"
    r"|household|hh|family|market|channel|forum|thread|event|project|paper|course|committee|board"
    r"|product|item|movie|film|song|venue)(?:no|num|number|code)?"
)
_SELLS = re.compile(
    r"seller|vendor|merchant|shop|store|host|listing|driver|provider|supplier|creator"
)
_BUYS = re.compile(r"buyer|customer|shopper|guest|rider|passenger|client|consumer|viewer|user")
_PERSON = re.compile(
    r"|i|(?:respondent|person|pupil|student|member|participant|subject|author|actor|employee|farmer|child|patient|individual|hh|p|u)"
)
_OTHERS = re.compile(r"friend|nomin|alter|contact|peer|neighbo(?!u?rhood)|partner|colleague")


def _flag(name: str, *columns: Any) -> str:
    return f"--{name} {shlex.quote(','.join(map(str, columns)))}"


def other_kind(names: Sequence[Any], one_pool: Callable[[int, int], bool]) -> str | None:
    """What a table seems to hold, with the flags that read it; None if it may well be ties.

    ``one_pool`` says whether two columns hold the same ids, more than numbering explains.
    """
    names = list(names[:60])
    stems = [_columns.stem(name) for name in names]
    families = [re.sub(r"[0-9]+|(?<=..)[abij]$", "", stem) for stem in stems]
    if _columns.named_ends(names) or any(map(_OTHERS.search, stems)):
        return None

    def having(kind: re.Pattern[str]) -> list[int]:
        return [c for c, stem in enumerate(stems) if kind.fullmatch(stem)]

    for seller, buyer in zip(having(_SELLS), having(_BUYS), strict=False):
        if one_pool(seller, buyer):
            return None
        return (
            f"it looks like orders, whose {quote(names[seller])} and {quote(names[buyer])} are two "
            f"kinds of id. To treat and measure the first, say {_flag('id', names[seller])} "
            f"{_flag('groups', names[buyer])}. To measure the second, say "
            f"{_flag('two-sided', names[seller], names[buyer])}."
        )
    people = [
        c
        for c, x in enumerate(families)
        if names[c] and (x in _columns.IDS or _PERSON.fullmatch(x))
    ]
    groups = [
        c for c in having(_GROUPS) if families.count(families[c]) == 1 and c not in people[:1]
    ]
    people = [c for c in people if c not in groups and stems[c] != "name"]
    if len(people) > 1 or len(set(filter(None, families))) < sum(map(bool, families)):
        return None
    plane = (stems.index("x"), stems.index("y")) if {"x", "y"} < set(stems) else None
    if (axes := degree_columns(names) or plane) is not None:
        return (
            "it looks like a table of places. Say "
            f"{_flag('coordinates', *(names[c] for c in axes))}."
        )
    others = [c for c in range(len(names)) if c not in groups and c not in people]
    if not groups or any(one_pool(a, b) for a in people + others[:3] for b in others[:4] if a < b):
        return None
    unit = people or groups[:-1] or others[:1]
    named = f"{_flag('id', names[unit[0]])} " if unit else ""
    choices = [names[c] for c in groups if c not in unit[:1]] or [names[groups[-1]]]
    flags = " or ".join(_flag("groups", name) for name in choices[:3])
    return f"it looks like a roster or a table of memberships. Say {named}{flags}."
