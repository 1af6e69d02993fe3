"""The paper's design: Algorithm 4 picks the weight, 3 isolates units, and 2 treats them."""

from __future__ import annotations

from typing import Any

from netexp._support.types import Seed
from netexp.designs._lottery import LIMITS
from netexp.designs.isolation._weight_selector import SelectingDesign
from netexp.designs.isolation._weighted_random_isolation import WeightedRandomIsolation


class AdaptiveWRI(SelectingDesign):
    """The paper's design: `WeightSelector` over `WeightedRandomIsolation`.

    It has the selector's attributes.

    Parameters
    ----------
    randomization : {"pairs", "complete"}
        As in `RandomIsolation`.
    contrast : {"total", "direct", "spillover"}
        As in `RandomIsolation`.
    candidates : list or mapping, optional
        As in `WeightSelector`.
    n_draws : int or "auto"
        As in `WeightSelector`.
    strata, budget, eligible
        The limits of the trial, as in `Communities`.
    random_state : int, Generator or None
        Seeds the selection and the exposure probabilities.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.AdaptiveWRI(random_state=0).fit(network).assign(0)
    >>> bool((Z.exposure[Z.isolated] == Z.treated[Z.isolated]).all())  # whole neighbourhoods
    True
    """

    def __init__(
        self,
        *,
        randomization: str = "pairs",
        contrast: str = "total",
        candidates: Any = None,
        n_draws: int | str = "auto",
        strata: Any = None,
        budget: float | None = None,
        eligible: Any = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.strata = strata
        self.budget = budget
        self.eligible = eligible
        self.randomization = randomization
        self.contrast = contrast
        self.candidates = candidates
        self.n_draws = n_draws
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _template(self) -> WeightedRandomIsolation:
        shared = ("randomization", "contrast", *LIMITS)
        return WeightedRandomIsolation(**{name: getattr(self, name) for name in shared})
