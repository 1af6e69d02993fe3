"""Several metrics, ratios and segments from one experiment."""

from netexp.analysis._analyze import analyze
from netexp.analysis._balance_table import balance_table
from netexp.analysis._data import Data
from netexp.analysis._intended import as_intended
from netexp.analysis._layout import (
    FIRST_DOUBTS,
    by_gravity,
    on_accepted,
    show_answer,
    show_details,
    show_estimates,
    shown_in_full,
)
from netexp.analysis._metrics import Index, Mean, Metric, Quantile, Ratio
from netexp.analysis._metrics_file import read_intended, read_metrics
from netexp.analysis._planted import Planted, true_effect
from netexp.analysis._reading import read_data
from netexp.analysis._result import Analysis
from netexp.analysis._rows import ArmRows
from netexp.analysis._specification import check_planned
from netexp.analysis._table import Row
from netexp.analysis._words import contrast_text, in_a_sentence
