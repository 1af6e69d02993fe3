"""Real outcomes, with an effect that is planted in them."""

from __future__ import annotations

from typing import Any

import numpy as np

from netexp._support.checks import check_between, check_choice
from netexp._support.ids import per_unit
from netexp._support.messages import NetexpError
from netexp._support.types import Array
from netexp.simulation._outcomes import OutcomeModel
from netexp.simulation._stories import check_baseline


class PastOutcomes(OutcomeModel):
    """Real outcomes from before any treatment, with a planted effect or none.

    They follow the network as no made-up ones do, so they are the sternest test of a method.
    With z a unit's treatment and r the treated share of its in-neighbours, the planted effect is
    ``size * (direct * z + spillover * r)``. Where another side is measured, it has r alone.

    Parameters
    ----------
    graph : network
        Anything that `as_network` takes.
    baseline : array, Series or mapping
        The outcome of every unit, in their order or by id.
    direct, spillover : float
        The effect of a unit's own treatment, and of all its in-neighbours'.
    scale : {"add", "multiply"}
        Whether those are amounts in the outcome's own unit, or lifts: 0.05 for 5%.
    size : array, Series or mapping, optional
        How strongly each unit responds, such as its degree. It is scaled to a mean of 1.

    Examples
    --------
    >>> import numpy as np
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> march = np.random.default_rng(0).lognormal(size=400)
    >>> model = ne.simulation.PastOutcomes(network, march, direct=0.1, spillover=0.2)
    >>> round(model.true_effect, 1)
    0.3
    """

    def __init__(
        self,
        graph: Any,
        baseline: Any,
        *,
        direct: float = 0.0,
        spillover: float = 0.0,
        scale: str = "add",
        size: Any = None,
    ) -> None:
        super().__init__(graph)
        self.baseline = check_baseline(self.network, baseline)
        self.direct = check_between("direct", direct)
        self.spillover = check_between("spillover", spillover)
        if direct and self.network.measures_others:
            raise NetexpError(
                "No measured unit is treated itself, so there is no direct effect. Use spillover."
            )
        multiplies = check_choice("scale", scale, ("add", "multiply")) == "multiply"
        self._response = self._sizes(size) * (self.baseline if multiplies else 1.0)

    def _sizes(self, size: Any) -> Array | float:
        if size is None:
            return 1.0
        sizes = per_unit(self.network.outcome_units, size, "size")
        if sizes.dtype.kind not in "biuf" or not 0 < sizes.mean() < np.inf:
            raise NetexpError("size must be a finite number for each unit, with a mean above 0.")
        return np.asarray(sizes / sizes.mean())

    def outcomes(self, z: Array) -> Array:
        if self.network.measures_others:
            effect = self.spillover * self.network.dose(z)
        else:
            effect = self.direct * z + self.spillover * self.treated_share(z)
        return self.baseline + self._response * effect
