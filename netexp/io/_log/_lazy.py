"""A log that stays in Dask, Spark, DuckDB or Polars. That engine sums it, through narwhals."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.ids import spelling
from netexp._support.messages import NetexpError, quote, require
from netexp._support.types import Array
from netexp.io._cells import is_number
from netexp.io._log._events import SAMPLED, Columns, T
from netexp.io._log._sums import TWINNED, Asked, Sums, calendar_of
from netexp.io._log._times import DAY, EARLIEST, UNIX_UNITS, counted_as
from netexp.io._log._window import AFTER, Window

_ISO = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d:\d\d(\.\d+)?Z?)?$"
_MOST_SAMPLED_IDS = 5000  # that a query lists
_LAZY = re.compile(r"dask|pyspark|_?duckdb|polars\.lazyframe|sqlframe")


def is_lazy(source: Any) -> bool:
    return bool(_LAZY.match(type(source).__module__))


class LazyEvents(Columns):
    name = "The log"

    def __init__(self, source: Any) -> None:
        self.nw = require("narwhals", "formats", "Reading a lazy table")
        self.table = self.nw.from_native(source)
        schema = self.table.collect_schema()
        self.names, self.types = list(schema.names()), list(schema.dtypes())

    def fetched(self, table: Any) -> pd.DataFrame:
        return pd.DataFrame(table.collect().to_pandas())

    def sample(self, c: int) -> list[str]:
        cells = self.fetched(self.table.select(self.names[c]).head(SAMPLED)).iloc[:, 0].dropna()
        return sorted({str(cell).strip() for cell in cells} - {""})


def with_lazy(source: Any, work: Callable[[LazyEvents], T]) -> T:
    try:
        return work(LazyEvents(source))
    except NetexpError:
        raise
    except Exception as error:  # each engine has errors of its own, such as for a lost worker
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        raise NetexpError(
            f"The log's engine could not sum it ({reason}). Nothing was read. Check that its "
            "workers run and that its columns hold times and numbers, and try again."
        ) from None


def _seconds(year: Any, month: Any, day: Any, *clock: Any) -> Any:
    """Since 1970, by Hinnant's days_from_civil: arithmetic is what every engine has alike."""
    early = (14 - month) // 12  # January and February count to the year before
    year, month = year - early, month + 12 * early - 3
    days = (
        365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day - 719_469
    )
    return days * DAY + sum(x * k for x, k in zip(clock, (3600, 60, 1), strict=False))


class InEngine:
    def __init__(self, events: LazyEvents, asked: Asked) -> None:
        self.events = events
        self.asked = asked
        self.waves = self._zoned = False
        self._time = self._time_of(asked.time)

    def _time_of(self, c: int) -> Any:
        events, nw = self.events, self.events.nw
        column, kind = nw.col(events.names[c]), events.types[c]
        if kind in (nw.Datetime, nw.Date):
            self._zoned = bool(getattr(kind, "time_zone", None))
            engine = events.table.implementation
            by_session = self._zoned and (engine.is_duckdb() or engine.is_spark_like())
            if self._zoned and not by_session:
                column = column.dt.convert_time_zone("UTC")
            fields = "year", "month", "day", *(("hour", "minute", "second") * (kind == nw.Datetime))
            seconds = _seconds(*(getattr(column.dt, name)().cast(nw.Int64) for name in fields))
            return seconds - self._offset(column) if by_session else seconds
        sample = events.sample(c)
        if kind.is_numeric() and sample:
            counted = counted_as(sample, self.asked.start)
            number = column.cast(nw.Float64)
            self.waves, self._zoned = counted.kind == "waves", counted.kind == "unix"
            if counted.kind == "unix":
                seconds = number
                for unit in reversed(UNIX_UNITS):
                    seconds = (
                        nw.when(number >= EARLIEST * unit).then(number / unit).otherwise(seconds)
                    )
                return seconds
            if counted.kind != "digits":
                return number * counted.step + counted.origin
        elif sample and all(re.match(_ISO, cell) for cell in sample):
            self._zoned = sample[0].endswith("Z")
            text = column.cast(nw.String)
            spans = (0, 4), (5, 2), (8, 2), *(((11, 2), (14, 2), (17, 2)) * (len(sample[0]) > 10))
            parts = [text.str.slice(*span).cast(nw.Int64) for span in spans]
            seconds = _seconds(*parts)
            return nw.when(
                text.str.contains(_ISO.replace("(", "(?:"))
                & (text.str.ends_with("Z") == self._zoned)
            ).then(seconds)
        raise events.error(
            f"{quote(events.names[c])} holds no times that its engine can read. Cast it to a date "
            "or a timestamp there, or give the files' path, which netexp reads in more spellings."
        )

    def _offset(self, times: Any) -> Any:
        """In seconds. SQL engines show times in their session's zone: +05:30, +0530 or -08."""
        nw = self.events.nw
        text = nw.concat_str(times.dt.to_string("%z").str.replace_all(":", ""), nw.lit("00"))
        hours, minutes = (text.str.slice(start, 2).cast(nw.Int64) for start in (1, 3))
        return (hours * 3600 + minutes * 60) * (1 - 2 * text.str.starts_with("-").cast(nw.Int64))

    def _value(self, c: int) -> Any:
        nw = self.events.nw
        number = nw.col(self.events.names[c]).cast(nw.Float64)
        known = ~number.is_null() & ~number.is_nan()
        for code in filter(is_number, self.asked.na):
            known &= number != float(code)
        return nw.when(known).then(number)

    def _keyed(self, **more: Any) -> Any:
        nw, names = self.events.nw, self.events.names
        ids = {f"id{k}": nw.col(names[c]) for k, c in enumerate(self.asked.ids)}
        return self.events.table.select(**ids, **more), list(ids)

    @staticmethod
    def _ids(table: pd.DataFrame, keys: list[str]) -> tuple[Array, Array]:
        """Each row's place among the distinct ids, and those as text."""
        codes, distinct = pd.factorize(
            table[keys[0]] if len(keys) == 1 else pd.MultiIndex.from_frame(table[keys]),
            use_na_sentinel=False,
        )
        each = (x if isinstance(x, tuple) else (x,) for x in distinct.tolist())
        return codes, np.array(
            ["\x1f".join("" if pd.isna(x) else spelling(x) for x in parts) for parts in each],
            object,
        )

    def first(self) -> tuple[float, bool]:
        table = self.events.table.select(t=self._time).select(self.events.nw.col("t").min())
        return float(self.events.fetched(table).iloc[0, 0]), self._zoned

    def _placed(self, window: Window, **values: Any) -> tuple[Any, list[str]]:
        nw = self.events.nw
        table, keys = self._keyed(t=self._time.cast(nw.Float64), **values)
        t = nw.col("t")
        outside = (
            t.is_null()
            | (t >= min(window.end, 1e18))
            | ((t >= window.start) & (t < max(window.first, -1e18)))
        )
        period = ((t - window.start) / window.step).floor().fill_null(AFTER)
        return table.with_columns(period=period, outside=outside.fill_null(True)), keys

    def sums(self, window: Window) -> Sums:
        nw, metrics = self.events.nw, self.asked.metrics
        values = {f"v{k}": self._value(c) for k, c in enumerate(metrics)}
        table, keys = self._placed(window, **values)
        totals = {"n": nw.len(), "first": nw.col("t").min(), "last": nw.col("t").max()}
        for k, name in enumerate(values):
            column = nw.col(name)
            totals |= {
                f"total{k}": column.sum(),
                f"count{k}": column.count(),
                f"low{k}": column.min(),
                f"high{k}": column.max(),
            }
        cells = self.events.fetched(table.group_by(*keys, "period", "outside").agg(**totals))
        if cells["first"].isna().any():
            raise self.events.error(
                f"in {quote(self.events.names[self.asked.time])}, "
                f"{cells['n'][cells['first'].isna()].sum():,} cells are no time like the others. "
                "Give every event one, or filter those out."
            )
        cells["period"] = cells["period"].clip(-AFTER, AFTER).astype(np.int32)
        calendar = calendar_of(cells["period"], cells["n"], cells["first"], cells["last"])
        cells = cells[~cells["outside"].astype(bool)]
        codes, ids = self._ids(cells, keys)
        columns = {
            "k": codes,
            "span": window.span_of(cells["period"].to_numpy()),
            "n": cells["n"].to_numpy(np.int64),
        }
        seen = []
        for k in range(len(values)):
            columns |= {
                x: cells[x].fillna(0).to_numpy(np.float64) for x in (f"total{k}", f"count{k}")
            }
            seen.append(
                pd.concat([cells[f"low{k}"], cells[f"high{k}"]]).dropna().to_numpy(np.float64)
            )
            if not np.isfinite(seen[-1]).all():
                raise self.events.error(
                    f"{quote(self.events.names[metrics[k]])} has infinite values. Correct them."
                )
        if not values:
            columns |= {"total0": columns["n"], "count0": columns["n"]}
        return Sums(columns, ids, calendar, self._zoned, seen, self._repeats(window, cells, keys))

    def _repeats(self, window: Window, cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame | None:
        """Among all the rows of some units, as engines have no hash in common to sample rows by."""
        sizes = cells.groupby(keys[-1])["n"].sum()
        some = sizes.sample(min(len(sizes), _MOST_SAMPLED_IDS), random_state=0)
        some = some.index[some.cumsum() <= TWINNED]
        if some.empty:
            return None
        nw, names = self.events.nw, self.events.names
        table, _ = self._placed(window, **{f"c{c}": nw.col(name) for c, name in enumerate(names)})
        rows = self.events.fetched(table.filter(nw.col(keys[-1]).is_in(some.tolist())))
        rows = rows[~rows["outside"].astype(bool)]
        mixed = rows.columns[rows.dtypes == np.dtype(object)]  # lists and maps have no hash
        twin = pd.util.hash_pandas_object(rows.astype(dict.fromkeys(mixed, str)), index=False)
        return rows["period"].astype(np.int64).groupby(twin).agg(period="first", n="size")

    def listed(self, window: Window, c: int, ids: Array, at: Array) -> Iterator[tuple[Array, ...]]:
        nw = self.events.nw
        table, keys = self._placed(window, v=self._value(c))
        counted = ~nw.col("outside") & (nw.col("period") >= 0) & ~nw.col("v").is_null()
        rows = self.events.fetched(table.filter(counted).select(*keys, "period", "v"))
        codes, own = self._ids(rows, keys)
        unit = np.append(at, -1)[pd.Index(ids).get_indexer(pd.Index(own))][codes]
        yield (
            unit[unit >= 0],
            *(rows[name].to_numpy(np.float64)[unit >= 0] for name in ("period", "v")),
        )

    def labelled(self, c: int) -> tuple[Array, Array]:
        table, keys = self._keyed(label=self.events.nw.col(self.events.names[c]))
        pairs = self.events.fetched(table.drop_nulls("label").unique())
        codes, ids = self._ids(pairs, keys)
        return ids[codes], np.array([spelling(label) for label in pairs["label"]], object)
