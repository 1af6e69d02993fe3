"""The estimator for ramps, switchbacks, and held assignments that are measured in each period."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.checks import check_choice
from netexp._support.clock import Clock
from netexp._support.messages import DrawError, Message
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._base import AdjustingEstimator, Traits, built_in
from netexp.estimators._estimate import Estimate
from netexp.estimators._influence import Influence, Means, satterthwaite
from netexp.estimators._sample import Sample
from netexp.estimators._time import _priors as priors
from netexp.estimators._time._panel import Levels, scale_of
from netexp.estimators._time._regression import Regression, Solution
from netexp.estimators._time._steady import period_errors
from netexp.estimators._time._terms import FREE, Shares, Term, lags, terms_of

_FEWEST_COINS = 2.5  # by effective number, for an interval


class _Data(NamedTuple):
    """Of ``Z.measured``, with NaN for all that does not count."""

    Z: Assignment
    schedule: Array
    during: Array
    before: Array
    X: Array  # a row for each covariate


class _Fitted(NamedTuple):
    regression: Regression
    solution: Solution
    size: Array


class OverTime(AdjustingEstimator):
    """The lasting effect for one period: of always treating everyone, against never anyone.

    It is the default for `Ramp` and `Switchback`, and also reads a held assignment.

    Parameters
    ----------
    trend : {"free", "steady"}
        ``"free"`` lets every period have its own level. ``"steady"`` assumes that the periods
        would have been alike, and so also learns from the overall treated share. That sees
        spillover along unknown ties, but takes any drift for an effect.
    missing : {"raise", "drop"}
        What to do when an outcome during the experiment is missing.

    Notes
    -----
    Outcomes are divided by the unit's past level, and regressed on a level for each unit and each
    period, the dose, and shrunk terms for an effect that builds up, fades or travels. The variance
    is a jackknife over clusters, plus that of the bias which shrinking leaves. Where everyone
    switches together, each two blocks are one observation.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Ramp(ne.Communities(), (0.2, 0.5), length=3, random_state=0).fit(network).assign(0)
    >>> Y = 10 + 2 * Z.schedule
    >>> round(ne.OverTime().estimate(Z, Y).effect, 1)
    2.0
    """

    def __init__(self, trend: str = "free", *, missing: str = "raise") -> None:
        self.trend = trend
        self.missing = missing

    def reads(self, Z: Assignment) -> Array:
        check_choice("trend", self.trend, ("free", "steady"))
        return np.ones(len(Z), bool)

    def contrast_of(self, Z: Assignment) -> str:
        return "total"

    def position(self, Z: Assignment) -> Array:
        return np.asarray(np.mean(Shares(Z.law)(1.0 * Z.schedule), axis=(0, 1)))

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
        return 1 * (np.mean(Shares(Z.law)(1.0 * Z.schedule), axis=0) > 0.5)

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

    @staticmethod
    def _data(sample: Sample) -> _Data:
        Z, during = sample.Z, sample.y
        past = during[:0] if sample.before is None else np.where(Z.about, sample.before, np.nan)
        given = np.empty((0, len(Z))) if sample.X is None else sample.X.values.T
        schedule = Z.schedule[: len(during)] if Z.law.n_periods else Z.schedule[[0] * len(during)]
        return _Data(Z, schedule, during, past, given)

    def _by_units(self, data: _Data) -> _Fitted:
        Z = data.Z
        size, weight = np.ones((2, len(Z)))
        size[Z.about], weight[Z.about] = scale_of(data.before[:, Z.about])
        y = np.vstack([data.before, data.during]) / size
        changes = len(data.before) > 0 or bool(np.ptp(data.schedule, axis=0).any())
        steady = self.trend == "steady"
        if steady and not changes:
            raise DrawError(
                'trend="steady" compares periods with different treated shares, and these have '
                "one. Give the periods before the start too."
            )
        levels = Levels(weight * ~np.isnan(y), of_columns=changes, of_rows=not steady)
        terms = terms_of(Z.law, data.schedule, size, Z.about, steady)
        # A unit's level may have shifted since the past, by its size or its covariates.
        traits = [*data.X, *([1 / size - np.mean(1 / size[Z.about])] if np.ptp(size) else [])]
        shifts = (Term(FREE, np.broadcast_to(x, data.during.shape), caused=False) for x in traits)
        share = size * Z.about / Z.about.sum()
        regression = Regression(chain(terms, shifts), levels, share, Z.coins)
        return _Fitted(regression, self._solved(regression, np.nan_to_num(y)), size)

    def _by_blocks(self, data: _Data) -> _Fitted:
        """Everyone switches together: each two blocks are a column, with its own level."""
        span = 2 * data.Z.law.describe()["length"]
        seen = ~np.isnan(data.during)

        def in_pairs(series: Array) -> Array:
            return np.pad(np.ravel(series), (0, -len(series) % span)).reshape(-1, span).T

        dose = data.schedule.max(axis=1, keepdims=True).astype(np.float64)
        terms = [Term(FREE, dose, 1.0), *lags(dose, dose)]
        levels = Levels(
            in_pairs(np.asarray(seen.any(axis=1), np.float64)), of_columns=True, of_rows=False
        )
        n_pairs = levels.weight.shape[1]
        folded = (term._replace(values=in_pairs(term.values)) for term in terms)
        regression = Regression(folded, levels, np.full(n_pairs, 1 / n_pairs), np.arange(n_pairs))
        means = np.nansum(data.during, axis=1) / np.maximum(seen.sum(axis=1), 1)
        return _Fitted(regression, self._solved(regression, in_pairs(means)), np.ones(len(data.Z)))

    @staticmethod
    def _solved(regression: Regression, y: Array) -> Solution:
        if not regression.gram[0, 0] > 1e-9:
            raise DrawError(
                "In no period do these units differ in their treatment, so they show no effect. "
                'Wait for more periods, or if they would have been alike, use trend="steady".'
            )
        return regression.solve(y)

    def _fitted(self, data: _Data) -> _Fitted:
        together = data.Z.law.describe().get("together")
        return self._by_blocks(data) if together else self._by_units(data)

    def _means(self, sample: Sample) -> Means:
        data = self._data(sample)
        regression, found, size = self._fitted(data)
        together = bool(data.Z.law.describe().get("together"))

        by_priors = f"{len(found.by_prior)} priors"  # another metric may have other terms

        def influence(row: Array) -> Influence:
            errors = {"coins": found.by_coin @ row, by_priors: found.by_prior @ row}
            return Influence(float(row @ found.coefficients), None).with_errors(**errors)

        effect = influence(regression.lasting)
        seen = ~np.isnan(data.during)
        weights = regression.combined(found.inverse @ regression.lasting) * regression.root
        if together:  # a period's weight is shared among its units
            weights = (
                weights.T.reshape(-1, 1)[: len(seen)] / np.maximum(seen.sum(axis=1), 1)[:, None]
            )
        effect = replace(effect, weights=weights[len(weights) - len(seen) :] * seen / size)
        control = Influence(data.during[seen].mean(), None) - influence(regression.realised)
        coins = regression.n_effective
        dfs = {"coins": max(coins - 1, 1), by_priors: math.inf}
        warnings = _doubts(regression, found, len(data.during))
        if self.trend == "steady" and not together:
            shocks = period_errors(regression, found, len(data.before))
            effect = effect.with_errors(periods=shocks.errors)
            dfs["periods"] = shocks.df
            warnings += shocks.warnings
        df = satterthwaite([effect.errors[k] @ effect.errors[k] for k in dfs], list(dfs.values()))
        if coins < _FEWEST_COINS:
            text = "There is no interval: the result rests on too few clusters or blocks. Use more."
            warnings.append(Message("no_interval", text))
        ever = (sample.arm == 1).any(axis=0)
        assumed = self._assumed(data.Z, together)
        means = Means(effect, control, df if coins >= _FEWEST_COINS else math.nan).stating(
            n_treated=int(ever.sum()),
            n_control=int((seen.any(axis=0) & ~ever).sum()),
            effective_sample_size=coins,
            counts_coins=True,
            assumed=assumed,
            period=Clock.recorded(data.Z.info).unit,
            per_period=True,
        )
        notes = [Message("assumed", f"Assumed: {assumed}.")]
        if together and (len(data.X) or len(data.before)):
            text = "As everyone switches together, neither covariates nor the past are used."
            notes.append(Message("covariates_unused", text))
        return means.saying(warnings, notes)

    def _assumed(self, Z: Assignment, together: bool) -> str:
        parts = ["the effect settles within some periods"]
        if self.trend == "steady" and not together:
            parts.append("without treatment the periods would have been alike")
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
        data = self._data(self._sample(Z, Y, X, before=before, missing=missing))
        regression, found, _ = self._fitted(data)
        rows = regression.path(len(data.during))
        errors = np.vstack([found.by_coin, found.by_prior]) @ rows.T
        table = pd.DataFrame(
            {
                "period": np.arange(1, len(rows) + 1),
                "effect": rows @ found.coefficients,
                "std_error": np.linalg.norm(errors, axis=0),
            }
        )
        table.attrs["lasting"] = float(regression.lasting @ found.coefficients)
        table.attrs["period"] = Clock.recorded(Z.info).unit
        return table


def _doubts(regression: Regression, found: Solution, n_periods: int) -> list[Message]:
    lasting = regression.lasting @ found.coefficients
    to_come = lasting - regression.path(n_periods)[-1] @ found.coefficients
    if found.lag_chance > priors.LAG_SEEN and abs(to_come) > priors.UNSETTLED * abs(lasting):
        text = (
            "The effect has not settled: it was still changing at the end, so the lasting figure "
            "is carried beyond the data. Run for longer before you decide."
        )
        return [Message("not_settled", text)]
    if found.missed > priors.BLIND:
        text = (
            "The blocks or steps are too short to see the effect settle. The interval allows for "
            "some lag. If the effect builds up or fades over many periods, use longer ones."
        )
        return [Message("short_blocks", text)]
    return []
