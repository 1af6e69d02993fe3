"""Outcome models in which spillover passes the neighbours, or only seems to."""

from __future__ import annotations

from typing import Any

import numpy as np

from netexp._support.checks import check_choice
from netexp._support.types import Array, Seed
from netexp.simulation._story import Story, standardised

FAR_MODELS = ("peer", "two_hop", "cascade", "alike")


class FarOutcomes(Story):
    """One of several models that test what an estimator makes of distant units.

    With z the unit's treatment, M the mean over in-neighbours and standard normal noise:

    - ``peer``: ``Y = z + noise + 0.5 M Y``, so a quarter of the effect comes from further out.
    - ``two_hop``: own treatment, the neighbours' and theirs count alike.
    - ``cascade``: some of the treated adopt, and for four rounds adopters win over others.
    - ``alike``: no spillover at all, but neighbours resemble each other.

    The arguments are those of `OneHopOutcomes`; the kinds are listed in ``FAR_MODELS``.

    Examples
    --------
    >>> import numpy as np
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> model = ne.simulation.FarOutcomes(network, "peer", rng=0)
    >>> Y = model(np.ones(network.n_units))
    >>> bool(np.isclose((Y - model(np.zeros(network.n_units))).mean(), model.true_effect))
    True
    """

    def __init__(self, graph: Any, kind: str, *, baseline: Any = None, rng: Seed = None) -> None:
        super().__init__(graph, check_choice("kind", kind, FAR_MODELS), baseline, rng)

    def _draw_trait(self, rng: np.random.Generator) -> Array:
        if self.kind == "cascade":
            return rng.random((2, self.network.n_units))
        trait = rng.standard_normal(self.network.n_units)
        for _ in range(3 if self.kind == "alike" else 0):
            trait = 0.3 * trait + self.treated_share(trait)
        return standardised(trait)

    def _story(self, z: Array) -> Array:
        noise = self._noise
        trait = self._trait
        share = self.treated_share
        if self.kind == "alike":
            return 0.7 * (noise + trait) + z
        if self.kind == "two_hop":
            return noise + 0.5 * (z + share(z + share(z)))
        if self.kind == "cascade":
            adopted = first = trait[0] < 0.05 + 0.25 * z
            for _ in range(4):
                adopted = first | (trait[1] < 0.7 * share(adopted.astype(np.float64)))
            return adopted.astype(np.float64)
        total = own = z + noise
        for _ in range(6):
            total = own + 0.5 * share(total)
        return total
