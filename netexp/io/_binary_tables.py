"""Excel, Stata and Parquet, read by their own libraries and turned into text cells."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.messages import NetexpError, listing, quote, require
from netexp._support.types import Array
from netexp.io._bytes import Source, zip_names
from netexp.io._table import Table

_OLD_STATA = re.compile(rb"[\x66-\x73][\x00-\x02]\x01[\x00-\x20]")


@contextmanager
def foreign_reader(source: Source, kind: str) -> Iterator[None]:
    """A library's readers fail on damaged files with errors of every type."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except NetexpError:
        raise
    except Exception as error:
        raise source.error(
            f"it looks like {kind}, but is damaged or cannot be read as that "
            f"({quote(str(error) or type(error).__name__)}). Save it again, or as CSV."
        ) from None


def _cell(value: Any) -> str:
    """Whole floats are integers, unless they are so large that they may have been rounded."""
    if isinstance(value, float | np.floating):
        exact = 2**24 if isinstance(value, np.float32) else 1e15
        if value.is_integer():
            return (
                str(int(value)) if abs(float(value)) <= exact else np.format_float_scientific(value)
            )
        return "" if np.isnan(value) else str(value)
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace").strip()
    return "" if value is None else str(value).strip()


def _from_rows(source: Source, kind: str, rows: Iterable[Iterable[Any]]) -> Table:
    cells: list[str] = []
    widths, lines, seen = [], [], 0
    for line, values in enumerate(rows, 1):
        row = ["" if value is None else _cell(value) for value in values]
        seen += len(row) + 1
        if seen > source.most // 8:
            raise source.too_large()
        if any(row):
            cells += row
            widths.append(len(row))
            lines.append(line)
    table = Table.of(source, kind, cells, widths, lines)
    margin = 0  # a table need not begin in column A
    while margin < table.width and not table.column(margin).any():
        margin += 1
    return Table(
        source, kind, table.cells, table.starts + margin, table.widths - margin, table.lines
    )


def _pick_sheet(source: Source, sheets: dict[str, Any], wanted: str | None) -> Table:
    names = [name for name in sheets if wanted is None or name.lower() == str(wanted).lower()]
    if not names:
        raise source.error(f"it has no sheet {quote(wanted)}; its sheets are {listing(sheets)}.")
    tables = (_from_rows(source, f"Excel sheet {quote(name)}", sheets[name]) for name in names)
    first = next(tables)
    table = first if first.width > 1 else next((t for t in tables if t.width > 1), first)
    if len(names) > 1:
        source.notes.append(f"The sheets are {listing(names)}; choose another with --sheet.")
    return table


def _xlsx(source: Source, sheet: str | None) -> Table:
    require("defusedxml", "formats", "Reading Excel files")  # openpyxl then refuses entities
    openpyxl = require("openpyxl", "formats", "Reading Excel files")
    book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
    for page in book.worksheets:
        page.reset_dimensions()  # programs often state them wrongly
    return _pick_sheet(
        source, {p.title: p.iter_rows(values_only=True) for p in book.worksheets}, sheet
    )


def _xls(source: Source, sheet: str | None) -> Table:
    xlrd = require("xlrd", "formats", "Reading Excel files")
    book = xlrd.open_workbook(file_contents=source.data, logfile=io.StringIO(), ragged_rows=True)

    def rows(page: Any) -> Iterator[list[Any]]:
        for row in page.get_rows():  # xlrd gives an error cell its code, which is no outcome
            yield [
                xlrd.error_text_from_code[c.value] if c.ctype == xlrd.XL_CELL_ERROR else c.value
                for c in row
            ]

    return _pick_sheet(source, {page.name: rows(page) for page in book.sheets()}, sheet)


def _text_column(column: pd.Series) -> Array:
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # lists or structures
        codes, distinct = pd.factorize(column.astype(str))
    values = np.asarray(distinct) if column.dtype.kind == "f" else distinct.tolist()
    return np.array([*map(_cell, values), ""], dtype=object)[codes]


def _from_frame(source: Source, kind: str, frame: pd.DataFrame) -> Table:
    if not isinstance(frame.index, pd.RangeIndex) and any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = np.column_stack([_text_column(column) for _, column in frame.items()])
    kept = np.flatnonzero((cells != "").any(axis=1))
    names = [str(name).strip() for name in frame.columns]
    widths = np.full(kept.size, len(names))
    return Table.of(source, kind, cells[kept].ravel(), widths, kept + 1, names=names)


def _stata(source: Source, sheet: str | None) -> Table:
    # The stored codes, not their labels: two ids may share a label.
    frame = pd.read_stata(io.BytesIO(source.data), convert_categoricals=False, convert_dates=False)
    return _from_frame(source, "Stata data", frame)


def _parquet(source: Source, sheet: str | None) -> Table:
    parquet = require("pyarrow.parquet", "formats", "Reading Parquet files")
    file = parquet.ParquetFile(io.BytesIO(source.data))
    about = file.metadata
    claimed = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    if max(claimed, 8 * about.num_rows * about.num_columns) > source.most:
        raise source.too_large()
    texts = [column.name for column in file.schema if column.physical_type == "BYTE_ARRAY"]
    table = parquet.ParquetFile(io.BytesIO(source.data), read_dictionary=texts).read()
    frame = table.to_pandas(integer_object_nulls=True, ignore_metadata=True)
    unnamed = [name for name in frame.columns if name.startswith("__index_level_")]
    return _from_frame(source, "Parquet data", frame.rename(columns=dict.fromkeys(unnamed, "")))


def read_binary_table(source: Source, sheet: str | None) -> Table | None:
    """The table, if the file is in one of these formats."""
    data = source.data
    for kind, matches, reader in (
        ("an Excel workbook", "[Content_Types].xml" in zip_names(source), _xlsx),
        ("an Excel workbook", data.startswith(b"\xd0\xcf\x11\xe0"), _xls),
        ("Stata data", data.startswith(b"<stata_dta>") or _OLD_STATA.match(data), _stata),
        (
            "Parquet data",
            data.startswith(b"PAR1") and not data[4:5].isalnum() and b"\0" in data,
            _parquet,
        ),
    ):
        if matches:
            with foreign_reader(source, kind):
                return reader(source, sheet)
    return None
