"""Ranking methods from their simulated draws."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from netexp.simulation import MOST_FAILED

COVERAGE = 0.90  # that a 95% interval must reach under every model, up to Monte Carlo error
_ROBUST = 1.25  # times the error is worth paying for an estimator that allows for far spillover
_WORTHWHILE = 1.15  # times less error than the leader's must be within a rival's reach
GLANCE = 4  # draws, which are enough to drop a hopeless method
_HOPELESS = 2.5  # times the leader's error, which so few draws seldom show by chance
_MISSES_AT_A_GLANCE = 3  # standard errors under COVERAGE: three of those four intervals miss
_CLEARLY_COVERS = 0.945


def standings(draws: pd.DataFrame, far: Collection[str]) -> pd.DataFrame:
    """One row a method. Coverage under the ``far`` models counts, but is no condition."""
    truth = draws["true_effect"]
    failed = draws["failure"] != ""
    error = draws["effect"] - truth
    slack = 1e-9 * truth.abs()
    held = (draws["ci_low"] - slack <= truth) & (truth <= draws["ci_high"] + slack)
    terms = draws[["method", "outcomes", "draw", "treated_share"]].assign(
        mse=error**2,
        bias=error,
        coverage=held.astype(float).mask(failed),
        failed=failed,
        width=draws["ci_high"] - draws["ci_low"],
    )
    by_cell = terms.groupby(["method", "outcomes"], sort=False)
    cells = by_cell[["mse", "bias", "coverage", "failed", "treated_share", "width"]].mean()
    mse = np.maximum(
        cells["mse"], 1e-12 * cells["mse"].groupby("outcomes").transform("max") + 1e-300
    )
    cells = cells.assign(
        log_mse=np.log(mse), bias_share=cells["bias"] ** 2 / mse, n_draws=by_cell.size()
    )
    rows = cells.groupby("method", sort=False)[
        ["log_mse", "bias_share", "failed", "treated_share", "n_draws"]
    ].mean()
    shares = terms["mse"] / by_cell["mse"].transform("mean")  # models share their assignments
    rows["log_mse_se"] = (
        shares.groupby([terms["method"], terms["draw"]]).mean().groupby("method").sem()
    )
    is_far = cells.index.get_level_values("outcomes").isin(far)
    rows["coverage"] = cells["coverage"][~is_far].groupby("method").min()
    rows["far_coverage"] = cells["coverage"][is_far].groupby("method").min()
    trusting = pd.Series(~rows.index.str.endswith("+dose") & bool(far), rows.index)
    shortfall = (COVERAGE - rows["far_coverage"]).clip(lower=0).fillna(0)
    # What an interval claims counts too: it is all that a user sees of the error.
    claimed = (
        np.log(np.maximum((cells["width"] / 4) ** 2, mse).fillna(mse)).groupby("method").mean()
    )
    rows["score"] = 0.7 * rows["log_mse"] + 0.3 * claimed + np.log(_ROBUST) * trusting + shortfall
    rows["coverage_se"] = np.sqrt(rows["coverage"] * (1 - rows["coverage"]) / rows["n_draws"])
    chance = np.sqrt(COVERAGE * (1 - COVERAGE) / rows["n_draws"])
    rows["shortfall"] = (COVERAGE - rows["coverage"].fillna(0)) / chance
    allowed = np.minimum(1 + 60 / rows["n_draws"], 2.2)  # few draws make the lowest of many low
    allowed = allowed.where(rows["n_draws"] > GLANCE, _MISSES_AT_A_GLANCE)
    rows["covers"] = (rows["shortfall"] <= allowed) & (rows["failed"] <= MOST_FAILED)
    return rows


def still_running(rows: pd.DataFrame) -> list[str]:
    """Drop a method that cannot much improve on the leader, but only if that one covers."""
    if not rows["covers"].any():
        return list(rows.index[rows["failed"] < 1])
    leader = rows.loc[rows["score"][rows["covers"]].idxmin()]
    margin = 1.65 * np.hypot(rows["log_mse_se"].fillna(0), np.nan_to_num(leader["log_mse_se"]))
    margin = margin.where(rows["n_draws"] > GLANCE, np.log(_HOPELESS * _WORTHWHILE))
    close = rows["score"] - margin < leader["score"] - np.log(_WORTHWHILE)
    close[leader.name] = True
    return list(rows.index[close & (rows["shortfall"] < 4) & (rows["failed"] < 4 * MOST_FAILED)])


def clearly_covers(row: pd.Series) -> bool:
    return bool(row["coverage"] >= _CLEARLY_COVERS and not row["failed"])


def ranked(rows: pd.DataFrame) -> pd.DataFrame:
    """Best first. Without a method that covers, the one that comes nearest is the least bad."""
    nearness = -rows["coverage"].fillna(0) * (1 - rows["failed"]) * (not rows["covers"].any())
    keys = rows.assign(out=~rows["covers"], near=nearness)
    return rows.loc[keys.sort_values(["out", "near", "score"], kind="stable").index]
