"""The plain regression: least squares on the treatment and the covariates, cluster-robust.

It ignores spillover. It is what `DifferenceInMeans` is with covariates, and it stands beside every
other result, so that a reader sees what the usual analysis would have said.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from netexp._support.messages import DrawError
from netexp._support.types import Array
from netexp.experiment import Covariates
from netexp.inference._cluster_robust import CR2, Hat, hat_basis
from netexp.inference._differences import by_coins
from netexp.inference._influence import Influence, Means, spread_over
from netexp.inference._sample import Sample, column_means, schedule_of

_SWEEPS = 25  # that take both kinds of level out, where some outcomes are missing


def _without(label: Array, values: Array) -> Array:
    """Each row less its means by label."""
    sizes = np.maximum(np.bincount(label), 1)
    return np.array([row - (np.bincount(label, row) / sizes)[label] for row in values])


def least_squares(y: Array, z: Array, X: Array, block: Array, coins: Array, used: Array) -> Means:
    """With a level for each block, and CR2 errors. X has a row for each covariate."""
    n_coins = coins.max() + 1
    block, coins, mean_y, mean_z = block[used], coins[used], y[used].mean(), z[used].mean()
    outcome, toss, *given = _without(block, np.array([y[used], z[used], *X[:, used]]))
    basis = hat_basis(np.reshape(given, (-1, toss.size)))
    outcome, toss = (x - basis @ x @ basis for x in (outcome, toss))
    if not toss @ toss > 1e-9:
        raise DrawError(
            "Given the covariates and any strata, no units differ in their treatment. Leave out "
            "the covariate that repeats it."
        )
    weights = toss / (toss @ toss)
    slope = weights @ outcome
    residuals = outcome - slope * toss
    hat = Hat(np.vstack([basis, toss / np.linalg.norm(toss)]), coins, block)
    of_control = 1 / weights.size - mean_z * weights
    corrected = hat.corrected(weights, CR2)

    def influence(value: float, plain: Array, scaled: Array) -> Influence:
        errors = np.bincount(coins, scaled * residuals, n_coins)
        return Influence(float(value), spread_over(used.size, used, plain)).with_errors(
            coins=errors
        )

    effect = influence(slope, weights, corrected.weights)
    control = influence(mean_y - slope * mean_z, of_control, hat.corrected(of_control, CR2).weights)
    df = math.nan if corrected.exact.any() else hat.degrees_of_freedom(corrected.weights)
    return Means(effect, control, df, {"estimand": "naive"})


def held_means(sample: Sample, used: Array) -> Means:
    """With the treatment alone, it is a difference in means, and each arm has its own variance."""
    Z = sample.Z
    if sample.X is None and Z.law.strata is None:
        together = Z.cluster.max() >= 0 or (Z.has_isolated_set and Z.contrast != "direct")
        arm = np.where(used, Z.treated, -1)
        return by_coins(sample.outcomes, arm, Z.coins if together else None, "naive")
    X, block = (sample.X or Covariates([], np.empty((len(Z), 0)))).absorbing(Z.law.strata)
    return least_squares(sample.outcomes, Z.treated, X, block, Z.coins, used)


def _over_time(sample: Sample, used: Array) -> Means:
    """A level for each period. Without a past, and where treatment changes, one for each unit."""
    y, z = np.where(used, sample.outcomes, np.nan), 1.0 * schedule_of(sample)
    X = [] if sample.X is None else list(sample.X.values.T)
    if sample.before is not None:
        X.append(column_means(sample.before))
    # Periods that are treated alike are pooled, into steps that count alike.
    starts = np.flatnonzero(np.append(True, np.diff(z, axis=0).any(axis=1)))
    counts = np.add.reduceat(used, starts, dtype=np.int64)
    varying: Any = [] if sample.X is None or sample.X.by_period is None else sample.X.by_period
    y, *varying = (
        np.add.reduceat(np.where(used, x[: len(used)], 0), starts) / np.maximum(counts, 1)
        for x in (y, *varying)
    )
    z, used = z[starts], counts > 0
    periods = np.repeat(np.arange(len(y)), y.shape[1])
    level = float(y[used].mean()), float(z[used].mean())
    if sample.before is None and len(y) > 1:
        units = np.tile(np.arange(y.shape[1]), len(y))[used.ravel()]
        both = np.array([x[used] for x in (y, z, *varying)])
        for _ in range(1 if (used == used.any(axis=0)).all() else _SWEEPS):
            both = _without(units, _without(periods[used.ravel()], both))
        y[used], z[used], X = both[0] + level[0], both[1] + level[1], []
        for x, within in zip(varying, both[2:], strict=True):
            x[used] = within
    given = np.tile(np.reshape(X, (-1, y.shape[1])), len(y))
    given = np.vstack([given, *map(np.ravel, varying)])
    coins = np.tile(sample.Z.coins, len(y))
    return least_squares(y.ravel(), z.ravel(), given, periods, coins, used.ravel())


def plain_means(sample: Sample) -> Means:
    """On all the outcomes that there are, whichever of them the estimator reads."""
    Z, y = sample.Z, sample.outcomes
    used = np.isfinite(y) & Z.about & Z.law.may_treat & ~sample.apart
    if y.ndim > 1:
        used &= sample.planned >= 0
    if not used.any():
        raise DrawError("No unit with an outcome may be treated.")
    means = held_means(sample, used) if y.ndim == 1 else _over_time(sample, used)
    share = Z.law.may_treat[Z.about].mean()  # the others count as unaffected
    raw = {"raw_control_mean": math.nan, "raw_treated_mean": math.nan}
    facts = {"warnings": (), "outcome_range": (-math.inf, math.inf), "estimator": "dim", **raw}
    return means.restated(means.effect * share, means.control).stating(**facts)


def left_over(sample: Sample) -> Array:
    """By period and unit: the outcomes less what the covariates, the past and the levels explain.

    No treatment has a say in that, so any sum of them can be an exact test's statistic.
    """
    Z, y = sample.Z, np.atleast_2d(sample.y)
    used = ~np.isnan(y) & (Z.law.n_periods > 0 or ~sample.apart)
    left = np.where(used, y, np.nan)
    if Z.law.describe().get("together"):
        return np.asarray(np.nan_to_num(left - np.nanmean(left)))
    left -= column_means(left.T)[:, None]
    means, units = column_means(left), used.any(axis=0)
    X = [
        *([] if sample.X is None else sample.X.values.T),
        *([] if sample.before is None else [column_means(sample.before)]),
    ]
    strata = np.zeros(len(Z), np.int64) if Z.law.strata is None else Z.law.strata
    between, *given = _without(strata[units], np.array([means, *X])[:, units])
    if given:
        between = between - np.linalg.lstsq(np.transpose(given), between, rcond=1e-10)[
            0
        ] @ np.array(given)
    left -= means
    if sample.before is not None or not Z.law.n_periods:  # else each unit is its own control
        left[:, units] += between
    return np.asarray(np.nan_to_num(left))
