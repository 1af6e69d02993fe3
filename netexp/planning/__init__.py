"""Before the experiment: what the network can carry, which method to use, what it can detect."""

from netexp.planning._compare import compare
from netexp.planning._comparison import Comparison
from netexp.planning._inspect import Inspection, inspect_network
from netexp.planning._power import power
from netexp.planning._power_analysis import PowerAnalysis
from netexp.planning._schedules import Schedules

# isort: split
# For the neighbouring packages, and not public:
from netexp.planning._comparison import LEGEND as LEGEND

__all__ = [
    "Comparison",
    "Inspection",
    "PowerAnalysis",
    "Schedules",
    "compare",
    "inspect_network",
    "power",
]
