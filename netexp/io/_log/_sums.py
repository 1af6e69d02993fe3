"""The one pass over a log."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netexp._support.messages import quote
from netexp._support.types import Array
from netexp.io._log._events import Events
from netexp.io._log._times import Times
from netexp.io._log._window import Window

AFTER = 1 << 30  # the span of events past the end


class Sums(NamedTuple):
    """A row for each id and span."""

    columns: dict[str, Array]
    ids: Array
    first: float
    last: float
    zoned: bool


def summed(
    events: Events,
    ids: list[int],
    time: int,
    times: Times,
    values: list[tuple[int, str, str]],
    window: Window,
    na: list[str],
) -> Sums:
    """One pass over the log. ``values`` has each metric's column, its numbers and its faults."""
    key = " || chr(31) || ".join(f"c{c}::VARCHAR" for c in ids)
    span = window.span_sql("floor((t - $start) / $step)::BIGINT")
    picked = "".join(
        f", CASE WHEN NOT coalesce(list_contains($na, {f'c{c}' if c >= 0 else 'NULL'}::VARCHAR), "
        f"false) THEN {number} END AS v{k}, CASE WHEN {odd} THEN c{max(c, 0)}::VARCHAR END AS "
        f"odd{k}"
        for k, (c, number, odd) in enumerate(values)
    )
    totals = "".join(
        f", coalesce(sum(v{k}), 0) AS total{k}, count(v{k}) AS count{k}, "
        f"min(odd{k}) FILTER (NOT list_contains($na, odd{k})) AS odd{k}"
        for k in range(len(values))
    )
    events.run(
        f"CREATE TABLE sums AS SELECT id, CASE WHEN t >= $end OR t >= $start AND t < $first "
        f"THEN {AFTER} ELSE {span} END AS span, "
        " count(*) AS n, count(*) FILTER (zoned) AS zoned, min(t) AS first, max(t) AS last, "
        f"min(CASE WHEN t IS NULL THEN coalesce(written, '') END) AS no_time{totals} "
        f"FROM (SELECT coalesce({key}, '') AS id, {times.sql} AS t, {times.zoned} AS zoned, "
        f"CASE WHEN t IS NULL THEN c{time}::VARCHAR END AS written{picked} FROM events) GROUP BY "
        "ALL",
        {name: getattr(window, name) for name in ("start", "step", "first", "end")}
        | {"na": na or ["\x1f"]},
    )
    faults = "".join(f", min(odd{k})" for k in range(len(values)))
    query = f"SELECT sum(n), sum(zoned), min(first), max(last), min(no_time){faults} FROM sums"
    ((n_rows, n_zoned, first, last, no_time, *odd),) = events.rows(query)
    if no_time is not None:
        raise events.error(
            f"in {quote(events.names[time])}, {quote(no_time)} is no time like the others. Give "
            "every event one, such as 2026-03-01 or 2026-03-01T09:30:00Z."
        )
    for (c, *_), cell in zip(values, odd, strict=True):
        if cell is not None:
            raise events.error(
                f"in {quote(events.names[c])}, {quote(cell)} is not a plain number. Correct it, "
                "leave it blank, or name it with --na; --decimal names the decimal mark."
            )
    if 0 < n_zoned < n_rows:
        raise events.error("some times state their zone, and others do not. Write them all alike.")
    events.rows(
        "CREATE TABLE ids AS SELECT id, row_number() OVER () - 1 AS k FROM (SELECT DISTINCT id "
        "FROM sums)"
    )
    kept = "".join(f", total{k}, count{k}::INTEGER AS count{k}" for k in range(len(values)))
    query = (
        f"SELECT k::INTEGER AS k, span::INTEGER AS span, n::INTEGER AS n{kept} FROM sums JOIN ids "
        "USING (id)"
    )
    texts = events.arrays("SELECT id FROM ids ORDER BY k")["id"]
    return Sums(events.arrays(query), np.asarray(texts, object), first, last, n_zoned > 0)
