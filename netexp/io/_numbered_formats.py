"""Formats that number their units: Matrix Market, Pajek and scipy's npz.

scipy's and networkx's readers refuse published files of the first two, so they are read here.
"""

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

from netexp._support.messages import count, quote
from netexp._support.types import Array
from netexp.io._binary_tables import foreign_reader
from netexp.io._bytes import Source
from netexp.io._ties import Ties, check_declared, stated_direction
from netexp.io._values import is_number, parse_ids
from netexp.network import matrix_ties

_PAJEK_VERTEX = re.compile(r'\S+\s+(?:"([^"]*)"|(\S+))')


def _lines(text: str) -> Iterator[tuple[int, str]]:
    return ((k, line.strip()) for k, line in enumerate(io.StringIO(text), 1) if line.strip())


def _whole(source: Source, word: str, line: int, most: float = math.inf, least: int = 0) -> int:
    if not (word.isdecimal() and len(word) < 19 and least <= int(word) <= most):
        bounds = f" from {least} to {most:,}" if most < math.inf else ""
        raise source.error(f"expected a whole number{bounds}; got {quote(word)}. Correct it.", line)
    return int(word)


def tie_weight(source: Source, word: str, line: int) -> float:
    if not is_number(word):
        raise source.error(f"the weight {quote(word)} is not a number. Correct it.", line)
    return float(word.replace(",", "."))


def strengths_of(values: list[float] | Array) -> Array | None:
    strengths = np.array(values, np.float64)
    return None if (strengths == 1).all() else strengths


def _market_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    return ((k, line.replace(",", " ").split()) for k, line in _lines(text) if line[0] != "%")


def matrix_market(source: Source, text: str) -> Ties:
    top = list(islice(_lines(text), 200))
    banner, rows = top[0][1].lower(), _market_rows(text)
    if "complex" in banner or "skew" in banner:
        raise source.error("a network needs real, non-negative entries. Save it as a pattern.", 1)
    symmetric = "symmetric" in banner or "hermitian" in banner
    if "array" in banner:
        return _dense_market(source, rows, symmetric)
    n_rows, (line, size) = sum(line[0] != "%" for _, line in _lines(text)), next(rows, (2, []))
    # Some collections put the size line behind a %. It is believed if it counts the rows.
    sizes = [(k, line[1:].split()) for k, line in top[1:] if re.fullmatch(r"%[\s0-9]+", line)]
    sizes = [(k, words) for k, words in sizes if len(words) == 3]
    if sizes and (sizes[-1][1][2] == str(n_rows) or len(size) != 3):
        (line, size), rows, n_rows = sizes[-1], _market_rows(text), n_rows + 1
    if len(size) != 3:
        raise source.error("the size line (rows, columns, entries) is missing. Add it.", 2)
    n, columns, entries = (_whole(source, word, line) for word in size)
    _check_square(source, n, columns, line)
    if entries != n_rows - 1:
        raise source.error(
            f"it promises {entries:,} entries and has {n_rows - 1:,}, so it may be cut off. "
            "Download it again, or correct the size line.",
            line,
        )
    ends, weights = array("q"), array("d")
    for k, words in rows:
        a, b = (*words, "", "")[:2]
        ends.extend((_whole(source, a, k, n, 1) - 1, _whole(source, b, k, n, 1) - 1))
        weights.append(tie_weight(source, words[2], k) if len(words) > 2 else 1.0)
    pairs = np.array(ends, np.int64).reshape(-1, 2).T
    return _from_entries("Matrix Market", n, pairs, np.array(weights), symmetric)


def _check_square(source: Source, n: int, columns: int, line: int | None) -> None:
    check_declared(source, n)
    if n != columns:
        raise source.error(
            f"an adjacency matrix must be square, and this is {n:,} by {columns:,}. Give one with "
            "the same units on both sides.",
            line,
        )


def _dense_market(source: Source, rows: Iterator[tuple[int, list[str]]], symmetric: bool) -> Ties:
    line, size = next(rows, (2, []))
    if len(size) != 2:
        raise source.error("the size line (rows, columns) is missing. Add it.", 2)
    n, columns = (_whole(source, word, line) for word in size)
    _check_square(source, n, columns, line)
    values = array("d", (tie_weight(source, word, k) for k, words in rows for word in words))
    if len(values) != (n * (n + 1) // 2 if symmetric else n * n):
        raise source.error("its entries do not fill the matrix. Download it again.", line)
    column, row = np.triu_indices(n) if symmetric else np.divmod(np.arange(n * n), max(n, 1))
    return _from_entries("Matrix Market", n, np.array([row, column]), np.array(values), symmetric)


def _from_entries(kind: str, n: int, ends: Array, weights: Array, symmetric: bool) -> Ties:
    """Ids count from 1, as in the file. A general matrix is undirected if it is symmetric."""
    sources, targets = ends[:, weights != 0]
    weights = weights[weights != 0]
    mirrored = False
    if not symmetric:
        mirrored = matrix_ties(sparse.coo_array((weights, (sources, targets)), shape=(n, n)))[3]
    return Ties(
        f"a {kind} matrix",
        sources + 1,
        targets + 1,
        strengths_of(weights),
        np.arange(1, n + 1),
        not (symmetric or mirrored),
        mirrored=mirrored,
    )


def pajek(source: Source, text: str) -> Ties:
    n, section, row = -1, "", 0
    labels: dict[int, str] = {}
    ties: list[tuple[int, int, float, bool]] = []
    for k, line in _lines(text):
        words = line.split()
        if line[0] in "%#":
            continue
        if line[0] == "*":
            section, row = words[0].lower(), 0
            if section == "*vertices" and n >= 0:
                break  # a project file goes on to partitions and other networks
            if section == "*vertices":
                n = _whole(source, (*words, "")[1], k)
                check_declared(source, n)
        elif section == "*vertices":
            found = _PAJEK_VERTEX.match(line)
            labels[_whole(source, words[0], k, n, 1)] = (
                (found[1] or found[2] or "") if found else ""
            )
        elif n < 0:
            raise source.error("ties come before the *Vertices line. Put that first.", k)
        elif section in ("*arcs", "*edges"):
            a, b = (_whole(source, word, k, n, 1) for word in (*words, "")[:2])
            weighted = len(words) > 2 and is_number(words[2])
            ties.append(
                (a, b, tie_weight(source, words[2], k) if weighted else 1.0, section == "*arcs")
            )
        elif section in ("*arcslist", "*edgeslist"):
            a, *others = (_whole(source, word, k, n, 1) for word in words)
            ties += [(a, b, 1.0, section == "*arcslist") for b in others]
        elif section == "*matrix" and len(words) == n and row < n:
            row += 1
            weights = enumerate((tie_weight(source, word, k) for word in words), 1)
            ties += [(row, b, weight, True) for b, weight in weights if weight]
        else:
            raise source.error(f"this line does not fit the section {quote(section)}. Mend it.", k)
    if n < 0 or (section == "*matrix" and row < n):
        raise source.error("its *Vertices line or part of its matrix is missing. Save it again.")
    sources, targets, weight, one_way = np.array(ties, np.float64).reshape(-1, 4).T
    units = named_or_numbered(
        source, np.arange(1, n + 1), [labels.get(i + 1, "") for i in range(n)] if labels else []
    )
    tails, heads = sources.astype(np.int64) - 1, targets.astype(np.int64) - 1
    directed, mutual = stated_direction(one_way > 0, False)
    return Ties(
        "a Pajek network",
        units[tails],
        units[heads],
        strengths_of(weight),
        units,
        directed,
        mutual,
    )


def named_or_numbered(source: Source, ids: Array, labels: list[str]) -> Array:
    """The labels, if every unit has its own; else the ids."""
    labels = [label.strip() for label in labels]
    if labels and all(labels) and len(set(labels)) == len(labels):
        return parse_ids([np.array(labels, object)])[0][0]
    if any(labels):
        lacking = count(len(labels) - len(set(labels) - {""}), "label")
        source.notes.append(f"With {lacking} missing or repeated, the units keep their numbers.")
    return ids


def npz(source: Source) -> Ties:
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
        _check_square(source, n, columns, None)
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
