"""Rows that would count twice: exports that overlap, and an order's total on each of its lines."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from netexp._support.conventions import word
from netexp._support.messages import Message, Stop, count, finding, quote
from netexp.io._log._calendar import BUSY
from netexp.io._log._events import Events
from netexp.io._log._window import Window

_OF_EVENTS = re.compile(r"(?:event|message|insert|request|hit|uu)id|eventuuid")
_OF_ORDERS = re.compile(r"(?:order|transaction|txn|invoice|receipt|booking)(?:id|no|number|key)?")
_DISTINCT = 0.1  # of a column's cells, under which it holds kinds of event, and no ids
_MOSTLY = 0.9
_MATTERS = 0.005  # the share of rows that repeat, from which the totals are wrong
_FEWEST = 5  # orders of several lines, to tell a total from like prices
VALUE_BITS = 16  # the last of a fingerprint, which come from the values if the rows have a key


class Key(NamedTuple):
    """A column that names each event, or each order."""

    column: int
    name: str
    of_events: bool


def key_of(events: Events, taken: list[int]) -> Key | None:
    for pattern in (_OF_EVENTS, _OF_ORDERS):
        for c, name in enumerate(events.names):
            if c not in taken and pattern.fullmatch(word(name)):
                filled = np.count_nonzero(events.head.column(c) != "")
                if len(events.sample(c)) > _DISTINCT * filled:
                    return Key(c, name, pattern is _OF_EVENTS)
    return None


def _doubled_periods(checked: pd.DataFrame) -> pd.Index:
    """Like events do happen twice. But nearly all of a period's do not."""
    n, period = checked["n"], checked["period"]
    rows, doubled = (x.groupby(period).sum() for x in (n, n * (n % 2 == 0)))
    tripled = ((n * (n > 1)).groupby(period).sum() == rows) & (n.groupby(period).nunique() == 1)
    return rows.index[(rows >= BUSY) & ((doubled >= _MOSTLY * rows) | tripled)]


def _totals_on_lines(checked: pd.DataFrame, key: Key, names: list[str]) -> list[Message]:
    order = checked["fingerprint"].to_numpy() >> np.uint64(VALUE_BITS)
    for k, name in enumerate(names):
        counts = checked[f"count{k}"]
        values = (checked[f"total{k}"] / counts).round(9)
        lines, distinct = counts.groupby(order).sum(), values.groupby(order).nunique()
        varies = (values.value_counts(normalize=True) ** 2).sum() < 0.5
        several = lines > 1
        is_common = several.sum() >= max(_FEWEST, _MATTERS * len(lines))
        if varies and is_common and (distinct[several] == 1).mean() >= _MOSTLY:
            text = (
                f"Rows with one {quote(key.name)} repeat the same {quote(name)}, as where an "
                "order's total stands on each of its lines, or exports overlap. It would be "
                "counted more than once. Keep one row an order."
            )
            return [Stop("repeated_rows", text)]
    return []


def repeats(
    checked: pd.DataFrame, window: Window, key: Key | None, names: list[str]
) -> list[Message]:
    """``names`` are those of the values."""
    n, period = checked["n"], checked["period"]
    periods = np.unique(period[n > 1]) if key and key.of_events else _doubled_periods(checked)
    if not len(periods):
        return [] if key is None else _totals_on_lines(checked, key, names)
    share = (n - 1)[period.isin(periods)].sum() / n.sum()
    text = (
        f"About {share:.1%} of the rows repeat another, in "
        f"{count(len(periods), window.clock.unit)} from {window.clock.beginning(int(periods[0]))}. "
        "Each counts, so totals are too high. If exports overlap, keep each row once."
    )
    return [finding("repeated_rows", text, stops=share >= _MATTERS)]
