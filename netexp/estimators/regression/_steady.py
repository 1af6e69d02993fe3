"""A steady trend: what the periods' means add, if they would have been alike without treatment.

No redraw can speak for this part, as the overall treated share was not randomized. The means, less
what the regression explains, are fitted to that share. Their own spread gives the error.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from netexp._support.messages import DrawError, Message, count
from netexp._support.types import Array
from netexp.estimators.regression._regression import Regression
from netexp.inference import Influence, Means, Sample, satterthwaite, schedule_of

_FEWEST_PAST = 4  # periods, to tell a trend from chance
_TREND = 2.5  # standard errors, from which the past is said to show one
_SPENT = 3  # degrees of freedom, on the intercept, the slope and its lag


def _lagged_shares(share: Array, lags: bool) -> Array:
    """A row for each speed at which the effect may follow the share, from at once to slowly."""
    half_lives = 2.0 ** np.arange(-1, np.log2(np.count_nonzero(share) / 2 + 1))
    rows = np.zeros((1 + lags * half_lives.size, share.size))
    kept = np.append(0, 0.5 ** (1 / half_lives))[: len(rows)]
    for period, value in enumerate(share):
        rows[:, period] = kept * rows[:, period - 1] * (period > 0) + (1 - kept) * value
    return rows


def _drift(left: Array, pull: Array, n_before: int) -> tuple[list[float], list[Message]]:
    """What a trend in the past would add to the effect, were it to go on."""
    if n_before < _FEWEST_PAST:
        text = (
            f"With {count(n_before, 'period')} before the start, a drift cannot be told from the "
            f"effect. Give at least {_FEWEST_PAST}, or use the free trend."
        )
        return [], [Message("short_past", text)]
    time = np.arange(left.size) - (n_before - 1) / 2
    past, then = left[:n_before] - left[:n_before].mean(), time[:n_before]
    slope = then @ past / (then @ then)
    scatter = np.sum((past - slope * then) ** 2) / (n_before - 2)
    text = (
        "The periods before the start show a trend, which the steady trend takes for an effect. "
        "The interval allows for it to go on; the free trend (--trend free) removes it."
    )
    trends = slope**2 * (then @ then) > _TREND**2 * scatter
    return [slope * (pull @ time)], [Message("past_trend", text)] * bool(trends)


def with_steady_trend(sample: Sample, regression: Regression | None, lags: bool) -> Means:
    """Without a regression, no period had units in both arms, and the means are all there is."""
    Z, y = sample.Z, sample.y
    past = y[:0] if sample.before is None else np.where(Z.about, sample.before, np.nan)
    seen = ~np.isnan(np.vstack([past, y]))
    counted, n_before = seen.any(axis=1), int(seen[: len(past)].any(axis=1).sum())
    share = np.append(np.zeros(len(past)), schedule_of(sample)[:, Z.law.may_treat].mean(axis=1))
    if not np.ptp(share[counted]):
        raise DrawError(
            'trend="steady" compares periods with different treated shares, and these have '
            "one. Give the periods before the start too."
        )
    in_mean = seen / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    untreated = y if regression is None else y - regression.explained()
    means = np.sum(in_mean * np.nan_to_num(np.vstack([past, untreated])), axis=1)[counted]

    shares = _lagged_shares(share, lags)[:, counted]
    centred = shares - shares.mean(axis=1, keepdims=True)
    pulls = centred / np.sum(centred**2, axis=1, keepdims=True)
    slopes = pulls @ means
    residuals = means - means.mean() - slopes[:, None] * centred
    df = max(means.size - _SPENT, 1)
    squares = np.sum(residuals**2, axis=1) + 1e-300
    chances = (squares.min() / squares) ** (df / 2)  # of each speed, given the data
    chances /= chances.sum()
    pull = chances @ pulls
    drift, warnings = _drift(chances @ residuals, pull, n_before)
    by_speed = math.sqrt(chances @ (slopes - chances @ slopes) ** 2)
    errors = np.array([*pull * math.sqrt(chances @ squares / df), *drift, by_speed])

    def weighted(by_period: Array) -> Influence:
        """A weighted sum of the means."""
        weights = in_mean.copy()
        weights[counted] *= by_period[:, None]
        before, during = np.split(weights, [len(past)])
        known = Influence(float(np.vdot(before, np.nan_to_num(past))), 0 * during)
        if regression is None:
            return known + Influence(float(np.vdot(during, np.nan_to_num(y))), during)
        return known + regression.untreated(during)

    effect = weighted(pull).with_errors(periods=errors)
    control = weighted(1 / means.size - pull * (chances @ shares.mean(axis=1)))
    df = min(df, n_before - 1) if drift else df
    if regression is None:
        return Means(effect, control, df).saying(warnings)
    randomized = regression.means()
    effect += randomized.effect
    variances = max(effect.variance - errors @ errors, 0), errors @ errors
    together = satterthwaite(variances, (randomized.df, df))
    return replace(randomized, effect=effect, control=control, df=together).saying(warnings)
