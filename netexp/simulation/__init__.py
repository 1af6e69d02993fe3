"""Simulated networks, outcome models and studies, and the paper's set-up."""

from netexp.simulation._loop import Fitter, Method, Question, as_method, repeated, with_estimator
from netexp.simulation._networks import (
    NETWORK_MODELS,
    describe_network,
    make_network,
    scale_model,
    with_hidden_ties,
)
from netexp.simulation._outcomes import (
    ContagionOutcomes,
    LinearOutcomes,
    OutcomeModel,
    UganderOutcomes,
)
from netexp.simulation._paper import Reproduction, paper_methods, reproduce
from netexp.simulation._past import PastOutcomes
from netexp.simulation._pipeline import Pipeline, make_pipeline
from netexp.simulation._scorer import mse_scorer
from netexp.simulation._settings import GroupOutcomes, MapOutcomes, MarketOutcomes, setting_models
from netexp.simulation._stories import (
    FAR_MODELS,
    ONE_HOP_MODELS,
    FarOutcomes,
    OneHopOutcomes,
    check_baseline,
    lifelike,
)
from netexp.simulation._study import (
    MOST_FAILED,
    MOSTLY_PYTHON,
    Simulation,
    Study,
    check_covariates_are_used,
    check_fit,
    get_ready,
    named_models,
    simulate,
    study_seeds,
)

__all__ = [
    "FAR_MODELS",
    "NETWORK_MODELS",
    "ONE_HOP_MODELS",
    "ContagionOutcomes",
    "FarOutcomes",
    "GroupOutcomes",
    "LinearOutcomes",
    "MapOutcomes",
    "MarketOutcomes",
    "OneHopOutcomes",
    "OutcomeModel",
    "PastOutcomes",
    "Reproduction",
    "Simulation",
    "UganderOutcomes",
    "describe_network",
    "make_network",
    "mse_scorer",
    "paper_methods",
    "reproduce",
    "simulate",
]
