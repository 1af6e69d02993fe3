"""The assignment, the law that it was drawn from, and the plan that saves both."""

from netexp.assignment._assignment import Assignment
from netexp.assignment._law import Law

# isort: split
# For the neighbouring packages, and not public:
from netexp.assignment._assignment import (
    load_assignment as load_assignment,
    make_assignment as make_assignment,
    too_few_coins as too_few_coins,
)
from netexp.assignment._law import (
    EXTRAPOLATED as EXTRAPOLATED,
    Draw as Draw,
    PerUnit as PerUnit,
    Swaps as Swaps,
    rarely_exposed as rarely_exposed,
    too_few_isolated as too_few_isolated,
)

__all__ = ["Assignment", "Law"]
