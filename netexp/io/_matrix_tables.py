"""Recognising and reading an adjacency matrix in a table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from netexp._columns import named_ends
from netexp._messages import quote, warn
from netexp._typing import Array
from netexp.io._table import Table
from netexp.io._ties import Ties
from netexp.io._values import is_value, parse_ids, parse_numbers
from netexp.network._convert import matrix_ties

_ZEROS = frozenset(("0", "0.0", "0,0", "", "-", "NA", "FALSE", "False"))
_BINARY = _ZEROS | {"1", "1.0", "1,0", "TRUE", "True"}


def _block(table: Table, left: int) -> Array:
    n = len(table)
    place = np.arange(left, left + n)
    inside = place < table.widths[:, None]
    block = np.full((n, n), "", object)
    block[inside] = table.cells[(table.starts[:, None] + place)[inside]]
    return block


def _looks_like_matrix(block: Array) -> bool:
    distinct = set(pd.unique(block.ravel()))
    if distinct <= _BINARY:
        return True
    square_by_chance = len(block) < 7 and not set(block.diagonal()) <= _ZEROS
    return not square_by_chance and "" not in block[:, -1][1:-1] and all(map(is_value, distinct))


def read_matrix(table: Table, *, forced: bool, decimal: str | None) -> Ties | None:
    """The matrix, with labels above, at the left, both or neither; None if it is no matrix."""
    for skip in range(0 if len(table) > table.width + 4 else 1 if table.names else 4):
        if skip and sum(map(bool, table.row(skip - 1))) > 1 and table.separator != " ":
            break  # that row was no title
        if skip >= len(table) or (skip and is_value(table.row(skip - 1)[0])):
            break
        ties = _try_layouts(table.rows(slice(skip, None)), forced, decimal)
        if ties is not None:
            return ties
    wide = (
        table.width > 6 and len(table) > 1 and set(table.row(-1)[1:] + table.row(1)[1:]) <= _BINARY
    )
    if forced or (wide and set(table.rows(slice(1, None)).column(1)) <= _BINARY):
        raise table.error(
            f"an adjacency matrix must be square, with the same labels (if any) on both sides; this "
            f"has {len(table):,} rows and {table.width:,} columns. Check that it is whole; if its "
            "rows are ties, say --format ties."
        )
    return None


def _try_layouts(table: Table, forced: bool, decimal: str | None) -> Ties | None:
    layouts = [(table.names, table)]
    if table.names is None:
        layouts.insert(0, (table.row(0), table.rows(slice(1, None))))
    for top, body in layouts:
        n = len(body)
        width = body.width
        while (
            width > n
            and not body.column(width - 1).any()
            and (top is None or not any(top[width - 1 :]))
        ):
            width -= 1  # a separator at the end of each line
        top = None if top is None else top[:width]
        if top is not None and len(top) > n and not top[-1]:
            top = top[:-1]
        left = width - n
        if top is not None and len(top) == n + 1:
            left = 1
        if n < 2 or left not in (0, 1) or n * n > 50 * body.widths.sum() + 10_000:
            continue
        if top is not None and (len(top) < n or named_ends(top)):
            continue
        side, above = list(body.column(0)) if left else None, top[-n:] if top else None
        if any(labels and (len(set(labels)) < n or "" in labels) for labels in (side, above)):
            continue
        block = _block(body, left)
        if side and above and set(side) == set(above):
            place = {label: k for k, label in enumerate(above)}
            if forced or all(
                is_value(cell) or cell in ("x", "X") for cell in pd.unique(block.ravel())
            ):
                return _read(body, block[:, [place[label] for label in side]], side, decimal)
        elif (
            side
            and above
            and not all(
                name
                in (
                    f"X{label}",
                    f"V{k + 1}",
                    f"v{k + 1}",
                    label.replace(" ", ".").replace("-", "."),
                )
                for k, (name, label) in enumerate(
                    zip(above, side, strict=True)
                )  # as R renames them
            )
        ):
            continue
        elif forced or (n > 2 and _looks_like_matrix(block)):
            return _read(body, block, side or above, decimal)
    return None


def _read(body: Table, block: Array, labels: list[str] | None, decimal: str | None) -> Ties:
    n = len(block)
    codes, distinct = pd.factorize(block.ravel())
    distinct = np.array(["1" if cell in ("x", "X") else cell for cell in distinct], object)

    def row_of(k: int) -> int:
        return int(np.argmax(codes == k)) // n

    values = parse_numbers(distinct, lambda text, k: body.error(text, row_of(k)), decimal=decimal)
    unknown = np.isnan(values) & ~np.isin(distinct, ("", "-", "."))
    matrix = np.where(unknown, -1, np.nan_to_num(values))[codes].reshape(n, n)
    np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0))
    if (matrix < 0).any():
        r, c = np.argwhere(matrix < 0)[0]
        raise body.error(
            f"the matrix holds {quote(block[r, c])}, but entries must not be negative or NaN. "
            "Write 0 for no tie, and 1 or a positive weight for a tie.",
            r,
        )
    sources, targets, strengths, symmetric = matrix_ties(matrix)
    if not symmetric and ((sources <= targets).all() or (sources >= targets).all()):
        warn(
            f"{body.source.path} fills only one triangle of the matrix, so each tie runs one way. "
            "If they are mutual, say --undirected (directed=False)."
        )
    units = np.arange(n) if labels is None else parse_ids([np.array(labels, object)])[0][0]
    kind = f"an adjacency matrix {'with' if labels else 'without'} labels in {body.kind}"
    return Ties(
        kind, units[sources], units[targets], strengths, units, not symmetric, mirrored=symmetric
    )
