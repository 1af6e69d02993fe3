"""Files: networks, tables with one row a unit, the assignment sheet and the saved plan."""

from netexp.assignment import load_assignment
from netexp.io._log import read_log
from netexp.io._read_network import read_network
from netexp.io._read_tables import read_covariates, read_labels, read_outcomes
from netexp.io._sheet import write_assignment

# isort: split
# For the neighbouring packages, and not public:
from netexp.io._read_schedule import read_schedule as read_schedule
from netexp.io._sheet import measured_by as measured_by
from netexp.io._unit_tables import UnitTable as UnitTable

__all__ = [
    "load_assignment",
    "read_covariates",
    "read_labels",
    "read_log",
    "read_network",
    "read_outcomes",
    "write_assignment",
]
