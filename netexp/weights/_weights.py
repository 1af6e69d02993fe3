"""Reading a weight, however it is given."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from netexp._support.checks import frozen
from netexp._support.ids import per_unit
from netexp._support.messages import NetexpError, count, listing, quote
from netexp._support.types import Array
from netexp.network import Network, as_network
from netexp.weights._spectral import spectral

DEFAULT_CANDIDATES = (
    "uniform",
    *(f"{base}^{power}" for base in ("degree", "spectral") for power in (-1, 1, 2, 3, 4)),
)
_LAST = 100.0  # a clock that is e^100 times slower never rings first


def degree_weights(graph: Any) -> Array:
    """Each unit's in-degree, or 1 where it has none, so that every unit keeps a chance.

    Examples
    --------
    >>> import networkx as nx
    >>> import netexp as ne
    >>> network = ne.as_network(nx.path_graph("abc"))
    >>> ne.degree_weights(network).tolist()
    [1.0, 2.0, 1.0]
    """
    return np.maximum(as_network(graph).in_degree, 1).astype(np.float64)


def parse_name(name: str) -> tuple[str, float]:
    """``"degree^2"`` as ``("degree", 2.0)``."""
    base, caret, power = name.strip().lower().partition("^")
    try:
        exponent = float(power) if caret else 1.0
    except ValueError:
        exponent = math.nan
    if base == "uniform" and not caret:
        return "degree", 0.0
    if base not in ("degree", "spectral") or not abs(exponent) <= 1e6:
        raise NetexpError(
            f"Unknown weight {quote(name)}. Use 'uniform', or 'degree^l' or 'spectral^l' with a "
            "number for l, such as 'degree^2'; or an array, a mapping by id or a function."
        )
    return base, exponent


def is_spectral(weight: Any) -> bool:
    if not isinstance(weight, str):
        return False
    base, exponent = parse_name(weight)
    return base == "spectral" and exponent != 0


def label(weight: Any) -> str:
    """A weight in a word."""
    return weight if isinstance(weight, str) else getattr(weight, "__name__", "custom")


def log_weights(weight: Any, network: Network) -> Array:
    """The logarithm of each unit's weight. Zero weights are put far below all others."""
    if isinstance(weight, str):
        base = spectral(network).values if is_spectral(weight) else degree_weights(network)
        return frozen(parse_name(weight)[1] * np.log(base))
    values = per_unit(network.units, weight(network) if callable(weight) else weight, "weight")
    try:
        values = values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise NetexpError(f"weight must hold numbers ({error}).") from None
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        raise NetexpError(
            f"weight is negative, NaN or infinite for {count(bad.sum(), 'unit')}: "
            f"{listing(network.units[bad])}. Give each a finite weight of 0 or more."
        )
    positive = values > 0
    logs = np.log(values, where=positive, out=np.zeros(values.size))
    if positive.any():
        logs[~positive] = logs[positive].min() - _LAST
    return frozen(logs)
