"""Logs of events, which DuckDB reads and sums."""

from netexp.io._log._read import read_log
from netexp.io._log._times import written_times
