"""Experiments on people who affect each other: choose whom to treat, then estimate the effect.

Names are imported when first used, so that ``netexp --help`` need not load numpy.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from netexp._support import methods as _methods
from netexp._support.version import __version__ as __version__

_ROOMS = {
    "_support.messages": "DataError DrawError IncompatibleError NetexpError NetexpWarning",
    "network": "DropWeakTies Hops Network Symmetrize as_network",
    "experiment": "Assignment Draw Law Log load_assignment",
    "io": "Roster read_covariates read_labels read_log read_network read_outcomes write_assignment",
    "designs": "BaseDesign WeightSelector degree_weights spectral_weights",
    "inference": "Estimate",
    "estimators": "BaseEstimator RandomizationTest randomization_test saturation_effects "
    "spillover_test",
    "analysis": "Analysis Mean Quantile Ratio analyze read_metrics",
    "simulation": "Pipeline Simulation make_pipeline simulate",
    "planning": "Choice Comparison GridSearch Inspection PowerAnalysis Schedules WholeNetwork "
    "choose_method compare inspect_network observe power save_plan",
}
_HOME = {name: room for room, names in _ROOMS.items() for name in names.split()}
_HOME |= {entry.name: entry.path.rpartition(".")[0] for entry in _methods.METHODS.values()}
_SUBMODULES = ("plots", "report", "simulation", "testing")
__all__ = sorted(_HOME)

if TYPE_CHECKING:
    from netexp._support.messages import (
        DataError,
        DrawError,
        IncompatibleError,
        NetexpError,
        NetexpWarning,
    )
    from netexp.analysis import Analysis, Mean, Quantile, Ratio, analyze, read_metrics
    from netexp.designs import (
        GCR,
        RGCR,
        AdaptiveWRI,
        Arms,
        BaseDesign,
        Bernoulli,
        CausalClustering,
        Communities,
        IndependentSet,
        Ramp,
        RandomIsolation,
        Saturation,
        Switchback,
        WeightedRandomIsolation,
        WeightSelector,
        degree_weights,
        spectral_weights,
    )
    from netexp.estimators import (
        BaseEstimator,
        DifferenceInMeans,
        DoseResponse,
        ExposureRegression,
        Hajek,
        HorvitzThompson,
        OverTime,
        RandomizationTest,
        RegressionAdjusted,
        RestrictedDifferenceInMeans,
        RestrictedMatched,
        randomization_test,
        saturation_effects,
        spillover_test,
    )
    from netexp.experiment import Assignment, Draw, Law, Log, load_assignment
    from netexp.inference import Estimate
    from netexp.io import (
        Roster,
        read_covariates,
        read_labels,
        read_log,
        read_network,
        read_outcomes,
        write_assignment,
    )
    from netexp.network import DropWeakTies, Hops, Network, Symmetrize, as_network
    from netexp.planning import (
        Choice,
        Comparison,
        GridSearch,
        Inspection,
        PowerAnalysis,
        Schedules,
        WholeNetwork,
        choose_method,
        compare,
        inspect_network,
        observe,
        power,
        save_plan,
    )
    from netexp.simulation import Pipeline, Simulation, make_pipeline, simulate


def __getattr__(name: str) -> Any:
    if name in _HOME:
        return getattr(import_module(f"netexp.{_HOME[name]}"), name)
    if name in _SUBMODULES:
        return import_module(f"netexp.{name}")
    raise AttributeError(f"module 'netexp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES]
