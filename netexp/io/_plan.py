"""Opening a saved plan. Kernels trust their input, so everything is checked here."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from netexp._archive import PLAN_NAME, NewerPlan, read_archive, unpack_units
from netexp._checks import check_count, frozen
from netexp._messages import NetexpError, quote
from netexp._scheme import Draw, Scheme
from netexp._typing import Array, PathLike
from netexp.assignment import Assignment, make_assignment
from netexp.designs._coins import CoinScheme
from netexp.designs._custom import StoredScheme
from netexp.designs._independent import IndependentScheme
from netexp.designs._isolation import IsolationScheme
from netexp.designs._rgcr import RandomClusterScheme
from netexp.kernels._rows import inspect_rows
from netexp.network import Network
from netexp.network._network import assemble

_SCHEMES = {
    scheme.kind: scheme
    for scheme in (
        IsolationScheme,
        CoinScheme,
        RandomClusterScheme,
        IndependentScheme,
        StoredScheme,
    )
}


def load_assignment(path: PathLike) -> Assignment:
    """Open a plan: a file from ``Assignment.save``, or a folder from ``netexp assign``.

    Plans from every earlier release open. Nothing in a plan is ever run as code.
    """
    path = Path(path) / PLAN_NAME if os.path.isdir(path) else Path(path)
    if not path.is_file():
        raise NetexpError(
            f"There is no plan at {path}. Give the folder that `netexp assign --out` wrote, or a "
            "file from Assignment.save."
        )
    try:
        return _restore(*read_archive(path))
    except NewerPlan:
        raise
    except Exception as error:  # zipfile, json and numpy each fail in their own ways
        raise NetexpError(
            f"{path} is damaged, or is not a netexp plan ({quote(str(error))}). Restore it from a "
            "copy; the same netexp also remakes it from the same network, options and seed."
        ) from None


def _checked(
    array: Array, shape: tuple[int, ...], low: float, high: float, kinds: str = "biu"
) -> Array:
    if array.shape != shape or array.dtype.kind not in kinds:
        raise ValueError("an array has the wrong size or type")
    if array.size and not low <= array.min() <= array.max() <= high:
        raise ValueError("an array holds impossible values")
    return array


def _network(header: dict[str, Any], arrays: dict[str, Array]) -> Network:
    units, idx = unpack_units(arrays["units"]), arrays["ties.idx"]
    n, strengths = len(units), arrays.get("ties.weights")
    ptr = _checked(arrays["ties.ptr"], (n + 1,), 0, idx.size).astype(np.int64)
    _checked(idx, (ptr[-1],), 0, n - 1)
    if not n or ptr[0] or (np.diff(ptr) < 0).any() or not units.is_unique:
        raise ValueError("its network is inconsistent")
    if strengths is not None:
        _checked(strengths, idx.shape, 0, np.inf, "f")
    notes = [str(note) for note in header["notes"]]
    network = assemble(units, ptr, idx, strengths, header["directed"], notes)
    tidy, mutual = inspect_rows(*network._out)
    if not tidy:
        raise ValueError("its ties are repeated or out of order")
    if not (network.directed or mutual):
        raise ValueError("its undirected ties are not mutual")
    return network


def _scheme(header: dict[str, Any], arrays: dict[str, Array], network: Network) -> Scheme:
    n, fields = network.n_units, dict(header["scheme"])
    check_count("seed", fields["seed"], 0)
    for name, rules in {
        "log_weight": ((n,), -1e9, 1e9, "f"),
        "cluster": ((n,), 0, n - 1, "i"),
        "chances": ((n, 2), 0, 1, "f"),
    }.items():
        if f"scheme.{name}" in arrays:
            fields[name] = frozen(_checked(arrays[f"scheme.{name}"], *rules))
        elif name in fields and (fields[name] is not None or name != "cluster"):
            raise ValueError(f"{name} is missing")
    scheme = _SCHEMES[header["kind"]](network=network, **fields)
    dict(scheme.describe())
    return scheme


def _restore(header: dict[str, Any], arrays: dict[str, Array]) -> Assignment:
    network = _network(header["network"], arrays)
    n, scheme = network.n_units, _scheme(header, arrays, network)
    draw = Draw(
        _checked(arrays["treated"], (n,), 0, 1),
        _checked(arrays["exposure"], (n,), -1, 1),
        _checked(arrays["isolated"], (n,), 0, 1, "b"),
        _checked(arrays["pair"], (n,), -1, n),
        _checked(arrays["cluster"], (n,), -1, n),
    )
    return make_assignment(
        scheme, draw, {**header["info"], "design": str(header["info"]["design"])}
    )
