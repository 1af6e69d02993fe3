"""Stata and Parquet, read by their own libraries and turned into text cells."""

from __future__ import annotations

import io
from decimal import Decimal
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from netexp._support.messages import (
    require,
)
from netexp._support.types import Array
from netexp.io._bytes import Source
from netexp.io._cells._table import Table

LIST_MARK = "\x01"  # stands before each item of a cell that holds a list


def cell_text(value: Any) -> str:
    """Whole floats are integers, unless they are so large that they may have been rounded."""
    if isinstance(value, float | np.floating):
        exact = 2**24 if isinstance(value, np.float32) else 1e15
        if value.is_integer():
            return (
                str(int(value)) if abs(float(value)) <= exact else np.format_float_scientific(value)
            )
        return "" if np.isnan(value) else str(value)
    if isinstance(value, Decimal):
        return format(value.normalize(), "f")
    if isinstance(value, list | np.ndarray):
        return LIST_MARK + LIST_MARK.join(map(cell_text, value)) if len(value) else ""
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace").strip()
    return "" if value is None else str(value).strip()


def _coded(column: pd.Series) -> tuple[Array, list[str]]:
    """Each row's place among the column's texts; -1 where it is missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, distinct = column.cat.codes.to_numpy(), column.cat.categories
    else:
        try:
            codes, distinct = pd.factorize(column)
        except TypeError:  # lists or structures
            return np.arange(len(column)), [cell_text(value) for value in column]
    if distinct.dtype.kind in "iu" or distinct.inferred_type == "string":
        return codes, list(
            map(str if distinct.dtype.kind in "iu" else str.strip, distinct.tolist())
        )
    values = np.asarray(distinct) if column.dtype.kind == "f" else distinct.tolist()
    return codes, list(map(cell_text, values))


def _from_columns(
    source: Source, kind: str, names: list[str], columns: list[tuple[Array, list[str]]]
) -> Table:
    texts = [""]
    for _, distinct in columns:
        texts += distinct
    place, words = pd.factorize(np.array(texts, dtype=object))
    cells, start = np.empty((len(columns[0][0]), len(names)), np.int32), 1
    for c, (codes, distinct) in enumerate(columns):
        cells[:, c] = np.append(place[start : start + len(distinct)], 0)[codes]
        start += len(distinct)
    kept = np.arange(len(cells)) if cells.all() else np.flatnonzero(cells.any(axis=1))
    cells = cells if kept.size == len(cells) else cells[kept]
    widths, names = np.full(kept.size, len(names)), [name.strip() for name in names]
    return Table.coded_as(source, kind, words, cells.ravel(), widths, kept + 1, names=names)


def stata(source: Source, sheet: str | None) -> Table:
    # The stored codes, not their labels: two ids may share a label.
    frame = pd.read_stata(io.BytesIO(source.data), convert_categoricals=False, convert_dates=False)
    return _from_columns(source, "Stata data", list(frame), [_coded(c) for _, c in frame.items()])


def _parquet_part(source: Source, path: str, data: bytes, room: float) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "formats", "Reading Parquet files")
    file = parquet.ParquetFile(io.BytesIO(data))
    about = file.metadata
    groups = [about.row_group(k) for k in range(about.num_row_groups)]
    values = sum(g.column(c).num_values for g in groups for c in range(about.num_columns))
    if max(sum(g.total_byte_size for g in groups), 8 * values, 8 * about.num_rows) > room:
        raise source.too_large()
    texts = [column.path for column in file.schema if column.physical_type == "BYTE_ARRAY"]
    table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=texts).read()
    frame = table.to_pandas(integer_object_nulls=True, ignore_metadata=True)
    for index in (table.schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict):  # pandas keeps ids that are a range in the metadata alone
            ids = range(index["start"], index["stop"], index["step"])
            if len(ids) == len(frame) and (index["name"] or ids != range(len(frame))):
                frame.insert(0, str(index["name"] or ""), ids, allow_duplicates=True)
    folders = (name.partition("=") for name in path.split("/")[:-1] if "=" in name)
    frame = frame.assign(**{key: unquote(value) for key, _, value in folders if key not in frame})
    return frame.rename(columns=lambda name: "" if name.startswith("__index_level_") else name)


def parquet(source: Source, sheet: str | None) -> Table:
    parts = source.parts or [("", source.data)]
    size = sum(len(data) for _, data in parts)
    frames = [
        _parquet_part(source, path, data, source.most * len(data) / size) for path, data in parts
    ]
    if len(frames) > 1:  # a part's own row numbers mean nothing in the whole
        frames = [frame.drop(columns="", errors="ignore") for frame in frames]
    names, columns = list(frames[0]), []
    if any(list(frame) != names for frame in frames):
        raise source.error("its parts have different columns. Give the folder of one table.")
    for c in range(len(names)):
        codes: list[Array] = []
        texts: list[str] = []
        for frame in frames:
            own, distinct = _coded(frame.iloc[:, c])
            codes.append(np.where(own < 0, -1, own.astype(np.int32) + len(texts)) if texts else own)
            texts += distinct
        columns.append((np.concatenate(codes), texts))
    return _from_columns(source, "Parquet data", names, columns)
