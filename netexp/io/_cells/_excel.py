"""Excel workbooks, read by their own libraries and turned into text cells."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from netexp._support.messages import (
    listing,
    quote,
    require,
)
from netexp.io._bytes import Source
from netexp.io._cells._columnar import cell_text
from netexp.io._cells._table import Table
from netexp.io._cells._values import UNCALCULATED

_HEADER_ROWS = 25  # among which a sheet's header stands
# A formula without a result; and the 0 that programs save in its place, in a book to recalculate.
_NO_RESULT = re.compile(
    rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f[ >/][^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)
_RESULT = re.compile(rb'<c r="([A-Z]+\d+)"[^>]*><f[ >/][^<]*(?:</f>)?<v>([^<]*)</v>')
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell [^>]*?ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')


class _Sheet(NamedTuple):
    visible: bool
    rows: Iterable[Iterable[Any]]


def _unmerged(
    rows: Iterable[Iterable[Any]], merged: list[tuple[int, int, int, int]], repeated: set[str]
) -> Iterator[list[Any]]:
    """Repeat a cell that is merged downwards. Ranges are (top, bottom, left, right), half open.

    ``repeated`` gains the texts above the cells that repeat a number, such as their heading.
    """
    banners = {top for top, _, left, right in merged if right > left + 1}  # rows of a tall header
    starting: dict[int, list[tuple[int, int]]] = {}
    for top, bottom, left, _ in merged:
        starting.setdefault(top, []).extend([(left, bottom)] * (top not in banners))
    held: dict[int, tuple[Any, int]] = {}
    first: list[list[Any]] = []
    columns: set[int] = set()
    for r, values in enumerate(rows):
        row = list(values)
        first += [row] * (r < _HEADER_ROWS)
        if not held and r not in starting:
            yield row
            continue
        held = {c: entry for c, entry in held.items() if r < entry[1]}
        for c, (value, _) in held.items() if any(x not in (None, "") for x in row) else ():
            row += [None] * (c + 1 - len(row))
            row[c] = value
            columns |= {c} if isinstance(value, int | float) else set()
        held |= {c: (row[c], bottom) for c, bottom in starting.get(r, ()) if c < len(row)}
        yield row
    repeated |= {cell_text(row[c]) for row in first for c in columns if c < len(row)}


def _from_rows(source: Source, kind: str, rows: Iterable[Iterable[Any]]) -> Table:
    cells: list[str] = []
    widths = []
    lines = []
    seen = 0
    for line, values in enumerate(rows, 1):
        row = ["" if value is None else cell_text(value) for value in values]
        seen += len(row) + 1
        if seen > source.most // 8:
            raise source.too_large()
        if any(row):
            cells += row
            widths.append(len(row))
            lines.append(line)
    table = Table.of(source, kind, cells, widths, lines)
    margin = 0  # a table need not begin in column A
    while margin < table.width and not table.coded(margin).any():
        margin += 1
    return replace(table, starts=table.starts + margin, widths=table.widths - margin)


def _pick_sheet(source: Source, sheets: dict[str, _Sheet], wanted: str | None) -> Table:
    names = [name for name in sheets if wanted is None or name.lower() == str(wanted).lower()]
    if not names:
        raise source.error(f"it has no sheet {quote(wanted)}; its sheets are {listing(sheets)}.")
    shown = [name for name in names if sheets[name].visible] or names
    tables = (_from_rows(source, f"Excel sheet {quote(name)}", sheets[name].rows) for name in shown)
    first = next(tables)
    table = first if first.width > 1 else next((t for t in tables if t.width > 1), first)
    if len(names) > 1:
        ours = {*table.row(0)} if len(table) else set()
        source.like_sheets = [t.kind for t in tables if len(t) > 1 and {*t.row(0)} == ours]
        source.notes.append(f"The sheets are {listing(names)}; choose another with --sheet.")
    return table


def _uncalculated(xml: bytes, book: Any) -> list[str]:
    """The cells whose formulas no spreadsheet has worked out."""
    results = dict(_RESULT.findall(xml))
    is_dummy = book.calculation.fullCalcOnLoad and {*results.values()} == {b"0"}
    return [cell.decode() for cell in (*_NO_RESULT.findall(xml), *(results if is_dummy else ()))]


def xlsx(source: Source, sheet: str | None) -> Table:
    require("defusedxml", "formats", "Reading Excel files")  # openpyxl then refuses entities
    openpyxl = require("openpyxl", "formats", "Reading Excel files")
    book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)

    def xml_of(page: Any) -> bytes:
        """A streamed sheet tells neither its merged cells nor its formulas, but its XML does."""
        if not hasattr(page, "_get_source"):
            name = f"xl/worksheets/sheet{book.worksheets.index(page) + 1}.xml"
            return zipfile.ZipFile(io.BytesIO(source.data)).read(name)
        with page._get_source() as xml:  # noqa: SLF001
            return bytes(xml.read())

    def rows(page: Any) -> Iterator[list[Any]]:
        page.reset_dimensions()  # programs often state them wrongly
        xml = xml_of(page)
        ranges = (openpyxl.utils.range_boundaries(x.decode()) for x in _MERGED.findall(xml))
        merged = [(top - 1, bottom, left - 1, right) for left, top, right, bottom in ranges]
        unknown = {*map(openpyxl.utils.coordinate_to_tuple, _uncalculated(xml, book))}
        values = page.iter_rows(values_only=True)
        if unknown:
            values = (
                [UNCALCULATED if (r, c) in unknown else x for c, x in enumerate(row, 1)]
                for r, row in enumerate(values, 1)
            )
        yield from _unmerged(values, merged, source.merged)

    sheets = {p.title: _Sheet(p.sheet_state == "visible", rows(p)) for p in book.worksheets}
    return _pick_sheet(source, sheets, sheet)


def xls(source: Source, sheet: str | None) -> Table:
    xlrd = require("xlrd", "formats", "Reading Excel files")
    options = {"logfile": io.StringIO(), "ragged_rows": True, "formatting_info": True}
    book = xlrd.open_workbook(file_contents=source.data, **options)

    def rows(page: Any) -> Iterator[list[Any]]:
        for row in page.get_rows():  # xlrd gives an error cell its code, which is no outcome
            yield [
                xlrd.error_text_from_code[c.value] if c.ctype == xlrd.XL_CELL_ERROR else c.value
                for c in row
            ]

    sheets = {
        p.name: _Sheet(not p.visibility, _unmerged(rows(p), p.merged_cells, source.merged))
        for p in book.sheets()
    }
    return _pick_sheet(source, sheets, sheet)
