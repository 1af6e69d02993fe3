"""The options that choose a design and an estimator, and set the limits of the trial."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from netexp._methods import DESIGNS, ESTIMATORS, default_estimator
from netexp._support.messages import NetexpError, listing, quote
from netexp.cli import _output
from netexp.cli._options import Files, Reading, noted, option

if TYPE_CHECKING:
    from netexp.designs import BaseDesign
    from netexp.estimators import BaseEstimator
    from netexp.network import Network

_DESIGN, _LIMITS, ASSUMED = "Design", "Limits of the trial", "What the estimator dose assumes"
ESTIMATOR_NAMES = ", ".join(ESTIMATORS)
Clusters = Annotated[
    str | None,
    option("--clusters", "gcr: 3-net, louvain, or a file of labels.", "NAME|FILE", _DESIGN),
]
ClusterColumn = Annotated[
    str | None, option("--cluster-column", "That file's column of labels.", "COLUMN", _DESIGN)
]


def _budget(text: str) -> float:
    """As it was written: 1 is a unit, but 1.0 might be meant as all."""
    try:
        return int(text) if text.strip().isdecimal() else float(text)
    except ValueError:
        raise NetexpError(
            f"--budget must be a share such as 0.2, or a number of units; got {quote(text)}."
        ) from None


@dataclass
class Limits:
    strata: Annotated[
        str | None, option("--strata", "The roster's column of strata.", "COLUMN", _LIMITS)
    ] = None
    budget: Annotated[
        str | None,
        option("--budget", "Treat at most this share, or number, of units.", "X", _LIMITS),
    ] = None
    eligible: Annotated[
        str | None,
        option(
            "--eligible", "The roster's column that marks who may be treated.", "COLUMN", _LIMITS
        ),
    ] = None

    def read(
        self, network: Network, reading: Reading, files: Files, table: Any = None
    ) -> dict[str, Any]:
        """As keyword arguments. A column is looked for in ``table``, then in the roster."""
        found: dict[str, Any] = {}
        if self.budget is not None:
            found["budget"] = _budget(self.budget)
        for name, column in (("strata", self.strata), ("eligible", self.eligible)):
            if column is None:
                continue
            rows = table
            if rows is None or (reading.units and not rows.has(column.lower())):
                rows = reading.roster(network, files, f"--{name}")
            at = rows.table.find(column, f"--{name}")
            values = noted(rows.labels(at) if name == "strata" else rows.numbers(at))
            lost = network.units.difference(values.dropna().index)
            if len(lost):
                raise NetexpError(
                    f"{rows.table.source.path}: the column {quote(column)} is blank for "
                    f"{listing(lost)}. --{name} needs a value for every unit."
                )
            found[name] = values
        return found


@dataclass
class Ties:
    missing_ties: Annotated[
        float | None,
        option("--missing-ties", "The share of true ties that the network lacks.", "X", ASSUMED),
    ] = None
    weighted: Annotated[
        bool, option("--weighted", "Spillover follows the ties' strengths.", None, ASSUMED)
    ] = False

    def given(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if value is not None and value is not False
        }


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
            "pairs, complete (a fixed number) or independent (coins).",
            "NAME",
            _DESIGN,
        ),
    ] = None
    contrast: Annotated[
        str | None,
        option("--contrast", "ri, wri, awri: total, direct or spillover.", "NAME", _DESIGN),
    ] = None
    p: Annotated[
        str | None,
        option(
            "--p",
            "The chance of treatment; or by stratum, as in north=0.3,south=0.5.",
            "P",
            _DESIGN,
        ),
    ] = None
    clusters: Clusters = None
    cluster_column: ClusterColumn = None
    clustering: Annotated[
        str | None, option("--clustering", "rgcr: 3-net or 1-hop-max.", "NAME", _DESIGN)
    ] = None
    xi: Annotated[
        float | None, option("--xi", "cc: the weight of variance against bias.", "X", _DESIGN)
    ] = None

    def own_clusters(self, network: Network, files: Files) -> Any:
        import netexp as ne

        if self.clusters in (None, "3-net", "louvain"):
            return None
        return noted(
            ne.read_labels(
                self.clusters, network, column=self.cluster_column, encoding=files.encoding
            )
        )

    def given(self) -> dict[str, Any]:
        found = {k: v for k, v in vars(self).items() if v is not None and k != "cluster_column"}
        return found | ({} if self.p is None else {"p": _chances(self.p)})

    def design(
        self, name: str, network: Network, files: Files, seed: int, limits: dict[str, Any]
    ) -> BaseDesign:
        from netexp._support.checks import check_choice

        design = DESIGNS[check_choice("--design", name.lower(), DESIGNS)].load()()
        given = self.given() | limits
        for key in sorted(given.keys() - design.get_params().keys()):
            takers = [n for n, entry in DESIGNS.items() if key in entry.load()().get_params()]
            raise NetexpError(
                f"--{key} does not apply to --design {name}. Drop it, or use {listing(takers, 9)}."
            )
        if (labels := self.own_clusters(network, files)) is not None:
            given["clusters"] = labels
        return design.set_params(random_state=seed, **given)


def _chances(text: str) -> Any:
    try:
        if "=" not in text:
            return text if text == "observed" else float(text)
        return {k.strip(): float(v) for k, v in (part.rsplit("=", 1) for part in text.split(","))}
    except ValueError:
        raise NetexpError(
            f"--p must be a number, or one a stratum as in a=0.3,b=0.5; got {quote(text)}."
        ) from None


DesignName = Annotated[
    str, option("--design", f"auto (as compare recommends), {', '.join(DESIGNS)}.", "NAME", _DESIGN)
]
EstimatorName = Annotated[
    str | None,
    option("--estimator", f"{ESTIMATOR_NAMES}; by default the design's own.", "NAME", _DESIGN),
]


def make_estimator(name: str | None, design: str, settings: dict[str, Any]) -> BaseEstimator:
    from netexp._support.checks import check_choice

    name = check_choice(
        "--estimator", (name or default_estimator(design.lower())).lower(), ESTIMATORS
    )
    estimator = ESTIMATORS[name].load()()
    for key in sorted(settings.keys() - estimator.get_params().keys()):
        takers = [n for n, entry in ESTIMATORS.items() if key in entry.load()().get_params()]
        flag = "--" + key.replace("_", "-")
        raise NetexpError(f"{flag} does not apply to {name}. It needs --estimator {takers[0]}.")
    return estimator.set_params(**settings)


def make_method(
    design: str,
    estimator: str | None,
    settings: Settings,
    ties: Ties,
    limits: dict[str, Any],
    network: Network,
    files: Files,
    seed: int,
    baseline: Any = None,
) -> tuple[BaseDesign, BaseEstimator, Any]:
    """The design, the estimator and, under auto, the comparison that chose and fitted them."""
    import netexp as ne

    if design.lower() != "auto":
        model = settings.design(design, network, files, seed, limits)
        assumed = ties.given()
        if ties.weighted and "weighted" in model.get_params():
            model.set_params(weighted=True)
            if "weighted" not in make_estimator(estimator, design, {}).get_params():
                del assumed["weighted"]
        return model, make_estimator(estimator, design, assumed), None
    clusters = settings.own_clusters(network, files)
    extra = [*settings.given(), *(["estimator"] if estimator else [])]
    for key in (key for key in extra if key != "clusters" or clusters is None):
        raise NetexpError(f"--design auto chooses --{key} itself. Drop one of the two.")
    found = ne.compare(
        network, baseline=baseline, clusters=clusters, rng=seed, **limits, **ties.given()
    )
    _output.note(f"Compared {len(found.methods)} methods, and chose {found.methods.index[0]}.")
    _output.warning(*found.warnings)
    return found.best[0], found.best[1], found
