"""The result of an experiment."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from scipy.special import stdtr, stdtrit

from netexp._support.checks import check_between
from netexp._support.display import Facts, facts_html, number

_NOT_IN_ROWS = ("warnings", "notes", "control_std_error", "covariance", "missing_bounds")
_ABOUT = {
    "population": "everyone in the network",
    "isolated units": "the measured units only, which need not be typical",
    "naive": "treated against untreated units, ignoring spillover",
}


@dataclass(frozen=True, repr=False)
class Estimate:
    """An effect with its uncertainty. ``float(result)`` is the effect.

    Attributes
    ----------
    effect : float
        The estimate.
    std_error : float
        NaN where there is no variance to estimate; ``warnings`` then says why.
    df : float
        Degrees of freedom of the t distribution behind the interval and the p-value.
    p_value : float
        Two-sided, against no effect.
    n_treated, n_control : int
        The units read in each arm.
    estimand : {"population", "isolated units", "naive"}
        What the interval is about. ``"naive"`` ignores spillover.
    estimator : str
        The estimator's short name.
    contrast : {"total", "direct", "spillover"}
        Which effect the design measured.
    effective_sample_size : float or None
        How many equally weighted units the weights are worth, both arms together. For
        `DoseResponse` it counts what was randomized apart, such as clusters.
    rarely_exposed_share : float or None
        The share of the population that the design almost never exposes.
    warnings, notes : tuple of str
        Reasons for caution, and what the estimator did with its input.
    control_mean, control_std_error, covariance : float
        The mean outcome with nobody treated, its standard error, and its covariance with the
        effect. They are NaN where an estimator of your own does not give them.
    assumed : str
        What the result takes for granted about spillover.
    missing_bounds : (float, float) or None
        The effect if dropped outcomes had been the lowest and highest seen, in the worst way.
    rollout : str
        Whose treatment the effect is of: ``"everyone"``, or ``"all the eligible"``.
    """

    effect: float
    std_error: float = math.nan
    df: float = math.inf
    p_value: float = field(init=False)
    n_treated: int = 0
    n_control: int = 0
    estimand: str = "population"
    estimator: str = ""
    contrast: str = "total"
    effective_sample_size: float | None = None
    rarely_exposed_share: float | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    control_mean: float = math.nan
    control_std_error: float = math.nan
    covariance: float = math.nan
    assumed: str = ""
    missing_bounds: tuple[float, float] | None = None
    rollout: str = "everyone"

    def __post_init__(self) -> None:
        for name in (
            "effect",
            "std_error",
            "df",
            "control_mean",
            "control_std_error",
            "covariance",
        ):
            object.__setattr__(self, name, float(getattr(self, name)))
        if self.std_error == 0:
            p_value = float(self.effect == 0)
        else:
            p_value = float(2 * stdtr(self.df, -abs(self.effect) / self.std_error))
        object.__setattr__(self, "p_value", p_value)

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float]:
        """``(low, high)``."""
        quantile = float(stdtrit(self.df, (1 + check_between("level", level, 0, 1)) / 2))
        return self.effect - quantile * self.std_error, self.effect + quantile * self.std_error

    @property
    def lift(self) -> float:
        """The effect as a fraction of the control mean; NaN where that mean could be zero."""
        sure = abs(self.control_mean) > stdtrit(self.df, 0.975) * self.control_std_error
        return self.effect / self.control_mean if sure else math.nan

    def lift_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Fieller's ``(low, high)``, which allows for the error in the control mean."""
        t2 = float(stdtrit(self.df, (1 + check_between("level", level, 0, 1)) / 2)) ** 2
        a = self.control_mean**2 - t2 * self.control_std_error**2
        b = self.effect * self.control_mean - t2 * self.covariance
        c = self.effect**2 - t2 * self.std_error**2
        if math.isnan(self.lift + b + c) or not a > 0:
            return math.nan, math.nan
        half = math.sqrt(max(b * b - a * c, 0))
        return (b - half) / a, (b + half) / a

    def lift_text(self, level: float = 0.95) -> str:
        """The lift and its interval, or why there is none."""
        low, high = self.lift_interval(level)
        if not math.isnan(low):
            return f"{self.lift:+.1%} ({low:+.1%} to {high:+.1%})"
        known = not math.isnan(self.control_std_error + self.std_error)
        return "none, as the control mean could be zero" if known else "none"

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """One row, with the interval as ``ci_low`` and ``ci_high``."""
        return pd.DataFrame([self.row(level)])

    def row(self, level: float = 0.95) -> dict[str, object]:
        """`to_frame`'s row, as a dict."""
        low, high = self.confidence_interval(level)
        rest = {k: v for k, v in vars(self).items() if k not in _NOT_IN_ROWS}
        lifts = dict(
            zip(
                ("lift", "lift_low", "lift_high"),
                (self.lift, *self.lift_interval(level)),
                strict=True,
            )
        )
        first = {"effect": self.effect, "std_error": self.std_error, "ci_low": low, "ci_high": high}
        return {**first, "p_value": self.p_value, **rest, **lifts}

    def __float__(self) -> float:
        return self.effect

    def _interval_text(self, level: float) -> str:
        low, high = self.confidence_interval(level)
        return "none" if math.isnan(low) else f"{number(low)} to {number(high)}"

    def facts(self, level: float = 0.95) -> Facts:
        """Names and values, for a terminal or a page."""
        facts = [
            (f"{self.contrast.capitalize()} effect", number(self.effect)),
            (f"{100 * level:g}% interval", self._interval_text(level)),
            ("Standard error", number(self.std_error)),
            ("p-value", "below 0.0001" if self.p_value < 1e-4 else number(self.p_value, 2)),
            ("About", _ABOUT.get(self.estimand, self.estimand)),
            ("Units read", f"{self.n_treated:,} treated, {self.n_control:,} control"),
        ]
        if self.rollout != "everyone":
            facts.append(("Effect of treating", self.rollout))
        if not math.isnan(self.control_mean):
            facts += [("Control mean", number(self.control_mean)), ("Lift", self.lift_text(level))]
        size = self.effective_sample_size or self.n_treated + self.n_control
        if self.estimator == "dose":
            facts.append(
                ("Interval rests on", f"about {number(size, 2)} independent clusters or units")
            )
        elif self.df < size / 3:  # a few clusters or heavy units limit the interval, not the count
            facts.append(("Interval rests on", f"{number(self.df, 2)} degrees of freedom"))
        elif self.effective_sample_size is not None:
            facts.append(("Effective sample size", number(size, 2)))
        if self.rarely_exposed_share is not None:
            facts.append(("Almost never measured", f"{self.rarely_exposed_share:.0%} of all units"))
        if self.assumed:
            facts.append(("Assumed", self.assumed))
        return facts

    @property
    def remarks(self) -> list[str]:
        """The notes that `facts` does not already show."""
        return [note for note in self.notes if not note.startswith("Assumed:")]

    def __repr__(self) -> str:
        caution = f", {len(self.warnings)} in .warnings" if self.warnings else ""
        return (
            f"Estimate({self.contrast} effect {number(self.effect)}, 95% interval "
            f"{self._interval_text(0.95)}, estimand {self.estimand!r}{caution})"
        )

    def _repr_html_(self) -> str:
        return facts_html("Estimate", self.facts(), (*self.warnings, *self.remarks))


def two_arms(means: Any, variances: Any, df: float, estimand: str = "population") -> Estimate:
    """The difference of two independent means, control first."""
    return Estimate(
        means[1] - means[0],
        math.sqrt(sum(variances)),
        df,
        estimand=estimand,
        control_mean=means[0],
        control_std_error=math.sqrt(variances[0]),
        covariance=-variances[0],
    )
