"""Algorithm 3, weighted random isolation.

    each unit i gets a key X_i ~ Beta(w_i, 1)
    as in Algorithm 1, but pick the free unit with the largest key

-log X_i is an exponential over w_i. So the kernel `isolate` visits units by rising
log E_i - log w_i, which is the same order, and holds for weights of any size.
"""

from __future__ import annotations

from typing import Any

from netexp._support.types import Seed
from netexp.designs._lottery import read_limits
from netexp.designs.isolation._base import IsolationDesign, weight_record
from netexp.designs.isolation._law import IsolationLaw
from netexp.designs.isolation._weights import log_weights
from netexp.experiment import Law
from netexp.network import Network


class WeightedRandomIsolation(IsolationDesign):
    """Random isolation in which each next unit is picked in proportion to its weight.

    Parameters
    ----------
    weight : str, array, mapping or function
        ``"uniform"``, ``"degree^l"`` or ``"spectral^l"`` for any real l; one number a unit, as an
        array or by id; or a function of the Network that gives those. Zero weights come last.
    randomization : {"pairs", "complete"}
        As in `RandomIsolation`.
    contrast : {"total", "direct", "spillover"}
        As in `RandomIsolation`.
    strata, budget, eligible
        The limits of the trial, as in `Communities`.
    random_state : int, Generator or None
        Seeds the simulations behind exposure probabilities and the score.

    Notes
    -----
    Algorithm 3 of Shi, Yang, Qin and Li, arXiv 2408.15670. Units are visited in ascending E / w
    with E exponential, which is the law of the paper's Beta(w, 1) keys.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.WeightedRandomIsolation("degree^2").fit(network).assign(0)
    >>> bool((Z.exposure[Z.isolated] == Z.treated[Z.isolated]).all())  # whole neighbourhoods
    True
    """

    def __init__(
        self,
        weight: Any = "degree^1",
        *,
        randomization: str = "pairs",
        contrast: str = "total",
        strata: Any = None,
        budget: float | None = None,
        eligible: Any = None,
        random_state: Seed = None,
    ) -> None:
        self.weight = weight
        self.randomization = randomization
        self.contrast = contrast
        self.strata = strata
        self.budget = budget
        self.eligible = eligible
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        log_weight = log_weights(self.weight, network)
        return IsolationLaw(
            network,
            seed,
            log_weight,
            self.randomization,
            self.contrast,
            **read_limits(self, network),
        )

    def learned(self) -> dict[str, Any]:
        return weight_record(self.weight, self.network_)
