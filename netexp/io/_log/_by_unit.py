"""From a log's sums to a Log of the network's units, with what a reader should know of it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from netexp._support.codes import code_warning
from netexp._support.ids import as_index, joined_ids, near_misses
from netexp._support.messages import Message, count, listing, prefixed, quote
from netexp._support.types import Array
from netexp.experiment import MOST_CELLS, MOST_PERIODS, Log
from netexp.io._join import locate_cells
from netexp.io._log._events import Columns
from netexp.io._log._sums import Sums
from netexp.io._log._window import Window

_MOSTLY_BLANK = 0.5  # of a column, which then belongs to one kind of event, such as purchases
_UNEVEN_BLANKS = 0.05  # the gap between the arms' shares of blanks


def units_of(texts: Array, units: pd.Index) -> tuple[Array, Array]:
    """The ids as the network would spell them, and the unit of each, or -1."""
    ids = np.array([text.strip() for text in texts], object)
    if any("\x1f" in text for text in ids[:100]):
        homes, _, own = zip(*(text.partition("\x1f") for text in ids), strict=True)
        ids = joined_ids(np.array(homes, object), np.array(own, object))
    return ids, locate_cells(units, ids)


def _strangers(events: Columns, sums: Sums, units: pd.Index, ids: Array, at: Array) -> list[str]:
    if (at >= 0).all():
        return []
    strangers = np.sort(ids[at < 0])
    hint = near_misses(units[~np.isin(np.arange(len(units)), at)], as_index(strangers))
    if (at < 0).all():
        raise events.error(
            f"none of its ids ({listing(strangers, 3)}) is a unit of the network "
            f"({listing(units, 3)}). Name the column of ids with --id.{hint}"
        )
    text = (
        f"Ignored {count(sums.columns['n'][at[sums.columns['k']] < 0].sum(), 'event')} of "
        f"{count(strangers.size, 'id')} not in the network: {listing(strangers)}.{hint}"
    )
    return [Message("unknown_ids", text)]


def _zone_notes(events: Columns, window: Window, zoned: bool) -> list[str]:
    zone = getattr(window.clock.start, "tz", None)
    if zone is not None and not zoned:
        raise events.error(
            "the start states a time zone, and the log's times do not. Give --start without one, "
            "on the log's own clock."
        )
    note = "The log's times have a zone, so the start was taken as UTC; it may state its own."
    return [note] if zoned and zone is None else []


def check_window(events: Columns, sums: Sums, window: Window) -> None:
    if sums.calendar.empty:
        raise events.error("it has no events. Give the log with its rows.")
    if (sums.columns["span"] >= 0).any():
        return
    first, last = sums.calendar["first"].min(), sums.calendar["last"].max()
    where = "ends before the start" if last < window.start else "has no event in the window from"
    raise events.error(
        f"it {where}, {window.clock.beginning(0)}; it runs from {window.text(first)} to "
        f"{window.text(last)}. Check --start, --end and the column of times."
    )


def on_blanks(log: Log, treated: Array | None) -> Iterator[tuple[Message, bool]]:
    """What to say of each metric's blanks, and whether that is a warning."""
    assert log.rows is not None
    rows = log.rows[log.n_before :].sum(axis=0)
    for name, counts in log.counts.items():
        blank = rows - counts[log.n_before :].sum(axis=0)
        if not blank.any():
            continue
        share, uneven, by_arm = blank.sum() / rows.sum(), False, ""
        if treated is not None:
            shares = [blank[side].sum() / max(rows[side].sum(), 1) for side in (treated, ~treated)]
            uneven = abs(shares[0] - shares[1]) > _UNEVEN_BLANKS
            by_arm = f": {shares[0]:.0%} of the treated units' and {shares[1]:.0%} of the others'"
        text = (
            f"{quote(name)} is missing in {count(blank.sum(), 'event')}{by_arm}. A sum holds the "
            "other events alone, so it is too low if these had an amount. Restore them, or take "
            "the mean of the known ones (--aggregate mean)."
        )
        yield Message("missing_values", text), uneven or share < _MOSTLY_BLANK


def as_log(
    events: Columns, sums: Sums, window: Window, n_periods: int, units: pd.Index, names: list[str]
) -> tuple[Log, Array]:
    """And the unit of each of the sums' ids."""
    clock, span = window.clock, sums.columns["span"]
    n_before = int(np.clip(-span.min(), 0, window.most_past))
    n_spans = n_before + (1 if window.pooled else n_periods)
    if n_periods > MOST_PERIODS or n_spans * len(units) > MOST_CELLS:
        raise events.error(
            f"it runs to {clock.beginning(n_periods - 1)}, which makes "
            f"{count(n_periods, clock.unit)}: too many. Give --end, or a longer --period."
        )
    ids, of_id = units_of(sums.ids, units)
    warnings = _strangers(events, sums, units, ids, of_id)
    at = of_id[sums.columns["k"]]
    used = (at >= 0) & (span >= -n_before) & (span < n_spans - n_before)
    cell = (span[used].astype(np.int64) + n_before) * len(units) + at[used]

    def by_cell(name: str, kind: type = np.int32) -> Array:
        totals = np.bincount(cell, sums.columns[name][used], n_spans * len(units))
        return totals.reshape(n_spans, -1).astype(kind, copy=False)

    rows = by_cell("n")
    note = (
        f"Read {os.path.basename(events.name.rstrip('/'))}: "
        f"{count(int(rows[n_before:].sum()), 'event')} in {count(n_periods, clock.unit)} from "
        f"{clock.beginning(0)} through {clock.beginning(n_periods - 1)}, and "
        f"{int(rows[:n_before].sum()):,} before."
    )
    n_after = int(sums.calendar["n"].sum() - sums.columns["n"].sum())
    note += f" Left out {n_after:,} outside the window." * bool(n_after)
    if sums.n_skipped:
        note += f" Skipped {count(sums.n_skipped, 'row')} of blanks, totals or column names."
    for name, values in zip(names, sums.values, strict=False):
        warnings += [prefixed(f"In {quote(name)}, ", text) for text in code_warning(values)]
    totals = {name: by_cell(f"total{k}", np.float64) for k, name in enumerate(names)}
    counts = {name: by_cell(f"count{k}") for k, name in enumerate(names)}
    for name in (name for name in names if rows.any() and not counts[name].any()):
        raise events.error(f"{quote(name)} is blank in every event. Name another column.")
    notes = note, *_zone_notes(events, window, sums.zoned)
    n_skipped = 0 if window.held else window.n_skipped
    log = Log(
        units,
        totals,
        counts,
        n_before,
        n_periods,
        "sum",
        clock.unit,
        notes,
        tuple(warnings),
        n_skipped,
    )
    return replace(log, rows=rows), of_id
