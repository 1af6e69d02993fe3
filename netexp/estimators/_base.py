"""What all estimators share, and the base class for a user's own."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import sklearn.base

from netexp._methods import short_name
from netexp._support.checks import check_choice
from netexp._support.ids import keyed, near_misses, per_unit, rows_by_id
from netexp._support.messages import (
    DrawError,
    IncompatibleError,
    NetexpError,
    count,
    listing,
    quote,
    warn,
)
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._estimate import Estimate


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

    def _estimate(self, Z: Any, Y: Any, missing: str | None, **extra: Any) -> Estimate:
        y, arm, cautions = self._prepare(Z, Y, missing)
        result = self.compute(Z, y, arm, **extra)
        if not isinstance(result, Estimate):
            raise TypeError(f"{type(self).__name__}.compute must return a netexp.Estimate.")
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
            contrast=Z.contrast,
            warnings=(*cautions, *result.warnings),
        )
        for message in result.warnings:
            warn(message)
        return result

    def effect_only(self, Z: Assignment, y: Array, missing: str | None, **extra: Any) -> float:
        """The effect alone, for the randomization test; subclasses may skip the variance."""
        options = {"missing": missing} if missing else {}
        return self.estimate(Z, y, **options, **extra).effect

    def _arms(self, Z: Assignment) -> Array:
        """Each unit's arm where it is read: its exposure, or failing that its treatment."""
        return np.where(self.reads(Z), np.where(Z.exposure >= 0, Z.exposure, Z.treated), -1)

    def _prepare(self, Z: Any, Y: Any, missing: str | None) -> tuple[Array, Array, list[str]]:
        drop = check_choice("missing", missing or self.missing, ("raise", "drop")) == "drop"
        check_assignment(Z, type(self).__name__)
        arm = self._arms(Z)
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
            gone, had = (np.bincount(arm[mask], minlength=2) for mask in (lost, read))
            cautions.append(
                f"Dropped missing outcomes: {gone[1]:,} of {had[1]:,} treated and {gone[0]:,} of "
                f"{had[0]:,} control units. The estimate is biased if treatment affects who is "
                f"missing.{hint}"
            )
            arm[lost] = -1
        if len(strangers):
            cautions.append(
                f"Ignored the outcomes of {count(len(strangers), 'id')} not in the network: "
                f"{listing(strangers)}."
            )
        for side, name in enumerate(("control", "treated")):
            if self._needs_both_arms and not (arm == side).any():
                raise _empty_arm(name, everyone=bool(read.all()))
        return np.where(arm >= 0, y, np.nan), arm, cautions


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


def outcome_array(units: pd.Index, Y: Any, read: Array) -> tuple[Array, pd.Index]:
    """Outcomes as floats in the units' order, NaN where absent; and the ids that are no unit."""
    table, strangers = keyed(Y), units[:0]
    if isinstance(table, pd.DataFrame) and table.shape[1] == 1:
        table = table.iloc[:, 0]
    if isinstance(table, pd.Series):
        rows, strangers = rows_by_id(units, table.index, "Y")
        values = np.append(table.to_numpy(), np.nan)[rows]
    elif isinstance(Y, np.ma.MaskedArray):
        values = per_unit(units, np.ma.filled(Y.astype(np.float64), np.nan), "Y")
    else:
        values = per_unit(units, Y, "Y")
    if values.dtype.kind in "biuf":
        y = values.astype(np.float64, copy=False)
        bad = read & np.isinf(y)
    elif values.dtype.kind in "OU":
        y = np.asarray(pd.to_numeric(values.astype(object), errors="coerce"), dtype=np.float64)
        bad = read & ~np.isfinite(y) & ~pd.isna(values)
    else:
        raise NetexpError(f"Outcomes must be real numbers; got {values.dtype}.")
    if bad.any():
        raise NetexpError(
            f"The outcome is not a finite number for {listing(units[bad])}; the first is "
            f"{quote(values[bad].tolist()[0])}. Correct it, or use NaN for a missing one."
        )
    return y, strangers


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


def no_interval(effect: float, reason: str, estimand: str) -> Estimate:
    message = f"There is no interval: {reason}, so there is no variance to estimate."
    return Estimate(effect, df=math.nan, estimand=estimand, warnings=(message,))


def satterthwaite(variances: Any, dfs: Any) -> float:
    """Degrees of freedom of a sum of independent variance estimates."""
    total = sum(variances)
    if not total > 0:
        return float(sum(dfs))
    return float(1 / sum((v / total) ** 2 / df for v, df in zip(variances, dfs, strict=True)))
