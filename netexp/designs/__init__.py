"""Designs: each is fitted on a network, and draws assignments."""

from netexp.designs._arms import Arms
from netexp.designs._base import BaseDesign, law_seed
from netexp.designs._beside import balanced_against, first_plan_on
from netexp.designs._clustered import ClusterLaw
from netexp.designs._coins import GCR, Bernoulli, CausalClustering
from netexp.designs._communities import Communities, first_clustering
from netexp.designs._independent import IndependentSet
from netexp.designs._isolation import IsolationDesign, RandomIsolation, WeightedRandomIsolation
from netexp.designs._isolation_law import FEW_ISOLATED, few_isolated_warning
from netexp.designs._limits import LIMITS
from netexp.designs._modularity import communities, of_units
from netexp.designs._partition import louvain
from netexp.designs._rgcr import RGCR
from netexp.designs._saturation import Saturation
from netexp.designs._schedules import Ramp, Switchback
from netexp.designs._selection import AdaptiveWRI, WeightSelector
from netexp.designs._weights import degree_weights, spectral_weights
