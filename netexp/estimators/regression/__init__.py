"""One regression that rests on the randomization, for one period or many.

Its files follow "The regression" in the manual's page on methods.

| File | Part of the method |
| --- | --- |
| `_priors` | every tuned number, with its reason |
| `_exposures`, `_shapes`, `_lags` | the shapes in which treatment reaches a unit, and when |
| `_terms` | the table of terms: a shape times a trait, and its prior |
| `_estimand` | the policies that an effect compares |
| `_scores` | the terms under the real draw, and their scores under each redraw |
| `_panel`, `_scale`, `_adjustment` | the outcomes, their scale, and the covariates |
| `_fit` | the ridge regression on the scores |
| `_regression` | all of that for one outcome |
| `_checks` | refusals, warnings and tables of the fit; they move no number |
| `_steady`, `_isolated` | what a steady trend and an isolated set add |
| `_estimator` | what `DoseResponse` and `OverTime` share |
"""

from netexp.estimators.regression._checks import by_distance, curve_of, doubts_on_lags, path_of
from netexp.estimators.regression._estimator import RegressionEstimator
from netexp.estimators.regression._isolated import isolated_effect
from netexp.estimators.regression._panel import NoVariation
from netexp.estimators.regression._regression import Assumptions, Regression
from netexp.estimators.regression._steady import with_steady_trend
