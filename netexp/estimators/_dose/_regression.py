"""The weighted sums of the regression: what depends on the assignment alone, for any outcome."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from netexp._support.types import Array
from netexp.estimators._dose._priors import Group
from netexp.estimators._dose._setting import LARGE, precision_for
from netexp.estimators._dose._terms import Term

_SLAB = 2048  # units whose terms then fit in the processor's cache


def inverse_of(matrix: Array) -> Array:
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:  # terms that repeat each other can leave it a rounding error short of definite
        return np.linalg.pinv(matrix, 1e-13, hermitian=True)
    half, _ = lapack.dtrtri(factor, lower=True)
    return np.asarray(half.T @ half)


def summed(parts: Iterator[Array]) -> Array:
    return np.asarray(sum(parts))


class Regression:
    """The terms, a row each, times ``root``: the root of a unit's weight, or 0 if it is unused."""

    def __init__(self, terms: Iterator[Term], weights: Array, used: Array) -> None:
        self.root = np.sqrt(weights) * used
        self.n_used = int(used.sum())
        groups = []

        def rows() -> Iterator[Array]:  # one at a time, as together they would double the memory
            for term in terms:
                groups.append(term.group)
                yield term.shape * term.trait * self.root

        self.rows: Array = np.fromiter(rows(), (precision_for(used.size), (used.size,)))
        self.groups = np.array(groups)
        self.n_near = int((self.groups != Group.FAR).sum())
        self.gram = summed(part @ part.T for _, part in self.slabs())
        # A weighted sum of squared residuals, times this, is the noise that the penalties answer.
        self.noise_per_square = float((self.root**4).sum() / (self.root**2).sum() ** 2)
        self._unroot = used / np.sqrt(weights)

    def slabs(self) -> Iterator[tuple[slice, Array]]:
        """The rows in double precision, some units at a time."""
        step = LARGE if self.root.size < LARGE else _SLAB
        for start in range(0, self.root.size, step):
            span = slice(start, start + step)
            yield span, self.rows[:, span].astype(np.float64, copy=False)

    def moments(self, y: Array) -> Array:
        return summed(part @ y[span] for span, part in self.slabs())

    def combined(self, coefficients: Array) -> Array:
        found = np.empty((len(coefficients), self.root.size))
        for span, part in self.slabs():
            found[:, span] = coefficients @ part
        return found

    def residuals(self, y: Array, fitted: Array) -> Array:
        """Both come times ``root``, and the result does not."""
        return np.asarray((y - fitted) * self._unroot)
