"""The terms of the regression, by period and unit. None depends on the outcomes.

The dose is (z + r) / 2, as in `DoseResponse`. Every other shape is zero both when nobody has ever
been treated and when everybody always has, so the dose's slope is the lasting effect.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netexp._support.types import Array
from netexp.assignment import Law
from netexp.estimators._time import _priors as priors

FREE = np.inf
LAG = np.nan  # the data weigh these


class Term(NamedTuple):
    deviation: float  # of its prior, as a share of the size
    values: Array
    at_the_end: Array | float = 0.0  # its value once everybody has always been treated
    path: Array | float = 0.0  # by period, were everybody treated from the start, less that value
    caused: bool = True  # by the treatment


def fading(values: Array, half_life: float) -> Array:
    """The mean of this period's and earlier values, in which the older count less."""
    kept = 0.5 ** (1 / half_life)
    means = (1 - kept) * values
    for period in range(1, len(values)):
        means[period] += kept * means[period - 1]
    return means


class Shares:
    """Treated shares, as parts of what could be treated; where nothing could, the other."""

    def __init__(self, law: Law) -> None:
        self._mean = law.network.averaging()
        self._own = law.may_treat
        self._around = self._mean @ (1.0 * law.may_treat)
        self._tied = self._mean @ np.ones(self._own.size) > 0
        self.reach = 1.0 * (self._own | (self._around > 1e-12))

    def onward(self, values: Array) -> Array:
        return np.where(self._tied, self._mean @ values, values)

    def __call__(self, z: Array) -> tuple[Array, Array]:
        r = np.array([self._mean @ row for row in z])
        r = np.where(self._around > 1e-12, r / np.maximum(self._around, 1e-300), z)
        return np.where(self._own, z, r), r


def build_ups(dose: Array) -> Iterator[Term]:
    for half_life in priors.HALF_LIVES:
        path = -(0.5 ** (np.arange(1.0, len(dose) + 1) / half_life))
        yield Term(LAG, fading(dose, half_life) - dose, path=path)


def lags(dose: Array, own: Array) -> Iterator[Term]:
    """An effect that builds up or lingers, and a surge among the newly treated."""
    periods = np.arange(1.0, len(dose) + 1)
    yield from build_ups(dose)
    for time in priors.NOVELTY_PERIODS:
        surge = dose * np.exp(-np.cumsum(own, axis=0) / time)
        yield Term(LAG, surge, path=np.exp(-periods / time))


def spreads(z: Array, dose: Array, shares: Shares) -> Iterator[Term]:
    """An effect that travels one tie in each period."""
    for onward in priors.ONWARD:
        states = (1 - onward) * z
        for period in range(1, len(z)):
            states[period] += onward * shares.onward(states[period - 1])
        yield Term(LAG, states - dose, path=-(onward ** np.arange(1.0, len(z) + 1)))


def terms_of(law: Law, schedule: Array, size: Array, about: Array, steady: bool) -> Iterator[Term]:
    """The dose comes first."""
    shares = Shares(law)
    z, r = shares(schedule.astype(np.float64))
    dose = (z + r) / 2
    yield Term(FREE, dose, shares.reach)
    degree = np.log1p(law.network.in_degree)
    # With one over the size, an effect that is the same for all units is still in the model.
    for deviation, trait in (
        (FREE, 1 / size),
        (priors.VARIATION, np.log(size)),
        (priors.DEGREE, degree),
    ):
        centred = trait - np.average(trait[about], weights=size[about])
        if (spread := centred[about].std()) > 1e-6:
            yield Term(deviation, dose * (centred / spread), shares.reach * centred / spread)
    if (z != r)[:, about].any():
        yield Term(priors.OWN, (z - r) / 2)
        yield Term(priors.VARIATION, np.sin(np.pi * r))
    if steady:
        overall = schedule[:, law.may_treat].mean(axis=1, keepdims=True)
        yield Term(
            priors.UNKNOWN_TIES if law.network.n_ties else FREE, overall - dose, 1 - shares.reach
        )
        if not law.network.n_ties:  # spillover along unknown ties may lag, though the rest does not
            yield from build_ups(np.broadcast_to(overall, dose.shape))
    yield from lags(dose, z)
    if law.network.n_ties and law.network.passes_on:
        yield from spreads(z, dose, shares)
