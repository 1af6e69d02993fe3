"""Adaptive Weighted Random Isolation (Shi, Yang, Qin and Li, arXiv 2408.15670).

N(i) is a unit with its in-neighbours. Each file opens with the plain rule that it carries out.

| The paper | File | Kernel |
| --- | --- | --- |
| Algorithm 1 | `_random_isolation` | `isolate` |
| Algorithm 2, and matched pairs | `_law` | |
| Algorithm 3 | `_weighted_random_isolation` | `isolate` |
| the surrogate M | `_surrogate` | `surrogate`, `score_draws` |
| Algorithm 4 | `_weight_selector` | |
| the candidate weights | `_weights` | `power_iterate` |
| all of these | `_adaptive_wri` | |

Its estimators are `RestrictedDifferenceInMeans` and `RestrictedMatched`.
"""

from netexp.designs.isolation._adaptive_wri import AdaptiveWRI
from netexp.designs.isolation._base import IsolationDesign, weight_record
from netexp.designs.isolation._law import (
    FEW_ISOLATED,
    IsolationLaw,
    few_isolated_warning,
    first_chance,
)
from netexp.designs.isolation._random_isolation import RandomIsolation
from netexp.designs.isolation._weight_selector import WeightSelector
from netexp.designs.isolation._weighted_random_isolation import WeightedRandomIsolation
from netexp.designs.isolation._weights import degree_weights, log_weights, spectral_weights
