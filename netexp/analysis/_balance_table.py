"""The table of balance that a paper on a trial begins with."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.findings import silenced
from netexp._support.messages import DrawError, IncompatibleError, NetexpError
from netexp._support.types import Array
from netexp.experiment import FEWEST_SHOWN, MOST_REDRAWS, Assignment, in_unit_order, standardised
from netexp.inference import (
    Estimate,
    Means,
    as_estimate,
    by_coins,
    check_assignment,
    hat_basis,
    least_squares,
)

_N_REDRAWS = 999


def _columns(Z: Assignment, X: Any) -> Iterator[tuple[str, Array]]:
    """In their own units, with NaN for none. Categories that few have are left out."""
    for name, column in in_unit_order(Z.units, X).items():
        if column.dtype.kind in "biuf":
            yield str(name), column.to_numpy(np.float64, na_value=np.nan)
            continue
        sizes = column.value_counts()
        for level in sorted(sizes.index[sizes >= FEWEST_SHOWN], key=str):
            yield f"{name}={level}", np.where(column.isna(), np.nan, column == level)


def _difference(Z: Assignment, values: Array, z: Array, used: Array) -> Means:
    if Z.law.strata is None:
        return by_coins(
            values, np.where(used, z, -1), Z.coins if Z.cluster.max() >= 0 else None, "naive"
        )
    return least_squares(values, 1.0 * z, np.empty((0, len(Z))), Z.law.strata, Z.coins, used)


def _joint_p(Z: Assignment, values: Array) -> float:
    """The share of redraws whose arms lie as far apart, by the Mahalanobis distance."""
    law = Z.law
    among = Z.isolated if law.redraws_within_set else law.may_treat
    values = standardised(np.where(np.isnan(values), np.nanmean(values, axis=0), values)[among])

    def gaps(schedule: Array, variant: Array | None) -> Array:
        arm = schedule[:, among] * (1 if variant is None else variant[among])
        shares = np.array([(arm == k).mean(axis=0) for k in range(1, max(len(law.arm_names), 2))])
        return np.ravel(shares @ values)

    rows = [gaps(Z.schedule, Z.variant)]
    for number in range(_N_REDRAWS * law.n_redraws // MOST_REDRAWS):
        with suppress(DrawError), silenced():
            draw = Z.redrawn(law.portable_stream(11, number, seed=0))
            rows.append(
                gaps(
                    np.atleast_2d(draw.treated if draw.schedule is None else draw.schedule),
                    draw.variant,
                )
            )
    distances = np.sum(hat_basis(np.transpose(rows - np.mean(rows, axis=0))) ** 2, axis=0)
    return float(np.mean(distances >= distances[0] * (1 - 1e-9)))


def balance_table(Z: Assignment, X: Any) -> pd.DataFrame:
    """How the arms differ in their covariates, among the units that could be treated.

    Parameters
    ----------
    Z : Assignment
        Under a schedule, the arms are those of the period in which they are most even.
    X : array, Series or DataFrame
        In the order of ``Z.units``, or by id. Text becomes a row for each category.

    Returns
    -------
    DataFrame
        For each ``covariate``, and any ``arm``: the ``control_mean`` and the ``treated_mean``; and
        the ``difference`` within strata, with its cluster-robust ``std_error`` and ``p_value``.
        ``joint_p_value``, which is also in ``attrs``, tests all of them at once by redraws.

    Examples
    --------
    >>> import pandas as pd
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Bernoulli().fit(network).assign(0)
    >>> ne.balance_table(Z, pd.DataFrame({"ties": network.in_degree}))["covariate"].tolist()
    ['ties']
    """
    check_assignment(Z, "balance_table")
    if Z.law.together:
        raise IncompatibleError("Everyone switches together, so both arms hold the same units.")
    columns, rows = dict(_columns(Z, X)), []
    if not columns:
        raise NetexpError("X has no covariate, or only categories that few units have. Add one.")
    arms: list[Any] = [*Z.law.arm_names[1:]] or [None]
    for arm in arms:
        pair = Z if arm is None else Z.versus(arm)
        period = int(np.abs(pair.schedule.mean(axis=1) - 0.5).argmin())
        z, counted = pair.schedule[period], pair.law.may_treat & ~pair.apart[period]
        if pair.law.redraws_within_set:
            z, counted = pair.exposure, pair.isolated
        for name, values in columns.items():
            used = counted & ~np.isnan(values)
            means = [pd.Series(values[used & (z == side)]).mean() for side in (0, 1)]
            found = Estimate(means[1] - means[0])
            if not np.isnan(found.effect):
                found = as_estimate(_difference(pair, values, z, used))
            row: dict[str, Any] = {"covariate": name, **({} if arm is None else {"arm": arm})}
            row |= {"control_mean": means[0], "treated_mean": means[1], "difference": found.effect}
            rows.append(row | {"std_error": found.std_error, "p_value": found.p_value})
    p = _joint_p(Z, np.column_stack([x for x in columns.values() if not np.isnan(x).all()]))
    table = pd.DataFrame(rows).assign(joint_p_value=p)
    table.attrs["joint_p_value"] = p
    return table
