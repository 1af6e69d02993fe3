"""The one pass over a log: what is asked of each part, and how the parts' answers add up."""

from __future__ import annotations

import hashlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.types import Array
from netexp.io._cells import TOTALS
from netexp.io._log._columns import Values, sql_words
from netexp.io._log._events import Part, relation_of
from netexp.io._log._repeats import VALUE_BITS, Key
from netexp.io._log._times import Times
from netexp.io._log._window import AFTER, Window

_CHECKED = 200_000  # rows, about, among which repeats and codes for a missing value are sought
_MINUTE = 60


class Request(NamedTuple):
    """What to read of a log. Columns go by their place."""

    window: Window
    ids: list[int]
    time: int
    times: Times
    values: list[Values]
    listed: list[int]  # places in ``values``, of those that are needed event by event
    labels: list[int]
    key: Key | None
    currency: int | None

    @property
    def id_columns(self) -> str:
        return ", ".join(f"c{c}" for c in self.ids)

    @property
    def id(self) -> str:
        """SQL: a row's id as text."""
        return "coalesce({}, '')".format(" || chr(31) || ".join(f"c{c}::VARCHAR" for c in self.ids))

    @property
    def rows(self) -> str:
        """A query for the events, with their times, periods, spans and values."""
        values = (f"{x.number} AS v{k}, {x.odd} AS odd{k}" for k, x in enumerate(self.values))
        return (
            f"SELECT *, {self.window.period_sql} AS period, {self.window.span_sql} AS span, "
            f"{', '.join(values)} FROM ({self.times.beside_rows})"
        )

    def no_event(self, names: list[str]) -> str:
        """SQL: a row that is blank, a spreadsheet's total, or the header of a further export."""
        cells = [f"coalesce(c{c}::VARCHAR, '')" for c in (*self.ids, self.time)]
        bare = (f"regexp_replace(lower({cell}), '[ :]', '', 'g')" for cell in cells)
        is_total = " AND ".join(f"{cell} IN ({sql_words(['', *TOTALS])})" for cell in bare)
        heading = hashlib.sha256(names[self.time].encode()).hexdigest()
        return f"({is_total} OR sha256({cells[-1]}) = '{heading}')"


class Sums(NamedTuple):
    """In ``cells``, ``listed`` and ``labels``, the column ``k`` is a place among the ``ids``."""

    ids: Array
    cells: pd.DataFrame  # by ``k`` and ``span``: the rows ``n``, and each value's total and count
    ticks: pd.DataFrame  # the rows ``n`` by period, minute, zone, and each value's being odd
    checked: pd.DataFrame  # some distinct rows: their ``fingerprint``, ``period``, ``n`` and values
    unread: pd.DataFrame  # the rows ``n`` without a time, by that ``cell``; None for no event
    listed: list[pd.DataFrame]  # of each such value: every event's ``k``, ``period`` and ``value``
    labels: list[pd.DataFrame]  # of each such column: the distinct pairs of ``k`` and ``label``


def _amounts(request: Request) -> list[str]:
    kinds = "total", "count", "nonzero"
    return ["n", *(f"{kind}{k}" for k in range(len(request.values)) for kind in kinds)]


def _ticks(request: Request, part: Part) -> str:
    """SQL: each row's minute, its fingerprint if it is checked, and its time if that is unread.

    Far from the window, a period's times count as one, but for whole hours. Rows with the lowest
    fingerprints are checked, so the parts of a log agree on which those are.
    """
    window = request.window
    minute = "t" if request.times.waves else f"floor(t / {_MINUTE}) * {_MINUTE}"
    begins = f"{window.start}::DOUBLE + period::DOUBLE * {window.step}"
    pick = f"hash({request.id_columns}, t) >> 32"
    content = f"hash({', '.join(f'c{c}' for c in range(len(part.names)))}) >> 32"
    if request.key is not None:  # a second export may differ in other columns, such as its date
        key, values = (
            f"c{request.key.column}",
            ", ".join(f"v{k}" for k in range(len(request.values))),
        )
        own = f"(hash({key}) >> {32 + VALUE_BITS}) * {1 << VALUE_BITS}"
        own += f" + (hash({values}) >> {64 - VALUE_BITS})"
        content = f"CASE WHEN {key} IS NULL THEN {content} ELSE {own} END"
    currency = "''" if request.currency is None else f"coalesce(c{request.currency}::VARCHAR, '')"
    is_checked = f"{pick} < {(_CHECKED << 32) // max(part.n_rows, 1)} AND span < {AFTER}"
    return (
        f"CASE WHEN t >= {window.end_sql} THEN greatest({begins}, {window.end_sql}) "
        f"WHEN period < -{window.most_past} AND t % 3600 <> 0 THEN {begins} "
        f"ELSE {minute} END AS tick, {currency} AS currency, "
        f"CASE WHEN {is_checked} THEN ({pick}) * {1 << 32}::UBIGINT + ({content}) "
        "END AS fingerprint, "
        f"CASE WHEN t IS NULL THEN CASE WHEN NOT {request.no_event(part.names)} "
        f"THEN coalesce(c{request.time}::VARCHAR, '') END END AS cell"
    )


def summed(request: Request, part: Part) -> Sums:
    places = range(len(request.values))
    for values in (values for values in request.values if values.spelled is not None):
        relation_of(values.spelled, part.connection).create(f"spelled{values.column}")
    by_id = ", ".join([request.id_columns, "span", *(f"c{c}" for c in request.labels)])
    by_tick = ", ".join(["period", "tick", "zoned", "currency", *(f"odd{k}" for k in places)])
    totals = (
        f"coalesce(sum(v{k}), 0) AS total{k}, count(v{k})::INT AS count{k}, "
        f"count(nullif(v{k}, 0))::INT AS nonzero{k}"
        for k in places
    )
    part.run(
        f"CREATE TABLE sums AS SELECT grouping(span) = 0 AS by_id, {request.id} AS id, {by_id}, "
        f"{by_tick}, fingerprint, cell, count(*)::INT AS n, {', '.join(totals)} "
        f"FROM (SELECT *, {_ticks(request, part)} FROM ({request.rows})) "
        f"GROUP BY GROUPING SETS (({by_id}), ({by_tick}, fingerprint, cell));"
        "CREATE TABLE ids AS SELECT id, (row_number() OVER () - 1)::INT AS k "
        f"FROM (SELECT DISTINCT id FROM sums WHERE by_id AND span < {AFTER})"
    )

    def table(query: str) -> pd.DataFrame:
        return pd.DataFrame(part.arrays(query), copy=False)

    amounts, of_ids = ", ".join(_amounts(request)), "sums JOIN ids USING (id) WHERE by_id"
    timed, untimed = (f"sums WHERE NOT by_id AND tick IS {x}" for x in ("NOT NULL", "NULL"))
    cells = table(f"SELECT k, span, {amounts} FROM {of_ids} AND span < {AFTER}")
    during = cells[cells["span"] >= 0] if request.listed else cells
    return Sums(
        np.asarray(part.arrays("SELECT id FROM ids ORDER BY k")["id"], object),
        cells,
        table(f"SELECT {by_tick}, sum(n)::BIGINT AS n FROM {timed} GROUP BY ALL"),
        table(f"SELECT fingerprint, period, {amounts} FROM {timed} AND fingerprint IS NOT NULL"),
        table(f"SELECT cell, n FROM {untimed} ORDER BY cell IS NOT NULL, cell LIMIT 100"),
        [_listed(request, part, k, during[f"count{k}"].sum()) for k in request.listed],
        [
            table(f"SELECT DISTINCT k, trim(c{c}::VARCHAR) AS label FROM {of_ids} AND label <> ''")
            for c in request.labels
        ],
    )


def _listed(request: Request, part: Part, k: int, n_values: int) -> pd.DataFrame:
    columns = {"k": np.int32, "period": np.int32, "value": np.float64}
    arrays = {name: np.empty(n_values, kind) for name, kind in columns.items()}
    query = (
        f"SELECT k, period, v{k}::DOUBLE FROM ({request.rows}) JOIN ids ON id = {request.id} "
        f"WHERE v{k} IS NOT NULL AND span BETWEEN 0 AND {AFTER - 1}"
    )
    filled = 0
    for batch in part.batches(query):
        for array, column in zip(arrays.values(), batch.columns, strict=True):
            array[filled : filled + len(batch)] = column.to_numpy()
        filled += len(batch)
    return pd.DataFrame(arrays, copy=False)


def merged(request: Request, parts: list[Sums]) -> Sums:
    codes, ids = pd.factorize(np.concatenate([part.ids for part in parts]))
    places = np.split(codes.astype(np.int32), np.cumsum([part.ids.size for part in parts])[:-1])

    def joined(tables: Any) -> pd.DataFrame:
        pairs = zip(tables, places, strict=True)
        renumbered = (x.assign(k=own[x["k"]]) if "k" in x else x for x, own in pairs)
        return pd.concat(renumbered, ignore_index=True)

    def added(tables: Any) -> pd.DataFrame:
        table = joined(tables)
        ways = {name: "sum" for name in _amounts(request) if name in table}
        keys = [name for name in table if name not in ways]
        return table.groupby(keys, as_index=False, sort=False, dropna=False).agg(ways)

    _, cells, ticks, checked, unread, listed, labels = zip(*parts, strict=True)
    return Sums(
        ids,
        added(cells),
        added(ticks),
        added(checked).nsmallest(_CHECKED, "fingerprint"),
        joined(unread),
        [joined(tables) for tables in zip(*listed, strict=True)],
        [joined(tables).drop_duplicates() for tables in zip(*labels, strict=True)],
    )
