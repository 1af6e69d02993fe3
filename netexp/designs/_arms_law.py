"""The law of several arms: a design's items are treated, and then dealt out to the variants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from netexp._support.derived import derived
from netexp._support.findings import silenced
from netexp._support.messages import IncompatibleError, NetexpError
from netexp._support.types import Array
from netexp.designs._base import limits_of
from netexp.designs._cluster_law import ClusterLaw
from netexp.designs._lottery import Lottery, Offer, in_blocks
from netexp.designs.isolation import IsolationLaw
from netexp.experiment import Draw, Law, Newcomers, Redraws, Swaps
from netexp.network import Network

_LARGEST_BLOCK = 12  # items; shares that need more are rounded at random within blocks
_PATIENCE = 20  # times the expected tries for a balance, after which no other draw has it
_FEW_OFFERS = 12  # whose exact chances are averaged, where the clusters are drawn too


def _block_size(shares: Array) -> int:
    """The fewest items that hold each arm a whole number of times."""
    sizes = np.arange(1, max(_LARGEST_BLOCK, shares.size) + 1)
    misfit = np.abs((np.outer(sizes, shares) + 0.5) % 1 - 0.5).max(axis=1) / sizes
    return int(sizes[misfit.round(9).argmin()])


@dataclass(frozen=True, eq=False, repr=False)
class ArmsLaw(Law):
    kind: ClassVar[str] = "arms"

    inner: ClusterLaw | IsolationLaw
    shares: Sequence[Sequence[float]]  # one row, or one for each stratum

    def __post_init__(self) -> None:
        shares = np.array(self.shares, np.float64)
        rows = 1, max(len(self.stratum_names), 1)
        fits = shares.shape in [(k, len(self.arm_names)) for k in rows] and shares.min() >= 0
        if not fits or not np.allclose(shares.sum(axis=1), 1):
            raise NetexpError("The shares do not fit the arms.")

    @cached_property
    def _shares(self) -> Array:
        return np.broadcast_to(self.shares, (max(len(self.stratum_names), 1), len(self.arm_names)))

    def describe(self) -> dict[str, Any]:
        return {**self.inner.describe(), "arm_shares": np.mean(self.shares, axis=0).tolist()}

    @property
    def treats_alike(self) -> bool:
        return self.inner.treats_alike

    def shared_out(self, lottery: Lottery) -> Lottery:
        """With the chance of any variant, and in place of pairs, blocks that hold every arm."""
        chance = 1 - self._shares[self._home(lottery), 0]
        if lottery.style != "pairs":
            if self.budget is not None:  # items cost the same, and a fixed number is treated
                chance = chance * min(self.budget // lottery.cost[0] / np.ceil(chance.sum()), 1)
                return lottery._replace(chance=chance, budget=self.budget)
            return lottery._replace(chance=chance)
        size = _block_size(self._shares.mean(axis=0))
        stratum = self._home(lottery)
        key = -lottery.cost if isinstance(self.inner, ClusterLaw) or self.budget else lottery.block
        return lottery._replace(stratum=stratum, block=in_blocks(key, stratum, size), chance=chance)

    def _home(self, lottery: Lottery) -> Array:
        """Each item's stratum. Pairs may have pooled the odd ones out."""
        home = np.zeros(lottery.cost.size + 1, np.int64)
        home[lottery.item] = 0 if self.strata is None else self.strata
        return np.where(lottery.stratum < len(self._shares), lottery.stratum, home[:-1])

    def dealt(self, lottery: Lottery, chosen: Array, rng: np.random.Generator) -> Array:
        """The variant of each chosen item, in balance within its block; 0 for the others."""
        variant = np.zeros(chosen.size + 1, np.int16)
        if chosen.any():
            block = np.unique(lottery.block[chosen], return_inverse=True)[1]
            some = lottery._replace(
                cost=lottery.cost[chosen], stratum=lottery.stratum[chosen], block=block
            )
            edges = self._shares[self._home(lottery)[chosen], 1:].cumsum(axis=1)
            ticket = some.tickets(rng)[:, None] * edges[:, -1:]
            variant[:-1][chosen] = 1 + (ticket >= edges[:, :-1]).sum(axis=1)
        return variant

    def in_turn(self, lottery: Lottery, ticket: Array, rng: np.random.Generator) -> Array:
        """Over time: every unit's variant, in balance among those that join together."""
        shares = self._shares.mean(axis=0)[1:]
        block = in_blocks(ticket, lottery.stratum, _block_size(shares / shares.sum()))
        lottery = lottery._replace(block=block, style="complete")
        return self.dealt(lottery, np.ones(ticket.size, bool), rng)[lottery.item]

    @property
    def redraws_within_set(self) -> bool:  # type: ignore[override]
        return self.inner.redraws_within_set

    def draw(self, rng: np.random.Generator) -> Draw:
        return self._drawn(self.inner.offer(rng), rng)

    def redraw(self, observed: Draw, rng: np.random.Generator) -> Draw:
        if not isinstance(self.inner, IsolationLaw):
            return self.draw(rng)
        return self._drawn(self.inner.offer_of(np.flatnonzero(np.asarray(observed.isolated))), rng)

    def _drawn(self, offer: Offer, rng: np.random.Generator) -> Draw:
        lottery, owner, drawn = offer
        lottery = self.shared_out(lottery)
        treated = lottery.draw(rng)
        pair = np.append(lottery.block, -1)[lottery.item] if lottery.style == "pairs" else None
        return drawn(treated)._replace(pair=pair, variant=self.dealt(lottery, treated, rng)[owner])

    def on_network(self, network: Network) -> Law:
        return replace(self, network=network, inner=self.inner.on_network(network))  # type: ignore[arg-type]

    def grown(self, draw: Draw, network: Network, newcomers: Newcomers) -> Law:
        inner = self.inner.grown(draw, network, newcomers)
        assert isinstance(inner, ClusterLaw)
        shares = [self._shares.mean(axis=0).tolist()]
        if len(self.shares) > 1:
            rows = dict(zip(self.stratum_names, self.shares, strict=True))
            shares = [list(rows.get(name, shares[0])) for name in inner.stratum_names]
        return ArmsLaw(
            network, self.seed, inner, shares, arm_names=self.arm_names, **limits_of(inner)
        )

    def chances_of(self, arm: int) -> Array | None:
        """Each unit's chance of an arm, where a formula gives it."""
        if self.budget is not None or isinstance(self.inner, IsolationLaw):
            return None
        if len(self.shares) == 1:
            return np.asarray(self.may_treat * self.shares[0][arm])
        return np.asarray(self.may_treat * self._shares[self.strata, arm])

    def exposure_chances_of(self, arm: int) -> Array:
        """Each unit's chance that its whole neighbourhood has an arm."""
        return np.asarray(self._exposure_chances[arm])

    @cached_property
    def _exposure_chances(self) -> Array:
        with silenced():
            offers = [self.inner.offer(self.portable_stream(5, k)) for k in range(_FEW_OFFERS)]
        sums = np.zeros((len(self.arm_names), len(self.network)))
        for lottery in (self.shared_out(offer.lottery) for offer in offers):
            shares = self._shares[self._home(lottery)].T.copy()
            shares[1:] *= lottery.chances() / np.maximum(1 - shares[0], 1e-300)
            shares[0] = 1 - shares[1:].sum(axis=0)
            for total, share in zip(sums, shares, strict=True):
                if isinstance(self.inner, IsolationLaw):
                    total += share.mean() * self.inner.probabilities().sum(axis=1)
                else:
                    one = lottery._replace(chance=share, budget=None)
                    total += one.exposure_chances(self.network)[:, 1]
        return sums / len(offers)

    def versus(self, arm: int, against: int) -> Law:
        return comparison(self, arm, against)

    def swaps(self, draw: Draw) -> Swaps:
        assert draw.isolated is not None and draw.cluster is not None and draw.pair is not None
        if isinstance(self.inner, IsolationLaw):
            lottery, owner, _ = self.inner.offer_of(np.flatnonzero(draw.isolated))
        else:
            lottery = self.inner.lottery(
                draw.cluster if draw.cluster.max() >= 0 else np.arange(draw.cluster.size)
            )
            owner = lottery.item
        group = lottery.swaps().group.copy()
        if draw.pair.max() >= 0:
            group[lottery.item[lottery.item >= 0]] = draw.pair[lottery.item >= 0]
        return Swaps(owner, group)

    def exchangeable(self, draw: Draw) -> Swaps | None:
        if isinstance(self.inner, IsolationLaw) or draw.cluster is None:
            return None
        return self.shared_out(self.inner.lottery(draw.cluster)).swaps()

    def with_arms(self, draw: Draw, variant: Array, owner: Array) -> Draw:
        """The same items with other arms."""
        if not isinstance(self.inner, IsolationLaw):
            return draw._replace(treated=variant[owner] > 0, exposure=None, variant=variant[owner])
        drawn = self.inner.offer_of(np.flatnonzero(np.asarray(draw.isolated))).drawn
        return drawn(variant[:-1] > 0)._replace(pair=draw.pair, variant=variant[owner])


@derived
def _one_comparison(law: VersusLaw, whole: Redraws) -> Redraws:
    return replace(whole, treated_arm=law.arm, other_arms=law.other_arms)


def comparison(law: Law, arm: int, against: int) -> VersusLaw:
    """It is kept on the law, so that what is derived from it is worked out once."""
    if arm == against:
        raise NetexpError(
            f"{law.arm_names[arm]!r} cannot be compared with itself. Name another arm."
        )
    made = vars(law).setdefault("comparisons", {})
    if (arm, against) not in made:
        made[arm, against] = VersusLaw(law.network, law.seed, law, arm, against, **limits_of(law))
    return made[arm, against]  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False, repr=False)
class VersusLaw(Law):
    """One arm counts as treated, and one as the control. The others are set apart."""

    draws_in_balance: ClassVar[bool] = True

    whole: Law
    arm: int
    against: int

    @property
    def _arms(self) -> ArmsLaw:
        arms = self.whole if isinstance(self.whole, ArmsLaw) else getattr(self.whole, "inner", None)
        assert isinstance(arms, ArmsLaw)
        return arms

    @property
    def redraws_within_set(self) -> bool:  # type: ignore[override]
        return self._arms.inner.redraws_within_set

    @property
    def n_periods(self) -> int:
        return self.whole.n_periods

    @property
    def treats_alike(self) -> bool:
        return self.whole.treats_alike

    def describe(self) -> dict[str, Any]:
        names = self.whole.arm_names
        return {**self.whole.describe(), "versus": (names[self.arm], names[self.against])}

    def state(self) -> tuple[str, dict[str, Any]]:
        raise IncompatibleError("One comparison is no plan. Save the assignment with all its arms.")

    def reversed(self) -> Law | None:
        is_earlier = self.arm < self.against and not self.n_periods
        return self.whole.versus(self.against, self.arm) if is_earlier else None

    def compared(self, whole: Draw) -> Draw:
        assert whole.variant is not None
        schedule = whole.treated[None] if whole.schedule is None else whole.schedule
        arm = np.where(schedule > 0, whole.variant.astype(np.int16), 0)
        # The ineligible stay untreated in every world, so they belong to both sides.
        others = np.array([(arm == k) & self.may_treat for k in self.other_arms])
        others = others.reshape(-1, *arm.shape)
        treated = (arm == self.arm) & self.may_treat
        isolated = whole.isolated
        if isolated is not None and isolated.any():
            centre = np.where(np.asarray(whole.exposure) == 1, whole.variant, 0)
            isolated = isolated & np.isin(centre, (self.arm, self.against))
            exposure = np.where(isolated, centre == self.arm, np.where(self.reachable, -1, 0))
        else:
            beside_others = self.exposure_of(others[:, -1].sum(axis=0)) != 0
            exposure = np.where(beside_others, -1, self.exposure_of(treated[-1]))
        pair = (
            whole.pair
            if isolated is None or not isolated.any() or whole.pair is None
            else np.where(isolated, whole.pair, -1)
        )
        kept = treated if self.n_periods else None
        return Draw(
            treated[-1], exposure, isolated, pair, whole.cluster, None, kept, None, others, whole
        )

    def draw(self, rng: np.random.Generator) -> Draw:
        return self.compared(self.whole.randomize(rng))

    def redraws(self, observed: Draw | None = None) -> Redraws:
        """Those of all the arms, so that every comparison's errors line up."""
        whole = self.whole.redraws(None if observed is None else observed.whole)
        return _one_comparison(self, whole)

    @property
    def other_arms(self) -> tuple[int, ...]:
        arms = range(len(self.whole.arm_names))
        return tuple(arm for arm in arms if arm not in (self.arm, self.against))

    def _free(self, whole: Draw) -> tuple[Swaps, Array, Array]:
        """The items, each one's arm, and those that are in one of the two."""
        swaps = self.whole.swaps(whole)
        variant = np.zeros(swaps.group.size + 1, np.int16)
        variant[swaps.item] = np.asarray(whole.variant)
        variant[-1] = 0
        return swaps, variant, np.flatnonzero(np.isin(variant[:-1], (self.arm, self.against)))

    def redraw(self, observed: Draw, rng: np.random.Generator) -> Draw:
        """For an exact test of these two arms, which change places while the others stay."""
        if self.n_periods or observed.whole is None:
            return self.draw(rng)
        (owner, group), variant, free = self._free(observed.whole)
        in_order = free[np.argsort(group[free], kind="stable")]
        for _ in range(round(_PATIENCE / self.acceptance)):
            variant[in_order] = variant[free[np.argsort(group[free] + rng.random(free.size))]]
            if self.whole.accepts(whole := self._arms.with_arms(observed.whole, variant, owner)):
                return self.compared(whole)
        return observed

    def swaps(self, draw: Draw) -> Swaps:
        if self.n_periods or self.redraws_within_set or draw.whole is None:
            raise IncompatibleError(
                "With several arms, the test for spillover needs clusters or units that hold one "
                "arm."
            )
        (owner, group), _, free = self._free(draw.whole)
        place = np.full(group.size + 1, -1)
        place[free] = np.arange(free.size)
        return Swaps(place[owner], group[free])

    def on_network(self, network: Network) -> Law:
        return self.whole.on_network(network).versus(self.arm, self.against)

    def treatment_chances(self) -> Array | None:
        return None if self.n_periods else self._arms.chances_of(self.arm)

    def stratum_chances(self) -> Array | None:
        shares = np.array(self._arms.shares)[:, [self.arm, self.against]]
        return shares[:, 0] / np.maximum(shares.sum(axis=1), 1e-300) if len(shares) > 1 else None

    def _probabilities(self, n_jobs: int | None) -> Array:
        """The formula is exact for coins and fixed counts. Else draws are drawn towards it."""
        guess = np.column_stack(
            [self._arms.exposure_chances_of(k) for k in (self.against, self.arm)]
        )
        inner = self._arms.inner
        if isinstance(inner, IsolationLaw) or (
            len(inner.clusterings()) == 1 and self.budget is None
        ):
            return guess
        counts, n_draws = self.exposure_counts(100, 2000, n_jobs)
        guess = np.maximum(guess, 0.1 / max(n_draws, 1))
        return np.asarray((counts + 1) * guess / (n_draws * guess + 1))
