"""Several metrics, ratios and segments from one experiment."""

from netexp.analysis._analyze import analyze
from netexp.analysis._log import Log
from netexp.analysis._metrics import Mean, Quantile, Ratio
from netexp.analysis._result import Analysis

# isort: split
# For the neighbouring packages, and not public:
from netexp.analysis._export import TABLE_SUFFIXES as TABLE_SUFFIXES
from netexp.analysis._log import AGGREGATES as AGGREGATES
from netexp.analysis._looks import check_planned as check_planned
from netexp.analysis._quantiles import Listed as Listed
from netexp.analysis._study import Study as Study
from netexp.analysis._words import (
    ALLOWANCE_LEGEND as ALLOWANCE_LEGEND,
    DELIVERY as DELIVERY,
    LEVEL_LEGEND as LEVEL_LEGEND,
    by_gravity as by_gravity,
    contrast_text as contrast_text,
    finding as finding,
)

__all__ = ["Analysis", "Log", "Mean", "Quantile", "Ratio", "analyze"]
