"""A user's covariates as numbers, centred and scaled over the whole population."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.ids import indexed, keyed, near_misses, rows_by_id
from netexp._support.messages import DrawError, Message, NetexpError, count, listing, quote
from netexp._support.types import Array

_MOST_COLUMNS = 500
_MANY_LEVELS = 50  # from which a category's indicators take longer than the rest of a fit


class Covariates(NamedTuple):
    names: list[str]
    values: Array  # units by names; a column has mean 0, and variance 1 unless it is constant
    notes: tuple[str, ...] = ()
    gaps: tuple[tuple[Array, list[int]], ...] = ()  # units without a value, and the columns of it
    unasked: tuple[str, ...] = ()  # those from a log's past or a learner, which a user cannot mend
    by_period: Array | None = None  # further ones, by covariate, period and unit
    many_levels: tuple[Array, list[str]] | None = None  # of one category: its codes and columns

    def absorbing(self, strata: Array | None) -> tuple[Array, Array]:
        """A row for each covariate, and each unit's fixed effect.

        Without strata, a category of many levels is the fixed effects, which is far quicker.
        """
        if strata is not None or self.many_levels is None:
            return self.values.T, np.zeros(len(self.values), np.int64) if strata is None else strata
        codes, columns = self.many_levels
        rows = self.values[:, ~np.isin(self.names, columns)].T
        return rows, np.pad(codes, (0, len(self.values) - codes.size))

    def beside(self, other: Covariates) -> Covariates:
        values = np.hstack([self.values, other.values])
        moved = ((units, [c + len(self.names) for c in own]) for units, own in other.gaps)
        names, notes = self.names + other.names, self.notes + other.notes
        unasked = self.unasked + other.unasked
        return Covariates(
            names, values, notes, (*self.gaps, *moved), unasked, None, self.many_levels
        )

    def without_gaps_at(self, dropped: Array) -> Covariates:
        """Units that lost a covariate with their outcome are taken to be like the others in it.

        No outcome could show what its indicator does, which would only widen the interval.
        """
        gaps = [(units[dropped[units]], own) for units, own in self.gaps if dropped[units].any()]
        if not gaps or dropped.all():
            return self
        values = self.values.copy()
        for units, own in gaps:
            values[units[:, None], own] = values[~dropped][:, own].mean(axis=0)
        centres = values.mean(axis=0)
        values = np.where(np.ptp(values, axis=0) > 1e-9, values - centres, 0)
        kept = np.flatnonzero(values.any(axis=0))
        still_filled = any(not dropped[units].all() for units, _ in self.gaps)
        names = [self.names[c] for c in kept]
        notes = self.notes if still_filled else ()
        return Covariates(names, values[:, kept], notes, (), self.unasked, None, self.many_levels)


def standardised(values: Array) -> Array:
    values = values / np.maximum(np.abs(values).max(axis=0, initial=0), 1e-300)
    values -= values.mean(axis=0)
    spread = values.std(axis=0)
    return np.asarray(values / np.where(spread > 1e-14, spread, np.inf))


def _refusal(text: str, kind: type[NetexpError] = NetexpError) -> NetexpError:
    return kind(Message("covariates", text))


def in_unit_order(units: pd.Index, X: Any) -> pd.DataFrame:
    table = keyed(X)
    if table is None:
        array = np.asarray(X)
        if array.ndim not in (1, 2) or len(array) != len(units):
            raise _refusal(
                f"X has the shape {array.shape}, but the network has {count(len(units), 'unit')}. "
                "Give one row a unit in the order of Z.units, or a DataFrame indexed by id."
            )
        return pd.DataFrame(array).add_prefix("x").infer_objects()
    table = indexed(table, units)
    rows, strangers = rows_by_id(units, table.index, "X")
    if (rows < 0).mean() > 0.5 or ((rows < 0).any() and near_misses(units[rows < 0], strangers)):
        raise _refusal(
            f"Covariates are missing for {count((rows < 0).sum(), 'unit')}: "
            f"{listing(units[rows < 0])}. They are needed for most units, measured or not, to "
            f"find the population's means. Check the ids.{near_misses(units[rows < 0], strangers)}"
        )
    return pd.DataFrame(table).reset_index(drop=True).reindex(rows).infer_objects()


def _indicators(column: pd.Series, room: int) -> Iterator[tuple[Any, Array]]:
    codes, levels = pd.factorize(column, use_na_sentinel=False)
    if len(levels) > room:
        raise _refusal(
            f"The covariate {quote(column.name)} has {len(levels):,} categories, and the limit is "
            f"{_MOST_COLUMNS} columns for all covariates. Merge its categories, make it a number, "
            "or leave it out.",
            DrawError,
        )
    for code in np.argsort(-np.bincount(codes), kind="stable")[min(1, len(levels) - 1) :]:
        yield levels[code], (codes == code).astype(np.float64)


def user_covariates(units: pd.Index, X: Any) -> Covariates:
    """Numbers as they are; a category as indicators of all but its commonest level."""
    if isinstance(X, Covariates):
        return X
    names: list[str] = []
    columns: list[Array] = []
    filled = []
    gaps = []
    many_levels: tuple[Array, list[str]] | None = None
    for name, column in in_unit_order(units, X).items():
        numeric = column.dtype.kind in "biuf"
        values = column.to_numpy(np.float64, na_value=np.nan) if numeric else column
        if numeric and np.isinf(values).any():
            raise _refusal(
                f"The covariate {quote(name)} is infinite for {listing(units[np.isinf(values)])}. "
                "Correct it, or use NaN for a missing value."
            )
        lost = np.asarray(pd.isna(values))
        first = len(columns)
        if numeric:
            names.append(str(name))
            columns.append(np.where(lost, 0 if lost.all() else values[~lost].mean(), values))
            if lost.any():
                names.append(f"{name} is missing")
                columns.append(lost.astype(np.float64))
        else:
            for level, indicator in _indicators(column, _MOST_COLUMNS - first):
                names.append(f"{name}={level}")
                columns.append(indicator)
            if len(columns) - first > (len(many_levels[1]) if many_levels else _MANY_LEVELS):
                many_levels = pd.factorize(column, use_na_sentinel=False)[0], names[first:]
        if lost.any():
            filled.append(f"{quote(name)} for {count(lost.sum(), 'unit')}")
            gaps.append((np.flatnonzero(lost), list(range(first, len(columns)))))
    values = np.array(columns).T if columns else np.empty((len(units), 0))
    note = f"Filled missing covariates, each with an indicator beside it: {', '.join(filled)}."
    scaled = standardised(values)
    notes = (Message("filled_covariates", note),) if gaps else ()
    return Covariates(names, scaled, notes, tuple(gaps), many_levels=many_levels)
