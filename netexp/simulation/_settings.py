"""Outcome models for groups, maps and markets."""

from __future__ import annotations

from typing import Any

import numpy as np

from netexp._support.checks import check_choice
from netexp._support.messages import NetexpError
from netexp._support.seeds import as_generator
from netexp._support.types import Array, Seed
from netexp.network import DISTANCES, GroupNetwork, Network, PlaceNetwork, TwoSidedNetwork
from netexp.simulation._outcomes import OutcomeModel
from netexp.simulation._stories import Story, check_baseline, z_scores

_FADES = {"short": 8.0, "long": 2.5, "flat": 0.0}  # e-foldings over the radius
_MARKETS = {"crowded": (0.3, 0.2), "open": (0.15, 2.0)}  # the gain in appeal; the outside option


class MapOutcomes(Story):
    """Spillover that fades with distance, on outcomes that are alike in nearby places.

    The kinds are ``short``, ``long`` and ``flat``, by how it fades within the radius, and
    ``beyond``, in which a third of it comes from up to twice as far. The other arguments are those
    of `OneHopOutcomes`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> places = pd.DataFrame(np.random.default_rng(0).random((400, 2)), columns=["x", "y"])
    >>> network = ne.as_network(places, coordinates=("x", "y"), within=0.08)
    >>> model = ne.simulation.MapOutcomes(network, "long", rng=0)
    >>> Y = model(np.ones(network.n_units))
    >>> bool(np.isclose((Y - model(np.zeros(network.n_units))).mean(), model.true_effect))
    True
    """

    network: PlaceNetwork

    def __init__(self, graph: Any, kind: str, *, baseline: Any = None, rng: Seed = None) -> None:
        if not isinstance(graph, PlaceNetwork):
            raise NetexpError("MapOutcomes needs places. Make the network with coordinates=.")
        super().__init__(graph, check_choice("kind", kind, (*_FADES, "beyond")), baseline, rng)
        self._sums = graph.band_sums(np.exp(-_FADES.get(kind, _FADES["long"]) * DISTANCES))
        self._wider = (graph.wider_sums() or [self._sums])[0] if kind == "beyond" else None

    def _draw_trait(self, rng: np.random.Generator) -> Array:
        return z_scores(self.treated_share(rng.standard_normal(self.network.n_units)))

    def _story(self, z: Array) -> Array:
        near = _mean(self._sums, z)
        if self._wider is not None:
            near = (2 * near + _mean(self._wider, z)) / 3
        return self._noise + 0.5 * self._trait + 0.4 * z + 0.8 * near


def _mean(sums: Any, z: Array) -> Array:
    return np.asarray(sums(z) / np.maximum(sums(np.ones(z.size)), 1e-9))


class GroupOutcomes(Story):
    """Each group has its own level, and its treated share moves all of its members.

    The kinds are ``linear``, ``herd`` (the untreated gain most, and from the first few) and
    ``tipping`` (little happens before half are treated). The other arguments are those of
    `OneHopOutcomes`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> people = pd.DataFrame({"village": np.arange(600) % 30})
    >>> network = ne.as_network(people, groups="village")
    >>> model = ne.simulation.GroupOutcomes(network, "herd", rng=0)
    >>> Y = model(np.ones(network.n_units))
    >>> bool(np.isclose((Y - model(np.zeros(network.n_units))).mean(), model.true_effect))
    True
    """

    network: GroupNetwork

    def __init__(self, graph: Any, kind: str, *, baseline: Any = None, rng: Seed = None) -> None:
        if not isinstance(graph, GroupNetwork):
            raise NetexpError("GroupOutcomes needs groups. Make the network with groups=.")
        kind = check_choice("kind", kind, ("linear", "herd", "tipping"))
        super().__init__(graph, kind, baseline, rng)

    def _draw_trait(self, rng: np.random.Generator) -> Array:
        members = self.network.members
        return z_scores(members @ rng.standard_normal(members.shape[1]))

    def _story(self, z: Array) -> Array:
        r = self.treated_share(z)
        level = self._noise + 0.35 * self._trait
        if self.kind == "herd":
            return level + 1 - (1 - z / 2) * (1 - r) ** 2
        spillover = r if self.kind == "linear" else 1 / (1 + np.exp(6 - 12 * r))
        return level + 0.4 * z + 0.6 * spillover


class MarketOutcomes(OutcomeModel):
    """Each buyer chooses among its sellers, or nobody, by a logit; treatment adds to the appeal.

    On a network of sellers the outcome is their sales, and on two sides it is the buyers' spending.

    Parameters
    ----------
    graph : Network
        Sellers with buyers as their groups, or the two sides.
    kind : {"crowded", "open"}
        Whether most of what a treated seller gains is lost by its rivals, or little.
    baseline : array, Series or mapping, optional
        Real past outcomes, which the model's effects then multiply.
    rng : int, Generator or None
        Seeds the appeal, the budgets and the noise.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> buyer = np.arange(900) // 3
    >>> orders = pd.DataFrame({"seller": (buyer + np.arange(900) % 3) % 50, "buyer": buyer})
    >>> network = ne.as_network(orders, id="seller", groups="buyer")
    >>> model = ne.simulation.MarketOutcomes(network, rng=0)
    >>> Y = model(np.ones(network.n_units))
    >>> bool(np.isclose((Y - model(np.zeros(network.n_units))).mean(), model.true_effect))
    True
    """

    network: GroupNetwork

    def __init__(
        self, graph: Any, kind: str = "crowded", *, baseline: Any = None, rng: Seed = None
    ) -> None:
        if not isinstance(graph, GroupNetwork):
            raise NetexpError("MarketOutcomes needs orders. Use groups= or two_sided=.")
        super().__init__(graph)
        self.kind = check_choice("kind", kind, _MARKETS)
        generator = as_generator(rng)
        self._appeal = generator.lognormal(0, 0.5, graph.n_units)
        self._budget = generator.lognormal(0, 0.5, len(graph.group_names))
        self._outside = _MARKETS[kind][1] * (self._appeal @ graph.members)
        self._scale = generator.lognormal(0, 0.2, len(graph.outcome_units))
        if baseline is not None:
            untreated = self._expected(np.zeros(graph.n_units))
            self._scale = check_baseline(graph, baseline) / np.maximum(untreated, 1e-12)

    def _expected(self, z: Array) -> Array:
        appeal = self._appeal * np.exp(_MARKETS[self.kind][0] * z)
        offered = appeal @ self.network.members
        per_appeal = self._budget / np.maximum(self._outside + offered, 1e-12)
        if isinstance(self.network, TwoSidedNetwork):
            return np.asarray(per_appeal * offered)
        return np.asarray(appeal * (self.network.members @ per_appeal))

    def outcomes(self, z: Array) -> Array:
        return self._scale * self._expected(z)


def setting_models(network: Network, baseline: Any, rng: np.random.Generator) -> dict[str, Any]:
    """The models that fit how a network was stated, the most typical first; none for ties."""
    if network.kind == "ties":
        return {}
    model: Any = GroupOutcomes
    kinds: tuple[str, ...] = ("linear", "herd", "tipping")
    if network.is_market:
        model = MarketOutcomes
        kinds = tuple(_MARKETS)
    elif network.kind == "places":
        model = MapOutcomes
        kinds = ("long", "short", "flat", "beyond")
    return {kind: model(network, kind, baseline=baseline, rng=rng) for kind in kinds}
