"""From estimates to the table, with the tests that span its rows."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.messages import code_of, listing, prefixed
from netexp._support.types import Array
from netexp.analysis._result import ALL, Analysis
from netexp.analysis._segments import Segment, differ
from netexp.analysis._study import Metric, Study
from netexp.estimators import Estimate, Fit

COLUMNS = (
    *("metric", "segment", "effect", "std_error", "ci_low", "ci_high", "p_value", "adjusted_p"),
    *("control_mean", "lift", "lift_low", "lift_high", "df", "about", "note"),
    *("plain_difference", "raw_treated_mean", "raw_control_mean", "n_raw_treated", "n_raw_control"),
    *("n_units", "n_clusters"),
)


def holm(p: Array) -> Array:
    """p-values adjusted for there being several; a NaN stays one, and does not count."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(p.size, np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(order.size, 0, -1)), 1)
    return adjusted


def _adjusted(table: pd.DataFrame, metrics: dict[str, Metric]) -> Array:
    """A row per take-up repeats its outcome's test, so it joins no family."""
    of = {k: str(m.columns[0]) for k, m in metrics.items() if m.kind == "per take-up"}
    adjusted = holm(table["p_value"].mask(table["metric"].isin(of)).to_numpy(np.float64))
    by_row = dict(zip(zip(table["metric"], table["segment"], strict=True), adjusted, strict=True))
    return np.array([by_row[of.get(metric, metric), segment] for metric, segment in by_row])


def _by_subject(
    estimates: dict[tuple[str, str], Estimate], kind: str, metrics: dict[str, Metric]
) -> list[str]:
    """Each warning or note once, with the rows that it is about unless it is about all."""
    subjects: dict[str, list[tuple[str, str]]] = {}
    for key, estimate in estimates.items():
        for message in getattr(estimate, kind):
            subjects.setdefault(message, []).append(key)
    said: list[str] = []
    main = {name for name, metric in metrics.items() if metric.kind != "per take-up"}
    for message, keys in subjects.items():
        overall = [metric for metric, segment in keys if segment == ALL]
        if overall and (main <= set(overall) or code_of(message) == "per_take_up"):
            said.append(message)
        elif overall:
            said.append(prefixed(f"For {listing(overall)}: ", message))
        elif kind == "warnings" and code_of(message) != "dropped":
            names = list(dict.fromkeys(segment for _, segment in keys))
            said.append(prefixed(f"In the segment {listing(names)}: ", message))
    return said


def gathered(
    results: dict[tuple[str, str], Fit | str],
    study: Study,
    segments: list[Segment],
    by: Any,
    level: float,
) -> Analysis:
    metrics = study.metrics
    fits = {key: found for key, found in results.items() if isinstance(found, Fit)}
    estimates = {key: fit.estimate for key, fit in fits.items()}
    rows = []
    for metric in metrics:
        for segment in segments:
            name, about, _ = segment
            found = estimates.get((metric, name)) or results[metric, name]
            row: dict[str, Any] = (
                found.row(level) if isinstance(found, Estimate) else {"note": found}
            )
            if row.get("estimand") == "isolated units":
                about = f"the measured units among {about}"
            row |= study.sizes(metrics[metric], segment)
            if (
                isinstance(found, Estimate)
                and found.quotient is None
                and math.isnan(found.lift_interval(level)[0])
            ):
                row["note"] = f"Lift: {found.lift_text(level)}."
            rows.append({"metric": metric, "segment": name, "about": about, "note": "", **row})
    table = pd.DataFrame(rows).reindex(columns=COLUMNS)
    table["adjusted_p"] = _adjusted(table, metrics)
    p_values = [
        differ([fits[m, s.name] for s in segments[1:] if (m, s.name) in fits]) for m in metrics
    ]
    differences = pd.DataFrame({"metric": list(metrics), "p_value": p_values})
    differences["adjusted_p"] = holm(differences["p_value"].to_numpy())
    return Analysis(
        table,
        None if by is None else differences,
        estimates,
        level,
        None if by is None else str(by),
        tuple(_by_subject(estimates, "warnings", metrics)),
        tuple(_by_subject(estimates, "notes", metrics)),
        {key: why for key, why in results.items() if isinstance(why, str)},
    )
