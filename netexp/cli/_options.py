"""Groups of options that several commands share."""

from __future__ import annotations

import secrets
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from netexp._methods import DESIGNS, ESTIMATORS, default_estimator
from netexp._support.messages import NetexpError, listing, require
from netexp.cli import _output

if TYPE_CHECKING:
    from netexp.designs import BaseDesign
    from netexp.estimators import BaseEstimator
    from netexp.network import Network

_NETWORK, _FILES, _DESIGN, _RUN = "Reading the network", "Reading any table", "Design", "Running"
ESTIMATOR_NAMES = ", ".join(ESTIMATORS)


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
OutcomeColumn = Annotated[str | None, option("--outcome", "The column of outcomes.", "COLUMN")]


@dataclass
class Run:
    seed: Annotated[
        int | None, option("--seed", "By default one is picked, and recorded.", "N", _RUN, min=0)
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
        str | None, option("--sheet", "The Excel sheet of the main file.", "NAME", _FILES)
    ] = None
    encoding: Annotated[
        str | None, option("--encoding", "The code page, if not UTF-8 or marked.", "NAME", _FILES)
    ] = None
    decimal: Annotated[
        str | None, option("--decimal", "The decimal mark: . or ,", "MARK", _FILES)
    ] = None

    def others(self) -> dict[str, Any]:
        """The options for any file but the main one."""
        return {"encoding": self.encoding, "decimal": self.decimal}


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
        str | None, option("--format", "ties, nominations or matrix.", "KIND", _NETWORK)
    ] = None
    tie_weight: Annotated[
        str | None, option("--tie-weight", "The column of tie strengths.", "COLUMN", _NETWORK)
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

    def read(self, path: Path, files: Files) -> Network:
        import netexp as ne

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
            weight=False if self.no_tie_weights else self.tie_weight,
            **vars(files),
        )
        steps = [] if self.min_tie_weight is None else [ne.DropWeakTies(self.min_tie_weight)]
        for step in steps + ([] if self.hops is None else [ne.Hops(self.hops)]):
            network = step.transform(network)
        _output.note(*network.notes)
        return network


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
                for w in (flag, str(one))
            ]
    return words


@dataclass
class Settings:
    """The design's own arguments; each applies to some designs only."""

    weight: Annotated[
        str | None,
        option("--weight", "wri, rgcr: uniform, degree^l or spectral^l.", "NAME", _DESIGN),
    ] = None
    randomization: Annotated[
        str | None,
        option(
            "--randomization",
            "pairs; or complete (isolation), independent (clusters).",
            "NAME",
            _DESIGN,
        ),
    ] = None
    contrast: Annotated[
        str | None,
        option("--contrast", "ri, wri, awri: total, direct or spillover.", "NAME", _DESIGN),
    ] = None
    p: Annotated[
        float | None, option("--p", "bernoulli, gcr: the chance of treatment.", "P", _DESIGN)
    ] = None
    clusters: Annotated[
        str | None,
        option("--clusters", "gcr: 3-net, louvain, or a file of labels.", "NAME|FILE", _DESIGN),
    ] = None
    cluster_column: Annotated[
        str | None, option("--cluster-column", "That file's column of labels.", "COLUMN", _DESIGN)
    ] = None
    clustering: Annotated[
        str | None, option("--clustering", "rgcr: 3-net or 1-hop-max.", "NAME", _DESIGN)
    ] = None
    xi: Annotated[
        float | None, option("--xi", "cc: the weight of variance against bias.", "X", _DESIGN)
    ] = None

    def design(self, name: str, network: Network, files: Files, seed: int) -> BaseDesign:
        import netexp as ne
        from netexp._support.checks import check_choice

        design = DESIGNS[check_choice("--design", name.lower(), DESIGNS)].load()()
        given = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "cluster_column"}
        given = {key: value for key, value in given.items() if value is not None}
        for key in given.keys() - design.get_params().keys():
            takers = [n for n, entry in DESIGNS.items() if key in entry.load()().get_params()]
            raise NetexpError(
                f"--{key} does not apply to --design {name}. Drop it, or use {listing(takers)}."
            )
        if self.clusters not in (None, "3-net", "louvain"):
            labels = ne.read_labels(
                self.clusters, network, column=self.cluster_column, encoding=files.encoding
            )
            given["clusters"] = noted(labels)
        return design.set_params(random_state=seed, **given)


DesignName = Annotated[str, option("--design", ", ".join(DESIGNS) + ".", "NAME", _DESIGN)]
EstimatorName = Annotated[
    str | None,
    option("--estimator", f"{ESTIMATOR_NAMES}; by default adjusted (ols for is).", "NAME", _DESIGN),
]


def make_estimator(name: str | None, design: str = "") -> BaseEstimator:
    from netexp._support.checks import check_choice

    name = name or default_estimator(design.lower())
    return ESTIMATORS[check_choice("--estimator", name.lower(), ESTIMATORS)].load()()


def noted(values: Any) -> Any:
    """Print how a table was read, and pass it on."""
    _output.note(*values.attrs["notes"])
    return values


def check_picture(
    path: Path | None, flag: str, suffixes: tuple[str, ...] = (".html", ".htm")
) -> None:
    """Refuse before the work, not after it."""
    if path is None:
        return
    require("matplotlib", "plot", flag)
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise NetexpError(f"{flag} needs a file name that ends in {listing(suffixes)}; got {path}.")
    make_folder(path.parent)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise NetexpError(
            f"Cannot make the folder {path}: {error.strerror}. Choose another."
        ) from None
