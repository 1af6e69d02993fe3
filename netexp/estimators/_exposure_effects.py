"""Contrasts between exposures, by Hájek's estimator. They rest on the design alone."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.findings import warn, with_findings
from netexp._support.messages import NetexpError, quote
from netexp._support.types import Array
from netexp.estimators._base import AdjustingEstimator, Reader, Traits
from netexp.estimators._exposure_maps import Exposed, cells_of
from netexp.experiment import Assignment
from netexp.inference import (
    Estimate,
    Influence,
    Means,
    Result,
    Sample,
    between,
    check_assignment,
    column_means,
    doubts_about,
    hat_basis,
    satterthwaite,
)

_COLUMNS = ("effect", "std_error", "ci_low", "ci_high", "units", "p_value", "control_mean")
_LEAST_LEFT = 0.25  # of a residual, where one cluster has nearly all of a cell's weight


def _adjusted(y: Array, X: Array, cells: Exposed, used: Array) -> tuple[Array, Array]:
    """The outcomes less the covariates' part; and those less each cell's effect too.

    The effects are fitted with each cell's indicator less its chance. So no pattern in the
    outcomes passes for one, and the residuals can stand for every unit in any cell.
    """
    step = np.nonzero(used)[0]
    fixed = np.column_stack([X[np.nonzero(used)[1]], step[:, None] == np.arange(len(y))])
    basis = hat_basis(fixed.T)
    inside = 1.0 * (cells.drawn[used] == np.arange(1, len(cells.chances))[:, None])
    surprise = inside - cells.chances[1:, used]
    surprise -= surprise @ basis.T @ basis
    effects = np.linalg.lstsq(surprise @ inside.T, surprise @ y[used], rcond=1e-9)[0]
    untreated = y[used] - effects @ inside
    explained = basis @ untreated @ basis
    return y[used] - explained + explained.mean(), untreated - explained


def _hajek(cells: Array, cell: int, inverse: Array, values: Array) -> float:
    weights = inverse[cells == cell]
    return float(weights @ values[cells == cell] / weights.sum()) if weights.any() else math.nan


def _by_coins(weights: Array, residuals: Array, coins: Array) -> tuple[Array, float]:
    """Each coin's part in a mean's error, as CR2 has it, and the degrees of freedom."""
    share = np.bincount(coins, weights)
    errors = np.bincount(coins, weights * residuals) / np.sqrt(np.maximum(1 - share, _LEAST_LEFT))
    return errors, float(1 / (share @ share)) - 1


class ByExposure(AdjustingEstimator):
    """It compares each cell with the first. The labels of its results are (treated, exposed)."""

    def __init__(self, exposed: Any, over_time: bool, *, missing: str = "raise") -> None:
        self.exposed = exposed
        self.over_time = over_time
        self.missing = missing

    def reads(self, Z: Assignment) -> Array:
        return np.ones(len(Z), bool)

    def _traits(self) -> Traits:
        return Traits(needs_exposed=False, over_time=self.over_time, uses_past=False)

    def _arms(self, Z: Assignment) -> Array:
        return Z.schedule if self.over_time else Z.treated

    def _compare(self, sample: Sample) -> Mapping[Hashable, Means]:
        Z, cells = sample.Z, cells_of(sample.drawn, self.exposed)
        y = pd.DataFrame(np.atleast_2d(sample.y))
        y = y.groupby(Z.law.step_of[: len(y)]).mean().reindex(range(Z.law.steps.size)).to_numpy()
        used = ~np.isnan(y)
        X = np.empty((len(Z), 0)) if sample.X is None else sample.X.values
        if sample.before is not None:
            X = np.column_stack([X, column_means(sample.before)])
        adjusted, residuals = _adjusted(y, X, cells, used)
        both = (cells.chances[:, used] > 0) & (cells.chances[0, used] > 0)
        if not both[2:].any():
            raise NetexpError(
                f"Under this design no unit can be both exposed and not, by {quote(self.exposed)}. "
                "Define the exposure otherwise, such as by 'any' or a smaller share."
            )
        found: dict[Hashable, Means] = {}
        for cell in (np.flatnonzero(both[1:].any(axis=1)) + 1).tolist():
            among = used.copy()
            among[used] = both[cell]
            means = self._contrast(
                sample, cells, cell, among, adjusted[both[cell]], residuals[both[cell]]
            )
            found[cell % 2, cells.labels[cell // 2]] = means
        return found

    def _contrast(
        self, sample: Sample, cells: Exposed, cell: int, among: Array, y: Array, residuals: Array
    ) -> Means:
        """The error is that of the redraws, unless the cells' own coins show a larger one."""
        drawn, coins = cells.drawn[among], sample.Z.coins[np.nonzero(among)[1]]
        inverse = 1 / cells.chances[[0, cell]][:, among]
        facts = {"effective_sample_size": int(among.any(axis=0).sum()), "warnings": ()}
        facts |= {
            "outcome_range": (-math.inf, math.inf),
            "estimator": "hajek",
            "contrast": "exposure",
        }
        sides = [*zip((0, cell), inverse, strict=True)]
        values = [_hajek(drawn, *side, y) for side in sides]
        raw = dict(zip(("raw_control_mean", "raw_treated_mean"), values, strict=True))
        arm = np.full(sample.arm.shape, -1)
        if math.isnan(sum(values)):
            nothing = Influence(math.nan, None)
            return Means(nothing, nothing, math.nan, facts | raw, arm)

        redrawn = np.array(
            [[_hajek(x[among], *side, residuals) for side in sides] for x in cells.redrawn]
        )
        works = ~np.isnan(redrawn).any(axis=1, keepdims=True)
        errors = np.where(works, redrawn - residuals.mean(), 0) / math.sqrt(max(works.sum(), 1))
        weights = [x * (drawn == k) / x[drawn == k].sum() for k, x in sides]
        own, dfs = zip(
            *(_by_coins(w, y - x, coins) for w, x in zip(weights, values, strict=True)), strict=True
        )
        ratio = np.sum((own[1] - own[0]) ** 2) / (np.sum(np.diff(errors) ** 2) + 1e-300)
        errors *= math.sqrt(max(ratio, 1))
        control, treated = (
            Influence(x, None).with_errors(redraws=error)
            for x, error in zip(values, errors.T, strict=True)
        )
        dfs = tuple(max(df, 1) for df in dfs)
        df = satterthwaite([1 / (df + 1) for df in dfs], dfs)
        is_single = min(np.unique(coins[drawn == k]).size for k in (0, cell)) < 2
        return replace(
            between(control, treated, math.nan if is_single else df, **facts, **raw), arm=arm
        )


def exposure_rows(results: Mapping[Any, Any], level: float) -> pd.DataFrame:
    """From the results of `ByExposure`."""
    rows = []
    for (treated, exposed), result in results.items():
        estimate = result.estimate if isinstance(result, Result) else Estimate(math.nan)
        units = {"units": int(estimate.effective_sample_size or 0)}
        rows.append({**estimate.row(level), **units, "treated": treated, "exposed": exposed})
    return pd.DataFrame(rows)[["treated", "exposed", *_COLUMNS]]


@with_findings
def exposure_effects(
    Z: Assignment,
    Y: Any,
    exposed: Any = "any",
    X: Any = None,
    *,
    level: float = 0.95,
    missing: str = "raise",
    accept: Sequence[str] = (),
) -> pd.DataFrame:
    """The effect of each exposure, against being untreated and unexposed. No curve is fitted.

    Parameters
    ----------
    Z, Y, X, missing, accept
        As for an estimator. Under a schedule ``Y`` is by period, and each step counts alike.
    exposed : "any", "all", float, list of float, or function
        Who counts as exposed: a unit with any, all, or at least this share of its neighbours
        treated. On a map, distances label it by the least within which another unit is treated.
        A function takes the 0/1 treatments, and returns a label for each unit.
    level : float
        The intervals' confidence level.

    Returns
    -------
    DataFrame
        For each ``treated`` and ``exposed`` that the design can give: the ``effect``,
        ``std_error``, ``ci_low``, ``ci_high``, ``p_value`` and ``control_mean``, among the
        ``units`` that can have both exposures. They are NaN if this draw left a cell empty.

    Notes
    -----
    Aronow and Samii (2017), with Hájek's estimator. Chances are exact under coins, fixed counts
    and pairs of fixed clusters, and else simulated. The error is that of the same contrast of
    residuals, over redraws of the design.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Bernoulli(0.2).fit(network).assign(0)
    >>> Y = 2 * Z.treated + (network.neighbour_mean(Z.treated) > 0)
    >>> ne.exposure_effects(Z, Y)["effect"].round(1).tolist()
    [2.0, 1.0, 3.0]
    """
    check_assignment(Z, "exposure_effects")
    reader = Reader(ByExposure(exposed, bool(Z.law.n_periods), missing=missing))
    sample = reader.sample(Z, Y, X)
    warn(*doubts_about(sample))
    return exposure_rows(reader.results([sample], numbers_only=True), level)
