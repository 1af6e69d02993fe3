"""The format of a saved plan. Kernels trust their input, so all that is read is checked here."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_between, check_count, frozen
from netexp._support.findings import ANYONE, has_read
from netexp._support.ids import as_index
from netexp._support.messages import NetexpError, quote
from netexp._support.methods import DESIGNS, SCHEDULES, WRAPPERS
from netexp._support.types import Array, PathLike
from netexp._support.version import __version__
from netexp.experiment._archive import read_archive, write_archive
from netexp.experiment._law import KINDS, Draw, Law
from netexp.experiment._migrations import migrate
from netexp.experiment._rerandomization import LEAST_ACCEPTANCE
from netexp.kernels import inspect_rows
from netexp.network import GroupNetwork, Network, PlaceNetwork, Rows, TwoSidedNetwork, made

_GROUPED = {kind.kind: kind for kind in (GroupNetwork, TwoSidedNetwork)}
FORMAT = "netexp plan"
VERSION = 5
PLAN_NAME = "plan.netexp"
_WORTH_KEEPING = 200_000  # units and ties, from which a folder gets a cache
_DRAW_TYPES = {
    "treated": np.int8,
    "exposure": np.int8,
    "isolated": bool,
    "pair": np.int32,
    "cluster": np.int32,
    "level": np.int32,
    "schedule": np.int8,
    "variant": np.int32,
}
Plan = tuple[Law, Draw, dict[str, Any], Array | None]  # the last is whom it is about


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
    described, arrays = pack_network(law.network)
    scheme = _pack_law(law, arrays, "scheme.")
    for name, part in draw._asdict().items():
        if part is not None:
            arrays[name] = np.asarray(part, _DRAW_TYPES[name])
    if not about.all():
        arrays["about"] = about
    header = {
        "format": FORMAT,
        "version": VERSION,
        "info": {"versions": versions, **info},
        "network": described,
        **scheme,
    }
    write_archive(path, header, arrays, mode=info.get("file_mode", ANYONE), keep=True)


def _pack_law(law: Law, arrays: dict[str, Array], prefix: str) -> dict[str, Any]:
    """Its kind and fields. Its arrays join ``arrays``, and a law within it is packed likewise."""
    kind, state = law.state()
    fields = {}
    for name, value in state.items():
        if isinstance(value, np.ndarray):
            arrays[prefix + name] = value
        elif isinstance(value, Law):
            fields[name] = _pack_law(value, arrays, f"{prefix}{name}.")
        else:
            fields[name] = value
    return {"kind": kind, "scheme": fields}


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
        plan = _restore(*read_archive(path, check))
    except _NewerPlan:
        raise
    except Exception as error:  # zipfile, json and numpy each fail in their own ways
        raise NetexpError(
            f"{path} is damaged, or is not a netexp plan ({quote(str(error))}). Restore it from a "
            "copy; the same netexp also remakes it from the same network, options and seed."
        ) from None
    has_read(path)
    plan[0].known.read_beside(path)
    return plan


def _law(header: dict[str, Any], arrays: dict[str, Array], network: Network, prefix: str) -> Law:
    for design in (DESIGNS | SCHEDULES | WRAPPERS).values():
        design.load()  # a law is known once its design's file has been read
    n = network.n_units
    kind = KINDS[header["kind"]]
    fields = dict(header["scheme"])
    check_count("seed", fields["seed"], 0)
    for name, (low, high, kinds, columns) in kind.arrays.items():
        if (array := arrays.get(prefix + name)) is not None:
            shape = (n, *(array.shape[1] if side < 0 else side for side in columns))
            high = min(high, n - 1) if kinds == "i" else high
            fields[name] = frozen(checked(array, shape, low, high, kinds))
        elif fields.get(name) is not None or not hasattr(kind, name):  # it has no default
            raise ValueError(f"{name} is missing")
    if fields.get("inner") is not None:
        fields["inner"] = _law(fields["inner"], arrays, network, f"{prefix}inner.")
    law = kind(network=network, **fields)
    if law.strata is not None and law.strata.max() >= len(law.stratum_names):
        raise ValueError("a stratum has no name")
    if len(law.covariate_names) != (0 if law.covariates is None else law.covariates.shape[1]):
        raise ValueError("a covariate has no name")
    if law.acceptance != 1 and not (law.covariate_names and LEAST_ACCEPTANCE <= law.acceptance < 1):
        raise ValueError("its balance is impossible")
    dict(law.describe())
    return law


def _restore(header: dict[str, Any], arrays: dict[str, Array]) -> Plan:
    migrate(header)
    network = unpack_network(header["network"], arrays)
    n = network.n_units
    law = _law(header, arrays, network, "scheme.")
    draw = Draw(
        checked(arrays["treated"], (n,), 0, 1),
        checked(arrays["exposure"], (n,), -1, 1),
        checked(arrays["isolated"], (n,), 0, 1, "b"),
        checked(arrays["pair"], (n,), -1, n),
        checked(arrays["cluster"], (n,), -1, n),
        checked(arrays["level"], (n,), 0, len(law.levels) - 1) if law.levels else None,
        checked(arrays["schedule"], (law.n_periods, n), 0, 1) if law.n_periods else None,
        checked(arrays["variant"], (n,), 0, len(law.arm_names) - 1) if law.arm_names else None,
    )
    if law.cluster_names and arrays["cluster"].max() >= len(law.cluster_names):
        raise ValueError("a cluster has no name")
    about = arrays.get("about")
    if about is not None:
        checked(about, network.outcome_units.shape, 0, 1, "b")
    return law, draw, {**header["info"], "design": str(header["info"]["design"])}, about


def treatments_by_seed(path: Path, seed: int) -> tuple[pd.Index, Array] | None:
    """The units and the schedule of a plan with this seed. Its network is not read."""

    def check(header: Any) -> None:
        if header["info"]["seed"] != seed:
            raise ValueError("it has another seed")

    try:
        _, arrays = read_archive(path, check, ("units", "treated", "schedule"))
        units = unpack_units(arrays["units"])
        return units, arrays.get("schedule", arrays["treated"]).reshape(-1, len(units))
    except Exception:  # whoever opens the plan itself is told why
        return None


def keep_cache(folder: Path, law: Law, fill: Callable[[], None] = lambda: None) -> None:
    """Save the law's slow arrays, where the network is large enough for that to spare a wait."""
    if law.network.pass_cost > _WORTH_KEEPING and (folder / PLAN_NAME).is_file():
        with suppress(NetexpError):  # the estimate will say why
            fill()
        law.known.write_beside(folder / PLAN_NAME)
