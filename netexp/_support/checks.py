"""Checks of arguments."""

from __future__ import annotations

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from netexp._support.messages import NetexpError, quote, suggestion
from netexp._support.types import Array

ARMS = {
    **dict.fromkeys(("treatment", "treated", "treat", "test", "intervention", "t", "on"), 1),
    **dict.fromkeys(
        ("control", "untreated", "ctrl", "comparison", "placebo", "holdout", "c", "off"), 0
    ),
}


def as_treatment(values: Array) -> Array:
    """0/1 values or arms in words, as booleans."""
    if values.dtype.kind in "OU":
        values = np.array([ARMS.get(str(x).strip().lower(), x) for x in values], object)
    return check_binary("z", values).copy()


def check_choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        options = ", ".join(map(repr, allowed))
        raise NetexpError(
            f"{name} must be one of {options}; got {quote(value)}.{suggestion(value, allowed)}"
        )
    return value


def check_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise NetexpError(f"{name} must be a whole number, at least {least}; got {quote(value)}.")
    return int(value)


def check_between(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number strictly between the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        bounds = f" above {low:g}" if low > -math.inf else ""
        bounds += f" and below {high:g}" if high < math.inf else ""
        raise NetexpError(f"{name} must be a finite number{bounds}; got {quote(value)}.")
    return float(value)


def check_binary(name: str, values: Any) -> Array:
    """A one-dimensional array of zeros and ones, as booleans."""
    array = np.asarray(values)
    if array.ndim != 1:
        raise NetexpError(f"{name} must hold one value a unit; got the shape {array.shape}.")
    if array.dtype == bool:
        return array
    if array.dtype == object:
        valid = np.array([isinstance(v, Real | np.bool_) and v in (0, 1) for v in array], bool)
    else:
        valid = np.isin(array, (0, 1))
    if not valid.all():
        raise NetexpError(
            f"{name} must hold only 0 and 1, or False and True; got {quote(array[~valid][0])}."
        )
    return array.astype(bool)


def frozen(values: Any, dtype: Any = None) -> Array:
    """A read-only, contiguous view. The caller must not write to ``values`` afterwards."""
    array = np.ascontiguousarray(values, dtype=dtype).view()
    array.flags.writeable = False
    return array
