"""Designs: each is fitted on a network, and draws assignments."""

from netexp.assignment import Draw
from netexp.designs._arms import Arms
from netexp.designs._base import BaseDesign
from netexp.designs._coins import GCR, Bernoulli, CausalClustering
from netexp.designs._communities import Communities
from netexp.designs._independent import IndependentSet
from netexp.designs._isolation import RandomIsolation, WeightedRandomIsolation
from netexp.designs._rgcr import RGCR
from netexp.designs._saturation import Saturation
from netexp.designs._schedules import Ramp, Switchback
from netexp.designs._selection import AdaptiveWRI, WeightSelector

# isort: split
# For the neighbouring packages, and not public:
from netexp.designs._base import law_seed as law_seed
from netexp.designs._clustered import ClusterLaw as ClusterLaw
from netexp.designs._communities import first_clustering as first_clustering
from netexp.designs._isolation import IsolationDesign as IsolationDesign
from netexp.designs._isolation_law import (
    FEW_ISOLATED as FEW_ISOLATED,
    few_isolated_warning as few_isolated_warning,
)
from netexp.designs._limits import LIMITS as LIMITS, read_limits as read_limits
from netexp.designs._modularity import (
    communities as communities,
    of_units as of_units,
)
from netexp.designs._partition import louvain as louvain

__all__ = [
    "GCR",
    "RGCR",
    "AdaptiveWRI",
    "Arms",
    "BaseDesign",
    "Bernoulli",
    "CausalClustering",
    "Communities",
    "Draw",
    "IndependentSet",
    "Ramp",
    "RandomIsolation",
    "Saturation",
    "Switchback",
    "WeightSelector",
    "WeightedRandomIsolation",
]
