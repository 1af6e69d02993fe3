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


def derived(function: Function, kept: Callable[[Any], int] = lambda _: 1) -> Function:
    """Remember the latest results of ``function(owner, *rest)``: ``kept(owner)`` for each owner.

    A result must not refer to the owner, or neither is ever freed.
    """
    held: dict[int, list[tuple[tuple[Any, ...], Any]]] = {}

    @functools.wraps(function)
    def remembering(owner: Any, *rest: Any) -> Any:
        if id(owner) not in held:
            weakref.finalize(owner, held.pop, id(owner), None)
        entries = held.setdefault(id(owner), [])
        for result in (result for asked, result in entries if all(map(_same, asked, rest))):
            return result
        del entries[kept(owner) - 1 :]  # first, so that the memory is free for the next
        result = function(owner, *rest)
        entries.insert(0, (rest, result))
        return result

    return cast(Function, remembering)
