"""What every network format is read into, before direction and roster are applied."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from netexp._support.types import Array
from netexp.io._bytes import Source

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
