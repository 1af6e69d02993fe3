"""Tables with one row a unit: rosters, outcomes, labels and covariates."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netexp._support import conventions as _columns
from netexp._support.checks import ARMS, check_choice
from netexp._support.conventions import currency_column, on_codes, on_currencies, word
from netexp._support.display import unescape
from netexp._support.findings import silenced, warn, with_findings
from netexp._support.ids import as_index, on_similar, spelling
from netexp._support.messages import (
    Message,
    Stop,
    code_of,
    count,
    in_file,
    listing,
    note,
    prefixed,
    quote,
)
from netexp._support.types import Array, PathLike, T
from netexp.experiment import Assignment
from netexp.io._cells import (
    MISSING,
    NotNumeric,
    Role,
    Table,
    is_number,
    is_value,
    parse_ids,
)
from netexp.io._join import check_side, join, open_table, with_whole_ids
from netexp.io._layout import repeats_within
from netexp.io._sheet import KEY_COLUMN, OF_A_PLAN, OWN_COLUMNS, from_key, on_another_plan
from netexp.network import Network

_OUTCOMES = ("outcome", "outcomes", "y", "result", "response", "baseline", "value")
_LABELS = ("cluster", "clusters", "village", "group", "community", "label")


def check_decimal(decimal: str | None) -> str | None:
    return None if decimal is None else check_choice("decimal", decimal, (".", ","))


def check_na(na: Any) -> list[str]:
    """One code or several, as text."""
    several = isinstance(na, list | tuple | set | frozenset | np.ndarray)
    return [spelling(code) for code in (() if na is None else na if several else [na])]


def read_roster(
    path: PathLike, known: pd.Index, *, column: str | None, within: str | None, encoding: str | None
) -> tuple[Array, list[str]]:
    table = open_table(path, known, [column, within], {"encoding": encoding, "roster": True})
    columns = {} if within is None else {"id_within": within}
    table, c = with_whole_ids(table, known, column, "--units-column", columns)
    cells = table.words[table.known(c, Role.ID, known)]
    if advice := repeats_within(table, c):
        table.source.warn(Stop("restarting_ids", f"the roster's ids repeat.{advice}"))
    if table.names and KEY_COLUMN in table.names:
        cells = np.array(
            [from_key(key) for key in table.column(table.names.index(KEY_COLUMN))], object
        )
    where = f"column {quote(table.name(c))} of " if table.names or table.width > 1 else ""
    note = f"Read the roster from {where}{os.path.basename(table.source.path)}."
    return parse_ids(cells[cells != ""]), [note, *table.source.notes]


def _check_repeats(
    table: Table, c: int, at: Array, again: Array, agreeing: Sequence[Any] | None
) -> None:
    first = np.zeros(at.max() + 1, np.int64)
    first[at[at >= 0][::-1]] = np.flatnonzero(at >= 0)[::-1]
    remedy = (
        f"Keep one row a unit; for a log, name its times with --time.{repeats_within(table, c)}"
    )
    if agreeing is not None:
        columns = [table.find(name, "it") for name in agreeing if name and table.has(name)]
        differs = np.zeros(again.size, bool)
        for codes in map(table.coded, columns):
            differs |= codes[again] != codes[first[at[again]]]
        again = again[differs]
        remedy = f"Its rows must agree in {listing([table.name(k) for k in columns])}."
    if again.size:
        raise table.error(
            f"the unit {quote(table.column(c)[again[0]])} appears more than once (first on line "
            f"{table.lines[first[at[again[0]]]]}). {remedy}",
            again[0],
        )


@dataclass
class UnitTable:
    """A table joined to units. ``table`` holds the rows that matched, and ``at`` their units."""

    table: Table
    units: pd.Index
    id_column: int
    at: Array
    decimal: str | None
    worded: int | None = None  # the column whose value labels count

    @classmethod
    def read(
        cls, path: PathLike, units: Any, id: Any, asked: Sequence[Any], **options: Any
    ) -> UnitTable:
        """With ``first_side`` it is about the units that are treated; with ``repeats`` a unit may
        have several rows, if they agree in the columns that are asked for; ``every_row`` keeps all.
        """
        network = getattr(units, "network", units)
        notes = getattr(network, "notes", ())
        advice = "".join(f" {note}" for note in notes if "--id-attribute" in note)
        columns = dict(network.columns) if isinstance(network, Network) else {}
        if isinstance(network, Network) and not options.get("first_side"):
            units = network.outcome_units
            if network.measures_others:
                columns = {"id": columns["groups"]}
        units = as_index(getattr(units, "units", units))
        table = open_table(path, units, [id, *asked], options)
        table, c = with_whole_ids(table, units, id, "--id", columns)
        if isinstance(network, Network) and not options.get("first_side"):
            check_side(network, table.name(c), table.error)
        at = join(table, units, c, advice)
        again = np.flatnonzero(pd.Index(at).duplicated() & (at >= 0))
        if again.size and not options.get("every_row"):
            _check_repeats(table, c, at, again, asked if options.get("repeats") else None)
            at[again] = -1
        table = table.without(check_na(options.get("na")))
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
            and table.coded(c).any()
        ]

    def pick(
        self,
        wanted: Any,
        words: Sequence[str],
        what: str,
        option: str,
        *,
        numeric: bool,
        besides: Sequence[int] = (),
    ) -> int:
        table = self.table
        if wanted is not None:
            return table.find(wanted, option)
        columns = [c for c in self.other_columns() if c not in besides]
        named = [c for c in columns if _columns.word(table.name(c)) in words]
        if not named and len(columns) > 1 and numeric:
            columns = [
                c
                for c in columns
                if any(
                    is_value(x) and x.lower() not in MISSING
                    for x in table.rows(slice(5000)).column(c)
                )
            ] or columns
        if len(named or columns) != 1:
            where = f"could be in {listing([table.name(c) for c in columns], 12)}"
            raise table.error(
                f"the {what} {where if columns else 'is in no column'}. Give a table with a column "
                f"of ids and one of values, and name that one with {option}."
            )
        return (named or columns)[0]

    def outcome_column(self, wanted: Any, besides: Sequence[int] = ()) -> int:
        return self.pick(wanted, _OUTCOMES, "outcome", "--outcome", numeric=True, besides=besides)

    def with_notes(self, values: Any, columns: Sequence[int]) -> Any:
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
        if self.table.name(c) in self.table.value_labels:
            cells = self.table.column(c)
            for cell, number in self.table.labelled(c, pd.unique(cells)).items():
                values[cells == cell] = number
        return self.with_notes(pd.Series(values, self.units[self.at], name=self.table.name(c)), [c])

    def by_value_labels(self, c: int) -> UnitTable:
        """The same, with a column of Stata or SPSS read as its labels in place of its codes."""
        return replace(self, worded=c)

    def treatments(self, c: int) -> pd.Series:
        """Numbers, or arms in words."""
        arms = [
            ARMS.get(word.lower())
            for word in self.table.words[self.table.present(self.table.coded(c))]
        ]
        if None in arms:
            return self.numbers(c)
        return self.labels(c).map(lambda word: ARMS[word.lower()], na_action="ignore").astype(float)

    def labels(self, c: int) -> pd.Series:
        codes = self.table.known(c, Role.LABEL)
        labels = pd.Series(self.table.words[codes], self.units[self.at], object, self.table.name(c))
        labels = labels.mask(codes == 0)
        if c == self.worded:
            labels = labels.replace(self.table.value_labels[self.table.name(c)])
        if self.is_assignment_sheet:
            labels = labels.map(unescape, na_action="ignore").astype(object)
        for doubt in on_similar(as_index(labels.dropna().unique())):
            self.table.source.warn(prefixed(f"in column {quote(labels.name)}, ", doubt))
        return self.with_notes(labels, [c])

    def check_outcomes(self, columns: Sequence[int], units: Any) -> None:
        """Look at what the other columns say of the outcomes: their currency, and their plan."""
        table, names = self.table, [*map(self.table.name, columns)]
        if (c := currency_column(table.names or (), names)) is not None:
            table.source.warn(*on_currencies(table.name(c), pd.unique(table.column(c))))
        if isinstance(units, Assignment):
            own = {
                x: table.column(c) for c, x in enumerate(table.names or ()) if word(x) in OF_A_PLAN
            }
            table.source.warn(*on_another_plan(units, pd.DataFrame(own), self.at, names))

    def covariate(self, c: int) -> pd.Series:
        """Numbers, or categories; a mostly numeric column with a stray word is a mistake."""
        try:
            return self.numbers(c)
        except NotNumeric:
            if np.mean([is_number(cell) for cell in self.table.column(c) if cell]) > 0.6:
                raise
            return self.labels(c)


def noted(values: T) -> T:
    """Say how a table was read, and pass it on."""
    note(*values.attrs["notes"])  # type: ignore[attr-defined]
    return values


@with_findings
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
    accept: Sequence[str] = (),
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
    accept : list of str
        The codes of findings to go on with, as the data are right after all.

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
    values = table.numbers(column := table.outcome_column(outcome))
    table.check_outcomes([column], units)
    table.table.source.warn(*on_codes(values.dropna().to_numpy()))
    return values


@with_findings
def read_labels(
    path: PathLike,
    units: Any,
    *,
    id: str | None = None,
    column: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    na: Any = None,
    accept: Sequence[str] = (),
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


@with_findings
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
    accept: Sequence[str] = (),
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
    with silenced() as doubts:
        series = [table.labels(c) if c in labelled else table.covariate(c) for c in chosen]
    for column in (column for column in series if column.dtype.kind == "f"):
        for doubt in on_codes(column.dropna().to_numpy(), "value"):
            doubts.append(in_file(path, prefixed(f"in {quote(column.name)}, ", doubt)))
    warn(*(Message(code_of(x), x) for x in doubts))  # a poor covariate only costs precision
    return table.with_notes(pd.concat(series, axis=1), chosen)
