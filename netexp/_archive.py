"""The container of a saved plan: a zip of one JSON header and raw little-endian arrays.

Nothing in it is pickled or compressed, and zip's checksums reveal damage.
"""

from __future__ import annotations

import json
import math
import os
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from netexp._files import atomic_write
from netexp._ids import as_index
from netexp._messages import NetexpError
from netexp._typing import Array, PathLike

FORMAT = "netexp plan"
VERSION = 1
PLAN_NAME = "plan.netexp"
_HEADER = "plan.json"
_MOST_HEADER = 16 << 20
_DTYPES = ("|b1", "|i1", "|u1", "<i4", "<u4", "<i8", "<f8")


class NewerPlan(NetexpError):
    """A plan in a format from a later release."""


def write_archive(path: PathLike, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    arrays = {k: np.ascontiguousarray(v, v.dtype.newbyteorder("<")) for k, v in arrays.items()}
    layout = {name: [array.dtype.str, array.shape] for name, array in arrays.items()}
    text = json.dumps({"format": FORMAT, "version": VERSION, **header, "arrays": layout}, indent=1)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), text)
        for name, array in arrays.items():
            archive.writestr(zipfile.ZipInfo(name), array.reshape(-1).view(np.uint8).data)


def read_archive(path: PathLike) -> tuple[dict[str, Any], dict[str, Array]]:
    """Any error but NewerPlan means that the file is damaged."""
    with zipfile.ZipFile(path) as archive:
        unpacked, packed = sum(m.file_size for m in archive.infolist()), os.path.getsize(path)
        if unpacked > max(100 * packed, 1 << 20):
            raise ValueError(f"its {packed:,} bytes unpack to {unpacked:,}, past the limit")

        def member(name: str, most: int) -> bytes:
            info = archive.getinfo(name)
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError(f"{name} is packed in an unknown way")
            if info.file_size > most:
                raise ValueError(f"{name} unpacks to more than it claims or the limit allows")
            with archive.open(info) as stream:
                return stream.read(info.file_size + 1)

        header = json.loads(member(_HEADER, _MOST_HEADER))
        if header["format"] != FORMAT or type(header["version"]) is not int:
            raise ValueError("it does not call itself one")
        if header["version"] > VERSION:
            raise NewerPlan(
                f"{path} was saved by a newer netexp, in plan format {header['version']}; this one "
                f"reads formats up to {VERSION}. Upgrade netexp to open it."
            )
        arrays = {}
        for name, (dtype, shape) in header["arrays"].items():
            if dtype not in _DTYPES or not all(type(side) is int for side in shape):
                raise ValueError(f"{name} has an unknown type")
            size = math.prod(shape) * np.dtype(dtype).itemsize
            arrays[name] = np.frombuffer(member(name, size), dtype).reshape(shape)
    return header, arrays


def pack_units(units: pd.Index) -> Array:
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

    return as_index(map(restore, json.loads(packed.tobytes())))
