"""Estimators: each turns an assignment and outcomes into an Estimate."""

from netexp.estimators._adjusted import RegressionAdjusted
from netexp.estimators._base import (
    AdjustingEstimator,
    BaseEstimator,
    Reader,
    Traits,
    estimator_for,
    make_estimator,
)
from netexp.estimators._dose_response import DoseResponse
from netexp.estimators._means import (
    DifferenceInMeans,
    ExposureRegression,
    RestrictedDifferenceInMeans,
    RestrictedMatched,
)
from netexp.estimators._over_time import OverTime
from netexp.estimators._randomization import (
    RandomizationTest,
    randomization_test,
    restricted_estimator,
)
from netexp.estimators._spillover import spillover_test
from netexp.estimators._two_stages import ByLevel, level_means, level_rows, saturation_effects
from netexp.estimators._weighted import Hajek, HorvitzThompson, PaperHorvitzThompson
