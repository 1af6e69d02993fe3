"""Stata and Parquet, read by their own libraries and turned into text cells."""

from __future__ import annotations

import datetime
import io
from collections.abc import Mapping
from decimal import Decimal
from itertools import islice
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from netexp._support.checks import frozen
from netexp._support.ids import from_foreign_table
from netexp._support.messages import (
    require,
)
from netexp._support.types import Array
from netexp.io._bytes import Source
from netexp.io._cells._delimited import LARGE, distinct_texts
from netexp.io._cells._table import Table

LIST_MARK = "\x01"  # stands before each item of a cell that holds a list
# Stata's %tC counts the leap seconds, which came before these days: in its milliseconds from 1960.
_LEAP_DAYS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 "
    "1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAPS = (np.array(_LEAP_DAYS.split(), "M8[ms]") - np.datetime64("1960")).astype(np.int64)
_PLAIN = (str, int)


def cell_text(value: Any) -> str:
    """Whole floats are integers, unless they are so large that they may have been rounded."""
    if isinstance(value, _PLAIN):
        return str(value).strip()
    if isinstance(value, float | np.floating):
        exact = 2**24 if isinstance(value, np.float32) else 1e15
        if value.is_integer():
            return (
                str(int(value)) if abs(float(value)) <= exact else np.format_float_scientific(value)
            )
        return "" if np.isnan(value) else str(value)
    if isinstance(value, datetime.timedelta):
        return cell_text(value.total_seconds())
    if isinstance(value, Decimal):
        return format(value.normalize(), "f")
    if isinstance(value, list | np.ndarray):
        return LIST_MARK + LIST_MARK.join(map(cell_text, value)) if len(value) else ""
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace").strip()
    return "" if value is None or value is pd.NA else str(value).strip()


def _coded(column: pd.Series) -> tuple[Array, list[str]]:
    """Each row's place among the column's texts; -1 where it is missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        distinct = column.cat.categories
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
    source: Source, kind: str, names: list[str], columns: list[tuple[Array, Any]], words: Array
) -> Table:
    """A column whose texts are None already has places in ``words``."""
    more = [text for _, texts in columns for text in texts or ()]
    place = np.empty(0, np.int64)
    if more:
        start = words.size
        place, words = pd.factorize(np.concatenate([words, np.array(more, object)]))
        place = place[start:]
    cells = np.empty((len(columns[0][0]), len(names)), np.int32)
    for c, (codes, texts) in enumerate(columns):
        cells[:, c] = codes if texts is None else np.append(place[: len(texts)], 0)[codes]
        place = place[len(texts or ()) :]
    kept = np.arange(len(cells)) if cells.all() else np.flatnonzero(cells.any(axis=1))
    cells = cells if kept.size == len(cells) else cells[kept]
    widths = np.full(kept.size, len(names))
    names = [name.strip() for name in names]
    return Table.coded_as(source, kind, words, cells.ravel(), widths, kept + 1, names=names)


def from_frame(
    source: Source,
    kind: str,
    frame: pd.DataFrame,
    labels: Mapping[str, Mapping[Any, str]] | None = None,
) -> Table:
    """``labels`` has the value labels of some columns."""
    if not frame.shape[1]:
        raise source.error("it holds a table without columns. Save it again.")
    columns = [_coded(column) for _, column in frame.items()]
    table = _from_columns(source, kind, list(map(str, frame)), columns, np.array([""], object))
    for name, each in (labels or {}).items():
        table.value_labels[name] = {cell_text(code): text for code, text in each.items()}
    return table


def stata(source: Source, sheet: str | None) -> Table:
    """The stored codes, and not their labels, as two ids may share a label."""
    options = {"convert_categoricals": False, "convert_dates": False, "iterator": True}
    with pd.read_stata(io.BytesIO(source.data), **options) as reader:
        frame = reader.read()
        sets = reader.value_labels()
        # pandas does not publish which set a column has. Failing that, it has the one of its name.
        names = getattr(reader, "_lbllist", list(frame))
        formats = getattr(reader, "_fmtlist", ())
    for column in (x for x, shown in zip(frame, formats, strict=False) if shown.startswith("%tC")):
        frame[column] -= 1000 * np.searchsorted(_LEAPS, frame[column], "right")
    labels = {
        column: sets[name] for column, name in zip(frame, names, strict=False) if name in sets
    }
    return from_frame(source, "Stata data", frame, labels)


def _safe_to_spell_out(file: Any, coded: Any, name: str, room: float) -> bool:
    """Whether a column of text stays within bounds, even if every row holds its longest entry."""
    compute = require("pyarrow.compute", "formats", "Reading Parquet files")
    size = 0
    for group in range(file.num_row_groups):
        for batch in islice(coded.iter_batches(1, [group], [name]), 1):
            longest = compute.max(compute.binary_length(batch[0].dictionary)).as_py() or 0
            size += longest * file.metadata.row_group(group).num_rows
    return size <= room


def _parquet_part(source: Source, path: str, data: bytes, room: float) -> Any:
    parquet = require("pyarrow.parquet", "formats", "Reading Parquet files")
    arrow = require("pyarrow", "formats", "Reading Parquet files")
    file = parquet.ParquetFile(arrow.BufferReader(data))
    about = file.metadata
    groups = [about.row_group(k) for k in range(about.num_row_groups)]
    values = sum(g.column(c).num_values for g in groups for c in range(about.num_columns))
    if max(sum(g.total_byte_size for g in groups), 8 * values, 8 * about.num_rows) > room:
        raise source.too_large()
    texts = [column.path for column in file.schema if column.physical_type == "BYTE_ARRAY"]
    special = [field.name for field in file.schema_arrow if hasattr(field.type, "storage_type")]
    texts = [name for name in texts if name not in special]  # JSON and the like have no dictionary
    if len(data) > LARGE:  # a dictionary keeps a text once, but is slow to build
        coded = parquet.ParquetFile(arrow.BufferReader(data), read_dictionary=texts)
        flat = file.schema_arrow.names
        texts = [
            n
            for n in texts
            if n not in flat or not _safe_to_spell_out(file, coded, n, room / len(texts))
        ]
    table = parquet.ParquetFile(arrow.BufferReader(data), read_dictionary=texts).read()
    for index in (table.schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict):  # pandas keeps ids that are a range in the metadata alone
            ids = range(index["start"], index["stop"], index["step"])
            if len(ids) == len(table) and (index["name"] or (ids != range(len(ids)) and not path)):
                table = table.add_column(
                    0, str(index["name"] or ""), arrow.array(ids, arrow.int64())
                )
    for key, _, value in (name.partition("=") for name in path.split("/")[:-1] if "=" in name):
        if key not in table.column_names:
            table = table.append_column(
                key, arrow.array([unquote(value)] * len(table), arrow.string())
            )
    return table


def _plain_texts(columns: dict[int, list[Any]]) -> tuple[dict[int, Array], Array]:
    """Columns of strings, in pieces, as places among their distinct texts; or none of them."""
    data = [np.zeros(1, np.uint8)]
    begins = [np.zeros(1, np.int64)]
    lengths = [np.zeros(1, np.int32)]
    taken = 1
    for piece in (piece for pieces in columns.values() for piece in pieces if len(piece)):
        piece = piece.fill_null("") if piece.null_count else piece
        _, offsets, letters = piece.buffers()
        ends: Array = np.frombuffer(offsets, np.int64 if "large" in str(piece.type) else np.int32)
        ends = ends[piece.offset :][: len(piece) + 1]
        data.append(np.frombuffer(letters or b"", np.uint8)[: ends[-1]])
        begins.append(ends[:-1] + np.int64(taken))
        lengths.append(np.diff(ends).astype(np.int32))
        taken += data[-1].size
    plain = (
        distinct_texts(
            frozen(np.concatenate(data)), np.concatenate(begins), np.concatenate(lengths)
        )
        if taken > LARGE
        else None
    )
    if plain is None:
        return {}, np.array([""], object)
    return dict(zip(columns, np.split(plain[0][1:], len(columns)), strict=True)), plain[1]


def parquet(source: Source, sheet: str | None) -> Table:
    parts = source.parts or [("", source.data)]
    size = sum(len(data) for _, data in parts)
    tables = [
        _parquet_part(source, path, data, source.most * len(data) / size) for path, data in parts
    ]
    names = tables[0].column_names
    columns = []
    if any(table.column_names != names for table in tables):
        raise source.error("its parts have different columns. Give the folder of one table.")
    plain, words = _plain_texts(
        {
            c: [piece for table in tables for piece in table[c].chunks]
            for c in range(len(names))
            if all(str(table[c].type) in ("string", "large_string") for table in tables)
        }
    )
    for c in range(len(names)):
        codes: list[Array] = []
        texts: list[str] = []
        for table in () if c in plain else tables:
            own, distinct = _coded(table[c].to_pandas(integer_object_nulls=True))
            codes.append(np.where(own < 0, -1, own.astype(np.int32) + len(texts)))
            texts += distinct
        columns.append((plain[c], None) if c in plain else (np.concatenate(codes), texts))
    names = ["" if name.startswith("__index_level_") else name for name in names]
    return _from_columns(source, "Parquet data", names, columns, words)


def feather(source: Source, sheet: str | None) -> Table:
    arrow = require("pyarrow", "formats", "Reading Feather files")
    batches, size = [], 0
    with arrow.ipc.open_file(source.data) as file:
        for batch in map(file.get_batch, range(file.num_record_batches)):
            batches.append(batch)
            if (size := size + batch.nbytes) > source.most:
                raise source.too_large()
        table = arrow.Table.from_batches(batches, file.schema)
    return from_frame(source, "Feather data", from_foreign_table(table))
