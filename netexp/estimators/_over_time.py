"""The regression for ramps, switchbacks, and held assignments that are measured in each period."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from netexp._support.checks import check_choice
from netexp._support.findings import with_findings
from netexp._support.messages import IncompatibleError, Message
from netexp._support.types import Array
from netexp.estimators._base import Traits
from netexp.estimators.regression import (
    Assumptions,
    NoVariation,
    Regression,
    RegressionEstimator,
    doubts_on_lags,
    path_of,
    with_steady_trend,
)
from netexp.experiment import Assignment, Clock, Policy
from netexp.inference import Estimate, Means, Sample


class OverTime(RegressionEstimator):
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
    contrast, reach, missing_ties, weighted, scale
        As for `DoseResponse`.
    missing : {"raise", "drop"}
        What to do when an outcome during the experiment is missing.

    Notes
    -----
    It is the regression of `DoseResponse`, with scores that add over the periods, and with ridge
    terms for an effect that builds up, fades or comes late. Each period has a level, each unit a
    random one, and its past is a covariate, as in CUPED. Redraws of the schedule give the noise.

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
        self,
        trend: str = "free",
        carry_over: str = "auto",
        *,
        contrast: str | Policy | None = None,
        reach: int | str = "auto",
        missing_ties: float = 0.0,
        weighted: bool = False,
        scale: str = "auto",
        missing: str = "raise",
    ) -> None:
        self.trend = trend
        self.carry_over = carry_over
        self.contrast = contrast
        self.reach = reach
        self.missing_ties = missing_ties
        self.weighted = weighted
        self.scale = scale
        self.missing = missing

    def reads(self, Z: Assignment) -> Array:
        check_choice("trend", self.trend, ("free", "steady"))
        check_choice("carry_over", self.carry_over, ("auto", "none"))
        sees_all = self.trend == "steady" or Z.law.together
        if sees_all and (self.contrast_of(Z) != "total" or self.missing_ties):
            raise IncompatibleError(
                "Periods that are compared as wholes show the total effect, along all ties. So "
                'with trend="steady", or where everyone switches together, leave contrast and '
                "missing_ties out."
            )
        if Z.law.together and (self.reach == 1 or self.weighted or self.scale == "multiply"):
            raise IncompatibleError(
                "Where everyone switches together, only the periods' means count. Leave reach, "
                "weighted and scale out."
            )
        return super().reads(Z)

    def _traits(self) -> Traits:
        return super()._traits()._replace(over_time=True)

    def _assumptions(self, Z: Assignment) -> Assumptions:
        return super()._assumptions(Z)._replace(lags=self.carry_over == "auto")

    def _arms(self, Z: Assignment) -> Array:
        """The arm of each unit in each period."""
        self.reads(Z)
        return Z.schedule if Z.law.eligible is None else 1 * (self._positions(Z) > 0.5)

    @with_findings
    def estimate(
        self,
        Z: Any,
        Y: Any,
        X: Any = None,
        *,
        before: Any = None,
        missing: str | None = None,
        accept: Sequence[str] = (),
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
            As for `DoseResponse`. One that varies by period is shaped like ``Y``. For several,
            give a mapping from names to those of either kind, or an array by period, unit and
            covariate. Treatment must not move them.
        before : array or DataFrame, optional
            Like ``Y``, for the periods before the start.
        missing : {"raise", "drop"}, optional
            Overrides the estimator's own setting.
        accept : list of str
            The codes of findings to go on with, as the data are right after all.
        """
        return self._estimate(self._sample(Z, Y, X, before=before, missing=missing))

    def _fitted(self, sample: Sample) -> tuple[Regression | None, Means]:
        """A steady trend needs no period with units in both arms, and then has no regression."""
        if self.trend == "free" or sample.Z.law.together:
            regression = self._regression(sample)
            return regression, self._judged(regression)
        try:
            regression = self._regression(sample)
        except NoVariation:
            return None, with_steady_trend(sample, None, self.carry_over == "auto")
        means = with_steady_trend(sample, regression, self.carry_over == "auto")
        return regression, replace(means, facts={**self._judged(regression).facts, **means.facts})

    def _means(self, sample: Sample) -> Means:
        Z = sample.Z
        regression, means = self._fitted(sample)
        if regression is not None:
            means = replace(means, path=partial(path_of, regression, means.effect.value))
        if regression is not None and means.is_clear:
            means = means.saying(doubts_on_lags(regression, means))
        ever = (sample.arm == 1).any(axis=0)
        read = (sample.arm >= 0).any(axis=0) & ~sample.apart.any(axis=0)
        means = means.stating(
            n_treated=int(ever.sum()),
            n_control=int((read & ~ever).sum()),
            period=Clock.recorded(Z.info).unit,
            per_period=True,
        )
        if Z.law.together and (sample.before is not None or (sample.X and sample.X.names)):
            text = (
                "As everyone switches together, the past is not used, nor are covariates that "
                "stay the same in all periods."
            )
            means = means.saying(notes=[Message("covariates_unused", text)])
        return self._assuming(means, *self._assumed(Z))

    def _assumed(self, Z: Assignment) -> list[str]:
        settles = "settles within some periods"
        if self.carry_over == "none":
            settles = "is whole at once"
        elif not Z.law.describe().get("ramp", True):  # a slower one would look the same as none
            settles = "mostly comes within one block"
        alike = "without treatment the periods would have been alike"
        others = alike if self.trend == "steady" else self._on_spillover(Z)
        return [f"the effect {settles}"] + [others] * (not Z.law.together)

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
        path = self._means(self._sample(Z, Y, X, before=before, missing=missing)).path
        if path is None:
            raise NoVariation("No period has units in both arms, so there is no path to show.")
        return path()
