"""The estimator for ramps, switchbacks, and held assignments that are measured in each period."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_choice
from netexp._support.clock import Clock
from netexp._support.derived import derived
from netexp._support.messages import Message
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._base import AdjustingEstimator, Traits, built_in
from netexp.estimators._estimate import Estimate
from netexp.estimators._influence import Influence, Means, satterthwaite
from netexp.estimators._plain import left_over
from netexp.estimators._sample import Sample
from netexp.estimators._time import _priors as priors
from netexp.estimators._time._fit import Solution, solve
from netexp.estimators._time._layouts import by_blocks, by_units
from netexp.estimators._time._misfit import odd_lag
from netexp.estimators._time._panel import Panel, Products
from netexp.estimators._time._steady import period_errors
from netexp.estimators._time._terms import Shares

_FEWEST_COINS = 2.5  # by effective number, for an interval


class OverTime(AdjustingEstimator):
    """The lasting effect for one period: of always treating everyone, against never anyone.

    It is the default for `Ramp` and `Switchback`, and also reads a held assignment.

    Parameters
    ----------
    trend : {"free", "steady"}
        ``"free"`` lets every period have its own level. ``"steady"`` assumes that the periods
        would have been alike, and so also learns from the overall treated share. That sees
        spillover along unknown ties, but takes any drift for an effect.
    carry_over : {"auto", "none"}
        ``"auto"`` allows for an effect that builds up, lingers or fades. ``"none"`` takes it to be
        whole at once, as the reports of stepped wedge trials do.
    missing : {"raise", "drop"}
        What to do when an outcome during the experiment is missing.

    Notes
    -----
    Outcomes are regressed on a level for each period, a random level for each unit, its past as in
    CUPED, the dose, and ridge terms for carry-over. Their priors are shares of the effect. Noise
    is cluster-robust (CR2), and the interval allows for bias as that of `DoseResponse` does. Where
    everyone switches together, each two blocks are one cluster.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Ramp(ne.Communities(), (0.2, 0.5), length=3, random_state=0).fit(network).assign(0)
    >>> Y = 10 + 2 * Z.schedule
    >>> round(ne.OverTime().estimate(Z, Y).effect, 1)
    2.0
    """

    def __init__(
        self, trend: str = "free", carry_over: str = "auto", *, missing: str = "raise"
    ) -> None:
        self.trend = trend
        self.carry_over = carry_over
        self.missing = missing

    def reads(self, Z: Assignment) -> Array:
        check_choice("trend", self.trend, ("free", "steady"))
        check_choice("carry_over", self.carry_over, ("auto", "none"))
        return np.ones(len(Z), bool)

    def contrast_of(self, Z: Assignment) -> str:
        return "total"

    def position(self, Z: Assignment) -> Array:
        return np.asarray(sum(x.mean(axis=0) for x in Shares(Z.law)(Z.schedule)) / 2)

    def _traits(self) -> Traits:
        own = {"contrast": "total", "over_time": True, "needs_both_arms": False}
        return Traits(linear=False, needs_exposed=False)._replace(**own)  # type: ignore[arg-type]

    def _affected(self, Z: Assignment) -> Array | None:
        return None

    def _arms(self, Z: Assignment) -> Array:
        """By period and unit."""
        self.reads(Z)
        if Z.law.eligible is None:
            return Z.schedule
        return 1 * (np.add(*Shares(Z.law)(Z.schedule)) > 1)

    @built_in
    def estimate(
        self, Z: Any, Y: Any, X: Any = None, *, before: Any = None, missing: str | None = None
    ) -> Estimate:
        """Estimate the lasting effect.

        Parameters
        ----------
        Z : Assignment
            From `Ramp` or `Switchback`; that of any other design holds in every period.
        Y : array or DataFrame
            Outcomes with a row for each period, and a column for each unit. Fewer rows than the
            schedule has are an experiment that is still running.
        X : covariates, optional
            As for `DoseResponse`.
        before : array or DataFrame, optional
            Like ``Y``, for the periods before the start.
        missing : {"raise", "drop"}, optional
            Overrides the estimator's own setting.
        """
        return self._estimate(self._sample(Z, Y, X, before=before, missing=missing))

    def _panel(self, sample: Sample) -> tuple[Panel, Array | None]:
        """And what each unit's outcomes were divided by; None if all switch together."""
        lags = self.carry_over == "auto"
        if sample.Z.law.describe().get("together"):
            return Panel(by_blocks(sample, lags=lags)), None
        layout, level = by_units(sample, steady=self.trend == "steady", lags=lags)
        return Panel(layout), level

    def _means(self, sample: Sample) -> Means:
        shares_sums = self.trend == "free" and not sample.Z.law.describe().get("together")
        # Of an earlier look, numbers are enough. But the safeguards weigh an arm without events.
        if sample.running is not None and shares_sums and _varies_in_each_arm(sample):
            panel, products = _every_look(sample.running, self.carry_over == "auto")
            solution = solve(panel, products[len(sample.y) - 1])
            return _as_means(solution, float(np.nanmean(sample.y)))
        panel, level = self._panel(sample)
        solution = solve(panel, *panel.products([len(panel.layout.y)]))
        means = _as_means(solution, float(np.nanmean(sample.y)))
        seen = sample.arm >= 0
        weights = panel.weights_of(solution.direction, solution.between)
        warnings = _doubts(panel, solution, len(seen)) if means.is_clear else []
        warnings = warnings or odd_lag(panel, solution)
        if self.trend == "steady" and level is not None:
            shocks = period_errors(panel, solution, weights.sum(axis=1), len(weights) - len(seen))
            variances = means.effect.variance, shocks.errors @ shocks.errors
            df = satterthwaite(variances, (means.df, shocks.df))
            means = replace(means, effect=means.effect.with_errors(periods=shocks.errors), df=df)
            warnings += shocks.warnings
        if level is None:  # a period's weight is shared among its units
            weights = weights.T.reshape(-1, 1)[: len(seen)] * seen
            weights /= np.maximum(seen.sum(axis=1, keepdims=True), 1)
        else:
            weights = weights[-len(seen) :] / level
        if not means.df > 0:
            text = "There is no interval: the result rests on too few clusters or blocks. Use more."
            warnings.append(Message("no_interval", text))
        ever = (sample.arm == 1).any(axis=0)
        seen = seen & ~sample.apart.any(axis=0)
        assumed = self._assumed(sample.Z, level is None)
        means = replace(means, effect=replace(means.effect, weights=weights)).stating(
            n_treated=int(ever.sum()),
            n_control=int((seen.any(axis=0) & ~ever).sum()),
            effective_sample_size=solution.n_effective,
            counts_coins=True,
            assumed=assumed,
            period=Clock.recorded(sample.Z.info).unit,
            per_period=True,
        )
        notes = [Message("assumed", f"Assumed: {assumed}.")]
        if level is None and (sample.X is not None or sample.before is not None):
            text = "As everyone switches together, neither covariates nor the past are used."
            notes.append(Message("covariates_unused", text))
        return means.saying(warnings, notes)

    def _scores(self, sample: Sample) -> Array:
        left = left_over(sample)
        back = sample.Z.network.averaging().T
        return np.array([row + back @ row for row in left])

    def _assumed(self, Z: Assignment, together: bool) -> str:
        settles = "settles within some periods" if self.carry_over == "auto" else "is whole at once"
        parts = [f"the effect {settles}"]
        if self.trend == "steady" and not together:
            parts.append("without treatment the periods would have been alike")
        elif not together and Z.network.own_clusters() is not None:
            parts.append("spillover stays within groups")
        elif not together:
            parts.append(
                "spillover follows the ties" if Z.network.n_ties else "there is no spillover"
            )
        return "; ".join(parts)

    def path(
        self,
        Z: Assignment,
        Y: Any,
        X: Any = None,
        *,
        before: Any = None,
        missing: str | None = None,
    ) -> pd.DataFrame:
        """The fitted effect in each ``period`` of a launch to everyone, with its ``std_error``.

        `plots.plot_over_time` draws it. ``attrs["lasting"]`` is the effect that it tends to.
        """
        sample = self._sample(Z, Y, X, before=before, missing=missing)
        panel, _ = self._panel(sample)
        solution = solve(panel, *panel.products([len(panel.layout.y)]))
        rows = _launch(panel, solution, len(sample.y))
        effect = rows @ solution.coefficients
        fixed, under, over = solution.allowance
        noise = np.linalg.norm(solution.by_pool @ rows.T, axis=0)
        error = np.sqrt(noise**2 + fixed**2 + (effect * (under + over) / 2) ** 2)
        periods = np.arange(1, len(rows) + 1)
        table = pd.DataFrame({"period": periods, "effect": effect, "std_error": error})
        table.attrs["lasting"] = float(solution.lasting @ solution.coefficients)
        table.attrs["period"] = Clock.recorded(Z.info).unit
        return table


def _varies_in_each_arm(sample: Sample) -> bool:
    arms = (sample.outcomes[sample.arm == side] for side in (0, 1))
    return all(y.size and np.ptp(y) for y in arms)


@derived
def _every_look(sample: Sample, lags: bool) -> tuple[Panel, list[Products]]:
    """No term looks ahead, so one pass gives the sums up to each period."""
    panel = Panel(by_units(sample, steady=False, lags=lags)[0])
    return panel, panel.products(range(1, len(sample.y) + 1))


def _as_means(solution: Solution, mean_outcome: float) -> Means:
    effect, realised = (
        Influence(float(row @ solution.coefficients), None).with_errors(
            coins=solution.by_pool @ row
        )
        for row in (solution.lasting, solution.realised)
    )
    coins = solution.n_effective
    df = coins - 1 if coins >= _FEWEST_COINS else math.nan
    return Means(effect, Influence(mean_outcome, None) - realised, df).allowing(*solution.allowance)


def _launch(panel: Panel, solution: Solution, n_periods: int) -> Array:
    """The contrast of each period, were everybody treated from the start."""
    to_come = np.array([panel.yet_to_come(period + 1) for period in range(n_periods)])
    return np.asarray(solution.lasting - solution.lasting[0] * to_come)


def _doubts(panel: Panel, solution: Solution, n_periods: int) -> list[Message]:
    lasting = solution.lasting @ solution.coefficients
    at_the_end, after_a_block = (
        abs(panel.yet_to_come(period) @ solution.coefficients) > priors.UNSETTLED * abs(lasting)
        for period in (n_periods, panel.layout.run)
    )
    seen = solution.lag_chance > priors.LAG_SEEN
    if seen and at_the_end:
        text = (
            "The effect has not settled: it was still changing at the end, so the lasting figure "
            "is carried beyond the data. Run for longer before you decide."
        )
        return [Message("not_settled", text)]
    if seen and (after_a_block or solution.lag_allowance > priors.BLIND):
        text = (
            "The blocks or steps are too short to see the effect settle. The interval allows for "
            "some lag. If the effect builds up or fades over many periods, use longer ones."
        )
        return [Message("short_blocks", text)]
    return []
