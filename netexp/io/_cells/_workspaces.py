"""R, SPSS and MATLAB files, read by their own libraries. They parse, and run nothing."""

from __future__ import annotations

import io
import math
import struct
import tempfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.messages import count, listing, quote, require
from netexp._support.types import Array
from netexp.io._bytes import Source
from netexp.io._cells._columnar import from_frame
from netexp.io._cells._table import Table

_CELL = 8  # bytes that a value counts for, against the limit on size
_MAT_HEADER = 128
_MAT_COMPRESSED = 15  # the type of such an element


def _check_size(source: Source, n_values: float) -> None:
    if _CELL * n_values > source.most:
        raise source.too_large()


def spss(source: Source, sheet: str | None) -> Table:
    reader = require("pyreadstat", "formats", "Reading SPSS files")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.sav")
        path.write_bytes(source.data)
        about = reader.read_sav(str(path), metadataonly=True)[1]
        width = sum(about.variable_storage_width.values()) / _CELL
        _check_size(source, (about.number_rows or 0) * width)
        most = int(source.most / _CELL / max(width, 1))
        options = {"user_missing": True, "row_limit": most + 1, "encoding": source.encoding}
        frame, about = reader.read_sav(str(path), **options)
    _check_size(source, len(frame) * width)
    for name, ranges in about.missing_ranges.items():
        lost = np.logical_or.reduce(
            [frame[name].between(each["lo"], each["hi"]) for each in ranges]
        )
        frame[name] = frame[name].mask(lost)
        if lost.any():
            source.notes.append(
                f"In {quote(name)}, the file marks {count(lost.sum(), 'value')} as missing."
            )
    return from_frame(source, "SPSS data", frame, about.variable_value_labels)


def _as_ties(source: Source, matrix: Any, labels: Any) -> pd.DataFrame:
    """A sparse matrix as a list of ties, in which every unit also has a row of its own."""
    n = matrix.shape[0]
    _check_size(source, n + matrix.nnz)
    matrix.check_format(full_check=True)
    symmetric = (matrix != matrix.T).nnz == 0
    entries = (sparse.triu(matrix) if symmetric else matrix).tocoo()
    ids = np.arange(1, n + 1) if labels is None else np.asarray(labels)
    ends = {"source": ids[entries.row], "target": ids[entries.col].astype(object)}
    alone = np.setdiff1d(np.arange(n), np.append(entries.row, entries.col))
    rows = [
        pd.DataFrame(ends | {"weight": entries.data * 1.0}),
        pd.DataFrame({"source": ids[alone]}),
    ]
    return pd.concat(rows, ignore_index=True).assign(type="undirected" if symmetric else "directed")


def _as_frame(source: Source, value: Any) -> pd.DataFrame | None:
    """A table or a matrix; None for anything else."""
    if all(hasattr(value, slot) for slot in ("i", "p", "Dim")):  # R's sparse matrices
        entries = np.asarray(getattr(value, "x", np.ones(len(value.i))))
        matrix = sparse.csc_array(
            (entries, np.asarray(value.i), np.asarray(value.p)), tuple(value.Dim)
        )
        matrix.check_format(full_check=True)
        matrix = (
            matrix.maximum(matrix.T)
            if hasattr(value, "uplo") and not hasattr(value, "diag")
            else matrix
        )
        names = next((names for names in value.Dimnames if names is not None), None)
        return _as_ties(source, matrix, names) if len(set(matrix.shape)) == 1 else None
    if sparse.issparse(value):
        return _as_ties(source, value.tocsc(), None) if len(set(value.shape)) == 1 else None
    if isinstance(value, Mapping):  # a list or a structure of columns
        lengths = {np.shape(column) for column in value.values()}
        return pd.DataFrame(value) if len(value) > 1 and [len(x) for x in lengths] == [1] else None
    if np.ndim(value) != 2 or min(np.shape(value)) < 1:
        return None
    frame = value.to_pandas() if hasattr(value, "to_pandas") else pd.DataFrame(value)
    numbers = pd.RangeIndex(1, len(frame) + 1)
    if frame.columns.equals(pd.RangeIndex(frame.shape[1])):  # it has no names
        if frame.shape[0] != frame.shape[1]:
            return frame.set_axis([""] * frame.shape[1], axis=1)
        frame = frame.set_axis(numbers).set_axis(numbers, axis=1)
    elif frame.index.equals(numbers) or frame.index.equals(numbers - 1):
        return frame
    return frame.rename_axis("").reset_index()


def _pick(
    source: Source,
    kind: str,
    objects: Mapping[str, Any],
    wanted: str | None,
    labelled: Sequence[tuple[Array, Any]] = (),
) -> Table:
    """``labelled`` has some columns' values with their value labels, as R gives no names there."""
    frames = {name: _as_frame(source, value) for name, value in objects.items()}
    tables = {name: frame for name, frame in frames.items() if frame is not None}
    if not tables:
        raise source.error(
            f"it is {kind}, but holds no table or matrix. Save a data frame or an adjacency "
            "matrix; for an igraph object, as_data_frame gives one."
        )
    square = [
        name
        for name, value in objects.items()
        if name in tables and len(set(getattr(value, "shape", (0, 1)))) == 1
    ]
    names = [wanted] if wanted in tables else [] if wanted else square or list(tables)
    if len(names) != 1:
        raise source.error(f"it holds {listing(tables, 12)}. Name one of them with --sheet.")
    if len(tables) > 1:
        source.notes.append(
            f"Took {quote(names[0])} of {listing(tables, 12)}; --sheet names another."
        )
    frame = tables[names[0]]
    labels = {
        str(name): own
        for values, own in labelled
        for name, column in frame.items()
        if column.array.equals(pd.Series(values).array)
    }
    table = from_frame(source, kind, frame, labels)
    return table if any(table.names or ()) else replace(table, names=None)


def _integer64(values: Array, attributes: Mapping[str, Any]) -> Any:
    """The package bit64 keeps them in the bits of doubles, with the lowest for NA."""
    whole = np.asarray(values, np.float64).view(np.int64)
    return pd.arrays.IntegerArray(whole.copy(), whole == np.iinfo(np.int64).min)


def _without_user_missing(source: Source, values: Array, attributes: Mapping[str, Any]) -> Any:
    """The package haven keeps SPSS's codes for no answer beside the values."""
    column = pd.Series(values)
    lost = column.isin(np.ravel(attributes.get("na_values", [])))
    if "na_range" in attributes:
        lost |= column.between(*attributes["na_range"])
    if lost.any():
        source.notes.append(f"The file marks {count(lost.sum(), 'value')} as missing.")
    return column.mask(lost).to_numpy()


def r_data(source: Source, sheet: str | None) -> Table:
    rdata = require("rdata", "formats", "Reading R files")
    room = [source.most // _CELL]

    def bounded(expand: Any) -> Any:
        def sequence(state: Any) -> Any:  # R stores 1:n as three numbers
            room[0] -= int(state.value[0])
            if room[0] < 0:
                raise source.too_large()
            return expand(state)

        return sequence

    usual = rdata.parser.DEFAULT_ALTREP_MAP
    ways = {k: bounded(way) if k.startswith(b"compact_") else way for k, way in usual.items()}
    parsed = rdata.parser.parse_data(source.data, altrep_constructor_dict=ways)
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "integer64": _integer64}
    labelled: list[tuple[Array, dict[Any, str]]] = []

    def with_labels(values: Array, attributes: Mapping[str, Any]) -> Array:
        column: Array = _without_user_missing(source, values, attributes)
        if hasattr(labels := attributes.get("labels", ()), "to_series"):
            labelled.append((column, {code: str(x) for x, code in labels.to_series().items()}))
        return column

    classes |= dict.fromkeys(("haven_labelled", "haven_labelled_spss", "labelled"), with_labels)
    objects = rdata.conversion.convert(parsed, classes, default_encoding=source.encoding or "utf-8")
    single = not source.data.startswith(b"RD") and (
        not isinstance(objects, Mapping) or _as_frame(source, objects) is not None
    )
    return _pick(
        source,
        "R data",
        {"it": objects} if single else objects,
        None if single else sheet,
        labelled,
    )


def _check_unpacked(source: Source) -> None:
    order = "<" if source.data[126:128] == b"IM" else ">"
    at = _MAT_HEADER
    room = source.most
    while at + 8 <= len(source.data):
        kind, size = struct.unpack_from(f"{order}II", source.data, at)
        if kind == _MAT_COMPRESSED:
            room -= len(
                zlib.decompressobj().decompress(source.data[at + 8 : at + 8 + size], room + 1)
            )
            if room < 0:
                raise source.too_large()
        at += 8 + size


def matlab(source: Source, sheet: str | None) -> Table:
    from scipy.io import loadmat, whosmat

    if source.data.startswith(b"MATLAB 7.3"):
        raise source.error("it is a MATLAB file of version 7.3. Save it again with the option -v7.")
    _check_unpacked(source)
    for _, shape, kind in whosmat(io.BytesIO(source.data)):
        _check_size(source, max(shape, default=0) if kind == "sparse" else math.prod(shape))
    saved = loadmat(io.BytesIO(source.data), simplify_cells=True)
    objects = {name: value for name, value in saved.items() if not name.startswith("__")}
    if objects and _as_frame(source, objects) is not None:  # each variable is a column
        objects = {"it": objects}
    inner = {
        f"{k}.{name}": x for k, v in objects.items() if isinstance(v, dict) for name, x in v.items()
    }
    return _pick(source, "MATLAB data", objects | inner, sheet)
