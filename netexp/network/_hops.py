"""Tying each unit to all that it reaches in some steps."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from netexp._support.messages import NetexpError
from netexp.network._build import from_ties
from netexp.network._network import Network, assemble

_MOST_TIES = 200_000_000  # that are built: about 6 GB on the way


def _paths(network: Network, k: int) -> sparse.csr_array:
    """The strength of all walks of up to k ties. A unit shares what it passes on among its ties."""
    if network.tie_weights is None:
        step = onward = network.outgoing.matrix().astype(bool)
    else:
        step = network.outgoing.matrix(np.maximum(network.tie_weights.data, 1e-30))
        onward = step / np.maximum(step.sum(axis=1), 1e-30)[:, None]
    reach = step
    for _ in range(k - 1):
        bound = np.minimum((reach != 0) @ (network.out_degree + 1.0), network.n_units).sum()
        if bound > _MOST_TIES:
            raise NetexpError(
                f"Hops({k}) could give {bound:,.0f} ties here, past the limit of "
                f"{_MOST_TIES:,}. Use a smaller k, DropWeakTies first, or large clusters "
                "(GCR with clusters='louvain'), which contain far-reaching spillover."
            )
        before = reach.nnz
        reach = step + reach @ onward
        if reach.nnz == before:
            break
    return sparse.csr_array(reach)


def widened(network: Network, k: int) -> Network:
    """The network of paths, which remembers what it came from."""
    ties = _paths(network, k).tocoo()
    once = slice(None) if network.directed else ties.row < ties.col
    strengths = None if network.strengths is None else ties.data[once]
    ends = ties.row[once], ties.col[once]
    wide = from_ties(network.units, *ends, strengths, directed=network.directed, tally=False)
    notes = *network.notes, f"Applied Hops({k})."
    origin = network if network.hops == 1 else network.origin
    ties = *wide.outgoing, wide.strengths, wide.directed
    return assemble(wide.units, *ties, notes, k * network.hops, origin)
