"""The dose-response estimator. Its files follow "Dose response" in the manual's page on methods.

| File | Part of the method |
| --- | --- |
| `_setting` | what each unit can expect under the design, and how much it counts |
| `_shares` | treated shares: of the neighbours, by their sway, and further out |
| `_bends` | the shapes that a response may take between nobody and everybody treated |
| `_size` | in a market, the size that effects multiply |
| `_terms` | the regression's terms |
| `_priors` | every tuned number, with its reason |
| `_regression` | the weighted sums, which depend on the assignment alone |
| `_shrinkage`, `_far` | the priors of the near and of the far terms, as the data set them |
| `_cells` | the correction of a wrong shape |
| `_coins` | each coin's influence |
| `_solution` | all of that, for one outcome |
| `_model` | the contrasts, and which of them the data can show |
| `_missing_ties` | the correction for ties that the network lacks |
| `_rings` | on a map, the effect by distance |
| `_estimator` | the public class |
"""

from netexp.estimators._dose._estimator import DoseResponse

__all__ = ["DoseResponse"]
