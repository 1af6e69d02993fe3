"""Several metrics, ratios and segments from one experiment."""

from netexp.analysis._analyze import analyze
from netexp.analysis._export import TABLE_SUFFIXES
from netexp.analysis._looks import check_planned
from netexp.analysis._metrics import Mean, Quantile, Ratio
from netexp.analysis._result import Analysis
from netexp.analysis._study import Study
from netexp.analysis._words import (
    ALLOWANCE_LEGEND,
    DELIVERY,
    LEVEL_LEGEND,
    by_gravity,
    contrast_text,
    finding,
)
