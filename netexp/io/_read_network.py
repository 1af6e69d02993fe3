"""Reading a network file, in stages: bytes, cells, layout, ties. Graph formats skip two."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from netexp._support.checks import check_choice
from netexp._support.findings import with_findings
from netexp._support.messages import NetexpError, code_of, listing
from netexp._support.types import PathLike
from netexp.io._bytes import Source, open_source
from netexp.io._cells import (
    Table,
    read_binary_table,
    read_text,
)
from netexp.io._formats import graph_format
from netexp.io._layout import (
    FORMATS,
    Options,
    memberships,
)
from netexp.io._read_stated import read_stated
from netexp.io._ties import Ties, integer_ties, roster_ids, table_ties, to_network
from netexp.io._unit_tables import check_decimal, check_na
from netexp.network import Network, Statement, check_direction, from_roster

_NOT_KEPT = ("path", "units", "units_column", "accept")  # of the arguments, by a plan


def _cells(file: Source, sheet: str | None) -> Table:
    table = read_binary_table(file, sheet)
    table = read_text(file) if table is None else table
    file.data = b""
    return table


def _check_no_conflict(said: Statement, options: Options, one_way: bool) -> None:
    for flag, given in (
        ("--directed or --reverse", one_way),
        ("--format", options.format),
        ("--tie-weight", options.weight),
        ("--id-attribute", options.id_attribute),
        ("--source or --target", options.asked and said.kind != "distance"),
    ):
        if given:
            kind = str(said.kind).replace("_", "-")
            raise NetexpError(f"{flag} is for a list of ties, and not for --{kind}. Drop one.")


def _read_ties(file: Source, options: Options, sheet: str | None) -> Ties | pd.DataFrame:
    """The ties; or of a matrix of people by clubs, the memberships."""
    table = read_binary_table(file, sheet)
    if table is None and (reader := graph_format(file, options)):
        if options.id_within is not None:
            raise file.error("--id-within is for tables, and this is a graph format. Drop it.")
        return reader(file, options)
    if options.id_attribute is not None:
        raise file.error("--id-attribute is for graph formats, and this is a table. Use --source.")
    if table is None and (ties := integer_ties(file, options)):
        return ties
    table = read_text(file) if table is None else table
    file.data = b""
    unsaid = not (options.columns or options.format or options.weight or options.header is False)
    clubs = memberships(table) if unsaid else None
    return table_ties(table, options) if clubs is None else clubs


def _of_clubs(file: Source, clubs: pd.DataFrame, units: Any, column: str | None) -> Network:
    known = pd.Index(clubs["unit"].unique())
    roster = None if units is None else roster_ids(units, known, file, column, None)
    names = listing(clubs["group"].dropna().unique())
    note = f"Read {os.path.basename(file.path)} as units by groups: {names}."
    try:
        return from_roster(clubs, Statement("group", "unit"), roster).noting([note, *file.notes])
    except NetexpError as error:
        raise file.about(error) from None


def _is_said(name: str, value: Any) -> bool:
    return value is not None and (value is not False or name not in ("reverse", "no_ties"))


def _as_read(network: Network, asked: dict[str, Any]) -> Network:
    """With the arguments, which a plan keeps so that `extend` reads likewise."""
    if "outsiders" in map(code_of, network.notes):
        asked = asked | {"drops_outsiders": True}
    return (
        network.recording(reading=json.loads(json.dumps(asked, default=str))) if asked else network
    )


@with_findings
def read_network(
    path: PathLike,
    *,
    directed: bool | None = None,
    reverse: bool = False,
    units: Any = None,
    source: str | int | None = None,
    target: str | int | Sequence[str | int] | None = None,
    weight: str | bool | None = None,
    header: bool | None = None,
    format: str | None = None,
    units_column: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    na: Any = None,
    id_attribute: str | None = None,
    id_within: str | None = None,
    groups: str | None = None,
    id: str | None = None,
    coordinates: Any = None,
    within: float | None = None,
    distance: str | None = None,
    two_sided: Any = None,
    no_ties: bool = False,
    accept: Sequence[str] = (),
) -> Network:
    r"""Read a network file. Its format is known by its content, and ``notes`` says how it was read.

    Units are sorted by id, so the order of a file's rows never changes a draw.

    Parameters
    ----------
    path : path
        A table (text, Excel, Parquet, Stata, SPSS, R or MATLAB) in any of several layouts; or
        Matrix Market, npz, Pajek,
        UCINET DL, GML, GraphML, GEXF, GDF, SIF or node-link JSON. It may be compressed.
    directed : bool, optional
        By default a format that states its direction is believed, and a bare list of ties is
        undirected. With True the source affects the target; False makes every tie mutual.
    reverse : bool
        Directed, with the target affecting the source, as nominations need. A table with several
        friend columns is read that way anyhow.
    units : ids or path, optional
        A roster. It adds units without ties, and drops ties to units outside it.
    source, target : column, optional
        By name or by number from 1. ``target`` may be a list of friend columns.
    weight : column or False, optional
        The column of tie strengths, or one relation out of several. A strength of 0 is no tie.
        False ignores any strengths.
    header : bool, optional
        Whether a list of ties begins with a header. By default that is worked out.
    format : {"ties", "nominations", "matrix", "pairs", "lists"}, optional
        What a table holds. By default that is worked out.
    units_column : column, optional
        The roster file's column of ids.
    sheet, encoding, decimal : str, optional
        The Excel sheet or the R or MATLAB object, the text's code page, and ``"."`` or ``","``.
    na : value or list, optional
        Codes, such as -99, that stand for nobody.
    id_attribute : str, optional
        In a graph format, the attribute of nodes that holds their ids.
    id_within : column, optional
        Ids start again in each value of this column, as in a school survey. They become ``A:12``,
        and other files are then joined by both columns.
    groups, id, coordinates, within, distance, two_sided, no_ties
        For a table that is no list of ties, as in `as_network`. Without a column of ids, the
        rows are numbered from 1.
    accept : list of str
        The codes of findings to go on with, as the data are right after all.

    Examples
    --------
    >>> from pathlib import Path
    >>> import netexp as ne
    >>> _ = Path("ties.csv").write_text("source,target\na,b\nb,c\n")
    >>> ne.read_network("ties.csv", directed=False)
    Network(3 units, 2 undirected ties)
    """
    asked = {k: x for k, x in locals().items() if k not in _NOT_KEPT and _is_said(k, x)}
    asked |= {} if na is None else {"na": check_na(na)}
    check_direction(directed)
    if reverse and directed is False:
        raise NetexpError("reverse needs directed ties. Drop --reverse, or --undirected.")
    several = [] if target is None else [target] if isinstance(target, str | int) else target
    options = Options(
        None if source is None else str(source),
        [str(column) for column in several],
        weight if weight is None or isinstance(weight, bool) else str(weight),
        header,
        format and check_choice("format", format, FORMATS),
        check_decimal(decimal),
        check_na(na),
        id_attribute,
        None if id_within is None else str(id_within),
    )
    said = Statement(groups, id, coordinates, within, distance, two_sided, no_ties)
    file = open_source(path, encoding)
    if said.kind is not None:
        _check_no_conflict(said, options, bool(directed or reverse))
        network = read_stated(_cells(file, sheet), said, options, units, units_column)
    else:
        if id is not None and source is None:
            options = options._replace(source=str(id))
        by_neighbours = ".adjlist" in file.path.lower() and not (format or options.columns)
        if by_neighbours:
            options = options._replace(format="nominations", header=bool(header))
        ties = _read_ties(file, options, sheet)
        file.data = b""
        if isinstance(ties, pd.DataFrame):
            return _as_read(_of_clubs(file, ties, units, units_column), asked)
        roster: dict[str, Any] = {
            "units": units,
            "units_column": units_column,
            "id_within": options.id_within,
        }
        built = partial(to_network, file, ties, weighted=weight is not False, reverse=reverse)
        network = built(directed=directed, **roster)
        unsaid = by_neighbours and directed is None and not reverse and network.directed
        if unsaid and network.n_ties == 2 * network.undirected.n_ties:  # each is at both its ends
            network = built(directed=False, **roster)
    network = network if id_within is None else network.noting((), id_within=str(id_within))
    return _as_read(network, asked)
