"""The ties of an adjacency matrix in a table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from netexp._support.messages import Message, Stop, count, listing, private, quote
from netexp.io._cells import (
    parse_ids,
    parse_numbers,
)
from netexp.io._layout import (
    TICKS,
    Matrix,
    Options,
)
from netexp.io._ties._network import Ties
from netexp.network import matrix_ties

_LEAST_CODE = 6  # beside ties of 1 alone, a value from here on is more often a code than a strength


def from_matrix(layout: Matrix, options: Options) -> Ties:
    (body, block, labels, why) = layout
    decimal = options.decimal
    n = len(block)
    codes, distinct = pd.factorize(block.ravel())
    distinct = np.array(
        ["1" if cell in TICKS else "NA" if cell in options.na else cell for cell in distinct],
        object,
    )

    def row_of(k: int) -> int:
        return int(np.argmax(codes == k)) // n

    values = parse_numbers(distinct, lambda text, k: body.error(text, row_of(k)), decimal=decimal)
    unknown = np.isnan(values) & ~np.isin(distinct, ("", "-", "."))
    matrix = np.where(unknown, -1, np.nan_to_num(values))[codes].reshape(n, n)
    np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0))
    unknown_cells = (matrix < 0) | np.eye(n, dtype=bool)
    silent = unknown_cells.all(axis=1)
    unasked = unknown_cells.all(axis=0)
    if silent.any() and not silent.all():
        matrix[silent], matrix[:, unasked] = 0, 0
        who = np.flatnonzero(silent) if labels is None else np.array(labels, object)[silent]
        whom = count(len(who), "unit") + private(f" ({listing(who)})")
        text = f"No ties start at {whom}, whose row of the matrix is missing."
        body.source.notes.append(Message("reading", text))
    matrix[pd.DataFrame(block, dtype=object).isin(options.na).to_numpy()] = 0
    if (matrix < 0).any():
        r, c = np.argwhere(matrix < 0)[0]
        raise body.error(
            f"the matrix holds {quote(block[r, c])}, but entries must not be negative or NaN. "
            "Write 0 for no tie, and 1 or a positive weight for a tie.",
            r,
        )
    levels = np.unique(matrix[matrix > 0])
    if (
        1 < levels.size <= 4
        and levels[0] == 1
        and levels[1] >= _LEAST_CODE
        and not (levels % 1).any()
    ):
        odd = [f"{level:g}" for level in levels[1:]]
        text = (
            f"the matrix holds 0 and 1, and also {' and '.join(odd)}, which would count as ties. "
            f"If they are codes, as for absent pupils, say --na {' --na '.join(odd)}."
        )
        body.source.warn(Stop("missing_code", text))
    sources, targets, strengths, symmetric = matrix_ties(matrix)
    is_triangle = (sources <= targets).all() or (sources >= targets).all()
    units = np.arange(n) if labels is None else parse_ids(np.array(labels, object))
    kind = (
        f"an adjacency matrix {'with' if labels else 'without'} labels in {body.kind}, since {why}"
    )
    return Ties(
        kind,
        units[sources],
        units[targets],
        strengths,
        units,
        not symmetric,
        mirrored=symmetric,
        one_triangle=bool(is_triangle and not symmetric),
    )
