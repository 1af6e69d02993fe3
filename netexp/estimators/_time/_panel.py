"""Outcomes by period and unit: scaling them, and taking out levels."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from netexp._support.types import Array
from netexp.estimators._time import _priors as priors


class Scale(NamedTuple):
    size: Array  # what a unit's outcomes are divided by; its mean is 1
    weight: Array  # of the divided outcomes


def scale_of(before: Array) -> Scale:
    """Effects on amounts multiply a unit's level, which its past tells, with some noise."""
    ones = np.ones(before.shape[1])
    seen = (~np.isnan(before)).sum(axis=0)
    if len(before) < 2 or not np.nansum(before) > 0 or np.nanmin(before) < 0:
        return Scale(ones, ones)
    overall = np.nanmean(before)
    mean = np.where(seen > 0, np.nansum(before, axis=0) / np.maximum(seen, 1), overall)
    within = np.nansum((before - mean) ** 2, axis=0) / np.maximum(seen - 1, 1)
    reliable = np.clip(1 - np.mean(within / np.maximum(seen, 1)) / max(mean.var(), 1e-300), 0, 1)
    size = np.maximum(reliable * mean / overall + 1 - reliable, priors.SIZE_FLOOR)
    size /= size.mean()
    # The noise's variance grows as some power of the size: 1 for counts, and 2 for amounts.
    order = np.array_split(np.argsort(size), 2)
    sizes, noises = np.log([[x[half].mean() + 1e-12 for half in order] for x in (size, within)])
    power = np.clip(np.diff(noises)[0] / max(np.diff(sizes)[0], 1e-9), 0, 2)
    weight = size ** (2 - power)
    return Scale(size, weight / weight.mean())


class Levels:
    """Takes out, by weighted least squares, a level for each column and for each row."""

    def __init__(self, weight: Array, *, of_columns: bool, of_rows: bool) -> None:
        self.weight = weight
        axes: list[Any] = [0] * of_columns + [1] * of_rows
        self._axes = axes or [(0, 1)]
        self._totals = [np.maximum(weight.sum(axis, keepdims=True), 1e-300) for axis in self._axes]
        balanced = ((weight > 0) == weight.any(axis=0)).all()
        self._sweeps = 1 if balanced or len(self._axes) == 1 else priors.SWEEPS

    def without(self, values: Array) -> Array:
        values = np.array(np.broadcast_to(values, self.weight.shape), np.float64)
        for _ in range(self._sweeps):
            for axis, total in zip(self._axes, self._totals, strict=True):
                values -= (self.weight * values).sum(axis, keepdims=True) / total
        return values
