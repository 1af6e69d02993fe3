"""Keeping what is worked out from an immutable object, for as long as that object lives."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


def _same(a: Any, b: Any) -> bool:
    if a is b or (isinstance(a, np.ndarray) and np.array_equal(a, b)):
        return True
    return type(a) is type(b) and isinstance(a, str | float | int | list) and bool(a == b)


def derived(function: Function) -> Function:
    """Remember the latest result of ``function(owner, *rest)`` for each owner.

    The result must not refer to the owner, or neither is ever freed.
    """
    held: dict[int, tuple[tuple[Any, ...], Any]] = {}

    @functools.wraps(function)
    def remembering(owner: Any, *rest: Any) -> Any:
        entry = held.get(id(owner))
        if entry is None:
            weakref.finalize(owner, held.pop, id(owner), None)
        if entry is None or not all(map(_same, entry[0], rest)):
            entry = held[id(owner)] = rest, function(owner, *rest)
        return entry[1]

    return cast(Function, remembering)
