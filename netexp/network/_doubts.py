"""Signs that a table is no list of ties, or was misread as one."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from netexp._support import conventions as _columns
from netexp._support.conventions import is_code
from netexp._support.messages import Message, count, finding, private, quote
from netexp._support.types import Array
from netexp.network._network import Network
from netexp.network._places import degree_columns

_OFTEN = 3  # ties to one id, or codes among the ids
_NOBODY = re.compile(r"0|-1|n/?a|nan|none|null|nobody|no ?one|missing|unknown|[-.?]", re.I)
GROUP_NAMES = re.compile(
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


def too_dense(network: Network) -> list[Message]:
    """Nearly every pair is tied, in the whole network or within each of its large groups."""
    if network.n_ties < 10 or network.n_ties < 1.8 * np.count_nonzero(network.in_degree):
        return []
    if network.n_units > 50 and network.n_ties < 4 * network.n_units:
        return []
    sizes = np.bincount(network.component).astype(np.float64)
    share = network.n_ties / (sizes @ (sizes - 1) / (1 if network.directed else 2))
    if share < 0.9:
        return []
    where = " within each group" * int((sizes > 1).sum() > 1)
    text = (
        f"nearly every pair{where} is tied. If the rows list all pairs, name the column that says "
        "which are ties (--tie-weight); of similarities, keep the strong (--min-tie-weight)."
    )
    return [Message("odd_ties", text)]


def _for_nobody(units: pd.Index, place: int, n_named: int, n_naming: int) -> Message | None:
    """Whether an id at which ties only end is a code. One in line with the others may be a hub."""
    text = str(units[place]).removesuffix(".0")
    number = int(text) if re.fullmatch(r"-?[0-9]{1,9}", text) else None
    if not (_NOBODY.fullmatch(text) or (number is not None and is_code(number))):
        return None
    if number is None:
        is_apart = n_named >= _OFTEN
    elif number < 0:
        is_apart = str(units[min(_OFTEN, len(units) - 1)])[0] != "-"
    else:
        is_apart = (
            n_named >= _OFTEN and units.dtype.kind == "i" and 0 < 2 * units[place - 1] < number
        )
    if not (is_apart or n_named >= max(n_naming / 4, _OFTEN)):
        return None
    said = (
        f"{quote(units[place])} is the end of {count(n_named, 'tie')}, and starts none. If that is "
        f"a code for nobody, say --na {text} (na=)."
    )
    return finding("missing_code", said, stops=bool(is_apart))


def odd_ends(units: pd.Index, sources: Array, targets: Array, two_mode: bool) -> list[Message]:
    """The ends of ties share no id, or many ties end at what looks like a code for nobody."""
    if sources.size < 4:
        return []
    naming = np.zeros(len(units), bool)
    named = np.bincount(targets, minlength=len(units))
    naming[sources] = True
    only_named = np.where(naming, 0, named)
    ends = np.flatnonzero(only_named)
    suspects = dict.fromkeys([*ends[np.argsort(-named[ends])[:_OFTEN]], *ends[:1]])
    found = (_for_nobody(units, k, named[k], naming.sum()) for k in suspects)
    doubts = [doubt for doubt in found if doubt is not None]
    if sources.size >= 10 and not two_mode and not named[naming].any() and not doubts:
        first, second = quote(units[sources[0]]), quote(units[targets[0]])
        like = f": they start at ids like {first} and end at ids like {second}"
        text = (
            f"no id is at both ends of ties{private(like)}. If one column holds times, groups or "
            "another spelling of the ids, name the right ones with --source and --target."
        )
        doubts.append(Message("odd_ties", text))
    return doubts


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
        c for c in having(GROUP_NAMES) if families.count(families[c]) == 1 and c not in people[:1]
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
