"""The difference in means under strata."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from netexp._support.messages import DrawError, count
from netexp._support.types import Array
from netexp.estimators._base import no_interval, satterthwaite
from netexp.estimators._estimate import Estimate


def stratified(Y: Array, arm: Array, strata: Array, coins: Array, estimand: str) -> Estimate:
    """The mean of the strata's differences, weighted by size, with a CR2 variance.

    A stratum with a single coin in an arm has no variance of its own. Such strata are pooled, and
    the spread of their differences stands in, as for pairs.
    """
    used = np.flatnonzero(arm >= 0)
    cell, cells = 2 * strata[used] + arm[used], 2 * int(strata.max()) + 2
    whole = np.bincount(cell, minlength=cells).reshape(-1, 2).min(axis=1) > 0
    if not whole.any():
        raise DrawError("No stratum has outcomes from both arms. Merge strata, or leave them out.")
    kept = whole[cell // 2]
    used, cell = used[kept], 2 * (np.cumsum(whole) - 1)[cell[kept] // 2] + cell[kept] % 2
    y, coin, size = Y[used], coins[used], np.bincount(cell)
    means = (np.bincount(cell, y) / size).reshape(-1, 2)
    share = size.reshape(-1, 2).sum(axis=1) / y.size
    values = np.array([means[:, 1] - means[:, 0], means[:, 0]])  # the effect, and the control mean
    effect, control = values @ share

    part = pd.factorize(coin.astype(np.int64) * cells + cell)[0]  # a coin's units in one cell
    n_parts = np.bincount(cell[np.unique(part, return_index=True)[1]]).reshape(-1, 2)
    lone = n_parts.min(axis=1) < 2
    leverage = np.bincount(part)[part] / size[cell]
    terms = (share * ~lone)[cell // 2] / size[cell] * (y - means.ravel()[cell])
    terms /= np.sqrt(np.maximum(1 - leverage, 1e-12))
    totals = np.array([np.bincount(coin, terms * w) for w in (2 * (cell % 2) - 1, 1 - cell % 2)])
    cov = totals @ totals.T
    variances = [
        *np.bincount(cell[np.unique(part, return_index=True)[1]], np.bincount(part, terms) ** 2)
    ]
    dfs = [*np.maximum(n_parts.ravel() - 1, 1)]
    if lone.any():
        if lone.size < 2:
            return no_interval(effect, "an arm has only one unit or cluster", estimand, control)
        pool = lone if lone.sum() > 1 else np.ones(lone.size, bool)
        weight = share[lone] / share[pool].sum()
        centre = values[:, pool] @ share[pool] / share[pool].sum()
        gaps = (
            (values[:, lone] - centre[:, None])
            * share[lone]
            / np.sqrt(np.maximum(1 - weight, 1e-12))
        )
        cov += gaps @ gaps.T
        variances, dfs = [*variances, gaps[0] @ gaps[0]], [*dfs, max(lone.sum() - 1, 1)]
    result = Estimate(
        effect,
        math.sqrt(cov[0, 0]),
        satterthwaite(variances, dfs),
        estimand=estimand,
        control_mean=control,
        control_std_error=math.sqrt(cov[1, 1]),
        covariance=cov[0, 1],
    )
    if kept.all():
        return result
    left_out = f"Left out {count((~kept).sum(), 'unit')} in strata that lack one of the arms."
    return replace(result, warnings=(left_out,))
