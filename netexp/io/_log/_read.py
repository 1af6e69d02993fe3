"""Reading a log: which columns, and which window."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_choice
from netexp._support.messages import Message, NetexpError, count, listing, quote, warn
from netexp._support.types import Array
from netexp.experiment import AGGREGATES, PERIODS, Assignment, Clock, Listed, Log, as_time
from netexp.io._join import check_side
from netexp.io._log._by_unit import as_log, check_window, on_blanks, units_of
from netexp.io._log._calendar import gaps, is_cut_short, repeats, unfinished, without_strays
from netexp.io._log._events import Columns, T, with_events
from netexp.io._log._lazy import InEngine, is_lazy, with_lazy
from netexp.io._log._sums import Asked, InDuckDB, Sums
from netexp.io._log._values import likely_ids, number_columns
from netexp.io._log._window import Window, on_axis
from netexp.io._unit_tables import check_decimal, check_na
from netexp.network import Network

EVENTS = "events"  # the metric of a log that has no column of numbers
# Past either of these, a held experiment is summed by period only when that is needed.
_FEW_UNITS = 200_000
_FEW_ROWS = 5_000_000
Engine = InDuckDB | InEngine


def _opened(source: Any, options: dict[str, Any], work: Callable[[Any, Any], T]) -> T:
    """``work`` gets the log's columns, and the class that sums them."""
    if is_lazy(source):
        return with_lazy(source, lambda events: work(events, InEngine))
    return with_events(source, options, lambda events: work(events, InDuckDB))


@dataclass(frozen=True, eq=False)
class _Source:
    """The log, for what its sums do not hold. It is read again when that is asked for."""

    source: Any
    options: dict[str, Any]
    asked: Asked
    window: Window
    log: Log  # as it was first read
    ids: Array
    at: Array

    def _again(self, work: Callable[[Engine], T]) -> T:
        return _opened(
            self.source, self.options, lambda events, kind: work(kind(events, self.asked))
        )

    def _check(self, now: int, then: int) -> None:
        if now != then:
            raise NetexpError("The log has changed since it was read. Read it again.")

    @cached_property
    def by_period(self) -> Log:
        if not self.window.pooled:
            return self.log
        window, first = self.window._replace(pooled=False), self.log

        def work(engine: Engine) -> Log:
            sums = engine.sums(window)
            return as_log(
                engine.events, sums, window, first.n_periods, first.units, list(first.totals)
            )[0]

        log = self._again(work)
        self._check(*(int(np.sum(np.asarray(each.rows))) for each in (log, first)))
        return log

    def listed(self, name: str) -> Listed:
        n = int(self.log.counts[name][self.log.n_before :].sum())
        listed = Listed(np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n))

        def work(engine: Engine) -> int:
            filled = 0
            for batch in engine.listed(
                self.window, engine.events.find(name, "--quantile"), self.ids, self.at
            ):
                span, filled = slice(filled, filled + batch[0].size), filled + batch[0].size
                for whole, part in zip(listed, batch, strict=True) if filled <= n else ():
                    whole[span] = part
            return filled

        self._check(self._again(work), n)
        return listed

    def labels(self, name: str) -> pd.Series:
        texts, labels = self._again(
            lambda engine: engine.labelled(engine.events.find(name, "--by"))
        )
        units = self.log.units
        at = units_of(texts, units)[1]
        pairs = pd.DataFrame({"unit": at, "label": labels})[at >= 0].drop_duplicates()
        if len(torn := pairs["unit"][pairs["unit"].duplicated()].unique()):
            raise NetexpError(
                f"{quote(name)} differs between the rows of {listing(units[np.sort(torn)])}. A "
                "segment is a trait of a unit from before the experiment. Give it in a table "
                "(--covariates)."
            )
        return pairs.set_index("unit")["label"].reindex(range(len(units))).rename(name)


def _clock(engine: Engine, info: dict[str, Any], start: Any, period: Any) -> Clock:
    if start is None:
        first, zoned = engine.first()
        step = PERIODS["hour" if period == "hour" else "day"]
        dated = pd.Timestamp(first // step * step, unit="s", tz="UTC" if zoned else None)
        start = int(first) if engine.waves else dated
    clock = Clock.of(start, period or info.get("period"))
    if clock.in_waves != engine.waves:
        kinds = ("dates", "wave numbers")
        raise engine.events.error(
            f"its times are {kinds[engine.waves]}, but the start, {clock.beginning(0)}, is not. "
            f"Give --start as one of its {kinds[engine.waves]}."
        )
    return clock


def _settled(
    engine: Engine, window: Window, start_is_open: bool
) -> tuple[Sums, Window, int, list[str], list[str]]:
    """The sums in a window without stray dates or a partial last period; its periods; and why."""
    sums = engine.sums(window)
    check_window(engine.events, sums, window)
    calendar = sums.calendar[sums.calendar["first"] < window.end]
    first, last, warnings = without_strays(calendar, window)
    last, notes, settled = max(last, calendar.index[calendar.index >= 0].min()), [], window
    if is_cut_short(calendar, window, last):
        text = (
            f"The log stops at {window.text(calendar['last'][last])}, early in its last "
            f"{window.clock.unit}"
        )
        notes.append(Message("partial_period", f"{text}, so that {window.clock.unit} is left out."))
        last -= 1
    if last < calendar.index.max():
        settled = settled.ending_before(last + 1)
    if start_is_open and first:
        settled = settled._replace(
            clock=Clock.of(window.clock.beginning(first), window.clock.period)
        )
        first, last = 0, last - first
    if settled != window:
        sums = engine.sums(settled)
    # Rows that are added to the file later must not count when it is read again.
    closed = min(settled, settled.ending_before(last + 1), key=lambda each: each.end)
    lost, doubts = gaps(sums.calendar, closed, first, last + 1)
    warnings += [*doubts, *repeats(sums, settled, engine.events.names)]
    return sums._replace(lost=tuple(lost.tolist())), closed, int(last + 1), [*warnings], [*notes]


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
) -> Log:
    r"""Read a table with several rows a unit, such as orders, for `analyze`.

    Rows before the start are the past. A unit without rows has a sum, a count and an ``any`` of 0,
    and no mean. It needs the ``formats`` extra.

    Parameters
    ----------
    source : path or table
        CSV, Parquet or JSON, which may be larger than memory; a folder or a pattern of them;
        or any other table that netexp reads. A lazy table of Dask, Spark, DuckDB or Polars is
        summed by that engine, and only the sums come back.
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
    absent : "zero", optional
        In a survey by waves, says that a unit without a row had 0. Else it may have been missed:
        `analyze` then warns, or with ``missing="drop"`` leaves it out.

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
    check_choice("absent", absent or "zero", ("zero",))
    plan = Z if isinstance(Z, Assignment) else None
    network: Network = Z.network if isinstance(Z, Assignment) else Z
    info = {} if plan is None else plan.info
    start = info.get("start") if start is None else start
    if start is None and plan is not None:
        raise NetexpError(
            "A log needs the start of the experiment, and this plan has none. Give start (--start)."
        )
    moment = None if start is None else as_time("start", start)
    dated = None if moment is None or isinstance(moment, int) else on_axis(moment)
    options = {"sheet": sheet, "encoding": encoding, "time": str(time)}
    units = network.outcome_units

    def work(events: Columns, kind: type[Engine]) -> Log:
        at_time, ids, metrics = _columns(events, network, time, outcomes, id, aggregate)
        asked = Asked(ids, at_time, metrics, dated, check_decimal(decimal), check_na(na))
        engine = kind(events, asked)  # type: ignore[arg-type]
        clock = _clock(engine, info, start, period)
        n_periods = 0 if plan is None else plan.law.n_periods
        held = plan is not None and not n_periods
        window = Window.of(clock.or_earlier(info), end, n_periods, held=held).opening_at(clock)
        large = len(units) > _FEW_UNITS or events.n_rows > _FEW_ROWS
        window = window._replace(pooled=held and large and not engine.waves)
        meant_end = window.end
        sums, window, n_periods, warnings, notes = _settled(engine, window, start is None)
        early = unfinished(sums.calendar, window._replace(end=meant_end), n_periods)
        under_looks = tuple(early) if end is None else ()
        warnings += [] if under_looks and info.get("planned") else early
        names = [events.names[c] for c in metrics] or [EVENTS]
        log, at = as_log(events, sums, window, n_periods, units, names)
        again = _Source(source, options, engine.asked, window, log, sums.ids, at)
        assert log.rows is not None
        is_survey = engine.waves and bool(metrics) and log.rows.max() == 1 and absent is None
        log = replace(log.pooled() if held else log, source=again, aggregate=aggregate)
        treated = plan.treated == 1 if plan is not None and plan.measured is plan else None
        for message, is_warning in on_blanks(log, treated):
            (warnings if is_warning and aggregate != "mean" else notes).append(message)
        if quiet := int(np.sum(~np.any(log.rows[log.n_before :], axis=0))):  # type: ignore[index]
            given = "no mean" if aggregate == "mean" else "0"
            said = f"{log.notes[0]} Gave {given} to {count(quiet, 'unit')} without events."
            log = replace(log, notes=(log.notes[0] if is_survey else said, *log.notes[1:]))
        told: dict[str, Any] = {
            "notes": (*log.notes, *notes),
            "warnings": (*log.warnings, *warnings),
            "expected_under_looks": under_looks,
        }
        return replace(log, lost=() if held else sums.lost, is_survey=is_survey, **told)

    log = _opened(source, options, work)
    for message in log.warnings:
        warn(message)
    return log


def _columns(
    events: Columns, network: Network, time: Any, outcomes: Any, id: Any, aggregate: str
) -> tuple[int, list[int], list[int]]:
    """Of the times; of the ids, after any within which they start again; and of the metrics."""
    at_time = events.find(time, "--time")
    wanted = [outcomes] if isinstance(outcomes, str) else outcomes
    metrics = list(dict.fromkeys(events.find(name, "--outcome") for name in wanted))
    within = network.columns.get("id_within")
    ids = [events.find(within, "--id-within")] if within in events.names else []
    if id is None:
        taken = [at_time, *metrics, *ids]
        ids.append(likely_ids(events, network.outcome_units, taken, network.outcome_column))
    else:
        ids.append(events.find(id, "--id"))
    check_side(network, events.names[ids[-1]], events.error)
    if not metrics and aggregate != "count":
        metrics = number_columns(events, [at_time, *ids])
    events.check_parts([at_time, *ids, *metrics])
    if len(metrics) > 1 and not wanted:
        names = listing([events.names[c] for c in metrics], 12)
        raise events.error(f"the outcome could be in {names}. Name it with --outcome.")
    return at_time, ids, metrics
