"""Estimators: each turns an assignment and outcomes into an Estimate."""

from netexp.estimators._adjusted import RegressionAdjusted
from netexp.estimators._base import BaseEstimator
from netexp.estimators._estimate import Estimate
from netexp.estimators._exposure_regression import ExposureRegression
from netexp.estimators._means import (
    DifferenceInMeans,
    RestrictedDifferenceInMeans,
    RestrictedMatched,
)
from netexp.estimators._randomization import RandomizationTest, randomization_test
from netexp.estimators._weighted import Hajek, HorvitzThompson

# isort: split
# For the neighbouring packages, and not public:
from netexp.estimators._randomization import restricted_estimator as restricted_estimator
from netexp.estimators._weighted import WeightedEstimator as WeightedEstimator

__all__ = [
    "BaseEstimator",
    "DifferenceInMeans",
    "Estimate",
    "ExposureRegression",
    "Hajek",
    "HorvitzThompson",
    "RandomizationTest",
    "RegressionAdjusted",
    "RestrictedDifferenceInMeans",
    "RestrictedMatched",
    "randomization_test",
]
