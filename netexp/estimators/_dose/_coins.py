"""Each coin's part in the regression: its leverage, and its influence on a weighted sum."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from netexp._support.types import Array
from netexp.estimators._dose import _priors as priors
from netexp.estimators._dose._regression import Regression, summed
from netexp.estimators._dose._setting import Setting
from netexp.estimators._dose._terms import DOSE


class Coins:
    """``label`` is each unit's coin, and ``surprise`` its dose less what it could expect."""

    def __init__(
        self, setting: Setting, fit: Regression, label: Array, treated: Array, surprise: Array
    ) -> None:
        self._label = label
        self._mean = setting.mean
        self._weights = fit.root**2
        self._toss = treated - setting.chance
        once = setting.mean(self._toss)
        self._paths = np.array([self._toss, once, setting.mean(once)]) * self._weights
        self._to_paths = np.linalg.pinv(self._paths @ self._paths.T, 1e-10, True)
        mass = np.bincount(label, self._weights * surprise) ** 2
        self.n_effective = float(mass.sum() ** 2 / max(mass @ mass, 1e-300))
        self._largest = np.argpartition(-mass, min(priors.MOST_LEVERS, mass.size) - 1)
        self._largest = self._largest[: priors.MOST_LEVERS]
        self._find_levers(fit, surprise, mass.size)
        self._hubs = setting.hub_units
        self._hub_terms = fit.rows[:, self._hubs].astype(np.float64)

    def _find_levers(self, fit: Regression, surprise: Array, n_coins: int) -> None:
        """Project the terms on the one direction in which each large coin moves its units."""
        place = np.full(n_coins, -1)
        place[self._largest] = np.arange(self._largest.size)
        inside = np.flatnonzero(place[self._label] >= 0)
        row = place[self._label[inside]]
        lever = (fit.root * surprise)[inside]
        length = np.sqrt(np.bincount(row, lever**2, self._largest.size)) + 1e-300
        shape = length.size, surprise.size
        self.picks = sparse.csc_array((lever / length[row], (row, inside)), shape)
        self._levers = summed(self.picks[:, span] @ part.T for span, part in fit.slabs()).T
        self._sizes = (self.picks @ (fit.root * np.sign(surprise))) ** 2
        # How much of each term, beyond the intercept and the dose, is common to whole clusters.
        first = slice(DOSE + 1)
        known = np.linalg.pinv(fit.gram[first, first], 1e-10) @ fit.gram[first]
        whole = np.maximum(fit.gram.diagonal() - (known * fit.gram[first]).sum(axis=0), 1e-6)
        self.common = (self._levers - known.T @ self._levers[first]) ** 2 @ self._sizes / whole

    def _leverage(self, inverse: Array) -> Array:
        levers = self._levers[: len(inverse)]
        return np.minimum(np.einsum("ij,ij->j", levers, inverse @ levers), priors.MOST_LEVERAGE)

    def shared_noise(self, picked: Array, theta: Array, inverse: Array, noise: float) -> float:
        """The variance of what the units of a cluster share, and the terms leave unexplained."""
        left = picked - theta @ self._levers[: theta.size]
        excess = left**2 / (1 - self._leverage(inverse)) - noise
        return float(max(excess @ self._sizes / max(self._sizes @ self._sizes, 1e-300), 0))

    def handed_back(self, weights: Array, residuals: Array) -> Array:
        """Split sum(weights * residuals) among the coins that moved it.

        A unit's weight follows its own treatment, its neighbours' and theirs. Each of those
        parts is handed to the coin behind it, so dependence across borders counts.
        """
        parts = self._to_paths @ (self._paths @ weights)
        own, once, twice = parts
        back = self._mean.back
        pull = self._weights * residuals
        handed = self._toss * (own * pull + back(once * pull + twice * back(pull)))
        return np.bincount(self._label, handed + (weights - parts @ self._paths) * residuals)

    def influences(self, effect: Array, control: Array, residuals: Array, inverse: Array) -> Array:
        """On the effect and on the control mean, from their weights; corrected for leverage."""
        # The fit bends to each hub, whose residual is therefore too small.
        bent = np.einsum("ij,ij->j", self._hub_terms, inverse @ self._hub_terms)
        residuals = residuals.copy()
        residuals[self._hubs] /= (
            1 - np.minimum(bent, priors.MOST_LEVERAGE)
        ) ** priors.LEVERAGE_POWER
        follows = control @ effect / max(effect @ effect, 1e-300)
        totals = self.handed_back(effect, residuals)
        rest = np.bincount(self._label, (control - follows * effect) * residuals)
        both = np.array([totals, follows * totals + rest])
        both[:, self._largest] /= (1 - self._leverage(inverse)) ** priors.LEVERAGE_POWER
        return both
