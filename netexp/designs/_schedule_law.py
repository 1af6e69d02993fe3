"""The law of a design over time: another design's items, and the periods in which each is on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from netexp._support.checks import check_count
from netexp._support.messages import Message, NetexpError, listing, warn
from netexp._support.types import Array
from netexp.assignment import Draw, Law
from netexp.designs._clustered import ClusterLaw
from netexp.designs._observe import check_limits, refusal


@dataclass(frozen=True, eq=False, repr=False)
class ScheduleLaw(Law):
    """A ramp if it has ``shares``, and else a switchback."""

    kind: ClassVar[str] = "schedule"

    inner: ClusterLaw | None  # None: everyone switches together
    shares: Sequence[float]
    n_blocks: int
    length: int

    def __post_init__(self) -> None:
        check_count("length", self.length)
        if check_count("n_blocks", self.n_blocks) != (len(self.shares) or self.n_blocks):
            raise NetexpError("The shares do not fit the blocks.")

    @property
    def n_periods(self) -> int:
        return self.n_blocks * self.length

    def describe(self) -> dict[str, Any]:
        return {"together": self.inner is None, "length": self.length, "ramp": bool(self.shares)}

    def _spread(self, blocks: Array, cluster: Array | None) -> Draw:
        schedule = np.repeat(blocks.astype(np.int8), self.length, axis=0)
        return Draw(schedule[-1], cluster=cluster, schedule=schedule)

    def draw(self, rng: np.random.Generator) -> Draw:
        n = self.network.n_units
        if self.inner is None:
            first = rng.random((self.n_blocks + 1) // 2) < 0.5
            on = np.column_stack([first, ~first]).ravel()[: self.n_blocks]
            return self._spread(np.repeat(on[:, None], n, axis=1), None)
        cluster = self.inner.draw(rng).cluster
        lottery = self.inner.lottery(np.arange(n) if cluster is None else cluster)
        ticket = lottery.tickets(rng)
        blocks = []
        for block in range(self.n_blocks):
            if block and not self.shares:  # the other half's turn, and then a fresh draw
                ticket = (ticket + 0.5) % 1 if block % 2 else lottery.tickets(rng)
            wanted = ticket < (self.shares[block] if self.shares else lottery.chance)
            blocks.append(lottery.treated(self._affordable(wanted, ticket, lottery.cost)))
        return self._spread(np.array(blocks), cluster)

    def _affordable(self, wanted: Array, ticket: Array, cost: Array) -> Array:
        """The lowest tickets while they fit, so that nobody on a ramp loses the treatment."""
        if self.budget is None:
            return wanted
        order = np.argsort(ticket)
        fits = np.empty(ticket.size, bool)
        fits[order] = np.cumsum((cost * wanted)[order]) <= self.budget
        return wanted & fits

    def advise(self) -> None:
        if self.budget and not self.shares:
            text = (
                f"The budget limits the units treated at a time, to {self.budget:,}. As the arms "
                "change, more are treated in all. To limit those, mark them as the eligible."
            )
            warn(Message("budget", text))
        if self.budget and self.shares and self.shares[-1] * self.may_treat.sum() > self.budget + 1:
            text = (
                f"The budget of {self.budget:,} units stops the ramp short of its last share, "
                f"{self.shares[-1]:.0%}. Lower the shares, or raise the budget."
            )
            warn(Message("budget", text))

    def observed(self, schedule: Array, cluster: Array | None) -> Draw:
        """Refuse a schedule that breaks the design's limits, its blocks or its clusters."""
        units = self.network.units
        blocks = schedule[:: self.length]
        early = (np.repeat(blocks, self.length, axis=0) != schedule).any(axis=0)
        if early.any():
            raise refusal(f"the treatment changes within a block for {listing(units[early])}")
        for row in blocks:
            check_limits(self, row)
        falls = (blocks[:-1] & ~blocks[1:]).any(axis=0)
        if self.shares and falls.any():
            raise refusal(
                f"a ramp takes the treatment from nobody, but {listing(units[falls])} lose it"
            )
        if self.inner is None:
            if (blocks != blocks[:, :1]).any():
                raise refusal("without a design, everyone must switch together")
            return self._spread(blocks, None)
        return self._spread(blocks, self.inner.clusters_behind(blocks, cluster))
