"""The tuned numbers of `DoseResponse`, each with its reason. benchmarks/accuracy.py measures them.

The *size* is the effect's, or that of its direct part and spillover where they clearly oppose.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from netexp.estimators._shrinkage import FREE, LEARNED


class Group(IntEnum):
    """The terms of one group share a prior variance."""

    FREE = 0  # the effect itself, and what a unit could expect of the design
    LEVEL = 1  # how units differ without any treatment, by their place in the network
    HUB_LEVEL = 2  # at hubs, beyond a straight line in the degree
    GIVEN = 3  # and by the user's covariates
    OWN = 4  # z - r: how far the direct effect differs from the spillover
    DEGREE = 5  # how both grow with the degree
    HUBS = 6  # and faster than that
    VARIATION = 7  # how the effect varies with a unit's place
    GIVEN_VARIATION = 8  # with the covariates
    ADDED = 9  # where it is taken to multiply a unit's past: the part that does not
    CURVE = 10  # bends in r
    SWAY = 11  # neighbours who count unequally
    CROSS = 12  # |z - r|: whether the direct effect and the spillover add up
    OTHER_ARMS = 13  # how the arms that are not compared work, beyond their own dose
    FAR = 14  # spillover from beyond the neighbours, whose prior comes from TRAVELS


# The least prior deviation of each group, as a share of the size; the data may raise it.
FLOORS = {
    Group.FREE: FREE,
    Group.LEVEL: LEARNED,
    Group.HUB_LEVEL: LEARNED,
    Group.GIVEN: LEARNED,
    Group.OWN: 0.3,  # the effect may well be all direct, or all spillover
    Group.DEGREE: 0.5,  # as where each treated neighbour adds the same amount
    Group.HUBS: 0.1,
    Group.VARIATION: 0.1,
    Group.GIVEN_VARIATION: 0.1,
    Group.ADDED: 0.25,
    Group.CURVE: 0.1,
    Group.SWAY: 0.1,
    Group.CROSS: 0.1,
    Group.OTHER_ARMS: LEARNED,
}
CARRIED_CURVE = 0.3  # the floor of the bends, where no data show how the curve ends
CARRIED_OWN = 1.0  # and of z - r there, or a bend past the data would hide a spillover to match z
NEAR_END = 0.15  # the result extrapolates if the dose is this near to 0, or to 1,
RARE = 0.02  # for less than this share of the units
UNSEEN_SHAPE = 0.1  # the share of the effect by which a curve that is carried far may err unseen
HUB_RESIDUALS = 4  # a hub's own effect may differ from the fitted one by so many of its residuals,
HUB_SPREAD = 1.5  # and at most by this share of it
N_HUBS = 50

DEGREE_QUANTILES = (0.3, 0.7, 0.9, 0.98)  # classes of degree, finer where the hubs are
SATURATIONS = (0.5, 0.15)  # rates at which further treated neighbours add less: after 2 and 7
N_SINES = 4  # enough for an S-shaped curve
EXPECTED_SCALE = 10  # of expected exposures among the levels, as they must be all but free
LEAST_CELL = 20  # units, for a cell to show a misfit
USUAL_CELLS = 100  # that hold most units
HIDDEN_MISFIT = 9  # times the variance that shows, since the curve bends to hide most of it


class Travel(NamedTuple):
    """A way in which spillover may pass the neighbours."""

    odds: float  # against its stopping there
    share: float  # of all spillover that is far
    onward: float  # the part of each step that goes one further; outcomes then pass noise on too
    unrelated: float = 0.0  # a deviation whatever the near spillover, as a share of the size


TRAVELS = (
    Travel(0.12, 0.4, 0.0),  # to friends of friends
    Travel(0.1, 0.0, 0.0, 0.5),  # there, in either direction, as where rivals lose
    Travel(0.05, 0.4, 0.4),  # outcomes follow the neighbours' outcomes
    Travel(0.1, 0.6, 0.6),
    Travel(0.5, 0.8, 0.8),  # as in Leung (2022)
)
MOST_MISSED = 0.8  # of the far part, by a fit without it; its prior grows to match
MARKET_ODDS = 0.1  # times those odds, as buyers hardly pass anything on
RADIUS_ODDS = 0.01  # and for a radius that holds as many neighbours as netexp would choose
LIKENESS = 0.25  # the chance that neighbours' outcomes agree though nothing passes between them
ECHO_MISFIT = 0.08  # by which the log of a band's energy may differ from any way's
BLIND = 0.2  # the allowance for far spillover, as a share of the effect, that brings a warning
PASSES_CHANCE = 0.95  # on a map, a warning comes when far spillover is this likely,
PASSES_SHARE = 0.2  # and this share of the effect

FEW_COINS = 6  # by effective number, for a warning
LEAST_SPREAD = 0.03  # the standard deviation of a share, below which it shows nothing
LEAST_UNITS = 12  # and for each covariate:
UNITS_PER_COVARIATE = 3
END = 0.25  # of the curve, on each side, whose slope is taken for ties that are missing
MISSING_TIES_DOUBT = 0.6  # that correction is unsure by this share of itself
