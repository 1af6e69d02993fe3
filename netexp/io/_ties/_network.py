"""From the ties of any format to a Network: the roster, the direction, and a last check."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.ids import locate, near_misses, on_rounded, on_similar, on_strangers, spelling
from netexp._support.messages import (
    Message,
    NetexpError,
    count,
    finding,
    listing,
    private,
    quote,
)
from netexp._support.types import Array
from netexp.io._bytes import Source
from netexp.io._unit_tables import read_roster
from netexp.network import Network, from_ties, number_ids, odd_ends, sorted_ids, too_dense

_FEW_TIES = 10  # that may all run one way by chance
_FEW_WORDS = 5  # among numbers; more are ids of another kind
_ALWAYS_DECLARED = 10_000_000


@dataclass
class Ties:
    kind: str  # what the file was taken to be, in words
    sources: Array
    targets: Array
    strengths: Array | None = None
    units: Array = field(default_factory=lambda: np.empty(0, np.int64))  # declared, perhaps untied
    directed: bool | None = None  # as the format states it
    mutual: Array | None = None  # among directed ties, those that run both ways
    nominations: bool = False  # the source names the target
    mirrored: bool = False  # the format lists an undirected tie twice
    names: Array | None = None  # if given, the ends and units are places in it
    zero_is_tie: bool = False  # as where the numbers that were taken for strengths are times
    two_mode: bool = False  # the format says that its ties join two kinds of unit
    one_triangle: bool = False  # of a matrix is filled
    other_ids: Sequence[str] = ()  # attributes that could serve as ids


def stated_direction(one_way: Array, default: bool) -> tuple[bool, Array | None]:
    """Whether a format that marks each tie is directed, and which ties then run both ways."""
    directed = bool(one_way.any()) if one_way.size else default
    return directed, ~one_way if directed and not one_way.all() else None


def check_declared(source: Source, n_units: int) -> None:
    """A few bytes must not claim memory for billions of units."""
    most = max(_ALWAYS_DECLARED, len(source.data))
    if not 0 <= n_units <= most:
        raise source.error(
            f"it declares {n_units:,} units, past the limit of {most:,} for a file of its size. "
            "Correct the number, or list the ties in a table and the units in a roster."
        )


def _on_words(ids: list[str]) -> list[Message]:
    """Words among ids that are numbers. One with a digit in it, such as 12a, may well be an id."""
    numbered = ids if ids and ids[len(ids) // 2][:1].isdecimal() else []
    words = [unit for unit in numbered if not unit.removesuffix(".0").isdecimal()]
    if not 0 < len(words) <= len(ids) / 5:
        return []
    text = (
        f"the ids are numbers, except for {count(len(words), 'word')}"
        f"{private(': ' + listing(words))}. If one stands for nobody, say so with --na (na=)."
    )
    stops = not all(re.search(r"\d", word) for word in words)
    return [finding("missing_code", text, stops=stops and len(words) <= _FEW_WORDS)]


def roster_ids(
    units: Any, known: pd.Index, file: Source, column: str | None, within: str | None
) -> pd.Index:
    if isinstance(units, str | os.PathLike):
        ids, notes = read_roster(units, known, column=column, within=within, encoding=file.encoding)
        file.notes += notes
    else:
        listed = [unit.strip() if isinstance(unit, str) else unit for unit in units]
        if not listed or any(unit is None or unit != unit or unit == "" for unit in listed):
            raise NetexpError("units is empty or has a missing id. List every unit by its id.")
        if all(
            isinstance(unit, int | float | np.number) and spelling(unit).lstrip("-").isdecimal()
            for unit in listed
        ):
            listed = [int(unit) for unit in listed]
        ids = np.fromiter(listed, object, len(listed))
    roster, _ = number_ids([ids])
    if len(roster) < len(ids):
        file.notes.append(f"Merged {count(len(ids) - len(roster), 'repeated id')} in the roster.")
    return roster


def _apply_roster(
    file: Source,
    roster: pd.Index,
    known: pd.Index,
    sources: Array,
    targets: Array,
    other_ids: Sequence[str],
) -> tuple[Array, Array, Array]:
    """The ties' ends as positions in the roster, and which ties stay."""
    at = locate(roster, known)
    sources = at[sources]
    targets = at[targets]
    kept = (sources >= 0) & (targets >= 0)
    outside = known[at < 0]
    unseen = roster[np.bincount(at[at >= 0], minlength=len(roster)) == 0]
    hint = near_misses(outside, unseen)
    if kept.size and not (at >= 0).any():
        raise file.error(
            f"none of its ids ({listing(known, 3)}) is in the roster ({listing(roster, 3)}). Check "
            f"that both use the same ids; --units-column names the roster's column.{hint}"
            + "".join(f" Or take the ids from --id-attribute {name}." for name in other_ids[:1])
        )
    note = f"The roster adds {count(len(unseen), 'unit')} without ties"
    if len(outside):
        note += (
            f" and drops {count((~kept).sum(), 'tie')} to {count(len(outside), 'id')} outside it"
        )
        note += private(f" ({listing(outside, 3)})")
    file.notes.append(Message("outsiders" if len(outside) else "reading", note + "."))
    if hint:
        file.warn(on_strangers(f"the ties of {count(len(outside), 'id')}", outside, unseen))
    return sources[kept], targets[kept], kept


def _direction(ties: Ties, directed: bool | None, reverse: bool) -> tuple[bool, bool, str]:
    """Whether the network is directed, whether to turn its ties round, and that in words."""
    if directed is False:
        return False, False, "Ties run both ways, as asked."
    if ties.directed is False:
        ignored = " (so --directed and --reverse change nothing)" * bool(directed or reverse)
        return False, False, f"Ties run both ways, as the file states{ignored}."
    if ties.nominations or reverse:
        return True, True, "Ties are turned round: whom a unit names affects it."
    if directed or ties.directed:
        return True, False, "Each tie's source affects its target."
    return False, False, "Ties run both ways; if they do not, say --directed or --reverse."


def to_network(
    file: Source,
    ties: Ties,
    *,
    weighted: bool,
    directed: bool | None,
    reverse: bool,
    units: Any,
    units_column: str | None,
    id_within: str | None,
) -> Network:
    if ties.names is None:
        ids, (sources, targets, _) = number_ids([ties.sources, ties.targets, ties.units])
    else:
        ids, place = sorted_ids(ties.names)
        sources = place[ties.sources]
        targets = place[ties.targets]
    texts = [] if ids.dtype.kind == "i" else (ids if ties.names is None else ties.names).tolist()
    file.warn(*on_rounded(ids, texts), *(on_similar(ids, texts, are_ids=True) if texts else ()))
    strengths = ties.strengths if weighted else None
    mutual = ties.mutual
    if strengths is not None and not ties.zero_is_tie and not strengths.all():
        real = strengths != 0
        file.notes.append(f"Took {count((~real).sum(), 'pair')} with a weight of 0 as not tied.")
        sources = sources[real]
        targets = targets[real]
        mutual = None if mutual is None else mutual[real]
        strengths = None if (strengths[real] == 1).all() else strengths[real]
    one_way, turned, direction = _direction(ties, directed, reverse)
    if units is not None:
        known = ids
        ids = roster_ids(units, ids, file, units_column, id_within)
        sources, targets, kept = _apply_roster(file, ids, known, sources, targets, ties.other_ids)
        strengths, mutual = (None if x is None else x[kept] for x in (strengths, mutual))
    elif ties.other_ids:
        file.notes.append(
            f"If your other files name the units by {quote(ties.other_ids[0])}, read the network "
            f"with --id-attribute {ties.other_ids[0]}."
        )
    doubts = odd_ends(ids, sources, targets, ties.two_mode or ties.mirrored)
    doubts += [] if doubts or units is not None else _on_words(texts)
    if ties.one_triangle and directed is None and not reverse:
        text = (
            "it fills only one triangle of the matrix, so each tie would run one way. Say "
            "--undirected (directed=False) if they are mutual, and else --directed."
        )
        doubts.append(finding("odd_ties", text, stops=sources.size >= _FEW_TIES))
    if ties.mirrored:  # the second half says nothing new, so is no repeat to report
        half = sources <= targets
        sources = sources[half]
        targets = targets[half]
        strengths = None if strengths is None else strengths[half]
    if mutual is not None and one_way:
        sources, targets = np.r_[sources, targets[mutual]], np.r_[targets, sources[mutual]]
        strengths = None if strengths is None else np.r_[strengths, strengths[mutual]]
    if len(ids) > 1 and not sources.size:
        text = "it gives no ties at all. Check its columns; netexp will assume no spillover."
        doubts.append(Message("odd_ties", text))
    if turned:
        sources, targets = targets, sources
    name = os.path.basename(file.path.rstrip("/"))
    notes = [f"Read {name} as {ties.kind}. {direction}", *file.notes]
    try:
        network = from_ties(ids, sources, targets, strengths, directed=one_way, notes=notes)
    except NetexpError as error:
        remedy = " --no-tie-weights (weight=False) leaves them out." * (strengths is not None)
        raise file.error(f"{error}{remedy}") from None
    file.warn(*doubts, *too_dense(network))
    return network
