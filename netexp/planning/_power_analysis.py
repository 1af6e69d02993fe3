"""The result of `power`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from netexp._support.checks import check_between
from netexp._support.display import Facts, facts_html, facts_text, number
from netexp._support.messages import NetexpError
from netexp._support.types import Array
from netexp.analysis import contrast_text
from netexp.inference import simulated_scores, spending
from netexp.planning._schedules import Schedules

PROBES = np.array([0.0, 1.0, -1.0])  # effects in standard deviations, for a linear estimator
_MOST_LOOKS = 100  # that are simulated


@dataclass(frozen=True, repr=False, eq=False)
class PowerAnalysis:
    """The result of `power`.

    Attributes
    ----------
    target, alpha : float
        The power aimed at, and the two-sided test's level.
    sd : float
        The outcome's standard deviation.
    assumptions : tuple of str
        What was simulated.
    icc : float or None
        The share of the variance between clusters, if one was given.
    by_icc : DataFrame or None
        The ``detectable_effect`` at some values of ``icc``, for a cluster design that got neither
        that nor a baseline.
    by_contrast : DataFrame or None
        For a two-stage design, the ``detectable_effect`` of each direct and spillover ``contrast``.
        The curve is then that of the first kind, at its best level.
    suggested_levels : tuple of float
        For a two-stage design, as many levels that would show both kinds of effect best.
    schedules : Schedules or None
        With a log as the baseline: how long to run, and whether to hold, ramp or switch.
    planned : int or None
        The periods that the experiment is meant to last, with a look after each.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> found = ne.power(network, ne.Communities(), sd=2, n_draws=50, rng=0)
    >>> round(float(found.power_at(found.detectable_effect)), 1)
    0.8
    """

    target: float
    alpha: float
    sd: float
    assumptions: tuple[str, ...]
    _draws: Array = field(compare=False)
    icc: float | None = None
    by_icc: pd.DataFrame | None = None
    _probes: Array = field(default_factory=PROBES.copy, compare=False)
    by_contrast: pd.DataFrame | None = None
    suggested_levels: tuple[float, ...] = ()
    schedules: Schedules | None = None
    planned: int | None = None

    def expected_stop(self, effect: float) -> float:
        """With a look after each of the ``planned`` periods, the mean one at which it ends.

        Each period is taken to add as much information. Where users persist, it ends sooner.
        """
        if self.planned is None:
            raise NetexpError("expected_stop needs the periods. Pass planned= to power.")
        periods = np.unique(np.ceil(np.linspace(0, self.planned, _MOST_LOOKS + 1)[1:]))
        correlations = np.sqrt(
            np.minimum.outer(periods, periods) / np.maximum.outer(periods, periods)
        )
        levels = self.alpha * spending(correlations, periods.tolist(), self.planned, self.alpha)
        signal = (ndtri(self.target) - ndtri(self.alpha / 2)) * effect / self.detectable_effect
        scores = simulated_scores(correlations) + signal * np.sqrt(periods / self.planned)[:, None]
        stops = np.abs(scores) > -ndtri(levels / 2)[:, None]
        stops[-1] = True
        return float(periods[stops.argmax(axis=0)].mean())

    def _smallest(self, contrast: str) -> float:
        if self.by_contrast is None:
            return math.nan
        return float(self.by_contrast.query("contrast == @contrast")["detectable_effect"].min())

    @property
    def detectable_direct(self) -> float:
        """In a two-stage design, the smallest detectable direct effect; else NaN."""
        return self._smallest("direct")

    @property
    def detectable_spillover(self) -> float:
        """The least detectable spillover on the untreated, from one saturation to the next."""
        return self._smallest("spillover")

    def _size_text(self, size: float) -> str:
        in_sd = number(size / self.sd, 2)
        return f"{number(size, 3)} ({in_sd} standard deviations)" if size < np.inf else "none"

    def power_at(self, effect: float) -> float:
        """The chance that the test rejects when the true effect has this size.

        Each draw was estimated at a few effects. Most estimates are linear in the outcomes and
        their variances quadratic, which gives any other effect without a new simulation.
        `DoseResponse`'s are interpolated.
        """
        x = check_between("effect", effect) / self.sd
        if self._probes.size > 3:
            k = int(np.clip(np.searchsorted(self._probes, abs(x)), 1, self._probes.size - 1))
            part = (abs(x) - self._probes[k - 1]) / (self._probes[k] - self._probes[k - 1])
            estimate, error = (
                (1 - part) * self._draws[:, k - 1, :2] + part * self._draws[:, k, :2]
            ).T
            bound = stdtrit(self._draws[:, k, 2], 1 - self.alpha / 2) * np.abs(error)
            return float(np.mean(np.abs(estimate) > bound))
        (none, up, down) = self._draws.transpose(1, 2, 0)[:, :2]
        df = self._draws[:, 0, 2]
        estimate = none[0] + x * (up[0] - down[0]) / 2
        v0 = none[1] ** 2
        v_up = up[1] ** 2
        v_down = down[1] ** 2
        bend = np.maximum(v_up + v_down - 2 * v0, 0)
        variance = np.maximum(v0 + x * (v_up - v_down) / 2 + x**2 * bend / 2, 0)
        return float(np.mean(np.abs(estimate) > stdtrit(df, 1 - self.alpha / 2) * variance**0.5))

    @cached_property
    def detectable_effect(self) -> float:
        """The smallest positive effect detected with the target power; infinite if none is."""
        sizes = self.sd * np.geomspace(1e-6, 1e4, 101)
        high = next((size for size in sizes if self.power_at(size) >= self.target), np.inf)
        low = high / 1.3
        for _ in range(12 if high < np.inf else 0):
            middle = (low + high) / 2
            low, high = (low, middle) if self.power_at(middle) >= self.target else (middle, high)
        return float(high)

    @cached_property
    def curve(self) -> pd.DataFrame:
        """``power`` and its Monte Carlo error ``power_se`` at 41 values of ``effect``."""
        reach = 2 * (self.detectable_effect if self.detectable_effect < np.inf else self.sd)
        effects = np.linspace(0, reach, 41)
        chance = np.array([self.power_at(effect) for effect in effects])
        error = np.sqrt(chance * (1 - chance) / len(self._draws))
        return pd.DataFrame({"effect": effects, "power": chance, "power_se": error})

    @property
    def n_draws(self) -> int:
        """The experiments that were simulated."""
        return len(self._draws)

    @property
    def treated_share(self) -> float:
        """The mean share of all units that are treated."""
        return float(np.nanmean(self._draws[:, 0, 3]))

    @property
    def failed(self) -> float:
        """The share of draws without an interval, which count as not detecting."""
        return float(np.isnan(self._draws[:, 0, 1]).mean())

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons for caution."""
        messages = []
        if self.failed > 0.01:
            messages.append(f"{self.failed:.0%} of the draws gave no interval. Try another design.")
        if self.detectable_effect == np.inf:
            messages.append(
                "No effect is detected that often. See `netexp compare` for a better method."
            )
        if self.power_at(0) > self.alpha + 3 * (self.alpha / len(self._draws)) ** 0.5:
            messages.append(f"The test rejects {self.power_at(0):.0%} of the time with no effect.")
        if self.by_icc is not None:
            messages.append(
                "This takes the units of a cluster to be independent, which they seldom are. Give "
                "the share of the variance between clusters (--icc), or past outcomes (--baseline)."
            )
        return tuple(messages)

    def facts(self) -> Facts:
        """Names and values, for a terminal or a page."""
        others = () if self.by_icc is None else self.by_icc.to_numpy()[1:]
        sizes = [("Smallest detectable effect", self._size_text(self.detectable_effect))]
        if self.by_contrast is not None:
            rows = self.by_contrast.itertuples()
            sizes = [
                (f"Detectable {contrast_text(x)}", self._size_text(x.detectable_effect))
                for x in rows
            ]
            sizes.append(("Suggested levels", ",".join(f"{x:g}" for x in self.suggested_levels)))
        if self.planned and self.detectable_effect < np.inf:
            one, two, three = (self.expected_stop(k * self.detectable_effect) for k in (1, 2, 3))
            text = (
                f"period {one:.0f} of {self.planned} at that effect; {two:.0f} at twice it, "
                f"{three:.0f} at three times"
            )
            sizes.append(("Expected stop", text))
        return [
            *sizes,
            ("With power", f"{self.target:.0%}, in a two-sided test at {100 * self.alpha:.3g}%"),
            ("Units treated", f"{self.treated_share:.0%}"),
            *(
                (f"With an icc of {icc:g}", number(effect, 3) if effect < np.inf else "none")
                for icc, effect in others
            ),
        ]

    def __repr__(self) -> str:
        return facts_text("PowerAnalysis", self.facts(), self.warnings)

    def _repr_html_(self) -> str:
        return facts_html("Power", self.facts(), (*self.warnings, *self.assumptions))
