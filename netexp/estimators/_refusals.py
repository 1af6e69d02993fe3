"""Errors for an estimator that cannot use an assignment, which name what can."""

from __future__ import annotations

from typing import Any

from netexp._support.messages import DrawError, IncompatibleError
from netexp.assignment import Assignment


def check_assignment(Z: Any, user: str) -> None:
    if not isinstance(Z, Assignment):
        raise IncompatibleError(
            f"{user} needs an Assignment, from design.assign() or design.observe(z); got "
            f"{type(Z).__name__}. Only DifferenceInMeans takes a plain 0/1 vector."
        )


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


def empty_arm(name: str, *, everyone: bool) -> DrawError:
    remedy = (
        "Use a design that exposes more units (AdaptiveWRI, RGCR), or for this experiment "
        "DifferenceInMeans (dim), which ignores spillover."
    )
    if everyone:  # no other estimator would find a unit either
        remedy = "An effect needs outcomes from both arms. Check the treatment and the outcomes."
    return DrawError(f"The {name} arm is empty: no unit with an outcome counts in it. {remedy}")


def check_held(Z: Any, reader: str) -> None:
    """For an estimator that reads one assignment for all time."""
    check_assignment(Z, reader)
    if Z.law.n_periods:
        raise IncompatibleError(
            f"{reader} is for one assignment, and this one changes over time. Use OverTime "
            "(--estimator time), with outcomes by period."
        )
