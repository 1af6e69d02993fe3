"""The table of methods, which the package, the command line, `compare` and plans all read.

Classes are named in text and imported when used, so that ``netexp --help`` stays quick.
"""

from __future__ import annotations

import secrets
from importlib import import_module
from typing import Any, NamedTuple


class Entry(NamedTuple):
    path: str  # the room and the class
    estimator: str = "adjusted"  # a design's default
    compared: tuple[str, ...] = ()  # the estimators that `compare` tries with a design

    @property
    def name(self) -> str:
        return self.path.rpartition(".")[2]

    def load(self) -> Any:
        return getattr(import_module(f"netexp.{self.path.rpartition('.')[0]}"), self.name)


DESIGNS = {
    "communities": Entry("designs.Communities", "dose", compared=("dose",)),
    "awri": Entry("designs.AdaptiveWRI", compared=("adjusted", "rmat")),
    "wri": Entry("designs.WeightedRandomIsolation"),
    "ri": Entry("designs.RandomIsolation", compared=("adjusted",)),
    "rgcr": Entry("designs.RGCR", compared=("dose", "adjusted", "hajek")),
    "gcr": Entry("designs.GCR", compared=("adjusted", "hajek")),
    "cc": Entry("designs.CausalClustering", compared=("dim",)),
    "bernoulli": Entry("designs.Bernoulli", compared=("dose", "adjusted", "dim")),
    "is": Entry("designs.IndependentSet", "ols", compared=("ols",)),
    "saturation": Entry("designs.Saturation", "dose"),
}

SCHEDULES = {  # each wraps one of the designs
    "ramp": Entry("designs.Ramp", "time"),
    "switchback": Entry("designs.Switchback", "time"),
}

# A plan goes by the name of the design within these.
WRAPPERS = {"arms": Entry("designs.Arms"), "balanced": Entry("designs.Balanced")}

ESTIMATORS = {
    "dose": Entry("estimators.DoseResponse"),
    "adjusted": Entry("estimators.RegressionAdjusted"),
    "rmat": Entry("estimators.RestrictedMatched"),
    "rdim": Entry("estimators.RestrictedDifferenceInMeans"),
    "hajek": Entry("estimators.Hajek"),
    "ht": Entry("estimators.HorvitzThompson"),
    "dim": Entry("estimators.DifferenceInMeans"),
    "ols": Entry("estimators.ExposureRegression"),
    "time": Entry("estimators.OverTime"),
}

METHODS = DESIGNS | SCHEDULES | WRAPPERS | ESTIMATORS

_SHORT_NAMES = {entry.name: name for name, entry in METHODS.items()}


def short_name(method: Any) -> str:
    """The name of the built-in class that a design or estimator is or extends; else nothing."""
    ours = (kind.__name__ for kind in type(method).__mro__ if kind.__module__.startswith("netexp."))
    name = next((_SHORT_NAMES[kind] for kind in ours if kind in _SHORT_NAMES), "")
    return short_name(method.design) if name in WRAPPERS else name


class Names(NamedTuple):
    design: str | None  # None where everyone switches together
    estimator: str


def resolve(
    network: Any,
    design: str | None = None,
    *,
    schedule: str | None = None,
    two_stages: bool = False,
    roster: bool = False,
) -> Names:
    """The one place where defaults are chosen. A ``roster`` is a network whose ties are unknown."""
    if design is None and two_stages:
        design = "saturation"
    elif design is None and not (schedule == "switchback" and network.suits_isolation):
        isolating = network.suits_isolation and schedule is None
        design = "bernoulli" if roster else "awri" if isolating else "communities"
    if schedule in SCHEDULES:
        return Names(design, SCHEDULES[schedule].estimator)
    own = METHODS[design].estimator if design in METHODS else "adjusted"
    # Where ties are many, few units are fully exposed, so all but isolation gets dose.
    isolates = design in ("awri", "wri", "ri", "is") and not network.measures_others
    return Names(design, own if network.suits_isolation or isolates or own == "time" else "dose")


def seed_or_new(seed: int | None) -> int:
    """One that is short enough to note down."""
    return secrets.randbelow(10**9) if seed is None else seed
