"""The format of a saved plan. Kernels trust their input, so all that is read is checked here."""

from __future__ import annotations

import json
import math
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp._methods import DESIGNS
from netexp._support.checks import check_count, frozen
from netexp._support.ids import as_index
from netexp._support.messages import NetexpError, quote
from netexp._support.types import Array, PathLike
from netexp._support.version import __version__
from netexp.assignment._archive import read_archive, write_archive
from netexp.assignment._law import KINDS, Draw, Law
from netexp.kernels import inspect_rows
from netexp.network import Network, assemble

FORMAT = "netexp plan"
VERSION = 3
_PLAIN_VERSION = 2  # for a plan that needs nothing newer, so that older releases open it too
PLAN_NAME = "plan.netexp"
_DRAW_TYPES = (np.int8, np.int8, bool, np.int32, np.int32)
Plan = tuple[Law, Draw, dict[str, Any], Array | None]  # the last is whom it is about


class _NewerPlan(NetexpError):
    """A plan in a format from a later release."""


def write_plan(path: PathLike, law: Law, draw: Draw, info: dict[str, Any], about: Array) -> None:
    versions = {"netexp": __version__, "python": sys.version.split()[0]}
    for name in ("numpy", "scipy", "pandas", "numba", "sklearn"):
        if name in sys.modules:
            versions[name] = sys.modules[name].__version__
    try:
        json.dumps(info)
    except (TypeError, ValueError) as error:
        raise NetexpError(f"info must hold only text, numbers and lists: {error}.") from None
    network = law.network
    kind, state = law.state()
    described: dict[str, Any] = {"directed": network.directed, "notes": network.notes}
    arrays = {
        "units": _pack_units(network.units),
        **_pack_ties("ties", network),
        **{k: np.asarray(v, t) for k, v, t in zip(Draw._fields, draw, _DRAW_TYPES, strict=True)},
    }
    newer = {} if about.all() else {"about": about}
    if network.hops > 1:
        described["hops"] = network.hops
    if network.origin is not None:
        newer |= _pack_ties("origin", network.origin)
    arrays |= newer
    arrays |= {f"scheme.{k}": v for k, v in state.items() if isinstance(v, np.ndarray)}
    header = {
        "format": FORMAT,
        "version": VERSION if newer else _PLAIN_VERSION,
        "info": {"versions": versions, **info},
        "network": described,
        "kind": kind,
        "scheme": {k: v for k, v in state.items() if not isinstance(v, np.ndarray)},
    }
    write_archive(path, header, arrays)


def read_plan(path: PathLike) -> Plan:
    path = Path(path).expanduser()
    path = path / PLAN_NAME if path.is_dir() else path
    if not path.is_file():
        raise NetexpError(
            f"There is no plan at {path}. Give the folder that `netexp assign --out` wrote, or a "
            "file from Assignment.save."
        )

    def check(header: Any) -> None:
        if header["format"] != FORMAT or type(header["version"]) is not int:
            raise ValueError("it does not call itself one")
        if header["version"] > VERSION:
            raise _NewerPlan(
                f"{path} was saved by a newer netexp, in plan format {header['version']}; this one "
                f"reads formats up to {VERSION}. Upgrade netexp to open it."
            )

    try:
        return _restore(*read_archive(path, check))
    except _NewerPlan:
        raise
    except Exception as error:  # zipfile, json and numpy each fail in their own ways
        raise NetexpError(
            f"{path} is damaged, or is not a netexp plan ({quote(str(error))}). Restore it from a "
            "copy; the same netexp also remakes it from the same network, options and seed."
        ) from None


def _pack_ties(name: str, network: Network) -> dict[str, Array]:
    arrays = {f"{name}.ptr": network.outgoing.ptr, f"{name}.idx": network.outgoing.idx}
    return arrays if network.strengths is None else arrays | {f"{name}.weights": network.strengths}


def _pack_units(units: pd.Index) -> Array:
    """Integer ids as they are; any others as JSON text, in which a list stands for a tuple."""
    if units.dtype.kind == "i":
        return units.to_numpy(np.int64)

    def plain(unit: Any) -> Any:
        return unit.item() if isinstance(unit, np.number | np.bool_) else str(unit)

    return np.frombuffer(json.dumps(units.tolist(), default=plain).encode(), np.uint8)


def _unpack_units(packed: Array) -> pd.Index:
    if packed.dtype == np.int64:
        return as_index(packed)

    def restore(unit: Any) -> Any:
        return tuple(map(restore, unit)) if isinstance(unit, list) else unit

    units = json.loads(packed.tobytes())
    return as_index(map(restore, units) if ord("[") in packed[1:] else units)


def _checked(
    array: Array, shape: tuple[int, ...], low: float, high: float, kinds: str = "biu"
) -> Array:
    if array.shape != shape or array.dtype.kind not in kinds:
        raise ValueError("an array has the wrong size or type")
    if array.size and not low <= array.min() <= array.max() <= high:
        raise ValueError("an array holds impossible values")
    return array


def _hops_of(notes: list[str]) -> int:
    """Formats 1 and 2 said only in a note that a network was widened."""
    found = (re.fullmatch(r"Applied Hops\((\d+)\)\.", note) for note in notes)
    return math.prod(int(match[1]) for match in found if match)


def _network(header: dict[str, Any], arrays: dict[str, Array]) -> Network:
    units = _unpack_units(arrays["units"])
    notes = [str(note) for note in header["notes"]]
    hops = check_count("hops", header.get("hops", _hops_of(notes)))
    origin = _ties("origin", arrays, units, header["directed"]) if "origin.ptr" in arrays else None
    return _ties("ties", arrays, units, header["directed"], notes, hops, origin)


def _ties(
    name: str, arrays: dict[str, Array], units: pd.Index, directed: bool, *rest: Any
) -> Network:
    n = len(units)
    idx = arrays[f"{name}.idx"]
    strengths = arrays.get(f"{name}.weights")
    ptr = _checked(arrays[f"{name}.ptr"], (n + 1,), 0, idx.size).astype(np.int64)
    _checked(idx, (ptr[-1],), 0, n - 1)
    if not n or ptr[0] or (np.diff(ptr) < 0).any() or not units.is_unique:
        raise ValueError("its network is inconsistent")
    if strengths is not None:
        _checked(strengths, idx.shape, 0, np.inf, "f")
    network = assemble(units, ptr, idx, strengths, directed, *rest)
    tidy, mutual = inspect_rows(*network.outgoing)
    if not tidy:
        raise ValueError("its ties are repeated or out of order")
    if not (network.directed or mutual):
        raise ValueError("its undirected ties are not mutual")
    return network


def _clustering_of(info: dict[str, Any]) -> str:
    """Format 1 said only in its record where a design's clusters came from."""
    named = info.get("settings", {}).get("clusters")
    if info.get("design_name") == "cc":
        return "louvain"
    return named if named in ("3-net", "louvain") else "user"


def _law(header: dict[str, Any], arrays: dict[str, Array], network: Network) -> Law:
    for design in DESIGNS.values():
        design.load()  # a law is known once its design's file has been read
    n, kind, fields = network.n_units, KINDS[header["kind"]], dict(header["scheme"])
    check_count("seed", fields["seed"], 0)
    for name, (low, high, kinds, columns) in kind.arrays.items():
        if (array := arrays.get(f"scheme.{name}")) is not None:
            shape = (n, *(array.shape[1] if side < 0 else side for side in columns))
            high = min(high, n - 1) if kinds == "i" else high
            fields[name] = frozen(_checked(array, shape, low, high, kinds))
        elif fields.get(name) is not None or not hasattr(kind, name):  # it has no default
            raise ValueError(f"{name} is missing")
    if header["version"] == 1 and header["kind"] == "coins":
        fields["made_by"] = _clustering_of(header["info"])
    law = kind(network=network, **fields)
    if law.strata is not None and law.strata.max() >= len(law.stratum_names):
        raise ValueError("a stratum has no name")
    dict(law.describe())
    return law


def _restore(header: dict[str, Any], arrays: dict[str, Array]) -> Plan:
    network = _network(header["network"], arrays)
    n, law = network.n_units, _law(header, arrays, network)
    draw = Draw(
        _checked(arrays["treated"], (n,), 0, 1),
        _checked(arrays["exposure"], (n,), -1, 1),
        _checked(arrays["isolated"], (n,), 0, 1, "b"),
        _checked(arrays["pair"], (n,), -1, n),
        _checked(arrays["cluster"], (n,), -1, n),
    )
    about = _checked(arrays["about"], (n,), 0, 1, "b") if "about" in arrays else None
    return law, draw, {**header["info"], "design": str(header["info"]["design"])}, about
