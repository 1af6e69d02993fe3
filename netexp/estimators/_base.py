"""What all estimators share, and the base class for a user's own."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import sklearn.base

from netexp._methods import short_name
from netexp._support.checks import check_choice
from netexp._support.codes import code_warning
from netexp._support.derived import derived
from netexp._support.display import number
from netexp._support.ids import near_misses
from netexp._support.messages import (
    DrawError,
    IncompatibleError,
    NetexpError,
    count,
    listing,
    warn,
)
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._covariates import user_covariates
from netexp.estimators._estimate import Estimate
from netexp.estimators._outcomes import attrition, outcome_array

_ONE_TIE = "spillover stops after one tie; no tie is missing"
_narrowed = derived(Assignment.within)


class BaseEstimator(sklearn.base.BaseEstimator):
    """Base class of all estimators. For your own, write `compute`, and perhaps `reads`.

    Joining outcomes by id, checking them and handling missing ones then follow. Estimators hold
    no state.

    Parameters
    ----------
    missing : {"raise", "drop"}
        What to do when an outcome that the estimator reads is missing.

    Examples
    --------
    >>> class Medians(BaseEstimator):
    ...     def compute(self, Z, Y, arm):
    ...         effect = np.median(Y[arm == 1]) - np.median(Y[arm == 0])
    ...         return Estimate(effect, estimand="isolated units")
    """

    _needs_both_arms: ClassVar[bool] = True
    missing = "raise"

    def __init__(self, *, missing: str = "raise") -> None:
        self.missing = missing

    def reads(self, Z: Assignment) -> Array:
        """A mask of the units whose outcomes are needed: by default, those in an arm.

        Raises `IncompatibleError` if the estimator does not fit the assignment.
        """
        return np.asarray(Z.exposure >= 0)

    def compute(self, Z: Assignment, Y: Array, arm: Array) -> Estimate:
        """The estimate from checked input.

        ``Y`` follows ``Z.units``. ``arm`` is 1 or 0 for the units to use; for all others it is -1
        and ``Y`` is NaN.
        """
        raise NotImplementedError(f"{type(self).__name__} must define compute(self, Z, Y, arm).")

    def estimate(self, Z: Any, Y: Any, *, missing: str | None = None) -> Estimate:
        """Estimate the effect.

        Parameters
        ----------
        Z : Assignment
            From a design's ``assign`` or ``observe``, or from `load_assignment`.
        Y : array, Series or mapping
            Outcomes in the order of ``Z.units``, or by id. Only those that are read need be there.
        missing : {"raise", "drop"}, optional
            Overrides the estimator's own setting.
        """
        return self._estimate(Z, Y, missing)

    def contrast_of(self, Z: Assignment) -> str:
        """Which effect the estimate is of: by default, the one that the design measures."""
        return Z.contrast

    def position(self, Z: Assignment) -> Array:
        """Where each unit stands, from 0 for the control arm to 1 for the treated one."""
        return np.maximum(self._arms(Z), 0)

    def _affected(self, Z: Assignment) -> Array | None:
        """The units whose outcome treatment can change, as this estimator sees it; None for all."""
        return None if Z.law.eligible is None else Z.law.reachable

    def _computed(self, Z: Assignment, y: Array, arm: Array, **extra: Any) -> Estimate:
        """`compute` on the units that can be affected, as a mean over all units."""
        affected = self._affected(Z)
        fixed = None if affected is None else self.reads(Z) & Z.about & ~affected
        if fixed is None or not fixed.any():
            return self.compute(Z, y, arm, **extra)
        inner = np.where(fixed, -1, arm)
        result = self.compute(_narrowed(Z, ~fixed), np.where(fixed, np.nan, y), inner, **extra)
        share, known = 1 - fixed.sum() / Z.about.sum(), y[fixed & (arm >= 0)]
        return replace(
            result,
            effect=share * result.effect,
            std_error=share * result.std_error,
            control_mean=share * result.control_mean
            + (1 - share) * (known.mean() if known.size else math.nan),
            control_std_error=share * result.control_std_error,
            covariance=share**2 * result.covariance,
        )

    def _bounded(self, Z: Assignment, y: Array, arm: Array, **extra: Any) -> dict[str, Any]:
        """How far the dropped outcomes could move the effect, within the range of the others."""
        planned = np.where(Z.about, self._arms(Z), -1)
        lost, ends = planned != arm, []
        if not lost.any():
            return {}
        low, high, side = y[arm >= 0].min(), y[arm >= 0].max(), self.position(Z) > 0.5
        with suppress(DrawError):
            for raising in (False, True):
                filled = np.where(lost, np.where(side == raising, high, low), y)
                ends.append(self._computed(Z, filled, planned, **extra).effect)
            return {"missing_bounds": (min(ends), max(ends))}
        return {}

    def _estimate(self, Z: Any, Y: Any, missing: str | None, **extra: Any) -> Estimate:
        y, arm, cautions = self._prepare(Z, Y, missing)
        bounds = self._bounded(Z, y, arm, **extra)
        result = self._computed(Z, y, arm, **extra)
        if not isinstance(result, Estimate):
            raise TypeError(f"{type(self).__name__}.compute must return a netexp.Estimate.")
        notes = (*getattr(extra.get("X"), "notes", ()), *result.notes)
        if bounds:
            low, high = map(number, bounds["missing_bounds"])
            notes += (
                "Had the dropped outcomes been as low or as high as any that were seen, the effect "
                f"could be anywhere from {low} to {high}.",
            )
        if math.isnan(result.std_error) and not result.warnings:
            cautions.append(f"There is no interval: {type(self).__name__} gives no standard error.")
        if result.std_error == 0:
            cautions.append(
                "The outcomes leave no variation to measure, so the interval has no width. That is "
                "not certainty; use randomization_test, and check the outcome column."
            )
        control, treated = np.count_nonzero(arm == 0), np.count_nonzero(arm == 1)
        result = replace(
            result,
            n_treated=result.n_treated or int(treated),
            n_control=result.n_control or int(control),
            estimator=short_name(self) or type(self).__name__,
            contrast=self.contrast_of(Z),
            assumed=result.assumed
            or ("there is no spillover" if result.estimand == "naive" else _ONE_TIE),
            rollout="everyone" if Z.law.eligible is None else "all the eligible",
            notes=notes,
            **bounds,
            warnings=(*cautions, *result.warnings),
        )
        for message in result.warnings:
            warn(message)
        return result

    def effect_only(self, Z: Assignment, y: Array, missing: str | None, **extra: Any) -> float:
        """The effect alone, for the randomization test; subclasses may skip the variance."""
        if type(self).estimate in (BaseEstimator.estimate, AdjustingEstimator.estimate):
            return self._computed(Z, *self._prepare(Z, y, missing)[:2], **extra).effect
        options = {"missing": missing} if missing else {}
        return self.estimate(Z, y, **options, **extra).effect

    def _arms(self, Z: Assignment) -> Array:
        """Each unit's arm where it is read: its exposure, or failing that its treatment."""
        return np.where(self.reads(Z), np.where(Z.exposure >= 0, Z.exposure, Z.treated), -1)

    def _prepare(self, Z: Any, Y: Any, missing: str | None) -> tuple[Array, Array, list[str]]:
        drop = check_choice("missing", missing or self.missing, ("raise", "drop")) == "drop"
        check_assignment(Z, type(self).__name__)
        arm = np.where(Z.about, self._arms(Z), -1)
        read, cautions = arm >= 0, []
        y, strangers = outcome_array(Z.units, Y, read)
        lost = read & np.isnan(y)
        if lost.any():
            hint = near_misses(Z.units[lost], strangers)
            if not drop:
                raise NetexpError(
                    f"The outcome is missing for {count(lost.sum(), 'unit')} that "
                    f"{type(self).__name__} reads: {listing(Z.units[lost])}. Supply them, or go on "
                    f'without them with missing="drop" (--missing drop).{hint}'
                )
            first, *more = attrition(arm, lost, Z.coins)
            cautions += [first + hint, *more]
            arm[lost] = -1
        if len(strangers):
            cautions.append(
                f"Ignored the outcomes of {count(len(strangers), 'id')} not in the network: "
                f"{listing(strangers)}."
            )
        cautions += code_warning(y[arm >= 0])
        affected = self._affected(Z)
        counted = arm if affected is None else arm[affected]
        for side, name in enumerate(("control", "treated")):
            if self._needs_both_arms and not (counted == side).any():
                raise _empty_arm(name, everyone=bool(read.all()))
        return np.where(arm >= 0, y, np.nan), arm, cautions


class AdjustingEstimator(BaseEstimator):
    """An estimator that takes covariates; they reach ``compute`` joined and scaled."""

    def estimate(self, Z: Any, Y: Any, X: Any = None, *, missing: str | None = None) -> Estimate:
        """Estimate the effect.

        Parameters
        ----------
        Z : Assignment
            From a design's ``assign`` or ``observe``, or from `load_assignment`.
        Y : array, Series or mapping
            Outcomes in the order of ``Z.units``, or by id. Only those that are read need be there.
        X : array, Series or DataFrame, optional
            Covariates measured before treatment, in the order of ``Z.units``, or
            indexed by id. Text and categorical columns become indicators. A missing value is
            filled, with an indicator beside it.
        missing : {"raise", "drop"}, optional
            Overrides the estimator's own setting.
        """
        return self._estimate(Z, Y, missing, **self._covariates(Z, X))

    def _covariates(self, Z: Any, X: Any) -> dict[str, Any]:
        check_assignment(Z, type(self).__name__)
        return {} if X is None else {"X": user_covariates(Z.units, X)}


def _empty_arm(name: str, *, everyone: bool) -> DrawError:
    remedy = (
        "Use a design that exposes more units (AdaptiveWRI, RGCR), or for this experiment "
        "DifferenceInMeans (dim), which ignores spillover."
    )
    if everyone:  # no other estimator would find a unit either
        remedy = "An effect needs outcomes from both arms. Check the treatment and the outcomes."
    return DrawError(f"The {name} arm is empty: no unit with an outcome counts in it. {remedy}")


def check_assignment(Z: Any, user: str) -> None:
    if not isinstance(Z, Assignment):
        raise IncompatibleError(
            f"{user} needs an Assignment, from design.assign() or design.observe(z); got "
            f"{type(Z).__name__}. Only DifferenceInMeans takes a plain 0/1 vector."
        )


def mismatch(estimator: BaseEstimator, Z: Assignment, needs: str) -> IncompatibleError:
    """The error for an estimator that does not fit, which names those that do."""
    if Z.law.independent_set:
        fitting = "ExposureRegression (ols)"
    elif not Z.isolated.any():
        fitting = "RegressionAdjusted (adjusted), Hajek (hajek) or HorvitzThompson (ht)"
    elif Z.pair.max() >= 0:
        fitting = "RegressionAdjusted (adjusted) or RestrictedMatched (rmat)"
    else:
        fitting = "RegressionAdjusted (adjusted) or RestrictedDifferenceInMeans (rdim)"
    return IncompatibleError(
        f"{type(estimator).__name__} needs {needs}, which this {Z.info.get('design', '')} "
        f"assignment does not have. Use {fitting}."
    )


def no_interval(effect: float, reason: str, estimand: str, control: float = math.nan) -> Estimate:
    message = f"There is no interval: {reason}, so there is no variance to estimate."
    return Estimate(
        effect, df=math.nan, estimand=estimand, warnings=(message,), control_mean=control
    )


def satterthwaite(variances: Any, dfs: Any) -> float:
    """Degrees of freedom of a sum of independent variance estimates."""
    total = sum(variances)
    if not total > 0:
        return float(sum(dfs))
    spread = sum((v / total) ** 2 / df for v, df in zip(variances, dfs, strict=True))
    return float(1 / spread) if spread else math.inf
