"""Before the experiment: what the network can carry, which method to use, what it can detect."""

from netexp.planning._compare import Comparison, compare
from netexp.planning._inspect import Inspection, inspect_network
from netexp.planning._power import PowerAnalysis, power

# isort: split
# For the neighbouring packages, and not public:
from netexp.planning._compare import LEGEND as LEGEND

__all__ = ["Comparison", "Inspection", "PowerAnalysis", "compare", "inspect_network", "power"]
