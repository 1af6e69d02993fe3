"""Groups of options that several commands share."""

from __future__ import annotations

import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from netexp._support.messages import NetexpError, listing, require
from netexp.cli import _output

if TYPE_CHECKING:
    from netexp.network import Network

_NETWORK = "Reading a list of ties"
_STATED = "Groups, places and markets"
_FILES = "Reading any table"
_RUN = "Running"
LOG = "Logs of events"


def option(
    flag: str, help: str, metavar: str | None = None, panel: str | None = None, **rest: Any
) -> Any:
    return typer.Option(flag, help=help, metavar=metavar, rich_help_panel=panel, **rest)


NetworkFile = Annotated[Path, typer.Argument(metavar="NETWORK", help="The network file.")]
Report = Annotated[
    Path | None, option("--report", "Also write a self-contained HTML page.", "FILE.html")
]
IdColumn = Annotated[str | None, option("--id", "The table's column of ids.", "COLUMN")]
Baseline = Annotated[Path | None, option("--baseline", "Past outcomes of every unit.", "FILE")]
Period = Annotated[str | None, option("--period", "hour, day (the default) or week.", "NAME", LOG)]
TimeColumn = Annotated[
    str | None,
    option("--time", "The column of times, where a unit has several rows.", "COLUMN", LOG),
]
Aggregate = Annotated[str, option("--aggregate", "sum, mean, count or any.", "NAME", LOG)]
OutcomeColumn = Annotated[str | None, option("--outcome", "The column of outcomes.", "COLUMN")]


@dataclass
class Run:
    seed: Annotated[
        int | None, option("--seed", "The same seed gives the same result.", "N", _RUN, min=0)
    ] = None
    jobs: Annotated[
        int, option("--jobs", "Workers; -1 is all cores. Results do not depend on it.", "N", _RUN)
    ] = -1
    scheduler: Annotated[
        str | None, option("--scheduler", "Run draws on a Dask cluster.", "ADDRESS", _RUN)
    ] = None
    json: Annotated[bool, option("--json", "Print one JSON object.", None, _RUN)] = False

    def pick_seed(self) -> int:
        if self.seed is None:
            self.seed = secrets.randbelow(10**9)
        return self.seed


@dataclass
class Files:
    sheet: Annotated[
        str | None,
        option("--sheet", "The main file's sheet, or R or MATLAB object.", "NAME", _FILES),
    ] = None
    encoding: Annotated[
        str | None, option("--encoding", "The code page, if not UTF-8 or marked.", "NAME", _FILES)
    ] = None
    decimal: Annotated[
        str | None, option("--decimal", "The decimal mark: . or ,", "MARK", _FILES)
    ] = None
    na: Annotated[
        list[str] | None,
        option("--na", "A code that means missing; may be repeated.", "VALUE", _FILES),
    ] = None

    def others(self) -> dict[str, Any]:
        """The options for any file but the main one."""
        return {"encoding": self.encoding, "decimal": self.decimal, "na": self.na}


@dataclass
class Reading:
    directed: Annotated[
        bool | None,
        option(
            "--directed/--undirected",
            "The source affects the target; or ties run both ways.",
            None,
            _NETWORK,
        ),
    ] = None
    reverse: Annotated[
        bool,
        option("--reverse", "The target affects the source, as in nominations.", None, _NETWORK),
    ] = False
    units: Annotated[
        Path | None,
        option("--units", "A roster: adds units without ties, drops others.", "FILE", _NETWORK),
    ] = None
    units_column: Annotated[
        str | None, option("--units-column", "The roster's column of ids.", "COLUMN", _NETWORK)
    ] = None
    source: Annotated[
        str | None, option("--source", "The column where ties start.", "COLUMN", _NETWORK)
    ] = None
    target: Annotated[
        list[str] | None,
        option("--target", "Where they end; repeat for several friends.", "COLUMN", _NETWORK),
    ] = None
    header: Annotated[
        bool | None,
        option("--header/--no-header", "Whether the first row names columns.", None, _NETWORK),
    ] = None
    format: Annotated[
        str | None,
        option("--format", "ties, pairs, nominations, lists or matrix.", "KIND", _NETWORK),
    ] = None
    tie_weight: Annotated[
        str | None,
        option("--tie-weight", "The column of strengths, or one relation.", "COLUMN", _NETWORK),
    ] = None
    id_attribute: Annotated[
        str | None,
        option("--id-attribute", "The nodes' attribute that holds the ids.", "NAME", _NETWORK),
    ] = None
    no_tie_weights: Annotated[
        bool, option("--no-tie-weights", "Ignore any tie strengths.", None, _NETWORK)
    ] = False
    min_tie_weight: Annotated[
        float | None, option("--min-tie-weight", "Drop weaker ties.", "X", _NETWORK)
    ] = None
    hops: Annotated[
        int | None,
        option("--hops", "Assume that spillover travels this far.", "K", _NETWORK, min=1),
    ] = None
    id_within: Annotated[
        str | None,
        option("--id-within", "Ids start again in each value of this column.", "COLUMN", _FILES),
    ] = None
    id: IdColumn = None
    groups: Annotated[
        str | None,
        option("--groups", "Units that share a value affect each other.", "COLUMN", _STATED),
    ] = None
    coordinates: Annotated[
        str | None, option("--coordinates", "Near units affect each other.", "A,B", _STATED)
    ] = None
    distance: Annotated[
        str | None, option("--distance", "In a list of pairs, their distance.", "COLUMN", _STATED)
    ] = None
    within: Annotated[
        float | None,
        option("--within", "The radius: metres for degrees, else the file's unit.", "X", _STATED),
    ] = None
    two_sided: Annotated[
        str | None, option("--two-sided", "A is treated, and B measured.", "A,B", _STATED)
    ] = None
    no_ties: Annotated[
        bool, option("--no-ties", "The file is a roster; ties are unknown.", None, _STATED)
    ] = False

    @property
    def is_roster(self) -> bool:
        """Whether the network's file has rows of units, whose columns other flags can name."""
        return bool(self.groups or self.coordinates or self.two_sided or self.no_ties)

    def id_beside(self) -> str | None:
        """``--id`` for another table than the network's."""
        return None if self.is_roster else self.id

    def read(self, path: Path, files: Files) -> Network:
        import netexp as ne

        stated = (
            "groups",
            "coordinates",
            "distance",
            "within",
            "two_sided",
            "no_ties",
            "id_within",
        )
        network = ne.read_network(
            path,
            directed=self.directed,
            reverse=self.reverse,
            units=self.units,
            units_column=self.units_column,
            source=self.source,
            target=self.target,
            header=self.header,
            format=self.format,
            id_attribute=self.id_attribute,
            weight=False if self.no_tie_weights else self.tie_weight,
            id=self.id if self.is_roster else None,
            **{name: getattr(self, name) for name in stated},
            **vars(files),
        )
        steps = [] if self.min_tie_weight is None else [ne.DropWeakTies(self.min_tie_weight)]
        for step in steps + ([] if self.hops is None else [ne.Hops(self.hops)]):
            network = step.transform(network)
        _output.note(*network.notes)
        return network


@dataclass
class Roster:
    """The tables whose columns a flag may name, in the order in which they are searched."""

    network: Network
    network_file: Path
    reading: Reading
    files: Files
    table: Path | None = None  # of an observed assignment

    def tables(self, column: str | None = None) -> Iterator[Any]:
        from netexp.io import UnitTable

        reading = self.reading
        own = self.network_file if reading.is_roster else None
        sources = (
            (self.table, reading.id_beside()),
            (reading.units, reading.units_column),
            (own, None),
        )
        for path, id in sources:
            if path is not None:
                sheet = self.files.sheet if path == self.network_file else None
                options = {
                    "first_side": True,
                    "repeats": True,
                    "sheet": sheet,
                    **self.files.others(),
                }
                yield UnitTable.read(path, self.network, id, [column], **options)

    def column(self, name: str, flag: str) -> tuple[Any, int]:
        """The first table that has a column, and its place there."""
        rows = None
        for rows in self.tables(name):
            if rows.table.has(name):
                break
        if rows is None:
            raise NetexpError(f"{flag} names a column of the roster. Give one with --units FILE.")
        return rows, rows.table.find(name, flag)

    def labels(self, name: str, flag: str) -> Any:
        rows, at = self.column(name, flag)
        return rows.labels(at)


def as_flags(*groups: Any) -> list[str]:
    """The words that give these options again."""
    words = []
    for name, value in (item for group in groups for item in vars(group).items()):
        flag = "--" + name.replace("_", "-")
        if value is False:
            words += {"directed": ["--undirected"], "header": ["--no-header"]}.get(name, [])
        elif value is True:
            words.append(flag)
        elif value is not None:
            words += [
                w
                for one in (value if isinstance(value, list) else [value])
                for w in (flag, str(one).removesuffix(".0") if isinstance(one, float) else str(one))
            ]
    return words


def noted(values: Any) -> Any:
    """Print how a table was read, and pass it on."""
    _output.note(*values.attrs["notes"])
    return values


def check_output(
    path: Path | None, flag: str, suffixes: tuple[str, ...] = (".html", ".htm")
) -> None:
    """Refuse before the work, not after it."""
    if path is None:
        return
    if flag != "--table":
        require("matplotlib", "plot", flag)
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise NetexpError(f"{flag} needs a file name that ends in {listing(suffixes)}; got {path}.")
    make_folder(path.parent)


def check_apart(output: Path, flag: str, inputs: list[Path]) -> None:
    """No output replaces an input or a plan's file, or becomes a part of a log."""
    whole = output.resolve()
    of_a_plan = (whole.parent / "plan.netexp").exists() and whole.name.lower() == "assignment.csv"
    for path in inputs:
        is_log = path.is_dir() and not (path / "plan.netexp").exists()
        same = path.exists() and output.exists() and path.samefile(output)
        matched = not path.exists() and whole.match(str(path.resolve()))
        if (
            same
            or matched
            or of_a_plan
            or (is_log and whole.is_relative_to(path.resolve()) and output.suffix == ".csv")
        ):
            what = "a plan's own sheet" if of_a_plan else f"an input of this command, {path}"
            raise NetexpError(f"{flag} {output} would replace or join {what}. Choose another name.")


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise NetexpError(
            f"Cannot make the folder {path}: {error.strerror}. Choose another."
        ) from None
