"""Spectral weights: the leading eigenvector of the conflict graph."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from netexp._support.checks import frozen
from netexp._support.derived import derived
from netexp._support.types import Array
from netexp.kernels import closed_sum, conflict_rows, power_iterate, rescale
from netexp.network import Network, Rows, as_network

FLOOR = 1e-6  # of a component's peak; the solvers are good to about 1e-10
_MOST_CONFLICTS = 10_000_000  # entries of the conflict graph that we are willing to hold
_MOST_WALKS = 300_000_000  # steps that we are willing to take to form it
_SMALL = 40  # components up to this size are quicker by power iteration
_EFFORT = 300_000_000  # entries that one iteration to a fixed point may visit in all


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
            _, found = eigsh(block, k=1, which="LA", v0=np.ones(size), tol=1e-11, maxiter=restarts)
        except ArpackError:  # next to no spectral gap, as on a long path
            continue
        vector[members[span]] = np.abs(found[:, 0]) / np.abs(found).max()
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
