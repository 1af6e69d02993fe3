"""Opening a table with one row a unit, and finding each row's unit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from netexp._support import conventions as _columns
from netexp._support.display import unescape
from netexp._support.ids import ROUNDED, as_index, locate, near_misses, on_strangers
from netexp._support.messages import Message, NetexpError, count, listing, quote
from netexp._support.types import Array, PathLike
from netexp.io._bytes import open_source
from netexp.io._cells import (
    Table,
    is_number,
    parse_ids,
    read_binary_table,
    read_delimited,
    read_text,
    split_header,
    without_total,
)
from netexp.io._sheet import KEY_COLUMN, KEY_PREFIX, OWN_COLUMNS, from_key
from netexp.network import Network


def locate_cells(units: pd.Index, cells: Array) -> Array:
    """Each cell's position among the units, or -1."""
    at = np.full(cells.size, -1)
    filled = np.flatnonzero(cells != "")
    ids = parse_ids(cells[filled]) if units.dtype.kind == "i" else cells[filled]
    at[filled] = locate(units, as_index(ids))
    marked = [r for r in filled.tolist() if cells[r][0] == "'"] if "'" in "".join(cells) else []
    if marked:
        bare = locate(units, as_index([cells[r][1:] for r in marked]))
        # Where both spellings are units, the apostrophe is ours if we would have added it.
        ours = np.array([unescape(cells[r]) != cells[r] for r in marked]) & (bare >= 0)
        at[marked] = np.where(ours | (at[marked] < 0), bare, at[marked])
    return at


def open_table(
    path: PathLike, units: pd.Index, asked: Sequence[Any], options: dict[str, Any]
) -> Table:
    source = open_source(path, options.get("encoding"))
    table = read_binary_table(source, options.get("sheet"))
    texts = units.dtype.kind != "i"
    if table is None:
        risky = texts and (b"#" in source.data or b"%" in source.data)
        marked = risky and any(str(unit)[:1] in "#%" for unit in units.tolist())
        table = read_text(source, marked)
        spaced = table.separator in (" ", ",") and table.width > 1 and texts
        if (
            options.get("roster")
            and spaced
            and (locate_cells(units, table.column(0)) < 0).mean() > 0.01
        ):
            whole = read_delimited(source, source.text(), separator="\n", marked_ids=marked)
            matches = [(locate_cells(units, t.column(0)) >= 0).sum() for t in (table, whole)]
            table = whole if matches[1] > matches[0] else table
    words = {
        _columns.word(name) for name in asked if name is not None and not str(name).isdecimal()
    }

    def known(cell: str) -> bool:
        if units.dtype.kind == "i":
            return is_number(cell)
        if len(units) > 50_000:  # a few comparisons are quicker than building the index
            return bool((units == cell).any() or (units == unescape(cell)).any())
        return cell in units or unescape(cell) in units

    def named(row: Sequence[str]) -> bool:
        if row[:3] == list(OWN_COLUMNS[:3]) or (words and words <= set(map(_columns.word, row))):
            return True
        ids = [cell for cell in row if _columns.names_ids(cell) and not known(cell)]
        assert table is not None
        return (
            bool(ids)
            and not known(row[0])
            and (len(ids[0].split()) < 3)
            and (table.width == 1 or sum(map(bool, row)) > 1)
        )

    def guessed(rest: Table) -> bool:
        row = rest.row(0)
        if not row[0]:
            return True
        unlike = [rest.unlike_body(0, c) for c in range(min(len(row), 30))]
        if known(row[0]) or (len(row) > 1 and known(row[1]) and not unlike[0]):
            return False
        return any(unlike) or (
            len(row) > 1 and not options.get("roster") and not any(map(is_number, row))
        )

    table = split_header(table, named, guessed, known=known)
    if not options.get("roster") and len(table) and not known(table.row(-1)[0]):
        table = without_total(table)
    if not len(table):
        raise table.error("it has no rows. Give a table with one row a unit.")
    extra = [
        r
        for r in np.flatnonzero(table.widths > len(table.names or table.row(0)))[:1000]
        if any(table.row(r)[len(table.names or table.row(0)) :])
    ]
    if extra and table.separator and not options.get("roster"):
        raise table.error(
            "this row has more cells than the first. If a number has a decimal comma, put it in "
            "quotation marks or separate the columns with semicolons.",
            extra[0],
        )
    return table


def with_whole_ids(
    table: Table, units: pd.Index, wanted: Any, option: str, columns: Mapping[str, str]
) -> tuple[Table, int]:
    """The table and its column of ids, spelled as the network's ``columns`` say."""
    names = [_columns.word(name) for name in table.names or ()]
    ours = names[:3] == list(OWN_COLUMNS[:3])
    if wanted is None and not ours and _columns.word(columns.get("id", "?")) in filter(None, names):
        wanted = columns["id"]
    if (within := columns.get("id_within")) is not None and _columns.word(within) in names:
        home = table.find(within, "--id-within")
        named = [c for c in range(len(names)) if c != home and _columns.names_ids(table.name(c))]
        free = named or [c for c in range(len(names)) if c != home and names[c]]
        place = _columns.find([table.name(c) for c in free], _columns.IDS) or 0
        c = free[place] if wanted is None else table.find(wanted, option)
        if (locate_cells(units, table.column(c)) < 0).all():
            table = table.with_ids_within([c], home)
        return table, c
    numbered = columns.get("id") == _columns.ROW_NUMBERS
    if numbered and wanted is None and not {"unit", "id", "row"} & set(names):
        if len(table) != len(units):
            raise table.error(
                f"the units are the {len(units):,} rows of the network's file, and this has "
                f"{len(table):,}. Give the same rows in the same order, or a column 'unit' of row "
                "numbers."
            )
        return table.with_row_numbers(), 0
    return table, id_column(table, units, wanted, option)


def check_side(network: Network, name: str, error: Callable[[str], NetexpError]) -> None:
    """With two sides, ids of the side that is treated may look just like the other's."""
    treated = network.columns.get("id", "")
    if network.measures_others and _columns.stem(name) == _columns.stem(treated) != _columns.stem(
        network.outcome_column
    ):
        raise error(
            f"its ids are headed {quote(name)}, the side that is treated. This plan measures each "
            f"{network.outcome_column}, so give their outcomes, with their ids. To measure the "
            "treated side, make the plan with --groups."
        )


def id_column(table: Table, units: pd.Index, wanted: Any, option: str) -> int:
    """The column that matches most units; among those named like ids, if any of them does."""
    if wanted is not None:
        return table.find(wanted, option)
    names = table.names or []
    if names[:3] == list(OWN_COLUMNS[:3]) or table.width == 1:
        return 0

    def matches(c: int) -> int:
        at = locate_cells(units, table.column(c))
        return int(np.count_nonzero(np.bincount(at[at >= 0])))

    named = [c for c, name in enumerate(names) if _columns.names_ids(name)]
    first = next((c for c, name in enumerate(names) if name), 0) if table.width > 2 else 0
    if len(named) == 1 and (named[0] == first or table.width == 2):
        return named[0]
    for columns in (named, [first], range(min(table.width, 50))):
        scores = {c: matches(c) for c in columns}
        best = [c for c, score in scores.items() if score and score == max(scores.values())]
        if len(best) > 1 and (table.column(best[0]) != table.column(best[1])).any():
            raise table.error(
                f"the columns {listing([table.name(c) for c in best])} could each hold the ids. "
                f"Name one with {option}."
            )
        if best:
            return best[0]
    return (named or [first])[0]


def join(table: Table, units: pd.Index, c: int, advice: str) -> Array:
    """Each row's unit, or -1; mending what a spreadsheet did to the ids where that is safe."""
    cells = table.column(c)
    at = locate_cells(units, cells)
    keyed = [k for k, name in enumerate(table.names or ()) if name.lower() == KEY_COLUMN]
    if keyed and all(key.startswith(KEY_PREFIX) for key in table.column(keyed[0]) if key):
        keys = table.column(keyed[0])
        by_key = np.where(keys != "", locate(units, as_index(list(map(from_key, keys)))), at)
        changed = np.flatnonzero(by_key != at)
        if changed.size:
            table.source.notes.append(
                f"A spreadsheet has rounded or rewritten {count(changed.size, 'id')}, such as "
                f"{quote(cells[changed[0]])}; the {KEY_COLUMN} column restores them."
            )
        at = by_key
    if nameless := int(((at < 0) & (cells == "")).sum()):
        text = f"dropped {count(nameless, 'row')} without an id in {quote(table.name(c))}."
        table.source.warn(Message("unknown_ids", text))
    strangers = np.flatnonzero((at < 0) & (cells != ""))
    if not strangers.size and (at >= 0).any():
        return at
    absent = units[np.bincount(at[at >= 0], minlength=len(units)) == 0]
    long_ids = {str(unit)[:14] for unit in absent.tolist() if len(str(unit)) > 15}
    for r in strangers:
        if ROUNDED.fullmatch(cells[r]) or (
            cells[r].isdecimal() and cells[r][:14] in long_ids and cells[r][-1] == "0"
        ):
            raise table.error(
                f"a spreadsheet has rounded long ids, such as {quote(cells[r])}, so they no longer "
                f"name their units. Keep assignment.csv's {KEY_COLUMN} column, or import ids "
                "as text.",
                int(r),
            )
    if not (at >= 0).any():
        hint = near_misses(absent, as_index(cells[strangers]))
        raise table.error(
            f"no id in column {quote(table.name(c))} ({listing(cells, 3)}) is a unit of the "
            f"network ({listing(units, 3)}). Name the column of ids with --id.{hint}{advice}"
        )
    what = f"{count(strangers.size, 'row')} with an id that is"
    table.source.warn(on_strangers(what, as_index(parse_ids(cells[strangers])), absent))
    return at
