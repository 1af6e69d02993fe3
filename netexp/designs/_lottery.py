"""The one way in which designs choose within strata, a budget and eligibility.

A design offers *items*: units, clusters, or the neighbourhoods of isolated units. Items sit in
blocks. A draw shuffles each block, decides how many of it to treat, and treats the first so many.
That number never depends on the shuffle, so the items of a block are always exchangeable.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import bdtr, bdtrc, gammaln, ndtr

from netexp._support.checks import check_between, check_binary, frozen
from netexp._support.findings import STOPS, warn
from netexp._support.ids import as_index, locate, per_unit
from netexp._support.messages import DrawError, NetexpError, count, finding, listing, quote
from netexp._support.types import Array
from netexp.designs._observe import refusal
from netexp.experiment import Draw, Swaps
from netexp.network import Network

LIMITS = ("strata", "budget", "eligible")
_IMPLAUSIBLE = 1e-3  # the chance of a treated count so far from the expected one


def read_limits(design: Any, network: Network) -> dict[str, Any]:
    """A design's ``strata``, ``budget`` and ``eligible``, as the fields of a Law."""
    units = network.units
    fields: dict[str, Any] = {}
    if design.strata is not None:
        labels = pd.Series(per_unit(units, design.strata, "strata"))
        codes, names = pd.factorize(labels, sort=labels.dtype.kind in "biuf")
        if (codes < 0).any():
            raise NetexpError(
                f"strata has no label for {count((codes < 0).sum(), 'unit')}: "
                f"{listing(units[codes < 0])}. Give them one, such as a stratum of their own."
            )
        fields |= {"strata": frozen(codes, np.int32), "stratum_names": [str(n) for n in names]}
    room = network.n_units
    if design.eligible is not None:
        eligible = check_binary("eligible", per_unit(units, design.eligible, "eligible"))
        room = int(eligible.sum())
        if room < 2:
            raise NetexpError(
                f"eligible marks {count(room, 'unit')}, and two arms need at least 2. It must be "
                "1 or True for the units that may be treated."
            )
        if room < network.n_units:
            fields["eligible"] = frozen(eligible.copy())
    if design.budget is not None and (most := _units_in(design.budget, network.n_units)) < room:
        fields["budget"] = most
    return fields


def _units_in(budget: Any, n_units: int) -> int:
    number = isinstance(budget, Real) and not isinstance(budget, bool)
    if number and 0 < budget < 1 and budget * n_units + 1e-9 >= 1:
        return int(budget * n_units + 1e-9)
    if number and (isinstance(budget, Integral) or float(budget).is_integer()) and budget >= 2:
        return int(budget)
    if number and budget == 1:
        if isinstance(budget, Integral):
            return 1
        raise NetexpError(
            "A budget of 1.0 could mean one unit or all of them. For one unit, write 1; for all, "
            "leave the budget out."
        )
    raise NetexpError(
        f"budget must be a share of the {count(n_units, 'unit')} that is below 1 and pays for one "
        f"of them, or a whole number of units; got {quote(budget)}. For no limit, leave it out."
    )


def read_chances(p: Any, limits: dict[str, Any]) -> dict[str, Any]:
    """``p`` as the fields of a Law: one number, and perhaps a rate for each stratum."""
    if isinstance(p, str) and p == "observed":
        return {"p": 0.5, "awaits_rates": True}
    if not isinstance(p, Mapping | pd.Series):
        return {"p": check_between("p", p, 0, 1)}
    if "strata" not in limits:
        raise NetexpError("p gives a chance for each stratum, so it needs strata. Pass those too.")
    names = limits["stratum_names"]
    given = dict(p)
    at = locate(as_index(given), as_index(names))
    if (at < 0).any():
        lost = [name for name, place in zip(names, at, strict=True) if place < 0]
        raise NetexpError(
            f"p has no chance for {listing(lost)}; it names {listing(list(given))}. Give every "
            "stratum one."
        )
    values = list(given.values())
    rates = [
        check_between(f"p for {quote(n)}", values[k], 0, 1) for n, k in zip(names, at, strict=True)
    ]
    return {"p": float(np.mean(rates)), "rates": rates}


def ranks_within(group: Array, key: Array) -> Array:
    """Each entry's place within its group, by a key from 0 to 1."""
    order = np.argsort(group + key, kind="stable")
    sizes = np.bincount(group)
    ranks = np.empty(group.size, np.int64)
    ranks[order] = np.arange(group.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return ranks


def _log_all(k: Array, m: Array, n: Array) -> Array:
    """The log chance that k given items are among m chosen from n; m is rounded at random."""
    low = np.floor(m + 1e-9)
    total = np.zeros(k.size)
    for whole, share in ((low, 1 - (m - low)), (low + 1, m - low)):
        ways = gammaln(whole + 1) - gammaln(np.maximum(whole - k, 0) + 1)
        chance = np.exp(np.minimum(ways - gammaln(n + 1) + gammaln(n - k + 1), 0))
        total += np.where((whole >= k) & (share > 1e-9), share * chance, 0)
    return np.log(total, out=np.full(k.size, -np.inf), where=total > 0)


class Lottery(NamedTuple):
    item: Array  # of each unit; -1 where it is never treated
    cost: Array  # of each item: the units that it treats
    stratum: Array
    block: Array
    chance: Array  # before any budget
    style: str  # "independent", "complete" or "pairs"
    budget: int | None

    def draw(self, rng: np.random.Generator) -> Array:
        """Each item's arm."""
        if self.style == "independent":
            return np.asarray(rng.random(self.cost.size) < self.chance)
        ticket, rank = self._tickets(rng)
        wanted = ticket < self.chance
        return wanted if self.budget is None else self._afford(wanted, ticket, rank)

    def tickets(self, rng: np.random.Generator) -> Array:
        """A uniform number for each item. Those below any share are a draw at that share."""
        if self.style == "independent":
            return np.asarray(rng.random(self.cost.size))
        return self._tickets(rng)[0]

    def _tickets(self, rng: np.random.Generator) -> tuple[Array, Array]:
        size = np.bincount(self.block)
        rank = ranks_within(self.block, rng.random(self.cost.size))
        home = np.zeros(size.size, np.int64)
        home[self.block] = self.stratum
        # Blocks round their counts up or down in turn, which keeps each stratum's total steady.
        turn = ranks_within(home, rng.random(size.size)) + rng.random(home.max() + 1)[home]
        return (rank + (turn / np.bincount(home)[home])[self.block]) / size[self.block], rank

    def _afford(self, wanted: Array, ticket: Array, rank: Array) -> Array:
        """Take tickets in order while they fit, each at the most that its place could cost."""
        size = np.bincount(self.block)
        dearest_first = self.cost[np.lexsort((-self.cost, self.block))]
        price = dearest_first[(np.cumsum(size) - size)[self.block] + rank]
        queue = np.flatnonzero(wanted)
        queue = queue[np.lexsort(((ticket / self.chance)[queue], rank[queue]))]
        arm = np.zeros(wanted.size, bool)
        left = self.budget
        while queue.size:
            fits = np.cumsum(price[queue]) <= left
            arm[queue[fits]] = True
            left = left - price[queue[fits]].sum()
            queue = queue[~fits & (price[queue] <= left) & (rank[queue] == 0)]
        if not arm.any():
            raise DrawError(
                f"A budget of {count(self.budget or 0, 'unit')} pays for none of the clusters or "
                "neighbourhoods that were drawn. Raise it, or use Communities or Bernoulli."
            )
        return arm

    def treated(self, arm: Array) -> Array:
        return np.append(arm, False)[self.item]

    @property
    def exact(self) -> bool:
        """Whether blocks are independent of each other, so that `exposure_chances` is exact."""
        return self.style != "pairs" or (self.budget is None and bool((self.chance == 0.5).all()))

    def chances(self) -> Array:
        """Each item's chance of treatment: exact without a budget, and roughly with one."""
        if self.budget is None:
            return self.chance
        dearest = np.zeros(self.block.max() + 1)
        np.maximum.at(dearest, self.block, self.cost)
        chance = self.chance * (dearest[self.block] <= self.budget)
        return np.asarray(chance * min(1, self.budget / max(chance @ self.cost, 1e-9)))

    def exposure_chances(self, network: Network) -> Array:
        """Each unit's chance that none, and that all, of the items around it are treated."""
        members = self.members
        return self.unanimous(network.neighbours_in(members) + members)

    @property
    def members(self) -> sparse.csr_array:
        """A mask by unit and item."""
        inside = np.flatnonzero(self.item >= 0)
        cells = np.ones(inside.size, bool), (inside, self.item[inside])
        return sparse.csr_array(cells, (self.item.size, self.cost.size))

    def unanimous(self, met: sparse.csr_array) -> Array:
        """For each row of a mask by item: the chance that none, and that all, are treated."""
        n, size, met = met.shape[0], np.bincount(self.block), met.astype(np.int32)
        blocks = np.ones(self.block.size, np.int32), (np.arange(self.block.size), self.block)
        needed = (met @ sparse.csr_array(blocks)).tocoo()
        chosen = np.bincount(self.block, self.chances())
        logs = [
            _log_all(needed.data, m[needed.col], size[needed.col]) for m in (size - chosen, chosen)
        ]
        return np.column_stack([np.exp(np.bincount(needed.row, log, n)) for log in logs])

    def with_pairs(self, pair: Array | None) -> Lottery:
        """With the pairs that were really used, given by unit: items of equal size pair any way."""
        if pair is None or self.style != "pairs":
            return self
        block = np.full(self.cost.size, -1)
        inside = self.item >= 0
        block[self.item[inside]] = pair[inside]
        if (
            block.min() < 0
            or np.bincount(block).max() > 2
            or (block[self.item] != pair)[inside].any()
        ):
            raise refusal("the pairs given are not pairs of its clusters or isolated units")
        return self._replace(block=pd.factorize(block)[0])

    def swaps(self) -> Swaps:
        return Swaps(self.item, self.stratum if self.style == "independent" else self.block)

    def check(self, arm: Array, names: Sequence[str], noun: str) -> None:
        """Refuse arms that no draw gives, and warn of a count that a draw hardly would."""
        group = self.swaps().group
        n_treated = np.bincount(group, arm)
        size = np.bincount(group)
        expected = np.bincount(group, self.chance)

        def words(groups: Any) -> str:
            strata = np.unique(self.stratum[np.isin(group, groups)])
            named = strata.size == 1 and strata[0] < len(names)
            return (
                f"{n_treated[groups].sum():,.0f} of {count(size[groups].sum(), noun)}"
                f"{f' in {quote(names[strata[0]])}' if named else ''} are treated, where about "
                f"{expected[groups].sum():,.0f} are expected"
            )

        if self.style == "independent":
            p = expected / np.maximum(size, 1)
            whole = n_treated.astype(np.int64)
            tail = np.minimum(bdtr(whole, size, p), bdtrc(whole - 1, size, p))
            spread = np.sqrt((expected * (1 - p)).sum())
            beyond = max(abs(n_treated.sum() - expected.sum()) - 1, 0)
            overall = 2 * ndtr(-beyond / (spread or np.inf)) if tail.size > 1 else 1
            if (p_value := min(2 * tail.min() * tail.size, overall)) >= _IMPLAUSIBLE:
                return
            problem = words(np.arange(tail.size) if p_value == overall else [tail.argmin()])
            text = (
                f"The assignment is implausible under this design: {problem}. Estimates that use "
                "the stated chance would be wrong. Check p, the strata and who was eligible, or "
                "take the rates from the data with p='observed' (--randomization complete)."
            )
            warn(finding("other_design", text, stops=p_value < STOPS))
            return
        fewest = np.floor(expected + 1e-9) * (self.budget is None)
        wrong = np.flatnonzero((n_treated < fewest) | (n_treated > np.ceil(expected - 1e-9)))
        if wrong.size and self.style == "pairs":
            raise refusal(
                f"it pairs {noun}s by size, and {count(wrong.size, 'pair')} cannot have these "
                "arms. For a fixed number in each stratum, use randomization='complete'"
            )
        if wrong.size:
            raise refusal(f"{words(wrong[:1])}. To take the counts from the data, use p='observed'")


class Offer(NamedTuple):
    """One draw's items, before their arms are chosen."""

    lottery: Lottery
    owner: Array  # the item whose arm each unit shares; -1 for none
    drawn: Callable[[Array], Draw]  # from whether each item is treated


def in_blocks(key: Array, stratum: Array, size: int) -> Array:
    """Labels of blocks of this size, within each stratum and in the order of some key."""
    rank = ranks_within(stratum, np.argsort(np.argsort(key, kind="stable")) / key.size)
    return np.asarray(pd.factorize(stratum.astype(np.int64) * key.size + rank // size)[0])


def _paired(order: Array, stratum: Array, *, pool: bool) -> tuple[Array, Array]:
    """Blocks of two in the given order within each stratum, and the strata that then hold.

    With ``pool``, the odd ones out are paired with each other, as a stratum of their own.
    """
    place = np.empty(order.size)
    place[order] = np.arange(order.size) / order.size
    rank = ranks_within(stratum, place)
    size = np.bincount(stratum)
    if pool and size.size > 1:
        stratum = np.where((rank == size[stratum] - 1) & (rank % 2 == 0), size.size, stratum)
        rank = ranks_within(stratum, place)
        size = np.bincount(stratum)
    blocks = (size + 1) // 2
    return (np.cumsum(blocks) - blocks)[stratum] + rank // 2, stratum


def _fixed_counts(rates: Array, size: Array, most: int | None) -> Array:
    """How many items of each stratum to treat. A lone item gets a coin."""
    counts = np.where(
        (size > 1) & (rates > 0) & (rates < 1),
        np.minimum(np.maximum(np.floor(rates * size + 0.5), 1), size - 1),
        rates * size,
    )
    if most is None or np.ceil(counts).sum() <= most:
        return counts
    if (counts > 0).sum() > most:
        raise NetexpError(
            f"The budget cannot pay for one treated unit or cluster in each of the "
            f"{(counts > 0).sum():,} strata. Raise the budget, or merge strata."
        )
    # Sainte-Laguë's rule, after a first seat for each stratum.
    seats = np.ceil(counts).astype(np.int64)
    owner = np.repeat(np.arange(size.size), seats)
    seat = np.arange(owner.size) - (np.cumsum(seats) - seats)[owner]
    order = np.argsort(np.where(seat == 0, 0, (seat + 0.5) / counts[owner]), kind="stable")
    return np.minimum(np.bincount(owner[order[:most]], minlength=size.size), counts)


def make_lottery(
    item: Array,
    cost: Array,
    stratum: Array,
    rates: Array,
    style: str,
    budget: int | None,
    order: Array | None = None,
) -> Lottery:
    """``rates`` is by stratum. Pairs follow ``order``, or else falling cost.

    A budget makes the draw complete where all items cost the same, and paired where they do not.
    """
    if budget is not None:
        even = style != "pairs" and cost.min() == cost.max() > 0
        style = "complete" if even else "pairs"
    chance = rates[stratum]
    if style == "independent":
        return Lottery(item, cost, stratum, np.arange(cost.size), chance, style, None)
    if style == "complete":
        size = np.bincount(stratum, minlength=rates.size)
        counts = _fixed_counts(rates, size, None if budget is None else budget // int(cost[0]))
        chance = (counts / np.maximum(size, 1))[stratum]
        return Lottery(item, cost, stratum, pd.factorize(stratum)[0], chance, style, None)
    order = np.argsort(-cost, kind="stable") if order is None or budget is not None else order
    block, stratum = _paired(order, stratum, pool=rates.min() == rates.max())
    return Lottery(item, cost, stratum, block, chance, style, budget)
