"""Algorithm 2, from an isolated set to a treatment; and each unit's chance of each arm.

split S into a treated and a control half, completely at random or within pairs
treat the whole neighbourhood N(i) of each unit in the treated half, and nobody else
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from netexp._support.checks import check_choice
from netexp._support.findings import warn
from netexp._support.messages import Message, NetexpError, listing
from netexp._support.seeds import lasting_seed, new_seed
from netexp._support.types import Array
from netexp.designs._lottery import Lottery, Offer, make_lottery
from netexp.designs._observe import check_blocks, refusal, refuse_extras
from netexp.experiment import Draw, Law, PerUnit, Swaps, too_few_isolated
from netexp.kernels import Clocks, closed_sum, isolate, isolation_sums, owners, set_clocks

FEW_ISOLATED = 30
CONTRASTS = ("total", "direct", "spillover")


def few_isolated_warning(size: str) -> str:
    return Message(
        "few_isolated",
        f"Only {size} units are isolated on this network: too few to learn much. A cluster design "
        "such as RGCR (--design rgcr) uses more of it; `netexp compare` shows which does best.",
    )


def first_chance(hazard: Array, frequency: Array) -> Array:
    """Blend two unbiased estimates of a chance, each weighted by where it is the more precise."""
    return frequency**2 + (1 - frequency) * np.minimum(hazard, 1)


def _sums(law: IsolationLaw, draws: range) -> Array:
    network = law.treatable
    paired = law.randomization == "pairs"
    seed = lasting_seed(law.seed, 1)
    return isolation_sums(
        network.neighbourhoods, law.clocks, network.in_degree, paired, seed, draws.start, draws.stop
    )


@dataclass(frozen=True, eq=False, repr=False)
class IsolationLaw(Law):
    kind: ClassVar[str] = "isolation"
    arrays: ClassVar = {"log_weight": PerUnit(-1e9, 1e9, "f")}
    redraws_within_set: ClassVar[bool] = True

    log_weight: Array
    randomization: str
    contrast: str

    def __post_init__(self) -> None:
        check_choice("randomization", self.randomization, ("pairs", "complete"))
        check_choice("contrast", self.contrast, CONTRASTS)

    @cached_property
    def clocks(self) -> Clocks:
        return set_clocks(self.log_weight)

    def describe(self) -> dict[str, Any]:
        return {"contrast": self.contrast}

    @property
    def treats_alike(self) -> bool:
        return False  # a unit with many ties lies in many neighbourhoods, and is seldom isolated

    def draw(self, rng: np.random.Generator) -> Draw:
        # Visit units in weighted random order; keep each that conflicts with none kept so far.
        kept, _ = isolate(self.treatable.neighbourhoods, self.clocks, new_seed(rng))
        kept = kept if self.eligible is None else kept[self.reachable[kept]]
        if kept.size < 2:
            raise too_few_isolated(kept.size)
        if kept.size < FEW_ISOLATED:
            warn(few_isolated_warning(str(kept.size)))
        kept = rng.permutation(kept)
        if self.limited:
            lottery = self._lottery(kept)
            return self._within_limits(kept, lottery, lottery.draw(rng))
        pair = None
        if self.randomization == "pairs":
            # Sort by falling degree, ties at random, and pair off. An odd set ends in a triple.
            kept = kept[np.argsort(-self.network.in_degree[kept], kind="stable")]
            pair = np.full(self.network.n_units, -1)
            pair[kept] = np.minimum(np.arange(kept.size) // 2, kept.size // 2 - 1)
        return self._randomize(kept, pair, rng)

    def offer(self, rng: np.random.Generator) -> Offer:
        return self.offer_of(np.flatnonzero(np.asarray(self.draw(rng).isolated)))

    def offer_of(self, kept: Array) -> Offer:
        kept = kept.astype(np.uint32)
        owner = owners(*self.treatable.incoming, kept).astype(np.int64)
        owner[owner == kept.size] = -1
        return Offer(self._lottery(kept), owner, lambda arm: self._complete(kept, arm, None))

    def redraw(self, observed: Draw, rng: np.random.Generator) -> Draw:
        assert observed.isolated is not None and observed.pair is not None
        kept = np.flatnonzero(observed.isolated).astype(np.uint32)
        if self.limited:
            lottery = self._lottery(kept, observed.pair)
            return self._within_limits(kept, lottery, lottery.draw(rng))
        if self.randomization == "complete":
            return self._randomize(kept, None, rng)
        return self._randomize(kept[np.argsort(observed.pair[kept])], observed.pair, rng)

    def _lottery(self, kept: Array, pair: Array | None = None) -> Lottery:
        """Each isolated unit is an item, and costs what its contrast treats."""
        cost = self.treatable.in_degree[kept] * (self.contrast != "direct")
        cost = cost + self.may_treat[kept] * (self.contrast != "spillover")
        item = np.full(self.network.n_units, -1)
        item[kept] = np.arange(kept.size)
        stratum = np.zeros(kept.size, np.int64) if self.strata is None else self.strata[kept]
        order = np.argsort(-self.network.in_degree[kept], kind="stable")
        rates = np.full(stratum.max() + 1, 0.5)
        lottery = make_lottery(item, cost, stratum, rates, self.randomization, self.budget, order)
        return lottery.with_pairs(pair)

    def _within_limits(self, kept: Array, lottery: Lottery, arm: Array) -> Draw:
        paired = lottery.style == "pairs"
        return self._complete(
            kept, arm, np.append(lottery.block, -1)[lottery.item] if paired else None
        )

    def swaps(self, draw: Draw) -> Swaps:
        assert draw.isolated is not None and draw.pair is not None
        kept = np.flatnonzero(draw.isolated).astype(np.uint32)
        owner = owners(*self.treatable.incoming, kept).astype(np.int64)
        moves = self._complete(kept, np.ones(kept.size, bool), None).treated
        group = draw.pair[kept] if draw.pair.max() >= 0 else self._lottery(kept).block
        return Swaps(np.where(moves, owner, -1), group)

    def _randomize(self, kept: Array, pair: Array | None, rng: np.random.Generator) -> Draw:
        """Treat one of each block, with ``kept`` in block order; or half of the set."""
        if pair is None:
            chosen = rng.permutation(kept.size)[: kept.size // 2]
        else:
            sizes = np.bincount(pair[kept])
            chosen = np.cumsum(sizes) - sizes + rng.integers(sizes)
        arm = np.zeros(kept.size, bool)
        arm[chosen] = True
        return self._complete(kept, arm, pair)

    def _complete(self, kept: Array, arm: Array, pair: Array | None) -> Draw:
        """Treat the neighbourhoods of the treated arm, or the part that the contrast names."""
        n = self.network.n_units
        centres = kept[arm]
        if self.contrast == "direct":
            treated = np.zeros(n, bool)
        else:
            treated = owners(*self.treatable.incoming, centres) < centres.size
        treated[centres] = self.contrast != "spillover"
        exposure = np.full(n, -1)
        exposure[kept] = arm
        isolated = exposure >= 0
        if self.eligible is not None:
            treated = treated & self.eligible
            exposure = np.where(self.reachable, exposure, 0)
        return Draw(treated, exposure, isolated, pair)

    def observe(self, given: Draw) -> Draw:
        refuse_extras(
            given,
            "isolated",
            "exposure",
            "pair" * (self.randomization == "pairs" or bool(self.budget)),
        )
        if given.isolated is None:
            raise NetexpError("An isolation design needs the isolated set: pass isolated=.")
        network = self.treatable
        kept = np.flatnonzero(given.isolated).astype(np.uint32)
        cover = closed_sum(*network.outgoing, given.isolated.astype(np.float32))
        if (cover > 1).any():
            shared = listing(network.units[cover > 1])
            raise refusal(f"neighbourhoods of isolated units overlap, at {shared}")
        free = (closed_sum(*network.incoming, cover) == 0) & self.reachable
        if free.any():
            raise refusal(f"the set is not maximal, as {listing(network.units[free])} could join")
        if kept.size < 2:
            raise too_few_isolated(kept.size)
        arm = self._observed_arms(given, kept)
        draw = self._complete(kept, arm, given.pair)
        wrong = draw.treated != given.treated
        if wrong.any():
            raise refusal(
                f"under contrast={self.contrast!r} the isolated units' arms give another treatment "
                f"to {listing(network.units[wrong])}"
            )
        if self.limited:
            lottery = self._lottery(kept, given.pair)
            if lottery.style == "pairs" and given.pair is None:
                raise NetexpError("Pass the pairs as pair=, or use randomization='complete'.")
            if lottery.style == "complete":  # an odd stratum may be rounded either way
                lottery = lottery._replace(chance=np.minimum(lottery.chance, 0.5))
            lottery.check(arm, self.stratum_names, "isolated unit")
        elif self.randomization == "complete":
            if arm.sum() != kept.size // 2:
                raise refusal(
                    f"it treats {kept.size // 2} of {kept.size} isolated units, not {arm.sum()}"
                )
        elif given.pair is None:
            raise NetexpError("Pass the pairs as pair=, or use randomization='complete'.")
        elif (given.pair[~given.isolated] >= 0).any():
            raise refusal("units outside the isolated set have pairs")
        else:
            degree = network.in_degree[kept]
            check_blocks(given.pair[kept], arm, degree, "isolated units", triple=True)
        return draw

    def _observed_arms(self, given: Draw, kept: Array) -> Array:
        if given.exposure is not None:
            if not np.array_equal(np.flatnonzero((given.exposure >= 0) & self.reachable), kept):
                raise refusal("the units with an arm are not the isolated ones")
            return given.exposure[kept] == 1
        own = self.may_treat[kept] & (self.contrast != "spillover")
        others = (self.treatable.in_degree[kept] > 0) & (self.contrast != "direct")
        alone = kept[~own & ~others]
        if alone.size:
            raise NetexpError(
                f"The treatment does not show the arm of {listing(self.network.units[alone])}, "
                "which nobody affects. Pass the arms as exposure=."
            )
        nearby = self.network.neighbour_mean(given.treated.astype(float))[kept] > 0
        return np.where(own, given.treated[kept], nearby)

    def _probabilities(self, n_jobs: int | None) -> Array:
        """Chances given that the draw succeeds, which a set of one does not."""
        (hazard, kept, treated, alone), n_draws = self.sum_over_draws(_sums, 200, 20_000, n_jobs)
        successes = n_draws - alone.sum()
        if not successes:
            raise too_few_isolated(1)
        chance = first_chance(hazard / successes, kept / successes)
        chance[alone > 0] = 0  # it conflicts with everyone
        share = (treated + treated.sum() / kept.sum()) / (kept + 1)
        if self.limited:
            control, treated = self.exposure_counts(50, 5000, n_jobs)[0].T * self.reachable
            seen = max(control.sum() + treated.sum(), 1)
            worth = 1 + chance.sum()  # the larger the set, the more alike its units' shares
            share = (treated + worth * treated.sum() / seen) / (control + treated + worth)
            share[self._lottery(np.arange(len(share))).cost > (self.budget or np.inf)] = 0
        return np.column_stack([chance * (1 - share), chance * share])
