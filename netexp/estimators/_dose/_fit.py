"""Fit one outcome: the effect and the control mean, their influences, and what to allow for."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from netexp._support.types import Array
from netexp.estimators._blocks import block_shrinkage
from netexp.estimators._dose import _priors as priors
from netexp.estimators._dose._far import echoes, far_ways
from netexp.estimators._dose._regression import Regression
from netexp.estimators._dose._terms import INTERCEPT, N_CELLS, Worlds
from netexp.estimators._influence import Influence
from netexp.estimators._shrinkage import (
    LEVERAGE_POWER,
    MOST_LEVERAGE,
    Allowance,
    Priors,
    Sums,
    for_shrinking,
    for_ways,
    in_proportion,
    inverse_of,
    missed_by,
    near_fit,
    weighed,
)

_DIGITS = 12  # so that outcomes in any unit are the same bits: few units may amplify the last one
_SLIGHT = 0.03  # of far spillover: if no more is missed, it matters little whether there is any


class Question(NamedTuple):
    """What is asked of a fit."""

    effect: Array  # the means of the terms and the cells, less those with nobody treated
    floors: dict[priors.Group, float]
    parts: list[Array]  # other effects, whose size bears on this one's priors
    far_odds: float  # times the usual odds that spillover passes the neighbours
    carried: float  # how far the curve is carried past the data, from 0 to 1


class Solution(NamedTuple):
    effect: Influence
    control: Influence
    df: float
    allowance: Allowance
    far_allowance: float  # the part of it for spillover that may go further than the data show
    far_seen: bool  # whether they show much spillover from beyond the neighbours
    coefficients: Array  # of the terms, and then of the cells
    residuals: Array


class _Outcome:
    """One outcome's sums, less what the pairs or strata hold of it."""

    def __init__(self, regression: Regression, y: Array) -> None:
        self.regression = regression
        self.y = y
        self.shrinkage: Array | None = None
        gram, moments = regression.gram, regression.moments(y)
        n = float(regression.n_used)
        if (block := regression.block) is not None:
            first = np.isin(regression.groups, (priors.Group.FREE, priors.Group.GIVEN))
            plain = first * 0.0
            plain[first] = np.linalg.lstsq(gram[np.ix_(first, first)], moments[first], 1e-10)[0]
            left = y - regression.combined(plain)
            self.shrinkage = block_shrinkage(block, regression.coins, regression.root, left)
        if block is not None and self.shrinkage is not None:
            self._taken = self.shrinkage / (np.bincount(block, regression.root**2) + 1e-300)
            self._by_block = regression.by_label(block, regression.root, self._taken.size)
            gram = gram - self._by_block.T * self._taken @ self._by_block
            moments = regression.moments(self.apart(y))
            n -= self.shrinkage.sum()
        self._sums = gram, moments, float(y @ self.apart(y)), max(n, 1)

    @property
    def sums(self) -> Sums:
        """Not kept, as it refers back here, and such a cycle would hold the regression's memory."""
        return Sums(*self._sums, self._meat)

    def apart(self, values: Array) -> Array:
        """Without the blocks' levels."""
        block, root = self.regression.block, self.regression.root
        if block is None or self.shrinkage is None:
            return values
        return np.asarray(values - root * (self._taken * np.bincount(block, root * values))[block])

    def _meat(self, theta: Array) -> Array:
        scores = self.regression.by_pool(self.apart(self.y - self.regression.combined(theta)))
        return np.asarray(scores.T @ scores) * (1 + 2 / max(self.regression.n_effective, 1))

    def with_cells(self, cells: Array) -> tuple[Array, Array]:
        """The gram and the moments, with an indicator for each of these cells."""
        regression = self.regression
        cell, root = regression.cell, regression.root
        cross = regression.by_label(cell, root, N_CELLS)[cells]
        own = np.diag(np.bincount(cell, root**2, N_CELLS)[cells])
        if self.shrinkage is not None:
            shape = N_CELLS, self._taken.size
            shared = sparse.csr_array((root**2, (cell, regression.block)), shape)[cells]
            cross -= (shared * self._taken) @ self._by_block
            own -= ((shared * self._taken) @ shared.T).toarray()
        moments = np.bincount(cell, root * self.apart(self.y), N_CELLS)[cells]
        gram = np.block([[self.sums.gram, cross.T], [cross, own]])
        return gram, np.append(self.sums.moments, moments)

    def directions(self) -> tuple[Array, Array]:
        """The terms at each hub, and along each large coin's lever, without the blocks' levels."""
        regression = self.regression
        hubs, block, root = regression.setting.hub_units, regression.block, regression.root
        at_hubs, levers = regression.rows[:, hubs].T, regression.levers
        if block is None or self.shrinkage is None:
            return at_hubs, levers
        levels = self._taken[:, None] * self._by_block
        moved = sparse.csr_array((regression.lever * root, (regression.coins, block)))
        return at_hubs - root[hubs, None] * levels[block[hubs]], levers - moved[
            regression.largest
        ] @ levels

    def block_leverage(self) -> Array | float:
        """Of each coin."""
        block, root = self.regression.block, self.regression.root
        if block is None or self.shrinkage is None:
            return 0.0
        coins = self.regression.coins
        held = np.bincount(coins, root**2 * self._taken[block])
        return np.minimum(held, MOST_LEVERAGE)


def _misfit(regression: Regression, residuals: Array) -> float:
    """The variance of the cells' own levels; 0 if chance explains what shows of them.

    No number of units removes the bias of a wrong shape. It shows as residuals that agree there.
    """
    root = regression.root
    values = root > 0, root**2, root * residuals, residuals**2
    by_cell = np.array([np.bincount(regression.cell, x) for x in values])
    sizes, weights, sums, squares = by_cell[:, by_cell[0] >= priors.LEAST_CELL]
    between = sums**2 / weights
    within = (squares - between) / (sizes - 1)
    beyond_chance = (between - within).sum() - 2 * np.sqrt(2 * within @ within)
    return float(max(beyond_chance, 0) / max(weights.sum(), 1e-300))


def _of_hubs(worlds: Worlds, theta: Array, residuals: Array) -> float:
    """A hub's share of treated neighbours hardly varies, so its own effect is never seen."""
    hubs = worlds.setting.hub_units
    fitted = np.abs(worlds.total_at_hubs @ theta)
    hinted = priors.HUB_RESIDUALS * np.abs(residuals[hubs]) * worlds.share[hubs]
    return float(np.linalg.norm(np.minimum(hinted, priors.HUB_SPREAD * fitted)))


def _coins_worth(regression: Regression, weights: Array, residuals: Array) -> float:
    """The effective number of coins, by their expected shares of the variance.

    As in Imbens and Kolesár (2016), the units of a coin are as alike as the residuals show.
    """
    coins, root = regression.coins, regression.root
    noise = residuals @ residuals / regression.n_used
    totals, sizes = np.bincount(coins, root * residuals), np.bincount(coins, root**2)
    pairs = sizes @ sizes - np.sum(root**4)
    alike = (totals @ totals - np.sum((root * residuals) ** 2)) / max(pairs, 1e-300) * (pairs > 1)
    alike = min(max(alike, 0), noise)
    shares = (noise - alike) * np.bincount(coins, weights**2)
    shares += alike * np.bincount(coins, root * weights) ** 2
    if not shares.sum() > 0:
        return regression.n_effective
    return float(1 / np.sum((shares / shares.sum()) ** 2))


def _influences(outcome: _Outcome, weights: Array, residuals: Array, inverse: Array) -> Array:
    """Each coin's, on the effect and on the control mean: cluster-robust, with CR2's correction."""
    regression = outcome.regression
    hubs = regression.setting.hub_units  # the fit bends to each, so its residual is too small
    of_hubs, of_coins = (
        (1 - np.clip(np.einsum("ij,ij->i", x @ inverse, x), 0, MOST_LEVERAGE)) ** LEVERAGE_POWER
        for x in outcome.directions()
    )
    residuals = residuals.copy()
    residuals[hubs] /= of_hubs
    effect, control = weights
    follows = control @ effect / max(effect @ effect, 1e-300)
    totals = regression.handed_back(effect, residuals)
    rest = np.bincount(regression.coins, (control - follows * effect) * residuals)
    both = np.array([totals, follows * totals + rest]) / np.sqrt(1 - outcome.block_leverage())
    both[:, regression.largest] /= of_coins
    return both


def solve(regression: Regression, worlds: Worlds, Y: Array, asked: Question) -> Solution:
    root = regression.root
    used = root > 0
    centre = Y[used].mean()
    scale = Y[used].std() * (np.ptp(Y[used]) > 0)
    # Constant outcomes have no effect and no error. Any others stand in, to give the weights.
    y = np.where(used, (Y - centre) / scale if scale else np.cos(np.arange(Y.size)), 0)
    y = y.round(_DIGITS) * root
    outcome = _Outcome(regression, y)
    sums = outcome.sums
    k, m = regression.n_near, len(sums.gram)

    groups = regression.groups[:k]
    floors = np.array([asked.floors[group] for group in groups.tolist()])
    near = near_fit(sums, Priors(groups, floors), np.array([asked.effect, *asked.parts]))
    penalty, inverse, ways = np.diag(near.penalty), near.inverse, None
    if k < m:
        prior = far_ways(near, worlds.through_ties, missed_by(near, sums, worlds.total[:m]))
        ways, of_far = weighed(prior.leaning(math.log(asked.far_odds)), near, sums)
        penalty = block_diag(penalty, of_far)
        inverse = inverse_of(sums.gram + penalty)

    # Rows: the directions of the effect and of the control mean, and the coefficients.
    sides = np.array([asked.effect, worlds.nobody, np.append(sums.moments, np.zeros(N_CELLS))])
    solved = np.hstack([sides[:, :m] @ inverse, np.zeros((3, N_CELLS))])
    by_unit = regression.combined(solved[:, :m])
    unroot = used / np.where(used, root, 1)
    seen = _misfit(regression, outcome.apart(y - by_unit[2]))
    misfit = min(priors.HIDDEN_MISFIT * seen, near.size**2)
    # A curve that misses where there are data may miss as much where there are none.
    allowance = Allowance(asked.carried * math.sqrt(misfit / priors.HIDDEN_MISFIT))
    if (
        misfit * regression.n_used / priors.USUAL_CELLS > near.noise
    ):  # else no cell could learn its own level
        cells = np.flatnonzero(np.bincount(regression.cell, used))
        kept = np.append(np.arange(m), m + cells)
        gram, sides[2, kept] = outcome.with_cells(cells)
        gram += block_diag(penalty, near.noise / misfit * np.eye(cells.size))
        solved[:, kept] = sides[:, kept] @ inverse_of(gram)
        solved[:2, m:] += np.isin(np.arange(N_CELLS), cells, invert=True) * (
            sides[:2, m:] * misfit / near.noise
        )
        by_unit = regression.combined(solved[:, :m]) + solved[:, m:][:, regression.cell] * root
        by_cells = np.linalg.norm(solved[0, m:]) * near.noise / math.sqrt(misfit)
        allowance = allowance.beside(Allowance(float(by_cells)))
    residuals = outcome.apart(y - by_unit[2])
    weights = np.array([outcome.apart(row) for row in by_unit[:2]])
    values = sides[:2] @ solved[2]

    leaks = solved[0, :m] @ penalty
    of_hubs = _of_hubs(worlds, solved[2, :m], residuals * unroot) / near.size
    share = math.hypot(of_hubs, priors.UNSEEN_SHAPE * asked.carried)
    allowance = allowance.beside(for_shrinking(near, leaks))
    allowance = allowance.beside(in_proportion(near, share, share))
    far, far_seen = Allowance(), False
    if ways is not None:
        large = abs(solved[2, k:m].sum()) > priors.PASSES_SHARE * near.size
        far_seen = bool(large and ways.chances().sum() > priors.PASSES_CHANCE)
        if regression.can_echo and np.abs(ways.shapes @ leaks[k:]).max() > _SLIGHT:
            ways = ways.leaning(echoes(regression.setting, residuals))
        far = for_ways(near, leaks, ways, values[0])
    allowance = allowance.beside(far)

    by_coin = _influences(outcome, weights * root, residuals * unroot, inverse) * scale
    effect, control = (
        Influence(values[j] * scale + j * centre, weights[j] * root).with_errors(coins=by_coin[j])
        for j in (0, 1)
    )
    worth = _coins_worth(regression, weights[0], residuals)
    kept_of_each = 1 - np.mean(outcome.block_leverage())
    coefficients = solved[2] * scale
    coefficients[INTERCEPT] += centre
    return Solution(
        effect,
        control,
        max(worth * kept_of_each - 1, 1),
        allowance._replace(fixed=allowance.fixed * scale),
        far.over,
        far_seen,
        coefficients,
        residuals * unroot * scale,
    )
