"""Simulated networks, outcome models and studies, and the paper's set-up."""

from netexp.simulation._networks import NETWORK_MODELS, describe_network, make_network
from netexp.simulation._one_hop import ONE_HOP_MODELS, OneHopOutcomes
from netexp.simulation._outcomes import (
    ContagionOutcomes,
    LinearOutcomes,
    OutcomeModel,
    UganderOutcomes,
)
from netexp.simulation._paper import Reproduction, paper_methods, reproduce
from netexp.simulation._results import Simulation
from netexp.simulation._study import simulate

__all__ = [
    "NETWORK_MODELS",
    "ONE_HOP_MODELS",
    "ContagionOutcomes",
    "LinearOutcomes",
    "OneHopOutcomes",
    "OutcomeModel",
    "Reproduction",
    "Simulation",
    "UganderOutcomes",
    "describe_network",
    "make_network",
    "paper_methods",
    "reproduce",
    "simulate",
]
