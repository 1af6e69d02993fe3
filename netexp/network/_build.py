"""From a list of ties to a Network: numbering the ids and merging repeats."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.checks import frozen
from netexp._support.ids import as_index
from netexp._support.messages import NetexpError, count, quote
from netexp._support.types import Array
from netexp.kernels import compress, keep_strongest
from netexp.network._network import Network, Rows, assemble

MAX_ENTRIES = 2**31 - 1  # rows are indexed with 32 bits
_MOST_TIES = 200_000_000  # that are built: about 6 GB on the way


def _sort_key(unit: Any) -> tuple[int, Any]:
    return (0, unit) if isinstance(unit, int | float) else (1, str(unit))


def _text_order(ids: Array) -> Array | None:
    """The order of short ids, found on numbers made of eight bytes of UTF-8 each."""
    try:
        text = np.frombuffer(("\0".join(ids) + "\0" * 80).encode(), np.uint8)
    except (TypeError, UnicodeError):
        return None
    ends = np.flatnonzero(text[:-79] == 0)
    if ends.size != ids.size or np.diff(ends, prepend=-1).max() > 65:
        return None
    starts = np.append(0, ends[:-1] + 1)
    while text[starts[0]] and (text[starts] == text[starts[0]]).all():  # what all begin with
        starts += 1
    eights = np.ndarray(text.size - 7, ">u8", text, strides=(1,))
    columns = []
    masks = np.array([2**64 - 2 ** (64 - 8 * kept) for kept in range(9)], np.uint64)
    for offset in range(0, max((ends - starts).max(), 1), 8):
        columns.append(eights[starts + offset] & masks[np.clip(ends - starts - offset, 0, 8)])
    numbers = np.column_stack(columns)
    order = np.argsort(numbers[:, 0])
    return order if np.diff(numbers[order, 0]).all() else np.lexsort(numbers.T[::-1])


def sorted_ids(ids: Array) -> tuple[pd.Index, Array]:
    """Distinct ids in order, and the place of each there. Integers may repeat."""
    if ids.dtype.kind == "i":
        units, (place,) = number_ids([ids])
        return units, place.astype(np.int32)
    order = _text_order(ids) if ids.size > 1000 else None
    if order is None:
        keys = ids.tolist()
        if not all(isinstance(unit, str) for unit in keys):
            keys = [_sort_key(unit) for unit in keys]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.int64)
        units = as_index(ids[order].tolist())
    else:
        units = as_index(ids).take(order)
    place = np.empty(ids.size, np.int32)
    place[order] = np.arange(ids.size, dtype=np.int32)
    return units, place


def number_ids(columns: Sequence[Array]) -> tuple[pd.Index, list[Array]]:
    """The sorted ids of some columns, and each column as positions among them."""
    filled = [column for column in columns if column.size]
    if filled and all(column.dtype.kind == "i" for column in filled):
        low = min(int(c.min()) for c in filled)
        high = max(int(c.max()) for c in filled)
        if low >= 0 and high < 2 * sum(column.size for column in filled):  # a table beats hashing
            seen = np.zeros(high + 1, bool)
            for column in filled:
                seen[column] = True
            units = as_index(np.flatnonzero(seen))
            if len(units) == high + 1:
                return units, list(columns)
            place = np.cumsum(seen, dtype=np.int32) - 1
            return units, [place[column.astype(np.int64, copy=False)] for column in columns]
        codes, ids = pd.factorize(np.concatenate(filled).astype(np.int64, copy=False), sort=True)
        units = as_index(ids)
    else:
        codes, ids = pd.factorize(np.concatenate([column.astype(object) for column in columns]))
        units, place = sorted_ids(ids)
        codes = place[codes]
    return units, np.split(codes, np.cumsum([column.size for column in columns])[:-1])


def from_ties(
    units: pd.Index,
    sources: Array,
    targets: Array,
    strengths: Array | None = None,
    *,
    directed: bool,
    notes: Sequence[str] = (),
    tally: bool = True,
    hops: int = 1,
) -> Network:
    """A Network from ties given as positions in ``units``.

    Self-ties are dropped. A repeated tie counts once, with its largest strength. With ``tally``
    a note says how many of each there were.
    """
    if not len(units):
        raise NetexpError("The network is empty: it has no units. Give at least one unit or tie.")
    if max(len(units), sources.size * (1 if directed else 2)) > MAX_ENTRIES:
        raise NetexpError(
            f"The network is past the limit of {MAX_ENTRIES:,} directed ties (half as many "
            "undirected). Run the experiment on some of its components or regions."
        )
    if strengths is not None:
        bad = np.flatnonzero(~(np.isfinite(strengths) & (strengths >= 0)))
        if bad.size:
            ends = units[[sources[bad[0]], targets[bad[0]]]]
            raise NetexpError(
                f"The tie from {quote(ends[0])} to {quote(ends[1])} has the weight "
                f"{strengths[bad[0]]}, but weights must be finite and not negative (no NaN). "
                "Correct it or leave the weights out; designs do not use them."
            )
    proper = sources != targets
    self_ties = proper.size - int(np.count_nonzero(proper))
    a, b = (np.ascontiguousarray(ends, np.int32) for ends in (sources, targets))
    rows = Rows.of(*compress(len(units), frozen(a), frozen(b), not directed))
    if strengths is not None:
        listed = frozen(strengths, np.float64)
        strengths = np.zeros(rows.idx.size)
        for start, end in ((a, b), (b, a))[: 1 if directed else 2]:
            keep_strongest(*rows, frozen(start), frozen(end), listed, strengths)
    repeats = proper.size - self_ties - rows.idx.size // (1 if directed else 2)
    changes = [f"dropped {count(self_ties, 'self-tie')}"] if self_ties else []
    changes += [f"merged {count(repeats, 'repeated tie')}"] if repeats else []
    if tally and changes:
        notes = [*notes, " and ".join(changes).capitalize() + "."]
    return assemble(units, *rows, strengths, directed, notes, hops)


def of_one_type(columns: list[Array]) -> list[Array]:
    """The ids in one type. Where some are numbers and some text, "1" is the unit 1."""
    kinds = {pd.api.types.infer_dtype(column) for column in columns}
    if len(kinds) == 1 and not kinds & {"mixed", "mixed-integer"}:
        return columns

    def plain(unit: Any) -> Any:
        return (
            int(unit)
            if isinstance(unit, str) and re.fullmatch(r"0|-?[1-9][0-9]{0,17}", unit)
            else unit
        )

    return [np.fromiter(map(plain, c), object, c.size) if c.dtype == object else c for c in columns]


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
