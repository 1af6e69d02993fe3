"""The tuned numbers of `OverTime`, each with its reason. benchmarks/over_time.py measures them."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from netexp.estimators._shrinkage import FREE, LEARNED


class Group(IntEnum):
    """The terms of one group share a prior variance."""

    FREE = 0  # the effect itself, and each unit's past
    GIVEN = 1  # covariates, strata, and daily or weekly cycles
    OWN = 2  # z - r: how far the direct effect differs from the spillover
    DEGREE = 3  # how the effect grows with the degree
    VARIATION = 4  # bends in r, and how the effect varies with a unit's level
    ADDED = 5  # where it is taken to multiply that level: the part that does not
    UNKNOWN_TIES = 6  # spillover that follows the overall share, beside that along known ties
    OTHER_ARMS = 7  # how the arms that are not compared work, beyond their own dose
    LAG = 8  # their prior comes from the ways below


# The least prior deviation of each group, as a share of the effect; the data may raise it.
FLOORS = {
    Group.FREE: FREE,
    Group.GIVEN: LEARNED,
    Group.OTHER_ARMS: LEARNED,
    Group.OWN: 0.3,  # the effect may well be all direct, or all spillover
    Group.DEGREE: 0.2,
    Group.VARIATION: 0.1,
    Group.ADDED: 0.25,
    Group.UNKNOWN_TIES: 0.2,
}


class Lag(NamedTuple):
    """A kind of carry-over. Its odds are shared among its speeds."""

    odds: float  # against an effect that is whole at once
    share: float  # of the lasting effect that it moves
    spread: float  # the deviation of that share


BUILD_UP = Lag(0.5, 0.7, 0.4)  # or lingering, with half-lives of 1/2, 1, 2 and so on
NOVELTY = Lag(0.25, 0.6, 0.5)  # a surge among the newly treated
SPREAD = Lag(0.1, 0.7, 0.4)  # the effect travels one tie in each period
DELAY = Lag(0.05, 0.7, 0.4)  # it comes whole, but some periods late, as after a free trial
SLOW = Lag(1e-6, 0.7, 0.4)  # three times slower than the longest: only if the data insist
SOME_HALF_LIVES = (1.0, 4.0)  # in periods, of novelty and spread
HALF_LIVES = 6  # that must fit into the experiment, for a lag to count
LONGEST = 8  # half-life, unless half a block is longer
DELAYS = 4  # that must fit into the experiment, for a delay to count
LONGEST_DELAY = 7  # a week of days; each period up to it costs a term
USUAL_PERIODS = 28  # for a plan that does not say how long it runs
UNSEEN_END = 0.5  # of what is yet to come when a block ends, by which the fit may err
MOST_MISSED = 0.8  # of an effect that lags, by a fit without lags; the lag's prior grows to match
RATIO_DOUBT = 3  # over the root of the coins: 1.5 deviations of the log of a ratio of two noises

LAG_SEEN = 0.9  # the chance of a lag, from which the data are said to show one
UNSETTLED = 0.15  # the share of the effect that may be yet to come without a warning
BLIND = 0.35  # and the allowance for a lag that is seen
MISFIT = 0.05  # and what the fit may clearly miss, some periods after a change of dose
MISFIT_CHANCE = 0.01  # that noise alone passes for such a miss, at any age
FEWEST_PAST = 4  # periods, to tell a trend from chance
TREND = 2.5  # standard errors, from which the past is said to show one
