"""How a plan holds each kind of network. All that is read is checked, as kernels trust it."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_between, check_count
from netexp._support.ids import as_index
from netexp._support.types import Array
from netexp.kernels import inspect_rows
from netexp.network import GroupNetwork, Network, PlaceNetwork, Rows, TwoSidedNetwork, made

_GROUPED = {kind.kind: kind for kind in (GroupNetwork, TwoSidedNetwork)}


def pack_network(network: Network) -> tuple[dict[str, Any], dict[str, Array]]:
    described: dict[str, Any] = {"directed": network.directed, "notes": network.notes}
    arrays = {"units": _pack_units(network.units)}
    if network.kind != "ties":
        described["kind"] = network.kind
    if network.columns:
        described["columns"] = dict(network.columns)
    if isinstance(network, GroupNetwork):
        arrays |= _pack_rows("groups", network.membership)
        arrays["groups.names"] = _pack_units(network.group_names)
    elif isinstance(network, PlaceNetwork):
        described |= {"within": network.within, "degrees": network.degrees}
        arrays |= _pack_rows("ties", network.outgoing, bands=network.bands)
        if network.coordinates is not None:
            arrays["coordinates"] = network.coordinates
        if network.listed is not None:
            arrays |= _pack_rows("listed", network.listed, bands=network.listed_bands)
    else:
        arrays |= _pack_rows("ties", network.outgoing, weights=network.strengths)
    if network.hops > 1:
        described["hops"] = network.hops
    if network.origin is not None:
        arrays |= _pack_rows("origin", network.origin.outgoing, weights=network.origin.strengths)
    return described, arrays


def _pack_rows(name: str, rows: Rows, **beside: Array | None) -> dict[str, Array]:
    parts = rows._asdict() | beside
    return {f"{name}.{part}": array for part, array in parts.items() if array is not None}


def _pack_units(units: pd.Index) -> Array:
    """Integer ids as they are; any others as JSON text, in which a list stands for a tuple."""
    if units.dtype.kind == "i":
        return units.to_numpy(np.int64)

    def plain(unit: Any) -> Any:
        return unit.item() if isinstance(unit, np.number | np.bool_) else str(unit)

    return np.frombuffer(json.dumps(units.tolist(), default=plain).encode(), np.uint8)


def unpack_units(packed: Array) -> pd.Index:
    if packed.dtype == np.int64:
        return as_index(packed)

    def restore(unit: Any) -> Any:
        return tuple(map(restore, unit)) if isinstance(unit, list) else unit

    units = json.loads(packed.tobytes())
    return as_index(map(restore, units) if ord("[") in packed[1:] else units)


def checked(
    array: Array, shape: tuple[int, ...], low: float, high: float, kinds: str = "biu"
) -> Array:
    if array.shape != shape or array.dtype.kind not in kinds or array.dtype == np.float32:
        raise ValueError("an array has the wrong size or type")
    if array.size and not low <= array.min() <= array.max() <= high:
        raise ValueError("an array holds impossible values")
    return array


def _rows(name: str, arrays: dict[str, Array], n_rows: int, n_columns: int) -> Rows:
    idx = arrays[f"{name}.idx"]
    ptr = checked(arrays[f"{name}.ptr"], (n_rows + 1,), 0, idx.size).astype(np.int64)
    checked(idx, (ptr[-1],), 0, n_columns - 1)
    if ptr[0] or (np.diff(ptr) < 0).any():
        raise ValueError("its network is inconsistent")
    return Rows.of(ptr, idx)


def _tie_rows(name: str, arrays: dict[str, Array], n: int, directed: bool) -> Rows:
    rows = _rows(name, arrays, n, n)
    tidy, mutual = inspect_rows(*rows)
    if not tidy:
        raise ValueError("its ties are repeated or out of order")
    if not (directed or mutual):
        raise ValueError("its undirected ties are not mutual")
    return rows


def _ties(name: str, arrays: dict[str, Array], units: pd.Index, **rest: Any) -> Network:
    rows = _tie_rows(name, arrays, len(units), rest["directed"])
    strengths = arrays.get(f"{name}.weights")
    if strengths is not None:
        checked(strengths, rows.idx.shape, 0, np.inf, "f")
    return made(Network, units, outgoing=rows, strengths=strengths, **rest)


def _groups(arrays: dict[str, Array], n: int) -> dict[str, Any]:
    names = unpack_units(arrays["groups.names"])
    if not names.is_unique:
        raise ValueError("two groups have one name")
    return {"membership": _rows("groups", arrays, n, len(names)), "group_names": names}


def _places(header: dict[str, Any], arrays: dict[str, Array], n: int) -> dict[str, Any]:
    def banded(name: str) -> tuple[Rows, Array]:
        rows = _tie_rows(name, arrays, n, False)
        return rows, checked(arrays[f"{name}.bands"], rows.idx.shape, 0, 255).astype(np.uint8)

    rows, bands = banded("ties")
    listed, listed_bands = banded("listed") if "listed.ptr" in arrays else (None, None)
    coordinates = arrays.get("coordinates")
    if coordinates is not None:
        checked(coordinates, (n, 2), -1e300, 1e300, "f")
    return {
        "outgoing": rows,
        "bands": bands,
        "listed": listed,
        "listed_bands": listed_bands,
        "coordinates": coordinates,
        "degrees": bool(header["degrees"]),
        "within": check_between("within", header["within"], 0),
    }


def unpack_network(header: dict[str, Any], arrays: dict[str, Array]) -> Network:
    units = unpack_units(arrays["units"])
    if not len(units) or len(units.array.unique()) < len(units):
        raise ValueError("its network is inconsistent")
    notes = [str(note) for note in header["notes"]]
    columns = {str(key): str(name) for key, name in header.get("columns", {}).items()}
    rest: dict[str, Any] = {"notes": notes, "columns": columns}
    kind = header.get("kind", "ties")
    if kind == "places":
        return made(PlaceNetwork, units, **_places(header, arrays, len(units)), **rest)
    if kind != "ties":
        return made(_GROUPED[kind], units, **_groups(arrays, len(units)), **rest)
    directed = bool(header["directed"])
    if "origin.ptr" in arrays:
        rest["origin"] = _ties("origin", arrays, units, directed=directed)
    hops = check_count("hops", header["hops"])
    return _ties("ties", arrays, units, directed=directed, hops=hops, **rest)
