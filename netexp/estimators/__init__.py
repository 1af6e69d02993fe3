"""Estimators: each turns an assignment and outcomes into an Estimate."""

from netexp.estimators._adjusted import RegressionAdjusted
from netexp.estimators._base import BaseEstimator
from netexp.estimators._dose import DoseResponse
from netexp.estimators._estimate import Estimate
from netexp.estimators._exposure_regression import ExposureRegression
from netexp.estimators._means import (
    DifferenceInMeans,
    RestrictedDifferenceInMeans,
    RestrictedMatched,
)
from netexp.estimators._randomization import RandomizationTest, randomization_test
from netexp.estimators._spillover import spillover_test
from netexp.estimators._time import OverTime
from netexp.estimators._two_stages import saturation_effects
from netexp.estimators._weighted import Hajek, HorvitzThompson

# isort: split
# For the neighbouring packages, and not public:
from netexp.estimators._balance import unbalanced as unbalanced
from netexp.estimators._base import (
    AdjustingEstimator as AdjustingEstimator,
    figures as figures,
    run as run,
    traits_of as traits_of,
)
from netexp.estimators._covariates import (
    Covariates as Covariates,
    measured_covariates as measured_covariates,
)
from netexp.estimators._influence import Fit as Fit, Influence as Influence
from netexp.estimators._outcomes import outcome_array as outcome_array
from netexp.estimators._randomization import (
    covariates_for as covariates_for,
    restricted_estimator as restricted_estimator,
    usual_estimator as usual_estimator,
)
from netexp.estimators._ratio import ratio_fit as ratio_fit, ratio_of as ratio_of
from netexp.estimators._refusals import check_assignment as check_assignment
from netexp.estimators._take_up import per_take_up as per_take_up, take_up_array as take_up_array
from netexp.estimators._time import panel_array as panel_array
from netexp.estimators._two_stages import Contrast as Contrast, two_stages as two_stages
from netexp.estimators._weighted import PaperHorvitzThompson as PaperHorvitzThompson

__all__ = [
    "BaseEstimator",
    "DifferenceInMeans",
    "DoseResponse",
    "Estimate",
    "ExposureRegression",
    "Hajek",
    "HorvitzThompson",
    "OverTime",
    "RandomizationTest",
    "RegressionAdjusted",
    "RestrictedDifferenceInMeans",
    "RestrictedMatched",
    "randomization_test",
    "saturation_effects",
    "spillover_test",
]
