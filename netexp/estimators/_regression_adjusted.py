"""Regression adjustment: from the exposed units to the whole population."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from netexp._support.checks import check_choice
from netexp._support.derived import derived
from netexp._support.messages import DrawError, Message, NetexpError, count, listing, quote
from netexp._support.types import Array
from netexp.estimators._base import AdjustingEstimator, Traits
from netexp.estimators._weighted import (
    WeightedEstimator,
    arm_means,
    contrast,
    degrees_of_freedom,
    diagnosed,
    exposed_arms,
)
from netexp.estimators.regression import isolated_effect
from netexp.experiment import Assignment, Covariates
from netexp.inference import (
    NETWORK_COVARIATES,
    Arm,
    ArmFit,
    Influence,
    Means,
    Sample,
    between,
    chance_covariates,
    column_names,
    independent_columns,
    left_over,
    network_covariates,
    network_imbalance,
    satterthwaite,
    stratum_covariates,
)

# Under "auto", how many units' worth of shrinkage the network covariates' slopes get.
_PENALTY = {"degree": 0.0, "log_degree": 10.0, "neighbour_degree": 100.0}
_STRATUM_PENALTY = 1.0
_SPARE = 3  # units that an arm must have beyond its number of covariates


class _Fits(NamedTuple):
    main: list[ArmFit]
    check: list[ArmFit]
    notes: list[Message]
    warnings: list[Message]
    covariates: Covariates


def _widened(main: Influence, check: Influence) -> Influence:
    """Allow for the bias that capping and shrinking leave, as a nearly unbiased fit shows it."""
    halves = (main + check) * math.sqrt(0.5)
    mean = replace(main, sources=halves.sources)
    return mean.with_errors(gap=main.value - check.value)


def _checked(
    fit: Means, means: list[Influence], fits: list[ArmFit], Y: Array, apart: bool
) -> Means:
    """Among independent units HC3 already overstates the check's variance.

    Where exposures are dependent it can rest on a few clusters, so its degrees of freedom count.
    """
    checks = arm_means(fits, Y, "check of ")
    df = fit.df
    if not apart:
        variances = fit.effect.variance, sum(check.variance for check in checks)
        df = min(df, satterthwaite(variances, (df, degrees_of_freedom(fits, checks))))
    control, treated = map(_widened, means, checks)
    return between(control, treated, df)


def _with_shrunk_effect(fit: Means, sample: Sample, fits: _Fits) -> Means:
    """The control mean stays the control arm's, with whose errors the effect's line up."""
    found = isolated_effect(sample, fits.covariates)
    control, treated = (
        each.arm.influence(name, 0.0, found.weights[each.arm.units], found.errors[each.arm.units])
        for name, each in zip(("control", "treated"), fits.main, strict=True)
    )
    effect = replace(control + treated, value=found.value)
    return Means(effect, fit.control, found.df).allowing(*found.allowance)


def _choose(
    Z: Assignment, arms: list[Arm], chosen: list[str], X: Covariates | None
) -> tuple[Covariates, Array, list[Message]]:
    """The covariates that the arms can carry, their penalties, and notes on the rest."""
    own = Covariates([], np.empty((len(Z), 0))) if X is None else X
    by_chance = chance_covariates(Z.law)
    rest = network_covariates(Z.network, chosen).beside(stratum_covariates(Z.law))
    built_in = by_chance.beside(rest)
    names, values, *_ = built_in.beside(own)
    shrunk = [_PENALTY.get(name, _STRATUM_PENALTY) for name in rest.names]
    penalty = np.array([0.0] * len(by_chance.names) + shrunk + [0.0] * len(own.names))
    if not Z.about.all():
        values = values - values[Z.about].mean(axis=0)
    given = np.arange(len(names)) >= len(built_in.names)
    given &= ~np.isin(names, own.unasked)  # a log's past gives way where the arms are small
    keep = np.zeros(len(names), bool)
    notes = []
    order = np.argsort(~given, kind="stable")  # of two twins, the user's stays
    keep[order] = independent_columns(values[Z.about][:, order])
    if not keep.all():
        dropped = [name for name, kept in zip(names, keep, strict=True) if not kept]
        text = f"Dropped constant or collinear covariates: {column_names(dropped)}."
        notes.append(Message("collinear", text))
    smallest = min(arm.units.size for arm in arms)
    room = max(0, smallest - _SPARE) - int((keep & given).sum())
    if room < 0:
        text = (
            f"You gave {count((keep & given).sum(), 'covariate')} (each category counts), "
            f"more than an arm of {count(smallest, 'unit')} can carry. Use at most "
            f"{max(0, smallest - _SPARE)}, and better under a tenth of the arm."
        )
        raise DrawError(Message("covariates", text))
    surplus = np.flatnonzero(keep & ~given)[room:]
    if surplus.size:
        keep[surplus] = False
        text = f"The arms are too small to adjust for {column_names([names[k] for k in surplus])}."
        notes.append(Message("small_arms", text))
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
    imbalance = network_imbalance(Z) if chosen else []
    covariates, penalty, notes = _choose(Z, arms, [] if imbalance else chosen, X)
    fits = _Fits([], [], notes, list(imbalance), covariates)
    for side, members in enumerate(arms):
        values = covariates.values[members.units]
        varies = independent_columns(values)
        flat = [name for name, ok in zip(covariates.names, varies, strict=True) if not ok]
        if flat := [name for name in flat if X is None or name not in X.unasked]:
            text = (
                f"In the {('control', 'treated')[side]} arm these covariates are constant or "
                f"collinear, so it is not adjusted for them: {column_names(flat)}."
            )
            fits.warnings.append(Message("collinear", text))
        values = values[:, varies]
        shrinkage = penalty[varies] * auto
        chances = Z.exposure_probabilities()[:, side]
        chance = chances[members.units]
        typical = chances[Z.about].mean()
        root = chances[Z.about].sum() ** 0.5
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

    Under isolation, ``"auto"`` shrinks the effect's slopes as `DoseResponse` does, by priors in
    proportion to the effect. Else a slope from a few small units would carry its noise to the hubs.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> round(ne.RegressionAdjusted().estimate(Z, Y).effect, 1)
    2.0
    """

    def __init__(
        self, covariates: Any = "network", weighting: str = "auto", *, missing: str = "raise"
    ) -> None:
        self.covariates = covariates
        self.weighting = weighting
        self.missing = missing

    def _means(self, sample: Sample) -> Means:
        Z, Y, arm, X = sample.Z, sample.y, sample.arm, sample.X
        fits = self._arm_fits(Z, arm, X, checked=True)
        means = arm_means(fits.main, Y)
        fit = contrast(fits.main, means)
        notes, weights = list(fits.notes), [each.weights for each in fits.main]
        if not math.isnan(fit.df):
            if fits.check:
                fit = _checked(fit, means, fits.check, Y, Z.has_isolated_set)
            if self._shrinks(Z):
                fit = _with_shrunk_effect(fit, sample, fits)
                weights = [np.asarray(fit.effect.weights)[each.arm.units] for each in fits.main]
            if any(each.jackknife.exact.any() for each in fits.main):
                text = (
                    "Some units have a leverage of one (such as the only unit of a category in its "
                    "arm), so the arm's whole variance stands in for their residuals."
                )
                notes.append(Message("leverage", text))
        fit = fit.saying(fits.warnings, notes)
        return diagnosed(Z, fit, [each.arm for each in fits.main], weights)

    def _traits(self) -> Traits:
        return super()._traits()._replace(linear=self.weighting != "auto")

    def _shrinks(self, Z: Assignment) -> bool:
        """Whether the effect's slopes get priors in proportion to the effect."""
        return Z.has_isolated_set and self.weighting == "auto" and bool(self._network_names())

    def _scores(self, sample: Sample) -> Array | None:
        if not self._shrinks(sample.Z):
            return None
        left = left_over(sample)
        return (
            left
            if sample.Z.contrast != "spillover"
            else (sample.Z.network.averaging().T @ left.T).T
        )

    def effect_only(self, Z: Assignment, y: Array, missing: str | None, **extra: Any) -> float:
        is_linear = type(self) is RegressionAdjusted and not self._shrinks(Z)
        if not is_linear or Z.measured.law.eligible is not None:
            return super().effect_only(Z, y, missing, **extra)
        sample = self._sample(Z, y, missing=missing, **extra)
        self._check_arms(sample, None)
        fits = self._arm_fits(Z, sample.arm, sample.X, checked=False).main
        control, treated = (fit.mean(sample.y[fit.arm.units]) for fit in fits)
        return treated - control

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

    def _arm_fits(self, Z: Assignment, arm: Array, X: Covariates | None, *, checked: bool) -> _Fits:
        return _fits(Z, arm, self._network_names(), X, self.weighting, checked)
