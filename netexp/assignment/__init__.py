"""The assignment, the law that it was drawn from, and the plan that saves both."""

from netexp.assignment._assignment import Assignment
from netexp.assignment._law import Law

# isort: split
# For the neighbouring packages, and not public:
from netexp.assignment._assignment import (
    load_assignment as load_assignment,
    make_assignment as make_assignment,
    place_of as place_of,
    too_few_coins as too_few_coins,
)
from netexp.assignment._law import (
    EXTRAPOLATED as EXTRAPOLATED,
    Draw as Draw,
    Newcomers as Newcomers,
    PerUnit as PerUnit,
    Swaps as Swaps,
    rarely_exposed as rarely_exposed,
    too_few_isolated as too_few_isolated,
)
from netexp.assignment._plan import (
    keep_cache as keep_cache,
    treatments_by_seed as treatments_by_seed,
)
from netexp.assignment._redraws import INELIGIBLE as INELIGIBLE, Redraws as Redraws

__all__ = ["Assignment", "Law"]
