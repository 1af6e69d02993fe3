"""Whether the arms turn up in the data alike. Presence is an outcome like any other."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from netexp._support.display import number
from netexp._support.messages import DrawError, Message, quote
from netexp._support.types import Array
from netexp.analysis._data import Data
from netexp.experiment import Assignment
from netexp.inference import Estimate, Sample, as_estimate, measured_covariates, plain_means

_ALARM = 0.006  # for each of two tests, so that a whole log is doubted about once in a hundred
_REGULAR = 3  # past events, with which a unit is two thirds sure to come again


def _gap(Z: Assignment, present: Array, past: Array | None, read: Array) -> Estimate | None:
    """By the plain regression, which keeps to the design's clusters and strata.

    Over time it compares units that have a like ``past``, and without one each with itself.
    """
    X = before = None
    if past is not None:
        curves = past > 0, np.log1p(past), -np.expm1(-past / _REGULAR)
        X, before = measured_covariates(Z, np.column_stack(curves)), past[None]
    outcomes = np.where(read, present, np.nan)
    planned = np.broadcast_to(np.where(read, 0, -1), present.shape)
    with suppress(DrawError):
        estimate = as_estimate(plain_means(Sample(Z, outcomes, planned, X, before)))
        return estimate if abs(estimate.effect) > 1e-9 else None
    return None


def _in_its_step(present: Array, Z: Assignment) -> Array:
    """Whether a unit came at all while the arms stayed as they were, as regular users do."""
    if present.ndim == 1:
        return present
    begins = np.append(True, np.diff(Z.schedule[: len(present)], axis=0).any(axis=1))
    by_step = np.logical_or.reduceat(present, np.flatnonzero(begins))
    return np.asarray(by_step[begins.cumsum() - 1])


def _tests(data: Data, Z: Assignment) -> Iterator[tuple[Estimate | None, Estimate | None]]:
    """The gap in presence, and a test of it: on all units, and then on the regular ones."""
    log, past = data.log, None
    if log is None:
        present = data.has_row
    else:
        past = log.rows[: log.n_before].sum(axis=0) if log.n_before else None
        during = log.rows[log.n_before :]
        present = (during if Z.law.n_periods else during.sum(axis=0)) > 0
    if present[..., data.read].all():
        return
    gap = _gap(Z, 1.0 * present, past, data.read)
    yield gap, gap
    if past is not None:
        missed = (_in_its_step(present, Z) - 1.0) * np.expm1(-past / _REGULAR) ** 2
        yield gap, _gap(Z, missed, past, data.read)
    elif Z.law.n_periods:  # a unit that was lost throughout shows only beside others
        gap = _gap(Z, 1.0 * present, np.zeros(len(Z)), data.read)
        yield gap, gap


def uneven_presence(
    data: Data, Z: Assignment, sample: Sample, estimate: Estimate | None
) -> list[Message]:
    """``sample`` and ``estimate`` are those of the first outcome, for the bounds."""
    if Z.measured is not Z:
        return []
    alarm = _ALARM / max(len(data.Z.law.arm_names) - 1, 1)
    gaps = (gap for gap, test in _tests(data, Z) if gap and test and test.p_value < alarm)
    if (gap := next(gaps, None)) is None:
        return []
    names = [quote(name) for name in Z.law.describe().get("versus", ())] or ["treated", "control"]
    fewer, more = names if gap.effect < 0 else names[::-1]
    text = (
        f"The {fewer} units turn up in the data less than the {more} units, by "
        f"{100 * abs(gap.effect):.1f} points: more than the design explains. If treatment changes "
        "who is active, that is a true effect, and the result stands. If rows were lost, it does "
        "not"
    )
    seen = pd.Series(sample.y[(sample.arm >= 0) & (sample.y != 0)])
    if (
        estimate is not None
        and len(seen)
        and not sample.lost.any()
        and not math.isnan(estimate.effect)
    ):
        low, high = sorted(estimate.effect - gap.effect * seen.agg(["min", "max"]))
        text += (
            f": had the missing been like the others, the first effect would be about "
            f"{number(estimate.effect - gap.effect * seen.mean(), 3)}, and at the extremes from "
            f"{number(low, 3)} to {number(high, 3)}"
        )
    return [Message("uneven_presence", f"{text}. Check the logging and the export for that arm.")]
