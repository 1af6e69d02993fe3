"""Algorithm 4, the choice of a weight.

for each candidate w:
    draw isolated sets by Algorithm 3, and average the surrogate M over them
take the candidate with the lowest average
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sklearn.base import clone

from netexp._support.checks import check_count
from netexp._support.messages import NetexpError, quote
from netexp._support.types import Seed
from netexp.designs.isolation._base import IsolationDesign, weight_record
from netexp.designs.isolation._surrogate import race
from netexp.designs.isolation._weighted_random_isolation import WeightedRandomIsolation
from netexp.designs.isolation._weights import DEFAULT_CANDIDATES, label
from netexp.experiment import Law, too_few_isolated
from netexp.network import Network


class SelectingDesign(IsolationDesign):
    candidates: Any
    n_draws: int | str
    n_jobs: int | None

    def _template(self) -> WeightedRandomIsolation:
        raise NotImplementedError

    def _named_candidates(self) -> list[tuple[str, Any]]:
        candidates = DEFAULT_CANDIDATES if self.candidates is None else self.candidates
        if not isinstance(candidates, list | tuple | Mapping) or not candidates:
            raise NetexpError(
                "candidates must be a list of weights such as ['degree^1', 'degree^2'], or a "
                f"mapping of names to weights; got {quote(candidates)}."
            )
        if isinstance(candidates, Mapping):
            return [(str(name), weight) for name, weight in candidates.items()]
        return [
            (weight if isinstance(weight, str) else f"{label(weight)} #{k}", weight)
            for k, weight in enumerate(candidates)
        ]

    def make_law(self, network: Network, seed: int) -> Law:
        n_draws = None
        if self.n_draws != "auto":
            n_draws = check_count("n_draws, unless 'auto',", self.n_draws)
        names, weights = zip(*self._named_candidates(), strict=True)
        designs = [
            clone(self._template()).set_params(weight=weight, random_state=seed).fit(network)
            for weight in weights
        ]
        clocks = [design.isolation_law().clocks for design in designs]
        results = race(designs[0].isolation_law().treatable, clocks, n_draws, seed, self.n_jobs)
        best = int(results["surrogate"][results.pop("finished")].idxmin())
        if results["mean_size"][best] == 1 and (n_draws is None or n_draws >= 32):
            raise too_few_isolated(1)
        results.insert(0, "weight", list(names))
        self.results_ = results
        self.best_index_ = best
        self.best_weight_ = weights[best]
        self.best_design_ = designs[best]
        return designs[best].fitted_law()

    def learned(self) -> dict[str, Any]:
        name = str(self.results_["weight"][self.best_index_])
        return {**weight_record(self.best_weight_, self.network_), "weight": name}


class WeightSelector(SelectingDesign):
    """Try each candidate as a design's ``weight``, and assign as the best one does.

    Parameters
    ----------
    design : WeightedRandomIsolation, optional
        The design whose weight is chosen. It is cloned, never changed.
    candidates : list or mapping, optional
        Weights, or names mapped to weights. By default ``degree^l`` and ``spectral^l`` for l from
        -1 to 4; the two with l = 0 are ``"uniform"``.
    n_draws : int or "auto"
        Exactly this many draws for each candidate; or a race, which drops those clearly behind.
    random_state : int, Generator or None
        Seeds the draws.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.

    Attributes
    ----------
    best_weight_ : weight
        The candidate with the lowest surrogate, among those that finished the race.
    best_design_ : WeightedRandomIsolation
        The design with that weight, fitted.
    best_index_ : int
        Its row in ``results_``.
    results_ : DataFrame
        ``weight``, ``surrogate``, ``std_error``, ``n_draws`` and ``mean_size`` by candidate.

    Notes
    -----
    The surrogate is ``E[|P1 - PG|^2 + |P0 - PG|^2 + 1/n1 + 1/n0]``, where P is the distribution
    of in-degrees in an arm or in the network: Algorithm 4 of Shi, Yang, Qin and Li, arXiv
    2408.15670.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> weights = ["degree^0", "degree^1"]
    >>> selector = ne.WeightSelector(ne.WeightedRandomIsolation(), candidates=weights)
    >>> Z = selector.fit(network).assign(0)
    >>> Z.has_isolated_set
    True
    """

    def __init__(
        self,
        design: WeightedRandomIsolation | None = None,
        *,
        candidates: Any = None,
        n_draws: int | str = "auto",
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.design = design
        self.candidates = candidates
        self.n_draws = n_draws
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _template(self) -> WeightedRandomIsolation:
        if self.design is None:
            return WeightedRandomIsolation()
        if not isinstance(self.design, WeightedRandomIsolation):
            raise NetexpError(
                "The surrogate ranks weights of a WeightedRandomIsolation; got "
                f"{type(self.design).__name__}. For other designs use GridSearch with outcomes."
            )
        return self.design
