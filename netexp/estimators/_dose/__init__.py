"""The dose-response estimator. Its files follow "Dose response" in the manual's page on methods.

| File | Part of the method |
| --- | --- |
| `_priors` | every tuned number, with its reason |
| `_setting` | treated shares, and what each unit can expect under the design |
| `_terms` | the regression's terms, and the worlds that an effect compares |
| `_regression` | one draw's terms as a matrix, and each coin's part in them |
| `_identified` | which effects that draw can show |
| `_far` | the ways in which spillover may travel, and the residuals' evidence on them |
| `_fit` | all of that for one outcome, with the ridge of `estimators._shrinkage` |
| `_missing_ties` | the correction for ties that the network lacks |
| `_rings` | on a map, the effect by distance |
| `_estimator` | the public class |
"""

from netexp.estimators._dose._estimator import DoseResponse

__all__ = ["DoseResponse"]
