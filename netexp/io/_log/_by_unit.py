"""From a log's sums to a Log of the network's units, with what a reader should know of it."""

from __future__ import annotations

import math
import os

import numpy as np
import pandas as pd

from netexp._support.ids import as_index, joined_ids, near_misses
from netexp._support.messages import Message, count, listing
from netexp._support.types import Array
from netexp.analysis import Log
from netexp.io._join import locate_cells
from netexp.io._log._events import Events
from netexp.io._log._sums import AFTER, Sums
from netexp.io._log._window import Window

_MOST_CELLS = 300_000_000  # of units by periods


def _units_of(events: Events, sums: Sums, units: pd.Index) -> tuple[Array, list[str]]:
    """The unit of each row of the sums, or -1; and a warning that counts and names the others."""
    ids = np.array([text.strip() for text in sums.ids], object)
    if any("\x1f" in text for text in ids[:100]):
        homes, _, own = zip(*(text.partition("\x1f") for text in ids), strict=True)
        ids = joined_ids(np.array(homes, object), np.array(own, object))
    at = locate_cells(units, ids)
    if (at >= 0).all():
        return at[sums.columns["k"]], []
    strangers = np.sort(ids[at < 0])
    hint = near_misses(units[~np.isin(np.arange(len(units)), at)], as_index(strangers))
    if (at < 0).all():
        raise events.error(
            f"none of its ids ({listing(strangers, 3)}) is a unit of the network "
            f"({listing(units, 3)}). Name the column of ids with --id.{hint}"
        )
    at = at[sums.columns["k"]]
    text = (
        f"Ignored {count(sums.columns['n'][at < 0].sum(), 'event')} of "
        f"{count(strangers.size, 'id')} not in the network: {listing(strangers)}.{hint}"
    )
    return at, [Message("unknown_ids", text)]


def _zone_doubts(events: Events, window: Window, zoned: bool) -> list[str]:
    zone = getattr(window.clock.start, "tz", None)
    if zone is not None and not zoned:
        raise events.error(
            "the start states a time zone, and the log's times do not. Give --start without one, "
            "on the log's own clock."
        )
    note = "The log's times have a zone, so the start was taken as UTC; it may state its own."
    return [note] if zoned and zone is None else []


def _coverage_doubts(window: Window, sums: Sums, n_periods: int, per_span: Array) -> list[str]:
    doubts = []
    if math.isfinite(window.end) and window.period_of(sums.last) < window.period_of(
        window.end - 1e-3
    ):
        doubts.append(
            f"The log stops at {window.text(sums.last)}, before the experiment does, so the result "
            f"is for its first {count(n_periods, window.clock.unit)}. Check that it is whole."
        )
    if not window.held and (empty := np.flatnonzero(per_span == 0)[window.n_skipped :]).size:
        doubts.append(
            f"The log has no event at all in {count(empty.size, window.clock.unit)}, first "
            f"{window.clock.beginning(int(empty[0]))}. If data were lost there, restore them."
        )
    return [Message("log_gap", text) for text in doubts]


def as_log(
    events: Events, sums: Sums, window: Window, units: pd.Index, names: list[str], aggregate: str
) -> Log:
    clock = window.clock
    span = sums.columns["span"]
    inside = (span >= 0) & (span < AFTER)
    if not inside.any():
        where = (
            "ends before the start"
            if sums.last < window.start
            else "has no event in the window from"
        )
        raise events.error(
            f"it {where}, {clock.beginning(0)}; it runs from {window.text(sums.first)} to "
            f"{window.text(sums.last)}. Check --start, --end and the column of times."
        )
    n_periods = window.period_of(min(sums.last, window.end - 1e-3)) + 1
    n_before = int(np.clip(-span.min(), 0, window.most_past))
    n_spans = n_before + (1 if window.held else n_periods)
    if n_spans * len(units) > _MOST_CELLS:
        raise events.error(
            f"it runs to {window.text(sums.last)}, which makes {count(n_spans, clock.unit)}: too "
            "many. Give --end, or a longer --period."
        )
    at, warnings = _units_of(events, sums, units)
    used = (at >= 0) & (span >= -n_before) & (span < AFTER)
    cell = (span[used].astype(np.int64) + n_before) * len(units) + at[used]

    def by_cell(name: str) -> Array:
        return np.bincount(cell, sums.columns[name][used], n_spans * len(units)).reshape(
            n_spans, -1
        )

    rows = by_cell("n")
    n_after = int(sums.columns["n"][span == AFTER].sum())
    quiet = int((rows[n_before:].sum(axis=0) == 0).sum())
    note = (
        f"Read {os.path.basename(events.name.rstrip('/'))}: "
        f"{count(int(rows[n_before:].sum()), 'event')} in {count(n_periods, clock.unit)} from "
        f"{clock.beginning(0)} through {clock.beginning(n_periods - 1)}, and "
        f"{int(rows[:n_before].sum()):,} before."
    )
    note += f" Left out {n_after:,} outside the window." * bool(n_after)
    counted = "no mean" if aggregate == "mean" else "0"
    note += f" Gave {counted} to {count(quiet, 'unit')} without events." * bool(quiet)
    return Log(
        units,
        {name: by_cell(f"total{k}") for k, name in enumerate(names)},
        {name: by_cell(f"count{k}").astype(np.int32) for k, name in enumerate(names)},
        n_before,
        n_periods,
        aggregate,
        clock.unit,
        (note, *_zone_doubts(events, window, sums.zoned)),
        (*warnings, *_coverage_doubts(window, sums, n_periods, rows[n_before:].sum(axis=1))),
        0 if window.held else window.n_skipped,
    )
