"""The estimator over time. Its files follow "Over time" in the manual's page on methods.

| File | Part of the method |
| --- | --- |
| `_priors` | every tuned number, with its reason |
| `_terms` | the dose, and the ways in which an effect may lag behind it |
| `_layouts` | a sample as a panel: by unit and period, or by pair of blocks |
| `_panel` | the sums of products, for each cluster |
| `_fit` | the ridge of `estimators._shrinkage` on those sums, and each cluster's influence |
| `_steady` | the error that whole periods bring, where they are taken to be alike |
| `_estimator` | the public class |
"""

from netexp.estimators._time._estimator import OverTime

__all__ = ["OverTime"]
