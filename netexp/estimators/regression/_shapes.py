"""The shapes under the draw that was made. No outcome moves these."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from netexp._support.derived import derived
from netexp._support.types import Array
from netexp.estimators.regression._bends import MOST_REDRAWN_CELLS, ROUNDING, Cells, bends
from netexp.estimators.regression._exposures import Exposures, near_shape
from netexp.experiment import Assignment


class Shapes:
    """``pairs`` has each by its kind, other arm and place: as it is, and recentred."""

    def __init__(self, Z: Assignment, exposures: Exposures, far: bool) -> None:
        self.redraws = Z.redraws
        self.exposures, self.far = exposures, far
        self.together = Z.law.together
        self.arms = self.redraws.treated_arm, *self.redraws.other_arms
        self.pairs: dict[tuple[str, int, int], Array] = {}

        for other_arm, schedule in enumerate(Z.others, 1):
            self._add_near(other_arm, schedule[Z.law.steps])
        treated, z, r = self._add_near(0, Z.schedule[Z.law.steps])
        self.z, self.r = z[0], r[0]
        self.surprise = treated[1]  # each unit's treatment less its chance
        self.cells: Cells | None = None
        self._degree = Z.law.eligible_neighbours
        if self.together:
            return
        keys = [("sway", 0, place) for place in range(exposures.n_sways)]
        keys += [("far", 0, place) for place in range(exposures.n_far * far)]
        for key, pair in zip(keys, exposures.further(treated, r, far), strict=True):
            self.pairs[key] = pair
        is_mixed = (
            np.abs(self.z - self.r).max() > ROUNDING or np.max(self.r * (1 - self.r)) > ROUNDING
        )
        if is_mixed and len(self.redraws) * self.r.size <= MOST_REDRAWN_CELLS:
            self.cells = Cells(self.redraws, exposures, self._degree)

    def _add_near(self, other_arm: int, treated: Array) -> tuple[Array, Array, Array]:
        """It returns the treatment, z and r, each as a pair."""
        chances = self.redraws.chances(self.arms[other_arm])
        pair: Array = np.array([treated, treated - chances], self.exposures.precision)
        z, r = self.exposures.near(pair)
        for name in ("dose", "gap"):
            self.pairs[name, other_arm, 0] = near_shape(name, z, r)
        return pair, z, r

    def bent(self) -> Iterator[tuple[Array, Array]]:
        """The pair of each bend in turn. They are too many to keep."""
        if self.cells is not None:
            pairs = bends(self.z, self.r, self._degree), self.cells.recentred(self.z, self.r)
            yield from zip(*pairs, strict=True)

    def unevenness(self, residuals: Array, coins: Array) -> float:
        """The coins' squared residuals, weighted by the arms that they got, over any arms.

        It is about 1 where half are treated, or where the arms are alike in their noise.
        """
        chances = self.redraws.chances(self.arms[0])
        got = expected = 0.0
        for row, surprise, chance in zip(residuals, self.surprise, chances, strict=False):
            got += np.sum(np.bincount(coins, row * surprise) ** 2)
            expected += np.sum(np.bincount(coins, row * np.sqrt(chance * (1 - chance))) ** 2)
        return got / max(expected, 1e-300)


shapes_of = derived(Shapes)
