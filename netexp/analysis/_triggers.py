"""Triggers: who reached the feature, in whichever arm, and perhaps when."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.ids import as_index, keyed, locate, on_strangers, per_unit
from netexp._support.messages import Message, NetexpError, count, finding
from netexp._support.types import Array
from netexp.experiment import Assignment, Clock, Log, as_time, on_axis
from netexp.inference import unbalanced


class Triggers(NamedTuple):
    reached: Array
    period: Array | None  # of each unit's first, from 0, if they have times; 0 for the others
    warnings: list[Message]


def _periods(times: pd.Series, log: Log) -> Array:
    clock = log.clock
    assert clock is not None
    codes, distinct = pd.factorize(times)
    moments = [
        int(float(x)) if isinstance(x, Real) else as_time("A trigger's time", x) for x in distinct
    ]
    if any(isinstance(x, int) != clock.in_waves for x in moments):
        kind = "wave numbers" if clock.in_waves else "dates"
        raise NetexpError(f"The log's times are {kind}, and the triggers' are not. Mend one.")
    on_clock = [on_axis(Clock(x, clock.period).moved_to(clock.zone).start) for x in moments]
    return np.asarray(np.maximum(clock.periods_at(on_clock), 0)[codes])


def triggers_of(Z: Assignment, triggered: Any, log: Log | None) -> Triggers:
    """From booleans or times, in the order of the units or by id. An absent unit has none."""
    units, given = Z.outcome_units, keyed(triggered)
    if given is None:
        given = pd.Series(per_unit(units, triggered, "triggered"), units)
    given = given.squeeze(axis=1) if isinstance(given, pd.DataFrame) else given
    given = given.dropna().infer_objects()
    at = locate(units, as_index(given.index))
    strangers = given.index[at < 0].unique()
    what = f"the triggers of {count(len(strangers), 'id')}"
    warnings = [on_strangers(what, strangers, units)] if len(strangers) else []
    given, at = given[at >= 0], at[at >= 0]
    is_mark = given.dtype.kind in "biuf" and given.isin((0, 1)).all()
    first = np.full(len(units), np.inf)
    if is_mark or log is None:
        first[at[given.to_numpy(bool)] if is_mark else at] = 0
    else:
        np.minimum.at(first, at, _periods(given, log))
    reached = first < (log.n_periods if log else 1)
    if not reached.any():
        raise NetexpError(
            "No unit was triggered during the experiment. Check the ids and the times."
        )
    period = np.where(reached, first, 0).astype(np.int64)
    return Triggers(reached, period if period.any() else None, warnings)


def on_uneven_triggers(Z: Assignment, triggers: Triggers) -> Iterator[Message]:
    if Z.measured is not Z:
        return
    rows = [triggers.reached] + ([] if triggers.period is None else [triggers.period])
    differs, stops = unbalanced(Z, np.array(rows, np.float64), np.ones(len(Z), bool))
    if differs.any():
        treated, control = (
            triggers.reached[(Z.treated == k) & ~Z.apart[-1]].mean() for k in (1, 0)
        )
        how = (
            f"{treated:.1%} of the treated and {control:.1%} of the controls"
            if differs[0]
            else "their times"
        )
        text = (
            f"The triggers differ between the arms beyond chance: {how}. The triggered are then "
            "unlike units. Log where a control unit would have met the feature too, or leave the "
            "triggers out."
        )
        yield finding("uneven_triggers", text, stops=stops)
