"""The result of an experiment."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd
from scipy.special import ndtri, stdtr, stdtrit

from netexp._support.checks import check_between
from netexp._support.display import Facts, facts_html, interval_text, number
from netexp._support.messages import code_of, coded

_NUMBERS = ("effect", "std_error", "df", "control_mean", "control_std_error", "covariance")
_NOT_IN_ROWS = (
    *("warnings", "notes", "accepted", "control_std_error", "covariance", "missing_bounds"),
    *(
        "outcome_range",
        "counts_coins",
        "quotient",
        "period",
        "per_period",
        "parts",
        "plain",
        "arms",
        "is_rate",
        "spent",
        "lee_bounds",
        "in_logs",
        "has_lift",
    ),
)
RISK_RATIO = ("risk_ratio", "risk_ratio_low", "risk_ratio_high")
_SCALES = {
    "add": "add: the effect is an amount",
    "multiply": "multiply: the effect is a share of each unit's usual level",
}
_ABOUT = {
    "population": "the mean over all units",
    "isolated units": "the measured units only, which need not be typical",
    "naive": "treated against untreated units, ignoring spillover",
}


class Parts(NamedTuple):
    """What a standard error is made of."""

    noise: float = 1.0  # as a share of it: the cluster-robust error
    fixed: float = 0.0  # likewise: an allowance for bias that the data call for at any effect
    under: float = 0.0  # and one as a share of the true effect, were that nearer to 0,
    over: float = 0.0  # or further from it


@dataclass(frozen=True, repr=False)
class Estimate:
    """An effect with its uncertainty. ``float(result)`` is the effect.

    Attributes
    ----------
    effect : float
        The estimate.
    std_error : float
        The noise and the allowance for bias together, were the estimate the true effect. For
        `DoseResponse` and `OverTime` that allowance grows with the effect that is tested. So use
        `confidence_interval` and ``p_value``, which need not be two standard errors from it.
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
    contrast : {"total", "direct", "spillover", "policy"}
        Which effect it is.
    effective_sample_size : float or None
        How many equally weighted units the weights are worth, both arms together. For
        `DoseResponse` it counts what was randomized apart, such as clusters.
    rarely_exposed_share : float or None
        The share of the population that the design almost never exposes.
    warnings, notes : tuple of str
        Reasons for caution, and what the estimator did with its input. Each has a ``code``.
    control_mean, control_std_error, covariance : float
        The mean outcome with nobody treated, its standard error, and its covariance with the
        effect. They are NaN where an estimator of your own does not give them.
    assumed : str
        What the result takes for granted about spillover.
    missing_bounds : (float, float) or None
        The effect if dropped outcomes had been the lowest and highest seen, in the worst way.
    lee_bounds : (float, float) or None
        Where outcomes were dropped: the difference in means among those who would be measured in
        either arm, if treatment moves that one way only (Lee 2009).
    in_logs, has_lift : bool
        Whether the outcomes are logarithms, so that the lift is that of their geometric mean; and
        whether they have a 0 to count a lift from, as an index does not.
    rollout : str
        Whose treatment the effect is of: ``"everyone"``, or ``"all the eligible"``.
    raw_treated_mean, raw_control_mean : float
        The plain means of the outcomes that were read in each arm.
    n_raw_treated, n_raw_control : int
        The units behind those.
    outcome_range : (float, float)
        What a mean of the outcome could be. The effect and its interval stay within that.
    counts_coins : bool
        Whether ``effective_sample_size`` counts what was randomized apart, and not units.
    quotient : tuple or None
        For an effect per take-up: the two effects, each with its standard error, and their
        covariance. The interval is then Fieller's, and infinite if the second could be zero.
    period : str
        Over time, what a period is called. ``n_treated`` then counts the units that were ever
        treated, and the raw means are over units and periods.
    per_period : bool
        Whether the effect is an amount for each period.
    parts : tuple
        The shares of ``std_error`` that are ``noise`` and a ``fixed`` allowance, and the allowance
        as a share of a true effect that is ``under`` or ``over`` the estimate in size.
    arms : (str, str) or None
        With several arms, the two that are compared: the one taken as treated, and the other.
    is_rate : bool
        Whether the outcome is a count, or a ratio that is never negative.
    spent : float
        For one of several planned looks, the part of the level's error that it may use.
    plain : Estimate or None
        The plain regression on the same draw, which ignores spillover: least squares on the
        treatment, the covariates and any blocks, with cluster-robust errors.
    scale : {"add", "multiply", ""}
        For `DoseResponse` and `OverTime`, whether the effect was taken to add to a unit's level, or
        to multiply it.
    accepted : tuple of str
        The findings that ``accept`` let pass, now or when the plan was made.

    Examples
    --------
    >>> import netexp as ne
    >>> result = ne.Estimate(2.0, std_error=0.5)
    >>> [round(end, 2) for end in result.confidence_interval()]
    [1.02, 2.98]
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
    raw_treated_mean: float = math.nan
    raw_control_mean: float = math.nan
    n_raw_treated: int = 0
    n_raw_control: int = 0
    outcome_range: tuple[float, float] = (-math.inf, math.inf)
    counts_coins: bool = False
    quotient: tuple[float, float, float, float, float] | None = None
    period: str = ""
    per_period: bool = False
    parts: Parts = Parts()  # noqa: RUF009, as it is immutable
    arms: tuple[str, str] | None = None
    is_rate: bool = False
    spent: float = 1.0
    plain: Estimate | None = field(default=None, compare=False)
    scale: str = ""
    accepted: tuple[str, ...] = ()
    lee_bounds: tuple[float, float] | None = None
    in_logs: bool = False
    has_lift: bool = True

    def __post_init__(self) -> None:
        for name in _NUMBERS:
            object.__setattr__(self, name, float(getattr(self, name)))
        for name in ("warnings", "notes"):
            object.__setattr__(self, name, coded(getattr(self, name)))
        effect, error = (self.quotient or (self.effect, self.error_at_zero))[:2]
        p_value = float(effect == 0 if error == 0 else 2 * stdtr(self.df, -abs(effect) / error))
        object.__setattr__(self, "p_value", min(p_value / self.spent, 1.0))

    @property
    def noise(self) -> float:
        """The part of ``std_error`` that comes from the luck of the draw."""
        return self.std_error * self.parts.noise

    @property
    def error_at_zero(self) -> float:
        """The standard error were there no effect, on which ``p_value`` rests."""
        return self.std_error * math.hypot(self.parts.noise, self.parts.fixed)

    def _accepted(
        self, top: tuple[float, float], bottom: tuple[float, float], covariance: float, level: float
    ) -> tuple[float, float]:
        """The quotients that a test accepts, each with the allowance that its own size brings."""
        quantile = self._quantile(level)
        normal = float(ndtri((1 + level) / 2))
        ends = []
        for end, side in enumerate((-1, 1)):
            outward = side * math.copysign(1, bottom[0]) * top[0] + quantile * top[1] > 0
            # On the scale of logs, so that neither end is ever infinite.
            share = math.expm1(-normal * self.parts.over if outward else normal * self.parts.under)
            error = math.hypot(bottom[1], share * bottom[0] / quantile)
            ends.append(_root(top, (bottom[0], error), covariance, quantile, end, outward))
        bounded = abs(bottom[0]) > quantile * bottom[1] and not math.isnan(sum(ends))
        return (ends[0], ends[1]) if bounded else (math.nan, math.nan)

    def _quantile(self, level: float) -> float:
        tail = (1 - check_between("level", level, 0, 1)) * self.spent / 2
        return float(-stdtrit(self.df, tail))

    def limited(self, effect: float) -> float:
        """The nearest effect that the outcome allows."""
        most = self.outcome_range[1] - self.outcome_range[0]
        return min(max(effect, -most), most)

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float]:
        """``(low, high)``."""
        if self.quotient is not None and self.df > 0:
            parts = self.quotient[:2], self.quotient[2:4], self.quotient[4]
            ends = self._accepted(*parts, level)
            return (-math.inf, math.inf) if math.isnan(ends[0]) else ends
        half = self._quantile(level) * self.error_at_zero
        low, high = self.effect - half, self.effect + half
        if self.parts.under or self.parts.over:
            low, high = self._accepted((self.effect, self.error_at_zero), (1, 0), 0, level)
        return self.limited(low), self.limited(high)

    def allowance_share(self, level: float = 0.95) -> float:
        """How much of the interval's width allows for bias. The rest is noise."""
        low, high = self.confidence_interval(level)
        half = self._quantile(level) * self.noise
        by_noise = self.limited(self.effect + half) - self.limited(self.effect - half)
        return max(1 - by_noise / (high - low), 0.0) if 0 < high - low < math.inf else 0.0

    @property
    def plain_difference(self) -> float:
        """The raw treated mean less the raw control mean, with no weights and no model."""
        return self.raw_treated_mean - self.raw_control_mean

    @property
    def lift(self) -> float:
        """The effect over the size of the control mean; NaN where that mean could be zero."""
        if self.in_logs or not self.has_lift:
            return math.expm1(self.effect) if self.in_logs else math.nan
        sure = abs(self.control_mean) > stdtrit(self.df, 0.975) * self.control_std_error
        return self.effect / abs(self.control_mean) if sure else math.nan

    def lift_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Fieller's ``(low, high)``, which allows for the error in the control mean."""
        self._quantile(level)
        if math.isnan(self.lift):
            return math.nan, math.nan
        if self.in_logs:
            low, high = (math.expm1(min(end, 700)) for end in self.confidence_interval(level))
            return low, high
        covariance = math.copysign(1, self.control_mean) * self.covariance
        top = self.effect, self.error_at_zero
        bottom = abs(self.control_mean), self.control_std_error
        low, high = self._accepted(top, bottom, covariance, level)
        return (max(low, -1.0) if self.outcome_range[0] == 0 else low), high

    def side_of_lift(self, lift: float, level: float) -> int:
        """1 or -1 where a one-sided test shows the true lift to be above or below this one."""
        both_sides = max(2 * level - 1, 1e-9)
        low, high = self.lift_interval(both_sides)
        if math.isinf(lift):
            return -1 if lift > 0 else 1
        if (
            math.isnan(low) and self.outcome_range[0] == 0
        ):  # a control mean near 0 is still above it
            variance = (
                self.error_at_zero**2
                - 2 * lift * self.covariance
                + (lift * self.control_std_error) ** 2
            )
            half = self._quantile(both_sides) * math.sqrt(max(variance, 0))
            low, high = (lift + self.effect - lift * self.control_mean + x for x in (-half, half))
        return (low > lift) - (high < lift)

    def _on_log_scale(self, level: float) -> tuple[float, float, float]:
        """The ratio of two rare events' rates, with Katz's interval for Poisson counts."""
        control, treated = self.control_mean, self.control_mean + self.effect
        if not (control > 0 and treated > 0):
            return math.nan, math.nan, math.nan
        error = self.error_at_zero / math.sqrt(control * treated)
        factor = math.exp(min(self._quantile(level) * error, 700))
        return treated / control, treated / control / factor, treated / control * factor

    def risk_ratio(self, level: float = 0.95) -> tuple[float, float, float]:
        """For a 0/1 outcome or a rate, the treated mean over the control's, and its interval.

        That is Fieller's; or where the control has too few events for it, that of the logarithm.
        """
        if not (self.is_rate or self.outcome_range == (0, 1)):
            return math.nan, math.nan, math.nan
        low, high = self.lift_interval(level)
        return self._on_log_scale(level) if math.isnan(low) else (1 + self.lift, 1 + low, 1 + high)

    def lift_text(self, level: float = 0.95) -> str:
        """The lift and its interval, or why there is none."""
        low, high = self.lift_interval(level)
        if not math.isnan(low):
            return f"{self.lift:+.1%} ({low:+.1%} to {high:+.1%})"
        known = self.has_lift and not math.isnan(self.control_std_error + self.std_error)
        return "none, as the control mean could be zero" if known else "none"

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """One row, with the interval as ``ci_low`` and ``ci_high``."""
        return pd.DataFrame([self.row(level)])

    def row(self, level: float = 0.95) -> dict[str, object]:
        """`to_frame`'s row, as a dict."""
        low, high = self.confidence_interval(level)
        rest = {k: v for k, v in vars(self).items() if k not in _NOT_IN_ROWS}
        lift_low, lift_high = self.lift_interval(level)
        lifts = {"lift": self.lift, "lift_low": lift_low, "lift_high": lift_high}
        plain = self.plain or Estimate(math.nan)
        first = {"effect": self.effect, "std_error": self.std_error, "ci_low": low, "ci_high": high}
        return {**first, "p_value": self.p_value, **rest, **lifts} | {
            "plain_difference": self.plain_difference,
            **dict(zip(RISK_RATIO, self.risk_ratio(level), strict=True)),
            **dict(zip(("lee_low", "lee_high"), self.lee_bounds or (math.nan,) * 2, strict=True)),
            "noise": self.noise,
            "allowance_share": self.allowance_share(level),
            "plain_effect": plain.effect,
            **dict(zip(("plain_low", "plain_high"), plain.confidence_interval(level), strict=True)),
        }

    def __float__(self) -> float:
        return self.effect

    def _interval_text(self, level: float) -> str:
        low, high = self.confidence_interval(level)
        return interval_text(low, high, 4)

    def summary(self, level: float = 0.95) -> str:
        """The effect, and its interval in brackets."""
        return f"{number(self.effect, 3)} ({interval_text(*self.confidence_interval(level))})"

    def width_text(self, level: float = 0.95) -> str:
        """How much of the interval is noise, and how much is allowance."""
        share = self.allowance_share(level)
        if share < 0.005:
            return "all noise"
        unseen = "spillover or carry-over" if self.period else "spillover"
        return f"{1 - share:.0%} noise, {share:.0%} allowance for {unseen} that the data can't show"

    def _units_text(self) -> str:
        if not self.period:
            return f"{self.n_treated:,} treated, {self.n_control:,} control"
        return f"{self.n_treated + self.n_control:,}, of which {self.n_treated:,} were ever treated"

    def _plain_text(self) -> str:
        cells = f" unit-{self.period}s" if self.period else ""
        return (
            f"{number(self.plain_difference)}, from raw means of {number(self.raw_treated_mean)} "
            f"({self.n_raw_treated:,} treated{cells}) and {number(self.raw_control_mean)} "
            f"({self.n_raw_control:,} control)"
        )

    def facts(self, level: float = 0.95) -> Facts:
        """Names and values, for a terminal or a page."""
        facts = [
            (f"{self.contrast.capitalize()} effect", number(self.effect)),
            (f"{100 * level:g}% interval", self._interval_text(level)),
            ("Standard error", number(self.std_error)),
            ("p-value", "below 0.0001" if self.p_value < 1e-4 else number(self.p_value, 2)),
            ("Estimand", _ABOUT.get(self.estimand, self.estimand)),
            ("N", self._units_text()),
        ]
        if self.rollout != "everyone":
            facts.append(("Effect of treating", self.rollout.rstrip(",")))
        if not math.isnan(self.control_mean):
            facts += [("Control mean", number(self.control_mean)), ("Lift", self.lift_text(level))]
        ratio, low, high = self.risk_ratio(level)
        if not math.isnan(ratio + low):
            facts.append(("Risk ratio", f"{number(ratio, 3)} ({interval_text(low, high)})"))
        if self.plain is not None:
            facts.append(("Plain regression", f"{self.plain.summary(level)}, ignoring spillover"))
        if self.parts != Parts() and self.std_error > 0:
            facts.append(("Interval's width", self.width_text(level)))
        if not math.isnan(self.plain_difference):
            reads_all = self.counts_coins or self.estimand == "naive"
            facts.append(
                (
                    "Plain difference" if reads_all else "Difference, exposed only",
                    self._plain_text(),
                )
            )
        size = self.effective_sample_size or self.n_treated + self.n_control
        if self.counts_coins:
            facts.append(("Effective clusters", number(size, 2)))
        elif self.df < size / 3:  # a few clusters or heavy units limit the interval, not the count
            facts.append(("Degrees of freedom", number(self.df, 2)))
        elif self.effective_sample_size is not None:
            facts.append(("Effective sample size", number(size, 2)))
        if self.rarely_exposed_share is not None:
            facts.append(("Almost never measured", f"{self.rarely_exposed_share:.0%} of all units"))
        if self.lee_bounds is not None:
            facts.append(
                ("Lee's bounds", f"{interval_text(*self.lee_bounds)}, on the difference in means")
            )
        if self.scale:
            facts.append(("Scale", _SCALES[self.scale]))
        if self.assumed:
            facts.append(("Assumed", self.assumed))
        return facts

    @property
    def remarks(self) -> list[str]:
        """The notes that `facts` does not already show."""
        return [note for note in self.notes if code_of(note) != "assumed"]

    def __repr__(self) -> str:
        caution = f", {len(self.warnings)} in .warnings" if self.warnings else ""
        return (
            f"Estimate({self.contrast} effect {number(self.effect)}, 95% interval "
            f"{self._interval_text(0.95)}, estimand {self.estimand!r}{caution})"
        )

    def _repr_html_(self) -> str:
        return facts_html("Estimate", self.facts(), (*self.warnings, *self.remarks))


def _root(
    top: tuple[float, float],
    bottom: tuple[float, float],
    covariance: float,
    quantile: float,
    end: int,
    outward: bool,
) -> float:
    """One end of Fieller's interval for a quotient, from each part's value and standard error."""
    a = bottom[0] ** 2 - (quantile * bottom[1]) ** 2
    b = top[0] * bottom[0] - quantile**2 * covariance
    c = top[0] ** 2 - (quantile * top[1]) ** 2
    half = math.sqrt(max(b * b - a * c, 0))
    if not outward:  # the root nearer to 0, in a form that holds however wide the allowance is
        return c / (b + math.copysign(half, b)) if b else 0.0
    return (b + (half if end else -half)) / a if a > 0 else math.nan
