"""What all estimators share, and the base class for a user's own."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import sklearn.base

from netexp._methods import short_name
from netexp._support.checks import check_choice
from netexp._support.messages import Message, warn
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._balance import covariate_imbalance
from netexp.estimators._bounds import with_bounds
from netexp.estimators._eligibility import over_all_units
from netexp.estimators._estimate import Estimate, assumed_reach
from netexp.estimators._influence import Fit, opaque
from netexp.estimators._outcomes import as_measured, joined_outcomes
from netexp.estimators._plain import disagreement, raw_means
from netexp.estimators._possible import outcome_range, with_unseen_events, within_range
from netexp.estimators._refusals import check_held, empty_arm


class Traits(NamedTuple):
    """What an estimator needs and offers, for the code that plans with it or prints its result."""

    linear: bool = True  # in the outcomes, as it learns no penalty from them
    needs_exposed: bool = True  # units whose whole neighbourhood is in one arm
    needs_probabilities: bool = False
    contrast: str | None = None  # if it is not the design's
    weighted: bool = False
    missing_ties: float = 0.0
    over_time: bool = False  # it reads outcomes by period and unit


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
    >>> import numpy as np
    >>> import netexp as ne
    >>> class Medians(ne.BaseEstimator):
    ...     def compute(self, Z, Y, arm):
    ...         return ne.Estimate(float(np.median(Y[arm == 1]) - np.median(Y[arm == 0])))
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> Medians().estimate(Z, 2 * Z.treated).effect
    2.0
    """

    _needs_both_arms: ClassVar[bool] = True
    _keeps_in_range: ClassVar[bool] = True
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
        return self._fit(Z, Y, arm).estimate

    def _fit(self, Z: Assignment, Y: Array, arm: Array) -> Fit:
        """What a built-in estimator writes in place of `compute`."""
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
        return self._run(Z, Y, missing).estimate

    def contrast_of(self, Z: Assignment) -> str:
        """Which effect the estimate is of: by default, the one that the design measures."""
        return Z.contrast

    def position(self, Z: Assignment) -> Array:
        """Where each unit stands, from 0 for the control arm to 1 for the treated one."""
        return np.maximum(self._arms(Z), 0)

    def effect_only(self, Z: Assignment, y: Array, missing: str | None, **extra: Any) -> float:
        """The effect alone, for the randomization test; subclasses may skip the variance."""
        if _is_ours(self.estimate):
            Z, y, _ = as_measured(Z, y)
            y, arm, _ = self._prepare(Z, y, missing)
            return self._fit_all(Z, y, arm, **extra).effect.value
        options = {"missing": missing} if missing else {}
        return self.estimate(Z, y, **options, **extra).effect

    def _traits(self) -> Traits:
        return Traits()

    def _affected(self, Z: Assignment) -> Array | None:
        """The units whose outcome treatment can change, as this estimator sees it; None for all."""
        return None if Z.law.eligible is None else Z.law.reachable

    def _arms(self, Z: Assignment) -> Array:
        """Each unit's arm where it is read: its exposure, or failing that its treatment."""
        return np.where(self.reads(Z), np.where(Z.exposure >= 0, Z.exposure, Z.treated), -1)

    def _prepare(self, Z: Any, Y: Any, missing: str | None) -> tuple[Array, Array, list[str]]:
        drop = check_choice("missing", missing or self.missing, ("raise", "drop")) == "drop"
        check_held(Z, type(self).__name__)
        planned = np.where(Z.about, self._arms(Z), -1)
        y, arm, cautions = joined_outcomes(Z, Y, planned, drop, type(self).__name__)
        affected = self._affected(Z)
        counted = arm if affected is None else arm[affected]
        for side, name in enumerate(("control", "treated")):
            if self._needs_both_arms and not (counted == side).any():
                raise empty_arm(name, everyone=bool((planned >= 0).all()))
        return y, arm, cautions

    def _fit_any(self, Z: Assignment, y: Array, arm: Array, **extra: Any) -> Fit:
        """`_fit`, or a user's `compute`."""
        if _is_ours(self.compute):
            return self._fit(Z, y, arm, **extra)
        result = self.compute(Z, y, arm, **extra)
        if not isinstance(result, Estimate):
            raise TypeError(f"{type(self).__name__}.compute must return a netexp.Estimate.")
        return opaque(result)

    def _fit_all(self, Z: Assignment, y: Array, arm: Array, **extra: Any) -> Fit:
        affected = self._affected(Z)
        if affected is None:
            return self._fit_any(Z, y, arm, **extra)
        fixed = self.reads(Z) & Z.about & ~affected
        return over_all_units(partial(self._fit_any, **extra), Z, y, arm, fixed)

    def _labelled(self, fit: Fit, Z: Assignment, y: Array, arm: Array) -> Fit:
        """With what is the same for all estimators: names, counts and the raw means."""
        found = fit.estimate
        raw = raw_means(y, arm)
        if self._keeps_in_range and fit.effect.weights is not None:
            raw["outcome_range"] = outcome_range(y[arm >= 0])
        one_tie = f"spillover {assumed_reach(Z.network)}; no tie is missing"
        return fit.amended(
            n_treated=found.n_treated or raw["n_raw_treated"],
            n_control=found.n_control or raw["n_raw_control"],
            estimator=short_name(self) or type(self).__name__,
            contrast=self.contrast_of(Z),
            assumed=found.assumed
            or ("there is no spillover" if found.estimand == "naive" else one_tie),
            rollout=Z.law.rollout,
            **raw,
        )

    def _figures(self, Z: Assignment, Y: Array, X: Any = None) -> Estimate:
        """The numbers of `_run` for complete outcomes, without the checks that only warn."""
        check_held(Z, type(self).__name__)
        Z, Y, extra = as_measured(Z, Y, X)
        y, arm, _ = self._prepare(Z, Y, None)
        return self._possible_fit(Z, y, arm, **extra).estimate

    def _possible_fit(self, Z: Assignment, y: Array, arm: Array, **extra: Any) -> Fit:
        fit = self._labelled(self._fit_all(Z, y, arm, **extra), Z, y, arm)
        return within_range(with_unseen_events(fit, y, arm, Z.coins))

    def _run(self, Z: Any, Y: Any, missing: str | None = None, X: Any = None) -> Fit:
        """The whole path from outcomes to a result, with its doubts."""
        check_held(Z, type(self).__name__)
        Z, Y, extra = as_measured(Z, Y, X)
        y, arm, cautions = self._prepare(Z, Y, missing)
        fit = self._possible_fit(Z, y, arm, **extra)
        if extra:
            cautions += covariate_imbalance(Z, extra["X"])
            fit = fit.amended(notes=(*extra["X"].notes, *fit.estimate.notes))
        planned = np.where(Z.about, self._arms(Z), -1)
        if (lost := planned != arm).any():
            refit = partial(self._fit_all, Z, arm=planned, **extra)
            fit = with_bounds(fit, refit, y, lost, self.position(Z))
        cautions += [*disagreement(fit, Z, y, arm), *_no_error(fit.estimate, self)]
        if cautions:
            fit = fit.amended(warnings=(*cautions, *fit.estimate.warnings))
        for message in fit.estimate.warnings:
            warn(message)
        return fit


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
        return self._run(Z, Y, missing, X).estimate

    def compute(self, Z: Assignment, Y: Array, arm: Array, X: Any = None) -> Estimate:
        """As `BaseEstimator.compute`, with covariates."""
        return self._fit(Z, Y, arm, X).estimate

    def _fit(self, Z: Assignment, Y: Array, arm: Array, X: Any = None) -> Fit:
        return super()._fit(Z, Y, arm)


def _is_ours(method: Any) -> bool:
    """Whether a method is a built-in one, which no user's class has replaced."""
    return str(getattr(method, "__module__", "")).startswith(f"{__package__}.")


def _no_error(found: Estimate, estimator: BaseEstimator) -> list[Message]:
    if math.isnan(found.std_error) and not found.warnings:
        text = f"There is no interval: {type(estimator).__name__} gives no standard error."
        return [Message("no_interval", text)]
    if found.std_error == 0:
        text = (
            "The outcomes leave no variation to measure, so the interval has no width. That is "
            "not certainty; use randomization_test, and check the outcome column."
        )
        return [Message("no_variation", text)]
    return []


def run(estimator: BaseEstimator, Z: Assignment, y: Array, options: dict[str, Any]) -> Fit:
    """``estimator.estimate(Z, y, **options)``, with the influences behind it."""
    if _is_ours(estimator.estimate):
        return estimator._run(Z, y, **options)  # noqa: SLF001, as it is the class's own module
    return opaque(estimator.estimate(Z, y, **options))


def figures(estimator: BaseEstimator, Z: Assignment, y: Array, **options: Any) -> Estimate:
    """``estimator.estimate(Z, y, **options)`` for a simulation, which reads no warnings."""
    if getattr(estimator.estimate, "__module__", "") == __name__:
        return estimator._figures(Z, y, **options)  # noqa: SLF001, as it is the class's own module
    return estimator.estimate(Z, y, **options)


def traits_of(estimator: BaseEstimator) -> Traits:
    return estimator._traits()  # noqa: SLF001, as it is the class's own module
