"""Covariates for adjustment, centred and scaled over the whole population."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.derived import derived
from netexp._support.ids import keyed, near_misses, rows_by_id
from netexp._support.messages import DrawError, NetexpError, count, listing, quote
from netexp._support.types import Array
from netexp.network import Network

NETWORK_COVARIATES = ("degree", "log_degree", "neighbour_degree")
_MOST_COLUMNS = 500


class Covariates(NamedTuple):
    names: list[str]
    values: Array  # units by names; a column has mean 0, and variance 1 unless it is constant


def _standardised(values: Array) -> Array:
    values = values / np.maximum(np.abs(values).max(axis=0), 1e-300)
    values -= values.mean(axis=0)
    spread = values.std(axis=0)
    return np.asarray(values / np.where(spread > 1e-14, spread, np.inf))


@derived
def _of_network(network: Network) -> Array:
    reach = network.neighbour_mean(network.out_degree.astype(np.float64))
    return _standardised(np.column_stack([network.in_degree, np.log1p(network.in_degree), reach]))


def network_covariates(network: Network, names: list[str]) -> Covariates:
    return Covariates(names, _of_network(network)[:, [NETWORK_COVARIATES.index(n) for n in names]])


def _in_unit_order(units: pd.Index, X: Any) -> pd.DataFrame:
    table = keyed(X)
    if table is None:
        array = np.asarray(X)
        if array.ndim not in (1, 2) or len(array) != len(units):
            raise NetexpError(
                f"X has the shape {array.shape}, but the network has {count(len(units), 'unit')}. "
                "Give one row a unit in the order of Z.units, or a DataFrame indexed by id."
            )
        return pd.DataFrame(array).add_prefix("x").infer_objects()
    rows, strangers = rows_by_id(units, table.index, "X")
    if (rows < 0).any():
        raise NetexpError(
            f"Covariates are missing for {count((rows < 0).sum(), 'unit')}: "
            f"{listing(units[rows < 0])}. They are needed for every unit, measured or not, to "
            f"find the population's means.{near_misses(units[rows < 0], strangers)}"
        )
    return pd.DataFrame(table).iloc[rows].infer_objects()


def user_covariates(units: pd.Index, X: Any) -> Covariates:
    """Numbers as they are; a category as indicators of all but its commonest level."""
    if isinstance(X, Covariates):
        return X
    names: list[str] = []
    columns: list[Array] = []
    for name, column in _in_unit_order(units, X).items():
        numeric = column.dtype.kind in "biuf"
        values = column.to_numpy(np.float64, na_value=np.nan) if numeric else column
        lost = ~np.isfinite(values) if numeric else column.isna().to_numpy()
        if lost.any():
            raise NetexpError(
                f"The covariate {quote(name)} is missing or infinite for "
                f"{count(lost.sum(), 'unit')}: {listing(units[lost])}. Fill it in for every unit "
                "(say with its mean, or a category of its own), or leave it out."
            )
        if numeric:
            names.append(str(name))
            columns.append(values)
            continue
        codes, levels = pd.factorize(column)
        if len(columns) + len(levels) > _MOST_COLUMNS:
            raise DrawError(
                f"The covariate {quote(name)} has {len(levels):,} categories, more than the arms "
                "can carry. Merge its categories, make it a number, or leave it out."
            )
        for code in np.argsort(-np.bincount(codes), kind="stable")[min(1, len(levels) - 1) :]:
            names.append(f"{name}={levels[code]}")
            columns.append((codes == code).astype(np.float64))
    values = np.column_stack(columns) if columns else np.empty((len(units), 0))
    return Covariates(names, _standardised(values))


def independent_columns(values: Array) -> Array:
    """A mask of the columns that are neither constant nor a combination of earlier ones."""
    centred = values - values.mean(axis=0)
    gram = centred.T @ centred / len(values)
    keep, scale = np.zeros(len(gram), bool), gram.diagonal().copy()
    for k in range(len(gram)):
        keep[k] = gram[k, k] > max(1e-10 * scale[k], 1e-20)
        if keep[k]:
            gram -= np.outer(gram[k], gram[k] / gram[k, k])
    return keep
