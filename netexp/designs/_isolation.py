"""Random isolation and weighted random isolation."""

from __future__ import annotations

from typing import Any

import numpy as np

from netexp._support.checks import frozen
from netexp._support.messages import NetexpError
from netexp._support.types import Seed
from netexp.designs._base import BaseDesign
from netexp.designs._isolation_law import IsolationLaw
from netexp.designs._limits import read_limits
from netexp.designs._surrogate import race
from netexp.designs._weights import is_spectral, label, log_weights, spectral
from netexp.experiment import Law
from netexp.network import WHOLE_NETWORK_ADVICE, Network, as_network


class IsolationDesign(BaseDesign):
    """A design whose law isolates units, and which therefore has a surrogate."""

    def isolation_law(self) -> IsolationLaw:
        """The fitted law, also where a subclass draws in its own way."""
        law = self.fitted_law()
        law = getattr(getattr(law, "design", None), "_law", law)
        assert isinstance(law, IsolationLaw)
        return law

    def score(self, graph: Any = None, y: Any = None, sample_weight: None = None) -> float:
        """Minus the paper's surrogate for the MSE, on the fitted network. Higher is better."""
        if sample_weight is not None:  # scikit-learn's Pipeline passes None
            raise NetexpError("The surrogate weights all units alike. Leave out sample_weight.")
        return -self.surrogate(graph)[0]

    def surrogate(self, graph: Any = None, n_draws: int | None = None) -> tuple[float, float]:
        """The surrogate and its Monte Carlo error."""
        law = self.isolation_law()
        if graph is not None and not as_network(graph).same_ties(law.network):
            raise NetexpError(
                f"A design is scored on the network that it was fitted on. {WHOLE_NETWORK_ADVICE}"
            )
        n_draws = n_draws or int(np.clip(5e7 // law.network.pass_cost, 8, 4000))
        jobs = getattr(self, "n_jobs", None)
        row = race(law.treatable, [law.clocks], n_draws, law.seed, jobs).iloc[0]
        return float(row["surrogate"]), float(row["std_error"])


def weight_record(weight: Any, network: Network) -> dict[str, str]:
    method = {"spectral_method": spectral(network).method} if is_spectral(weight) else {}
    return {"weight": label(weight), **method}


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

    def _learned(self) -> dict[str, Any]:
        return weight_record(self.weight, self.network_)
