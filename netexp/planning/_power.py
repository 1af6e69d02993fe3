"""What effect a method can detect on a network."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit
from sklearn.base import clone

from netexp._support.checks import check_between, check_count
from netexp._support.display import Facts, facts_html, facts_text, number
from netexp._support.messages import DrawError, NetexpError
from netexp._support.seeds import stream
from netexp._support.types import Array, Seed
from netexp.designs import AdaptiveWRI, Bernoulli, ClusterLaw, as_graph, communities
from netexp.estimators import RegressionAdjusted, traits_of
from netexp.network import as_network
from netexp.pipeline import Pipeline
from netexp.planning._trial import Trial
from netexp.simulation import (
    Fitter,
    as_method,
    check_baseline,
    get_ready,
    study_seeds,
    with_hidden_ties,
)

_PROBES = np.array([0.0, 1.0, -1.0])  # effects in standard deviations, for a linear estimator
_STEPS = np.array([0.0, 2.0, 3.5, 7.0])  # and in standard errors, for one that is not
_ICCS = (0.05, 0.2)  # that are shown when a cluster design is given none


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
    """

    target: float
    alpha: float
    sd: float
    assumptions: tuple[str, ...]
    _draws: Array = field(compare=False)
    icc: float | None = None
    by_icc: pd.DataFrame | None = None
    _probes: Array = field(default_factory=_PROBES.copy, compare=False)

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
        if self.by_icc is not None:
            messages.append(
                "This takes the units of a cluster to be independent, which they seldom are. Give "
                "the share of the variance between clusters (--icc), or past outcomes (--baseline)."
            )
        return tuple(messages)

    def facts(self) -> Facts:
        """Names and values, for a terminal or a page."""
        size, others = (
            self.detectable_effect,
            () if self.by_icc is None else self.by_icc.to_numpy()[1:],
        )
        detected = f"{number(size, 3)} ({number(size / self.sd, 2)} standard deviations)"
        return [
            ("Smallest detectable effect", detected if size < np.inf else "none"),
            ("With power", f"{self.target:.0%}, in a two-sided test at {100 * self.alpha:g}%"),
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


def power(
    graph: Any,
    method: Any = None,
    *,
    sd: float | None = None,
    baseline: Any = None,
    target: float = 0.8,
    alpha: float = 0.05,
    spillover: float = 0.5,
    icc: float | None = None,
    strata: Any = None,
    budget: float | None = None,
    eligible: Any = None,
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
    icc : float, optional
        The share of the outcome's variance that lies between the design's clusters, or between
        the network's communities if it has none. It goes with ``sd``; a baseline has its own.
    strata, budget, eligible
        The limits of the trial, as in `Communities`, if the design does not already have them.
    n_draws : int
        Simulated experiments. `DoseResponse` gets fewer on a large network. If it is told of
        missing ties, the simulated spillover follows made-up ones too.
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
    if icc is not None and (baseline is not None or not 0 <= check_between("icc", icc) < 1):
        raise NetexpError(
            f"icc must be a share from 0 to below 1, and goes with --sd, as a baseline has its "
            f"own; got {icc}{' and a baseline' * (baseline is not None)}."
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
    limits = {"strata": strata, "budget": budget, "eligible": eligible}
    fitted = Fitter(network, fit_seed, n_jobs).fit(_limited(as_method(chosen), limits))
    if fitted.failure:
        raise DrawError(fitted.failure)
    get_ready("method", fitted, network, n_jobs)
    clustered = isinstance(fitted.design.fitted_law(), ClusterLaw) and not isinstance(
        fitted.design, Bernoulli
    )
    groups = (
        communities(as_graph(network, False), 1, stream(fit_seed, 1))
        if icc and not clustered
        else None
    )
    assert fitted.estimator is not None
    traits = traits_of(fitted.estimator)
    truth = with_hidden_ties(network, traits.missing_ties, stream(fit_seed, 2))
    trial = Trial(fitted, truth, baseline, sd, spillover, icc or 0, groups, draw_seed, _PROBES)
    assumptions = [origin, "Every unit has the same effect, and spillover travels one hop."]
    if icc is not None:
        between = "the design's clusters" if clustered else "the network's communities"
        assumptions.insert(1, f"{icc:.0%} of their variance lies between {between}.")

    def analysis(trial: Trial, n_draws: int) -> PowerAnalysis:
        if not traits.linear:
            pilot = trial._replace(probes=np.zeros(1)).run(0, 10, n_jobs)[:, 0, 1]
            error = np.median(pilot[pilot > 0]) if (pilot > 0).any() else sd
            trial = trial._replace(probes=_STEPS * error / trial.sd)
            n_draws = min(
                n_draws,
                max(1_500_000 // network.n_units, 100 if network.n_units < 1e5 else 20),
                1000,
            )
        draws = trial.run(0, n_draws, n_jobs)
        if np.isnan(draws[:, 0, 0]).all():
            raise DrawError("This method gives no estimate on this network. See `netexp compare`.")
        return PowerAnalysis(
            target, alpha, trial.sd, tuple(assumptions), draws, icc, None, trial.probes
        )

    found = analysis(trial, n_draws)
    if icc is not None or baseline is not None or not clustered:
        return found
    others = [analysis(trial._replace(icc=value), max(n_draws // 8, 10)) for value in _ICCS]
    sizes = [each.detectable_effect for each in (found, *others)]
    return replace(found, by_icc=pd.DataFrame({"icc": (0, *_ICCS), "detectable_effect": sizes}))


def _limited(method: Any, limits: dict[str, Any]) -> Any:
    limits = {name: value for name, value in limits.items() if value is not None}
    if not limits or not isinstance(method, Pipeline):
        return method
    method = clone(method)
    design = method.parts()[1]
    for name in limits.keys() - design.get_params().keys():
        raise NetexpError(f"{type(design).__name__} takes no {name}. Use a design that does.")
    design.set_params(**limits)
    return method
