"""Every tuned number of the regression, with its reason. benchmarks/scoreboard.py measures them.

If treatment does nothing, nothing bends, lags or spills over. So a term's prior deviation is a
share of the effect's *size*. That share is its *floor*, and only clear evidence raises it.
"""

import math

OWN = 0.6  # of the dose, for a unit's own treatment: the direct effect is mostly the larger part

# Floors
FREE = math.inf  # the term is not shrunk
GAP = 0.4  # the effect may well be all direct, or all spillover; or all by strength
DEGREE = 0.5  # as where each treated neighbour adds the same amount
OTHER_SCALE = 0.4  # an effect that is taken to multiply a unit's size may add, and the reverse
ISOLATED = 0.35  # from isolated units to all, with each trait by which isolation selects
VARIATION = 0.1  # with any other trait
SHAPE = 0.15  # bends, and neighbours who count unequally
FAR = 0.25  # spillover over two ties, with the near or against it
FURTHER = 0.1  # and over more
CONTAINED = 0.3  # times those two, in a market, or on a map whose radius is ample
CARRY_OVER = 0.4  # an effect that builds up or fades, at each speed
RARE = 0.03  # one that comes whole but late, or outlasts the experiment; a complex contagion
LARGE = 10_000  # units, to tell the rare bends from the usual. Among fewer they only add noise

# Most effects lack most terms. These are the odds of each whose floor is under GAP. The estimate
# weighs such a term by its chance given the data, and the interval allows for all of it.
ODDS = 0.25

# Bars of evidence, as squared scores
OPPOSED = 2.0  # for the gap between direct effect and spillover to set the size, and the interval
USEFUL = 2.0  # for a covariate that nobody asked for
CLEAR = 14.0  # to pass a floor; a lower bar frees terms on noise where clusters are few
CLEAR_GAP = 8.0  # for the one term that an effect of 0 may well have
CLEAR_RARE = 25.0  # and for the many that few effects have

# The noise
SMOOTHING = 0.3  # of the scores' correlations, which a few clusters can't pin down
REDRAWS_PER_TERM = 0.5  # at which the redraws and independent outcomes have an equal say in W
FIRST_DEGREE = 0.95  # a first guess has the degree's terms if they leave less of the variance,
FIRST_ALL = 0.6  # and all terms if those do: no mere likeness explains so much
SETTLED = 0.7  # the noise is measured anew until it keeps this much of its variance
LEAST_LEFT = 0.3  # of the noise that a fit leaves in its residuals, so that no correction explodes
FEW_CLUSTERS = 16  # fewer may be alike by luck, and show nothing of how such clusters differ

# Amounts
LEAST_POWER = 0.75  # of the size in the noise's variance, to multiply: counts have 1, amounts 2
LEAST_SIZE = 0.1  # of the mean size, as a unit that bought nothing may yet buy
OFFSET = 0.25  # of it, added to every size, or the quietest units would rule the lift

MISSING_TIES_DOUBT = 0.6  # that correction is unsure by this share of itself
