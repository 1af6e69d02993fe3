"""Step 1 of the path: outcomes, covariates, losses and periods, joined to the Assignment once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.ids import keyed, near_misses, on_strangers, per_unit, rows_by_id
from netexp._support.messages import IncompatibleError, Message, NetexpError, count, listing, quote
from netexp._support.types import Array
from netexp.experiment import Assignment, Covariates, standardised
from netexp.inference._covariates import measured_covariates

_LARGEST = 1e140  # outcome, whose variance a float still holds; one over it is the smallest


@dataclass(frozen=True, eq=False)
class Sample:
    """Arrays follow the units of ``Z``. Over time they have a row for each period."""

    drawn: Assignment
    outcomes: Array  # as they were given, with NaN for none
    planned: Array  # the arm of each outcome that is read, else -1
    X: Covariates | None = None
    before: Array | None = None  # the periods before the start
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    may_be_constant: bool = False  # in an arm, as take-up or a denominator may
    is_screened: bool = False  # for codes such as -999, before it was capped or summed
    sampling: Array | None = None  # each unit's sampling weight
    spread: Any = None  # for a quantile: the values behind the outcomes, which count them

    @property
    def Z(self) -> Assignment:
        return self.drawn.measured

    @property
    def apart(self) -> Array:
        """The outcomes of units in an arm that is not compared."""
        return (
            self.Z.apart[0]
            if self.planned.ndim == 1
            else by_period(self.Z.apart, len(self.planned))
        )

    @cached_property
    def lost(self) -> Array:
        return (self.planned >= 0) & np.isnan(self.outcomes)

    @cached_property
    def arm(self) -> Array:
        """`planned`, without what was lost."""
        return np.where(self.lost, -1, self.planned) if self.lost.any() else self.planned

    @cached_property
    def y(self) -> Array:
        """The outcomes that count, and NaN for all others."""
        return np.where(self.arm >= 0, self.outcomes, np.nan)

    def in_segment(self, part: Assignment) -> Sample:
        """The sample of a segment, which ``drawn.within`` made."""
        if part is self.drawn:
            return replace(self)  # so that what is worked out from it is not kept
        return replace(self, drawn=part, planned=np.where(part.measured.about, self.planned, -1))

    def holding(self, outcomes: Array) -> Sample:
        return replace(self, outcomes=outcomes)

    def until(self, end: int) -> Sample:
        """The sample over time, as it stood after some periods."""
        return replace(self, outcomes=self.outcomes[:end], planned=self.planned[:end])

    def as_given(self) -> tuple[Assignment, Array, dict[str, Any]]:
        """The arguments that would make it again, for an estimator's public methods."""
        n = len(self.drawn.outcome_units)
        options: dict[str, Any] = {} if self.X is None else {"X": self.X}
        if self.before is not None:
            options["before"] = self.before[:, :n]
        return self.drawn, self.outcomes[..., :n], options


def schedule_of(sample: Sample) -> Array:
    return by_period(sample.Z.schedule, len(sample.outcomes))


def by_period(schedule: Array, n_periods: int) -> Array:
    """The schedule's first periods. A held assignment is the same in all."""
    return schedule[:n_periods] if len(schedule) >= n_periods else schedule[[0] * n_periods]


def column_means(panel: Array) -> Array:
    """The mean of each column; an empty one gets that of the others."""
    counts = np.sum(~np.isnan(panel), axis=0)
    sums = np.nansum(panel, axis=0)
    return np.where(counts > 0, sums / np.maximum(counts, 1), sums.sum() / max(counts.sum(), 1))


def check_assignment(Z: Any, user: str) -> None:
    if not isinstance(Z, Assignment):
        raise IncompatibleError(
            f"{user} needs an Assignment, from design.assign() or design.observe(z); got "
            f"{type(Z).__name__}. Only DifferenceInMeans takes a plain 0/1 vector."
        )


def as_compared(Z: Assignment) -> Assignment:
    """The one comparison of two named arms. More arms are refused."""
    names = Z.law.arm_names
    if len(names) > 2:
        raise IncompatibleError(
            f"This assignment has the arms {listing(names)}, and this compares two. Pass "
            f"Z.versus({names[1]!r}), or use analyze for all of them."
        )
    return Z.versus(names[1]) if names else Z


def outcome_array(units: pd.Index, Y: Any, read: Array) -> tuple[Array, pd.Index]:
    """Outcomes as floats in the units' order, NaN where absent; and the ids that are no unit."""
    table = keyed(Y)
    strangers = units[:0]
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


def panel_array(Z: Assignment, Y: Any, name: str = "Y") -> Array:
    """A row for each period, in the order of ``Z.outcome_units``; NaN where it is missing."""
    units = Z.outcome_units
    everyone = np.ones(len(units), bool)
    if isinstance(Y, pd.DataFrame):
        return np.array([outcome_array(units, row, everyone)[0] for _, row in Y.iterrows()])
    values = np.asarray(Y)
    if values.ndim != 2 or values.shape[1] != len(units):
        raise NetexpError(
            f"{name} must have a row for each period and a column for each of the "
            f"{count(len(units), 'unit')}; got the shape {values.shape}. For a log of events, use "
            "read_log and analyze (--time COLUMN)."
        )
    if values.dtype.kind in "biuf" and not np.isinf(values).any():
        return values.astype(np.float64, copy=False)
    return np.array([outcome_array(units, row, everyone)[0] for row in values])


def periods_of(Z: Assignment, Y: Any) -> Array:
    """Outcomes by period. A single period may come as one row."""
    if np.ndim(Y) == 1 and Z.law.n_periods < 2:
        Y = Y.to_frame().T if isinstance(Y, pd.Series) else [Y]
    panel = panel_array(Z, Y)
    if Z.law.n_periods and len(panel) > Z.law.n_periods:
        raise NetexpError(
            f"Y has {len(panel)} periods, but the schedule has {Z.law.n_periods}. Pass the "
            "earlier ones as before=, and leave later ones out."
        )
    return panel


def on_both_sides(Z: Assignment, values: Array) -> Array:
    """Where another side is measured, the treated side follows it, without outcomes."""
    spare = len(Z.measured) - values.shape[-1]
    if not spare:
        return values
    return np.concatenate([values, np.full((*values.shape[:-1], spare), np.nan)], axis=-1)


def _check_size(y: Array) -> None:
    largest = np.fmax.reduce(np.abs(y), axis=None, initial=0)
    if largest and not 1 / _LARGEST < largest < _LARGEST:
        raise NetexpError(
            f"The outcomes reach {largest:.3g}, and no variance can be worked out at that scale. "
            "Check them, or give them in another unit."
        )


def _by_period_apart(Z: Assignment, X: Any, n_periods: int) -> tuple[Any, Array | None]:
    """The covariates that are fixed; and those that vary by period, scaled, as panels."""
    n_units = len(Z.outcome_units)
    if isinstance(X, Covariates):
        return X, X.by_period

    def is_panel(values: Any) -> bool:
        return np.ndim(values) == 2 and np.shape(values)[1] == n_units != len(values)

    if isinstance(X, Mapping) and any(map(is_panel, X.values())):
        named = dict(X)
    elif np.ndim(X) == 3:
        named = {f"x{k}": panel for k, panel in enumerate(np.moveaxis(X, 2, 0))}
    elif is_panel(X):
        named = {"X": X}
    else:
        return X, None
    varies = [name for name, values in named.items() if np.ndim(values) == 2]
    panels = [panel_array(Z, named.pop(name), f"The covariate {quote(name)}") for name in varies]
    for name, panel in zip(varies, panels, strict=True):
        if len(panel) != n_periods or np.isnan(panel).any():
            text = (
                f"The covariate {quote(name)} varies by period, so it needs a number for every "
                f"unit in each of the {count(n_periods, 'period')} of Y. Fill its gaps, or cut it."
            )
            raise NetexpError(Message("covariates", text))
    scaled = standardised(np.reshape(panels, (len(panels), -1)).T).T.reshape(np.shape(panels))
    fixed = {name: per_unit(Z.outcome_units, values, name) for name, values in named.items()}
    return pd.DataFrame(fixed, Z.outcome_units), np.nan_to_num(on_both_sides(Z, scaled))


def joined(
    Z: Assignment, Y: Any, planned: Array, *, X: Any, before: Any, drop: bool, reader: str
) -> Sample:
    """``planned`` has the arms in which the ``reader`` counts the outcomes of ``Z.measured``."""
    units = Z.outcome_units
    planned = np.where(Z.measured.about, planned, -1)
    strangers = units[:0]
    if planned.ndim == 1:
        Y, strangers = outcome_array(units, Y, planned[: len(units)] >= 0)
    past = None
    if before is not None and len(before):
        past = on_both_sides(Z, panel_array(Z, before, "before"))
    sample = Sample(Z, on_both_sides(Z, Y), planned, before=past)
    _check_size(sample.y)

    lost: Any = np.atleast_2d(sample.lost)
    absent = units[lost.any(axis=0)[: len(units)]]
    hint = near_misses(absent, strangers) if len(absent) else ""
    if len(absent) and not drop:
        text = (
            f"The outcome is missing{' in some period' * (len(lost) > 1)} for "
            f"{count(len(absent), 'unit')} that {reader} reads: {listing(absent)}. If only units "
            "with an event are listed, such as buyers, give the others 0 (--absent zero). If "
            'outcomes were lost, supply them, or go on without them with missing="drop" '
            f"(--missing drop).{hint}"
        )
        raise NetexpError(Message("missing_outcomes", text))
    if len(strangers):
        warning = on_strangers(f"the outcomes of {count(len(strangers), 'id')}", strangers, absent)
        sample = replace(sample, warnings=(warning,))
    if X is None:
        return sample
    X, by_period = _by_period_apart(Z, X, len(planned)) if planned.ndim > 1 else (X, None)
    covariates = measured_covariates(Z, X).without_gaps_at(lost.all(axis=0))
    covariates = covariates._replace(by_period=by_period)
    return replace(sample, X=covariates, notes=covariates.notes)
