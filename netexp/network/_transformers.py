"""Transformers: they change who is taken to affect whom, and keep the units."""

from __future__ import annotations

from typing import Any, ClassVar, Self

from sklearn.utils.metadata_routing import UNUSED

from netexp._support.checks import check_between, check_count
from netexp._support.messages import NetexpError
from netexp._support.parameters import Parameterised
from netexp.network._build import from_ties, widened
from netexp.network._convert import as_network
from netexp.network._groups import check_one_side
from netexp.network._network import Network

__all__ = ["DropWeakTies", "Hops", "Symmetrize"]


class _Transformer(Parameterised):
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


def _made_from(network: Network, changed: Network) -> Network:
    return changed.noting((), **network.columns).recording(**network.info)


class Symmetrize(_Transformer):
    """Let every tie run both ways: the safe reading when the direction is in doubt.

    Examples
    --------
    >>> import networkx as nx
    >>> import netexp as ne
    >>> ne.Symmetrize().fit_transform(nx.DiGraph([("a", "b")]))
    Network(2 units, 1 undirected tie)
    """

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

    Examples
    --------
    >>> import networkx as nx
    >>> import netexp as ne
    >>> network = ne.as_network(nx.path_graph("abc"))
    >>> ne.Hops(2).fit_transform(network)
    Network(3 units, 3 undirected ties)
    """

    def __init__(self, k: int = 2) -> None:
        self.k = k

    def transform(self, graph: Any) -> Network:
        """The network of paths. A unit shares the strength that it passes on among its ties."""
        network = as_network(graph)
        if check_count("k", self.k) == 1:
            return network
        return _made_from(network, widened(check_one_side(network, "Hops"), self.k))


class DropWeakTies(_Transformer):
    """Keep the ties whose weight is at least ``min_weight``. No unit is dropped.

    Parameters
    ----------
    min_weight : float
        The weakest tie that is taken to carry spillover.

    Examples
    --------
    >>> import numpy as np
    >>> import netexp as ne
    >>> strengths = np.array([[0, 3, 1], [3, 0, 0], [1, 0, 0]])
    >>> ne.DropWeakTies(2).fit_transform(strengths).n_ties
    1
    """

    def __init__(self, min_weight: float = 1.0) -> None:
        self.min_weight = min_weight

    def transform(self, graph: Any) -> Network:
        """The network of strong ties."""
        least = check_between("min_weight", self.min_weight)
        network = check_one_side(as_network(graph), "DropWeakTies")
        sources, targets, strengths = network.ties()
        if strengths is None:
            raise NetexpError(
                "DropWeakTies needs tie weights, and this network has none. Give its ties a "
                "'weight' column or attribute, or leave this step out."
            )
        keep = strengths >= least
        strong = from_ties(
            network.units,
            sources[keep],
            targets[keep],
            strengths[keep],
            directed=network.directed,
            notes=(*network.notes, f"Applied DropWeakTies({self.min_weight})."),
            tally=False,
            hops=network.hops,
        )
        return _made_from(network, strong).recording(min_tie_weight=least)
