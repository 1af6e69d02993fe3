"""A two-sided experiment as estimators see it: one network, whose second side is ineligible."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from netexp._support.messages import IncompatibleError
from netexp._support.types import Array
from netexp.experiment._law import Draw, Law
from netexp.experiment._redraws import Redraws
from netexp.network import Network, TwoSidedNetwork


@dataclass(frozen=True, eq=False, repr=False)
class BothSidesLaw(Law):
    first: Law

    def _after_second_side(self, values: Array) -> Array:
        blank = np.zeros((*values.shape[:-1], len(self.first.network.outcome_units)), values.dtype)
        return np.concatenate([blank, values], axis=-1)

    def extended(self, draw: Draw, coins: Array | None = None) -> Draw:
        """With ``coins``, a measured unit joins the cluster that holds most of its dealings."""
        cluster = None if coins is None else np.append(_commonest(self.first.network, coins), coins)
        schedule = None if draw.schedule is None else self._after_second_side(draw.schedule)
        others = None if draw.others is None else self._after_second_side(draw.others)
        treated = self._after_second_side(draw.treated)
        return Draw(treated, cluster=cluster, schedule=schedule, others=others)

    def draw(self, rng: np.random.Generator) -> Draw:
        return self.extended(self.first.randomize(rng))

    @cached_property
    def _redraws(self) -> Redraws:
        return self.first.redraws().after_ineligible(len(self.first.network.outcome_units))

    def portable_stream(self, *keys: int, seed: int | None = None) -> np.random.Generator:
        return self.first.portable_stream(*keys, seed=seed)

    def treatment_chances(self) -> Array | None:
        chances = self.first.treatment_chances()
        return None if chances is None else self._after_second_side(chances)

    def on_network(self, network: Network) -> Law:
        raise IncompatibleError("missing_ties is not for two sides. Leave it at 0.")

    def describe(self) -> dict[str, Any]:
        return self.first.describe() if self.n_periods else {}

    @property
    def n_periods(self) -> int:
        return self.first.n_periods

    @property
    def rollout(self) -> str:
        eligible = "eligible " * (self.first.eligible is not None)
        return f"every {eligible}{self.first.network.columns.get('id', 'unit')}"

    def _probabilities(self, n_jobs: int | None) -> Array:
        counts, n_draws = self.exposure_counts(200, 5000, n_jobs)
        return np.maximum(counts, 0.5) / max(n_draws, 1)  # one never seen exposed may still be


def _commonest(network: Any, coins: Array) -> Array:
    """For each measured unit, its commonest coin; of equals, the one that reaches most units."""
    by_coin = sparse.csr_array((np.ones(coins.size), (np.arange(coins.size), coins)))
    met = sparse.csr_array(network.members.T @ by_coin)
    reach = met.sum(axis=0)
    met.data += reach[met.indices] / (reach.max() + 1)
    row = np.repeat(np.arange(met.shape[0]), np.diff(met.indptr))
    best = met.data == np.maximum.reduceat(met.data, met.indptr[:-1])[row]
    commonest = np.zeros(met.shape[0], np.int64)
    commonest[row[best]] = met.indices[best]
    return commonest


def both_sides_law(law: Law) -> BothSidesLaw:
    """It is kept on the law, so that what is derived from it is worked out once."""
    network = law.network
    assert isinstance(network, TwoSidedNetwork)
    if "both_sides" not in vars(law):
        eligible = np.append(np.zeros(len(network.outcome_units), bool), law.may_treat)
        vars(law)["both_sides"] = BothSidesLaw(network.both_sides, law.seed, law, eligible=eligible)
    return vars(law)["both_sides"]
