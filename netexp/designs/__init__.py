"""Designs: each is fitted on a network, and draws assignments."""

from netexp.designs._arms import Arms
from netexp.designs._balanced import Balanced
from netexp.designs._base import BaseDesign, law_seed
from netexp.designs._bernoulli import Bernoulli
from netexp.designs._beside import Beside, first_plan_on
from netexp.designs._causal_clustering import CausalClustering
from netexp.designs._cluster_law import ClusterLaw
from netexp.designs._clusterings import communities, louvain, of_units
from netexp.designs._communities import Communities, first_clustering
from netexp.designs._gcr import GCR
from netexp.designs._independent_set import IndependentSet
from netexp.designs._lottery import LIMITS
from netexp.designs._observe import on_whole_groups
from netexp.designs._ramp import Ramp
from netexp.designs._rgcr import RGCR
from netexp.designs._saturation import Saturation
from netexp.designs._schedule import clusters_for
from netexp.designs._switchback import Switchback
from netexp.designs.isolation import (
    FEW_ISOLATED,
    AdaptiveWRI,
    IsolationDesign,
    RandomIsolation,
    WeightedRandomIsolation,
    WeightSelector,
    degree_weights,
    few_isolated_warning,
    spectral_weights,
)
