"""A ridge regression on the scores. It sees small matrices only.

    s = G θ + error        V = the error's variance        θ = (G' W G + Λ)⁻¹ G' W s

W is V's inverse, smoothed, and Λ holds the inverse prior variances. The manual's page on methods
has the rest.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netexp._support.types import Array
from netexp.estimators.regression import _priors as priors

_ROUNDING = 1e-6  # of a matrix that was scaled to a diagonal of 1
_FLAT = 1e3  # the floor of a free term, which is finite so that terms may repeat each other
_CERTAIN = 400  # a squared score, at which odds would soon overflow
_MOST_ROUNDS = 6  # of measuring the noise
_LEAST_STEPS, _MOST_STEPS = 3, 8  # of learning the priors, in one round


class Equations(NamedTuple):
    """The first term is the dose, and the outcomes have a spread of about 1."""

    scores: Array  # s
    slopes: Array  # G: how each score follows each term's coefficient
    alike: Array  # V, but for a factor, if outcomes were independent and alike
    errors: Callable[[Array], Array]  # at some coefficients: rows whose products add up to V
    of_dose: Array  # those rows, with the dose in place of the residuals
    squares: float  # y' M y
    n_outcomes: int

    @property
    def n_coins(self) -> float:
        """The independent directions in which the dose varies."""
        return float(self.slopes[0, 0] ** 2 / max(np.sum(self.of_dose[:, 0] ** 2), 1e-300))


class Priors(NamedTuple):
    """The prior of each term's coefficient."""

    floors: Array
    likely: Array  # whether it is taken to be there; else it has `priors.ODDS`
    bars: Array  # the squared score that lets the data pass its floor


class Allowance(NamedTuple):
    """The deviation of an estimate's bias."""

    fixed: float = 0.0  # whatever the effect
    share: float = 0.0  # and as a share of it
    outward: float = 0.0  # a further share, by which the truth may only be further from 0

    def beside(self, other: Allowance) -> Allowance:
        return Allowance(*map(math.hypot, self, other))


class RidgeFit(NamedTuple):
    coefficients: Array
    gain: Array  # from the scores to the coefficients
    errors: Array  # a row for each of `Equations.errors`: the coefficients' error there
    shrinkage_bias: Array  # how much of each true coefficient the fitted ones lack
    floors: Array  # 0 for a free term
    shown: Array  # the prior variances that the data added
    size: float
    opposed: float  # the part of the size that would stay, were the effect 0

    def allowance(self, contrast: Array, among: Array | float = 1.0) -> Allowance:
        """For the bias that shrinking the terms leaves, or shrinking some of them."""
        shrinkage_bias = contrast @ self.shrinkage_bias * among
        share = float(np.linalg.norm(shrinkage_bias * self.floors))
        return Allowance(
            math.hypot(math.sqrt(shrinkage_bias**2 @ self.shown), share * self.opposed), share
        )


class _Ridge:
    """The regression for one measurement of the noise."""

    def __init__(self, equations: Equations, errors: Array) -> None:
        self.errors = errors
        self._weights = _score_weights(errors, equations.alike)
        self.weighted = equations.slopes.T @ self._weights
        self.gram = self.weighted @ equations.slopes
        self._moments = self.weighted @ equations.scores
        by_row = errors @ self.weighted.T
        self._meat = by_row.T @ by_row

    def solve(self, prior: Array) -> tuple[Array, Array, Array]:
        """The inverse, the coefficients, and their covariance by chance."""
        # Terms may repeat each other, and a perfect fit leaves the priors no say.
        inverse = np.linalg.inv(
            self.gram + np.diag(1 / prior + _ROUNDING**2 * self.gram.diagonal())
        )
        return inverse, inverse @ self._moments, inverse @ self._meat @ inverse

    def held_out(self, inverse: Array) -> Array:
        """Each row of the errors, as if it had had no say in W. The real draw had none."""
        unfitted = self._weights - self.weighted.T @ inverse @ self.weighted
        say = (1 - priors.SMOOTHING) * _say_of_redraws(self.errors)
        leverage = say * np.sum(self.errors @ unfitted * self.errors, axis=1)
        return np.asarray(self.errors / np.maximum(1 - leverage, priors.LEAST_LEFT)[:, None])


def _score_weights(errors: Array, alike: Array) -> Array:
    """W. V is drawn towards what independent outcomes would give, or W would chase its luck.

    Its correlations are, as coins may be few. And so is all of it, as the redraws are.
    """
    moves = alike.diagonal() > 1e-12 * alike.diagonal().max()
    own = np.sqrt(np.where(moves, alike.diagonal(), np.inf))
    alike = alike / np.outer(own, own)
    errors = errors / own
    noise = errors.T @ errors
    spread = np.sqrt(noise.diagonal() + _ROUNDING)  # as a perfect fit leaves no noise
    noise += priors.SMOOTHING * (alike * np.outer(spread, spread) - noise)
    usual = np.median(spread[moves]) ** 2
    noise += (1 - _say_of_redraws(errors)) * (alike * usual - noise)
    noise += _ROUNDING * np.diag(noise.diagonal() + usual)
    return np.asarray(np.linalg.inv(noise) / np.outer(own, own))


def _say_of_redraws(errors: Array) -> float:
    n_redraws, n_terms = errors.shape
    return float(n_redraws / (n_redraws + n_terms / priors.REDRAWS_PER_TERM))


def _size(contrasts: Array, theta: Array, by_chance: Array) -> tuple[float, float]:
    """The first contrast's, with its noise; and what the others clearly add to it."""
    values = (contrasts @ theta) ** 2
    variances = np.abs(np.sum(contrasts @ by_chance * contrasts, axis=1))
    opposed = np.max(values[1:] - priors.OPPOSED * variances[1:] - values[0], initial=0)
    return math.sqrt(values[0] + variances[0] + opposed + 1e-24), math.sqrt(opposed)


class _Evidence(NamedTuple):
    """The evidence on each coefficient, as if it alone were not shrunk."""

    square: Array
    by_chance: Array  # its variance
    by_others: Array  # and what the shrinking of other terms adds

    def bar(self, squared_score: Array | float) -> Array:
        return squared_score * self.by_chance + self.by_others

    def beyond(self, squared_score: Array | float) -> Array:
        """The prior variance that it asks for, once it has passed that bar."""
        return np.asarray(np.maximum(self.square - self.bar(squared_score), 0))

    def if_present(self, usual: Array) -> Array:
        """The prior variance that shrinks it as far as the ``usual`` one or 0 do on average."""
        noise = self.bar(1)
        kept = usual / (usual + noise)
        score = np.minimum(self.square / noise * kept, _CERTAIN)
        odds = priors.ODDS * np.sqrt(noise / (usual + noise)) * np.exp(score / 2)
        return np.asarray(odds * usual * noise / (usual + noise + odds * noise))


def _evidence(ridge: _Ridge, prior: Array, shrunk: Array) -> _Evidence:
    inverse, theta, by_chance = ridge.solve(prior)
    passed_on = (inverse @ ridge.gram) ** 2
    own = passed_on.diagonal() + 1e-30
    by_others = np.maximum(passed_on @ (prior * shrunk) - own * prior * shrunk, 0)
    by_chance = np.abs(by_chance.diagonal()) + 1e-30
    return _Evidence(shrunk * theta**2 / own, by_chance / own, by_others / own)


class _Prior(NamedTuple):
    variances: Array
    shown: Array  # the part of them that passes the floors
    size: float
    opposed: float


def _learned(ridge: _Ridge, terms: Priors, contrasts: Array, size: float) -> _Prior:
    """Floors are passed one at a time, as one term may explain what its like seemed to show."""
    raised = np.zeros(terms.floors.size, bool)
    variances = np.where(terms.likely, 1, priors.ODDS) * (terms.floors * size) ** 2
    for step in range(_MOST_STEPS):
        evidence = _evidence(ridge, variances, terms.floors < _FLAT)
        usual, asked = (terms.floors * size) ** 2, evidence.beyond(terms.bars)
        strength = (~raised & (asked > usual)) * evidence.square / evidence.bar(terms.bars)
        raised[strength.argmax()] |= strength.any()
        shown = raised * np.maximum(asked - usual, 0)
        wanted = np.where(terms.likely | raised, usual, evidence.if_present(usual)) + shown
        # Halfway, or terms that are alike would rise together and then fall together.
        variances = np.where(raised | (not step), wanted, np.sqrt(wanted * variances))
        size, opposed = _size(contrasts, *ridge.solve(variances)[1:])
        if step >= _LEAST_STEPS - 1 and not strength.any():
            break
    return _Prior(variances, shown, size, opposed)


def _feedback(equations: Equations, errors: Array, prior: Array, effect: Array, by: float) -> float:
    """How far the estimate follows an error in the residuals that gave W (Windmeijer 2005).

    W is fitted to residuals that hold the estimate's own error, and so tends to confirm it.
    """
    lower, higher = (
        effect @ _Ridge(equations, errors - side * by * equations.of_dose).solve(prior)[1]
        for side in (-1, 1)
    )
    return float(np.clip((higher - lower) / (2 * by + 1e-300), 0, 1 - priors.LEAST_LEFT))


def _first_guess(equations: Equations, terms: Priors) -> Array:
    """By least squares, lest the first residuals pass a large effect off as noise.

    It has the dose and the gap; and further terms, if they explain much of what those leave.
    """

    def least_squares(among: Array) -> tuple[Array, float]:
        """The coefficients, and the residuals' variance."""
        square, scores = np.ix_(among, among), equations.scores[among]
        inverse = np.linalg.pinv(equations.alike[square], _ROUNDING, hermitian=True)
        theta, weighted = np.zeros(among.size), equations.slopes[square].T @ inverse
        gram = weighted @ equations.slopes[square]
        theta[among] = np.linalg.lstsq(gram, weighted @ scores, rcond=_ROUNDING)[0]
        n_free = max(equations.n_outcomes - 2 * among.sum(), 1e-9)
        return theta, (equations.squares - scores @ inverse @ scores) / n_free

    first = (terms.floors >= _FLAT) | (terms.bars <= priors.CLEAR_GAP)
    theta, left = least_squares(first)
    for more, most_left in (
        (terms.floors >= priors.DEGREE, priors.FIRST_DEGREE),
        (terms.bars < priors.CLEAR_RARE, priors.FIRST_ALL),
    ):
        fuller, less = least_squares(first | more)
        if less < most_left * left:
            theta, left = fuller, less
    return theta


def fit(equations: Equations, terms: Priors, contrasts: Array) -> RidgeFit:
    """The first of the ``contrasts`` is the effect that is asked for; the others are its parts."""
    terms = terms._replace(floors=np.minimum(terms.floors, _FLAT))
    effect, identity = contrasts[0], np.eye(terms.floors.size)
    theta = _first_guess(equations, terms)
    errors = equations.errors(theta)
    size = math.hypot(theta[0], np.linalg.norm(errors[:, 0]) / equations.slopes[0, 0], 1e-6)
    n_coins, spent, settled = equations.n_coins, 1.0, False
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        # The residuals lack the noise that the coefficients took up.
        ridge = _Ridge(equations, errors / math.sqrt(max(1 - spent / n_coins, priors.LEAST_LEFT)))
        prior = _learned(ridge, terms, contrasts, size)
        inverse, theta, _ = ridge.solve(prior.variances)
        gain, hat = inverse @ ridge.weighted, inverse @ ridge.gram
        size, spent = prior.size, hat.trace()
        if settled or not rounds_left:
            break
        earlier, errors = errors, equations.errors(theta)
        before, after = (np.sum((rows @ (effect @ gain)) ** 2) for rows in (earlier, errors))
        settled = after > priors.SETTLED * before

    errors = ridge.held_out(inverse) @ gain.T
    two_errors = 2 * float(np.linalg.norm(errors @ effect))
    errors /= 1 - _feedback(equations, ridge.errors, prior.variances, effect, two_errors)
    # A term that the data measure well, and find small, needs less than its floor allowed for.
    shrunk = terms.floors < _FLAT
    evidence = _evidence(ridge, prior.variances, shrunk)
    floors = shrunk * np.minimum(terms.floors, np.sqrt(np.sum(evidence, axis=0)) / size)
    # A spillover without a direct effect has no size to go by. A hint of it widens the interval.
    hinted = evidence.beyond(priors.OPPOSED) - (terms.floors * size) ** 2
    shown = np.maximum(prior.shown, hinted * (terms.bars <= priors.CLEAR_GAP))
    return RidgeFit(theta, gain, errors, identity - hat, floors, shown, size, prior.opposed)
