"""A network's file, with the tables whose columns the settings of a trial may name."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from netexp._support.conventions import stem
from netexp._support.findings import warn
from netexp._support.messages import NetexpError, Stop, listing, note, quote
from netexp._support.types import PathLike
from netexp.experiment import Assignment, Log
from netexp.io._log import read_log
from netexp.io._read_network import read_network
from netexp.io._unit_tables import UnitTable, noted, read_labels, read_outcomes
from netexp.network import GROUP_NAMES, DropWeakTies, Hops, as_network

_OF_ANY_FILE = ("encoding", "decimal", "na")


class Roster:
    r"""A network, read as the command line reads it, for `choose_method` and `observe`.

    Their ``strata``, ``eligible`` and ``clusters`` may then be the names of columns.

    Parameters
    ----------
    network : path, or anything that `as_network` takes
        A file of groups, places or orders is also the roster.
    table : path, optional
        A further table with a row for each unit, which is searched first.
    min_tie_weight, hops : optional
        As in `DropWeakTies` and `Hops`.
    **reading
        The arguments of `read_network`. With ``units``, that file is the roster. For a list of
        ties, ``id`` is the column of ids in the other tables.

    Attributes
    ----------
    network : Network
        What was read.

    Examples
    --------
    >>> from pathlib import Path
    >>> import netexp as ne
    >>> _ = Path("people.csv").write_text("id,village,region\na,1,N\nb,1,N\nc,2,S\n")
    >>> ne.Roster("people.csv", groups="village").labels("region").tolist()
    ['N', 'N', 'S']
    """

    def __init__(
        self,
        network: Any,
        table: PathLike | None = None,
        *,
        min_tie_weight: float | None = None,
        hops: int | None = None,
        **reading: Any,
    ) -> None:
        self.path = Path(network) if isinstance(network, str | os.PathLike) else None
        self.has_no_ties = bool(reading.get("no_ties"))
        lists_units = any(map(reading.get, ("groups", "coordinates", "two_sided", "no_ties")))
        self.id = None if lists_units else reading.pop("id", None)
        self.of_any_file = {name: reading.get(name) for name in _OF_ANY_FILE}
        self.network = (as_network if self.path is None else read_network)(network, **reading)
        if min_tie_weight is not None:
            self.network = DropWeakTies(min_tie_weight).transform(self.network)
        if hops is not None:
            self.network = Hops(hops).transform(self.network)
        note(*self.network.notes)
        sources: Any = (
            (table, self.id, None),
            (reading.get("units"), reading.get("units_column"), None),
            (self.path if lists_units else None, None, reading.get("sheet")),
        )
        self._sources = [each for each in sources if isinstance(each[0], str | os.PathLike)]

    @classmethod
    def like(cls, Z: Assignment, network: PathLike, **reading: Any) -> Roster:
        """Today's network for `Assignment.extend`, read as the plan's was, unless said here."""
        old = Z.network
        known: dict[str, Any] = {"directed": old.directed} if old.suits_isolation else {}
        known |= {} if old.within is None else {"within": old.within}
        known |= Z.info.get("reading", {})
        if known.pop("drops_outsiders", False) and "units" not in reading:
            text = (
                "The plan's roster kept some ids of its network out, and without one they would "
                "join as newcomers. Give today's roster with --units."
            )
            warn(Stop("other_network", text))
        return cls(network, **known | reading)

    @property
    def first_path(self) -> PathLike | None:
        """The path of the table that is searched first."""
        return self._sources[0][0] if self._sources else None

    def _tables(self, *columns: str, **options: Any) -> Iterator[UnitTable]:
        options |= {"first_side": True, "repeats": True, **self.of_any_file}
        for path, id, sheet in self._sources:
            yield UnitTable.read(path, self.network, id, columns, sheet=sheet, **options)

    def column(self, name: str, flag: str, *beside: str, **options: Any) -> tuple[UnitTable, int]:
        """The first table that has a column, and its place there."""
        rows = None
        for rows in self._tables(name, *beside, **options):
            if rows.table.has(name):
                break
        if rows is None:
            raise NetexpError(f"{flag} names a column of the roster. Give one with --units FILE.")
        return rows, rows.table.find(name, flag)

    def labels(self, name: str, flag: str = "it") -> pd.Series:
        """A column as text, by id."""
        rows, at = self.column(name, flag)
        return rows.labels(at)

    def covariates(self, names: Sequence[str], baseline: Any = None) -> pd.DataFrame:
        """Columns to balance, by id: of the past outcomes, or else of the first table with them."""
        columns = {}
        past = baseline.to_frame() if hasattr(baseline, "to_frame") else pd.DataFrame()
        for name in names:
            if name in past:
                columns[name] = past[name]
                continue
            rows, at = self.column(name, "--balance")
            columns[name] = noted(rows.covariate(at))
        return pd.DataFrame(columns)

    def groupings(self) -> Iterator[pd.Series]:
        """The columns of the first table that are named like groups, as labels by id."""
        for rows in islice(self._tables(), 0 if self.network.is_market else 1):
            for c in rows.other_columns():
                if GROUP_NAMES.fullmatch(stem(rows.table.name(c))):
                    yield pd.Series(
                        rows.table.column(c), rows.units[rows.at], name=rows.table.name(c)
                    )

    def limits(
        self, strata: Any = None, eligible: Any = None, budget: Any = None
    ) -> dict[str, Any]:
        """Those that are given, as a design takes them: with values in place of columns' names."""
        limits = {"budget": budget, "strata": strata, "eligible": eligible}
        for name in (name for name in ("strata", "eligible") if isinstance(limits[name], str)):
            rows, at = self.column(column := limits[name], f"--{name}")
            limits[name] = noted(rows.labels(at) if name == "strata" else rows.numbers(at))
            if len(lost := self.network.units.difference(limits[name].dropna().index)):
                raise rows.table.error(
                    f"the column {quote(column)} is blank for {listing(lost)}. --{name} needs a "
                    "value for every unit."
                )
        return {name: value for name, value in limits.items() if value is not None}

    def clusters(self, clusters: Any = None, cluster_column: str | None = None) -> Any:
        """Labels by id, from a column or a file. None for the name of a clustering."""
        if not isinstance(clusters, str | os.PathLike):
            return clusters
        if clusters in ("3-net", "louvain"):
            return None
        if self._sources and not os.path.exists(clusters):
            return noted(self.labels(str(clusters), "--clusters"))
        units = self.network.units if self.network.measures_others else self.network
        encoding = self.of_any_file["encoding"]
        return noted(read_labels(clusters, units, column=cluster_column, encoding=encoding))

    def past(
        self,
        baseline: PathLike | None = None,
        outcome: str | None = None,
        time: str | None = None,
        aggregate: str = "sum",
        period: str | None = None,
        time_zone: str | None = None,
    ) -> pd.Series | Log | None:
        """Past outcomes for `compare` and `power`: a table's, or with ``time`` a log's."""
        if baseline is None and time is not None:
            raise NetexpError("--time names a column of a past log. Add --baseline FILE.")
        if baseline is None:
            return None
        options: dict[str, Any] = {"id": self.id, **self.of_any_file}
        if time is None:
            return noted(read_outcomes(baseline, self.network, outcome=outcome, **options))
        options |= {"aggregate": aggregate, "period": period, "outcomes": outcome or ()}
        log = read_log(baseline, self.network, time=time, time_zone=time_zone, **options)
        note(*log.notes)
        return log
