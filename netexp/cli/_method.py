"""The options that choose a design and an estimator, and set the limits of the trial."""

from __future__ import annotations

import csv
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from netexp._support.messages import NetexpError, listing, quote
from netexp._support.methods import DESIGNS, ESTIMATORS
from netexp.cli._options import Period, Roster, noted, option

if TYPE_CHECKING:
    from netexp.designs import BaseDesign

_DESIGN = "Design"
_LIMITS = "Limits of the trial"
_TIME = "Over time"
ASSUMED = "What the estimator assumes"
ESTIMATOR_NAMES = ", ".join(ESTIMATORS)
Clusters = Annotated[
    str | None,
    option("--clusters", "gcr, saturation: 3-net, louvain, a file or a column.", "NAME", _DESIGN),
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

    def read(self, roster: Roster) -> dict[str, Any]:
        """As keyword arguments."""
        limits: dict[str, Any] = {}
        if self.budget is not None:
            limits["budget"] = _budget(self.budget)
        for name, column in (("strata", self.strata), ("eligible", self.eligible)):
            if column is None:
                continue
            rows, at = roster.column(column, f"--{name}")
            values = noted(rows.labels(at) if name == "strata" else rows.numbers(at))
            lost = roster.network.units.difference(values.dropna().index)
            if len(lost):
                raise NetexpError(
                    f"{rows.table.source.path}: the column {quote(column)} is blank for "
                    f"{listing(lost)}. --{name} needs a value for every unit."
                )
            limits[name] = values
        return limits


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
    n_clusters: Annotated[
        int | None,
        option("--n-clusters", "communities: about this many, of like size.", "N", _DESIGN),
    ] = None
    clusters: Clusters = None
    cluster_column: ClusterColumn = None
    clustering: Annotated[
        str | None, option("--clustering", "rgcr: 3-net or 1-hop-max.", "NAME", _DESIGN)
    ] = None
    xi: Annotated[
        float | None, option("--xi", "cc: the weight of variance against bias.", "X", _DESIGN)
    ] = None

    levels: Annotated[
        str | None, option("--levels", "saturation: the treated shares.", "A,B,C", _DESIGN)
    ] = None

    def own_clusters(self, roster: Roster) -> Any:
        import netexp as ne

        if self.clusters is None or self.clusters in ("3-net", "louvain"):
            return None
        if not os.path.exists(self.clusters) and (roster.reading.is_roster or roster.reading.units):
            return noted(roster.labels(self.clusters, "--clusters"))
        options = {"column": self.cluster_column, "encoding": roster.files.encoding}
        network = roster.network
        units = network.units if network.measures_others else network
        return noted(ne.read_labels(self.clusters, units, **options))

    def given(self) -> dict[str, Any]:
        settings = {k: v for k, v in vars(self).items() if v is not None and k != "cluster_column"}
        if self.levels is not None:
            settings["levels"] = _shares(self.levels, "--levels")
        return settings | ({} if self.p is None else {"p": _chances(self.p)})

    def design(self, name: str, roster: Roster, seed: int, limits: dict[str, Any]) -> BaseDesign:
        from netexp._support.checks import check_choice

        design = DESIGNS[check_choice("--design", name, DESIGNS)].load()()
        given = self.given() | limits
        for key in sorted(given.keys() - design.get_params().keys()):
            takers = [n for n, entry in DESIGNS.items() if key in entry.load()().get_params()]
            raise NetexpError(
                f"--{key.replace('_', '-')} does not apply to --design {name}. Drop it, or use "
                f"{listing(takers, 9)}."
            )
        if (labels := self.own_clusters(roster)) is not None:
            given["clusters"] = labels
        return design.set_params(random_state=seed, **given)


@dataclass
class Variants:
    arms: Annotated[
        str | None,
        option("--arms", "Several arms by name, with the control first.", "A,B,C", _DESIGN),
    ] = None
    shares: Annotated[
        str | None, option("--shares", "Each arm's share; equal by default.", "A,B,C", _DESIGN)
    ] = None

    def given(self) -> dict[str, Any]:
        if self.arms is None:
            if self.shares is not None:
                raise NetexpError("--shares are those of several arms. Name them with --arms.")
            return {}
        names = [name.strip() for name in next(csv.reader([self.arms]), [])]
        return {"arms": names, "shares": self.shares and _shares(self.shares, "--shares")}

    def around(self, design: BaseDesign | None, seed: int) -> Any:
        import netexp as ne

        given = self.given()
        return ne.Arms(design, *given.values(), random_state=seed) if given else design


@dataclass
class Timing:
    ramp: Annotated[
        str | None, option("--ramp", "Launch in steps, to these treated shares.", "A,B,C", _TIME)
    ] = None
    switchback: Annotated[
        int | None, option("--switchback", "Change the arms between this many blocks.", "N", _TIME)
    ] = None
    length: Annotated[
        str | None,
        option("--length", "The periods in a step or block; or in each, as in 1,2,4.", "K", _TIME),
    ] = None
    period: Period = None
    start: Annotated[
        str | None, option("--start", "When it begins: a date, a time or a wave.", "WHEN", _TIME)
    ] = None
    planned: Annotated[
        int | None,
        option(
            "--planned", "The periods that it is meant to last, for daily looks.", "N", _TIME, min=1
        ),
    ] = None

    @property
    def lengths(self) -> Any:
        """One number, or one for each step; None if there is no flag."""
        if self.length is None:
            return None
        parts = [part.strip() for part in self.length.split(",")]
        if not all(part.isdecimal() and int(part) for part in parts):
            raise NetexpError(
                f"--length needs whole numbers from 1, as in 7 or 1,2,4; got {quote(self.length)}."
            )
        return [int(part) for part in parts] if parts[1:] else int(parts[0])

    @property
    def kind(self) -> str | None:
        if self.ramp is not None and self.switchback is not None:
            raise NetexpError("--ramp and --switchback are two schedules. Keep one.")
        return (
            "ramp" if self.ramp is not None else None if self.switchback is None else "switchback"
        )

    @property
    def shares(self) -> list[float]:
        return _shares(self.ramp, "--ramp") if self.ramp is not None else []

    def recorded(self) -> dict[str, Any]:
        """What a plan keeps of the start and the end of a held assignment."""
        from netexp.experiment import Clock

        planned = {} if self.planned is None else {"planned": self.planned}
        if self.kind or self.start is None:
            return planned
        clock = Clock.of(self.start, self.period)
        return {"start": clock.beginning(0), "period": clock.period, **planned}

    def around(self, design: BaseDesign | None, seed: int) -> Any:
        import netexp as ne

        when: dict[str, Any] = {
            "start": self.start,
            "period": self.period or "day",
            "random_state": seed,
        }
        if self.kind == "ramp":
            return ne.Ramp(design, self.shares, self.lengths or 1, **when)
        if self.switchback is not None:
            return ne.Switchback(design, self.switchback, self.lengths or 1, **when)
        if self.length is not None:
            raise NetexpError("--length is that of a step or a block. Add --ramp or --switchback.")
        return design


def _shares(text: str, flag: str) -> list[float]:
    try:
        parts = (part.strip() for part in text.split(","))
        return [float(x[:-1]) / 100 if x.endswith("%") else float(x) for x in parts]
    except ValueError:
        raise NetexpError(f"{flag} needs shares, as in 0.1,0.5; got {quote(text)}.") from None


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
