"""Logs of events, which DuckDB reads and sums."""

from netexp.io._log._read import read_log

__all__ = ["read_log"]
