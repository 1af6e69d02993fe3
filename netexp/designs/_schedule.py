"""What ramps and switchbacks share: their law, and their settings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from netexp._support.checks import check_binary, check_count
from netexp._support.findings import warn, with_findings
from netexp._support.ids import keyed, per_unit
from netexp._support.messages import IncompatibleError, Message, NetexpError, listing
from netexp._support.types import Array
from netexp.designs._arms import arm_codes
from netexp.designs._arms_law import ArmsLaw, comparison
from netexp.designs._base import BaseDesign, limits_of
from netexp.designs._cluster_law import ClusterLaw
from netexp.designs._observe import (
    as_labels,
    check_limits,
    on_balance,
    on_neighbours_alike,
    refusal,
)
from netexp.experiment import (
    MOST_CELLS,
    MOST_PERIODS,
    Assignment,
    Clock,
    Draw,
    Law,
    Newcomers,
    Swaps,
    make_assignment,
)
from netexp.network import Network

_NEAR = 1.25  # the factor within which a step counts as met
_PER_STEP = 4  # clusters in the smallest step, so that one more or less leaves it that near


def clusters_for(shares: Sequence[float]) -> int:
    """How many clusters of like size a ramp needs to meet its steps."""
    return math.ceil(_PER_STEP / min(share for share in shares if share > 0))


@dataclass(frozen=True, eq=False, repr=False)
class ScheduleLaw(Law):
    """A ramp if it has ``shares``, and else a switchback."""

    kind: ClassVar[str] = "schedule"

    inner: ClusterLaw | ArmsLaw | None  # None: everyone switches together
    shares: Sequence[float]
    n_blocks: int
    length: int | list[int]  # of every block, or of each

    def __post_init__(self) -> None:
        lengths = self.length if isinstance(self.length, list) else [self.length]
        if len([check_count("length", x) for x in lengths]) not in (1, self.n_blocks):
            raise NetexpError(
                f"length has {len(lengths)} numbers for {self.n_blocks} steps or blocks. Give one, "
                "or one each."
            )
        if check_count("n_blocks", self.n_blocks) != (len(self.shares) or self.n_blocks):
            raise NetexpError("The shares do not fit the blocks.")
        if self.n_periods > MOST_PERIODS or self.n_periods * len(self.network) > MOST_CELLS:
            raise NetexpError(
                f"The schedule has {self.n_periods:,} periods for {len(self.network):,} units. The "
                f"limits are {MOST_PERIODS:,} periods, and {MOST_CELLS:,} for the two multiplied. "
                "Check --length and the number of blocks, or use a longer --period."
            )

    @property
    def n_periods(self) -> int:
        return sum(self.length) if isinstance(self.length, list) else self.n_blocks * self.length

    @property
    def _lengths(self) -> Array:
        return np.broadcast_to(self.length, self.n_blocks)

    @property
    def _clustered(self) -> ClusterLaw:
        law = self.inner.inner if isinstance(self.inner, ArmsLaw) else self.inner
        assert isinstance(law, ClusterLaw)
        return law

    def describe(self) -> dict[str, Any]:
        timing = {
            "length": int(self._lengths.max()),
            "starts": self._lengths.cumsum() - self._lengths,
        }
        arms = (
            {"arm_shares": self.inner.describe()["arm_shares"]}
            if self.inner and self.arm_names
            else {}
        )
        return {"together": self.inner is None, "ramp": bool(self.shares), **timing, **arms}

    def versus(self, arm: int, against: int) -> Law:
        return comparison(self, arm, against) if self.arm_names else super().versus(arm, against)

    def delivered(self, rows: Array, cluster: Array | None) -> Array:
        return rows if self.inner is None else self._clustered.delivered(rows, cluster)

    def grown(self, draw: Draw, network: Network, newcomers: Newcomers) -> Law:
        if self.inner is None:
            return replace(self, network=network, joined=newcomers.joined)
        inner: Any = self.inner.grown(draw, network, newcomers)
        return replace(self, network=network, inner=inner, **limits_of(inner))

    def _spread(self, blocks: Array, cluster: Array | None) -> Draw:
        schedule = np.repeat(blocks.astype(np.int8), self._lengths, axis=0)
        return Draw(schedule[-1], cluster=cluster, schedule=schedule)

    def draw(self, rng: np.random.Generator) -> Draw:
        n = self.network.n_units
        if self.inner is None:
            first = rng.random((self.n_blocks + 1) // 2) < 0.5
            on = np.column_stack([first, ~first]).ravel()[: self.n_blocks]
            return self._spread(np.repeat(on[:, None], n, axis=1), None)
        cluster = self._clustered.draw(rng).cluster
        lottery = self._clustered.lottery(np.arange(n) if cluster is None else cluster)
        ticket = lottery.tickets(rng)
        variant = (
            self.inner.in_turn(lottery, ticket, rng) if isinstance(self.inner, ArmsLaw) else None
        )
        blocks = []
        for block in range(self.n_blocks):
            if block and not self.shares:  # the other half's turn, and then a fresh draw
                ticket = (ticket + 0.5) % 1 if block % 2 else lottery.tickets(rng)
            wanted = ticket < (self.shares[block] if self.shares else lottery.chance)
            blocks.append(lottery.treated(self._affordable(wanted, ticket, lottery.cost)))
        return self._spread(np.array(blocks), cluster)._replace(variant=variant)

    def exchangeable(self, draw: Draw) -> Swaps | None:
        is_free = self.inner is not None and self.budget is None  # a budget goes by their sizes
        return self._clustered.exchangeable(draw) if is_free else None

    def _on_coarse_steps(self, draw: Draw) -> list[Message]:
        if draw.cluster is None or draw.schedule is None or self.budget or not self.shares:
            return []
        sizes = np.bincount(draw.cluster[self.may_treat]) / self.may_treat.sum()
        typical, got = sizes @ sizes, draw.schedule[self.steps][:, self.may_treat].mean(axis=1)
        missed = []
        for share, x in zip(self.shares, got, strict=True):
            is_near = share / _NEAR < x < share * _NEAR
            if 0 < share < (typical / 2 if is_near else typical):  # a small cluster may be luck
                missed.append(f"{100 * share:.3g}% ({100 * x:.2g}% in this draw)")
        if not missed:
            return []
        enough = clusters_for(self.shares)
        text = (
            f"The clusters are too large for a step of {' or '.join(missed)}: a typical unit's "
            f"holds {typical:.0%} of all. Ask for at least {enough:,} (--n-clusters {enough}), or "
            "use --design auto."
        )
        return [Message("large_clusters", text)]

    def _affordable(self, wanted: Array, ticket: Array, cost: Array) -> Array:
        """The lowest tickets while they fit, so that nobody on a ramp loses the treatment."""
        if self.budget is None:
            return wanted
        order = np.argsort(ticket)
        fits = np.empty(ticket.size, bool)
        fits[order] = np.cumsum((cost * wanted)[order]) <= self.budget
        return wanted & fits

    def advise(self, draw: Draw) -> None:
        warn(*self._on_coarse_steps(draw))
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
        arms = self.delivered(schedule, cluster)
        variant, schedule = arms.max(axis=0), arms > 0
        if (mixed := (schedule & (arms != variant)).any(axis=0)).any():
            raise refusal(f"a unit keeps one variant, but {listing(units[mixed])} get several")
        blocks = schedule[self.describe()["starts"]]
        early = (np.repeat(blocks, self._lengths, axis=0) != schedule).any(axis=0)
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
        rows = np.vstack([blocks, *(variant == k for k in range(2, len(self.arm_names)))])
        draw = self._spread(blocks, self._clustered.clusters_behind(rows, cluster))
        return draw._replace(variant=variant if self.arm_names else None)


class ScheduledDesign(BaseDesign):
    design: Any
    length: Any
    start: Any
    period: str
    time_zone: str | None

    def _law_of(self, network: Network, seed: int, shares: list[float], n_blocks: int) -> Law:
        several = isinstance(self.length, list | tuple | np.ndarray)
        length: Any = (
            [check_count("length", x) for x in self.length]
            if several
            else check_count("length", self.length)
        )
        Clock.of(self.start, self.period, self.time_zone)
        if self.design is None:
            return ScheduleLaw(network, seed, None, shares, n_blocks, length)
        inner = self._fit_within(self.design, network, seed).for_wrapping()
        clustered = inner.inner if isinstance(inner, ArmsLaw) else inner
        if not isinstance(clustered, ClusterLaw):
            raise IncompatibleError(
                f"{type(self.design).__name__} cannot run over time, as it has no units or "
                "clusters that can be switched on one by one. Use Communities, GCR, RGCR or "
                "Bernoulli."
            )
        if shares and inner.stratum_chances() is not None:
            raise NetexpError("A ramp's shares hold in every stratum. Leave p out.")
        limits: dict[str, Any] = limits_of(inner) | {"arm_names": inner.arm_names}
        wrapped = inner if isinstance(inner, ArmsLaw) else clustered
        return ScheduleLaw(network, seed, wrapped, shares, n_blocks, length, **limits)

    def learned(self) -> dict[str, Any]:
        return Clock.of(self.start, self.period, self.time_zone).record()

    @with_findings
    def observe(
        self, z: Any, *, cluster: Any = None, accept: Sequence[str] = (), **others: Any
    ) -> Assignment:  # type: ignore[override]
        """The Assignment of a schedule that was made elsewhere.

        Parameters
        ----------
        z : 0/1 array or DataFrame
            The treatment by period and unit. A DataFrame has the ids as its columns.
            Around `Arms` it holds their names.
        cluster : labels, optional
            Needed where the design's clusters are not fixed.
        accept : list of str
            The codes of findings to go on with, as the data are right after all.
        """
        law = self.fitted_law()
        assert isinstance(law, ScheduleLaw)
        units = law.network.units
        for name in (name for name, value in others.items() if value is not None):
            raise NetexpError(f"A schedule takes no {name}. Leave it out.")
        if isinstance(z, Assignment):
            names = np.array(z.law.arm_names, object)
            z = z.schedule if z.variant is None else names[z.schedule * z.variant]
        if np.ndim(z) != 2 or len(z) != law.n_periods:
            raise NetexpError(
                f"The schedule must have a row for each of the {law.n_periods} periods, and a "
                f"column for each unit; got the shape {np.shape(z)}."
            )
        rows = z if keyed(z) is None else (row for _, row in z.iterrows())
        if law.arm_names:
            schedule = np.array([arm_codes(units, row, law.arm_names) for row in rows])
        else:
            schedule = np.array([check_binary("z", per_unit(units, row, "z")) for row in rows])
        draw = law.observed(schedule, as_labels(units, cluster, "cluster"))
        Z = make_assignment(law, draw, {**self.record_, "observed": True})
        warn(*on_neighbours_alike(Z), *on_balance(Z))
        return Z
