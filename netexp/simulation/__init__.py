"""Simulated networks, outcome models and studies, and the paper's set-up."""

from netexp.simulation._networks import NETWORK_MODELS, describe_network, make_network
from netexp.simulation._outcomes import (
    ContagionOutcomes,
    LinearOutcomes,
    OutcomeModel,
    UganderOutcomes,
)
from netexp.simulation._paper import Reproduction, paper_methods, reproduce
from netexp.simulation._past import PastOutcomes
from netexp.simulation._results import Simulation
from netexp.simulation._settings import GroupOutcomes, MapOutcomes, MarketOutcomes
from netexp.simulation._stories import FAR_MODELS, ONE_HOP_MODELS, FarOutcomes, OneHopOutcomes
from netexp.simulation._study import simulate

# isort: split
# For the neighbouring packages, and not public:
from netexp.simulation._likeness import lifelike as lifelike
from netexp.simulation._loop import Question as Question, repeated as repeated
from netexp.simulation._methods import Fitter as Fitter, Method as Method, as_method as as_method
from netexp.simulation._results import MOST_FAILED as MOST_FAILED
from netexp.simulation._settings import setting_models as setting_models
from netexp.simulation._stories import check_baseline as check_baseline
from netexp.simulation._study import (
    Study as Study,
    check_fit as check_fit,
    get_ready as get_ready,
    named_models as named_models,
    study_seeds as study_seeds,
)
from netexp.simulation._variants import (
    scale_model as scale_model,
    with_hidden_ties as with_hidden_ties,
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
    "paper_methods",
    "reproduce",
    "simulate",
]
