"""A last check on any reading: shapes that are more often a misreading than a network."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from netexp._support.codes import is_code
from netexp._support.messages import quote
from netexp._support.types import Array
from netexp.network._network import Network

_NOBODY = re.compile(r"0|-1|n/?a|nan|none|null|nobody|no ?one|missing|unknown|[-.?]", re.I)


def too_dense(network: Network) -> list[str]:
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
    return [
        f"nearly every pair{where} is tied. If the rows list all pairs, name the column that says "
        "which are ties (--tie-weight); of similarities, keep the strong (--min-tie-weight)."
    ]


def odd_ends(units: pd.Index, sources: Array, targets: Array, two_mode: bool) -> list[str]:
    """The ends of ties share no id, or many ties end at what looks like a code for nobody."""
    if sources.size < 4:
        return []
    naming = np.zeros(len(units), bool)
    named = np.bincount(targets, minlength=len(units))
    naming[sources] = True
    doubts = []
    only_named = np.where(naming, 0, named)
    for k in dict.fromkeys([int(only_named.argmax()), 0]):
        text = str(units[k]).removesuffix(".0")
        code = bool(re.fullmatch(r"-?[0-9]{1,9}", text)) and is_code(int(text))
        alone_negative = (
            (code or text == "-1")
            and text[0] == "-"
            and str(units[min(3, len(units) - 1)])[0] != "-"
        )
        often = only_named[k] >= max(naming.sum() / 4, 3) and (code or _NOBODY.fullmatch(text))
        if only_named[k] and (often or alone_negative):
            doubts.append(
                f"{named[k]:,} of its {sources.size:,} ties end at {quote(units[k])}, and none "
                f"starts there. If that is a code for nobody, say --na {text} (na=)."
            )
    if sources.size >= 10 and not two_mode and not named[naming].any() and not doubts:
        doubts.append(
            f"no id is at both ends of ties: they start at ids like {quote(units[sources[0]])} and "
            f"end at ids like {quote(units[targets[0]])}. If one column holds times, groups or "
            "another spelling of the ids, name the right ones with --source and --target."
        )
    return doubts
