"""The one mechanism for uncertainty.

Given its penalties, every built-in estimate is a weighted sum of the outcomes, and its error is a
sum over independent coins of their influence. An estimator states those two things. Standard
errors, lifts, ratios, bounds and covariances are all worked out from them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from netexp._support.messages import Message
from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.estimators._estimate import Estimate

_SKETCH = 1 << 14  # numbers kept of a source by `sketched`; a correlation then errs by under 0.01


class Source(NamedTuple):
    """One kind of error, which is independent of the other kinds."""

    terms: Array  # they add up when estimates are added
    gather: Callable[[Array], Array] | None = None  # to independent coins, unless they are already

    def by_coin(self) -> Array:
        return self.terms if self.gather is None else self.gather(self.terms)


@dataclass(frozen=True, eq=False)
class Influence:
    """An estimated number, with each unit's weight in it and each coin's influence on it.

    Those from one experiment can be added and scaled.
    """

    value: float
    weights: Array | None  # None where the estimator does not say
    sources: Mapping[Hashable, Source] = field(default_factory=dict)

    @cached_property
    def errors(self) -> dict[Hashable, Array]:
        """By kind, the influence of each coin."""
        return {kind: source.by_coin() for kind, source in self.sources.items()}

    def covariance(self, other: Influence) -> float:
        shared = (kind for kind in self.errors if kind in other.errors)
        return float(sum(np.dot(*_alike(self.errors[k], other.errors[k])) for k in shared))

    @property
    def variance(self) -> float:
        return self.covariance(self)

    def with_errors(self, **errors: Any) -> Influence:
        """The same, with further kinds of error."""
        more: dict[Hashable, Source]
        more = {kind: Source(np.atleast_1d(terms)) for kind, terms in errors.items()}
        return replace(self, sources={**self.sources, **more})

    def per(self, size: Array | float) -> Influence:
        """The same, where it was found from outcomes that had been divided by ``size``."""
        return self if self.weights is None else replace(self, weights=self.weights / size)

    def sketched(self) -> Influence:
        """Enough for covariances, in little memory: coins are pooled with random signs."""
        sources = {kind: Source(_pooled(error)) for kind, error in self.errors.items()}
        return Influence(self.value, None, sources)

    def __mul__(self, factor: float) -> Influence:
        sources = {k: s._replace(terms=factor * s.terms) for k, s in self.sources.items()}
        weights = None if self.weights is None else factor * self.weights
        return Influence(factor * self.value, weights, sources)

    def __add__(self, other: Influence) -> Influence:
        sources = dict(self.sources)
        for kind, source in other.sources.items():
            terms = (
                np.add(*_alike(sources[kind].terms, source.terms))
                if kind in sources
                else source.terms
            )
            sources[kind] = source._replace(terms=terms)
        weights = None
        if self.weights is not None and other.weights is not None:
            weights = self.weights + other.weights
        return Influence(self.value + other.value, weights, sources)

    def __sub__(self, other: Influence) -> Influence:
        return self + other * -1.0

    def __truediv__(self, other: Influence) -> Influence:
        """The quotient, with its error to first order."""
        quotient = self.value / other.value
        return replace((self - other * quotient) * (1 / other.value), value=quotient, weights=None)


def _alike(a: Array, b: Array) -> tuple[Array, Array]:
    """Of one length: metrics with their own covariates have different numbers of priors."""
    if len(a) == len(b):
        return a, b
    size = max(len(a), len(b))
    return np.pad(a, (0, size - len(a))), np.pad(b, (0, size - len(b)))


def _pooled(error: Array) -> Array:
    if error.size <= _SKETCH:
        return error
    place = (lasting_stream(0).random(error.size) * 2 * _SKETCH).astype(np.int64)
    return np.bincount(place // 2, np.where(place % 2, error, -error), _SKETCH)


def spread_over(size: int, places: Array, values: Array | float) -> Array:
    """An array that holds some values at their places, and 0 elsewhere."""
    whole = np.zeros(size)
    whole[places] = values
    return whole


class Fit(NamedTuple):
    """An Estimate, and the influences that it came from."""

    estimate: Estimate
    effect: Influence
    control: Influence
    # Works out what the model says that this assignment did to each unit.
    explained: Callable[[], Array] | None = None

    @property
    def treated(self) -> Influence:
        return self.control + self.effect

    def reduced(self) -> Fit:
        """With only what the covariance of two effects needs, so that many can be kept."""
        return Fit(self.estimate, self.effect.sketched(), Influence(self.control.value, None))

    def amended(self, **fields: Any) -> Fit:
        return self._replace(estimate=replace(self.estimate, **fields))

    def saying(self, warnings: Sequence[str] = (), notes: Sequence[str] = ()) -> Fit:
        """With further warnings and notes."""
        if not warnings and not notes:
            return self
        found = self.estimate
        return self.amended(warnings=(*found.warnings, *warnings), notes=(*found.notes, *notes))

    def restated(self, effect: Influence, control: Influence) -> Fit:
        """With other influences, and the numbers that follow from them."""
        numbers = _numbers(effect, control, self.estimate.df)
        return self._replace(effect=effect, control=control).amended(**numbers)


def _numbers(effect: Influence, control: Influence, df: float) -> dict[str, Any]:
    known = 1.0 if df > 0 else math.nan
    return {
        "effect": effect.value,
        "std_error": known * math.sqrt(effect.variance),
        "control_mean": control.value,
        "control_std_error": known * math.sqrt(control.variance),
        "covariance": known * effect.covariance(control),
    }


def fit_of(effect: Influence, control: Influence, df: float, **fields: Any) -> Fit:
    """What an estimator returns. With ``df`` NaN there is no interval."""
    return Fit(Estimate(**_numbers(effect, control, df), df=df, **fields), effect, control)


def no_interval(effect: Influence, control: Influence, reason: str, estimand: str) -> Fit:
    text = f"There is no interval: {reason}, so there is no variance to estimate."
    warnings = (Message("no_interval", text),)
    return fit_of(effect, control, math.nan, estimand=estimand, warnings=warnings)


def opaque(estimate: Estimate) -> Fit:
    """From a user's own estimator: it has no weights, and its error is unrelated to any other."""
    kind = object()
    shared = estimate.covariance / estimate.std_error if estimate.std_error else 0.0
    rest = math.sqrt(max(estimate.control_std_error**2 - shared**2, 0.0))
    effect = Influence(estimate.effect, None, {kind: Source(np.array([estimate.std_error, 0.0]))})
    control = Influence(estimate.control_mean, None, {kind: Source(np.array([shared, rest]))})
    return Fit(estimate, effect, control)


def satterthwaite(variances: Any, dfs: Any) -> float:
    """Degrees of freedom of a sum of independent variance estimates."""
    total = sum(variances)
    if not total > 0:
        return float(sum(dfs))
    spread = sum((v / total) ** 2 / df for v, df in zip(variances, dfs, strict=True))
    return float(1 / spread) if spread else math.inf
