"""Reading a weight, however it is given."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from netexp._support.checks import frozen
from netexp._support.derived import derived
from netexp._support.ids import per_unit
from netexp._support.messages import NetexpError, count, listing, quote
from netexp._support.types import Array
from netexp.kernels import closed_sum, conflict_rows, power_iterate, rescale
from netexp.network import Network, Rows, as_network

FLOOR = 1e-6  # of a component's peak; the solvers are good to about 1e-10
_MOST_CONFLICTS = 10_000_000  # entries of the conflict graph that we are willing to hold
_MOST_WALKS = 300_000_000  # steps that we are willing to take to form it
_SMALL = 40  # components up to this size are quicker by power iteration
_EFFORT = 300_000_000  # entries that one iteration to a fixed point may visit in all
DEFAULT_CANDIDATES = (
    "uniform",
    *(f"{base}^{power}" for base in ("degree", "spectral") for power in (-1, 1, 2, 3, 4)),
)
_LAST = 100.0  # a penalty on the log weight, so that units of weight 0 come last


class Spectral(NamedTuple):
    values: Array
    method: str  # "conflict graph" or "walk counts"


def spectral_weights(graph: Any) -> Array:
    """Each unit's entry in the leading eigenvector of the conflict graph.

    Two units conflict when their neighbourhoods meet. Each component is scaled to a peak of 1
    and floored at 1e-6. Where the conflict graph could pass ten million entries it is not formed,
    and counts of walks stand in for the eigenvector.

    Examples
    --------
    >>> import networkx as nx
    >>> import netexp as ne
    >>> network = ne.as_network(nx.path_graph("abc"))
    >>> ne.spectral_weights(network).round(2).tolist()  # all three neighbourhoods meet
    [1.0, 1.0, 1.0]
    """
    return spectral(as_network(graph)).values


@derived
def spectral(network: Network) -> Spectral:
    walks = closed_sum(*network.incoming, network.out_degree.astype(np.float32) + 1)
    room = np.minimum(walks, network.n_units).sum(dtype=np.float64)
    if room <= _MOST_CONFLICTS and walks.sum(dtype=np.float64) <= _MOST_WALKS:
        values = _eigenvector(network, int(room))
        method = "conflict graph"
    else:
        values = _walk_counts(network)
        method = "walk counts"
    # Single precision hides the last bits, in which solvers differ between machines.
    return Spectral(frozen(np.maximum(values.astype(np.float32), FLOOR), np.float64), method)


def _eigenvector(network: Network, room: int) -> Array:
    from scipy.sparse.linalg import ArpackError, eigsh

    conflicts = Rows.of(*conflict_rows(*network.incoming, *network.outgoing, room))
    members = np.argsort(network.component, kind="stable")
    bounds = np.r_[0, np.cumsum(np.bincount(network.component))]
    large = np.flatnonzero(np.diff(bounds) > _SMALL)
    solved = np.zeros(bounds.size - 1, bool)
    vector = np.zeros(network.n_units)
    matrix = conflicts.matrix(np.ones(conflicts.idx.size))
    matrix.has_canonical_format = False
    if bounds.size > 2:
        matrix = matrix[members][:, members]
    for c in large:
        span = slice(bounds[c], bounds[c + 1])
        block = matrix[span, span] if bounds.size > 2 else matrix
        size = block.shape[0]
        restarts = max(3, min(300, _EFFORT // (20 * (block.nnz + 20 * size))))
        try:
            _, vectors = eigsh(
                block, k=1, which="LA", v0=np.ones(size), tol=1e-11, maxiter=restarts
            )
        except ArpackError:  # next to no spectral gap, as on a long path
            continue
        vector[members[span]] = np.abs(vectors[:, 0]) / np.abs(vectors).max()
        solved[c] = True
    rest = members[~solved[network.component[members]]]
    rest_bounds = np.r_[0, np.cumsum(np.diff(bounds)[~solved])]
    vector[rest] = power_iterate(*conflicts, rest, rest_bounds, _EFFORT)[rest]
    return vector


def _walk_counts(network: Network) -> Array:
    """Power iteration in which a conflict counts once for each unit that the two share."""
    x = np.ones(network.n_units, np.float32)
    component = network.component
    for _ in range(int(np.clip(_EFFORT // (12 * network.pass_cost), 4, 100))):
        x = closed_sum(*network.incoming, closed_sum(*network.outgoing, x))
        rescale(x, component, int(component.max()) + 1)
    return x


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


def _called(weight: Callable[[Network], Any], network: Network) -> Any:
    try:
        return weight(network)
    except (NetexpError, AttributeError, TypeError, KeyError, NotImplementedError) as error:
        reason = "" if isinstance(error, NetexpError) else f" ({type(error).__name__}: {error})"
        raise NetexpError(
            f"The weight {label(weight)} failed{reason}. A weight's function gets a netexp "
            "Network. For one that needs a networkx graph, pass lambda network: "
            f"{label(weight)}(network.to_networkx())."
        ) from error


def log_weights(weight: Any, network: Network) -> Array:
    """The logarithm of each unit's weight. Zero weights are put far below all others."""
    if isinstance(weight, str):
        base = spectral(network).values if is_spectral(weight) else degree_weights(network)
        return frozen(parse_name(weight)[1] * np.log(base))
    values = per_unit(
        network.units,
        _called(weight, network) if callable(weight) else weight,
        f"weight {label(weight)}" if callable(weight) else "weight",
    )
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
