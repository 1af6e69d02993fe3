"""A Network from a table of groups, places, distances or two sides."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support import conventions as _columns
from netexp._support.findings import warn
from netexp._support.ids import locate, on_rounded, on_similar
from netexp._support.messages import (
    Message,
    NetexpError,
    count,
    listing,
    prefixed,
    private,
    quote,
    suggestion,
)
from netexp._support.types import Array
from netexp.network._build import from_ties, number_ids, of_one_type
from netexp.network._groups import GroupNetwork, TwoSidedNetwork, from_members
from netexp.network._network import Network
from netexp.network._places import from_coordinates, from_distances, split_positions

_KINDS = ("groups", "coordinates", "distance", "two_sided", "no_ties")
_OUTSIZED_SHARE = 0.1  # of the rows, for one group,
_OUTSIZED = 20  # and times those of a large one


def _flag(name: str) -> str:
    return f"{name} (--{name.replace('_', '-')})"


class Statement(NamedTuple):
    """What a user says that a table holds, if it is no list of ties."""

    groups: Any = None
    id: Any = None
    coordinates: Any = None
    within: float | None = None
    distance: Any = None
    two_sided: Any = None
    no_ties: bool = False

    @property
    def kind(self) -> str | None:
        """Which of the arguments says it; None for a list of ties."""
        said = [k for k in _KINDS if getattr(self, k) is not None and getattr(self, k) is not False]
        if len(said) > 1:
            raise NetexpError(
                f"{_flag(said[0])} and {_flag(said[1])} each say what the network is. Keep one."
            )
        if self.within is not None and said not in (["coordinates"], ["distance"]):
            raise NetexpError("within (--within) is a radius. Add --coordinates or --distance.")
        return said[0] if said else None

    def pair(self, name: str) -> list[Any]:
        given = getattr(self, name)
        names = [part.strip() for part in given.split(",")] if isinstance(given, str) else given
        if name == "coordinates" and isinstance(names, list | tuple) and len(names) == 1:
            return list(names)  # a position in one column
        if not isinstance(names, list | tuple) or len(names) != 2 or names[0] == names[1]:
            raise NetexpError(
                f"{_flag(name)} needs two different columns, as in A,B; got {quote(given)}."
            )
        return list(names)


def _column(frame: pd.DataFrame, name: Any) -> pd.Series:
    matching = [c for c, column in enumerate(frame.columns) if column == name]
    if len(matching) != 1:
        raise NetexpError(
            f"The table has {len(matching) or 'no'} columns named {quote(name)}. It has "
            f"{listing(frame.columns, 12)}.{suggestion(name, map(str, frame.columns))}"
        )
    return frame.iloc[:, matching[0]]


def _numbers(column: pd.Series) -> Array:
    try:
        return np.asarray(column.astype("Float64").to_numpy(np.float64, na_value=np.nan))
    except (TypeError, ValueError) as error:
        raise NetexpError(f"{quote(column.name)} must hold numbers ({error}). Mend it.") from None


def _coded(
    columns: Sequence[pd.Series | pd.Index], are_ids: bool = False
) -> tuple[pd.Index, list[Array]]:
    """The sorted ids of some columns, and each row's place among them; -1 where it is blank."""
    codes, distinct = zip(*(pd.factorize(column) for column in columns), strict=True)
    ids = [np.asarray(each) for each in distinct]
    ids = [x.astype(np.int64) if x.dtype.kind == "f" and not (x % 1).any() else x for x in ids]
    units, places = number_ids(of_one_type(ids))
    texts = [] if units.dtype.kind == "i" else [*map(str, units.tolist())]
    for doubt in (
        *on_rounded(units, texts),
        *(on_similar(units, texts, are_ids=are_ids) if texts else ()),
    ):
        warn(prefixed(f"In {quote(columns[0].name or 'the ids')}, ", doubt))
    return units, [
        np.append(at, -1).astype(np.int32)[c] for at, c in zip(places, codes, strict=True)
    ]


class _Rows:
    """The units, and the unit of each row. A roster sets the units; -1 marks a row outside it."""

    def __init__(self, columns: Sequence[pd.Series | pd.Index], roster: pd.Index | None) -> None:
        self.units, places = _coded(columns, are_ids=True)
        self.at = np.array(places)
        self.notes: list[str] = []
        for column, blank in zip(columns, self.at < 0, strict=True):
            if blank.any():
                raise NetexpError(
                    f"{quote(column.name or 'The id')} is blank in {count(blank.sum(), 'row')}, "
                    f"first in row {blank.argmax() + 1:,}. Fill it in, or leave those rows out."
                )
        if roster is not None:
            place = locate(roster, self.units)
            if not (place >= 0).any():
                raise NetexpError(
                    f"None of its ids ({listing(self.units, 3)}) is in the roster "
                    f"({listing(roster, 3)}). Check that both use the same ids."
                )
            added = count(len(roster) - int((place >= 0).sum()), "unit")
            self.notes.append(f"The roster adds {added}, and drops {(place < 0).sum():,}.")
            self.units = roster
            self.at = place[self.at]
        self.kept = (self.at >= 0).all(axis=0)


def _doubt_largest(sizes: Array, rows: Array, names: pd.Index, column: Any, n_units: int) -> None:
    """One value may stand for all who have none, such as a shop's guests."""
    k = int(rows.argmax())
    outsized = rows[k] > _OUTSIZED_SHARE * rows.sum() and rows[k] > _OUTSIZED * np.quantile(
        rows, 0.9, method="lower"
    )
    if outsized or (2 * sizes[k] > n_units and sizes[k] > 5 * np.median(sizes)):
        text = (
            f"In {quote(column)}, one value{private(f', {quote(names[k])},')} has "
            f"{rows[k] / rows.sum():.0%} of the rows, and ties {count(sizes[k], 'unit')} of "
            f"{n_units:,} to each other. If it stands for nobody in particular, such as guests, "
            f"say --na{private(f' {names[k]}')} (na=)."
        )
        warn(Message("outsized_group", text))


def _groups(rows: _Rows, column: pd.Series, kind: type[GroupNetwork]) -> Network:
    names, (group,) = _coded([column[rows.kept]])
    unit = rows.at[0, rows.kept][group >= 0]
    if not unit.size:
        raise NetexpError(f"{quote(column.name)} is blank in every row. Name another column.")
    cells = np.ones(unit.size, bool), (unit, group[group >= 0])
    members = sparse.csr_array(cells, (len(rows.units), len(names)))
    network = from_members(kind, rows.units, names, members)
    if len(names) == 1 and network.group_sizes[0] == len(network):
        raise NetexpError(
            f"One group, {quote(names[0])} in {quote(column.name)}, holds everyone, so no unit is "
            "out of the treatment's reach. Name a column of smaller groups."
        )
    if kind is GroupNetwork and network.group_sizes.max() < 2:
        raise NetexpError(
            f"No two units share a value of {quote(column.name)}. Name the column of groups, and "
            "that of the units with id (--id)."
        )
    _doubt_largest(
        network.group_sizes, np.bincount(group[group >= 0]), names, column.name, len(network)
    )
    notes = []
    if unit.size > members.nnz:
        notes.append(f"Merged {count(unit.size - members.nnz, 'repeated row')}.")
    if alone := int((np.diff(members.indptr) == 0).sum()):
        notes.append(f"Without a value of {quote(column.name)}, and so without ties: {alone:,}.")
    return network.noting(notes, groups=str(column.name))


def _places(rows: _Rows, columns: list[pd.Series], within: float | None) -> Network:
    columns = columns if columns[1:] else split_positions(columns[0])
    unit = rows.at[0, rows.kept]
    listed = np.column_stack([_numbers(column) for column in columns])[rows.kept]
    coordinates = np.full((len(rows.units), 2), np.nan)
    coordinates[unit] = listed
    moved = ~np.isclose(coordinates[unit], listed, 0, 0, equal_nan=True).all(axis=1)
    if moved.any():
        torn = rows.units[np.unique(unit[moved])]
        raise NetexpError(
            f"A unit can be in one place only, but there are two for {listing(torn)}. Keep one "
            "row a unit, or name the right column of ids with id (--id)."
        )
    return from_coordinates(rows.units, coordinates, [column.name for column in columns], within)


def _ends_of_pairs(frame: pd.DataFrame, distance: Any) -> list[pd.Series]:
    others = [name for name in frame.columns if name != distance]
    if len(others) < 2:
        raise NetexpError("A list of distances needs two columns of ids beside them. Add those.")
    return [_column(frame, others[c]) for c in _columns.named_ends(others) or (0, 1)]


def from_roster(frame: pd.DataFrame, said: Statement, roster: pd.Index | None = None) -> Network:
    if not len(frame):
        raise NetexpError("The network is empty: the table has no rows. Give at least one unit.")
    if said.kind == "distance":
        lengths = _numbers(_column(frame, said.distance))
        rows = _Rows(_ends_of_pairs(frame, said.distance), roster)
        pairs = rows.at[:, rows.kept], lengths[rows.kept]
        return from_distances(rows.units, *pairs, said.within).noting(rows.notes)
    name, second = said.pair("two_sided") if said.kind == "two_sided" else (said.id, said.groups)
    if name is not None and name == second:
        raise NetexpError(f"{quote(name)} is both the units and their groups. Name two columns.")
    rows = _Rows([frame.index if name is None else _column(frame, name)], roster)
    network: Network
    if said.kind == "coordinates":
        network = _places(rows, [_column(frame, c) for c in said.pair("coordinates")], said.within)
    elif said.kind == "no_ties":
        nobody = np.empty(0, np.int32)
        network = from_ties(rows.units, nobody, nobody, directed=False)
    else:
        kind = GroupNetwork if said.kind == "groups" else TwoSidedNetwork
        network = _groups(rows, _column(frame, second), kind)
    return network.noting(rows.notes, **({} if name is None else {"id": str(name)}))
