"""Carry-over: the courses by which an effect may fall short of its lasting size for a while.

A course is that shortfall by *age*, the periods since a treatment was switched on. Switching off
undoes it in the same way, so a lagged term is linear in the treatments of all earlier steps.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from netexp._support.derived import derived
from netexp._support.types import Array
from netexp.estimators.regression import _priors as priors
from netexp.estimators.regression._fit import Priors
from netexp.experiment import Law

_USUAL_PERIODS = 28  # for a plan that does not say how long it runs
_HORIZON = 21  # periods, past which no lag is looked for, unless a step is longer
_SLOWEST = 8  # half-life that is usual, unless half a step is longer
_ALWAYS = 4  # and one that is usual however short the experiment, which then can't show it
_FADED = 1e-3  # a shortfall that no longer counts
_EVERY_DELAY = 16  # periods, up to which each delay has a course; from there they grow by a quarter


def _courses(n_planned: int, n_periods: int, longest_step: int) -> tuple[Priors, Array]:
    """The priors of the courses that an effect may take, and a row for each by age."""
    horizon = max(min(n_planned * 3 // 4, max(_HORIZON, longest_step)), 1)
    half_lives = 2.0 ** np.arange(-1, np.log2(2 * horizon))
    # One that would outlast the experiment, or many steps, counts only on evidence.
    settles = half_lives <= np.clip(n_planned / 6, _ALWAYS, max(_SLOWEST, longest_step / 2))
    longer = _EVERY_DELAY * 1.25 ** np.arange(1, 40)
    delays = np.append(np.arange(1, _EVERY_DELAY + 1), longer.round())
    delays = delays[delays <= horizon]
    age = np.arange(min(n_periods, int(2 * horizon * -np.log2(_FADED))))
    shortfalls = np.vstack([0.5 ** ((age + 1) / half_lives[:, None]), age < delays[:, None]])
    is_usual = np.append(settles, np.zeros(delays.size, bool))
    floors = np.where(is_usual, priors.CARRY_OVER, priors.RARE)
    bars = np.where(is_usual, priors.CLEAR, priors.CLEAR_RARE)
    return Priors(floors, np.zeros(floors.size, bool), bars), np.where(
        shortfalls > _FADED, -shortfalls, 0
    )


class Timeline:
    """Moves values between steps and periods: at once, or by each of some courses."""

    def __init__(self, steps: Array, n_periods: int, terms: Priors, by_age: Array) -> None:
        self.priors = terms
        self.starts = steps[steps < n_periods]
        self.lengths = np.diff(self.starts, append=n_periods)
        self.n_periods, self.n_steps, self.n_courses = n_periods, self.starts.size, len(by_age)
        self.by_age = by_age
        course, age = np.nonzero(by_age)
        row = (course[:, None] * self.n_steps + np.arange(self.n_steps)).ravel()
        values = np.repeat(by_age[course, age], self.n_steps)

        def switched(when: Array) -> sparse.csr_array:
            period = (age[:, None] + when).ravel()
            seen = period < n_periods
            shape = self.n_courses * self.n_steps, n_periods
            return sparse.csr_array((values[seen], (row[seen], period[seen])), shape)

        # What a treatment that is on for one step does in each period, by course and step.
        self._lags = switched(self.starts) - switched(self.starts + self.lengths)

    def by_step(self, values: Array) -> Array:
        """Sums from periods to steps."""
        if self.n_steps == self.n_periods:
            return values
        return np.asarray(np.add.reduceat(values, self.starts, axis=-2))

    def by_period(self, values: Array) -> Array:
        """The transpose of `by_step`."""
        return values if self.n_steps == self.n_periods else np.repeat(values, self.lengths, -2)

    def step_of(self, period: int) -> int:
        return int(np.searchsorted(self.starts, period, "right") - 1)

    def lags_in(self, periods: Array) -> tuple[Array, Array]:
        """A few mixes of the steps; and by period and course, how much of each mix it holds."""
        lags = self._lags[:, periods].toarray().T.reshape(-1, self.n_steps)
        if len(lags) < self.n_steps:
            return lags, np.eye(len(lags)).reshape(periods.size, self.n_courses, -1)
        steps = np.eye(self.n_steps)[lags.any(axis=0)]
        return steps, (lags @ steps.T).reshape(periods.size, self.n_courses, -1)

    def lagged(self, amounts: Array, values: Array) -> Array:
        """By period: the shortfall of values by step, with some amount of each course."""
        used = np.flatnonzero(amounts)
        rows = (used * self.n_steps + np.arange(self.n_steps)[:, None]).ravel()
        layout = np.tile(amounts[used], self.n_steps), rows, used.size * np.arange(self.n_steps + 1)
        mix = sparse.csr_array(layout, (self.n_steps, self._lags.shape[0]))
        return np.asarray((mix @ self._lags).T @ values)

    def lagged_back(self, values: Array) -> Array:
        """The transpose of `lagged`, by course and step."""
        return np.asarray(self._lags @ values).reshape(self.n_courses, self.n_steps, -1)

    def products(self, by_step: Array, by_period: Array) -> Array:
        """For each course and each panel of ``by_period``: its product with the lagged values."""
        if by_step.shape[-1] < self.n_periods:  # a long series, whose steps by periods are too many
            return np.array([np.tensordot(self.lagged_back(x), by_step) for x in by_period]).T
        crossed = (by_step @ by_period.swapaxes(1, 2)).reshape(len(by_period), -1)
        return np.asarray(self._lags.reshape(self.n_courses, -1) @ crossed.T)


@derived
def timeline_of(law: Law, n_periods: int, lags: bool) -> Timeline:
    if not lags:
        return Timeline(law.steps, n_periods, Priors(*np.empty((3, 0))), np.empty((0, 0)))
    n_planned = law.n_periods or max(n_periods, _USUAL_PERIODS)
    courses = _courses(n_planned, n_periods, law.describe().get("length", 1))
    return Timeline(law.steps, n_periods, *courses)
