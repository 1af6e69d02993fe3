"""The container of a saved plan, and of the cache beside it.

It is a zip of one JSON header and raw little-endian arrays. Nothing in it is pickled or compressed,
and zip's checksums reveal damage. Losing or damaging the cache costs only time.
"""

from __future__ import annotations

import json
import math
import os
import zipfile
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from netexp._support.checks import frozen
from netexp._support.files import atomic_write, mode_of
from netexp._support.types import Array, PathLike
from netexp._support.version import __version__

_HEADER = "plan.json"
_MOST_HEADER = 16 << 20  # bytes, unless the file itself is larger: it may name many strata
_DTYPES = ("|b1", "|i1", "|u1", "<i4", "<u4", "<i8", "<f4", "<f8")
CACHE_NAME = "cache.zip"


def write_archive(
    path: PathLike, header: dict[str, Any], arrays: dict[str, Array], **how: Any
) -> None:
    arrays = {k: np.ascontiguousarray(v, v.dtype.newbyteorder("<")) for k, v in arrays.items()}
    layout = {name: [array.dtype.str, array.shape] for name, array in arrays.items()}
    text = json.dumps({**header, "arrays": layout}, indent=1)
    with atomic_write(path, **how) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), text)
        for name, array in arrays.items():
            archive.writestr(zipfile.ZipInfo(name), array.reshape(-1).view(np.uint8).data)


def read_archive(
    path: PathLike, check: Callable[[Any], None], only: Collection[str] | None = None
) -> tuple[dict[str, Any], dict[str, Array]]:
    """``check`` sees the header before any array is read. Any other error means damage."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(m.file_size for m in archive.infolist())
        packed = os.path.getsize(path)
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

        header = json.loads(member(_HEADER, max(_MOST_HEADER, packed)))
        check(header)
        arrays = {}
        for name, (dtype, shape) in header["arrays"].items():
            if only is not None and name not in only:
                continue
            if dtype not in _DTYPES or not all(type(side) is int for side in shape):
                raise ValueError(f"{name} has an unknown type")
            size = math.prod(shape) * np.dtype(dtype).itemsize
            arrays[name] = np.frombuffer(member(name, size), dtype).reshape(shape)
    return header, arrays


def checksums(path: PathLike) -> list[int]:
    with zipfile.ZipFile(path) as archive:
        return [member.CRC for member in archive.infolist()]


class Known:
    """Arrays that take long to work out from a law, by name."""

    def __init__(self) -> None:
        self._arrays: dict[str, Array] = {}
        self._on_disk: set[str] = set()

    def get(self, name: str, work: Callable[[], Array]) -> Array:
        if name not in self._arrays:
            self._arrays[name] = frozen(work())
        return self._arrays[name]

    def read_beside(self, plan: Path) -> None:
        def check(header: Any) -> None:
            if header["made_for"] != _made_for(plan):
                raise ValueError("it is another plan's, or another release's")

        with suppress(Exception):  # zipfile, json and numpy each fail in their own ways
            self._arrays |= read_archive(plan.with_name(CACHE_NAME), check)[1]
            self._on_disk = set(self._arrays)

    def write_beside(self, plan: Path) -> None:
        if self._arrays.keys() - self._on_disk:
            with suppress(Exception):  # such as a folder that may only be read
                header = {"made_for": _made_for(plan)}
                write_archive(plan.with_name(CACHE_NAME), header, self._arrays, mode=mode_of(plan))


def _made_for(plan: Path) -> list[Any]:
    return [__version__, *checksums(plan)]
