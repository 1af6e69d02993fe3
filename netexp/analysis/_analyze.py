"""Estimating every metric in every segment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netexp._support.checks import check_between
from netexp._support.messages import IncompatibleError, NetexpError, count, quote, silenced, warn
from netexp._support.progress import progress
from netexp.analysis._columns import read_columns
from netexp.analysis._levels import level_table
from netexp.analysis._log import Log
from netexp.analysis._result import ALL, Analysis
from netexp.analysis._segments import Segment, follows_arm, segments_of
from netexp.analysis._sharpen import as_learner
from netexp.analysis._study import Metric, Study
from netexp.analysis._table import gathered
from netexp.assignment import Assignment
from netexp.estimators import (
    AdjustingEstimator,
    BaseEstimator,
    Fit,
    check_assignment,
    covariates_for,
    take_up_array,
    traits_of,
    usual_estimator,
)


def _metrics(outcomes: Any, ratios: Any, take_up: Any) -> dict[str, Metric]:
    outcomes = [outcomes] if isinstance(outcomes, str) else list(outcomes)
    if isinstance(ratios, str) or not all(
        isinstance(r, list | tuple) and len(r) == 2 for r in ratios
    ):
        raise NetexpError(
            f"ratios must be a list of pairs, such as [('clicks', 'views')]; got {quote(ratios)}."
        )
    means = [name for name in outcomes if take_up is None or name != take_up]
    metrics = {str(name): Metric("mean", (name,)) for name in means}
    metrics |= {f"{a}/{b}": Metric("ratio", (a, b)) for a, b in ratios}
    if take_up is not None:
        metrics[str(take_up)] = Metric("take-up", (take_up,))
        metrics |= {f"{k} per take-up": Metric("per take-up", (k, take_up)) for k in means}
    if not metrics:
        raise NetexpError("There is nothing to analyze. Name columns in outcomes= or ratios=.")
    return metrics


def _estimator(Z: Assignment, estimator: Any, learner: Any) -> BaseEstimator:
    chosen = usual_estimator(Z) if estimator is None else estimator
    if not isinstance(chosen, BaseEstimator):
        raise NetexpError(f"estimator must be an estimator such as DoseResponse(); got {chosen!r}.")
    if learner is not None and not isinstance(chosen, AdjustingEstimator):
        raise IncompatibleError(
            "A learner's prediction is a covariate, which only adjusted, dose and time take. Use "
            "one of those, or leave the learner out."
        )
    return chosen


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
    check_assignment(Z, "analyze")
    level = check_between("level", level, 0, 1)
    if isinstance(data, Log) and not (len(outcomes) or len(ratios)):
        outcomes = list(data.totals)
    metrics = _metrics(outcomes, ratios, take_up)
    chosen = _estimator(Z, estimator, learner)
    names = list(dict.fromkeys(name for metric in metrics.values() for name in metric.columns))
    read = chosen.reads(Z.measured)[: len(Z.outcome_units)]
    over_time = traits_of(chosen).over_time
    columns = read_columns(Z, data, names, by, read, over_time=over_time)
    if take_up is not None and isinstance(data, Log):  # one row that says so is enough
        ever = replace(data, aggregate="any")
        columns.values.update(
            read_columns(Z, ever, [take_up], None, read, over_time=over_time).values
        )
    for row in () if take_up is None else np.atleast_2d(columns.values[take_up]):
        take_up_array(Z.outcome_units, row, take_up)
    options = covariates_for(chosen, Z, X) | ({"missing": missing} if missing else {})
    study = Study(Z, chosen, options, columns, metrics)
    if cap is not None:
        study.cap(cap)
    study.use_the_past()
    if learner is not None:
        study.learn(as_learner(learner))
    segments = [Segment(ALL, f"all {count(Z.about.sum(), 'unit')}", None)]
    results: dict[tuple[str, str], Fit | str] = {}
    warnings = list(columns.warnings)

    def estimate(some: list[Segment], label: str) -> None:
        with silenced(), progress(label, len(metrics) * len(some)) as advance:
            for segment in some:
                for metric, found in study.rows(segment):
                    results[metric, segment.name] = found
                    advance()

    estimate(segments, "Estimating")
    if columns.labels is not None:
        fits = (found for found in results.values() if isinstance(found, Fit))
        everyone = any(fit.estimate.estimand == "population" for fit in fits)
        segments += segments_of(columns.labels, ~read & everyone)
        warnings += follows_arm(Z, columns.labels, segments[1:])
        estimate(segments[1:], "Estimating segments")
    analysis = gathered(results, study, segments, getattr(columns.labels, "name", None), level)
    with silenced():
        notes = [*columns.notes, *study.notes, *study.cap_notes(), *analysis.notes]
        if Z.level is not None:
            table, said = level_table(study, segments, average, level)
            analysis = replace(analysis, saturation=table)
            notes += said
        path = study.path()
    analysis = replace(
        analysis, warnings=(*warnings, *analysis.warnings), notes=tuple(notes), path=path
    )
    for message in analysis.warnings:
        warn(message)
    return analysis
