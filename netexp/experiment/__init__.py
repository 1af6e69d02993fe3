"""The assignment, the law that it was drawn from, and the plan that saves both."""

from netexp.experiment._assignment import (
    Assignment,
    load_assignment,
    make_assignment,
    place_of,
    too_few_coins,
)
from netexp.experiment._law import (
    EXTRAPOLATED,
    Draw,
    Law,
    Newcomers,
    PerUnit,
    Swaps,
    rarely_exposed,
    too_few_isolated,
)
from netexp.experiment._log import (
    AGGREGATES,
    MOST_CELLS,
    MOST_PERIODS,
    PERIODS,
    Clock,
    Listed,
    Log,
    Needs,
    as_time,
    is_whole_day,
)
from netexp.experiment._plan import PLAN_NAME, keep_cache, treatments_by_seed
from netexp.experiment._redraws import INELIGIBLE, Redraws
