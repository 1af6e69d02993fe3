"""Regression adjustment: from the exposed units to the whole population."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from netexp._support.checks import check_choice
from netexp._support.derived import derived
from netexp._support.messages import DrawError, NetexpError, count, listing, quote
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._arm import Arm, ArmFit
from netexp.estimators._base import AdjustingEstimator, satterthwaite
from netexp.estimators._covariates import (
    NETWORK_COVARIATES,
    Covariates,
    independent_columns,
    network_covariates,
    stratum_covariates,
    user_covariates,
)
from netexp.estimators._estimate import Estimate
from netexp.estimators._weighted import (
    WeightedEstimator,
    contrast,
    contrast_with_interval,
    diagnosed,
    exposed_arms,
)

# Under "auto", how many units' worth of shrinkage the network covariates' slopes get.
_PENALTY = {"degree": 0.0, "log_degree": 10.0, "neighbour_degree": 100.0}
_SPARE = 3  # units that an arm must have beyond its number of covariates


class _Fits(NamedTuple):
    main: list[ArmFit]
    check: list[ArmFit]
    notes: list[str]
    warnings: list[str]


def _widened(main: Estimate, check: Estimate, *, dependent: bool) -> Estimate:
    """Allow for the bias that capping and shrinking leave, as a nearly unbiased fit shows it.

    Among independent units HC3 already overstates the check's variance. Where exposures are
    dependent it can rest on a few clusters, so its degrees of freedom count too.
    """
    halves = main.std_error**2 / 2, check.std_error**2 / 2
    df = min(main.df, satterthwaite(halves, (main.df, check.df))) if dependent else main.df
    variance = sum(halves) + (main.effect - check.effect) ** 2
    more = variance / main.std_error**2 if main.std_error else 1.0
    return replace(
        main,
        std_error=math.sqrt(variance),
        df=df,
        control_std_error=main.control_std_error * more**0.5,
        covariance=main.covariance * more,
    )


def _choose(
    Z: Assignment, arms: list[Arm], chosen: list[str], X: Covariates | None
) -> tuple[Covariates, Array, list[str]]:
    """The covariates that the arms can carry, their penalties, and notes on the rest."""
    own = Covariates([], np.empty((len(Z), 0))) if X is None else X
    built_in = network_covariates(Z.network, chosen).beside(stratum_covariates(Z.law))
    names, values = built_in.names + own.names, np.hstack([built_in.values, own.values])
    penalty = np.array(
        [_PENALTY.get(name, 1.0) for name in built_in.names] + [0.0] * len(own.names)
    )
    if not Z.about.all():
        values = values - values[Z.about].mean(axis=0)
    given = np.arange(len(names)) >= len(built_in.names)
    keep, notes = np.zeros(len(names), bool), []
    order = np.argsort(~given, kind="stable")  # of two twins, the user's stays
    keep[order] = independent_columns(values[Z.about][:, order])
    if not keep.all():
        dropped = [name for name, kept in zip(names, keep, strict=True) if not kept]
        notes.append(f"Dropped constant or collinear covariates: {listing(dropped)}.")
    smallest = min(arm.units.size for arm in arms)
    room = max(0, smallest - _SPARE) - int((keep & given).sum())
    if room < 0:
        raise DrawError(
            f"You gave {count((keep & given).sum(), 'covariate')} (each category counts), "
            f"more than an arm of {count(smallest, 'unit')} can carry. Use at most "
            f"{max(0, smallest - _SPARE)}, and better under a tenth of the arm."
        )
    surplus = np.flatnonzero(keep & ~given)[room:]
    if surplus.size:
        keep[surplus] = False
        notes.append(
            f"The arms are too small to adjust for {listing([names[k] for k in surplus])}."
        )
    kept = [name for name, kept in zip(names, keep, strict=True) if kept]
    return Covariates(kept, values[:, keep]), penalty[keep], notes


@derived
def _fits(
    Z: Assignment,
    arm: Array,
    chosen: list[str],
    X: Covariates | None,
    weighting: str,
    checked: bool,
) -> _Fits:
    auto = check_choice("weighting", weighting, ("auto", "full", "none")) == "auto"
    arms = exposed_arms(Z, arm)
    covariates, penalty, notes = _choose(Z, arms, chosen, X)
    fits = _Fits([], [], notes, [])
    for side, members in enumerate(arms):
        values = covariates.values[members.units]
        varies = independent_columns(values)
        if not varies.all():
            flat = [name for name, ok in zip(covariates.names, varies, strict=True) if not ok]
            fits.warnings.append(
                f"In the {('control', 'treated')[side]} arm these covariates are constant or "
                f"collinear, so it is not adjusted for them: {listing(flat)}."
            )
        values, shrinkage = values[:, varies], penalty[varies] * auto
        chances = Z.exposure_probabilities()[:, side]
        chance, typical, root = (
            chances[members.units],
            chances[Z.about].mean(),
            chances[Z.about].sum() ** 0.5,
        )
        floor = {"auto": typical / max(1, root / 20), "full": 0, "none": 1}[weighting]
        fits.main.append(ArmFit(members, values, 1 / np.maximum(chance, floor), shrinkage))
        if auto and checked:
            weights = 1 / np.maximum(chance, typical / max(1, 3 * root))
            fits.check.append(ArmFit(members, values, weights, np.minimum(shrinkage, 1)))
    return fits


class RegressionAdjusted(AdjustingEstimator, WeightedEstimator):
    """The population's effect, by weighted regression on covariates in each arm.

    It works with every design that has exposure probabilities.

    Parameters
    ----------
    covariates : "network", None, a name or a list of names
        Which of ``"degree"``, ``"log_degree"`` and ``"neighbour_degree"`` (the mean number of
        units that a unit's in-neighbours affect) to adjust for. ``"network"`` is all three. Your
        own covariates go to `estimate`.
    weighting : {"auto", "full", "none"}
        ``"full"`` weights by inverse exposure probability, and ``"none"`` not at all; neither
        shrinks. ``"auto"`` caps the weights and shrinks the less certain slopes, both less as the
        sample grows, and widens the interval for the bias that this may leave.
    missing : {"raise", "drop"}
        What to do when an outcome that is read is missing.

    Notes
    -----
    In each arm Y is regressed on covariates centred at their population means, and the effect is
    the difference of the intercepts. The variance is HC3, or its analogue for clusters and shared
    neighbours. Under ``"auto"`` a second, nearly unbiased fit checks the first, and the variance
    is the mean of the two fits' variances plus the squared gap between their effects. The weights
    and the shrinkage depend on the design alone, so the effect is linear in Y.
    """

    def __init__(
        self, covariates: Any = "network", weighting: str = "auto", *, missing: str = "raise"
    ) -> None:
        self.covariates = covariates
        self.weighting = weighting
        self.missing = missing

    def compute(self, Z: Assignment, Y: Array, arm: Array, X: Any = None) -> Estimate:
        fits = self._fit(Z, arm, X, True)
        result = contrast_with_interval(fits.main, Y)
        notes = list(fits.notes)
        if not math.isnan(result.std_error):
            if fits.check:
                check = contrast_with_interval(fits.check, Y)
                result = _widened(result, check, dependent=not Z.isolated.any())
            if any(fit.jackknife.exact.any() for fit in fits.main):
                notes.append(
                    "Some units have a leverage of one (such as the only unit of a category in its "
                    "arm), so the arm's whole variance stands in for their residuals."
                )
        result = replace(result, notes=tuple(notes), warnings=(*result.warnings, *fits.warnings))
        return diagnosed(Z, result, [f.arm for f in fits.main], [f.weights for f in fits.main])

    def effect_only(self, Z: Assignment, y: Array, missing: str | None, **extra: Any) -> float:
        if type(self) is not RegressionAdjusted or Z.law.eligible is not None:
            return super().effect_only(Z, y, missing, **extra)
        y, arm, _ = self._prepare(Z, y, missing)
        return contrast(self._fit(Z, arm, extra.get("X"), False).main, y)

    def _network_names(self) -> list[str]:
        chosen = self.covariates
        if isinstance(chosen, str):
            chosen = {"network": NETWORK_COVARIATES, "none": ()}.get(chosen, [chosen])
        if not isinstance(chosen, list | tuple | None):
            raise NetexpError(
                f"covariates must be 'network', None or names from {listing(NETWORK_COVARIATES)}; "
                f"got {quote(type(chosen).__name__)}. Pass your own to estimate(Z, Y, X)."
            )
        return [check_choice("covariates", name, NETWORK_COVARIATES) for name in chosen or ()]

    def _fit(self, Z: Assignment, arm: Array, X: Any, checked: bool) -> _Fits:
        own = None if X is None else user_covariates(Z.units, X)
        return _fits(Z, arm, self._network_names(), own, self.weighting, checked)
