"""Reading a network file: knowing its format, then applying direction and roster."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_choice
from netexp._support.ids import locate, look_alikes, near_misses, spelling
from netexp._support.messages import NetexpError, count, listing, quote, warn
from netexp._support.types import Array, PathLike
from netexp.io import _nested_formats, _numbered_formats
from netexp.io._binary_tables import read_binary_table
from netexp.io._bytes import Source, open_source, zip_names
from netexp.io._delimited import read_delimited
from netexp.io._tie_tables import Options, integer_ties, table_ties
from netexp.io._ties import Ties
from netexp.io._unit_tables import check_decimal, read_roster
from netexp.io._values import ROUNDED
from netexp.network import Network, check_direction, from_ties, number_ids

FORMATS = ("ties", "nominations", "matrix")
_MATRIX_MARKET = re.compile(r"\s*%+\s*MatrixMarket", re.I)
_PAJEK = re.compile(r"(?:[ \t]*(?:[%#][^\n]*)?\n)*+[ \t]*\*(?:vertices|network)\b", re.I)
_GML = re.compile(r"^[ \t]*graph\s*\[", re.I | re.M)
_XML = re.compile(r"\s*<(?:\?xml|!--|!DOCTYPE|graphml|gexf)", re.I)


def _read_ties(file: Source, options: Options, sheet: str | None) -> Ties:
    table = read_binary_table(file, sheet)
    if table is not None:
        return table_ties(table, options)
    if zip_names(file):
        return _numbered_formats.npz(file)
    ties = _nested_formats.xml_graph(file) if file.data.startswith(b"<?xml") else None
    ties = ties or integer_ties(file, options)
    if ties is not None:
        return ties
    text = file.text()
    head = text[: 1 << 16]
    if _XML.match(head):
        return _nested_formats.xml_graph(file)
    if re.match(r'\s*(?:<html|[\[{]\s*["{\[])', head, re.I):
        raise file.error(
            "it is a web page or JSON. Give a list of ties, or another network format."
        )
    for found, reader in (
        (_MATRIX_MARKET.match(head), _numbered_formats.matrix_market),
        (_PAJEK.match(head), _numbered_formats.pajek),
        (_GML.search(head), _nested_formats.gml),
    ):
        if found:
            return reader(file, text)
    table = read_delimited(file, text)
    del text
    rows = [line for line in table.comments if line[1:2] not in " \t#%/"]
    if table.separator != " " and any(
        line.count(table.separator or "") == table.width - 1 for line in rows
    ):
        warn(
            f"{file.path}: lines such as {quote(rows[0])} were skipped as comments. If they are "
            "ties, put the first id in quotation marks."
        )
    return table_ties(table, options)


def _point_out_near_misses(file: Source, units: pd.Index) -> None:
    if units.dtype.kind == "i":
        return
    ids = units.tolist()
    rounded = [unit for unit in ids if ROUNDED.fullmatch(unit)]
    if rounded:
        warn(
            f"{file.path}: ids such as {quote(rounded[0])} look rounded by a spreadsheet, which "
            "merges different units. Export the file again with its ids as text."
        )
    words = [unit for unit in ids if not unit.removesuffix(".0").isdecimal()]
    if 0 < len(words) <= len(ids) / 5:
        warn(
            f"{file.path}: the ids are numbers, except for {listing(words)}. They count as units; "
            "remove any that is a remark or a missing value."
        )
    twins = look_alikes(units)
    if len(twins):
        warn(
            f"{file.path}: {count(len(twins), 'id')} differ from another only in letter case, "
            f"spacing or zeros: {listing(twins, 4)}. They stay separate units; if they "
            "are the same, spell them alike."
        )


def _roster(units: Any, known: pd.Index, file: Source, column: str | None) -> pd.Index:
    if isinstance(units, str | os.PathLike):
        ids, notes = read_roster(units, known, column=column, encoding=file.encoding)
        file.notes += notes
    else:
        listed = [unit.strip() if isinstance(unit, str) else unit for unit in units]
        if not listed or any(unit is None or unit != unit or unit == "" for unit in listed):
            raise NetexpError("units is empty or has a missing id. List every unit by its id.")
        if all(
            isinstance(unit, int | float | np.number) and spelling(unit).lstrip("-").isdecimal()
            for unit in listed
        ):
            listed = [int(unit) for unit in listed]
        ids = np.fromiter(listed, object, len(listed))
    roster, _ = number_ids([ids])
    if len(roster) < len(ids):
        file.notes.append(f"Merged {count(len(ids) - len(roster), 'repeated id')} in the roster.")
    return roster


def _apply_roster(
    file: Source, roster: pd.Index, known: pd.Index, sources: Array, targets: Array
) -> tuple[Array, Array, Array]:
    """The ties' ends as positions in the roster, and which ties stay."""
    at = locate(roster, known)
    sources, targets = at[sources], at[targets]
    kept, outside = (sources >= 0) & (targets >= 0), known[at < 0]
    unseen = roster[np.bincount(at[at >= 0], minlength=len(roster)) == 0]
    hint = near_misses(outside, unseen)
    if kept.size and not (at >= 0).any():
        raise file.error(
            f"none of its ids ({listing(known, 3)}) is in the roster ({listing(roster, 3)}). Check "
            f"that both use the same ids; --units-column names the roster's column.{hint}"
        )
    note = f"The roster adds {count(len(unseen), 'unit')} without ties"
    if len(outside):
        note += (
            f" and drops {count((~kept).sum(), 'tie')} to {count(len(outside), 'id')} outside it"
        )
        note += f" ({listing(outside, 3)})"
    file.notes.append(note + ".")
    if hint:
        warn(f"{file.path} and the roster:{hint}")
    return sources[kept], targets[kept], kept


def _direction(ties: Ties, directed: bool | None, reverse: bool) -> tuple[bool, bool, str]:
    """Whether the network is directed, whether to turn its ties round, and that in words."""
    if directed is False:
        return False, False, "Ties run both ways, as asked."
    if ties.directed is False:
        ignored = " (so --directed and --reverse change nothing)" * bool(directed or reverse)
        return False, False, f"Ties run both ways, as the file states{ignored}."
    if ties.nominations or reverse:
        return True, True, "Ties are turned round: whom a unit names affects it."
    if directed or ties.directed:
        return True, False, "Each tie's source affects its target."
    return False, False, "Ties run both ways; if they do not, say --directed or --reverse."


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
) -> Network:
    """Read a network file. Its format is known by its content, and ``notes`` says how it was read.

    Units are sorted by id, so the order of a file's rows never changes a draw.

    Parameters
    ----------
    path : path
        A list of ties, a nomination table or an adjacency matrix (as text, Excel, Stata or
        Parquet); or Matrix Market, Pajek, GML, GraphML, GEXF or scipy's npz. It may be compressed.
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
        The column of tie strengths; False ignores any strengths.
    header : bool, optional
        Whether a list of ties begins with a header. By default that is worked out.
    format : {"ties", "nominations", "matrix"}, optional
        What a table holds. By default that is worked out.
    units_column : column, optional
        The roster file's column of ids.
    sheet, encoding, decimal : str, optional
        The Excel sheet, the text's code page, and ``"."`` or ``","``.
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
    )
    file = open_source(path, encoding)
    ties = _read_ties(file, options, sheet)
    file.data = b""
    ids, (sources, targets, _) = number_ids([ties.sources, ties.targets, ties.units])
    _point_out_near_misses(file, ids)
    strengths, mutual = None if weight is False else ties.strengths, ties.mutual
    one_way, turned, direction = _direction(ties, directed, reverse)
    if units is not None:
        known, ids = ids, _roster(units, ids, file, units_column)
        sources, targets, kept = _apply_roster(file, ids, known, sources, targets)
        strengths, mutual = (None if x is None else x[kept] for x in (strengths, mutual))
    if ties.mirrored:  # the second half says nothing new, so is no repeat to report
        half = sources <= targets
        sources, targets = sources[half], targets[half]
        strengths = None if strengths is None else strengths[half]
    if mutual is not None and one_way:
        sources, targets = np.r_[sources, targets[mutual]], np.r_[targets, sources[mutual]]
        strengths = None if strengths is None else np.r_[strengths, strengths[mutual]]
    if len(ids) > 1 and not sources.size:
        warn(
            f"{file.path} gives no ties at all. Check its columns; netexp will assume no spillover."
        )
    if turned:
        sources, targets = targets, sources
    notes = [f"Read {os.path.basename(file.path)} as {ties.kind}. {direction}", *file.notes]
    try:
        return from_ties(ids, sources, targets, strengths, directed=one_way, notes=notes)
    except NetexpError as error:
        remedy = " --no-tie-weights (weight=False) leaves them out." * (strengths is not None)
        raise file.error(f"{error}{remedy}") from None
