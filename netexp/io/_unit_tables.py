"""Tables with one row a unit: rosters, outcomes, labels and covariates."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netexp._support import columns as _columns
from netexp._support.checks import check_choice
from netexp._support.codes import code_warning
from netexp._support.formulas import unescape
from netexp._support.ids import as_index, locate, look_alikes, near_misses
from netexp._support.messages import NetexpError, count, listing, quote, silenced, warn
from netexp._support.types import Array, PathLike
from netexp.io._binary_tables import read_binary_table
from netexp.io._bytes import open_source
from netexp.io._delimited import read_delimited
from netexp.io._sheet import KEY_COLUMN, KEY_PREFIX, OWN_COLUMNS, from_key
from netexp.io._table import Table, split_header, without_total
from netexp.io._values import MISSING, ROUNDED, NotNumeric, is_number, is_value, parse_ids

_OUTCOMES = ("outcome", "outcomes", "y", "result", "response", "baseline", "value")
_LABELS = ("cluster", "clusters", "village", "group", "community", "label")


def check_decimal(decimal: str | None) -> str | None:
    return None if decimal is None else check_choice("decimal", decimal, (".", ","))


def _names_ids(name: str) -> bool:
    stem = _columns.stem(name).removesuffix("s")
    return stem in _columns.IDS or (
        stem != _columns.word(name) and _columns.word(name)[-2:] == "id"
    )


def _locate_cells(units: pd.Index, cells: Array) -> Array:
    """Each cell's position among the units, or -1."""
    at, filled = np.full(cells.size, -1), np.flatnonzero(cells != "")
    ids = parse_ids([cells[filled]])[0][0] if units.dtype.kind == "i" else cells[filled]
    at[filled] = locate(units, as_index(ids))
    marked = [r for r in filled.tolist() if cells[r][0] == "'"]
    if marked:
        bare = locate(units, as_index([cells[r][1:] for r in marked]))
        # Where both spellings are units, the apostrophe is ours if we would have added it.
        ours = np.array([unescape(cells[r]) != cells[r] for r in marked]) & (bare >= 0)
        at[marked] = np.where(ours | (at[marked] < 0), bare, at[marked])
    return at


def _open(path: PathLike, units: pd.Index, asked: Sequence[Any], options: dict[str, Any]) -> Table:
    source = open_source(path, options.get("encoding"))
    table = read_binary_table(source, options.get("sheet"))
    texts = (
        [unit for unit in units.tolist() if isinstance(unit, str)]
        if units.dtype.kind != "i"
        else []
    )
    if table is None:
        text, marked = source.text(), any(unit[:1] in "#%" for unit in texts)
        table = read_delimited(source, text, marked_ids=marked)
        if options.get("roster") and table.separator in (" ", ",") and table.width > 1 and texts:
            whole = read_delimited(source, text, separator="\n", marked_ids=marked)
            matches = [(_locate_cells(units, t.column(0)) >= 0).sum() for t in (table, whole)]
            table = whole if matches[1] > matches[0] else table
    words = {
        _columns.word(name) for name in asked if name is not None and not str(name).isdecimal()
    }

    def known(cell: str) -> bool:
        if units.dtype.kind == "i":
            return is_number(cell)
        return cell in units or unescape(cell) in units

    def named(row: Sequence[str]) -> bool:
        if row[:3] == list(OWN_COLUMNS[:3]) or (words and words <= set(map(_columns.word, row))):
            return True
        ids = [cell for cell in row if _names_ids(cell) and not known(cell)]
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


def _id_column(table: Table, units: pd.Index, wanted: Any, option: str) -> int:
    """The column that matches most units; among those named like ids, if any of them does."""
    if wanted is not None:
        return table.find(wanted, option)
    names = table.names or []
    if names[:3] == list(OWN_COLUMNS[:3]) or table.width == 1:
        return 0

    def matches(c: int) -> int:
        at = _locate_cells(units, table.column(c))
        return int(np.count_nonzero(np.bincount(at[at >= 0])))

    named = [c for c, name in enumerate(names) if _names_ids(name)]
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


def read_roster(
    path: PathLike, known: pd.Index, *, column: str | None, encoding: str | None
) -> tuple[Array, list[str]]:
    table = _open(path, known, [column], {"encoding": encoding, "roster": True})
    c = _id_column(table, known, column, "--units-column")
    cells = table.column(c)
    if table.names and KEY_COLUMN in table.names:
        cells = np.array(
            [from_key(key) for key in table.column(table.names.index(KEY_COLUMN))], object
        )
    where = f"column {quote(table.name(c))} of " if table.names or table.width > 1 else ""
    note = f"Read the roster from {where}{os.path.basename(table.source.path)}."
    return parse_ids([cells[cells != ""]])[0][0], [note, *table.source.notes]


@dataclass
class UnitTable:
    """A table joined to units. ``table`` holds the rows that matched, and ``at`` their units."""

    table: Table
    units: pd.Index
    id_column: int
    at: Array
    decimal: str | None

    @classmethod
    def read(
        cls, path: PathLike, units: Any, id: Any, asked: Sequence[Any], **options: Any
    ) -> UnitTable:
        units = as_index(getattr(units, "units", units))
        table = _open(path, units, [id, *asked], options)
        c = _id_column(table, units, id, "--id")
        at = _join(table, units, c)
        twice = np.flatnonzero(pd.Index(at).duplicated() & (at >= 0))
        if twice.size:
            first = table.lines[np.argmax(at == at[twice[0]])]
            raise table.error(
                f"the unit {quote(units[at[twice[0]]])} appears more than once (first on line "
                f"{first}). Keep one row a unit.",
                twice[0],
            )
        return cls(
            table.rows(at >= 0), units, c, at[at >= 0], check_decimal(options.get("decimal"))
        )

    @cached_property
    def is_assignment_sheet(self) -> bool:
        return {"treated", "measure"} <= {name.lower() for name in self.table.names or ()}

    def has(self, name: str) -> bool:
        return name in [column.lower() for column in self.table.names or ()]

    def other_columns(self) -> list[int]:
        """Those that are filled, and are neither the ids nor what we wrote ourselves."""
        table = self.table
        ours = OWN_COLUMNS if self.is_assignment_sheet else ()
        return [
            c
            for c in range(min(table.width, 10_000))
            if c != self.id_column
            and table.name(c).lower() not in ours
            and not (c == 0 and table.names and not table.names[0])
            and table.column(c).any()
        ]

    def pick(
        self, wanted: Any, words: Sequence[str], what: str, option: str, *, numeric: bool
    ) -> int:
        table = self.table
        if wanted is not None:
            return table.find(wanted, option)
        columns = self.other_columns()
        named = [c for c in columns if _columns.word(table.name(c)) in words]
        if not named and len(columns) > 1 and numeric:
            columns = [
                c
                for c in columns
                if any(is_value(x) and x.lower() not in MISSING for x in table.column(c)[:5000])
            ] or columns
        if len(named or columns) != 1:
            found = f"could be in {listing([table.name(c) for c in columns], 12)}"
            raise table.error(
                f"the {what} {found if columns else 'is in no column'}. Give a table with a column "
                f"of ids and one of values, and name that one with {option}."
            )
        return (named or columns)[0]

    def outcome_column(self, wanted: Any, option: str = "--outcome") -> int:
        return self.pick(wanted, _OUTCOMES, "outcome", option, numeric=True)

    def noted(self, values: Any, columns: Sequence[int]) -> Any:
        table = self.table
        note = (
            f"Read {os.path.basename(table.source.path)} as {table.kind}: "
            f"{listing([table.name(c) for c in columns])} by {quote(table.name(self.id_column))}, "
            f"for {count(len(table), 'unit')}."
        )
        values.attrs["notes"] = (note, *table.source.notes)
        return values

    def numbers(self, c: int) -> pd.Series:
        values = self.table.numbers(c, self.decimal)
        return self.noted(pd.Series(values, self.units[self.at], name=self.table.name(c)), [c])

    def labels(self, c: int) -> pd.Series:
        cells = self.table.column(c)
        blank = pd.Series(cells, dtype=object).isin(("", ".", "NA", "NaN", "nan", "#N/A", "N/A"))
        labels = pd.Series(cells, self.units[self.at], object, self.table.name(c)).mask(
            blank.to_numpy()
        )
        twins = look_alikes(as_index(labels.dropna().unique()))
        if len(twins):
            warn(
                f"{self.table.source.path}: in column {quote(labels.name)}, {listing(twins)} count "
                "as different labels. If some are the same, spell them alike."
            )
        return self.noted(labels, [c])

    def traits(self, columns: Sequence[int]) -> pd.DataFrame:
        """Columns as numbers where they are, and as labels otherwise."""
        found = {}
        for c in columns:
            try:
                found[self.table.name(c)] = self.numbers(c)
            except NetexpError:
                with silenced():
                    found[self.table.name(c)] = self.labels(c)
        return pd.DataFrame(found, self.units[self.at])

    def covariate(self, c: int) -> pd.Series:
        """Numbers, or categories; a mostly numeric column with a stray word is a mistake."""
        try:
            return self.numbers(c)
        except NotNumeric:
            if np.mean([is_number(cell) for cell in self.table.column(c) if cell]) > 0.6:
                raise
            return self.labels(c)


def _join(table: Table, units: pd.Index, c: int) -> Array:
    """Each row's unit, or -1; mending what a spreadsheet did to the ids where that is safe."""
    cells, path = table.column(c), table.source.path
    at = _locate_cells(units, cells)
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
    hint = near_misses(absent, as_index(cells[strangers]))
    if not (at >= 0).any():
        raise table.error(
            f"no id in column {quote(table.name(c))} ({listing(cells, 3)}) is a unit of the "
            f"network ({listing(units, 3)}). Name the column of ids with --id.{hint}"
        )
    warn(
        f"{path}: ignored {count(strangers.size, 'row')} with an id that is not in the network: "
        f"{listing(cells[strangers])}.{hint}"
    )
    return at


def read_outcomes(
    path: PathLike,
    units: Any,
    *,
    id: str | None = None,
    outcome: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.Series:
    """Read one number a unit, as a Series by id. Blank cells, ``NA`` and ``.`` become NaN.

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
    """
    options = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    table = UnitTable.read(path, units, id, [outcome], **options)
    values = table.numbers(table.outcome_column(outcome))
    for message in code_warning(values.dropna().to_numpy()):
        warn(f"{path}: {message}")
    return values


def read_labels(
    path: PathLike,
    units: Any,
    *,
    id: str | None = None,
    column: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read one label a unit, such as its village, for ``GCR(clusters=...)``.

    The arguments are those of `read_outcomes`.
    """
    table = UnitTable.read(path, units, id, [column], sheet=sheet, encoding=encoding)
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
) -> pd.DataFrame:
    """Read covariates for `RegressionAdjusted`: the named ``columns``, or all but the ids.

    A column of text is categorical, and so is any named in ``categorical``. The other arguments
    are those of `read_outcomes`.
    """
    options = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    table = UnitTable.read(path, units, id, [*(columns or ()), *categorical], **options)
    labelled = [table.table.find(name, "--categorical") for name in categorical]
    chosen = [table.table.find(name, "--covariate") for name in columns or ()]
    chosen = list(dict.fromkeys([*(chosen or table.other_columns()), *labelled]))
    if not chosen:
        raise table.table.error("it has no column beside the ids. Add the covariates.")
    series = [table.labels(c) if c in labelled else table.covariate(c) for c in chosen]
    return table.noted(pd.concat(series, axis=1), chosen)
