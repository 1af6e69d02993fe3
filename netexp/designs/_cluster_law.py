"""The law of designs that treat whole clusters, and of those whose clusters are fixed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.checks import check_between, check_choice, frozen
from netexp._support.findings import warn
from netexp._support.ids import per_unit, spelling
from netexp._support.messages import DrawError, Message, NetexpError, count, listing, private
from netexp._support.types import Array
from netexp.designs._clusterings import cluster_by
from netexp.designs._lottery import Lottery, Offer, make_lottery
from netexp.designs._observe import refusal, refuse_extras
from netexp.experiment import Draw, Law, Newcomers, PerUnit, Swaps
from netexp.kernels import coins_needed
from netexp.network import Network

MOST_STRAYS = 0.05  # of the units, whose delivery may differ from their cluster's
RANDOMIZATIONS = ("pairs", "independent")


def same_groups(a: Array, b: Array) -> bool:
    return np.array_equal(pd.factorize(a)[0], pd.factorize(b)[0])


def own_clusters(
    network: Network, clusters: Any, limits: dict[str, Any]
) -> tuple[Array, list[str]]:
    """A user's labels as numbers from 0, and the name of each."""
    labels, names = pd.factorize(pd.Series(per_unit(network.units, clusters, "clusters")))
    if (labels < 0).any():
        lost = listing(network.units[labels < 0])
        raise NetexpError(f"clusters has no label for {lost}. Give every unit a cluster.")
    check_within_strata(network, labels, limits)
    return np.asarray(labels), [spelling(name) for name in names]


def check_within_strata(network: Network, labels: Array, limits: dict[str, Any]) -> None:
    if "strata" not in limits:
        return
    torn = pd.Series(limits["strata"]).groupby(labels).transform("nunique").to_numpy() > 1
    if torn.any():
        raise NetexpError(
            f"A cluster is drawn whole, so it must lie in one stratum, but those of "
            f"{listing(network.units[torn])} span several. Stratify by a trait of the "
            "clusters, such as their region, and give each cluster a label of its own."
        )


def split_by_rate(cluster: Array, fields: dict[str, Any]) -> Array:
    """Cut clusters where the chance of treatment changes, so that each unit gets its own."""
    if len(set(fields.get("rates") or ())) < 2:
        return cluster
    kind = pd.factorize(np.array(fields["rates"]))[0][fields["strata"]]
    return np.asarray(pd.factorize(cluster.astype(np.int64) * (kind.max() + 1) + kind)[0])


@dataclass(frozen=True, eq=False, repr=False)
class ClusterLaw(Law):
    """A subclass says how it clusters, in `draw`; the lottery does the rest."""

    def _style(self) -> tuple[str, float, Sequence[float] | None]:
        """The randomization, the chance of treatment, and the chances by stratum."""
        raise NotImplementedError

    def _check_rates(self) -> None:
        _, p, rates = self._style()
        check_between("p", p, 0, 1)
        if rates and (
            len(rates) != max(len(self.stratum_names), 1) or not all(0 <= r <= 1 for r in rates)
        ):
            raise NetexpError("The chances of treatment do not fit the strata.")

    def stratum_chances(self) -> Array | None:
        rates = self._style()[2]
        return None if rates is None else np.array(rates)

    def items(self, cluster: Array) -> tuple[Array, Array, Array]:
        """Each unit's item, and each item's eligible units and commonest stratum among them."""
        inside = cluster[self.may_treat]
        cost = np.bincount(inside, minlength=cluster.max() + 1)
        item = np.where(self.may_treat, (np.cumsum(cost > 0) - 1)[cluster], -1)
        cost = cost[cost > 0]
        stratum = np.zeros(cost.size, np.int64)
        if self.strata is not None:
            cells = item[self.may_treat], self.strata[self.may_treat]
            table = sparse.csr_array((np.ones(inside.size), cells)).tocoo()
            rising = np.argsort(table.data, kind="stable")
            stratum[table.row[rising]] = table.col[rising]
        return item, cost, stratum

    def lottery(self, cluster: Array) -> Lottery:
        style, p, rates = self._style()
        by_stratum = np.array(rates or [p] * max(len(self.stratum_names), 1))
        return make_lottery(*self.items(cluster), by_stratum, style, self.budget)

    def _drawn(self, lottery: Lottery, arm: Array, cluster: Array | None) -> Draw:
        paired = lottery.style == "pairs"
        pair = np.append(lottery.block, -1)[lottery.item] if paired else None
        return Draw(lottery.treated(arm), pair=pair, cluster=cluster)

    def arms(self, item: Array, treated: Array) -> Array:
        """Each item's arm; a cluster with both is refused."""
        arm = np.zeros(int(item.max()) + 2, bool)
        arm[item] = treated
        mixed = arm[item] != treated
        if mixed.any():
            units = self.network.units[mixed]
            raise refusal(f"treatment differs within the clusters of {listing(units)}")
        return arm[:-1]

    def _observed(self, lottery: Lottery, given: Draw, cluster: Array | None) -> Draw:
        arm = self.arms(lottery.item, given.treated)
        lottery.check(arm, self.stratum_names, "unit" if cluster is None else "cluster")
        return self._drawn(lottery, arm, cluster)

    def offer(self, rng: np.random.Generator) -> Offer:
        cluster = self.draw(rng).cluster
        lottery = self.lottery(np.arange(len(self.network)) if cluster is None else cluster)
        return Offer(lottery, lottery.item, lambda arm: Draw(lottery.treated(arm), cluster=cluster))

    def delivered(self, rows: Array, cluster: Array | None) -> Array:
        own = self.clusterings()
        cluster = own[0] if cluster is None and len(own) == 1 else cluster
        if cluster is None or cluster.min() < 0:
            return rows
        item, size, _ = self.items(cluster)
        inside = item >= 0
        planned, unclear = np.atleast_2d(rows).copy(), False
        for row in planned:
            votes = np.array(
                [np.bincount(item[inside], row[inside] == k) for k in range(int(row.max()) + 1)]
            )
            unclear |= bool((2 * votes.max(axis=0) <= size).any())
            row[inside] = votes.argmax(axis=0)[item[inside]]
        strays = (planned != rows).any(axis=0)
        if unclear or not 0 < strays.sum() <= MOST_STRAYS * inside.sum():
            return rows
        text = (
            f"{count(strays.sum(), 'unit')} got another treatment than the rest of their cluster"
            f"{private(': ' + listing(self.network.units[strays]))}. They are analysed in their "
            "cluster's arm, by intention to treat. For the effect of what was delivered, use it as "
            "the take-up."
        )
        warn(Message("off_arm", text))
        return planned.reshape(rows.shape)

    def grown(self, draw: Draw, network: Network, newcomers: Newcomers) -> Law:
        """The pairs that were drawn become strata, as sizes would no longer give them."""
        model, cluster, joined, alone = newcomers
        style, p, rates = self._style()
        strata, names = self.strata, list(self.stratum_names)
        chances = list(rates or [p] * max(len(names), 1))
        if draw.pair is not None and draw.pair.max() >= 0:
            home = np.zeros(draw.pair.max() + 2, np.int64)
            home[draw.pair + 1] = 0 if strata is None else strata
            strata, names = draw.pair + 1, [f"pair {k}" for k in range(-1, draw.pair.max() + 1)]
            chances = [chances[k] for k in home]
        if strata is not None:
            strata = np.where(alone, len(names), strata[model])
            names, chances = [*names, "newcomers"], [*chances, p]
            used, strata = np.unique(strata, return_inverse=True)
            names, chances = [names[k] for k in used], [chances[k] for k in used]
        n_named = len(self.cluster_names)
        more = range(n_named, cluster.max() + 1) if n_named and cluster is not None else ()
        return CoinLaw(
            network,
            self.seed,
            p,
            None if cluster is None else frozen(cluster, np.int64),
            "independent" if style == "independent" and self.budget is None else "complete",
            chances if len(set(chances)) > 1 else None,
            strata=None if strata is None else frozen(strata, np.int32),
            stratum_names=names,
            eligible=None if self.eligible is None else frozen(self.eligible[model] & ~joined),
            cluster_names=[*self.cluster_names, *(f"new {k}" for k in more)],
            joined=frozen(joined) if joined.any() else None,
            covariates=None
            if self.covariates is None
            else self.covariates[model] * ~joined[:, None],
            covariate_names=self.covariate_names,
        )

    def clusterings(self) -> Sequence[Array | None]:
        """Those that a draw may have, where they are fixed; None stands for single units."""
        return ()

    def clusters_behind(self, rows: Array, given: Array | None) -> Array | None:
        """The clustering within which each of some treatments is the same."""
        problem = refusal("its clusters are unknown; pass them as cluster= (--cluster)")
        for cluster in self.clusterings() if given is None else [given]:
            try:
                for row in () if cluster is None else rows:
                    self.arms(self.items(np.asarray(cluster))[0], row)
                return cluster
            except NetexpError as error:
                problem = error
        raise problem

    def swaps(self, draw: Draw) -> Swaps:
        assert draw.cluster is not None and draw.pair is not None
        own = draw.cluster if draw.cluster.max() >= 0 else np.arange(draw.cluster.size)
        item, group = self.lottery(own).swaps()
        if draw.pair.max() >= 0:  # the pairs that were drawn, among clusters of equal size
            group = group.copy()
            group[item[item >= 0]] = draw.pair[item >= 0]
        return Swaps(item, group)

    def exchangeable(self, draw: Draw) -> Swaps | None:
        return None if draw.cluster is None else self.lottery(draw.cluster).swaps()

    def lotteries(self) -> Sequence[Lottery]:
        """One for each of `clusterings`."""
        return ()

    def unanimous(self, sets: Any) -> Array | None:
        lotteries = self.lotteries()
        if (
            self.acceptance < 1
            or self.budget
            or not lotteries
            or not all(x.exact for x in lotteries)
        ):
            return None
        return np.asarray(np.mean([x.unanimous(sets @ x.members) for x in lotteries], axis=0))

    def _mean_chances(
        self, lotteries: Sequence[Lottery], all_of_them: bool, n_jobs: int | None
    ) -> Array:
        """Exact where a formula holds. Else counts of draws, drawn towards the formula's value."""
        guess = sum(lottery.exposure_chances(self.network) for lottery in lotteries) / len(
            lotteries
        )
        if all_of_them and all(lottery.exact for lottery in lotteries):
            return np.asarray(guess)
        counts, n_draws = self.exposure_counts(100, 5000, n_jobs)
        if not n_draws:
            lotteries[0].draw(self.portable_stream(1, 0))  # raises what every draw did
        # The formula is the nearer, the more items there are; a few clusterings may miss a unit.
        worth = 1 + all_of_them * lotteries[0].cost.size / 20
        guess = guess if all_of_them else np.maximum(guess, 0.1 / n_draws)
        return np.asarray((counts + worth) * guess / (n_draws * guess + worth))


def toss(cluster: Array, p: float, paired: bool, rng: np.random.Generator) -> Draw:
    """A coin a cluster; or one of clusters 2k and 2k + 1, with a coin for an odd one out."""
    size = int(cluster.max()) + 1
    if not paired:
        return Draw((rng.random(size) < p)[cluster], cluster=cluster)
    heads = rng.random((size + 1) // 2) < 0.5
    arm = np.column_stack([heads, ~heads]).ravel()
    return Draw(arm[cluster], pair=cluster // 2, cluster=cluster)


@dataclass(frozen=True, eq=False, repr=False)
class CoinLaw(ClusterLaw):
    kind: ClassVar[str] = "coins"
    arrays: ClassVar = {"cluster": PerUnit(0, np.inf, "i")}

    p: float
    cluster: Array | None = None  # None: a coin a unit
    randomization: str = "independent"
    rates: Sequence[float] | None = None  # by stratum
    made_by: str = "user"  # where the clusters came from
    awaits_rates: bool = False  # p="observed": `given` takes them from the treatment

    def __post_init__(self) -> None:
        self._check_rates()
        allowed = ("independent", "complete", "pairs")[: 2 if self.cluster is None else 3]
        check_choice("randomization", self.randomization, allowed)
        if self.randomization == "pairs" and (self.p != 0.5 or self.rates or self.awaits_rates):
            raise NetexpError("Pairs treat half of the clusters. Leave p at 0.5, or do not pair.")

    def _style(self) -> tuple[str, float, Sequence[float] | None]:
        return self.randomization, self.p, self.rates

    @property
    def _plain(self) -> bool:
        stated = self.rates is None and not self.awaits_rates
        return stated and not self.limited and self.randomization != "complete"

    @property
    def _labels(self) -> Array:
        return np.arange(self.network.n_units) if self.cluster is None else self.cluster

    @cached_property
    def _lottery(self) -> Lottery:
        if self.awaits_rates:
            raise NetexpError(
                "p='observed' takes the chances from an assignment that was made elsewhere, so it "
                "works only with observe. To draw one, give p a number."
            )
        return self.lottery(self._labels)

    def state(self) -> tuple[str, dict[str, Any]]:
        kind, fields = super().state()
        del fields["awaits_rates"]  # the law of an assignment never does
        return kind, fields

    def draw(self, rng: np.random.Generator) -> Draw:
        if not self._plain:
            return self._drawn(self._lottery, self._lottery.draw(rng), self.cluster)
        if self.cluster is None:
            return Draw(rng.random(self.network.n_units) < self.p)
        return toss(self.cluster, self.p, self.randomization == "pairs", rng)

    def clusterings(self) -> Sequence[Array | None]:
        return [self.cluster]

    def lotteries(self) -> Sequence[Lottery]:
        return [self._lottery]

    def chances_of_at_least(self, least: Array) -> Array | None:
        from scipy.stats import binom, hypergeom

        if self.cluster is not None or self.strata is not None or self.acceptance < 1:
            return None
        p, n_items, degree = (
            self._lottery.chance[0],
            self._lottery.cost.size,
            self.eligible_neighbours,
        )
        counts: list[Any] = [binom(degree, p)] * 2
        if self._lottery.style != "independent":
            counts = [
                hypergeom(
                    n_items - self.may_treat, round(p * n_items) - own * self.may_treat, degree
                )
                for own in (0, 1)
            ]
        own = np.array([1 - p * self.may_treat, p * self.may_treat])
        fewer = [np.where(degree < least, 1, x.cdf(least - 1)) for x in counts]
        more = [np.where(degree < least, 0, x.sf(least - 1)) for x in counts]
        return np.vstack([own * fewer, own * more])

    def advise(self, draw: Draw) -> None:
        if self.strata is not None and self.rates is None and self._lottery.style == "independent":
            warn(
                "Independent coins do not balance the strata. For a fixed number in each, use "
                "randomization='complete' (--randomization complete)."
            )

    def conditioned_on(self, treated: Array) -> Law:
        """Fixed counts are those observed: if so asked, or if they differ only by rounding."""
        asked = self.awaits_rates
        if not asked and (self.randomization != "complete" or self.budget is not None):
            return self
        item, _, stratum = self.items(self._labels)
        size = np.bincount(stratum, minlength=max(len(self.stratum_names), 1))
        n_treated = np.bincount(stratum, self.arms(item, treated), size.size)
        rates = n_treated / np.maximum(size, 1)
        if not asked:
            stated = np.broadcast_to(self.rates or self.p, size.shape)
            rounded = (np.abs(n_treated - stated * size) < 1) & (n_treated > 0) & (n_treated < size)
            rates = np.where(rounded, rates, stated)
        fixed: dict[str, Any] = {"randomization": "complete", "rates": rates.tolist()}
        return replace(self, **fixed, budget=None, awaits_rates=False)

    def within_pairs(self, pair: Array) -> Law | None:
        """Each pair is a stratum, with as many treated as were observed."""
        if pair.min() < 0 or (not self.awaits_rates and self._lottery.style == "pairs"):
            return None
        check_within_strata(self.network, self._labels, {"strata": pair})
        strata: dict[str, Any] = {"stratum_names": [f"pair {k + 1}" for k in range(pair.max() + 1)]}
        strata |= {"strata": frozen(pair, np.int32), "rates": None, "awaits_rates": True}
        return replace(self, randomization="complete", **strata)

    def on_network(self, network: Network) -> Law:
        if self.cluster is None or self.made_by == "user":
            return replace(self, network=network)
        labels = cluster_by(self.made_by, network, self.portable_stream(5))
        return replace(self, network=network, cluster=labels.astype(np.int64), budget=None)

    def observe(self, given: Draw) -> Draw:
        paired = self._lottery.style == "pairs"
        refuse_extras(given, *(() if self.cluster is None else ("cluster", "pair" * paired)))
        if given.cluster is not None and not same_groups(given.cluster, self._labels):
            raise refusal("its clusters are not those given; fit GCR(clusters=labels) with yours")
        draw = self._observed(self._lottery, given, self.cluster)
        if (
            given.pair is not None
            and draw.pair is not None
            and not same_groups(given.pair, draw.pair)
        ):
            raise refusal("its pairs of clusters are not those given")
        return draw

    def treatment_chances(self) -> Array | None:
        lottery = self._lottery
        return np.append(lottery.chance, 0)[lottery.item] if lottery.budget is None else None

    def _probabilities(self, n_jobs: int | None) -> Array:
        """p^k and (1 - p)^k, for a neighbourhood that depends on k plain coins."""
        if not self._plain or not self.network.lists_ties:
            return self._mean_chances([self._lottery], True, n_jobs)
        if self.cluster is None:
            coins = self.network.in_degree + 1
        else:
            paired = self.randomization == "pairs"
            coins = coins_needed(*self.network.incoming, self.cluster.astype(np.uint32), paired)
        return np.array([1 - self.p, self.p]) ** coins[:, None] * (coins[:, None] > 0)

    def vetted(self) -> CoinLaw:
        """The law itself, once it is known that its limits can be met."""
        if self.awaits_rates:
            return self
        if self.limited:
            largest = self.items(self._labels)[1].max()
            if self.budget is not None and largest > self.budget:
                raise DrawError(
                    f"The largest cluster has {count(largest, 'eligible unit')}, more "
                    f"than the budget of {self.budget:,}, so it could never be treated. Raise the "
                    "budget, or use smaller clusters; Communities fits its own to the budget."
                )
            self.treatment_chances()  # setting up the lottery checks the strata
        return self
