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

_BY_NAME: dict[str, type[BaseEstimator]] = {
    estimator._short_name: estimator
    for estimator in (
        RegressionAdjusted,
        RestrictedMatched,
        RestrictedDifferenceInMeans,
        Hajek,
        HorvitzThompson,
        DifferenceInMeans,
        ExposureRegression,
    )
}
