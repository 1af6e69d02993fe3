"""Estimating every metric in every segment."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.checks import check_between
from netexp._support.ids import indexed, keyed, near_misses, rows_by_id
from netexp._support.messages import (
    DrawError,
    Message,
    NetexpError,
    count,
    listing,
    prefixed,
    quote,
    silenced,
    suggestion,
    warn,
)
from netexp._support.progress import progress
from netexp._support.types import Array
from netexp.analysis._result import ALL, Analysis
from netexp.analysis._segments import Segment, follows_arm, segments_of, unless_too_small
from netexp.analysis._table import gathered
from netexp.assignment import Assignment
from netexp.estimators import (
    BaseEstimator,
    Fit,
    check_assignment,
    covariates_for,
    outcome_array,
    ratio_fit,
    run,
    usual_estimator,
)


def _metrics(outcomes: Any, ratios: Any) -> dict[str, tuple[Any, ...]]:
    outcomes = [outcomes] if isinstance(outcomes, str) else list(outcomes)
    if isinstance(ratios, str) or not all(
        isinstance(r, list | tuple) and len(r) == 2 for r in ratios
    ):
        raise NetexpError(
            f"ratios must be a list of pairs, such as [('clicks', 'views')]; got {quote(ratios)}."
        )
    metrics = {str(name): (name,) for name in outcomes} | {f"{a}/{b}": (a, b) for a, b in ratios}
    if not metrics:
        raise NetexpError("There is nothing to analyze. Name columns in outcomes= or ratios=.")
    return metrics


def _joined(Z: Assignment, data: Any, names: Sequence[Any]) -> tuple[pd.DataFrame, list[str]]:
    """The named columns in the order of the units, and warnings about the join."""
    table = indexed(keyed(data), Z.units)
    if not isinstance(table, pd.DataFrame):
        raise NetexpError(f"data must be a DataFrame indexed by id; got {type(data).__name__}.")
    for name in names:
        found = list(table.columns).count(name)
        if found != 1:
            raise NetexpError(
                f"data has {found or 'no'} column{'s' * bool(found)} named {quote(name)}. It has "
                f"{listing(table.columns, 12)}.{suggestion(name, map(str, table.columns))}"
            )
    rows, strangers = rows_by_id(Z.units, table.index, "data")
    warnings: list[str] = []
    if len(strangers):
        hint = near_misses(Z.units[rows < 0], strangers)
        text = f"Ignored {count(len(strangers), 'id')} not in the network: {listing(strangers)}."
        warnings.append(Message("unknown_ids", text + hint))
    return table[list(names)].reset_index(drop=True).reindex(rows), warnings


def _numbers(Z: Assignment, column: pd.Series, read: Array) -> Array:
    if column.dtype.kind in "biuf":
        return outcome_array(Z.units, column.to_numpy(np.float64, na_value=np.nan), read)[0]
    return outcome_array(Z.units, column.to_numpy(object, na_value=np.nan), read)[0]


class _Study(NamedTuple):
    """What all rows of the table share."""

    Z: Assignment
    estimator: BaseEstimator
    options: dict[str, Any]
    columns: dict[Any, Array]
    metrics: dict[str, tuple[Any, ...]]

    def rows(self, segment: Segment) -> Iterator[tuple[str, Fit | str]]:
        """Each metric's fit, or why it has none. They share what depends on the segment alone."""
        whole = segment.mask is None
        part = self.Z if whole else self.Z.within(segment.mask)
        for metric, names in self.metrics.items():
            try:
                with _named(metric, len(self.metrics) > 1 and whole):
                    yield metric, self._fit(part, segment, [self.columns[name] for name in names])
            except DrawError as error:
                if error.code == "no_ratio":
                    yield metric, error.args[0]
                elif whole:
                    raise
                else:
                    yield metric, Message("too_small", f"Too small or too uniform. {error}")

    def _fit(self, part: Assignment, segment: Segment, values: list[Array]) -> Fit | str:
        if len(values) == 2:
            fit = ratio_fit(self.estimator, part, values[0], values[1], self.options)
        else:
            fit = run(self.estimator, part, values[0], self.options)
        if segment.mask is None:
            return fit.reduced()
        seen = segment.mask & self.estimator.reads(self.Z) & ~np.isnan(sum(values))
        return unless_too_small(fit.reduced(), self.estimator.position(self.Z)[seen])


def analyze(
    Z: Assignment,
    data: Any,
    *,
    outcomes: Sequence[str] = (),
    ratios: Sequence[tuple[str, str]] = (),
    by: str | None = None,
    estimator: BaseEstimator | None = None,
    X: Any = None,
    level: float = 0.95,
    missing: str | None = None,
) -> Analysis:
    """Estimate several metrics, overall and by segment, with lifts and adjusted p-values.

    Parameters
    ----------
    Z : Assignment
        From a design's ``assign`` or ``observe``, or from `load_assignment`.
    data : DataFrame
        Indexed by id.
    outcomes : names of columns
        Metrics that are means.
    ratios : pairs of names
        Metrics that are mean(numerator) / mean(denominator), such as clicks per view.
    by : name of a column, optional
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
    """
    check_assignment(Z, "analyze")
    level = check_between("level", level, 0, 1)
    metrics = _metrics(outcomes, ratios)
    chosen = usual_estimator(Z) if estimator is None else estimator
    if not isinstance(chosen, BaseEstimator):
        raise NetexpError(f"estimator must be an estimator such as DoseResponse(); got {chosen!r}.")
    names = list(dict.fromkeys(name for parts in metrics.values() for name in parts))
    table, warnings = _joined(Z, data, list(dict.fromkeys([*names, *([] if by is None else [by])])))
    options = covariates_for(chosen, Z, X) | ({"missing": missing} if missing else {})
    read = chosen.reads(Z)
    columns = {}
    for name in names:
        with _named(name, len(names) > 1):
            columns[name] = _numbers(Z, table[name], read)
    if by in names:
        raise NetexpError(
            f"{quote(by)} is both an outcome and the segments. Segment by a trait from before the "
            "experiment: one that treatment changes gives false differences."
        )
    segments = [Segment(ALL, f"all {count(Z.about.sum(), 'unit')}", None)]
    study = _Study(Z, chosen, options, columns, metrics)
    results: dict[tuple[str, str], Fit | str] = {}

    def estimate(some: list[Segment], label: str) -> None:
        with silenced(), progress(label, len(metrics) * len(some)) as advance:
            for segment in some:
                for metric, found in study.rows(segment):
                    results[metric, segment.name] = found
                    advance()

    estimate(segments, "Estimating")
    if by is not None:
        fits = (found for found in results.values() if isinstance(found, Fit))
        everyone = any(fit.estimate.estimand == "population" for fit in fits)
        segments += segments_of(table[by], ~read & everyone)
        warnings += follows_arm(Z, table[by], segments[1:])
        estimate(segments[1:], "Estimating segments")
    analysis = gathered(results, metrics, segments, by, level, warnings)
    for message in analysis.warnings:
        warn(message)
    return analysis


@contextmanager
def _named(metric: Any, several: bool) -> Iterator[None]:
    """Say which metric an error is about."""
    try:
        yield
    except NetexpError as error:
        if not several or error.code == "no_ratio":
            raise
        raise type(error)(prefixed(f"For {quote(metric)}: ", error.args[0])) from None
