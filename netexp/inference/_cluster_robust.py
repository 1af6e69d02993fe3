"""The one cluster-robust variance: a least-squares fit's residuals, corrected for leverage.

With H the hat matrix and g a coin, a weighted sum w'y has the errors a_g'e_g, where
a_g = (I - H_gg)^-p w_g. CR2 has p = 1/2 (Bell and McCaffrey 2002), and CR3 p = 1. For coins of one
unit they are HC2 and HC3.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.types import Array

CR2, CR3 = 0.5, 1.0
_EXACT = 1 - 1e-8  # a leverage above this is one
_SPENT = 1e-7  # of a direction of length 1, below which a coin's space has no more
_MOST_DIRECTIONS = 12  # for a coin; with more covariates, the rest is far below the noise


class Corrected(NamedTuple):
    weights: Array  # a: times the residuals, they add up to each coin's error
    exact: Array  # the units of coins that alone determine a part of the sum


class Hat:
    """H = Q'Q for the rows of a ``basis``, plus a mean within each ``block``."""

    def __init__(self, basis: Array, coins: Array, block: Array | None = None) -> None:
        self._basis, self._coins, self._block = basis, coins, block
        if block is not None:
            self._part = pd.factorize(coins.astype(np.int64) * (block.max() + 1) + block)[0]
            self._size = np.bincount(block)[block]

    def _by_coin(self, values: Array) -> Array:
        return np.bincount(self._coins, values)

    def _within_coins(self, values: Array) -> Array:
        """H_gg times the values, for all coins at once."""
        total = np.zeros(values.size)
        for row in self._basis:
            total += row * self._by_coin(row * values)[self._coins]
        if self._block is not None:
            total += np.bincount(self._part, values)[self._part] / self._size
        return total

    def _tridiagonal(self, first: Array) -> tuple[list[Array], Array]:
        """Lanczos's directions, and each coin's H_gg in them. They are few, as its rank is low."""
        directions, diagonal, beside = [first], [], []
        while True:
            image = self._within_coins(directions[-1])
            diagonal.append(self._by_coin(image * directions[-1]))
            for direction in directions:
                image -= direction * self._by_coin(image * direction)[self._coins]
            length = np.sqrt(self._by_coin(image**2))
            if length.max() < _SPENT or len(directions) == _MOST_DIRECTIONS:
                break
            beside.append(length * (length >= _SPENT))
            directions.append(image / np.where(length < _SPENT, np.inf, length)[self._coins])
        k = np.arange(len(directions))
        matrices = np.zeros((length.size, k.size, k.size))
        matrices[:, k, k] = np.transpose(diagonal)
        matrices[:, k[1:], k[:-1]] = np.reshape(beside, (-1, length.size)).T
        return directions, matrices

    def corrected(self, weights: Array, power: float) -> Corrected:
        length = np.sqrt(self._by_coin(weights**2))[self._coins]
        directions, matrices = self._tridiagonal(weights / np.maximum(length, 1e-300))
        if len(directions) == 1:  # as for single units, of which there may be millions
            leverages, axes = matrices[:, 0], np.ones(matrices.shape)
        else:
            leverages, axes = np.linalg.eigh(matrices)
        is_exact = leverages > _EXACT
        factors = np.where(is_exact, 1, 1 - leverages) ** -power
        amounts = np.einsum("gij,gj->ig", axes, factors * axes[:, 0])
        total = sum(x * amount[self._coins] for x, amount in zip(directions, amounts, strict=True))
        return Corrected(total * length, np.asarray(is_exact.any(axis=1))[self._coins])

    def degrees_of_freedom(self, corrected: Array) -> float:
        """Bell and McCaffrey's: Satterthwaite's, were the outcomes independent and alike."""
        n_coins = self._coins.max() + 1
        loads = np.reshape([self._by_coin(row * corrected) for row in self._basis], (-1, n_coins))
        cross, fitted = np.sum((loads @ loads.T) ** 2), np.sum(loads**2, axis=0)
        if self._block is not None:
            entries = corrected / np.sqrt(self._size), (self._block, self._coins)
            levels = sparse.coo_array(entries).tocsr()
            smaller = levels @ levels.T if levels.shape[0] < n_coins else levels.T @ levels
            cross += np.sum(smaller.data**2) + 2 * np.sum((levels @ loads.T) ** 2)
            fitted += (levels**2).sum(axis=0)
        own = self._by_coin(corrected**2)
        return float(np.sum(own - fitted) ** 2 / max(own @ own - 2 * own @ fitted + cross, 1e-300))


def hat_basis(rows: Array) -> Array:
    """Orthonormal rows with the same span."""
    values, axes = np.linalg.eigh(rows @ rows.T)
    kept = values > 1e-10 * values.max(initial=0)
    return np.asarray((axes[:, kept] / np.sqrt(values[kept])).T @ rows)
