"""Every tuned number of `OverTime`, with its reason. benchmarks/over_time.py measures them.

Prior deviations are shares of the *size*: that of the effect, with its uncertainty.
"""

HALF_LIVES = (1.0, 2.0, 4.0, 8.0)  # in periods, of an effect that builds up or lingers
NOVELTY_PERIODS = (3.0, 10.0)  # under treatment, in which a first surge falls to a third
ONWARD = (0.3, 0.6, 0.85)  # the share of the effect that moves one tie further in each period

OWN = 0.5  # z - r: the effect may well be all direct, or all spillover
VARIATION = 0.1  # bends in r, and how the effect varies with a unit's size
DEGREE = 0.3  # and with its degree, as it often does
UNKNOWN_TIES = 0.2  # spillover that follows the overall share, beside that along known ties
LAG = 1.0  # given that the effect lags in one of the ways, all of it may
# The odds that it settles within a period. The estimate leans that way, as lags are noisy; the
# interval does not, as it must hold either way.
NONE_FOR_ESTIMATE = 1.0
NONE_FOR_INTERVAL = 0.1
WARY = 2.0  # times the doubt about lags, as the true one is none of the ways exactly
SETTLED_POWER = 4  # of the share of a lag that has passed by the end; it scales its odds and size
MOST_MISSED = 0.8  # of an effect that lags, by a fit without lags; the lag's prior grows to match
BLIND = 0.5  # the share of the slowest lag that may be missed without a warning
LAG_SEEN = 0.9  # the chance of a lag, from which the data are said to show one
UNSETTLED = 0.15  # the share of the effect that may be yet to come, without a warning

SIZE_FLOOR = 0.2  # times the mean: a unit without a past may yet be active
FREE_VARIANCE = 1e8  # times the outcome's, stands for no shrinkage
SWEEPS = 25  # that take the levels out where some outcomes are missing
MOST_LEVERAGE = 0.9  # of one coin, whose residual would otherwise be blown up without limit
LEVERAGE_POWER = 0.75  # between CR2's 1/2 and CR3's 1, as a few other terms are fitted too
FEWEST_PAST = 4  # periods, to tell a trend from chance
TREND = 2.5  # standard errors, from which the past is said to show one
