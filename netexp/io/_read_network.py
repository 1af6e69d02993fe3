"""Reading a network file, in stages: bytes, cells, layout, ties. Graph formats skip two."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from netexp._support.checks import check_choice
from netexp._support.messages import (
    NetexpError,
    quote,
    warn,
)
from netexp._support.types import PathLike
from netexp.io._bytes import Source, open_source
from netexp.io._cells import (
    read_binary_table,
    read_delimited,
    read_quickly,
)
from netexp.io._formats import graph_format
from netexp.io._layout import (
    FORMATS,
    Options,
)
from netexp.io._ties import Ties, integer_ties, table_ties, to_network
from netexp.io._unit_tables import check_decimal, check_na
from netexp.network import Network, check_direction


def _read_ties(file: Source, options: Options, sheet: str | None) -> Ties:
    table = read_binary_table(file, sheet)
    if table is None and (reader := graph_format(file, options)):
        return reader(file, options)
    if options.id_attribute is not None:
        raise file.error("--id-attribute is for graph formats, and this is a table. Use --source.")
    if table is None and (ties := integer_ties(file, options)):
        return ties
    if table is None and (table := read_quickly(file)) is None:
        table = read_delimited(file, file.text())
    file.data = b""
    rows = [line for line in table.comments if line[1:2] not in " \t#%/"]
    if table.separator != " " and any(
        line.count(table.separator or "") == table.width - 1 for line in rows
    ):
        warn(
            f"{file.path}: lines such as {quote(rows[0])} were skipped as comments. If they are "
            "ties, put the first id in quotation marks."
        )
    return table_ties(table, options)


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
) -> Network:
    """Read a network file. Its format is known by its content, and ``notes`` says how it was read.

    Units are sorted by id, so the order of a file's rows never changes a draw.

    Parameters
    ----------
    path : path
        A table (text, Excel, Stata or Parquet) in any of several layouts; or Matrix Market, npz,
        Pajek, UCINET DL, GML, GraphML, GEXF, GDF, SIF or node-link JSON. It may be compressed.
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
        The Excel sheet, the text's code page, and ``"."`` or ``","``.
    na : value or list, optional
        Codes, such as -99, that stand for nobody.
    id_attribute : str, optional
        In a graph format, the attribute of nodes that holds their ids.
    """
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
    )
    file = open_source(path, encoding)
    ties = _read_ties(file, options, sheet)
    file.data = b""
    settings: dict[str, Any] = {"directed": directed, "reverse": reverse, "units": units}
    return to_network(
        file, ties, weighted=weight is not False, units_column=units_column, **settings
    )
