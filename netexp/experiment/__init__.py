"""The assignment, the law that it was drawn from, and the plan that saves both."""

from netexp.experiment._assignment import (
    Assignment,
    load_assignment,
    make_assignment,
    place_of,
    too_few_coins,
)
from netexp.experiment._clock import (
    DAY,
    MONTHS,
    MOST_CELLS,
    MOST_PERIODS,
    PERIODS,
    Clock,
    as_time,
    in_zone,
    is_whole_day,
    named_zone,
    on_axis,
    seconds_ahead,
    spacing_of,
    zone_with,
)
from netexp.experiment._counts import FEWEST_SHOWN, without_small_strata
from netexp.experiment._covariates import Covariates, in_unit_order, standardised, user_covariates
from netexp.experiment._law import (
    EXTRAPOLATED,
    MOST_REDRAWS,
    Draw,
    Law,
    Newcomers,
    PerUnit,
    Swaps,
    rarely_exposed,
    too_few_isolated,
)
from netexp.experiment._log import AGGREGATES, HELD_PAST, Filter, Listed, Log, Needs
from netexp.experiment._plan import PLAN_NAME, keep_cache, treatments_by_seed
from netexp.experiment._policy import Policy
from netexp.experiment._redraws import INELIGIBLE, Redraws
from netexp.experiment._rerandomization import LEAST_ACCEPTANCE
