"""Several metrics, ratios and segments from one experiment."""

from netexp.analysis._analyze import analyze
from netexp.analysis._result import Analysis

# isort: split
# For the neighbouring packages, and not public:
from netexp.analysis._export import TABLE_SUFFIXES as TABLE_SUFFIXES

__all__ = ["Analysis", "analyze"]
