"""Excel workbooks, read by their own libraries and turned into text cells."""

from __future__ import annotations

import io
import re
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

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell [^>]*?ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')


class _Sheet(NamedTuple):
    visible: bool
    rows: Iterable[Iterable[Any]]


def _unmerged(
    rows: Iterable[Iterable[Any]], merged: list[tuple[int, int, int, int]]
) -> Iterator[list[Any]]:
    """Repeat a cell that is merged downwards. Ranges are (top, bottom, left, right), half open."""
    banners = {top for top, _, left, right in merged if right > left + 1}  # rows of a tall header
    starting: dict[int, list[tuple[int, int]]] = {}
    for top, bottom, left, _ in merged:
        starting.setdefault(top, []).extend([(left, bottom)] * (top not in banners))
    held: dict[int, tuple[Any, int]] = {}
    for r, values in enumerate(rows):
        row = list(values)
        if not held and r not in starting:
            yield row
            continue
        held = {c: entry for c, entry in held.items() if r < entry[1]}
        for c, (value, _) in held.items() if any(x not in (None, "") for x in row) else ():
            row += [None] * (c + 1 - len(row))
            row[c] = value
        held |= {c: (row[c], bottom) for c, bottom in starting.get(r, ()) if c < len(row)}
        yield row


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
        source.notes.append(f"The sheets are {listing(names)}; choose another with --sheet.")
    return table


def xlsx(source: Source, sheet: str | None) -> Table:
    require("defusedxml", "formats", "Reading Excel files")  # openpyxl then refuses entities
    openpyxl = require("openpyxl", "formats", "Reading Excel files")
    book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)

    def merged_ranges(page: Any) -> list[str]:
        """A streamed sheet lists none, so they come from its XML, or else from a full reading."""
        if not hasattr(page, "_get_source"):
            whole = openpyxl.load_workbook(io.BytesIO(source.data), data_only=True)
            return [str(cells) for cells in whole[page.title].merged_cells.ranges]
        with page._get_source() as xml:  # noqa: SLF001
            return [cells.decode() for cells in _MERGED.findall(xml.read())]

    def rows(page: Any) -> Iterator[list[Any]]:
        page.reset_dimensions()  # programs often state them wrongly
        ranges = map(openpyxl.utils.range_boundaries, merged_ranges(page))
        merged = [(top - 1, bottom, left - 1, right) for left, top, right, bottom in ranges]
        yield from _unmerged(page.iter_rows(values_only=True), merged)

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
        p.name: _Sheet(not p.visibility, _unmerged(rows(p), p.merged_cells)) for p in book.sheets()
    }
    return _pick_sheet(source, sheets, sheet)
