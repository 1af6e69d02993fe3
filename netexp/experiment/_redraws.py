"""Redraws: other assignments that the design could have made, by unit of randomization.

A redraw holds fixed the network, the trial's limits and any isolated set, since that set says
whose outcomes are collected. All else is drawn again: clusters, pairs, levels, arms and schedules.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.types import Array
from netexp.experiment._archive import Known

INELIGIBLE = 255  # in place of an arm
_HASH = np.uint64(0x9E3779B97F4A7C15)  # any large odd number


@dataclass(frozen=True, eq=False)
class Redraws:
    """Units that have the same arm in every redraw are one *item*, such as a cluster.

    A *step* is a run of periods in which no treatment changes. A held assignment has one.
    """

    item: Array  # of each unit
    arms: Array  # by redraw, step and item; 0 is the control
    known: Known  # where to keep what is worked out from them
    treated_arm: int = 1
    other_arms: tuple[int, ...] = ()  # in one comparison among several arms, the rest

    def __len__(self) -> int:
        return len(self.arms)

    def treated(self, which: int | slice = slice(None)) -> Array:
        """The treatments by redraw, step and unit."""
        return np.take(self.arms[which] == self.treated_arm, self.item, axis=-1)

    def chances(self, arm: int) -> Array:
        """By step and unit: the share of the redraws in which it has an arm."""
        by_item = self.known.get(f"chances of {arm}", lambda: np.mean(self.arms == arm, axis=0))
        return np.take(by_item, self.item, axis=-1)

    def keep(self, name: str, work: Callable[[], Array]) -> Array:
        """What depends on the redraws of the treated arm alone."""
        return self.known.get(f"{name} of {self.treated_arm}", work)

    def by_item(self, values: Array) -> Array:
        """Sums along the last axis, from units to items."""
        if self.n_items == self.item.size:  # items are numbered as they first appear
            return values
        sums = values.reshape(-1, self.item.size) @ self._members
        return np.asarray(sums).reshape(*values.shape[:-1], self.n_items)

    @property
    def n_items(self) -> int:
        return self.arms.shape[-1]

    @cached_property
    def _members(self) -> sparse.csr_array:
        n = self.item.size
        return sparse.csr_array((np.ones(n), self.item, np.arange(n + 1)), (n, self.n_items))

    def after_ineligible(self, n_units: int) -> Redraws:
        """The same redraws with that many units in front, which are never treated."""
        item = np.append(np.zeros(n_units, np.int32), self.item + 1)
        arms = np.pad(self.arms, ((0, 0), (0, 0), (1, 0)), constant_values=INELIGIBLE)
        return replace(self, item=item, arms=arms)


def redraws_by_item(draw_all: Callable[[], list[Array]], known: Known) -> Redraws:
    """From each redraw's arms by step and unit, unless ``known`` has them."""
    drawn: list[Array] = []

    def find_items() -> Array:
        drawn.extend(draw_all())
        history = np.zeros(drawn[0].shape[-1], np.uint64)
        for row in (row for arms in drawn for row in arms):
            history *= _HASH
            history += row
        return pd.factorize(history)[0].astype(np.int32)

    def by_item() -> Array:
        member = np.empty(item.max() + 1, np.int64)
        member[item] = np.arange(item.size)
        return np.array([arms[:, member] for arms in drawn])

    item = known.get("items", find_items)
    return Redraws(item, known.get("redraws", by_item), known)
