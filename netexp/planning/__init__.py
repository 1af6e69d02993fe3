"""Before the experiment: what the network can carry, which method to use, what it can detect."""

from netexp.planning._choice import Choice, choose_method, save_plan
from netexp.planning._compare import compare
from netexp.planning._comparison import LEGEND, Comparison
from netexp.planning._inspect import Inspection, inspect_network
from netexp.planning._observe import observe
from netexp.planning._power import power
from netexp.planning._power_analysis import PowerAnalysis
from netexp.planning._rehearse import rehearse
from netexp.planning._schedules import Schedules
from netexp.planning._search import GridSearch, WholeNetwork
