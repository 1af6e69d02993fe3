"""From a log's sums to a Log of the network's units, with what a reader should know of it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from netexp._support.conventions import on_codes
from netexp._support.ids import as_index, joined_ids, near_misses, on_strangers
from netexp._support.messages import Message, count, listing, prefixed, quote
from netexp._support.types import Array
from netexp.experiment import MOST_CELLS, MOST_PERIODS, Clock, Listed, Log
from netexp.io._cells import Role, missing_among, parse_ids
from netexp.io._join import locate_cells
from netexp.io._log._columns import matches_nothing, name_of
from netexp.io._log._events import Events
from netexp.io._log._sums import Request, Sums

MOSTLY_BLANK = 0.5  # of a column, which then belongs to one kind of event, such as purchases


def _units_of(texts: Array, units: pd.Index) -> tuple[Array, Array]:
    """The ids as the network would spell them, and the unit of each, or -1."""
    ids = np.array([text.strip() for text in texts], object)
    if any("\x1f" in text for text in ids[:100]):
        homes, _, own = zip(*(text.partition("\x1f") for text in ids), strict=True)
        ids = joined_ids(np.array(homes, object), np.array(own, object))
    return ids, locate_cells(units, ids)


def _strangers(events: Events, sums: Sums, units: pd.Index, ids: Array, at: Array) -> list[str]:
    if (at >= 0).all():
        return []
    strangers = as_index(parse_ids(np.sort(ids[at < 0])))
    if (at < 0).all():
        raise events.error(
            f"none of its ids ({listing(strangers, 3)}) is a unit of the network "
            f"({listing(units, 3)}). Name the column of ids with --id."
            f"{near_misses(units, strangers)}"
        )
    n_events = sums.cells["n"][at[sums.cells["k"]] < 0].sum()
    what = f"{count(n_events, 'event')} of {count(strangers.size, 'id')}"
    return [on_strangers(what, strangers, units)]


def on_blanks(log: Log) -> Iterator[tuple[Message, bool]]:
    """What to say of each metric's blanks, and whether that is a warning."""
    n_rows = log.rows[log.n_before :].sum()
    for name, counts in log.counts.items():
        if any(
            x == name or x.startswith(f"{name} where ") for x in log.filtered
        ):  # other kinds of event may have none
            continue
        n_blank = n_rows - counts[log.n_before :].sum()
        text = (
            f"{quote(name)} is missing in {count(n_blank, 'event')}. A sum holds the other events "
            "alone, so it is too low if these had an amount. Restore them, or take the mean of "
            "the known ones (--aggregate mean)."
        )
        if n_blank and not np.isnan(log.totals[name]).any():  # else it is text, which is counted
            yield Message("missing_values", text), n_blank < MOSTLY_BLANK * n_rows


def _labels(
    events: Events, name: str, pairs: pd.DataFrame, at: Array, units: pd.Index
) -> pd.Series:
    codes, words = pd.factorize(pairs["label"].to_numpy(object))
    known = (at >= 0) & ~missing_among(words, Role.LABEL, False)[codes]
    labels = pairs.assign(k=at)[known].drop_duplicates().set_index("k")["label"]
    if len(torn := labels.index[labels.index.duplicated()].unique()):
        raise events.error(
            f"{quote(name)} differs between the rows of {listing(units[np.sort(torn)])}. A segment "
            "is a trait of a unit from before the experiment. Give it in a table (--covariates)."
        )
    return labels.reindex(range(len(units))).rename(name)


def _listed(rows: pd.DataFrame, of_id: Array, n_periods: int) -> Listed:
    unit, period, value = of_id.astype(np.int32)[rows["k"]], rows["period"], rows["value"]
    listed = Listed(unit, period.to_numpy(), value.to_numpy())
    used = (listed.unit >= 0) & (listed.period < n_periods)
    return listed if used.all() else Listed(*(column[used] for column in listed))


def _how_it_was_read(events: Events, sums: Sums, log: Log, clock: Clock) -> str:
    note = (
        f"Read {os.path.basename(events.name.rstrip('/'))}: "
        f"{count(int(log.rows[log.n_before :].sum()), 'event')} in "
        f"{count(log.n_periods, clock.unit)} from {clock.beginning(0)} through "
        f"{clock.beginning(log.n_periods - 1)}, and {int(log.rows[: log.n_before].sum()):,} before."
    )
    note += "" if clock.zone is None else " Its times have a zone; --time-zone names another."
    n_inside = sums.cells["n"][sums.cells["span"] < log.n_periods].sum()
    if n_outside := int(sums.ticks["n"].sum() - n_inside):
        note += f" Left out {n_outside:,} outside the window."
    if n_skipped := int(sums.unread["n"].sum()):
        note += f" Skipped {count(n_skipped, 'row')} of blanks, totals or column names."
    return note


def as_log(events: Events, request: Request, sums: Sums, n_periods: int, units: pd.Index) -> Log:
    window, clock, span = request.window, request.window.clock, sums.cells["span"].to_numpy()
    n_before = int(np.clip(-span.min(), 0, window.most_past))
    n_spans = n_before + (1 if window.pooled else n_periods)
    if n_periods > MOST_PERIODS or n_spans * len(units) > MOST_CELLS:
        raise events.error(
            f"it runs to {clock.beginning(n_periods - 1)}, which makes "
            f"{count(n_periods, clock.unit)}: too many. Give --end, or a longer --period."
        )
    ids, of_id = _units_of(sums.ids, units)
    warnings = _strangers(events, sums, units, ids, of_id)
    at = of_id[sums.cells["k"]]
    used = (at >= 0) & (span >= -n_before) & (span < n_spans - n_before)
    cell = (span[used].astype(np.int64) + n_before) * len(units) + at[used]

    def by_cell(name: str, kind: type = np.int32) -> Array:
        totals = np.bincount(cell, sums.cells[name].to_numpy()[used], n_spans * len(units))
        return totals.reshape(n_spans, -1).astype(kind, copy=False)

    names = [name_of(events, values) for values in request.values]
    listed = zip(request.listed, sums.listed, strict=True)
    labels = zip((events.names[c] for c in request.labels), sums.labels, strict=True)
    log = Log(
        units,
        {name: by_cell(f"total{k}", np.float64) for k, name in enumerate(names)},
        {name: by_cell(f"count{k}") for k, name in enumerate(names)},
        by_cell("n"),
        n_before,
        n_periods,
        clock.unit,
        window.held,
        n_skipped=window.n_skipped,
        clock=clock,
        filtered=tuple(name_of(events, x) for x in request.values if x.where),
        nonzero={name: by_cell(f"nonzero{k}", bool) for k, name in enumerate(names)},
        listed={names[k]: _listed(rows, of_id, n_periods) for k, rows in listed},
        labels={x: _labels(events, x, pairs, of_id[pairs["k"]], units) for x, pairs in labels},
    )
    for k, name in enumerate(names):
        if request.values[k].where and not log.counts[name].any():
            raise matches_nothing(events, request.values[k])
        if request.values[k].where:
            continue
        if log.rows.any() and not log.counts[name].any():
            raise events.error(f"{quote(name)} is blank in every event. Name another column.")
        some = (sums.checked[f"total{k}"] / sums.checked[f"count{k}"]).dropna().to_numpy()
        warnings += [prefixed(f"In {quote(name)}, ", text) for text in on_codes(some)]
    notes = (_how_it_was_read(events, sums, log, clock),)
    return replace(log, notes=notes, warnings=tuple(warnings))
