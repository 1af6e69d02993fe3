"""What experiment a network can carry."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.display import Facts, facts_html, facts_text
from netexp._support.messages import DrawError, count, quote
from netexp._support.types import Seed
from netexp.designs import FEW_ISOLATED, AdaptiveWRI, few_isolated_warning
from netexp.experiment import EXTRAPOLATED, rarely_exposed
from netexp.network import Network, as_network


@dataclass(frozen=True, repr=False, eq=False)
class Inspection:
    """The result of `inspect_network`.

    Attributes
    ----------
    network : Network
        What was inspected.
    n_components, largest_component, n_without_ties : int
        Connected components ignoring direction, the size of the largest, and units without ties.
    hubs : Series
        The five units that affect most others, and how many.
    weight : str or None
        The weight that `AdaptiveWRI` picks; None if it cannot isolate two units, and for groups,
        places and markets.
    expected_isolated : float
        The mean size of its isolated set.
    rarely_measured : Index
        The units that it would almost never measure.
    warnings : tuple of str
        What stands in the way of an isolation experiment.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> found = ne.inspect_network(network, rng=0)
    >>> found.n_without_ties
    0
    """

    network: Network
    n_components: int
    largest_component: int
    n_without_ties: int
    hubs: pd.Series
    weight: str | None
    expected_isolated: float
    rarely_measured: pd.Index
    warnings: tuple[str, ...]

    def facts(self) -> Facts:
        """Names and values, for a terminal or a page."""
        network = self.network
        rare = self.rarely_measured
        n = network.n_units
        missed = "nobody"
        if len(rare):
            degree = np.median(network.in_degree[network.units.get_indexer(rare)])
            missed = (
                f"{count(len(rare), 'unit')} ({len(rare) / n:.0%}), with median degree {degree:g}"
            )
        hubs = ", ".join(f"{quote(unit)} ({reach:,})" for unit, reach in self.hubs.items())
        largest = f"; the largest holds {self.largest_component / n:.0%}" * (self.n_components > 1)
        weight = f", with the weight {self.weight}" if self.weight else ""
        facts = [
            *network.facts(),
            ("Components", f"{self.n_components:,}{largest}"),
            ("Without ties", count(self.n_without_ties, "unit")),
        ]
        if not network.suits_isolation:
            return facts
        return [
            *facts,
            ("Hubs (units affected)", hubs or "none"),
            ("Isolated units", f"about {self.expected_isolated:,.0f}{weight}"),
            ("Almost never isolated", missed),
        ]

    def __repr__(self) -> str:
        return facts_text("Inspection", self.facts(), self.warnings)

    def _repr_html_(self) -> str:
        return facts_html("Inspection", self.facts(), self.warnings)


def inspect_network(graph: Any, *, rng: Seed = None, n_jobs: int | None = None) -> Inspection:
    """Describe a network, and what `AdaptiveWRI` could measure on it.

    Parameters
    ----------
    graph : network
        Anything that `as_network` takes.
    rng : int, Generator or None
        Seeds the trial draws.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.

    Examples
    --------
    >>> import networkx as nx
    >>> import netexp as ne
    >>> network = ne.as_network(nx.path_graph("abc"))
    >>> ne.inspect_network(network).n_components
    1
    """
    network = as_network(graph)
    sizes = np.bincount(network.component)
    reach = network.out_degree.astype(np.int64)
    hubs = pd.Series(reach, network.units, name="affects").nlargest(5)
    weight = None
    size = 0.0
    rare = network.units[:0]
    warnings: list[str] = []
    if network.suits_isolation:
        weight, size, rare, warnings = _isolation(network, rng, n_jobs)
    return Inspection(
        network,
        sizes.size,
        int(sizes.max()),
        int((sizes == 1).sum()),
        hubs[hubs > 0],
        weight,
        float(size),
        rare,
        tuple(warnings),
    )


def _isolation(
    network: Network, rng: Seed, n_jobs: int | None
) -> tuple[str | None, float, pd.Index, list[str]]:
    try:
        design = AdaptiveWRI(random_state=rng, n_jobs=n_jobs).fit(network)
        rare = network.units[rarely_exposed(design.exposure_probabilities())]
    except DrawError as error:
        return None, 1.0, network.units, [str(error)]
    size = design.results_["mean_size"][design.best_index_]
    warnings = []
    if size < FEW_ISOLATED:
        warnings.append(few_isolated_warning(f"about {size:.0f}"))
    elif len(rare) > EXTRAPOLATED * network.n_units:
        warnings.append(
            "Isolation would almost never measure many of these units, so its estimate for "
            "everyone would extrapolate. --design auto finds a design that does better."
        )
    return design.best_weight_, size, rare, warnings
