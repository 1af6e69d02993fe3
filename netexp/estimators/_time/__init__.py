"""The estimator over time. Its files follow "Over time" in the manual's page on methods.

| File | Part of the method |
| --- | --- |
| `_panel` | the outcomes' scale, and the levels that are taken out |
| `_terms` | the dose, and the ways in which an effect may lag behind it |
| `_priors` | every tuned number, with its reason |
| `_regression` | the shrunk regression, and each coin's influence |
| `_steady` | the error that whole periods bring, where they are taken to be alike |
| `_estimator` | the public class |
"""

from netexp.estimators._time._estimator import OverTime

__all__ = ["OverTime"]
