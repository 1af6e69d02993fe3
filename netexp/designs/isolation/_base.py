"""What the isolation designs share."""

from __future__ import annotations

from typing import Any

import numpy as np

from netexp._support.messages import NetexpError
from netexp.designs._base import BaseDesign
from netexp.designs.isolation._law import IsolationLaw
from netexp.designs.isolation._surrogate import race
from netexp.designs.isolation._weights import is_spectral, label, spectral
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
