"""Units that affect each other through groups; and two sides, of which one is treated."""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.checks import frozen
from netexp._support.display import Facts
from netexp._support.messages import IncompatibleError, Message, NetexpError, count
from netexp._support.types import Array
from netexp.kernels import components
from netexp.network._network import Graph, Network, Rows, Sums, assemble, made, mean_of

_MOST_PAIRS = 100_000_000  # of fellow members that are ever listed: about 3 GB on the way
_PAIRS_AT_ONCE = 5_000_000  # when they are only counted


class GroupNetwork(Network):
    """``membership`` has each unit's places in ``group_names``."""

    kind: ClassVar[str] = "groups"
    lists_ties: ClassVar[bool] = False
    suits_isolation: ClassVar[bool] = False
    _fields: ClassVar[tuple[str, ...]] = ("membership", "group_names")

    membership: Rows
    group_names: pd.Index

    @cached_property
    def members(self) -> sparse.csr_array:
        """G. Do not change it."""
        ptr, idx = (array.view(np.int32) for array in self.membership)
        return sparse.csr_array((np.ones(idx.size), idx, ptr), (len(self), len(self.group_names)))

    @cached_property
    def group_sizes(self) -> Array:
        return frozen(np.bincount(self.members.indices, minlength=len(self.group_names)))

    @cached_property
    def group(self) -> Array | None:
        """Each unit's place in ``group_names``, and -1 for none; None if groups overlap."""
        joined = np.diff(self.members.indptr)
        if joined.max() > 1:
            return None
        group = np.full(len(self), -1)
        group[joined > 0] = self.members.indices
        return frozen(group)

    @property
    def is_market(self) -> bool:
        return self.group is None

    def own_clusters(self) -> tuple[Array, list[str]] | None:
        """The groups, if no unit is in two. A unit in none is its own."""
        if self.is_market or self.group is None:
            return None
        alone = self.group < 0
        labels = np.where(alone, len(self.group_names) + np.cumsum(alone) - 1, self.group)
        return labels, [*map(str, self.group_names), *(f"{u} alone" for u in self.units[alone])]

    def for_clustering(self, weighted: bool) -> Graph:
        """The groups follow the units, and are clustered with them."""
        members = self.members[:, self.group_sizes > 1].astype(np.float32)
        both = sparse.block_array([[None, members], [members.T, None]], format="csr")
        mass = np.diff(both.indptr).astype(np.float64)
        return Graph(*Rows.of(both.indptr, both.indices), frozen(both.data), mass)

    @cached_property
    def _per_fellow(self) -> Array:
        """D."""
        return (self.group_sizes > 1) / np.maximum(self.group_sizes - 1, 1)

    def _sums(self, by_group: Array) -> Sums:
        own = self.members @ by_group
        totals = self.members.T
        return lambda values: self.members @ (by_group * (totals @ values)) - own * values

    @cached_property
    def in_strength(self) -> Array:
        return frozen(self.members @ (self.group_sizes > 1))

    def averaging(self, weighted: bool = False) -> Any:
        return mean_of(self._sums(self._per_fellow), self.in_strength)

    def neighbour_count(self, marked: Array) -> Array:
        """A fellow member counts once for each group that the two share."""
        return self._sums(np.ones(len(self.group_names)))(marked.astype(np.float64))

    def neighbours_in(self, sets: sparse.csr_array) -> sparse.csr_array:
        members = self.members.astype(bool)
        return members @ (members.T @ sets)

    @cached_property
    def _meetings(self) -> Array:
        return np.asarray(self.members @ (self.group_sizes - 1)).astype(np.int64)

    @cached_property
    def in_degree(self) -> Array:
        """Past the limit on pairs, a fellow member counts once for each shared group."""
        if self.group is not None or self._meetings.sum() > _MOST_PAIRS:
            return frozen(np.minimum(self._meetings, len(self) - 1))
        members = self.members.astype(bool)
        turned = sparse.csr_array(members.T)
        cuts = np.flatnonzero(np.diff(np.cumsum(self._meetings) // _PAIRS_AT_ONCE)) + 1
        spans = zip([0, *cuts], [*cuts, len(self)], strict=True)
        met = np.concatenate([np.diff((members[a:b] @ turned).indptr) for a, b in spans])
        return frozen(np.maximum(met - 1, 0), np.int64)

    @property
    def n_ties(self) -> int:
        return int(self.in_degree.sum()) // 2

    @property
    def pass_cost(self) -> int:
        return self.n_units + 2 * self.members.nnz

    @property
    def cohesion(self) -> Array:
        return np.asarray(1 / np.maximum(self.in_strength, 1))

    def other_means(self) -> list[Any]:
        """With every fellow member alike, and with small groups before large ones."""
        if self.group is not None:
            return []
        ways = self._sums(1.0 * (self.group_sizes > 1)), self._sums(self._per_fellow**2)
        return [mean_of(sums, sums(np.ones(len(self)))) for sums in ways]

    @cached_property
    def component(self) -> Array:
        joined = sparse.block_array([[None, self.members], [self.members.T, None]], format="csr")
        labels = components(*Rows.of(joined.indptr, joined.indices))[: len(self)]
        return frozen(pd.factorize(labels)[0])

    @cached_property
    def _spelled_out(self) -> Network:
        if self._meetings.sum() > _MOST_PAIRS:
            text = (
                f"This needs every tie spelled out, and these groups hold about "
                f"{count(self.n_ties, 'tie')}: too many. Use the design communities, saturation, "
                "bernoulli, or gcr with your own clusters, and the estimator dose or dim."
            )
            raise IncompatibleError(Message("too_many_ties", text))
        ties = sparse.csr_array(self.members * self._per_fellow) @ self.members.T
        ties = sparse.csr_array(ties - sparse.diags_array(ties.diagonal()))
        ties.eliminate_zeros()
        ties.sort_indices()
        return assemble(self.units, ties.indptr, ties.indices, ties.data, False)

    @property
    def outgoing(self) -> Rows:  # type: ignore[override]
        return self._spelled_out.outgoing

    @property
    def strengths(self) -> Array | None:  # type: ignore[override]
        return self._spelled_out.strengths

    def part(self, chosen: Array) -> Network:
        members = self.members[chosen]
        kept = np.unique(members.indices)
        return from_members(
            type(self), self.units[chosen], self.group_names[kept], members[:, kept]
        )

    def same_ties(self, other: Network) -> bool:
        return self is other or (
            isinstance(other, GroupNetwork)
            and self.units.equals(other.units)
            and all(map(np.array_equal, self.membership, other.membership))
        )

    def facts(self) -> Facts:
        sizes = self.group_sizes
        spread = f"of {sizes.min():,} to {sizes.max():,} units, median {np.median(sizes):,.0f}"
        each = f"; a unit is in {self.members.nnz / len(self):.1f}" * (self.group is None)
        return [("Units", f"{self.n_units:,}"), ("Groups", f"{sizes.size:,}, {spread}{each}")]

    def __repr__(self) -> str:
        return f"Network({count(len(self), 'unit')} in {count(len(self.group_names), 'group')})"


def from_members(
    kind: type[GroupNetwork], units: pd.Index, names: pd.Index, members: Any, **rest: Any
) -> GroupNetwork:
    """``members`` is a CSR matrix of units by groups."""
    members.sum_duplicates()
    rows = Rows.of(members.indptr, members.indices)
    return made(kind, units, membership=rows, group_names=names.rename("unit"), **rest)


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
