"""The table of methods, which the package, the command line, `compare` and plans all read.

Classes are named in text and imported when used, so that ``netexp --help`` stays quick.
"""

from __future__ import annotations

import secrets
from importlib import import_module
from typing import Any, NamedTuple


class Entry(NamedTuple):
    path: str  # of the class, under netexp
    estimator: str = "adjusted"  # a design's default
    compared: tuple[str, ...] = ()  # the estimators that `compare` tries with a design

    @property
    def name(self) -> str:
        return self.path.rpartition(".")[2]

    def load(self) -> Any:
        return getattr(import_module(f"netexp.{self.path.rpartition('.')[0]}"), self.name)


DESIGNS = {
    "communities": Entry("designs._communities.Communities", "dose", compared=("dose",)),
    "awri": Entry("designs._selection.AdaptiveWRI", compared=("adjusted", "rmat")),
    "wri": Entry("designs._isolation.WeightedRandomIsolation"),
    "ri": Entry("designs._isolation.RandomIsolation", compared=("adjusted",)),
    "rgcr": Entry("designs._rgcr.RGCR", compared=("dose", "adjusted", "hajek")),
    "gcr": Entry("designs._coins.GCR", compared=("adjusted", "hajek")),
    "cc": Entry("designs._coins.CausalClustering", compared=("dim",)),
    "bernoulli": Entry("designs._coins.Bernoulli", compared=("dose", "adjusted", "dim")),
    "is": Entry("designs._independent.IndependentSet", "ols", compared=("ols",)),
    "saturation": Entry("designs._saturation.Saturation", "dose"),
}

SCHEDULES = {  # each wraps one of the designs
    "ramp": Entry("designs._schedules.Ramp", "time"),
    "switchback": Entry("designs._schedules.Switchback", "time"),
}

WRAPPERS = {"arms": Entry("designs._arms.Arms")}  # a plan goes by the name of the design within

ESTIMATORS = {
    "dose": Entry("estimators._dose_response.DoseResponse"),
    "adjusted": Entry("estimators._adjusted.RegressionAdjusted"),
    "rmat": Entry("estimators._means.RestrictedMatched"),
    "rdim": Entry("estimators._means.RestrictedDifferenceInMeans"),
    "hajek": Entry("estimators._weighted.Hajek"),
    "ht": Entry("estimators._weighted.HorvitzThompson"),
    "dim": Entry("estimators._means.DifferenceInMeans"),
    "ols": Entry("estimators._means.ExposureRegression"),
    "time": Entry("estimators._over_time.OverTime"),
}

METHODS = DESIGNS | SCHEDULES | WRAPPERS | ESTIMATORS

_SHORT_NAMES = {f"netexp.{e.path}": name for name, e in METHODS.items()}


def short_name(method: Any) -> str:
    """The name of the built-in class that a design or estimator is or extends; else nothing."""
    paths = (f"{kind.__module__}.{kind.__name__}" for kind in type(method).__mro__)
    name = next((_SHORT_NAMES[path] for path in paths if path in _SHORT_NAMES), "")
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
