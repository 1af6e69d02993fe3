"""Reading outcomes, labels and covariates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from netexp._support.codes import code_warning
from netexp._support.messages import (
    quote,
    warn,
)
from netexp._support.types import PathLike
from netexp.io._unit_tables import UnitTable

_LABELS = ("cluster", "clusters", "village", "group", "community", "label")


def read_outcomes(
    path: PathLike,
    units: Any,
    *,
    id: str | None = None,
    outcome: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    na: Any = None,
) -> pd.Series:
    r"""Read one number a unit, as a Series by id. Blank cells, ``NA`` and ``.`` become NaN.

    ``attrs["notes"]`` of the result says how the file was read.

    Parameters
    ----------
    path : path
        A table in any format that netexp reads, such as ``assignment.csv`` with a column added.
    units : Assignment, Network or ids
        The units to match the file's ids to. Rows for others are left out, with a warning.
    id, outcome : column, optional
        By name or by number from 1; needed only where the choice is unclear.
    sheet, encoding, decimal : str, optional
        As in `read_network`.
    na : value or list, optional
        Codes, such as -999, that stand for a missing value.

    Examples
    --------
    >>> from pathlib import Path
    >>> import networkx as nx
    >>> import netexp as ne
    >>> network = ne.as_network(nx.path_graph("abc"))
    >>> _ = Path("end.csv").write_text("id,score\nc,3\na,1.5\nb,NA\n")
    >>> ne.read_outcomes("end.csv", network.units).sort_index().tolist()
    [1.5, nan, 3.0]
    """
    options = {"sheet": sheet, "encoding": encoding, "decimal": decimal, "na": na}
    table = UnitTable.read(path, units, id, [outcome], **options)
    values = table.numbers(table.outcome_column(outcome))
    for message in code_warning(values.dropna().to_numpy()):
        warn(message)
    return values


def read_labels(
    path: PathLike,
    units: Any,
    *,
    id: str | None = None,
    column: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    na: Any = None,
) -> pd.Series:
    r"""Read one label a unit, such as its village, for ``GCR(clusters=...)``.

    The arguments are those of `read_outcomes`.

    Examples
    --------
    >>> from pathlib import Path
    >>> import networkx as nx
    >>> import netexp as ne
    >>> network = ne.as_network(nx.path_graph("abc"))
    >>> _ = Path("people.csv").write_text("id,village\na,Ada\nb,Ada\nc,Bo\n")
    >>> ne.read_labels("people.csv", network.units).tolist()
    ['Ada', 'Ada', 'Bo']
    """
    table = UnitTable.read(path, units, id, [column], sheet=sheet, encoding=encoding, na=na)
    return table.labels(table.pick(column, _LABELS, "cluster", "--cluster-column", numeric=False))


def read_covariates(
    path: PathLike,
    units: Any,
    *,
    id: str | None = None,
    columns: Sequence[str] | None = None,
    categorical: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    na: Any = None,
) -> pd.DataFrame:
    r"""Read covariates to adjust for: the named ``columns``, or all but the ids.

    A column of text is categorical, and so is any named in ``categorical``. The other arguments
    are those of `read_outcomes`.

    Examples
    --------
    >>> from pathlib import Path
    >>> import networkx as nx
    >>> import netexp as ne
    >>> network = ne.as_network(nx.path_graph("abc"))
    >>> _ = Path("people.csv").write_text("id,age,job\na,31,farm\nb,45,shop\nc,27,farm\n")
    >>> ne.read_covariates("people.csv", network.units).columns.tolist()
    ['age', 'job']
    """
    options = {"sheet": sheet, "encoding": encoding, "decimal": decimal, "na": na}
    table = UnitTable.read(path, units, id, [*(columns or ()), *categorical], **options)
    labelled = [table.table.find(name, "--categorical") for name in categorical]
    chosen = [table.table.find(name, "--covariate") for name in columns or ()]
    chosen = list(dict.fromkeys([*(chosen or table.other_columns()), *labelled]))
    if not chosen:
        raise table.table.error("it has no column beside the ids. Add the covariates.")
    series = [table.labels(c) if c in labelled else table.covariate(c) for c in chosen]
    for column in series:
        for message in (
            code_warning(column.dropna().to_numpy(), "value") if column.dtype.kind == "f" else ()
        ):
            warn(f"{path}: in {quote(column.name)}, {message}")
    return table.with_notes(pd.concat(series, axis=1), chosen)
