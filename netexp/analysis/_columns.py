"""The columns that an analysis reads, joined to the units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.ids import indexed, keyed, near_misses, per_unit, rows_by_id
from netexp._support.messages import (
    Message,
    NetexpError,
    count,
    listing,
    prefixed,
    quote,
    suggestion,
)
from netexp._support.types import Array
from netexp.analysis._log import Log
from netexp.assignment import Assignment
from netexp.estimators import outcome_array


class Columns(NamedTuple):
    """In the order of ``Z.outcome_units``."""

    values: dict[Any, Array]  # one a unit; or for an estimator over time, by period and unit
    labels: pd.Series | None  # of the segments
    log: Log | None
    warnings: list[str]
    notes: list[str]


@contextmanager
def named(metric: Any, several: bool) -> Iterator[None]:
    """Say which metric an error is about."""
    try:
        yield
    except NetexpError as error:
        if not several or error.code == "no_ratio":
            raise
        raise type(error)(prefixed(f"For {quote(metric)}: ", error.args[0])) from None


def _check_names(columns: Sequence[Any], names: Sequence[Any]) -> None:
    for name in names:
        found = list(columns).count(name)
        if found != 1:
            raise NetexpError(
                f"data has {found or 'no'} column{'s' * bool(found)} named {quote(name)}. It has "
                f"{listing(columns, 12)}.{suggestion(name, map(str, columns))}"
            )


def _joined(units: pd.Index, data: Any, names: Sequence[Any]) -> tuple[pd.DataFrame, list[str]]:
    table = indexed(keyed(data), units)
    if not isinstance(table, pd.DataFrame):
        raise NetexpError(
            f"data must be a DataFrame indexed by id, or from read_log; got {type(data).__name__}."
        )
    _check_names(table.columns, names)
    rows, strangers = rows_by_id(units, table.index, "data")
    warnings: list[str] = []
    if len(strangers):
        hint = near_misses(units[rows < 0], strangers)
        text = f"Ignored {count(len(strangers), 'id')} not in the network: {listing(strangers)}."
        warnings.append(Message("unknown_ids", text + hint))
    return table[list(names)].reset_index(drop=True).reindex(rows), warnings


def _numbers(units: pd.Index, column: pd.Series, read: Array) -> Array:
    kind = np.float64 if column.dtype.kind in "biuf" else object
    return outcome_array(units, column.to_numpy(kind, na_value=np.nan), read)[0]


def _given_labels(units: pd.Index, by: Any) -> pd.Series:
    values = per_unit(units, by, "by", fill=np.nan)
    return pd.Series(values, name=getattr(by, "name", None) or "segment").infer_objects()


def read_columns(
    Z: Assignment, data: Any, names: list[Any], by: Any, read: Array, *, over_time: bool
) -> Columns:
    units = Z.outcome_units
    by_name = [] if by is None or np.ndim(by) else [by]
    if by_name and by in names:
        raise NetexpError(
            f"{quote(by)} is both an outcome and the segments. Segment by a trait from before the "
            "experiment: one that treatment changes gives false differences."
        )
    labels = None if by is None or by_name else _given_labels(units, by)
    if isinstance(data, Log):
        if by_name:
            raise NetexpError("A log holds no segments. Give by= a Series of labels by id.")
        if not data.units.equals(units):
            raise NetexpError("This log was read for other units. Pass the same Z to read_log.")
        _check_names(list(data.totals), names)
        whole = data.to_frame()
        values = {k: data.during(k) if over_time else whole[k].to_numpy() for k in names}
        return Columns(values, labels, data, list(data.warnings), list(data.notes))
    if Z.law.n_periods:
        raise NetexpError(
            "This assignment changes over time, so its outcomes need a time. Read them with "
            "read_log (--time COLUMN)."
        )
    table, warnings = _joined(units, data, [*names, *by_name])
    values = {}
    for name in names:
        with named(name, len(names) > 1):
            values[name] = _numbers(units, table[name], read)
    return Columns(values, table[by] if by_name else labels, None, warnings, [])
