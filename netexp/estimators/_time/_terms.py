"""The terms of the regression, by period and unit.

The dose is (z + r) / 2, as in `DoseResponse`. Every other shape is zero both when nobody has ever
been treated and when everybody always has, so the dose's slope is the lasting effect.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.assignment import Assignment, Law
from netexp.estimators._sample import by_period
from netexp.estimators._time import _priors as priors
from netexp.estimators._time._priors import Group, Lag

_TOSSES = 32  # of each coin, where ties are too many to list; each costs a pass over them


class Term(NamedTuple):
    group: Group
    values: Array
    at_the_end: Array | float = 0.0  # its value once everybody has always been treated
    caused: bool = True  # by the treatment
    lag: Lag | None = None
    path: Array | float = 0.0  # by period, were everybody treated from the start, less that value


def fading(values: Array, kept: float) -> Array:
    """The mean of this period's and earlier values, in which the older count less."""
    from scipy.signal import lfilter  # which takes a fifth of a second, so not for every estimate

    return np.asarray(lfilter([1 - kept], [1, -kept], values, axis=0))


def _bend(r: Array) -> Array:
    """A parabola, as its mean over the draws is then that of the share times a unit's mixing."""
    return 4 * r * (1 - r)


class Shares:
    """Treated shares, as parts of what could be treated; where nothing could, the other."""

    def __init__(self, law: Law) -> None:
        self._mean = law.network.averaging()
        self._own = law.may_treat
        self._around = self._mean @ (1.0 * law.may_treat)
        self._tied = self._mean @ np.ones(self._own.size) > 0
        self.reach = 1.0 * (self._own | (self._around > 1e-12))

    def __call__(self, schedule: Array) -> tuple[Array, Array]:
        r = schedule.astype(np.float32)
        some = self._around > 1e-12
        for period, row in enumerate(schedule):
            if period and np.array_equal(row, schedule[period - 1]):
                r[period] = r[period - 1]
            else:
                r[period, some] = (self._mean @ (1.0 * row))[some] / self._around[some]
        return (schedule if self._own.all() else np.where(self._own, schedule, r)), r

    def mixing(self, coins: Array) -> Array:
        """The chance that two neighbours of a unit, drawn by their sway, have different coins."""
        if sparse.issparse(self._mean):
            owners = sparse.csr_array((1.0 * self._own, (np.arange(coins.size), coins)))
            by_coin = self._mean @ owners
            by_coin.data **= 2
            alike = by_coin @ np.ones(by_coin.shape[1]) / np.maximum(self._around**2, 1e-300)
            return np.where(self._around > 1e-12, 1 - alike, 0)
        rng = lasting_stream(0)
        tosses = (rng.random(coins.max() + 1) < 0.5 for _ in range(_TOSSES))
        bends = (_bend(self((heads[coins] & self._own)[None])[1][0]) for heads in tosses)
        return np.asarray(sum(bends) / _TOSSES)

    def travelling(self, z: Array, onward: float) -> Array:
        """An effect that moves one tie further in each period."""
        states = np.float32(1 - onward) * z.astype(np.float32)
        for period in range(1, len(z)):
            before = states[period - 1]
            states[period] += onward * np.where(self._tied, self._mean @ before, before)
        return np.asarray(states)


def longest_half_life(law: Law) -> float:
    """A slower change would outlast the experiment, and only the clearest data could show it."""
    by_blocks = max(priors.LONGEST, law.describe().get("length", 1) / 2)
    return float(np.clip((law.n_periods or priors.USUAL_PERIODS) / priors.HALF_LIVES, 1, by_blocks))


def _speeds(
    lag: Lag, half_lives: Iterable[float], longest: float, n_periods: int
) -> Iterator[tuple[float, Lag, Array]]:
    """For each half-life: the share that a period keeps, its way, and what is left by period."""
    shares = [0.5 ** (1 / half_life) for half_life in half_lives if half_life <= longest]
    for kept in shares:
        yield kept, lag._replace(odds=lag.odds / len(shares)), kept ** np.arange(1.0, n_periods + 1)


def build_ups(dose: Array, longest: float) -> Iterator[Term]:
    doubling = 2.0 ** np.arange(-1, np.log2(longest) + 1)
    usual = _speeds(priors.BUILD_UP, doubling, longest, len(dose))
    for kept, lag, left in (*usual, *_speeds(priors.SLOW, [3 * longest], np.inf, len(dose))):
        yield Term(Group.LAG, fading(dose, kept) - dose, lag=lag, path=-left)


def delays(dose: Array, law: Law) -> Iterator[Term]:
    """Each has a term of its own: a fading mean, or the next delay, would overshoot its end."""
    n_delays = min((law.n_periods or priors.USUAL_PERIODS) // priors.DELAYS, priors.LONGEST_DELAY)
    for periods in range(1, n_delays + 1):
        gap = -dose
        gap[periods:] += dose[:-periods]
        lag = priors.DELAY._replace(odds=priors.DELAY.odds / n_delays)
        yield Term(Group.LAG, gap, lag=lag, path=-1.0 * (np.arange(len(dose)) < periods))


def novelties(dose: Array, z: Array, longest: float) -> Iterator[Term]:
    so_far = np.cumsum(z, axis=0, dtype=np.float32)
    for kept, lag, left in _speeds(priors.NOVELTY, priors.SOME_HALF_LIVES, longest, len(dose)):
        yield Term(Group.LAG, dose * np.exp(np.log(kept) * so_far), lag=lag, path=left)


class Effects:
    """The terms that treatment moves. They are made for some units at a time, to spare memory."""

    def __init__(
        self, Z: Assignment, n_periods: int, level: Array, *, steady: bool, lags: bool
    ) -> None:
        law, about, schedule = Z.law, Z.about, by_period(Z.schedule, n_periods)
        shares = Shares(law)
        self._others = [shares(by_period(other, n_periods)) for other in Z.others]
        self.z, self.r = shares(schedule)
        self._reach = shares.reach
        self._longest = longest_half_life(law) * (1 + steady)  # what spreads through all is slow
        self._law = law
        self._lags = lags
        self._tied = bool(law.network.n_ties)
        self._mixing = shares.mixing(Z.coins) if self._tied else None
        self._by_unit = np.bincount(Z.coins[law.may_treat]).max() == 1
        self._overall = schedule[:, law.may_treat].mean(axis=1, keepdims=True)
        self._steady = steady
        spreads = lags and self._tied and law.network.passes_on
        speeds = _speeds(
            priors.SPREAD, priors.SOME_HALF_LIVES * spreads, self._longest, len(schedule)
        )
        self._spreads = [(shares.travelling(self.z, x), lag, -left) for x, lag, left in speeds]
        traits = {Group.VARIATION: np.log(level), Group.DEGREE: np.log1p(law.network.in_degree)}
        centred = {k: x - np.average(x[about], weights=level[about]) for k, x in traits.items()}
        self.traits = {k: x / x[about].std() for k, x in centred.items() if x[about].std() > 1e-6}

    def expected(self, units: Array, trait: Array) -> Term:
        """What the dose times a trait would be on average, whatever the coins decided.

        Without it, that term would take up how such units differ anyway, or drift apart as a
        ramp rises.
        """
        return Term(Group.GIVEN, self._overall * self._reach[units] * trait, caused=False)

    def at(self, units: Array) -> Iterator[Term]:
        """The dose comes first."""
        z, r, reach = self.z[:, units], self.r[:, units], self._reach[units]
        dose = (z + r) / 2
        yield Term(Group.FREE, dose, reach)
        for group, trait in self.traits.items():
            yield Term(group, dose * trait[units], reach * trait[units])
            yield self.expected(units, trait[units])
        if self._mixing is not None:
            yield from (Term(Group.OWN, z - r), Term(Group.VARIATION, _bend(r)))
            yield Term(Group.GIVEN, _bend(self._overall) * self._mixing[units], caused=False)
        for its_z, its_r in ((x[:, units] for x in other) for other in self._others):
            its_dose = (its_z + its_r) / 2
            yield Term(Group.FREE, its_dose)
            speeds = 0.5, 0.5 ** (1 / self._longest)
            shapes = its_z - its_r, *(fading(its_dose, kept) - its_dose for kept in speeds)
            yield from (Term(Group.OTHER_ARMS, shape) for shape in shapes)
        if self._steady:
            group = Group.UNKNOWN_TIES if self._tied else Group.FREE
            yield Term(group, self._overall - dose, 1 - reach)
        if not self._lags:
            return
        yield from build_ups(dose, self._longest)
        yield from delays(dose, self._law)
        yield from novelties(dose, z, self._longest)
        if self._steady and not self._tied:  # unknown ties may lag, though z does not
            yield from build_ups(self._overall, self._longest)
        for states, lag, path in self._spreads:
            yield Term(Group.LAG, states[:, units] - dose, lag=lag, path=path)
        # If the effect lags, so do its parts. These belong to no way, and follow whichever holds.
        parts = [z - r] * self._tied
        if Group.DEGREE in self.traits:
            parts.append((dose - self._overall * reach) * self.traits[Group.DEGREE][units])
        for part in parts:
            yield Term(Group.LAG, fading(part, 0.5 ** (2 / self._longest)) - part)
        if self._tied and self._by_unit:  # z - r then varies as much as the dose does
            yield from (Term(Group.LAG, late.values) for late in delays(z - r, self._law))


def cycles(n_periods: int, period: str) -> Iterator[Term]:
    """An indicator for each hour of the day, and each day of the week."""
    steps = np.arange(n_periods)[:, None]
    for length, span in {"hour": ((24, 1), (7, 24)), "day": ((7, 1),)}.get(period, ()):
        for place in range(length):
            yield Term(Group.GIVEN, 1.0 * (steps // span % length == place), caused=False)
