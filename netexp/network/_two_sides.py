"""Markets in which one side is treated and the other measured."""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from netexp._support.checks import frozen
from netexp._support.display import Facts
from netexp._support.messages import NetexpError, count
from netexp._support.types import Array
from netexp.network._groups import GroupNetwork
from netexp.network._network import Network, Rows, made


class TwoSidedNetwork(GroupNetwork):
    """Designs see the first side, in which each unit of the second is a group."""

    kind: ClassVar[str] = "two-sided"
    measures_others: ClassVar[bool] = True

    @property
    def outcome_units(self) -> pd.Index:
        return self.group_names

    @property
    def is_market(self) -> bool:
        return True

    @property
    def outcome_column(self) -> str | None:
        return self.columns.get("groups")

    def dose(self, z: Array) -> Array:
        return self.second_side_mean(z)

    def second_side_mean(self, values: Array) -> Array:
        """For each unit of the second side, the mean over those of the first that it deals with."""
        return np.asarray(values @ self.members / np.maximum(self.group_sizes, 1))

    @cached_property
    def both_sides(self) -> BothSides:
        n_second = len(self.group_names)
        ptr = np.append(np.zeros(n_second, np.int32), self.members.indptr)
        units = self.group_names.append(self.units)  # never searched, so an id may come twice
        rows = Rows.of(ptr, self.members.indices)
        return made(BothSides, units, outgoing=rows, strengths=None, directed=True)

    def facts(self) -> Facts:
        first, second = (self.columns.get(side, "unit") for side in ("id", "groups"))
        return [
            ("Treated side", f"{self.n_units:,} ({first})"),
            ("Measured side", f"{len(self.group_names):,} ({second})"),
            ("Pairs", f"{self.members.nnz:,}"),
        ]

    def __repr__(self) -> str:
        return f"Network({count(len(self), 'unit')} to treat, {len(self.group_names):,} to measure)"


class BothSides(Network):
    """What estimators see: the second side and then the first, which affects it."""

    kind: ClassVar[str] = "both sides"
    suits_isolation: ClassVar[bool] = False
    passes_on: ClassVar[bool] = False

    @property
    def is_market(self) -> bool:
        return True

    @property
    def cohesion(self) -> Array:
        return frozen(np.zeros(self.n_units))

    def other_means(self) -> list[Any]:
        return []

    def averaging(self, weighted: bool = False) -> Any:
        return super().averaging()


def check_one_side(network: Network, step: str) -> Network:
    if network.measures_others:
        raise NetexpError(
            f"{step} would lose the measured side of a two-sided network. Leave it out, or change "
            "the table before you read it."
        )
    return network
