"""Logs of events, which DuckDB reads and sums."""

from netexp.io._log._by_unit import MOSTLY_BLANK
from netexp.io._log._read import LogOptions, fetch_log, read_log
from netexp.io._log._times import written_times
