"""Bernoulli randomization: a coin for each unit."""

from __future__ import annotations

from typing import Any

from netexp._support.types import Chance, Seed
from netexp.designs._base import BaseDesign
from netexp.designs._cluster_law import CoinLaw
from netexp.designs._lottery import read_chances, read_limits
from netexp.experiment import Law
from netexp.network import Network


class Bernoulli(BaseDesign):
    """A coin for each unit: the ordinary A/B test.

    Parameters
    ----------
    p : float, mapping or "observed"
        The chance of treatment; or one for each stratum; or, for ``observe``, the share that was
        treated in each.
    randomization : {"independent", "complete"}
        Coins, or a fixed number of units in each stratum. Under a budget the number is fixed.
    strata, budget, eligible
        The limits of the trial, as in `Communities`.
    random_state : int, Generator or None
        Seeds what estimators simulate from the design.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Bernoulli(0.25, randomization="complete").fit(network).assign(0)
    >>> int(Z.sum())
    100
    """

    def __init__(
        self,
        p: Chance = 0.5,
        *,
        randomization: str = "independent",
        strata: Any = None,
        budget: float | None = None,
        eligible: Any = None,
        random_state: Seed = None,
    ) -> None:
        self.p = p
        self.randomization = randomization
        self.strata = strata
        self.budget = budget
        self.eligible = eligible
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        limits = read_limits(self, network)
        chances = read_chances(self.p, limits)
        return CoinLaw(
            network, seed, randomization=self.randomization, **chances, **limits
        ).vetted()
