"""The immutable, sparse Network."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, NoReturn, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.checks import frozen
from netexp._support.display import Facts, facts_html
from netexp._support.findings import merged_record
from netexp._support.messages import NetexpError, coded, count
from netexp._support.parallel import Resident
from netexp._support.types import Array
from netexp.kernels import Neighbourhoods, closed_sum, components, find_probes, triangles

if TYPE_CHECKING:
    import networkx as nx

_MOST_WEDGES = 200  # for each tie, that are tried for triangles; dense real networks have under 50
WHOLE_NETWORK_ADVICE = (
    "In scikit-learn's searches, pass cv=netexp.WholeNetwork() and fit on "
    "netexp.as_network(graph): a network cannot be split into folds."
)


Sums = Callable[[Array], Array]  # from a value a unit to a weighted sum over each unit's others
Kind = TypeVar("Kind", bound="Network")


class Rows(NamedTuple):
    """A sparse 0/1 matrix in the form that kernels take."""

    ptr: Array
    idx: Array

    @classmethod
    def of(cls, indptr: Array, indices: Array) -> Rows:
        ptr, idx = (frozen(array, np.int32).view(np.uint32) for array in (indptr, indices))
        return cls(ptr, idx)

    def matrix(self, data: Array | None = None) -> sparse.csr_array:
        n = self.ptr.size - 1
        data = np.ones(self.idx.size, np.int8) if data is None else data
        matrix = sparse.csr_array((data, self.idx.view(np.int32), self.ptr.view(np.int32)), (n, n))
        matrix.has_canonical_format = True
        return matrix


class Graph(NamedTuple):
    """What is clustered: rows, each entry's weight, and each row's total."""

    ptr: Array
    idx: Array
    weight: Array
    mass: Array


class Network(Resident):
    """Who can affect whom. Make one with `as_network` or `read_network`.

    A Network is immutable, sparse throughout, and safe to share between threads.

    Attributes
    ----------
    units : pandas.Index
        The ids. Every array in the package follows this order.
    directed : bool
        Whether a tie can run one way only.
    notes : tuple of str
        How the source was read, and what was merged or dropped.
    outgoing : (ptr, idx)
        Compressed rows: unit i can affect ``idx[ptr[i]:ptr[i + 1]]``.
    strengths : array or None
        The strength of each entry of ``outgoing``.
    hops : int
        How many recorded ties one of these may stand for: 1, unless `Hops` widened it.
    origin : Network or None
        What `Hops` widened.
    kind : {"ties", "groups", "places", "two-sided"}
        How the network was stated.
    columns : dict
        The names of the columns that it came from, by the argument that named each.
    info : dict
        What a plan keeps of its reading: the arguments, any warnings, and what was accepted.
    within, coordinates
        A map's radius and places; else None.

    Examples
    --------
    >>> import networkx as nx
    >>> import numpy as np
    >>> import netexp as ne
    >>> network = ne.as_network(nx.path_graph("abc"))
    >>> network
    Network(3 units, 2 undirected ties)
    >>> network.neighbour_mean(np.array([1, 0, 0])).tolist()
    [0.0, 0.5, 0.0]
    """

    kind: ClassVar[str] = "ties"
    lists_ties: ClassVar[bool] = True  # else `outgoing` is worked out on request, if it fits
    suits_isolation: ClassVar[bool] = True  # else a unit has too many ties for that, as a rule
    measures_others: ClassVar[bool] = False  # than the units that are treated
    passes_on: ClassVar[bool] = True  # whether one who is affected can affect others in turn
    _fields: ClassVar[tuple[str, ...]] = ("outgoing", "strengths")  # beside those that all have

    units: pd.Index
    directed: bool
    notes: tuple[str, ...]
    outgoing: Rows
    strengths: Array | None
    hops: int
    origin: Network | None
    columns: Mapping[str, str]
    info: Mapping[str, Any]
    within: float | None = None
    coordinates: Array | None = None

    def __init__(self) -> None:
        raise TypeError(
            "Make a Network with netexp.as_network(graph) or netexp.read_network(path)."
        )

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("A Network is immutable. Make another with netexp.as_network.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return _remade, (type(self), self._state())

    def _state(self) -> dict[str, Any]:
        names = "units", "directed", "notes", "hops", "origin", "columns", "info", *self._fields
        return {name: getattr(self, name) for name in names}

    def noting(self: Kind, notes: Sequence[str], **columns: str) -> Kind:
        """The same network, with these notes before its own, and more `columns`."""
        said = {"notes": (*notes, *self.notes), "columns": {**self.columns, **columns}}
        return _remade(type(self), self._state() | said)

    def recording(self: Kind, **entries: Any) -> Kind:
        """The same network, with further entries in ``info``."""
        return _remade(type(self), self._state() | {"info": merged_record(self.info, entries)})

    def __deepcopy__(self, memo: Any) -> Network:
        return self

    @property
    def n_units(self) -> int:
        """The number of units."""
        return len(self.units)

    @property
    def outcome_units(self) -> pd.Index:
        """The ids of those whose outcomes count: `units`, or the second of two sides."""
        return self.units

    @property
    def outcome_column(self) -> str | None:
        """The name of the column that those ids came from."""
        return self.columns.get("id")

    def own_clusters(self) -> tuple[Array, list[str]] | None:
        """The clusters and their names, where the network itself says what they are."""
        return None

    def dose(self, z: Array) -> Array:
        """For the `outcome_units`: the mean of their own treatment and their treated share."""
        return np.where(self.in_degree > 0, (z + self.neighbour_mean(z)) / 2, z)

    def reach_in_words(self) -> str:
        """How far spillover goes if it ends at a unit's neighbours."""
        return "stops after one tie" if self.hops == 1 else f"stops after {self.hops} ties"

    def sway_in_words(self, weighted: bool) -> str:
        """How `neighbour_mean` counts the ties."""
        return (
            "by shared business" if self.is_market else "by strength" if weighted else "about alike"
        )

    def for_clustering(self, weighted: bool) -> Graph:
        """Ignoring direction, with strengths scaled to a mean of 1."""
        if not weighted or not self.averaging(weighted).nnz or not np.any(self.strengths):
            rows, degree = self.undirected.outgoing, self.undirected.in_degree
            return Graph(*rows, frozen(np.ones(rows.idx.size, np.float32)), 1.0 * degree)
        sources, targets, strengths = self.ties()
        entries = (
            np.maximum(np.asarray(strengths), 1e-300),
            (sources, targets),
        )  # a 0 would be dropped
        one_way = sparse.csr_array(entries, self.shape)
        both = one_way.maximum(one_way.T).sorted_indices()
        weight = np.maximum(both.data / both.data.mean(), 1e-6).astype(np.float32)
        mass = np.bincount(both.tocoo().row, weight, self.n_units).astype(np.float64)
        return Graph(*self.undirected.outgoing, frozen(weight), mass)

    @property
    def is_market(self) -> bool:
        """Whether units meet through shared business, so that effects grow with their size."""
        return False

    @property
    def n_ties(self) -> int:
        """The number of ties; an undirected tie counts once."""
        return self.outgoing.idx.size // (1 if self.directed else 2)

    @property
    def adjacency(self) -> sparse.csr_array:
        """Read-only CSR array with ``A[i, j] = 1`` when i can affect j."""
        return self.outgoing.matrix(self._ones)

    @property
    def tie_weights(self) -> sparse.csr_array | None:
        """The ties' strengths, laid out like `adjacency`, or None. Designs ignore them."""
        return None if self.strengths is None else self.outgoing.matrix(self.strengths)

    @cached_property
    def in_degree(self) -> Array:
        """For each unit, how many others can affect it."""
        return frozen(np.diff(self.incoming.ptr), np.int64)

    @property
    def shape(self) -> tuple[int, int]:
        """``(n_units, n_units)``."""
        return self.n_units, self.n_units

    def __len__(self) -> int:
        return self.n_units

    def __getitem__(self, key: Any) -> Network:
        """Serve scikit-learn's searches, which may ask for all units and for nothing less."""
        rows = key[0] if isinstance(key, tuple) else key
        if not np.array_equal(np.ravel(rows), np.arange(self.n_units)):
            raise NetexpError(f"Part of a network was asked for. {WHOLE_NETWORK_ADVICE}")
        return self

    @cached_property
    def _ones(self) -> Array:
        return frozen(np.ones(self.outgoing.idx.size))

    @cached_property
    def out_degree(self) -> Array:
        """For each unit, how many others it can affect."""
        return frozen(np.diff(self.outgoing.ptr), np.int64) if self.directed else self.in_degree

    @cached_property
    def incoming(self) -> Rows:
        """Compressed rows ``ptr, idx``: ``idx[ptr[i]:ptr[i + 1]]`` can affect unit i."""
        if not self.directed:
            return self.outgoing
        turned = self.outgoing.matrix().T.tocsr()
        return Rows.of(turned.indptr, turned.indices)

    @property
    def undirected(self) -> Network:
        """The network with every tie running both ways. A directed one loses its strengths."""
        return self._mirrored if self.directed else self

    @cached_property
    def _mirrored(self) -> Network:
        union = self.outgoing.matrix() + self.incoming.matrix()
        return assemble(self.units, union.indptr, union.indices, None, False)

    @cached_property
    def neighbourhoods(self) -> Neighbourhoods:
        """`incoming`, prepared for the kernels that isolate units."""
        return Neighbourhoods(*self.incoming, find_probes(*self.incoming, self.out_degree))

    @cached_property
    def component(self) -> Array:
        """Each unit's connected component, ignoring direction."""
        return frozen(components(*self.outgoing))

    @cached_property
    def _triangles(self) -> sparse.csr_array:
        """For each tie, ignoring direction, the neighbours that its ends have in common.

        They only sharpen an estimate, so a network with a huge clique goes without them.
        """
        degree = self.undirected.in_degree
        sources, targets, _ = self.undirected.ties()
        rank = np.argsort(np.argsort(degree, kind="stable")).astype(np.int32)
        up = np.repeat(rank, degree) < rank[targets]
        ptr = np.append(0, np.cumsum(np.bincount(sources[up], minlength=self.n_units)))
        if np.sum(np.diff(ptr) ** 2.0) > _MOST_WEDGES * self.pass_cost:
            return sparse.csr_array((self.n_units, self.n_units))
        rows = Rows.of(ptr, targets[up])
        once = rows.matrix(triangles(*rows))
        return sparse.csr_array(once + once.T)  # the sum drops the ties that are in no triangle

    @cached_property
    def closure(self) -> Array:
        """The share of each unit's pairs of neighbours that are tied, ignoring direction."""
        degree = self.undirected.in_degree
        closed = self._triangles @ np.ones(self.n_units)
        return frozen(closed / np.maximum(degree**2 - degree, 1))

    @property
    def cohesion(self) -> Array:
        """How closely each unit's neighbours hang together; for a list of ties, `closure`."""
        return self.closure

    def other_means(self) -> list[Any]:
        """Other ways in which neighbours may count, each like `averaging`: here by common ones."""
        common = self._triangles * self.incoming.matrix() if self.directed else self._triangles
        totals = np.maximum(common @ np.ones(self.n_units), 1)
        return [sparse.csr_array(sparse.diags_array(1 / totals) @ common)] * bool(common.nnz)

    def wider_means(self) -> list[Any]:
        """`wider_sums`, each like `averaging`."""
        return [mean_of(sums, sums(np.ones(self.n_units))) for sums in self.wider_sums()]

    def wider_sums(self) -> list[Sums]:
        """Sums over ever wider surroundings; none where only walks along ties lead further."""
        return []

    @cached_property
    def in_strength(self) -> Array:
        """For each unit, the sum of the strengths of the ties that reach it."""
        ties = self.adjacency if self.tie_weights is None else self.tie_weights
        return frozen(ties.sum(axis=0))

    @property
    def pass_cost(self) -> int:
        """The units and ties that one pass visits; numbers of draws are set against it."""
        return self.n_units + self.outgoing.idx.size

    @cached_property
    def _averaging(self) -> sparse.csr_array:
        return self.incoming.matrix(np.repeat(1 / np.maximum(self.in_degree, 1), self.in_degree))

    @cached_property
    def _weighted_averaging(self) -> sparse.csr_array:
        if self.tie_weights is None:
            raise NetexpError(
                "weighted=True needs tie strengths, and this network has none. Give its ties a "
                "'weight' column (--tie-weight), or leave weighted out."
            )
        ties = sparse.csr_array(self.tie_weights.T)
        total = np.repeat(ties.sum(axis=1), np.diff(ties.indptr))
        return self.incoming.matrix(ties.data / np.where(total > 0, total, 1))

    def averaging(self, weighted: bool = False) -> Any:
        """The matrix behind `neighbour_mean`. Do not change it."""
        return self._weighted_averaging if weighted else self._averaging

    def neighbour_mean(self, values: Array, weighted: bool = False) -> Array:
        """The mean over each unit's in-neighbours, perhaps by strength; 0 where it has none."""
        return np.asarray(self.averaging(weighted) @ values)

    def neighbour_count(self, marked: Array) -> Array:
        """How many of each unit's in-neighbours are marked."""
        values = marked.astype(np.float32)
        return np.asarray(closed_sum(*self.incoming, values) - values)

    def neighbours_in(self, sets: sparse.csr_array) -> sparse.csr_array:
        """From a boolean matrix of units by sets, the sets that hold an in-neighbour of each."""
        return self.incoming.matrix().astype(bool) @ sets

    def part(self, chosen: Array) -> Network:
        """The network among some units, by a mask."""
        whole: Any = self.adjacency if self.strengths is None else self.tie_weights
        ties = whole[chosen][:, chosen]
        strengths = None if self.strengths is None else ties.data
        return assemble(self.units[chosen], ties.indptr, ties.indices, strengths, self.directed)

    def keeping(self, ties: Array, *, directed: bool) -> Network:
        """The same units with some ties, by a mask that is laid out like `ties`."""
        ptr = np.append(0, np.cumsum(ties))[self.outgoing.ptr]
        strengths = None if self.strengths is None else self.strengths[ties]
        return assemble(self.units, ptr, self.outgoing.idx[ties], strengths, directed)

    def ties(self) -> tuple[Array, Array, Array | None]:
        """Sources, targets and strengths, by position; an undirected tie appears both ways."""
        sources = np.repeat(np.arange(self.n_units, dtype=np.int32), self.out_degree)
        return sources, self.outgoing.idx.view(np.int32), self.strengths

    def to_networkx(self) -> nx.Graph:
        """A networkx graph with these ids, a DiGraph if directed. Strengths are ``weight``."""
        import networkx as nx

        graph = nx.DiGraph() if self.directed else nx.Graph()
        ids = self.units.tolist()
        graph.add_nodes_from(ids)
        sources, targets, strengths = self.ties()
        ends = ([ids[k] for k in end.tolist()] for end in (sources, targets))
        if strengths is None:
            graph.add_edges_from(zip(*ends, strict=True))
        else:
            graph.add_weighted_edges_from(zip(*ends, strengths.tolist(), strict=True))
        return graph

    def same_ties(self, other: Network) -> bool:
        """Whether another network has these units and ties."""
        return self is other or (
            self.units.equals(other.units)
            and all(
                np.array_equal(a, b) for a, b in zip(self.outgoing, other.outgoing, strict=True)
            )
        )

    def facts(self) -> Facts:
        """Names and values, for a terminal or a page."""
        degree = self.in_degree
        return [
            ("Units", f"{self.n_units:,}"),
            ("Ties", f"{self.n_ties:,} {'directed' if self.directed else 'undirected'}"),
            (
                "In-degree" if self.directed else "Degree",
                f"mean {degree.mean():.1f}, median {np.median(degree):g}, largest {degree.max():,}",
            ),
        ]

    def __repr__(self) -> str:
        kind = "directed tie" if self.directed else "undirected tie"
        return f"Network({count(self.n_units, 'unit')}, {count(self.n_ties, kind)})"

    def _repr_html_(self) -> str:
        return facts_html("Network", self.facts(), self.notes)


def assemble(
    units: pd.Index,
    indptr: Array,
    indices: Array,
    strengths: Array | None,
    directed: bool,
    notes: Sequence[str] = (),
    hops: int = 1,
    origin: Network | None = None,
) -> Network:
    """A Network from rows that are already sorted and free of repeats and self-ties."""
    rows = Rows.of(indptr, indices)
    strengths = None if strengths is None else frozen(strengths, np.float64)
    rest = {"directed": bool(directed), "notes": notes, "hops": hops, "origin": origin}
    return made(Network, units, outgoing=rows, strengths=strengths, **rest)


def made(kind: type[Kind], units: pd.Index, **fields: Any) -> Kind:
    """A network of any kind, from fields that are already checked."""
    usual = {"directed": False, "notes": (), "hops": 1, "origin": None, "columns": {}, "info": {}}
    return _remade(kind, usual | fields | {"units": units.rename("unit")})


def _remade(kind: type[Kind], state: dict[str, Any]) -> Kind:
    network = object.__new__(kind)
    for name, value in state.items():
        if isinstance(value, Rows):
            value = Rows.of(*value)
        vars(network)[name] = frozen(value) if isinstance(value, np.ndarray) else value
    vars(network)["notes"] = coded(state["notes"], "reading")
    return network


def mean_of(sums: Sums, totals: Array) -> Any:
    """The operator that takes means, from symmetric sums and their totals; 0 without any."""
    from scipy.sparse.linalg import LinearOperator

    share = np.divide(1, totals, out=np.zeros(totals.size), where=totals > 1e-9)
    return LinearOperator(
        (share.size, share.size),
        matvec=lambda values: share * sums(values.ravel()),
        rmatvec=lambda values: sums(share * values.ravel()),
        dtype=np.float64,
    )
