"""What depends on a plan alone, kept in its folder. Losing or damaging it costs only time."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from netexp._support.checks import frozen
from netexp._support.types import Array
from netexp._support.version import __version__
from netexp.experiment._archive import checksums, read_archive, write_archive

CACHE_NAME = "cache.zip"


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
                write_archive(plan.with_name(CACHE_NAME), header, self._arrays)


def _made_for(plan: Path) -> list[Any]:
    return [__version__, *checksums(plan)]
