"""Matrix Market, and scipy's npz."""

from __future__ import annotations

import io
import math
import re
import zipfile
from array import array
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from netexp.io._bytes import Source, foreign_reader
from netexp.io._formats._parts import (
    check_square,
    from_entries,
    lines_of,
    tie_weight,
    whole_number,
)
from netexp.io._layout import (
    Options,
)
from netexp.io._ties import Ties
from netexp.network import matrix_ties


def _market_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    return ((k, line.replace(",", " ").split()) for k, line in lines_of(text) if line[0] != "%")


def matrix_market(source: Source, options: Options) -> Ties:
    text = source.text()
    top = list(islice(lines_of(text), 200))
    banner = top[0][1].lower()
    rows = _market_rows(text)
    if "complex" in banner or "skew" in banner:
        raise source.error("a network needs real, non-negative entries. Save it as a pattern.", 1)
    symmetric = "symmetric" in banner or "hermitian" in banner
    if "array" in banner:
        return _dense_market(source, rows, symmetric)
    n_rows = sum(line[0] != "%" for _, line in lines_of(text))
    (line, size) = next(rows, (2, []))
    # Some collections put the size line behind a %. It is believed if it counts the rows.
    sizes = [(k, line[1:].split()) for k, line in top[1:] if re.fullmatch(r"%[\s0-9]+", line)]
    sizes = [(k, words) for k, words in sizes if len(words) == 3]
    if sizes and (sizes[-1][1][2] == str(n_rows) or len(size) != 3):
        (line, size) = sizes[-1]
        rows = _market_rows(text)
        n_rows = n_rows + 1
    if len(size) != 3:
        raise source.error("the size line (rows, columns, entries) is missing. Add it.", 2)
    n, columns, entries = (whole_number(source, word, line) for word in size)
    check_square(source, n, columns, line)
    if entries != n_rows - 1:
        raise source.error(
            f"it promises {entries:,} entries and has {n_rows - 1:,}, so it may be cut off. "
            "Download it again, or correct the size line.",
            line,
        )
    ends = array("q")
    weights = array("d")
    for k, words in rows:
        a, b = (*words, "", "")[:2]
        ends.extend((whole_number(source, a, k, n, 1) - 1, whole_number(source, b, k, n, 1) - 1))
        weights.append(tie_weight(source, words[2], k) if len(words) > 2 else 1.0)
    pairs = np.array(ends, np.int64).reshape(-1, 2).T
    return from_entries("Matrix Market", n, pairs, np.array(weights), symmetric)


def _dense_market(source: Source, rows: Iterator[tuple[int, list[str]]], symmetric: bool) -> Ties:
    line, size = next(rows, (2, []))
    if len(size) != 2:
        raise source.error("the size line (rows, columns) is missing. Add it.", 2)
    n, columns = (whole_number(source, word, line) for word in size)
    check_square(source, n, columns, line)
    values = array("d", (tie_weight(source, word, k) for k, words in rows for word in words))
    if len(values) != (n * (n + 1) // 2 if symmetric else n * n):
        raise source.error("its entries do not fill the matrix. Download it again.", line)
    column, row = np.triu_indices(n) if symmetric else np.divmod(np.arange(n * n), max(n, 1))
    return from_entries("Matrix Market", n, np.array([row, column]), np.array(values), symmetric)


def npz(source: Source, options: Options) -> Ties:
    with foreign_reader(source, "a sparse matrix saved by scipy"):
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            for member in archive.infolist():  # numpy would allocate whatever a header claims
                with archive.open(member) as stream:
                    old = np.lib.format.read_magic(stream) == (1, 0)
                    read = (
                        np.lib.format.read_array_header_1_0
                        if old
                        else np.lib.format.read_array_header_2_0
                    )
                    shape, _, dtype = read(stream)
                if dtype.hasobject:
                    raise source.error("it holds pickles, which are never opened. Use save_npz.")
                if math.prod(shape) * dtype.itemsize > member.file_size:
                    raise ValueError("an array claims more than the file holds")
        with np.load(io.BytesIO(source.data), allow_pickle=False) as arrays:
            n, columns = (int(side) for side in arrays["shape"])
        check_square(source, n, columns, None)
        matrix = sparse.load_npz(io.BytesIO(source.data))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        sources, targets, strengths, symmetric = matrix_ties(matrix)
    return Ties(
        "a scipy sparse matrix",
        sources,
        targets,
        strengths,
        np.arange(n),
        not symmetric,
        mirrored=symmetric,
    )
