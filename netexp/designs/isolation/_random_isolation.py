"""Algorithm 1, random isolation.

    S = {}, and every unit is free
    while a unit is free:
        pick a free unit i, uniformly at random, and add it to S
        every unit whose neighbourhood meets N(i) is no longer free

To visit all units in a random order, and keep each that is still free, has the same law. That is
the kernel `isolate`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from netexp._support.checks import frozen
from netexp._support.types import Seed
from netexp.designs._lottery import read_limits
from netexp.designs.isolation._base import IsolationDesign
from netexp.designs.isolation._law import IsolationLaw
from netexp.experiment import Law
from netexp.network import Network


class RandomIsolation(IsolationDesign):
    """Isolate units in uniformly random order, and treat half of their neighbourhoods.

    Two units conflict when their neighbourhoods (a unit with its in-neighbours) meet. The design
    keeps a maximal set of units without conflicts, so each can be fully treated or fully control.

    Parameters
    ----------
    randomization : {"pairs", "complete"}
        Treat one of each pair of isolated units with similar degree, or any half of the set.
    contrast : {"total", "direct", "spillover"}
        What the treated arm gets: the whole neighbourhood treated, the unit alone, or its
        in-neighbours alone. The control arm has nobody treated.
    strata, budget, eligible
        The limits of the trial, as in `Communities`.
    random_state : int, Generator or None
        Seeds the simulations behind exposure probabilities and the score.

    Notes
    -----
    Algorithms 1 and 2 of Shi, Yang, Qin and Li, arXiv 2408.15670.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.RandomIsolation().fit(network).assign(0)
    >>> bool((Z.exposure[Z.isolated] == Z.treated[Z.isolated]).all())  # whole neighbourhoods
    True
    """

    def __init__(
        self,
        *,
        randomization: str = "pairs",
        contrast: str = "total",
        strata: Any = None,
        budget: float | None = None,
        eligible: Any = None,
        random_state: Seed = None,
    ) -> None:
        self.randomization = randomization
        self.contrast = contrast
        self.strata = strata
        self.budget = budget
        self.eligible = eligible
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        log_weight = frozen(np.zeros(network.n_units))
        return IsolationLaw(
            network,
            seed,
            log_weight,
            self.randomization,
            self.contrast,
            **read_limits(self, network),
        )
