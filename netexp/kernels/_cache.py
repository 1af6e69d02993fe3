"""numba's disk cache, made safe: a damaged or stale entry costs a recompilation and no more.

numba itself notices only a change in a kernel's own file, and trusts whatever it finds on disk.
"""

from __future__ import annotations

import hashlib
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


@cache
def _digest(file: Path) -> bytes:
    """Of a file of kernels and of all the others that it imports."""
    source = file.read_bytes()
    names = re.findall(r"^from netexp\.kernels\.(\w+)", source.decode(), re.M)
    callees = (_digest(file.with_name(f"{name}.py")) for name in names)
    return hashlib.sha256(source + b"".join(callees)).digest()


class _SealedFiles(IndexDataCacheFile):
    """Each entry carries a checksum, and says what it was compiled for and from."""

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # unpickling fails in many ways
            return {}

    entries = _load_index

    def save(self, key: Any, data: Any) -> None:
        blob = self._dump((self._source_stamp, key, data))
        super().save(key, (hashlib.sha256(blob).digest(), blob))

    def load(self, key: Any) -> Any:
        with suppress(Exception):
            checksum, blob = super().load(key)
            if hashlib.sha256(blob).digest() == checksum:
                *made_for, data = pickle.loads(blob)
                return data if made_for == [self._source_stamp, key] else None
        return None


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _digest(Path(function.__code__.co_filename))
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def is_empty(self) -> bool:
        return not self._cache_file.entries()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # such as a full disk, or a private name that numba has changed
            super().save_overload(sig, data)
