"""Ridge regression on the dose terms, with a variance that follows the design's coins."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from netexp._support.types import Array
from netexp.estimators._dose_cells import N_CELLS, Cells
from netexp.estimators._dose_terms import CROSS, CURVE, FAR, FREE, OWN, Setting

# Each group's least prior deviation, as a share of the effect. The data may raise it.
_FLOORS = np.array([0, 0.1, 0.1, 0.25, 0.05, 0.05, 0.02, 0.1, 0.1, 0])
# Ways in which spillover may travel on: its spread over the three far terms, the prior weight of
# that way, and the mean and deviation of its size, as shares of the nearer effect.
_TRAVELS = np.array(
    [
        (1.00, 0.00, 0.00, 0.3, 0.25, 0.3),
        (0.55, 0.35, 0.10, 0.3, 0.25, 0.3),
        (0.23, 0.33, 0.44, 0.4, 0.70, 0.5),
    ]
)
_STOPS = (3.0, 0.7)  # the prior odds that it stops at one tie: for the estimate, for its interval
_ROUNDS = 3  # of learning the priors
_WARY = 3  # times that the clusters' own noise counts, as a few clusters also set the priors
_WIDE = 1e8  # the prior variance of a free term, for outcomes of variance 1
_LEAST_NOISE = 1e-5  # as a share of the variance, so that the priors still count in a perfect fit
_LEAST_PENALTY = 5e-5  # in units' worth; it settles free terms that repeat each other
_LARGE = 100_000  # units, from which the terms are stored in single precision
_MOST_LEVERS = 200  # clusters whose leverage is worked out; the smaller ones have next to none


class Solution(NamedTuple):
    """For the effect and the control mean, in this order."""

    values: Array
    sampling: Array  # the covariance from the draw
    prior: Array  # and that of the bias which shrinking leaves
    far_missed: float  # the share of far spillover that the effect misses
    coefficients: Array  # of the terms, and then of the cells
    residuals: Array


class _Priors(NamedTuple):
    variances: Array
    penalty: Array
    inverse: Array
    theta: Array
    noise: float
    size: float  # the square of the total effect, with its uncertainty
    effect: float


def _inverse(matrix: Array) -> Array:
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:  # terms that repeat each other can leave it a rounding error short of definite
        return np.linalg.pinv(matrix, 1e-13, hermitian=True)
    half, _ = lapack.dtrtri(factor, lower=True)
    return np.asarray(half.T @ half)


class DoseFit:
    """What depends on the assignment alone, for any number of outcomes."""

    def __init__(
        self, setting: Setting, treated: Array, coin: Array, used: Array, X: Array, far: bool
    ) -> None:
        self.setting, self.coin = setting, coin
        treated = treated.astype(np.float64)
        self.z, self.r = setting.shares(treated)
        far_terms = setting.far(treated) if far else np.empty((0, coin.size))
        self.root = np.sqrt(setting.weights) * used
        groups: list[int] = []
        precision = np.float64 if coin.size < _LARGE else np.float32
        room = np.empty((86 + len(setting.strata) + 2 * len(X), coin.size), precision)
        for group, term in setting.terms(self.z, self.r, far_terms, X):
            np.multiply(term, self.root, out=room[len(groups)])
            groups.append(group)
        self.groups, self.terms = np.array(groups), room[: len(groups)]  # times the weights' roots
        dose = ((self.z + self.r) / 2)[used & (setting.reach > 0)]
        self.extrapolates = bool(min((dose > 0.85).mean(), (dose < 0.15).mean()) < 0.02)
        self.gram = np.sum([part @ part.T for _, part in self._slabs()], axis=0)
        self.n_used, self._toss = int(used.sum()), treated - setting.chance
        self.n_near, self._unroot = int((self.groups != FAR).sum()), used / np.sqrt(setting.weights)
        self._per_square = float((self.root**4).sum() / (self.root**2).sum() ** 2)
        once = setting.mean(self._toss)
        self._paths = np.array([self._toss, once, setting.mean(once)]) * self.root**2
        self._to_paths = np.linalg.pinv(self._paths @ self._paths.T, 1e-10, True)
        self.cells = Cells(setting.degree, self.z, self.r, used)
        self._weigh_coins()

    def _slabs(self) -> Iterator[tuple[slice, Array]]:
        """The terms in double precision, some units at a time."""
        step = _LARGE if self.coin.size < _LARGE else 2048
        for start in range(0, self.coin.size, step):
            span = slice(start, start + step)
            yield span, self.terms[:, span].astype(np.float64, copy=False)

    def _combined(self, coefficients: Array) -> Array:
        return np.hstack([coefficients @ part for _, part in self._slabs()])

    def _weigh_coins(self) -> None:
        """How much each coin matters: the degrees of freedom, and the largest coins' leverage."""
        dose = (self.z + self.r) / 2 - self.setting.expected_dose
        lever = self.root * dose
        mass = np.bincount(self.coin, lever * self.root) ** 2
        self.n_effective = float(mass.sum() ** 2 / max(mass @ mass, 1e-300))
        self._largest = np.argpartition(-mass, min(_MOST_LEVERS, mass.size) - 1)[:_MOST_LEVERS]
        place = np.full(mass.size, -1)
        place[self._largest] = np.arange(self._largest.size)
        inside = np.flatnonzero(place[self.coin] >= 0)
        row = place[self.coin[inside]]
        length = np.sqrt(np.bincount(row, lever[inside] ** 2, self._largest.size)) + 1e-300
        picks = sparse.csr_array(
            (lever[inside] / length[row], (row, inside)), (length.size, dose.size)
        )
        self._picks = by_unit = picks.tocsc()
        self._levers = np.sum([by_unit[:, span] @ part.T for span, part in self._slabs()], axis=0).T
        # How much of each term, beyond the intercept and the dose, is common to whole clusters.
        self._sizes = (picks @ (self.root * np.sign(dose))) ** 2
        known = np.linalg.pinv(self.gram[:2, :2], 1e-10) @ self.gram[:2]
        whole = np.maximum(self.gram.diagonal() - (known * self.gram[:2]).sum(axis=0), 1e-6)
        self._common = (self._levers - known.T @ self._levers[:2]) ** 2 @ self._sizes / whole

    def _by_coin(self, weights: Array, residuals: Array) -> Array:
        """Split sum(weights * residuals) among the coins that moved it.

        A unit's weight follows its own treatment, its neighbours' and theirs. Each of those
        parts is handed to the coin behind it, so dependence across borders counts.
        """
        own, once, twice = parts = self._to_paths @ (self._paths @ weights)
        back, pull = self.setting.mean.back, self.root**2 * residuals
        handed = self._toss * (own * pull + back(once * pull + twice * back(pull)))
        return np.bincount(self.coin, handed + (weights - parts @ self._paths) * residuals)

    def _residuals(self, y: Array, fitted: Array) -> Array:
        return np.asarray((y - fitted) * self._unroot)

    def _between(self, sums: Array, theta: Array, inverse: Array, noise: float) -> float:
        """The variance of what the units of a cluster share, and the terms leave unexplained."""
        levers, sizes = self._levers[: theta.size], self._sizes
        leverage = np.minimum(np.einsum("ij,ij->j", levers, inverse @ levers), 0.9)
        excess = (sums - theta @ levers) ** 2 / (1 - leverage) - noise
        return float(max(excess @ sizes / max(sizes @ sizes, 1e-300), 0))

    def _near_priors(self, y: Array, moments: Array, total: Array, own_free: bool) -> _Priors:
        """Learn each group's variance by marginal likelihood, leaving the far terms out."""
        k, squares, sums = self.n_near, float(y @ y), self._picks @ y
        groups, gram, moments, total = self.groups[:k], self.gram[:k, :k], moments[:k], total[:k]
        variances, noise = np.where(_FLOORS > 0, 0.03, _WIDE), squares * self._per_square
        variances[OWN], between = _WIDE, 0.0
        least = _LEAST_PENALTY * (gram.diagonal() / self.n_used + 0.1)
        for step in range(_ROUNDS + 1):
            penalty = (noise + between * self._common[:k]) / variances[groups] + least
            inverse = _inverse(gram + np.diag(penalty))
            theta, learned = inverse @ moments, 1 - penalty * inverse.diagonal()
            if step == _ROUNDS:
                break
            left = max(squares - 2 * theta @ moments + theta @ gram @ theta, _LEAST_NOISE * squares)
            noise = left * self._per_square * self.n_used / max(self.n_used - learned.sum(), 1)
            between = _WARY * self._between(sums, theta, inverse, noise)
            if step < 2:  # while z - r is free, so that the size owes nothing to its prior
                size = (total @ theta) ** 2 + noise * abs(total @ inverse @ total) + 1e-12
            found = np.bincount(groups, theta**2, FAR + 1) / (
                np.bincount(groups, learned, FAR + 1) + 1e-3
            )
            variances = np.maximum(found, _FLOORS**2 * size + 1e-30)
            if self.extrapolates:  # the data cannot show how the response bends further out
                variances[CURVE] = max(variances[CURVE], 0.1 * size, 0.02)
            variances[[FREE, OWN] if step == 0 else FREE] = _WIDE
            if own_free:  # a direct or spillover effect is made of these
                variances[[OWN, CROSS]] = _WIDE
        variances[FREE] = 0
        variances = np.minimum(variances, 100 * max(size, 1))
        return _Priors(variances[groups], penalty, inverse, theta, noise, size, total @ theta)

    def _far_prior(self, y: Array, moments: Array, near: _Priors) -> tuple[Array, Array, float]:
        """The far terms' prior covariance, for the estimate and for its interval; and the noise.

        Neighbours are alike without any spillover, so that noise is measured between the coins.
        The data then weigh the ways in which spillover may travel, against its not doing so.
        """
        k, gram = self.n_near, self.gram
        explained = near.inverse @ gram[:k, k:]
        information = gram[k:, k:] - gram[k:, :k] @ explained
        score = moments[k:] - gram[k:, :k] @ near.theta
        shapes, (chance, mean, deviation) = _TRAVELS[:, :3], _TRAVELS[:, 3:].T
        known = np.maximum(np.einsum("ij,jk,ik->i", shapes, information, shapes), 0) + 1e-6
        pull = shapes @ score
        probe = np.append(-explained @ shapes[1], shapes[1])
        best = np.append(near.theta, np.zeros(3)) + probe * pull[1] / known[1]
        weights, fitted = self._combined(np.array([probe, best]))
        totals = self._by_coin(weights * self.root, self._residuals(y, fitted))
        noise = max(near.noise, totals @ totals / (weights @ weights + 1e-9))
        noise *= 1 + 2 / self.n_effective
        mean, variance = mean * near.effect, deviation**2 * near.size
        precision = known / noise + 1 / variance
        after = (pull / noise + mean / variance) / precision
        log_odds = (after**2 * precision - mean**2 / variance - np.log(precision * variance)) / 2
        top, covariances = max(log_odds.max(), 0), []
        odds = chance * np.exp(log_odds - top)
        for stops in _STOPS:
            moment = odds / (odds.sum() + stops * np.exp(-top)) * (after**2 + 1 / precision)
            blur = 0.02 * moment.sum() + 1e-6 * near.size
            covariances.append(shapes.T * moment @ shapes + blur * np.eye(3))
        return covariances[0], covariances[1], noise

    @cached_property
    def _terms_by_cell(self) -> Array:
        return np.array([self.cells.sums(term * self.root) for term in self.terms])

    def _with_cells(self, sides: Array, penalty: Array, cell_penalty: float) -> Array:
        """Solve for each row of ``sides`` with a level for each cell, which is eliminated first."""
        cross, terms, cells = self._terms_by_cell, sides[:, :-N_CELLS], sides[:, -N_CELLS:]
        shrink = 1 / (self.cells.sums(self.root**2) + cell_penalty)
        inverse = _inverse(self.gram + penalty - (cross * shrink) @ cross.T)
        solved = (terms - (cells * shrink) @ cross.T) @ inverse
        return np.hstack([solved, (cells - solved @ cross) * shrink])

    def solve(self, y: Array, contrasts: Array, total: Array, own_free: bool) -> Solution:
        """``y`` is centred and scaled, and 0 where it is not used. ``total`` sets the priors."""
        y, k = y * self.root, self.n_near
        moments = np.sum([part @ y[span] for span, part in self._slabs()], axis=0)
        near = self._near_priors(y, moments, total, own_free)
        prior, penalty, inverse = np.diag(near.variances), np.diag(near.penalty), near.inverse
        if k < self.groups.size:
            far, wide, noise = self._far_prior(y, moments, near)
            prior, penalty = np.pad(prior, (0, 3)), np.pad(penalty, (0, 3))
            prior[k:, k:], penalty[k:, k:] = wide, noise * np.linalg.inv(far) + 1e-9 * np.eye(3)
            inverse = _inverse(self.gram + penalty)
        m = moments.size
        solved = np.zeros((3, m + N_CELLS))  # the two contrasts' directions, and the coefficients
        solved[:, :m] = np.vstack([contrasts[:, :m], moments]) @ inverse
        by_unit, of_cells = self._combined(solved[:, :m]), np.zeros((2, 2))
        residuals = self._residuals(y, by_unit[2])
        # The cells' variance has a floor like a group's, but well within the noise.
        misfit = self.cells.misfit(residuals) + min(0.02**2 * near.size, 0.02 * near.noise)
        if misfit * self.n_used / 100 > near.noise:  # else a usual cell would learn little
            sides = np.vstack([contrasts, np.append(moments, self.cells.sums(y * self.root))])
            solved = self._with_cells(sides, penalty, near.noise / misfit)
            by_unit = self._combined(solved[:, :m])
            by_unit += solved[:, m:][:, self.cells.of_unit] * self.root
            residuals = self._residuals(y, by_unit[2])
            of_cells = solved[:2, m:] @ solved[:2, m:].T * near.noise**2 / misfit
        (effect, control), theta = by_unit[:2] * self.root, solved[2]
        follows = control @ effect / max(effect @ effect, 1e-300)
        totals = self._by_coin(effect, residuals)
        rest = np.bincount(self.coin, (control - follows * effect) * residuals)
        both = np.array([totals, follows * totals + rest])
        leverage = np.einsum("ij,ij->j", self._levers, inverse @ self._levers)
        both[:, self._largest] /= (1 - np.minimum(leverage, 0.9)) ** 0.9
        leaks = solved[:2, :m] @ penalty
        missed = float(np.clip(leaks[0, k:] @ _TRAVELS[2, :3], 0, 1)) if k < len(prior) else 0.0
        prior[k:, k:] /= (1 - 0.7 * min(missed, 0.7)) ** 2  # what is missed, its scale misses too
        bias = leaks @ prior @ leaks.T + of_cells
        return Solution(contrasts @ theta, both @ both.T, bias, missed, theta, residuals)
