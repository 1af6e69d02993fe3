"""Designs: each is fitted on a network, and draws assignments."""

from netexp._scheme import Draw
from netexp.designs._base import BaseDesign
from netexp.designs._coins import GCR, Bernoulli, CausalClustering
from netexp.designs._independent import IndependentSet
from netexp.designs._isolation import RandomIsolation, WeightedRandomIsolation
from netexp.designs._rgcr import RGCR
from netexp.designs._selection import AdaptiveWRI, WeightSelector

__all__ = [
    "GCR",
    "RGCR",
    "AdaptiveWRI",
    "BaseDesign",
    "Bernoulli",
    "CausalClustering",
    "Draw",
    "IndependentSet",
    "RandomIsolation",
    "WeightSelector",
    "WeightedRandomIsolation",
]

_BY_NAME: dict[str, type[BaseDesign]] = {
    design._short_name: design
    for design in (
        AdaptiveWRI,
        WeightedRandomIsolation,
        RandomIsolation,
        RGCR,
        GCR,
        CausalClustering,
        Bernoulli,
        IndependentSet,
    )
}
