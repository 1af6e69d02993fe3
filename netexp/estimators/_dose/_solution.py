"""Fit one outcome, and give the effect and the control mean with their influences."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from netexp._support.types import Array
from netexp.estimators._dose import _priors as priors
from netexp.estimators._dose._cells import N_CELLS, Cells
from netexp.estimators._dose._coins import Coins
from netexp.estimators._dose._far import far_prior
from netexp.estimators._dose._regression import Regression, inverse_of
from netexp.estimators._dose._shrinkage import Question, near_fit
from netexp.estimators._dose._terms import INTERCEPT
from netexp.estimators._influence import Influence


class Solution(NamedTuple):
    effect: Influence
    control: Influence
    far_missed: float  # the share of long-range spillover that the effect would miss
    next_missed: float  # and of that which goes only one step further
    far_seen: bool  # whether the data show much spillover from beyond the neighbours
    misfit: float  # by how much the curve is seen to miss the cells' means
    coefficients: Array  # of the terms, and then of the cells
    residuals: Array


def _root_of(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)


def solve(fit: Regression, coins: Coins, cells: Cells, Y: Array, asked: Question) -> Solution:
    used = fit.root > 0
    centre = Y[used].mean()
    scale = Y[used].std() * (np.ptp(Y[used]) > 0)
    # Constant outcomes have no effect and no error. Any others stand in, to give the weights.
    y = np.where(used, (Y - centre) / scale if scale else np.cos(np.arange(Y.size)), 0) * fit.root
    moments = fit.moments(y)
    k = fit.n_near
    m = moments.size

    near = near_fit(fit, coins, y, moments, asked)
    penalty = np.diag(near.penalty)
    inverse = near.inverse
    far = far_prior(fit, coins, y, moments, near, asked.stops) if k < m else None
    if far is not None:
        penalty = block_diag(penalty, far.penalty)
        inverse = inverse_of(fit.gram + penalty)

    # Rows: the directions of the effect and of the control mean, and the coefficients.
    sides = np.array([asked.effect, asked.control, np.append(moments, cells.sums(y * fit.root))])
    solved = np.hstack([sides[:, :m] @ inverse, np.zeros((3, N_CELLS))])
    by_unit = fit.combined(solved[:, :m])
    residuals = fit.residuals(y, by_unit[2])
    floor = min(priors.CELL_FLOOR**2 * near.size, priors.CELL_NOISE_SHARE * near.noise)
    seen = cells.misfit(residuals)
    misfit = priors.HIDDEN_MISFIT * seen + floor
    if misfit * fit.n_used / priors.USUAL_CELLS > near.noise:  # else a cell would learn little
        solved = cells.solve(sides, penalty, near.noise / misfit)
        by_unit = fit.combined(solved[:, :m]) + solved[:, m:][:, cells.of_unit] * fit.root
        residuals = fit.residuals(y, by_unit[2])
    weights = by_unit[:2] * fit.root
    values = sides[:2] @ solved[2]

    # Shrinking a term leaks part of its coefficient into the estimate, as a bias.
    leaks = solved[:2, :m] @ penalty
    biases = [leaks[:, :k] * np.sqrt(near.variances), solved[:2, m:] * near.noise / misfit**0.5]
    missed = 0.0
    next_missed = 0.0
    far_seen = False
    if far is not None:
        next_missed = float(leaks[0, k])
        large = abs(solved[2, k:m].sum()) > priors.PASSES_SHARE * abs(near.effect)
        far_seen = bool(large and far.chance > priors.PASSES_CHANCE)
        missed = float(np.clip(leaks[0, k:] @ priors.LONG_WAY, 0, 1))
        understated = 1 - priors.MISSED_SCALE * min(missed, priors.MISSED_SCALE)
        biases.append(leaks[:, k:] @ _root_of(far.covariance) / understated)
    # The priors scale with the effect, so the biases of two metrics follow their effects' signs.
    bias = np.hstack(biases) * np.copysign(scale, near.effect)
    by_coin = coins.influences(weights[0], weights[1], residuals, inverse) * scale
    # Another metric may have other covariates, so their terms must not shift the rest.
    common = np.ones(bias.shape[1], bool)
    common[:k] = ~np.isin(fit.groups[:k], (priors.Group.GIVEN, priors.Group.GIVEN_VARIATION))
    own_priors = f"priors of {np.sum(~common)} terms in covariates"
    effect, control = (
        Influence(values[j] * scale + j * centre, weights[j]).with_errors(
            coins=by_coin[j], priors=bias[j, common], **{own_priors: bias[j, ~common]}
        )
        for j in (0, 1)
    )
    coefficients = solved[2] * scale
    coefficients[INTERCEPT] += centre
    return Solution(
        effect,
        control,
        missed,
        next_missed,
        far_seen,
        seen**0.5 * scale,
        coefficients,
        residuals * scale,
    )
