"""Reading a log: which columns, and which window."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.checks import check_choice
from netexp._support.conventions import currency_column, on_currencies, word
from netexp._support.findings import accepted_so_far, standing, warn, with_findings
from netexp._support.messages import NetexpError, Stop, count, quote
from netexp.experiment import (
    AGGREGATES,
    MONTHS,
    PERIODS,
    Assignment,
    Clock,
    Log,
    Needs,
    as_time,
    named_zone,
    on_axis,
    seconds_ahead,
)
from netexp.io._log._by_unit import as_log, on_blanks
from netexp.io._log._calendar import calendar_of, for_totals, gaps, settled, unfinished
from netexp.io._log._columns import (
    ONE_EACH,
    columns_of,
    filtered,
    name_of,
    spelled_values,
    values_of,
)
from netexp.io._log._events import Events
from netexp.io._log._files import with_events
from netexp.io._log._repeats import key_of, repeats
from netexp.io._log._sums import Request, Sums, merged, summed
from netexp.io._log._times import Times, own_zone, times_of
from netexp.io._log._window import Window
from netexp.io._unit_tables import check_decimal, check_na
from netexp.network import Network

_DAYS = re.compile("day|date|hour")
_NO_EVENTS = "it has no events. Give the log with its rows."
# Past either of these, a held experiment is summed by period only where that is needed.
_FEW_UNITS = 200_000
_FEW_ROWS = 5_000_000


class LogOptions(NamedTuple):
    """The arguments of `read_log`."""

    time: Any = None
    start: Any = None
    end: Any = None
    outcomes: Sequence[str] = ()
    aggregate: str = "sum"
    id: str | None = None
    period: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    na: Any = None
    absent: str | None = None
    time_zone: str | None = None


def _first_time(events: Events, times: Times, period: str | None, zone: Any) -> Any:
    """The beginning of the wave, hour, day or month of the first event."""
    query = f"SELECT min(t) FROM ({times.beside_rows}) HAVING count(t) > 0"
    (first,) = min(
        events.scan(lambda part: part.rows(query), lambda parts: [*chain(*parts)]), default=(0,)
    )
    if times.waves:
        return int(first)
    time = pd.Timestamp(first // PERIODS["hour"] * PERIODS["hour"], unit="s", tz=zone)
    return (
        time
        if period == "hour"
        else time.normalize().replace(day=1 if period in MONTHS else time.day)
    )


def _clock(
    events: Events, c: int, times: Times, options: LogOptions, info: Mapping[str, Any]
) -> Clock:
    """In the zone that is named; else in the log's own, unless the start states another."""
    named = (
        None
        if times.waves and not options.time_zone
        else options.time_zone or info.get("time_zone")
    )
    period, own = (
        options.period or info.get("period"),
        None if times.waves else own_zone(events, c, times),
    )
    start = options.start
    if start is None:
        start = _first_time(events, times, period, own and (named_zone(named) or own))
    clock = Clock.of(start, period, named)
    if clock.in_waves != times.waves:
        kind = "wave numbers" if times.waves else "dates"
        raise events.error(
            f"its times are {kind}, but the start, {clock.beginning(0)}, is not. Give --start as "
            f"one of its {kind}."
        )
    if (
        own is None
        and clock.zone is not None
        and not (named_zone(clock.zone) or events.types[c] == "DATE")
    ):
        raise events.error(
            "the start states a time zone, and the log's times do not. Give --start without one, "
            "on the log's own clock; or name that clock's zone with --time-zone."
        )
    moment = on_axis(clock.start)
    agrees = clock.zone is None or seconds_ahead(clock.zone, moment) == seconds_ahead(own, moment)
    return clock.moved_to(own) if own is None or (agrees and not named_zone(clock.zone)) else clock


def _from_the_plans_start(clock: Clock, info: Mapping[str, Any]) -> Clock:
    """Treated periods are no past, and untreated ones no part of the experiment."""
    if info.get("settings", {}).get("start", info.get("start")) is None:
        return clock
    planned = Clock.recorded(info).moved_to(clock.zone)
    if planned.in_waves != clock.in_waves:
        return clock
    if on_axis(clock.start) < on_axis(planned.start):
        text = (
            f"The start, {clock.beginning(0)}, is before the plan's, {planned.beginning(0)}, so "
            "untreated time would dilute the effect. Leave --start out."
        )
        warn(Stop("early_start", text))
        return clock
    return clock._replace(start=planned.start)


def _scanned(events: Events, request: Request, options: LogOptions) -> Sums:
    """In one pass; or in three, if some numbers turn out to be written as people write them."""
    sums = events.scan(partial(summed, request), partial(merged, request))
    for cell in sums.unread["cell"].dropna():
        kind = "like the others" if len(sums.ticks) else "that netexp can read"
        raise NetexpError(
            f"{events.place_of(request.time, cell)}: in {quote(events.names[request.time])}, "
            f"{quote(cell)} is no time {kind}. Give every event one, such as 2026-03-01 or "
            "2026-03-01T09:30:00+01:00."
        )
    if sums.ticks["zoned"].nunique() > 1:
        raise events.error("some times state their zone, and others do not. Write them all alike.")
    odd = [k for k in range(len(request.values)) if sums.ticks[f"odd{k}"].any()]
    for k in odd:
        column = request.values[k].column
        request.values[k] = spelled_values(events, column, options.decimal, options.na)
        for place, values in enumerate(request.values):
            if values.where and values.column == column:
                request.values[place] = filtered(events, request.values[k], values.where)
    return _scanned(events, request, options) if odd else sums


def _calendar(events: Events, sums: Sums, window: Window) -> pd.DataFrame:
    calendar = calendar_of(sums.ticks)
    if calendar.empty:
        raise events.error(_NO_EVENTS)
    if not (sums.cells["span"] >= 0).any():
        first, last = calendar["first"].min(), calendar["last"].max()
        where = (
            "ends before the start" if last < window.start else "has no event in the window from"
        )
        raise events.error(
            f"it {where}, {window.clock.beginning(0)}; it runs from {window.text(first)} to "
            f"{window.text(last)}. Check --start, --end and the column of times."
        )
    return calendar[calendar["first"] < window.end]


def _request(events: Events, Z: Assignment | Network, options: LogOptions, needs: Needs) -> Request:
    plan = Z if isinstance(Z, Assignment) else None
    network, info = (Z, {}) if isinstance(Z, Network) else (Z.network, Z.info)
    if not len(events.head):
        raise events.error(_NO_EVENTS)
    asked = options.time, options.outcomes, options.id, options.aggregate
    time, ids, metrics = columns_of(events, network, *asked)
    is_dated = re.match(r"\d{4}-", str(options.start))
    times = times_of(events, time, on_axis(as_time("start", options.start)) if is_dated else None)
    start, end = (times.names.get(word(x), x) for x in (options.start, options.end))
    clock = _clock(events, time, times, options._replace(start=start), info)
    n_periods = 0 if plan is None else plan.law.n_periods
    held = plan is not None and not n_periods
    if n_periods and clock.period != info.get("period", "day"):
        raise NetexpError(f"The schedule's periods are {info.get('period')}s. Leave --period out.")
    window = Window.of(_from_the_plans_start(clock, info), end, n_periods, held=held)
    window = window._replace(first=on_axis(clock.start))
    counted = {events.head.find(name, "it") for name in needs.counted}
    is_counted = [c in counted or options.aggregate == "count" for c in metrics]
    amounts = [events.names[c] for c, only in zip(metrics, is_counted, strict=True) if not only]
    is_large = len(network.outcome_units) > _FEW_UNITS or events.n_rows > _FEW_ROWS
    columns = zip(metrics, is_counted, strict=True)
    values = [values_of(events, c, options.decimal, options.na, only) for c, only in columns]
    for name, where in needs.filtered:
        values.append(filtered(events, values[metrics.index(events.head.find(name, "it"))], where))
    sources = [word(name_of(events, each)) for each in values]
    return Request(
        window._replace(pooled=held and is_large and not (times.waves or needs.by_period)),
        ids,
        time,
        times,
        values or [ONE_EACH],
        [
            sources.index(word(x))
            if word(x) in sources
            else metrics.index(events.head.find(x, "--quantile"))
            for x in needs.listed
        ],
        [events.head.find(name, "--by") for name in needs.labels],
        key_of(events, [time, *ids]),
        currency_column(events.names, amounts if options.aggregate != "any" else ()),
    )


def _read(Z: Assignment | Network, options: LogOptions, needs: Needs, events: Events) -> Log:
    request = _request(events, Z, options, needs)
    sums, plan = _scanned(events, request, options), Z if isinstance(Z, Assignment) else None
    is_open = plan is None or not (
        plan.law.n_periods or plan.info.get("planned") or needs.by_period
    )
    meant, on_totals = for_totals(sums.ticks, request.window, is_open and not options.period)
    if meant != request.window:
        request = request._replace(window=meant)
        sums = _scanned(events, request, options)
    calendar = _calendar(events, sums, meant)
    window, first, n_periods, warnings, notes = settled(calendar, meant, options.start is None)
    request = request._replace(window=window)
    if window.clock != meant.clock or (window.pooled and n_periods <= calendar.index.max()):
        sums = _scanned(events, request, options)
    calendar = calendar_of(sums.ticks)
    lost, doubts = gaps(calendar, window, first, n_periods)
    names = [events.names[x.column] for x in request.values if x is not ONE_EACH and not x.where]
    warnings += doubts + repeats(
        sums.checked.query("period < @n_periods"), window, request.key, names
    )
    if request.currency is not None:
        inside = sums.ticks["period"].between(0, n_periods - 1)
        warnings += on_currencies(
            events.names[request.currency], sums.ticks["currency"][inside].unique()
        )
    early = unfinished(calendar, window._replace(end=meant.end), n_periods)
    under_looks = tuple(early) if options.end is None else ()
    warnings += [] if under_looks and plan is not None and plan.info.get("planned") else early

    log = as_log(events, request, sums, n_periods, Z.outcome_units)
    one_row_each = request.values[0] is not ONE_EACH and log.rows[log.n_before :].max() == 1
    in_waves = request.times.waves or (window.clock.period in MONTHS and not window.pooled)
    is_survey = bool(in_waves and one_row_each and options.absent is None)
    is_daily = request.times.waves and bool(_DAYS.search(word(events.names[request.time])))
    for message, is_warning in () if is_survey and not is_daily else on_blanks(log):
        (warnings if is_warning and options.aggregate == "sum" else notes).append(message)
    how, *more = log.notes
    if (is_daily or not is_survey) and (
        quiet := int(np.sum(~log.rows[log.n_before :].any(axis=0)))
    ):
        given = "no mean" if options.aggregate == "mean" else "0"
        how += f" Gave {given} to {count(quiet, 'unit')} without events."
    return replace(
        log,
        aggregate=options.aggregate,
        notes=(how, *more, *on_totals, *notes, *events.head.source.notes),
        warnings=(*log.warnings, *warnings),
        lost=tuple(lost.tolist()),
        is_survey=is_survey,
        is_daily=is_daily,
        expected_under_looks=under_looks,
    )


def fetch_log(source: Any, Z: Any, options: LogOptions, needs: Needs) -> Log:
    """`read_log`, with what an analysis needs beyond the sums. It warns of nothing."""
    if not isinstance(Z, Assignment | Network):
        raise NetexpError(f"read_log needs an Assignment or a Network; got {type(Z).__name__}.")
    check_choice("aggregate", options.aggregate, AGGREGATES)
    check_choice("absent", options.absent or "zero", ("zero",))
    checked = options._replace(decimal=check_decimal(options.decimal), na=check_na(options.na))
    if options.start is None and isinstance(Z, Assignment):
        checked = checked._replace(start=Z.info.get("start"))
        if checked.start is None:
            raise NetexpError(
                "A log needs the start of the experiment, and this plan has none. Give start "
                "(--start)."
            )
    log = with_events(source, options._asdict(), partial(_read, Z, checked, needs))
    return replace(log, fetch=partial(fetch_log, source, Z, options))


@with_findings
def read_log(
    source: Any,
    Z: Any,
    *,
    time: str,
    start: Any = None,
    end: Any = None,
    outcomes: Sequence[str] = (),
    aggregate: str = "sum",
    id: str | None = None,
    period: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    na: Any = None,
    absent: str | None = None,
    time_zone: str | None = None,
    accept: Sequence[str] = (),
) -> Log:
    r"""Read a table with several rows a unit, such as orders, for `analyze`.

    Rows before the start are the past. A unit without rows has a sum, a count and an ``any`` of 0,
    and no mean. It needs the ``formats`` extra.

    Parameters
    ----------
    source : path or table
        CSV, Parquet, Feather or JSON, which may be larger than memory; a folder or a pattern of
        them; or any other table that netexp reads. A lazy table of Dask, Spark, DuckDB or Polars is
        summed part by part where it lies, and only the sums come back.
    Z : Assignment or Network
        With a Network the whole log is the past, by period, for `power` and `compare`.
    time : column
        Dates, times, or the numbers of waves.
    start : date, time or int, optional
        The experiment's first moment; by default the plan's.
    end : date, time or int, optional
        The last date or wave that counts, or the first time that does not. By default a schedule's
        end, and else the log's.
    outcomes : columns
        By default the only other column of numbers; without one, the events are counted.
    aggregate : {"sum", "mean", "count", "any"}
        What makes a unit's outcome of its values. ``"any"`` is 1 if any is not 0.
    id : column, optional
        Needed only where the choice is unclear.
    period : {"hour", "day", "week", "month", "quarter"}, optional
        By default the plan's; else that of rows which are weekly or monthly, or else a day.
    time_zone : str, optional
        Whose calendar the periods follow, such as ``"Europe/Paris"``. By default the plan's, or
        else the log's own.
    sheet, encoding, decimal, na
        As in `read_outcomes`.
    absent : "zero", optional
        In a survey by waves, says that a unit without a row had 0. Else it may have been missed:
        `analyze` then stops, or with ``missing="drop"`` leaves it out.
    accept : list of str
        The codes of findings to go on with, as the data are right after all.

    Examples
    --------
    >>> from pathlib import Path
    >>> import networkx as nx
    >>> import netexp as ne
    >>> _ = Path("log.csv").write_text("user,day,spend\na,1,5\na,2,3\na,2,4\nb,2,1\n")
    >>> network = ne.as_network(nx.path_graph("abc"))
    >>> log = ne.read_log("log.csv", network, time="day", start=2)
    >>> log.during("spend").tolist()
    [[7.0, 1.0, 0.0]]
    """
    asked = time, start, end, outcomes, aggregate, id, period, sheet, encoding, decimal, na, absent
    log = fetch_log(source, Z, LogOptions(*asked, time_zone), Needs())
    warn(*log.warnings)
    return replace(log, warnings=standing(log.warnings), accepted=accepted_so_far())
