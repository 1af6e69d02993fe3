"""Estimators: each turns an assignment and outcomes into an Estimate."""

from netexp.estimators._base import (
    BaseEstimator,
    Reader,
    Traits,
    estimator_for,
    make_estimator,
    reads_everyone,
    takes_covariates,
)
from netexp.estimators._difference_in_means import DifferenceInMeans
from netexp.estimators._dose_response import DoseResponse
from netexp.estimators._exposure_effects import ByExposure, exposure_effects, exposure_rows
from netexp.estimators._exposure_maps import cells_of
from netexp.estimators._exposure_regression import ExposureRegression
from netexp.estimators._hajek import Hajek
from netexp.estimators._horvitz_thompson import HorvitzThompson, PaperHorvitzThompson
from netexp.estimators._over_time import OverTime
from netexp.estimators._randomization import (
    RandomizationTest,
    randomization_test,
    restricted_estimator,
)
from netexp.estimators._regression_adjusted import RegressionAdjusted
from netexp.estimators._restricted_difference_in_means import RestrictedDifferenceInMeans
from netexp.estimators._restricted_matched import RestrictedMatched
from netexp.estimators._spillover import spillover_test
from netexp.estimators._two_stages import ByLevel, level_means, level_rows, saturation_effects
