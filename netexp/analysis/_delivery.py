"""Whether the arms turn up in the data alike. Presence is an outcome like any other."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from netexp._support.findings import STOPS
from netexp._support.messages import DrawError, Message, Stop, count, finding, quote
from netexp._support.types import Array
from netexp.analysis._data import Data
from netexp.experiment import Assignment, Log
from netexp.inference import (
    Estimate,
    Sample,
    as_estimate,
    by_period,
    measured_covariates,
    plain_means,
)
from netexp.io import MOSTLY_BLANK

_ALARM = 0.006  # for each of two tests, so that a whole log is doubted about once in a hundred
_LEAST_GAP = 0.02  # in a share, under which no total is far off
_SURE = 50  # rows that an arm should have in a period, so that none is no chance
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


def _arms(Z: Assignment, n_periods: int) -> Array:
    """Each unit's arm in each period, or -1 where it is in neither of the two."""
    return np.where(by_period(Z.apart, n_periods), -1, by_period(Z.schedule, n_periods))


def _by_step(values: Array, Z: Assignment) -> tuple[Array, Array]:
    """Sums over the spans in which the arms stayed as they were, and each period's span."""
    begins = np.append(True, np.diff(by_period(Z.schedule, len(values)), axis=0).any(axis=1))
    return np.add.reduceat(values, np.flatnonzero(begins), dtype=np.int64), begins.cumsum() - 1


def _in_its_step(present: Array, Z: Assignment) -> Array:
    """Whether a unit came at all while the arms stayed as they were, as regular users do."""
    if present.ndim == 1:
        return present
    by_step, step = _by_step(present, Z)
    return np.asarray(by_step[step] > 0)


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


class _Absent(NamedTuple):
    """Shares of the units that have no row."""

    fewer: float  # in the arm that turns up less
    more: float
    by_rate: float  # in the first, were its units only less active, each by the same factor


def _absent(data: Data, Z: Assignment, side: int, among: Array) -> _Absent:
    """A lower rate mostly empties the units that had a single row. A loss empties any."""
    rows = 1 * data.has_row[None] if data.log is None else data.log.rows[data.log.n_before :]
    by_step, step = _by_step(rows, Z)
    starts = np.unique(step, return_index=True)[1]
    arms = _arms(Z, len(rows))[starts]
    shares, sizes = [(0.0, 0.0, 0.0)], [1e-9]
    for counts, arm in zip(by_step, arms, strict=True):
        fewer, more = (counts[among & Z.law.may_treat & (arm == k)] for k in (side, 1 - side))
        if fewer.size and more.any():
            kept = min(fewer.mean() / more.mean(), 1)
            shares.append((np.mean(fewer == 0), np.mean(more == 0), np.mean((1 - kept) ** more)))
            sizes.append(min(fewer.size, more.size))
    return _Absent(*np.average(shares, axis=0, weights=sizes))


def _arm_names(Z: Assignment) -> list[str]:
    """The control's, and the treated arm's."""
    versus = [quote(name) for name in Z.law.describe().get("versus", ())]
    return versus[::-1] or ["control", "treated"]


def _seem_lost(data: Data, Z: Assignment, side: int) -> tuple[bool, bool]:
    """Whether an arm's absence is more than a change in activity; and whether it is far more."""
    if data.drops_absent:  # the bounds then speak for the loss
        return True, False
    absent, log = _absent(data, Z, side, data.read), data.log
    if log is None:
        return (absent.fewer > 10 * absent.more,) * 2
    unexplained = absent.fewer - absent.by_rate > (absent.fewer - absent.more) / 2
    regular = log.rows[: log.n_before].sum(axis=0) >= _REGULAR
    sure = (absent, _absent(data, Z, side, data.read & regular))
    far = any(x.fewer - x.by_rate > max(x.by_rate, _LEAST_GAP) for x in sure)
    return unexplained or far, far


def _uneven_presence(data: Data, Z: Assignment, n_tests: int) -> Iterator[Message]:
    tests = [(test.p_value, gap) for gap, test in _tests(data, Z) if gap and test and test.df > 0]
    p, gap = min(tests, key=lambda each: each[0], default=(1, None))
    if gap is None or not p * n_tests < _ALARM:
        return
    side = int(gap.effect < 0)
    seem_lost, far = _seem_lost(data, Z, side)
    names = _arm_names(Z)
    text = (
        f"The {names[side]} units turn up in the data less than the {names[1 - side]} units, by "
        f"{100 * abs(gap.effect):.1f} points: more than the design explains. If rows were lost, "
        "the result is wrong; if treatment changes who is active at all, that is a true effect. "
        "Check the logging and the export for that arm."
    )
    if seem_lost:
        yield finding("uneven_presence", text, stops=far and p * n_tests < STOPS)


def _silent_arm(log: Log, Z: Assignment) -> Iterator[Message]:
    """A period in which one arm's rows are missing, though they are there in others."""
    rows = log.rows[log.n_before :]
    arms = _arms(Z, len(rows))
    sums = np.array([np.sum(rows, axis=1, where=arms == side) for side in (0, 1)])
    sizes = np.array([np.sum(arms == side, axis=1) for side in (0, 1)])
    for side, name in enumerate(_arm_names(Z)):
        like_the_other = sums[1 - side] * sizes[side] / np.maximum(sizes[1 - side], 1)
        shares = (sums[side] / np.maximum(like_the_other, 1))[like_the_other >= _SURE]
        if (n_silent := np.sum(shares == 0)) and shares.max() > 0.5:
            text = (
                f"The {name} units have no row in {count(n_silent, log.period)}, while the others "
                "have theirs. Check the logging and the export for that arm."
            )
            yield Stop("uneven_presence", text)


def _uneven_blanks(data: Data, log: Log, Z: Assignment, n_tests: int) -> Iterator[Message]:
    """A column that is mostly blank belongs to one kind of event, which treatment may cause."""

    def since_start(counts: Array) -> Array:
        return counts[log.n_before :] if Z.law.n_periods else counts[log.n_before :].sum(axis=0)

    rows = since_start(log.rows)
    unfiltered = (x for x in data.asked.parts if not x.where)
    summed = {x.column: None for x in unfiltered if getattr(x, "aggregate", "") != "count"}
    for name in () if data.drops_absent else summed:
        blank = rows - since_start(log.counts[name])
        if not 0 < blank.sum() < MOSTLY_BLANK * rows.sum():
            continue
        share = np.where(rows > 0, blank / np.maximum(rows, 1), np.nan)
        gap = _gap(Z, share, np.zeros(len(Z)) if Z.law.n_periods else None, data.read)
        if gap and abs(gap.effect) > _LEAST_GAP and gap.p_value * n_tests * len(summed) < _ALARM:
            text = (
                f"{quote(name)} is blank in more of the {_arm_names(Z)[int(gap.effect > 0)]} "
                f"units' events than of the others', by {100 * abs(gap.effect):.1f} points. If "
                "these had an amount, the result is wrong: restore them."
            )
            yield finding("missing_values", text, stops=gap.p_value * n_tests * len(summed) < STOPS)


def on_delivery(data: Data, Z: Assignment) -> Iterator[Message]:
    """For one arm against the control."""
    if Z.measured is Z:
        yield from _uneven_presence(data, Z, len(data.arms))
    if Z.measured is Z and data.log is not None:
        yield from _silent_arm(data.log, Z)
        yield from _uneven_blanks(data, data.log, Z, len(data.arms))
