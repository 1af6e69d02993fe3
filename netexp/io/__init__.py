"""Files: networks, tables with one row a unit, the assignment sheet and the saved plan."""

from netexp.io._folder import check_folder_is_free, warn_of_twins, write_folder
from netexp.io._log import MOSTLY_BLANK, LogOptions, read_log
from netexp.io._marks import read_policy, read_triggers
from netexp.io._measured import Wanted, read_measured
from netexp.io._read_network import read_network
from netexp.io._read_schedule import When, read_schedule
from netexp.io._roster import Roster
from netexp.io._sheet import measured_by, on_another_plan, write_assignment
from netexp.io._unit_tables import UnitTable, noted, read_covariates, read_labels, read_outcomes
