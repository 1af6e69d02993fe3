"""Treated shares: of a unit's neighbours, of them by their sway, and of units further out."""

from __future__ import annotations

import numpy as np

from netexp._support.types import Array
from netexp.estimators._dose import _priors as priors
from netexp.network import Network, Sums


class Averages:
    """Means over in-neighbours, in which a unit that has none follows itself."""

    def __init__(self, network: Network, weighted: bool) -> None:
        self._matrix = network.averaging(weighted)
        self._turned = self._matrix.T
        everyone = np.ones(network.n_units)
        self.alone = np.flatnonzero(self._matrix @ everyone == 0)
        self._wider = [(sums, sums(everyone)) for sums in network.wider_sums()]

    def __call__(self, values: Array) -> Array:
        means = self._matrix @ values
        means[self.alone] = values[self.alone]
        return np.asarray(means)

    def back(self, values: Array) -> Array:
        """The transpose: hand each unit's value to its in-neighbours, by their shares."""
        sums = self._turned @ values
        sums[self.alone] += values[self.alone]
        return np.asarray(sums)

    def far(self, z: Array) -> Array:
        """Three rows: how the treated share 2, 3 to 4 and 5 to 8 steps away differs from r.

        On a map, where walks would not cross the gap between two hamlets, those are radii.
        """
        r = self(z)
        if self._wider:
            shares = ((sums(z) / np.maximum(size, 1), size) for sums, size in self._wider)
            return np.array([np.where(size > 0.5, share - r, 0) for share, size in shares])
        steps = r
        rows = []
        for length in priors.FAR_STEPS:
            total = -length * r
            for _ in range(length):
                steps = self(steps)
                total += steps
            rows.append(total / length)
        return np.array(rows)


class Sways:
    """Treated shares in which neighbours count by their reach, its inverse, or their nearness."""

    def __init__(self, network: Network, mean: Averages, may_treat: Array) -> None:
        self._mean = mean
        self._may_treat = may_treat
        reach = np.maximum(network.out_degree, 1.0)
        self._sums: list[Sums] = [
            lambda z: mean(z * reach),
            lambda z: mean(z / reach),
            *network.other_sums(),
        ]
        self._wholes = [total(may_treat).astype(np.float32) for total in self._sums]

    def __len__(self) -> int:
        return len(self._sums)

    def by(self, weight: Array | float, z: Array, r: Array) -> Array:
        """How the share in which neighbours count by some weight differs from r."""
        whole = self._mean(weight * self._may_treat)
        return np.where(whole > 1e-12, self._mean(weight * z) / np.maximum(whole, 1e-12) - r, 0)

    def __call__(self, z: Array, r: Array) -> Array:
        """A row for each: how that share differs from r."""
        rows = np.zeros((len(self._sums), z.size), np.float32)
        for row, total, whole in zip(rows, self._sums, self._wholes, strict=True):
            some = whole > 1e-12
            row[some] = total(z)[some] / whole[some] - r[some]
        return rows
