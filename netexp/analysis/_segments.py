"""Segments: who is in each, whether they can be trusted, and whether their effects differ."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from netexp._support.messages import Message, NetexpError, count, finding, quote
from netexp._support.types import Array
from netexp.analysis._words import ALL
from netexp.experiment import FEWEST_SHOWN, Assignment
from netexp.inference import Result, unbalanced

NEWCOMERS = "arrival"  # the name of the segments that an extended plan has unasked
_LEAST = 10  # units that a segment needs in each arm
_LEAST_DF = 1.5  # below which an interval says next to nothing
MOST_SEGMENTS = 100


class Segment(NamedTuple):
    name: str
    about: str
    mask: Array | None
    kind: str = ""  # for the rows that triggers bring, their name


def segments_of(labels: pd.Series, unread: Array) -> Iterator[Segment]:
    by = labels.name
    lost = labels.isna().to_numpy()
    if lost[unread].sum() > unread.sum() / 2:
        raise NetexpError(
            f"{quote(by)} is missing for most of the units that were not measured. A segment's "
            "effect is about all of its units, so give the value of every unit."
        )
    codes, names = pd.factorize(labels)
    if len(names) > MOST_SEGMENTS:
        raise NetexpError(
            f"{quote(by)} has {len(names):,} values, and segments are limited to {MOST_SEGMENTS}. "
            "Group its values, or choose another column."
        )
    numeric = labels.dtype.kind in "biuf"
    is_rare = np.bincount(codes[~lost], minlength=len(names)) < FEWEST_SHOWN
    for code in sorted(
        np.flatnonzero(~is_rare), key=lambda k: names[k] if numeric else str(names[k])
    ):
        name = f"{names[code]:.15g}" if labels.dtype.kind == "f" else str(names[code])
        about = f"the {count((codes == code).sum(), 'unit')} whose {by} is {name}"
        yield Segment(f"{by}={name}" if name == ALL else name, about, codes == code)
    if is_rare.any():  # a row each would name the traits of single people
        yield Segment(f"rare {by}", f"the units with a rare {by}", is_rare[codes] & ~lost)
    if lost.any():
        yield Segment(f"no {by}", f"the {count(lost.sum(), 'unit')} with no {by}", lost)


def follows_arm(Z: Assignment, labels: pd.Series, segments: Sequence[Segment]) -> list[Message]:
    """A finding if being in a segment depends on the treatment."""
    masks = np.array([segment.mask for segment in segments])
    if Z.measured is not Z:
        return []
    differs, stops = unbalanced(Z, masks, labels.notna().to_numpy())
    text = (
        f"{quote(labels.name)} differs between the arms beyond chance, so treatment may cause it. "
        "Its segments then compare unlike units, and their effects are not causal. Segment by a "
        "trait from before the experiment."
    )
    stops &= Z.law.joined is None or labels.name != NEWCOMERS  # nobody asked for those
    return [finding("segment_follows_arm", text, stops=stops)] if differs.any() else []


def unless_too_small(result: Result, position: Array) -> Result | str:
    reached = np.count_nonzero(position > 0)
    spared = np.count_nonzero(position < 1)
    if min(reached, spared) < _LEAST or position.size < 2 * _LEAST:
        text = f"Too small: it has {reached:,} treated and {spared:,} control units."
        return Message("too_small", text)
    if not result.estimate.df >= _LEAST_DF:
        return Message("too_small", "Too small: it lies in too few clusters.")
    return result
