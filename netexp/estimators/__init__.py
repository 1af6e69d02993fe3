"""Estimators: each turns an assignment and outcomes into an Estimate."""

from netexp.estimators._adjusted import RegressionAdjusted
from netexp.estimators._base import BaseEstimator
from netexp.estimators._dose_response import DoseResponse
from netexp.estimators._estimate import Estimate
from netexp.estimators._means import (
    DifferenceInMeans,
    ExposureRegression,
    RestrictedDifferenceInMeans,
    RestrictedMatched,
)
from netexp.estimators._over_time import OverTime
from netexp.estimators._randomization import RandomizationTest, randomization_test
from netexp.estimators._spillover import spillover_test
from netexp.estimators._two_stages import saturation_effects
from netexp.estimators._weighted import Hajek, HorvitzThompson

# isort: split
# For the neighbouring packages, and not public:
from netexp.estimators._balance import unbalanced as unbalanced
from netexp.estimators._base import (
    AdjustingEstimator as AdjustingEstimator,
    Reader as Reader,
    Traits as Traits,
    estimator_for as estimator_for,
    make_estimator as make_estimator,
)
from netexp.estimators._covariates import (
    Covariates as Covariates,
    measured_covariates as measured_covariates,
)
from netexp.estimators._estimate import RISK_RATIO as RISK_RATIO
from netexp.estimators._influence import Influence as Influence, Means as Means
from netexp.estimators._intervals import (
    Result as Result,
    as_estimate as as_estimate,
    differ as differ,
    holm as holm,
    jointly as jointly,
    simulated_scores as simulated_scores,
    spending as spending,
    spent_by_look as spent_by_look,
    step_down as step_down,
)
from netexp.estimators._metrics import (
    Fit as Fit,
    per_take_up as per_take_up,
    ratio as ratio,
    take_up_array as take_up_array,
)
from netexp.estimators._plain import plain_means as plain_means
from netexp.estimators._randomization import restricted_estimator as restricted_estimator
from netexp.estimators._sample import (
    Sample as Sample,
    check_assignment as check_assignment,
    on_both_sides as on_both_sides,
    outcome_array as outcome_array,
)
from netexp.estimators._two_stages import (
    ByLevel as ByLevel,
    level_means as level_means,
    level_rows as level_rows,
)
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
