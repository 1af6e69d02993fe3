"""Joining outcomes to units, and what to say of those that are missing or look wrong."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from netexp._support.codes import code_warning
from netexp._support.ids import keyed, near_misses, per_unit, rows_by_id
from netexp._support.messages import Message, NetexpError, count, listing, quote, warn
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._covariates import measured_covariates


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


def as_measured(Z: Assignment, Y: Any, X: Any = None) -> tuple[Assignment, Any, dict[str, Any]]:
    """``Z.measured``, with outcomes that fit it and the keyword for any covariates."""
    extra = {} if X is None else {"X": measured_covariates(Z, X)}
    if Z.measured is Z:
        return Z, Y, extra
    y, strangers = outcome_array(Z.outcome_units, Y, Z.about)
    if len(strangers):
        warn(_unknown(strangers))
    return Z.measured, np.append(y, np.full(len(Z), np.nan)), extra


def _unknown(strangers: pd.Index) -> Message:
    text = (
        f"Ignored the outcomes of {count(len(strangers), 'id')} not in the network: "
        f"{listing(strangers)}."
    )
    return Message("unknown_ids", text)


def joined_outcomes(
    Z: Assignment, Y: Any, planned: Array, drop: bool, reader: str
) -> tuple[Array, Array, list[str]]:
    """The outcomes and arms of the units that have both, and warnings about the others."""
    read = planned >= 0
    y, strangers = outcome_array(Z.units, Y, read)
    lost = read & np.isnan(y)
    cautions: list[str] = []
    if lost.any():
        hint = near_misses(Z.units[lost], strangers)
        if not drop:
            text = (
                f"The outcome is missing for {count(lost.sum(), 'unit')} that {reader} reads: "
                f"{listing(Z.units[lost])}. If only units with an event are listed, such as "
                "buyers, give the others 0 (--absent zero). If outcomes were lost, supply them, "
                f'or go on without them with missing="drop" (--missing drop).{hint}'
            )
            raise NetexpError(Message("missing_outcomes", text))
        cautions += _attrition(planned, lost, Z.coins, hint)
    if len(strangers):
        cautions.append(_unknown(strangers))
    known = read & ~lost
    cautions += code_warning(y[known])
    return np.where(known, y, np.nan), np.where(known, planned, -1), cautions


def _attrition(arm: Array, lost: Array, coins: Array, hint: str) -> list[Message]:
    """Warnings on dropped outcomes. Units that share a coin may have been lost together."""
    read = arm >= 0
    gone, had = (np.bincount(arm[mask], minlength=2) for mask in (lost, read))
    text = (
        f"Dropped missing outcomes: {gone[1]:,} of {had[1]:,} treated and {gone[0]:,} of "
        f"{had[0]:,} control units. The estimate is biased if treatment affects who is missing."
    )
    messages = [Message("dropped", text + hint)]
    shares = gone / np.maximum(had, 1)
    terms = (lost - shares[arm])[read] * (np.array([-1, 1]) / np.maximum(had, 1))[arm[read]]
    variance = max((np.bincount(coins[read], terms) ** 2).sum(), terms @ terms)
    if had.all() and abs(shares[1] - shares[0]) > 1.96 * variance**0.5:
        text = (
            f"The arms lost different shares: {shares[1]:.1%} of the treated and {shares[0]:.1%} "
            "of the control units, more than chance explains. Treatment may affect who is missing."
        )
        messages.append(Message("uneven_loss", text))
    return messages
