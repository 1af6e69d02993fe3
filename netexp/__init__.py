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
    "experiment": "Assignment Draw Law Log Policy load_assignment",
    "io": "Roster read_covariates read_labels read_log read_network read_outcomes write_assignment",
    "designs": "BaseDesign Beside WeightSelector degree_weights spectral_weights",
    "inference": "Estimate",
    "estimators": "BaseEstimator RandomizationTest exposure_effects randomization_test "
    "saturation_effects spillover_test",
    "analysis": "Analysis Index Mean Metric Quantile Ratio analyze balance_table read_metrics",
    "simulation": "Pipeline Simulation make_pipeline simulate",
    "planning": "Choice Comparison GridSearch Inspection PowerAnalysis Schedules WholeNetwork "
    "choose_method compare inspect_network observe power rehearse save_plan",
}
_HOME = {name: room for room, names in _ROOMS.items() for name in names.split()}
_HOME |= {entry.name: entry.path.rpartition(".")[0] for entry in _methods.METHODS.values()}
_SUBMODULES = ("plots", "report", "simulation", "testing")

if TYPE_CHECKING:
    from netexp import (
        plots as plots,
        report as report,
        simulation as simulation,
        testing as testing,
    )
    from netexp._support.messages import (
        DataError as DataError,
        DrawError as DrawError,
        IncompatibleError as IncompatibleError,
        NetexpError as NetexpError,
        NetexpWarning as NetexpWarning,
    )
    from netexp.analysis import (
        Analysis as Analysis,
        Index as Index,
        Mean as Mean,
        Metric as Metric,
        Quantile as Quantile,
        Ratio as Ratio,
        analyze as analyze,
        balance_table as balance_table,
        read_metrics as read_metrics,
    )
    from netexp.designs import (
        GCR as GCR,
        RGCR as RGCR,
        AdaptiveWRI as AdaptiveWRI,
        Arms as Arms,
        Balanced as Balanced,
        BaseDesign as BaseDesign,
        Bernoulli as Bernoulli,
        Beside as Beside,
        CausalClustering as CausalClustering,
        Communities as Communities,
        IndependentSet as IndependentSet,
        Ramp as Ramp,
        RandomIsolation as RandomIsolation,
        Saturation as Saturation,
        Switchback as Switchback,
        WeightedRandomIsolation as WeightedRandomIsolation,
        WeightSelector as WeightSelector,
        degree_weights as degree_weights,
        spectral_weights as spectral_weights,
    )
    from netexp.estimators import (
        BaseEstimator as BaseEstimator,
        DifferenceInMeans as DifferenceInMeans,
        DoseResponse as DoseResponse,
        ExposureRegression as ExposureRegression,
        Hajek as Hajek,
        HorvitzThompson as HorvitzThompson,
        OverTime as OverTime,
        RandomizationTest as RandomizationTest,
        RegressionAdjusted as RegressionAdjusted,
        RestrictedDifferenceInMeans as RestrictedDifferenceInMeans,
        RestrictedMatched as RestrictedMatched,
        exposure_effects as exposure_effects,
        randomization_test as randomization_test,
        saturation_effects as saturation_effects,
        spillover_test as spillover_test,
    )
    from netexp.experiment import (
        Assignment as Assignment,
        Draw as Draw,
        Law as Law,
        Log as Log,
        Policy as Policy,
        load_assignment as load_assignment,
    )
    from netexp.inference import Estimate as Estimate
    from netexp.io import (
        Roster as Roster,
        read_covariates as read_covariates,
        read_labels as read_labels,
        read_log as read_log,
        read_network as read_network,
        read_outcomes as read_outcomes,
        write_assignment as write_assignment,
    )
    from netexp.network import (
        DropWeakTies as DropWeakTies,
        Hops as Hops,
        Network as Network,
        Symmetrize as Symmetrize,
        as_network as as_network,
    )
    from netexp.planning import (
        Choice as Choice,
        Comparison as Comparison,
        GridSearch as GridSearch,
        Inspection as Inspection,
        PowerAnalysis as PowerAnalysis,
        Schedules as Schedules,
        WholeNetwork as WholeNetwork,
        choose_method as choose_method,
        compare as compare,
        inspect_network as inspect_network,
        observe as observe,
        power as power,
        rehearse as rehearse,
        save_plan as save_plan,
    )
    from netexp.simulation import (
        Pipeline as Pipeline,
        Simulation as Simulation,
        make_pipeline as make_pipeline,
        simulate as simulate,
    )

else:  # a type checker must not see it, or it would accept any name
    __all__ = sorted(_HOME)

    def __getattr__(name: str) -> Any:
        if name in _HOME:
            return getattr(import_module(f"netexp.{_HOME[name]}"), name)
        if name in _SUBMODULES:
            return import_module(f"netexp.{name}")
        raise AttributeError(f"module 'netexp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*_HOME, *_SUBMODULES]
