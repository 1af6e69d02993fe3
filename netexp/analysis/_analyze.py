"""Estimating every metric in every segment."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from netexp._support.messages import warn
from netexp.analysis._result import Analysis
from netexp.analysis._study import Study
from netexp.estimators import BaseEstimator
from netexp.experiment import Assignment


def analyze(
    Z: Assignment,
    data: Any,
    *,
    outcomes: Sequence[str] = (),
    ratios: Sequence[tuple[str, str]] = (),
    by: Any = None,
    estimator: BaseEstimator | None = None,
    X: Any = None,
    level: float = 0.95,
    missing: str | None = None,
    take_up: str | None = None,
    average: str = "units",
    cap: float | None = None,
    learner: Any = None,
    metrics: Sequence[Any] = (),
    sampling_weights: Any = None,
    against: str | None = None,
    planned: int | None = None,
) -> Analysis:
    """Estimate several metrics, overall and by segment, with lifts and adjusted p-values.

    Parameters
    ----------
    Z : Assignment
        From a design's ``assign`` or ``observe``, or from `load_assignment`.
    data : DataFrame or Log
        Indexed by id, or from `read_log`. Each metric's past in a log becomes its covariates.
    outcomes : names of columns
        Metrics that are means.
    ratios : pairs of names
        Metrics that are mean(numerator) / mean(denominator), such as clicks per view.
    by : name of a column, or Series by id, optional
        Segments, by a trait that treatment cannot change. A segment's effect is that of treating
        everyone on the segment's mean.
    estimator : estimator, optional
        By default the plan's, or the design's usual one.
    X : covariates, optional
        As for the estimator.
    level : float
        The intervals' confidence level.
    missing : {"raise", "drop"}, optional
        Overrides the estimator's setting.
    take_up : name of a column, optional
        0/1: who took the treatment up. The table gains the effect on it, and each outcome's effect
        over that one.
    average : {"units", "groups"}
        For a two-stage trial, as in `saturation_effects`.
    cap : float, optional
        Cap each metric at this quantile of its values that are not 0, over both arms. A note says
        how many that touched, and gives the uncapped effect.
    learner : regressor or "boosting", optional
        It predicts each metric from the covariates, without the unit's own cluster, and the
        prediction is one more covariate.
    metrics : list of Mean, Ratio and Quantile
        Each with its own window, cap and margin. Their rows come first, in this order.
    sampling_weights : name of a column, or Series by id, optional
        The effects are then on the population that the weights stand for.
    against : str, optional
        Under `Arms`, the arm with which all others are compared; by default the control.
    planned : int, optional
        The periods that the experiment is meant to last; by default the plan's. It may then be
        looked at after each, and the result has the ``looks`` so far.

    Examples
    --------
    >>> import pandas as pd
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> data = pd.DataFrame({"spend": 5 + Y}, Z.units)
    >>> ne.analyze(Z, data, outcomes=["spend"]).table["effect"].round(1).tolist()
    [2.0]
    """
    options = {name: value for name, value in locals().items() if name not in ("Z", "data")}
    analysis = Study(Z, data, **options).analysis()
    for message in analysis.warnings:
        warn(message)
    return analysis
