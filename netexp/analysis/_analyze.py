"""Estimating every metric in every segment."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from netexp._support.checks import check_between
from netexp._support.ids import indexed, keyed, near_misses, rows_by_id
from netexp._support.messages import (
    DrawError,
    NetexpError,
    count,
    listing,
    quote,
    silenced,
    suggestion,
    warn,
)
from netexp._support.progress import progress
from netexp._support.types import Array
from netexp.analysis._result import ALL, Analysis
from netexp.analysis._table import Segment, gathered
from netexp.assignment import Assignment
from netexp.estimators import (
    BaseEstimator,
    Estimate,
    check_assignment,
    covariates_for,
    outcome_array,
    usual_estimator,
)

_LEAST = 10  # units that a segment needs in each arm
_MOST_SEGMENTS = 100


def _ratio(
    estimator: BaseEstimator, Z: Assignment, top: Array, bottom: Array, extra: dict[str, Any]
) -> Estimate:
    """mean(top) / mean(bottom), all treated against none, with a linearized variance."""
    lost = np.isnan(top + bottom)
    above, below = (
        estimator.estimate(Z, np.where(lost, np.nan, y), **extra) for y in (top, bottom)
    )
    if math.isnan(below.control_mean):
        raise NetexpError(
            f"A ratio needs the control mean, which {type(estimator).__name__} does not give. Let "
            "its Estimate carry control_mean, or use a built-in estimator."
        )
    tops, bottoms = (np.array([e.control_mean, e.control_mean + e.effect]) for e in (above, below))
    treated_variance = below.control_std_error**2 + 2 * below.covariance + below.std_error**2
    errors = np.sqrt(np.maximum([below.control_std_error**2, treated_variance], 0))
    if bottoms.prod() <= 0 or (np.abs(bottoms) <= stdtrit(below.df, 0.975) * errors).any():
        raise _NoRatio("The denominator's mean could be zero, so there is no ratio.")
    ratios, at = tops / bottoms, estimator.position(Z)
    ratio, scale = (ends[0] + (ends[1] - ends[0]) * at for ends in (ratios, bottoms))
    result = estimator.estimate(Z, (top - ratio * bottom) / scale + ratio - ratios[0], **extra)
    return replace(
        result,
        effect=ratios[1] - ratios[0],
        control_mean=ratios[0],
        warnings=tuple(dict.fromkeys((*above.warnings, *below.warnings, *result.warnings))),
        notes=tuple(note for note in result.notes if not note.startswith("Had the dropped")),
        missing_bounds=None,
    )


class _NoRatio(DrawError):
    pass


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
    warnings = []
    if len(strangers):
        hint = near_misses(Z.units[rows < 0], strangers)
        warnings.append(
            f"Ignored {count(len(strangers), 'id')} not in the network: {listing(strangers)}.{hint}"
        )
    return table[list(names)].reset_index(drop=True).reindex(rows), warnings


def _segments(labels: pd.Series, unread: Array) -> Iterator[Segment]:
    by, lost = labels.name, labels.isna().to_numpy()
    if lost[unread].sum() > unread.sum() / 2:
        raise NetexpError(
            f"{quote(by)} is missing for most of the units that were not measured. A segment's "
            "effect is about all of its units, so give the value of every unit."
        )
    codes, names = pd.factorize(labels)
    if len(names) > _MOST_SEGMENTS:
        raise NetexpError(
            f"{quote(by)} has {len(names):,} values, and segments are limited to {_MOST_SEGMENTS}. "
            "Group its values, or choose another column."
        )
    numeric = labels.dtype.kind in "biuf"
    for code in sorted(range(len(names)), key=lambda k: names[k] if numeric else str(names[k])):
        name = f"{names[code]:.15g}" if labels.dtype.kind == "f" else str(names[code])
        about = f"the {count((codes == code).sum(), 'unit')} whose {by} is {name}"
        yield Segment(f"{by}={name}" if name == ALL else name, about, codes == code)
    if lost.any():
        yield Segment(f"no {by}", f"the {count(lost.sum(), 'unit')} with no {by}", lost)


def _unless_too_small(found: Estimate, position: Array) -> Estimate | str:
    reached, spared = np.count_nonzero(position > 0), np.count_nonzero(position < 1)
    if min(reached, spared) < _LEAST or position.size < 2 * _LEAST:
        return f"Too small: it has {reached:,} treated and {spared:,} control units."
    return found if found.df >= 1.5 else "Too small: it lies in too few clusters."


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
    level, metrics = check_between("level", level, 0, 1), _metrics(outcomes, ratios)
    chosen = usual_estimator(Z) if estimator is None else estimator
    if not isinstance(chosen, BaseEstimator):
        raise NetexpError(f"estimator must be an estimator such as DoseResponse(); got {chosen!r}.")
    names = list(dict.fromkeys(name for parts in metrics.values() for name in parts))
    table, warnings = _joined(Z, data, list(dict.fromkeys([*names, *([] if by is None else [by])])))
    extra, read = (
        covariates_for(chosen, Z, X) | ({"missing": missing} if missing else {}),
        chosen.reads(Z),
    )
    columns = {}
    for name in names:
        with _named(name, len(names) > 1):
            columns[name] = outcome_array(Z.units, table[name].to_numpy(na_value=np.nan), read)[0]
    if by in names:
        raise NetexpError(
            f"{quote(by)} is both an outcome and the segments. Segment by a trait from before the "
            "experiment: one that treatment changes gives false differences."
        )
    segments = [Segment(ALL, f"all {count(Z.about.sum(), 'unit')}", None)]
    results: dict[tuple[str, str], Estimate | str] = {}

    def estimate(part: Assignment, parts: tuple[Any, ...]) -> Estimate:
        if len(parts) == 2:
            return _ratio(chosen, part, columns[parts[0]], columns[parts[1]], extra)
        return chosen.estimate(part, columns[parts[0]], **extra)

    def run(segment: Segment, advance: Any) -> None:
        # Segment by segment, so that all metrics share what depends on the assignment alone.
        part = Z if segment.mask is None else Z.within(segment.mask)
        for metric, parts in metrics.items():
            found: Estimate | str
            try:
                with _named(metric, len(metrics) > 1 and segment.mask is None):
                    found = estimate(part, parts)
                if segment.mask is not None:
                    seen = segment.mask & read & ~np.isnan(sum(columns[name] for name in parts))
                    found = _unless_too_small(found, chosen.position(Z)[seen])
            except DrawError as error:
                if segment.mask is None and not isinstance(error, _NoRatio):
                    raise
                found = str(error)
                if not isinstance(error, _NoRatio):
                    found = f"Too small or too uniform. {found}"
            results[metric, segment.name] = found
            advance()

    with silenced():
        with progress("Estimating", len(metrics)) as advance:
            run(segments[0], advance)
        if by is not None:
            everyone = any(
                getattr(found, "estimand", "") == "population" for found in results.values()
            )
            segments += _segments(table[by], ~read & everyone)
        with progress("Estimating segments", len(metrics) * len(segments[1:])) as advance:
            for segment in segments[1:]:
                run(segment, advance)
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
        if not several or isinstance(error, _NoRatio):
            raise
        raise type(error)(f"For {quote(metric)}: {error}") from None
