"""Turning graphs, matrices and tables of ties into a Network."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support import conventions as _columns
from netexp._support.findings import warn, with_findings
from netexp._support.ids import (
    as_index,
    from_foreign_table,
    is_foreign_table,
    on_rounded,
    on_similar,
)
from netexp._support.messages import NetexpError, count, listing, prefixed, quote
from netexp._support.types import Array
from netexp.network._build import from_ties, number_ids, of_one_type
from netexp.network._doubts import odd_ends, other_kind, too_dense
from netexp.network._from_roster import Statement, from_roster
from netexp.network._groups import check_one_side
from netexp.network._network import WHOLE_NETWORK_ADVICE, Network


@with_findings
def as_network(
    graph: Any,
    *,
    directed: bool | None = None,
    groups: Any = None,
    id: Any = None,
    coordinates: Any = None,
    within: float | None = None,
    distance: Any = None,
    two_sided: Any = None,
    no_ties: bool = False,
    accept: Sequence[str] = (),
) -> Network:
    """Make a Network from what you have in memory. The input is never changed.

    Parameters
    ----------
    graph : networkx or igraph graph, square matrix, table or Network
        A graph keeps its order, and igraph's ids are its ``name``.
        A scipy or numpy matrix keeps its rows, with ids
        0 to n - 1, and ``graph[i, j]`` other than 0 means that i can affect j. A DataFrame holds
        one tie a row, in columns named like ``source`` and ``target`` or else in its first two;
        its units are sorted by id. A DataFrame with the same labels on both axes is a matrix.
        A table from polars or pyarrow is read as a DataFrame is.
        In a table, a weight of 0 is no tie.
    directed : bool, optional
        By default a graph is what its class says, a matrix is directed unless it is symmetric,
        and a table of ties is undirected.
    groups : column, optional
        Units that share a value affect each other. With several rows a unit, as in a table of
        orders, it is in several groups.
    id : column, optional
        The units of a table of groups or places; by default its index.
    coordinates : two columns, optional
        Near units affect each other. Columns that are named like latitude and longitude are
        degrees, in either order; others are on a plane.
    within : float, optional
        The radius: in metres for degrees, else in the table's own unit. By default one that holds
        about 50 neighbours; ``notes`` says which.
    distance : column, optional
        In a list of pairs, how far apart each is.
    two_sided : two columns, optional
        The first side is treated, and the second measured.
    no_ties : bool
        The table is a roster, and who affects whom is unknown.
    accept : list of str
        The codes of findings to go on with, as the data are right after all.

    Examples
    --------
    >>> import networkx as nx
    >>> import pandas as pd
    >>> import netexp as ne
    >>> ne.as_network(nx.path_graph("abc"))
    Network(3 units, 2 undirected ties)
    >>> people = pd.DataFrame({"village": ["Ada", "Ada", "Bo", "Bo"]})
    >>> ne.as_network(people, groups="village").n_ties
    2
    """
    check_direction(directed)
    said = Statement(groups, id, coordinates, within, distance, two_sided, no_ties)
    if said.kind is not None or id is not None:
        return _from_stated_table(graph, said, directed)
    if isinstance(graph, Network):
        if directed is None or directed == graph.directed:
            return graph
        check_one_side(graph, "A direction")
        kept: dict[str, Any] = {"notes": graph.notes, "hops": graph.hops}
        return from_ties(graph.units, *graph.ties(), directed=directed, tally=False, **kept)
    if is_foreign_table(graph):
        graph = from_foreign_table(graph)
    if type(graph).__module__.partition(".")[0] == "igraph" and hasattr(graph, "get_edgelist"):
        return as_network(_from_igraph(graph), directed=directed)
    if isinstance(graph, pd.DataFrame):
        return _from_frame(graph, directed)
    if sparse.issparse(graph) or isinstance(graph, np.ndarray):
        return _from_matrix(graph, None, directed)
    networkx = sys.modules.get("networkx")  # whoever holds a graph has imported it
    if networkx is not None and isinstance(graph, networkx.Graph):
        return _from_networkx(graph, directed)
    if isinstance(graph, str | os.PathLike):
        raise NetexpError(f"{quote(graph)} is a path. Read it first, with netexp.read_network.")
    raise NetexpError(
        "A network must be a networkx or igraph graph, a square matrix, a table of ties "
        f"or a Network; got {type(graph).__name__}. {WHOLE_NETWORK_ADVICE}"
    )


def _from_stated_table(table: Any, said: Statement, directed: bool | None) -> Network:
    table = from_foreign_table(table) if is_foreign_table(table) else table
    if said.kind is None:
        raise NetexpError("id names the units of groups or places. Add groups or coordinates.")
    if not isinstance(table, pd.DataFrame):
        raise NetexpError(
            f"{said.kind} is for a DataFrame; got {type(table).__name__}. For a file, use "
            "netexp.read_network."
        )
    if directed:
        raise NetexpError(f"With {said.kind}, ties run both ways. Leave directed out.")
    return from_roster(table, said)


def check_direction(directed: Any) -> None:
    if directed is not None and not isinstance(directed, bool | np.bool_):
        raise NetexpError(f"directed must be True, False or None; got {quote(directed)}.")


def matrix_ties(matrix: Any) -> tuple[Array, Array, Array | None, bool]:
    """The sources, targets and strengths of a square matrix, and whether it is symmetric."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise NetexpError(
            f"An adjacency matrix must be square; got the shape {matrix.shape}. If its rows are "
            f"ties, pass it as a DataFrame. {WHOLE_NETWORK_ADVICE}"
        )
    if matrix.dtype.kind not in "biuf":
        raise NetexpError(f"An adjacency matrix must hold real numbers; got {matrix.dtype}.")
    rows = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    entries = rows.tocoo()
    strengths = None if (entries.data == 1).all() else entries.data
    return entries.row, entries.col, strengths, (rows != rows.T).nnz == 0


def _from_matrix(matrix: Any, units: pd.Index | None, directed: bool | None) -> Network:
    sources, targets, strengths, symmetric = matrix_ties(matrix)
    units = as_index(np.arange(matrix.shape[0])) if units is None else units
    directed = not symmetric if directed is None else directed
    return from_ties(units, sources, targets, strengths, directed=directed, tally=False)


def _as_strengths(values: Any) -> Array:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise NetexpError(f"Tie weights must be numbers ({error}). Mend or remove them.") from None


def _from_networkx(graph: Any, directed: bool | None) -> Network:
    place = {unit: i for i, unit in enumerate(graph)}
    ties = list(graph.edges(data="weight"))
    sources, targets = (np.array([place[tie[end]] for tie in ties], np.int32) for end in (0, 1))
    strengths = None
    if any(tie[2] is not None for tie in ties):
        strengths = _as_strengths([1.0 if tie[2] is None else tie[2] for tie in ties])
    network = from_ties(as_index(place), sources, targets, strengths, directed=graph.is_directed())
    return as_network(network, directed=directed)


def _from_igraph(graph: Any) -> Network:
    named = "name" in graph.vs.attributes()
    units = as_index(graph.vs["name"] if named else np.arange(graph.vcount()))
    if not units.is_unique or units.hasnans:
        raise NetexpError(
            "The graph's vertices do not each have their own name. Mend or delete it."
        )
    weights = graph.es["weight"] if "weight" in graph.es.attributes() else None
    strengths = weights and _as_strengths([1.0 if weight is None else weight for weight in weights])
    sources, targets = np.array(graph.get_edgelist(), np.int32).reshape(-1, 2).T
    return from_ties(
        units, sources, targets, strengths if weights else None, directed=graph.is_directed()
    )


def _one_pool(frame: pd.DataFrame, a: int, b: int) -> bool:
    first, second = (frame.iloc[:, c] for c in (a, b))
    return bool(first.dtype.kind not in "biuf" and first.isin(second).any())


def _from_frame(frame: pd.DataFrame, directed: bool | None) -> Network:
    names = list(frame.columns)
    numbered = isinstance(frame.columns, pd.RangeIndex)
    if len(frame) == len(names) > (3 if numbered else 0) and set(frame.index) == set(names):
        units, _ = number_ids([np.array(names, dtype=object)])
        return _from_matrix(frame.loc[units, units].to_numpy(), units, directed)
    if len(names) < 2:
        raise NetexpError(
            f"A table of ties needs two columns of ids; got {listing(names) or 'none'}."
        )
    if other := other_kind([str(name) for name in names], partial(_one_pool, frame)):
        raise NetexpError(
            f"This is no list of ties: {other} In Python those are arguments of as_network. If its "
            "rows are ties, call the columns source and target."
        )
    ends = _columns.named_ends(names) or (0, 1)
    columns = []
    for end in ends:
        column = frame.iloc[:, end]
        if column.isna().any():
            raise NetexpError(
                f"Column {quote(names[end])} has no id in row {quote(column.isna().idxmax())}. "
                "Drop such rows, or read the file with netexp.read_network, which keeps the other "
                "end as a unit."
            )
        if column.dtype.kind == "f" and (column % 1 == 0).all() and (column.abs() <= 2**53).all():
            column = column.astype(np.int64)
        columns.append(column.to_numpy())
    units, (sources, targets) = number_ids(of_one_type(columns))
    at = _columns.find(names, _columns.STRENGTHS)
    strengths = None if at is None or at in ends else _as_strengths(frame.iloc[:, at])
    notes = []
    if strengths is not None and not strengths.all():
        real = strengths != 0
        notes.append(f"Took {count((~real).sum(), 'pair')} with a weight of 0 as not tied.")
        sources = sources[real]
        targets = targets[real]
        strengths = strengths[real]
    network = from_ties(units, sources, targets, strengths, directed=bool(directed), notes=notes)
    texts = [] if units.dtype.kind == "i" else [*map(str, units.tolist())]
    for doubt in (
        *on_rounded(units, texts),
        *(on_similar(units, texts, are_ids=True) if texts else ()),
        *odd_ends(units, sources, targets, False),
        *(too_dense(network) if len(names) > 2 else ()),
    ):
        warn(prefixed("In this table, ", doubt))
    return network
