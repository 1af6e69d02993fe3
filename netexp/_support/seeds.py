"""Seeds and random streams."""

from __future__ import annotations

from numbers import Integral
from typing import Any, cast

import numpy as np

from netexp._support.messages import NetexpError, quote
from netexp._support.types import Array, Seed


def as_generator(seed: Seed, name: str = "rng") -> np.random.Generator:
    if isinstance(seed, np.random.Generator):
        return seed
    if seed is None or (isinstance(seed, Integral) and not isinstance(seed, bool) and seed >= 0):
        return np.random.default_rng(seed)
    raise NetexpError(
        f"{name} must be a whole number from 0 up, a numpy Generator or None; got {quote(seed)}."
    )


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


def stream(seed: int, *keys: int) -> np.random.Generator:
    """The generator that a seed and some keys name. Different keys are independent."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=keys))


class _Lasting:
    """The few methods of a Generator that laws use, from PCG64's raw output."""

    def __init__(self, seed: int, keys: tuple[int, ...]) -> None:
        self._bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=keys))

    def random(self, size: Any) -> Array:
        return np.asarray((self._bits.random_raw(size) >> np.uint64(11)) * 2.0**-53)

    def integers(self, high: Any) -> Any:
        if np.ndim(high):
            return (self.random(len(high)) * high).astype(np.int64)
        return int(self._bits.random_raw()) * int(high) >> 64

    def permutation(self, x: Any) -> Array:
        order = np.argsort(self.random(len(x) if np.ndim(x) else x))
        return np.asarray(x[order] if np.ndim(x) else order)


def lasting_stream(seed: int, *keys: int) -> np.random.Generator:
    """Like `stream`, but the same under every numpy, as whatever a saved plan simulates must be.

    numpy promises the raw output of PCG64, and nothing of a Generator's methods.
    """
    return cast(Any, _Lasting(seed, keys))


def lasting_seed(seed: int, *keys: int) -> int:
    return new_seed(lasting_stream(seed, *keys))
