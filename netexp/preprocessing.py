"""Transformers: they change who is taken to affect whom, and keep the units."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import UNUSED

from netexp._support.checks import check_between, check_count
from netexp._support.messages import NetexpError
from netexp._support.types import Array
from netexp.network import Network, as_network, from_ties

__all__ = ["DropWeakTies", "Hops", "Symmetrize"]

_MOST_TIES = 200_000_000  # that Hops will build: about 6 GB on the way


class _Transformer(BaseEstimator):
    """Learns nothing, so it needs no fitting."""

    __metadata_request__fit: ClassVar = {"graph": UNUSED}
    __metadata_request__transform: ClassVar = {"graph": UNUSED}

    def fit(self, graph: Any, y: Any = None) -> Self:
        """Do nothing; it is here for pipelines."""
        return self

    def transform(self, graph: Any) -> Network:
        raise NotImplementedError

    def fit_transform(self, graph: Any, y: Any = None) -> Network:
        """The same as ``transform``."""
        return self.transform(graph)

    def __sklearn_is_fitted__(self) -> bool:
        return True


def _derive(step: _Transformer, network: Network, *ties: Array) -> Network:
    """The same units with other ties, and a note on the step that made them."""
    note = f"Applied {type(step).__name__}({', '.join(map(str, step.get_params().values()))})."
    notes = (*network.notes, note)
    return from_ties(network.units, *ties, directed=network.directed, notes=notes, tally=False)


class Symmetrize(_Transformer):
    """Let every tie run both ways: the safe reading when the direction is in doubt."""

    def transform(self, graph: Any) -> Network:
        """The undirected network."""
        return as_network(graph, directed=False)


class Hops(_Transformer):
    """Tie each unit to all that it reaches in up to ``k`` steps, for spillover that travels.

    Neighbourhoods grow fast, so far fewer units can be isolated. A result that could pass 200
    million directed ties is refused.

    Parameters
    ----------
    k : int
        How far spillover travels. 1 leaves the network as it is.
    """

    def __init__(self, k: int = 2) -> None:
        self.k = k

    def transform(self, graph: Any) -> Network:
        """The network of paths; beyond one hop it has no tie weights."""
        network = as_network(graph)
        if check_count("k", self.k) == 1:
            return network
        reach = step = network.outgoing.matrix().astype(bool)
        for _ in range(self.k - 1):
            bound = np.minimum(step @ (np.diff(reach.indptr) + 1.0), network.n_units).sum()
            if bound > _MOST_TIES:
                raise NetexpError(
                    f"Hops({self.k}) could give {bound:,.0f} ties here, past the limit of "
                    f"{_MOST_TIES:,}. Use a smaller k, DropWeakTies first, or large clusters "
                    "(GCR with clusters='louvain'), which contain far-reaching spillover."
                )
            before, reach = reach.nnz, step + step @ reach
            if reach.nnz == before:
                break
        ties = reach.tocoo()
        once = slice(None) if network.directed else ties.row < ties.col
        return _derive(self, network, ties.row[once], ties.col[once])


class DropWeakTies(_Transformer):
    """Keep the ties whose weight is at least ``min_weight``. No unit is dropped.

    Parameters
    ----------
    min_weight : float
        The weakest tie that is taken to carry spillover.
    """

    def __init__(self, min_weight: float = 1.0) -> None:
        self.min_weight = min_weight

    def transform(self, graph: Any) -> Network:
        """The network of strong ties."""
        least, network = check_between("min_weight", self.min_weight), as_network(graph)
        sources, targets, strengths = network.ties()
        if strengths is None:
            raise NetexpError(
                "DropWeakTies needs tie weights, and this network has none. Give its ties a "
                "'weight' column or attribute, or leave this step out."
            )
        keep = strengths >= least
        return _derive(self, network, sources[keep], targets[keep], strengths[keep])
