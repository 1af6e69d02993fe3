"""What all estimators share, and the base class for a user's own."""

from __future__ import annotations

import inspect
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.checks import check_choice
from netexp._support.derived import derived
from netexp._support.findings import accepted_so_far, standing, warn, with_findings
from netexp._support.messages import DrawError, IncompatibleError, NetexpError
from netexp._support.methods import ESTIMATORS, resolve, short_name
from netexp._support.parameters import Parameterised
from netexp._support.types import Array
from netexp.experiment import Assignment, Policy, user_covariates
from netexp.inference import (
    Estimate,
    Influence,
    Means,
    Sample,
    as_compared,
    as_estimate,
    check_assignment,
    given_balance,
    joined,
    opaque,
    outcome_range,
    periods_of,
    plan_covariates,
    results,
)

_narrowed = derived(Assignment.within)


def _writes_its_own(estimator: BaseEstimator, method: str) -> bool:
    return not getattr(type(estimator), method).__module__.startswith("netexp.")


def takes_covariates(estimator: Any) -> bool:
    return "X" in inspect.signature(estimator.compute).parameters


class Traits(NamedTuple):
    """What an estimator needs and offers, for the code that plans with it or prints its result."""

    linear: bool = True  # in the outcomes, as it learns no penalty from them
    needs_exposed: bool = True  # units whose whole neighbourhood is in one arm
    needs_probabilities: bool = False
    contrast: str | Policy | None = None  # if it is not the design's
    weighted: bool = False
    missing_ties: float = 0.0
    over_time: bool = False  # it reads outcomes by period and unit
    sees_far: bool = False  # it allows for spillover past the neighbours
    keeps_in_range: bool = True
    needs_both_arms: bool = True
    uses_past: bool = True  # of a log, unasked, if it takes covariates


class BaseEstimator(Parameterised):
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
        and ``Y`` is NaN. With a further parameter ``X``, it gets the covariates as a standardised
        DataFrame, or None.
        """
        return as_estimate(self._means(Sample(Z, Y, arm)))

    @with_findings
    def estimate(
        self,
        Z: Any,
        Y: Any,
        X: Any = None,
        *,
        missing: str | None = None,
        accept: Sequence[str] = (),
    ) -> Estimate:
        """Estimate the effect.

        Parameters
        ----------
        Z : Assignment
            From a design's ``assign`` or ``observe``, or from `load_assignment`.
        Y : array, Series or mapping
            Outcomes in the order of ``Z.units``, or by id. Only those that are read need be there.
        X : array, Series or DataFrame, optional
            For an estimator that takes them: covariates from before treatment, in the order of
            ``Z.units``, or indexed by id. Text and categorical columns become indicators. A missing
            value is filled, with an indicator beside it.
        missing : {"raise", "drop"}, optional
            Overrides the estimator's own setting.
        accept : list of str
            The codes of findings to go on with, as the data are right after all.
        """
        return self._estimate(self._sample(Z, Y, X, missing=missing))

    def contrast_of(self, Z: Assignment) -> str:
        """Which effect the estimate is of: by default, the one that the design measures."""
        return Z.contrast

    def position(self, Z: Assignment) -> Array:
        """Where each unit stands, from 0 for the control arm to 1 for the treated one."""
        return np.maximum(self._arms(Z), 0)

    def effect_only(self, Z: Assignment, y: Array, missing: str | None, **extra: Any) -> float:
        """The effect alone, for the randomization test; subclasses may skip the variance."""
        return self._compare(self._sample(Z, y, missing=missing, **extra))[None].effect.value

    def _means(self, sample: Sample) -> Means:
        """What a built-in estimator writes in place of `compute`."""
        raise NotImplementedError(f"{type(self).__name__} must define compute(self, Z, Y, arm).")

    def _traits(self) -> Traits:
        return Traits()

    def _prepare(self, Z: Assignment) -> None:
        """Work out what takes long and depends on the law alone, for a plan's cache."""
        if self._traits().needs_probabilities:
            Z.law.probabilities()

    def _scores(self, sample: Sample) -> Array | None:
        """Where a fit is too slow to redo: what treating each unit in each period adds to the
        randomization test's statistic.
        """
        return None

    def _affected(self, Z: Assignment) -> Array | None:
        """The units whose outcome treatment can change, as this estimator sees it; None for all."""
        return None if Z.law.eligible is None else Z.law.reachable

    def _arms(self, Z: Assignment) -> Array:
        """Each unit's arm where it is read: its exposure, or failing that its treatment."""
        return np.where(self.reads(Z), np.where(Z.exposure >= 0, Z.exposure, Z.treated), -1)

    def _sample(
        self, Z: Any, Y: Any, X: Any = None, *, before: Any = None, missing: str | None = None
    ) -> Sample:
        name = type(self).__name__
        check_assignment(Z, name)
        Z = as_compared(Z)
        drop = check_choice("missing", missing or self.missing, ("raise", "drop")) == "drop"
        over_time = self._traits().over_time
        if Z.law.n_periods and not over_time:
            raise IncompatibleError(
                f"{name} is for one assignment, and this one changes over time. Use OverTime "
                "(--estimator time), with outcomes by period."
            )
        if X is not None and not takes_covariates(self):
            raise IncompatibleError(
                f"{name} takes no covariates. Leave them out, or use the estimator adjusted, dim, "
                "dose or time. For your own to get them, give its compute a parameter X."
            )
        if X is None and before is None and takes_covariates(self) and self._traits().uses_past:
            X = plan_covariates(Z.measured.law)
        planned = self._arms(Z.measured)
        if over_time:
            Y = periods_of(Z, Y)
            planned = planned[np.minimum(np.arange(len(Y)), len(planned) - 1)]
            planned[np.isnan(Y).all(axis=1)] = -1  # a period outside the window is no loss
        return joined(Z, Y, planned, X=X, before=before, drop=drop, reader=name)

    def _estimate(self, sample: Sample) -> Estimate:
        (result,) = results(self._compare, [sample]).values()
        if isinstance(result, DrawError):
            raise result
        warnings = standing((*result.estimate.warnings, *sample.drawn.findings("warnings")))
        warn(*warnings)
        accepted = *accepted_so_far(), *sample.drawn.findings("accepted")
        return replace(result.estimate, warnings=warnings, accepted=accepted)

    def _compare(self, sample: Sample) -> Mapping[Hashable, Means]:
        is_learned = not self._traits().linear and self.contrast_of(sample.Z) == "total"
        if is_learned and (reverse := sample.drawn.reverse) is not None:
            return {None: self._labelled(self._from_reverse(sample, reverse), sample)}
        affected = self._affected(sample.Z)
        self._check_arms(sample, affected)
        means = self._own(sample) if affected is None else self._over_all(sample, affected)
        return {None: self._labelled(means, sample)}

    def _from_reverse(self, sample: Sample, reverse: Assignment) -> Means:
        """Priors know a treated and a control side, so two arms are always fitted one way round."""
        planned = np.where(sample.planned >= 0, self._arms(reverse.measured), -1)
        means = self._compare(replace(sample, drawn=reverse, planned=planned))[None]
        facts = {k: x for k, x in means.facts.items() if not k.startswith(("n_", "raw_"))}
        turned = replace(means, effect=means.effect * -1, control=means.treated)
        return replace(turned, facts=facts, arm=None, path=None)

    def _check_arms(self, sample: Sample, affected: Array | None) -> None:
        counted = np.where(sample.apart, -1, sample.arm) if len(sample.Z.others) else sample.arm
        counted = counted if affected is None else counted[affected]
        for side, name in enumerate(("control", "treated")):
            if (counted == side).any():
                continue
            problem = f"The {name} arm is empty: no unit with an outcome counts in it."
            all_lost = sample.lost.any() and (sample.planned[sample.lost] == side).any()
            if all_lost or (self._traits().needs_both_arms and (sample.planned >= 0).all()):
                raise DrawError(
                    f"{problem} An effect needs outcomes from both arms. Check the treatment and "
                    "the outcomes."
                )
            if self._traits().needs_both_arms:
                raise DrawError(
                    f"{problem} Use a design that exposes more units (AdaptiveWRI, RGCR), or for "
                    "this experiment DifferenceInMeans (dim), which ignores spillover."
                )

    def _own(self, sample: Sample) -> Means:
        """`_means`, or a user's `compute`."""
        if not _writes_its_own(self, "compute"):
            by_coins = self._traits().linear and sample.X is None  # redraws need no such help
            return given_balance(self._means, sample) if by_coins else self._means(sample)
        options: dict[str, Any] = {}
        if takes_covariates(self):
            X = sample.X
            options["X"] = (
                X
                if X is None or isinstance(self, AdjustingEstimator)
                else pd.DataFrame(X.values, sample.Z.units, X.names)
            )
        result = self.compute(sample.Z, sample.y, sample.arm, **options)
        name = f"{type(self).__name__}.compute"
        if not isinstance(result, Estimate):
            raise TypeError(f"{name} must return a netexp.Estimate; got {type(result).__name__}.")
        if not math.isfinite(result.effect):
            raise DrawError(
                f"{name} gave the effect {result.effect}, where a number was expected. Y is NaN "
                "wherever arm is -1, so use only the units whose arm is 0 or 1."
            )
        return opaque(result)

    def _over_all(self, sample: Sample, affected: Array) -> Means:
        """Fit without the units that no treatment reaches; then count them in, with no effect."""
        Z = sample.Z
        fixed = self.reads(Z) & Z.about & ~affected
        if not fixed.any():
            return self._own(sample)
        share = 1 - fixed.sum() / Z.about.sum()
        if not share:
            raise DrawError("No treatment reaches these units, so there is no effect to estimate.")
        means = self._own(sample.in_segment(_narrowed(Z, ~fixed)))
        known = fixed & (sample.arm >= 0)
        mean = sample.y[known].mean() if known.any() else math.nan
        unreached = Influence(mean, known / max(known.sum(), 1))
        return means.restated(means.effect * share, means.control * share + unreached * (1 - share))

    def _labelled(self, means: Means, sample: Sample) -> Means:
        """With what is the same for all estimators: names, counts and the raw means."""
        Z = sample.Z
        arm = sample.arm if means.arm is None else means.arm
        arm = np.where(sample.apart, -1, arm) if len(Z.others) else arm
        facts: dict[str, Any] = {"warnings": (), "outcome_range": (-math.inf, math.inf)}
        for side, name in enumerate(("control", "treated")):
            values = sample.y[arm == side]
            facts[f"n_{name}"] = values.size
            facts[f"n_raw_{name}"] = values.size
            facts[f"raw_{name}_mean"] = float(values.mean()) if values.size else math.nan
        if self._traits().keeps_in_range and means.effect.weights is not None:
            facts["outcome_range"] = outcome_range(sample.y[sample.arm >= 0])
        stated = means.facts
        counted = stated.get("n_treated") or stated.get("n_control")
        naive = stated.get("estimand") == "naive"
        one_tie = f"spillover {Z.network.reach_in_words()}; {Z.ties_assumed}"
        facts |= {name: stated[name] for name in ("n_treated", "n_control") if counted}
        facts |= {
            "warnings": stated.get("warnings", ()),
            "estimator": short_name(self) or type(self).__name__,
            "contrast": self.contrast_of(Z),
            "assumed": stated.get("assumed") or ("there is no spillover" if naive else one_tie),
            "rollout": stated.get("rollout") if self.contrast_of(Z) == "policy" else Z.law.rollout,
            "arms": sample.drawn.law.describe().get("versus"),
        }
        return replace(means.stating(**facts), arm=arm)


class AdjustingEstimator(BaseEstimator):
    """An estimator that takes covariates; they reach ``compute`` joined and scaled."""

    def compute(self, Z: Assignment, Y: Array, arm: Array, X: Any = None) -> Estimate:
        """As `BaseEstimator.compute`, with covariates."""
        covariates = None if X is None else user_covariates(Z.units, X)
        return as_estimate(self._means(Sample(Z, Y, arm, covariates)))


class Reader:
    """An estimator, as the rest of the package uses it."""

    def __init__(self, estimator: BaseEstimator) -> None:
        self.traits = estimator._traits()  # noqa: SLF001, as it is the class's own module
        self.sample = estimator._sample  # noqa: SLF001
        self.prepare = estimator._prepare  # noqa: SLF001
        if _writes_its_own(estimator, "estimate"):
            raise NetexpError(
                f"{type(estimator).__name__} overrides estimate, which only direct calls reach. "
                "Write compute(self, Z, Y, arm) instead."
            )
        is_own = _writes_its_own(estimator, "compute")
        self.scores = (lambda _: None) if is_own else estimator._scores  # noqa: SLF001
        self.results = partial(results, estimator._compare)  # noqa: SLF001


def usual_name(Z: Assignment) -> str:
    """The name of the estimator that goes with an assignment's design."""
    design = "is" if Z.measured.law.independent_set else Z.info.get("design_name", "")
    return resolve(Z.network, design).estimator


def estimator_for(Z: Assignment, name: str | None = None, **asked: Any) -> BaseEstimator:
    """The one that is named, or else the plan's. The plan's settings hold for its own estimator."""
    info = Z.info
    planned = info.get("estimator")
    planned = planned if planned in ESTIMATORS else usual_name(Z)
    name = name or planned
    kept = info.get("estimator_settings") if name.lower() == planned else None
    if not isinstance(kept, Mapping | None):
        raise NetexpError("The plan's estimator_settings are damaged. Restore it from a copy.")
    return make_estimator(name, {**(kept or {}), **asked})


def reads_everyone(Z: Assignment) -> bool:
    """Whether the plan's estimator counts partly exposed units too."""
    return not Reader(estimator_for(Z)).traits.needs_exposed


def make_estimator(name: str, settings: Mapping[str, Any]) -> BaseEstimator:
    name = check_choice("--estimator", name.lower(), ESTIMATORS)
    estimator = ESTIMATORS[name].load()()
    for key in sorted(settings.keys() - estimator.get_params().keys()):
        takers = [n for n, entry in ESTIMATORS.items() if key in entry.load()().get_params()]
        remedy = f"It needs --estimator {takers[0]}." if takers else "No estimator takes it."
        raise NetexpError(f"--{key.replace('_', '-')} does not apply to {name}. {remedy}")
    return estimator.set_params(**settings)  # type: ignore[no-any-return]


def mismatch(estimator: object, Z: Assignment, needs: str) -> IncompatibleError:
    if Z.law.independent_set:
        fitting = "ExposureRegression (ols)"
    elif not Z.has_isolated_set:
        fitting = "RegressionAdjusted (adjusted), Hajek (hajek) or HorvitzThompson (ht)"
    elif Z.pair.max() >= 0:
        fitting = "RegressionAdjusted (adjusted) or RestrictedMatched (rmat)"
    else:
        fitting = "RegressionAdjusted (adjusted) or RestrictedDifferenceInMeans (rdim)"
    return IncompatibleError(
        f"{type(estimator).__name__} needs {needs}, which this {Z.info.get('design', '')} "
        f"assignment does not have. Use {fitting}."
    )
