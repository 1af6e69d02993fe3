"""Every tuned number of `DoseResponse`, with its reason. benchmarks/accuracy.py measures them.

Outcomes are scaled to a variance of 1. The *size* is the effect's, counting the direct part and
the spillover apart where they oppose each other.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple


class Group(IntEnum):
    """The terms of one group share a prior variance."""

    FREE = 0  # not shrunk: the effect itself, and its growth with degree and with the chance
    LEVEL = 1  # how units differ without any treatment
    VARIATION = 2  # how the total effect varies with a unit's place
    OWN = 3  # z - r: how far the direct effect differs from the spillover
    OWN_VARIATION = 4  # how that difference varies
    CROSS = 5  # |z - r|: whether the two add up
    CURVE = 6  # bends in r
    CURVES = 7  # how those bends vary
    SWAY = 8  # neighbours who count unequally
    GIVEN = 9  # the user's covariates
    GIVEN_VARIATION = 10  # how the effect varies with them
    HUB_LEVEL = 11  # how the level grows at hubs, beyond a straight line in the degree
    HUB_EFFECT = 12  # and how the effect does
    OWN_BY_DEGREE = 13  # a constant direct effect, beside the same amount for each neighbour
    FAR = 14  # spillover from beyond the neighbours


# The least prior deviation of each shrunk group, as a share of the size; the data may raise it.
# A few clusters can hide a term by chance, and without a floor the interval would rule it out.
FLOORS = {
    Group.LEVEL: 0.1,
    Group.VARIATION: 0.1,
    Group.OWN: 0.25,  # the effect may well be all direct, or all spillover
    Group.OWN_VARIATION: 0.1,
    Group.CROSS: 0.05,
    Group.CURVE: 0.05,
    Group.CURVES: 0.02,  # a product of two doubts
    Group.SWAY: 0.1,
    Group.HUB_LEVEL: 0.003,  # next to none: a square of the degree would swing with every hub
    Group.HUB_EFFECT: 0.03,
    Group.OWN_BY_DEGREE: 0.25,
    Group.GIVEN: 0.1,
    Group.GIVEN_VARIATION: 0.1,
}
# These start free, and are shrunk only once the data have shown that they are small.
FIRST_FREE = (Group.OWN, Group.OWN_BY_DEGREE)
# A few hubs carry these, so chance alone often makes them look large. They rise above their floors
# only by what they show beyond DOUBT times their sampling variance.
DOUBTED = (Group.OWN_BY_DEGREE, Group.OWN_VARIATION, Group.HUB_LEVEL, Group.HUB_EFFECT)
DOUBT = 5
FIRST_VARIANCE = 0.03  # where learning starts: a term explains a few percent of the variance
ROUNDS = 3  # of learning; more change next to nothing
FREE_VARIANCE = 1e8  # stands for no shrinkage
MOST_VARIANCE = 100  # times the size squared, for what counts towards the bias
LEAST_NOISE = 1e-5  # as a share of the variance, so that the priors still count in a perfect fit
LEAST_PENALTY = 5e-5  # in units' worth; it settles free terms that repeat each other
WARY = 3  # times that the clusters' own noise counts, as a few clusters also set the priors
EXPECTED_SCALE = 10  # of expected exposures, which vary little and must be all but free
STRATUM_SCALE = 3  # of strata, which are chosen because they differ

# A unit's weight is one over the variance of its treated share, but that variance counts as at
# least this part of the mean. Else the few units whose share never varies would take all weight.
LEAST_SHARE_VARIANCE = 0.3
DEGREE_QUANTILES = (0.3, 0.7, 0.9, 0.98)  # classes of degree, finer where the hubs are
SMALL_DEGREES = (0, 1, 2)  # and a class each, as shares behave otherwise there
SPREAD_QUANTILES = (0.15, 0.5, 0.85)  # classes from the inside of clusters to their borders
SATURATIONS = (0.5, 0.15)  # rates at which further treated neighbours add less: after 2 and 7
FEWEST_SINES = 4  # enough for an S-shaped curve
MOST_SINES = 10  # the number grows as the fourth root of the units, as in series regression
SINES_PER_ROOT = 1 / 1.5

# Extrapolation: under RARE of the units lie within NEAR_END of one end of the dose. The data then
# cannot show how the response bends further out, so the bends get a higher floor.
NEAR_END = 0.15
RARE = 0.02
CARRIED_CURVE_VARIANCE = 0.1  # times the size squared
CARRIED_CURVE_LEAST = 0.02
UNSEEN_SHAPE = 0.1  # the share of the effect by which a curve carried far may err unseen
UNSEEN_POWER = 3  # of how far it is carried: under clusters it is hardly carried at all


class Travel(NamedTuple):
    """A way in which spillover may pass the neighbours."""

    spread: tuple[float, float, float]  # over 2, 3 to 4 and 5 to 8 steps
    chance: float  # given that it does
    mean: float  # of its size, as a share of the nearer effect
    deviation: float


LONG_WAY = (0.23, 0.33, 0.44)  # peer effects of 0.8, as in Leung (2022)
TRAVELS = (
    Travel((1.00, 0.00, 0.00), 0.25, 0.25, 0.3),  # to friends of friends
    Travel((0.55, 0.35, 0.10), 0.25, 0.25, 0.3),  # peer effects of a half
    Travel(LONG_WAY, 0.35, 0.70, 0.5),
    Travel((1.00, 0.00, 0.00), 0.075, -0.25, 0.3),  # rivals lose what a unit gains
    Travel((0.55, 0.35, 0.10), 0.075, -0.25, 0.3),
)
FAR_STEPS = (1, 2, 4)  # that each far term averages
# The odds that spillover stops after one tie. The estimate leans that way, as far terms are noisy;
# the interval does not, as it must hold either way.
STOPS_FOR_ESTIMATE = 3.0
STOPS_FOR_INTERVAL = 0.7
STOPS_IN_A_MARKET = 10  # times those odds: a rival's rivals matter only through their reactions
OTHER_WAYS = 0.02  # the share of the far variance for spreads unlike any above
MISSED_SCALE = 0.7  # far spillover that is missed is also missing from the size that scales it
BLIND = 1 / 3  # the share of long-range spillover that may be missed without a warning

# On a map, a warning comes when far spillover is this likely, and this share of the near effect.
PASSES_CHANCE = 0.8
PASSES_SHARE = 0.1

LEAST_SIZE_CORRELATION = 0.3  # with the outcome, for a covariate to be a unit's size
SIZE_FLOOR = 0.1  # times the median, is added: a unit that sold nothing may yet sell
SIZE_WEIGHT = 0.5  # the power of its size by which a unit counts: 1 suits counts, 0 amounts

LEAST_CELL = 20  # units, for a cell to show a misfit
HIDDEN_MISFIT = 9  # times the variance that shows, since the curve bends to hide most of it
CELL_FLOOR = 0.02  # the cells' least deviation, as a share of the size
CELL_NOISE_SHARE = 0.02  # but that floor stays well within the noise
USUAL_CELLS = 100  # that hold most units

MOST_LEVERAGE = 0.9  # of one coin, whose residual would otherwise be blown up without limit
LEVERAGE_POWER = 1.0  # CR3; with CR2's 1/2 the interval runs short, as the priors are learned
MOST_LEVERS = 200  # coins whose leverage is worked out; the smaller ones have next to none
MOST_HUBS = 20  # units of highest degree, whose own leverage is worked out too
MOST_DF_PER_COIN = 2  # the priors' part of the variance is known, but makes no few clusters many
FEW_COINS = 9  # by effective number, for a warning

LEAST_SPREAD = 0.03  # the standard deviation of a share, below which it shows nothing
LEAST_UNITS = 12  # and for each covariate:
UNITS_PER_COVARIATE = 3
MISSING_TIES_DOUBT = 0.6  # that correction is unsure by this share of itself
