"""What effect a method can detect on a network."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from netexp._support.checks import check_between, check_count, stream
from netexp._support.display import Facts, facts_html, facts_text, number
from netexp._support.messages import DrawError, NetexpError, silenced
from netexp._support.parallel import run_chunks, split_draws
from netexp._support.types import Array, Seed
from netexp.designs import AdaptiveWRI
from netexp.estimators import RegressionAdjusted
from netexp.network import as_network
from netexp.simulation import Fitter, as_method, check_baseline, get_ready, study_seeds

# The effects, in standard deviations, at which each draw is estimated.
_PROBES = np.array([0.0, 1.0, -1.0])


def _probe(shared: Any, draws: range) -> Array:
    """For each draw and probe: the effect, its standard error, df and the treated share."""
    method, network, baseline, sd, spillover, seed = shared
    found = np.full((len(draws), _PROBES.size, 4), np.nan)
    for k, draw in enumerate(draws):
        rng = stream(seed, draw)
        try:
            with silenced():
                Z = method.design.assign(rng)
                z = np.asarray(Z, dtype=np.float64)
                share = np.where(network.in_degree > 0, network.neighbour_mean(z), z)
                parts = {
                    "total": (1 - spillover) * z + spillover * share,
                    "direct": z,
                    "spillover": share,
                }
                y = sd * rng.standard_normal(z.size) if baseline is None else baseline
                for p, size in enumerate(_PROBES):
                    result = method.estimator.estimate(Z, y + size * sd * parts[Z.contrast])
                    found[k, p] = result.effect, result.std_error, result.df, z.mean()
        except DrawError:
            found[k] = np.nan
    return found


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
    """

    target: float
    alpha: float
    sd: float
    assumptions: tuple[str, ...]
    _draws: Array = field(compare=False)

    def power_at(self, effect: float) -> float:
        """The chance that the test rejects when the true effect has this size.

        Each draw was estimated at three effects. Estimates are linear in the outcomes and their
        variances quadratic, which gives any other effect without a new simulation.
        """
        x = check_between("effect", effect) / self.sd
        (none, up, down), df = self._draws.transpose(1, 2, 0)[:, :2], self._draws[:, 0, 2]
        estimate = none[0] + x * (up[0] - down[0]) / 2
        v0, v_up, v_down = none[1] ** 2, up[1] ** 2, down[1] ** 2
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
        return tuple(messages)

    def facts(self) -> Facts:
        """Names and values, for a terminal or a page."""
        size = self.detectable_effect
        detected = f"{number(size, 3)} ({number(size / self.sd, 2)} standard deviations)"
        return [
            ("Smallest detectable effect", detected if size < np.inf else "none"),
            ("With power", f"{self.target:.0%}, in a two-sided test at {100 * self.alpha:g}%"),
            ("Units treated", f"{self.treated_share:.0%}"),
        ]

    def __repr__(self) -> str:
        return facts_text("PowerAnalysis", self.facts(), self.warnings)

    def _repr_html_(self) -> str:
        return facts_html("Power", self.facts(), (*self.warnings, *self.assumptions))


def power(
    graph: Any,
    method: Any = None,
    *,
    sd: float | None = None,
    baseline: Any = None,
    target: float = 0.8,
    alpha: float = 0.05,
    spillover: float = 0.5,
    n_draws: int = 2000,
    rng: Seed = None,
    n_jobs: int | None = None,
) -> PowerAnalysis:
    """The smallest effect that a method can detect on a network, and its power curve.

    Every unit is given the same effect. Effects that vary between units need a larger mean.

    Parameters
    ----------
    graph : network
        Anything that `as_network` takes.
    method : Pipeline or (design, estimator), optional
        By default `AdaptiveWRI` with `RegressionAdjusted`.
    sd : float, optional
        The standard deviation of outcomes without treatment, taken as normal and unrelated to
        the network. With neither this nor a baseline it is 1.
    baseline : array, Series or mapping, optional
        Past outcomes of every unit, to stand for the outcomes without treatment.
    target, alpha : float
        The power to aim at, and the level of the two-sided test.
    spillover : float
        The part of the effect that comes through neighbours. It matters only to estimators that
        read partly exposed units.
    n_draws : int
        Simulated experiments.
    rng : int, Generator or None
        The seed.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.
    """
    network, n_draws = as_network(graph), check_count("n_draws", n_draws, 10)
    alpha = check_between("alpha", alpha, 0, 1)
    target, spillover = (
        check_between("target", target, alpha, 1),
        check_between("spillover", spillover),
    )
    if baseline is None:
        sd = 1.0 if sd is None else check_between("sd", sd, 0)
        origin = f"Untreated outcomes are normal, with standard deviation {number(sd)}."
    elif sd is None:
        baseline = check_baseline(network, baseline)
        sd = float(baseline.std())
        origin = f"Untreated outcomes are your baseline, with standard deviation {number(sd)}."
    else:
        raise NetexpError(
            "Give the outcome's spread (--sd) or past outcomes (--baseline), not both."
        )
    fit_seed, draw_seed = study_seeds(rng)
    chosen = (AdaptiveWRI(), RegressionAdjusted()) if method is None else method
    fitted = Fitter(network, fit_seed, n_jobs).fit(as_method(chosen))
    if fitted.failure:
        raise DrawError(fitted.failure)
    get_ready("method", fitted, network, n_jobs)
    chunks = split_draws(0, n_draws, np.clip(1e6 // network.pass_cost, 1, 50))
    shared = fitted, network, baseline, sd, spillover, draw_seed
    draws = np.concatenate(
        list(run_chunks(_probe, shared, chunks, n_jobs=n_jobs, label="Simulating"))
    )
    if np.isnan(draws[:, 0, 0]).all():
        raise DrawError("This method gives no estimate on this network. See `netexp compare`.")
    same = "Every unit has the same effect, and spillover travels one hop."
    return PowerAnalysis(target, alpha, sd, (origin, same), draws)
