"""Step 2 of the path: means, which are all that an estimator gives.

Given its penalties, every built-in mean is a weighted sum of the outcomes, and its error is a sum
over independent coins of their influence, or is measured on redraws. An estimator states those two
things. Standard errors, lifts, ratios, bounds and covariances are all worked out from them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from netexp._support.messages import Message
from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.inference._estimate import Estimate

_SKETCH = 1 << 14  # numbers kept of a source by `sketched`; a correlation then errs by under 0.01
_MOST_SHARE = 3.0  # of an allowance; the interval then ends hundreds of times further out
_STATED = ("std_error", "control_std_error", "covariance", "parts")
ALLOWED = "allowance"  # the one kind of error that is no noise


class ErrorSource(NamedTuple):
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
    sources: Mapping[Hashable, ErrorSource] = field(default_factory=dict)

    @cached_property
    def errors(self) -> dict[Hashable, Array]:
        """The influence of each coin, for each source of error."""
        return {kind: source.by_coin() for kind, source in self.sources.items()}

    def covariance(self, other: Influence) -> float:
        shared = (kind for kind in self.errors if kind in other.errors)
        return float(sum(self.errors[kind] @ other.errors[kind] for kind in shared))

    @property
    def variance(self) -> float:
        return self.covariance(self)

    def with_errors(self, **errors: Any) -> Influence:
        """The same, with further kinds of error."""
        more: dict[Hashable, ErrorSource]
        more = {kind: ErrorSource(np.atleast_1d(terms)) for kind, terms in errors.items()}
        return replace(self, sources={**self.sources, **more})

    def per(self, size: Array | float) -> Influence:
        """The same, where it was found from outcomes that had been divided by ``size``."""
        return self if self.weights is None else replace(self, weights=self.weights / size)

    def sketched(self) -> Influence:
        """Enough for covariances, in little memory: coins are pooled with random signs."""
        sources = {kind: ErrorSource(_pooled(error)) for kind, error in self.errors.items()}
        return Influence(self.value, None, sources)

    def __mul__(self, factor: float) -> Influence:
        sources = {k: s._replace(terms=factor * s.terms) for k, s in self.sources.items()}
        weights = None if self.weights is None else factor * self.weights
        return Influence(factor * self.value, weights, sources)

    def __add__(self, other: Influence) -> Influence:
        sources = dict(self.sources)
        for kind, source in other.sources.items():
            terms = sources[kind].terms + source.terms if kind in sources else source.terms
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


@dataclass(frozen=True, eq=False)
class Means:
    """The control mean and the treatment effect, each with its influence function."""

    effect: Influence
    control: Influence
    df: float  # NaN where there is no interval
    facts: Mapping[str, Any] = field(default_factory=dict)  # further fields of the Estimate
    arm: Array | None = None  # the outcomes that stand behind each world, if not the sample's arms
    per: Influence | None = None  # another effect, by which this one is to be divided
    explained: Callable[[], Array] | None = None  # what the model says the draw did to each unit
    path: Callable[[], pd.DataFrame] | None = None  # the effect in each period of a launch
    # The deviation of its bias as a share of the true effect: were that nearer to 0, or further.
    shares: tuple[float, float] = (0.0, 0.0)

    @property
    def treated(self) -> Influence:
        return self.control + self.effect

    @property
    def is_clear(self) -> bool:
        """Whether the effect can be told from 0."""
        return bool(abs(self.effect.value) > stdtrit(self.df, 0.975) * self.effect.variance**0.5)

    def allowing(self, fixed: float, share: float, outward: float) -> Means:
        """For a bias. The ``fixed`` part takes the effect's sign, as other metrics may share it."""
        effect = self.effect.with_errors(**{ALLOWED: math.copysign(fixed, self.effect.value)})
        shares = min(share, _MOST_SHARE), min(math.hypot(share, outward), _MOST_SHARE)
        return replace(self, effect=effect, shares=shares)

    def stating(self, **facts: Any) -> Means:
        return replace(self, facts={**self.facts, **facts})

    def saying(self, warnings: Sequence[str] = (), notes: Sequence[str] = ()) -> Means:
        """The same means, with further warnings and notes."""
        warnings = *self.facts.get("warnings", ()), *warnings
        return self.stating(warnings=warnings, notes=(*self.facts.get("notes", ()), *notes))

    def restated(self, effect: Influence, control: Influence) -> Means:
        """With other influences, in place of any errors that a user's estimator stated."""
        facts = {name: fact for name, fact in self.facts.items() if name not in _STATED}
        return replace(self, effect=effect, control=control, facts=facts)


def between(control: Influence, treated: Influence, df: float, **facts: Any) -> Means:
    return Means(treated - control, control, df, facts)


def no_interval(means: Means, reason: str) -> Means:
    text = f"There is no interval: {reason}, so there is no variance to estimate."
    return replace(means, df=math.nan).saying([Message("no_interval", text)])


def opaque(estimate: Estimate) -> Means:
    """From a user's own estimator: it has no weights, and its error is unrelated to any other."""
    kind = object()
    shared = estimate.covariance / estimate.std_error if estimate.std_error else 0.0
    rest = math.sqrt(max(estimate.control_std_error**2 - shared**2, 0.0))
    effect = Influence(
        estimate.effect, None, {kind: ErrorSource(np.array([estimate.std_error, 0.0]))}
    )
    control = Influence(estimate.control_mean, None, {kind: ErrorSource(np.array([shared, rest]))})
    facts = {each.name: getattr(estimate, each.name) for each in fields(estimate) if each.init}
    del facts["effect"], facts["control_mean"]
    return Means(effect, control, facts.pop("df"), facts)


def satterthwaite(variances: Any, dfs: Any) -> float:
    """Degrees of freedom of a sum of independent variance estimates."""
    total = sum(variances)
    if not total > 0:
        return float(sum(dfs))
    spread = sum((v / total) ** 2 / df for v, df in zip(variances, dfs, strict=True))
    return float(1 / spread) if spread else math.inf
