"""Reading a schedule that was made elsewhere: a row for each unit and change of treatment."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.messages import NetexpError, Stop, listing, quote
from netexp._support.types import Array
from netexp.experiment import (
    MONTHS,
    MOST_CELLS,
    MOST_PERIODS,
    Clock,
    as_time,
    in_zone,
    named_zone,
    on_axis,
    spacing_of,
    zone_with,
)
from netexp.io._cells import Table
from netexp.io._log import written_times
from netexp.io._unit_tables import UnitTable

_NEARLY_ALL = 0.9
_EXCEL_ORIGIN = pd.Timestamp("1899-12-30")
_EXCEL_DAYS = range(36_526, 73_051)  # the years 2000 to 2099


class When(NamedTuple):
    """What the settings say of a schedule."""

    start: Any
    period: str | None
    time_zone: str | None
    length: int | list[int] | None
    n_blocks: int | None


class Timetable(NamedTuple):
    schedule: Array
    clock: Clock
    lengths: Array  # of each block


def times_in(table: Table, c: int, start: Any) -> tuple[Array, list[Any]]:
    """Whole numbers are waves, unless the start is a date or no first wave has such a number."""
    codes, texts = pd.factorize(table.column(c))
    name, near = quote(table.name(c)), None if start is None else as_time("start", start)
    with suppress(NetexpError):
        times = [as_time(name, text) for text in texts]
        numbers = [time for time in times if isinstance(time, int)]
        if near is None and numbers and min(numbers) in _EXCEL_DAYS:
            near = _EXCEL_ORIGIN + pd.Timedelta(days=min(numbers))
        if not (numbers and isinstance(near, pd.Timestamp)):
            return codes, times
    dated = near.timestamp() if isinstance(near, pd.Timestamp) else None
    times = []
    for k, time in enumerate(written_times(texts, table.name(c), table.source.path, dated)):
        try:
            times.append(as_time(name, texts[k] if time is None else time))
        except NetexpError as error:
            raise table.error(str(error), int(np.argmax(codes == k))) from None
    return codes, times


def _periods(table: Table, c: int, clock: Clock) -> Array:
    codes, times = times_in(table, c, clock.start)
    if any(
        _kind(time) != _kind(clock.start)
        for time in times
        if _kind(time) != "wall-clock" or not clock.zone
    ):
        raise table.error("its times and the start are not written alike. Mend one.")
    moments = np.array(
        [on_axis(in_zone(x, clock.zone) if _kind(x) == "wall-clock" else x) for x in times]
    )
    periods = clock.periods_at(moments)
    odd = ((clock.edges(periods) != moments) & (clock.period not in MONTHS) | (periods < 0))[codes]
    if odd.any():
        raise table.error(
            f"{quote(table.column(c)[odd.argmax()])} is not the beginning of a {clock.unit} since "
            f"{clock.beginning(0)}. Check --period, --start and --time-zone.",
            int(odd.argmax()),
        )
    return np.asarray(periods[codes])


def _kind(time: Any) -> str:
    return "wave" if isinstance(time, int) else "wall-clock" if time.tz is None else "zoned"


def _clock_of(table: Table, c: int, when: When, is_panel: bool) -> Clock:
    """What the settings leave open, the times show: the start, the zone, and long periods."""
    times = times_in(table, c, when.start)[1]
    if len({*map(_kind, times)}) > 1:
        raise table.error("its times are not all written alike. Mend them.")
    start, period = when.start, when.period
    zone: Any = when.time_zone
    if _kind(times[0]) != "wave" and not (period or when.length):
        spacing = spacing_of(np.unique([*map(on_axis, times)]))
        # A week between two steps of a launch says nothing of its log.
        period = spacing if is_panel or (spacing in MONTHS and len(times) > 2) else None
    if start is None:
        start = min(times)
        start = (
            start.normalize().replace(day=1)
            if period in MONTHS and _kind(start) != "wave"
            else start
        )
    if zone is None and _kind(times[0]) == "zoned":
        zone = named_zone(
            zone_with([(x.timestamp(), x.utcoffset().total_seconds()) for x in times])
        )
    return Clock.of(start, period, zone)


def _check_not_arrivals(rows: UnitTable, z: Array, begins: Array) -> None:
    has_one_row = np.unique(rows.at).size > _NEARLY_ALL * rows.at.size
    if has_one_row and np.unique(begins[z == 0]).size > 2:
        text = (
            "each unit has one row, and the untreated ones are dated too, so the times look like "
            "each unit's first exposure, and not like a schedule. Make the plan without --time, "
            "and give --start."
        )
        rows.table.source.warn(Stop("first_exposure", text))


def read_schedule(
    rows: UnitTable,
    treated: str,
    time: str,
    when: When,
    names: list[str],
    clusters: Any,
) -> Timetable:
    """A row holds until the unit's next, or its ``end``. Before its first, a unit is untreated.

    A unit that missed a wave has what the rest of its cluster had. Arms go by their ``names``.
    """
    table = rows.table
    at_time = table.find(time, "--time")
    at = table.find(treated, "--treated")
    places = {name: place for place, name in enumerate(names)}
    z = (rows.labels(at).map(places) if names else rows.treatments(at)).to_numpy(np.float64)
    if not (known := np.isin(z, range(max(len(names), 2)))).all():
        allowed = listing(names, 12) if names else "0 or 1"
        raise table.error(
            f"{quote(treated)} must be {allowed} in every row. Mend it.", int(known.argmin())
        )
    is_panel = (
        not table.has("end") and pd.DataFrame({"unit": rows.at, "z": z}).duplicated().mean() > 0.25
    )
    clock = _clock_of(table, at_time, when, bool(is_panel))
    length, n_blocks = when.length, when.n_blocks
    begins = _periods(table, at_time, clock)
    ends = _periods(table, table.find("end", "it"), clock) if table.has("end") else begins[:0]
    if pd.DataFrame({"unit": rows.at, "time": begins}).duplicated().any():
        raise table.error("a unit has two rows for one time. Keep one.")
    _check_not_arrivals(rows, z, begins)
    length = length or math.gcd(*np.unique(np.append(begins, ends)).tolist()) or 1
    if isinstance(length, list):
        n_blocks, n_periods = len(length), sum(length)
    else:
        n_blocks = n_blocks or -(-int(ends.max(initial=0) or begins.max() + 1) // length)
        n_periods = n_blocks * length
    if not begins.max() < n_periods <= MOST_PERIODS or n_periods * len(rows.units) > MOST_CELLS:
        raise table.error(
            f"its last change is at {clock.beginning(int(begins.max()))}, which does not fit the "
            "blocks. Check --length and --period."
        )
    changes = np.full((n_periods + 1, len(rows.units)), -1, np.int8)
    changes[0] = 0
    changes[np.minimum(ends, n_periods), rows.at[: ends.size]] = 0
    changes[begins, rows.at] = z
    if clusters is not None:
        stated = pd.DataFrame(
            {"cluster": pd.factorize(clusters)[0][rows.at], "time": begins, "z": z}
        )
        usual = (
            stated.groupby(["time", "cluster"])["z"]
            .median()
            .unstack()
            .reindex(columns=pd.factorize(clusters)[0])
        )
        for now, row in zip(usual.index, usual.to_numpy(), strict=True):
            absent = ~np.isnan(row)
            absent[rows.at[begins == now]] = False
            changes[now, absent] = row[absent]
    for now in range(1, n_periods):
        changes[now] = np.where(changes[now] < 0, changes[now - 1], changes[now])
    return Timetable(changes[:-1], clock, np.broadcast_to(length, n_blocks))
