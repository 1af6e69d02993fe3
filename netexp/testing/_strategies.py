"""Hypothesis strategies."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from netexp._support.ids import as_index
from netexp.network import Network, from_ties
from netexp.simulation import (
    ONE_HOP_MODELS,
    OneHopOutcomes,
    OutcomeModel,
    UganderOutcomes,
    setting_models,
)


@st.composite
def networks(
    draw: st.DrawFn, min_units: int = 2, max_units: int = 30, directed: bool | None = None
) -> Network:
    """Sparse networks with integer or text ids, often in pieces or with units that have no ties.

    Examples
    --------
    >>> import netexp as ne
    >>> from hypothesis import find
    >>> find(ne.testing.networks(min_units=5), lambda network: True).n_units
    5
    """
    n = draw(st.integers(min_units, max_units))
    end = st.integers(0, n - 1)
    size = draw(st.integers(0, 2 * n))
    ties = np.array(draw(st.lists(st.tuples(end, end), min_size=size, max_size=size)), np.int64)
    units = pd.Index([f"u{i:03}" for i in range(n)]) if draw(st.booleans()) else np.arange(n)
    one_way = draw(st.booleans()) if directed is None else directed
    return from_ties(as_index(units), *ties.reshape(-1, 2).T, directed=one_way, tally=False)


def weights(network: Network) -> st.SearchStrategy[Any]:
    """Weights for a network: names, arrays with zeros and extreme values, and mappings by id.

    Examples
    --------
    >>> import netexp as ne
    >>> from hypothesis import find
    >>> network = ne.simulation.make_network("RG", 100, rng=0)
    >>> weight = find(ne.testing.weights(network), lambda weight: True)
    >>> len(ne.WeightedRandomIsolation(weight).fit(network).assign(0))
    100
    """
    names = st.builds("{}^{}".format, st.sampled_from(["degree", "spectral"]), st.floats(-4, 4))
    value = st.floats(0.01, 100) | st.sampled_from([0.0, 1e-300, 1e300])
    values = st.lists(value, min_size=network.n_units, max_size=network.n_units)
    by_id = values.map(lambda listed: dict(zip(network.units, listed, strict=True)))
    return st.just("uniform") | names | values.map(np.array) | by_id


def outcome_models(network: Network) -> st.SearchStrategy[OutcomeModel]:
    """Outcome models that fit a network; for a list of ties, all with one-hop spillover.

    Examples
    --------
    >>> import numpy as np
    >>> import netexp as ne
    >>> from hypothesis import find
    >>> network = ne.simulation.make_network("RG", 100, rng=0)
    >>> model = find(ne.testing.outcome_models(network), lambda model: True)
    >>> model(np.ones(100)).shape
    (100,)
    """
    graph = st.just(network)
    seeds = st.integers(0, 2**32 - 1)
    if network.kind != "ties":
        models = seeds.map(lambda seed: setting_models(network, None, np.random.default_rng(seed)))
        return models.flatmap(lambda by_name: st.sampled_from(list(by_name.values())))
    stories = st.builds(OneHopOutcomes, graph, st.sampled_from(ONE_HOP_MODELS), rng=seeds)
    return stories | st.builds(UganderOutcomes, graph, rng=seeds)
