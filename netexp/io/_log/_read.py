"""Reading a log: which columns, and which window."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from netexp._support.checks import check_choice
from netexp._support.clock import PERIODS, Clock
from netexp._support.messages import NetexpError, listing, warn
from netexp.analysis import AGGREGATES, Log
from netexp.assignment import Assignment
from netexp.io._log._by_unit import as_log
from netexp.io._log._events import Events, opened
from netexp.io._log._sums import summed
from netexp.io._log._times import Times, times_of
from netexp.io._log._values import id_column, number_columns, value_sql
from netexp.io._log._window import Window
from netexp.io._unit_tables import check_decimal, check_na
from netexp.network import Network

EVENTS = "events"  # the metric of a log that has no column of numbers


def _clock(
    events: Events, times: Times, info: dict[str, Any], start: Any, period: Any, planning: bool
) -> Clock:
    start = info.get("start") if start is None else start
    if start is None and not planning:
        raise NetexpError(
            "A log needs the start of the experiment, and this plan has none. Give start (--start)."
        )
    if start is None:
        ((first, zoned),) = events.rows(
            f"SELECT min({times.sql}), bool_or({times.zoned}) FROM events"
        )
        step = PERIODS["hour" if period == "hour" else "day"]
        dated = pd.Timestamp((first or 0) // step * step, unit="s", tz="UTC" if zoned else None)
        start = int(first or 0) if times.waves else dated
    clock = Clock.of(start, period or info.get("period"))
    if clock.in_waves != times.waves:
        kinds = ("dates", "wave numbers")
        raise events.error(
            f"its times are {kinds[times.waves]}, but the start, {clock.beginning(0)}, is not. "
            f"Give --start as one of its {kinds[times.waves]}."
        )
    return clock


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
) -> Log:
    r"""Read a table with several rows a unit, such as orders, for `analyze`.

    Rows before the start are the past. A unit without rows has a sum, a count and an ``any`` of 0,
    and no mean. It needs the ``formats`` extra.

    Parameters
    ----------
    source : path or DataFrame
        CSV or Parquet, which may be larger than memory; a folder or a pattern of them; or any
        other table that netexp reads.
    Z : Assignment or Network
        With a Network the whole log is the past, by period, for `power` and `compare`.
    time : column
        Dates, times, or the numbers of waves.
    start : date, time or int, optional
        The experiment's first moment; by default the plan's. A zone on it sets where days begin.
    end : date, time or int, optional
        The last date or wave that counts, or the first time that does not. By default a schedule's
        end, and else the log's.
    outcomes : columns
        By default the only other column of numbers; without one, the events are counted.
    aggregate : {"sum", "mean", "count", "any"}
        What makes a unit's outcome of its values. ``"any"`` is 1 if their sum is not 0.
    id : column, optional
        Needed only where the choice is unclear.
    period : {"hour", "day", "week"}, optional
        By default the plan's, or else a day.
    sheet, encoding, decimal, na
        As in `read_outcomes`.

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
    if not isinstance(Z, Assignment | Network):
        raise NetexpError(f"read_log needs an Assignment or a Network; got {type(Z).__name__}.")
    check_choice("aggregate", aggregate, AGGREGATES)
    network = Z if isinstance(Z, Network) else Z.network
    info = {} if isinstance(Z, Network) else Z.info
    n_periods = 0 if isinstance(Z, Network) else Z.law.n_periods
    held = isinstance(Z, Assignment) and not n_periods
    with opened(source, {"sheet": sheet, "encoding": encoding}) as events:
        at_time = events.find(time, "--time")
        wanted = [outcomes] if isinstance(outcomes, str) else outcomes
        metrics = [events.find(name, "--outcome") for name in wanted]
        ids = _id_columns(events, network, id, [at_time, *metrics])
        if not metrics and aggregate != "count":
            metrics = number_columns(events, [at_time, *ids])
        if len(metrics) > 1 and not wanted:
            names = listing([events.names[c] for c in metrics], 12)
            raise events.error(f"the outcome could be in {names}. Name it with --outcome.")
        values = [(c, *value_sql(events, c, check_decimal(decimal))) for c in metrics]
        times = times_of(events, at_time)
        clock = _clock(events, times, info, start, period, isinstance(Z, Network))
        window = Window.of(clock.or_earlier(info), end, n_periods, held=held).opening_at(clock)
        counted = values or [(-1, "1", "false")]
        sums = summed(events, ids, at_time, times, counted, window, check_na(na))
    titles = [events.names[c] for c in metrics] or [EVENTS]
    log = as_log(events, sums, window, network.outcome_units, titles, aggregate)
    for message in log.warnings:
        warn(message)
    return log


def _id_columns(events: Events, network: Network, id: Any, taken: list[int]) -> list[int]:
    """That of the ids, after any within which they start again."""
    within = network.columns.get("id_within")
    homes = [events.find(within, "--id-within")] if within in events.names else []
    if id is not None:
        return [*homes, events.find(id, "--id")]
    return [*homes, id_column(events, network.outcome_units, taken + homes, network.outcome_column)]
