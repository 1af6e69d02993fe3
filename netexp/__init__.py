"""Experiments on people who affect each other: choose whom to treat, then estimate the effect.

Names are imported when first used, so that ``netexp --help`` need not load numpy.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from netexp import _methods
from netexp._support.version import __version__ as __version__

_HOMES = {
    "_support.messages": "DrawError IncompatibleError NetexpError NetexpWarning",
    "network": "Network as_network",
    "weights": "degree_weights spectral_weights",
    "assignment": "Assignment Law",
    "designs": "BaseDesign Draw WeightSelector",
    "estimators": "BaseEstimator Estimate RandomizationTest randomization_test "
    "saturation_effects spillover_test",
    "analysis": "Analysis Log Mean Quantile Ratio analyze",
    "pipeline": "Pipeline make_pipeline",
    "preprocessing": "DropWeakTies Hops Symmetrize",
    "simulation": "Simulation simulate",
    "search": "GridSearch WholeNetwork",
    "planning": "Comparison Inspection PowerAnalysis Schedules compare inspect_network power",
    "io": "load_assignment read_covariates read_labels read_log read_network read_outcomes "
    "write_assignment",
}
_HOME = {name: module for module, names in _HOMES.items() for name in names.split()}
_HOME |= {entry.name: entry.path.rpartition(".")[0] for entry in _methods.ALL.values()}
_SUBMODULES = {*_HOMES, "plots", "report", "testing"}
__all__ = sorted(_HOME)

if TYPE_CHECKING:
    from netexp._support.messages import (
        DrawError as DrawError,
        IncompatibleError as IncompatibleError,
        NetexpError as NetexpError,
        NetexpWarning as NetexpWarning,
    )
    from netexp.analysis import *  # noqa: F403
    from netexp.assignment import *  # noqa: F403
    from netexp.designs import *  # noqa: F403
    from netexp.estimators import *  # noqa: F403
    from netexp.io import *  # noqa: F403
    from netexp.network import *  # noqa: F403
    from netexp.pipeline import *  # noqa: F403
    from netexp.planning import *  # noqa: F403
    from netexp.preprocessing import *  # noqa: F403
    from netexp.search import *  # noqa: F403
    from netexp.simulation import Simulation as Simulation, simulate as simulate
    from netexp.weights import *  # noqa: F403


def __getattr__(name: str) -> Any:
    if name in _HOME:
        return getattr(import_module(f"netexp.{_HOME[name]}"), name)
    if name in _SUBMODULES:
        return import_module(f"netexp.{name}")
    raise AttributeError(f"module 'netexp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plots", "report", "simulation", "testing"]
