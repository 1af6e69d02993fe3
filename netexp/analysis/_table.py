"""From estimates to the table, with the tests that span its rows."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.messages import code_of, listing, prefixed
from netexp._support.types import Array
from netexp.analysis._metrics import Metric, PerTakeUp
from netexp.analysis._result import ALL, Analysis
from netexp.analysis._segments import Segment
from netexp.estimators import Estimate, Result, differ, holm

COLUMNS = (
    *("metric", "segment", "effect", "std_error", "ci_low", "ci_high", "p_value", "adjusted_p"),
    *("control_mean", "lift", "lift_low", "lift_high", "df", "about", "note"),
    *("plain_difference", "raw_treated_mean", "raw_control_mean", "n_raw_treated", "n_raw_control"),
    *(
        "n_units",
        "n_clusters",
        "noise",
        "allowance_share",
        "plain_effect",
        "plain_low",
        "plain_high",
    ),
)


class Row(NamedTuple):
    metric: Metric
    segment: Segment
    result: Result | str  # or why there is none
    n_units: int
    n_clusters: int

    @property
    def key(self) -> tuple[str, str]:
        return self.metric.title, self.segment.name

    @property
    def estimate(self) -> Estimate | None:
        return self.result.estimate if isinstance(self.result, Result) else None

    def cells(self, level: float) -> dict[str, Any]:
        cells = dict(zip(("metric", "segment"), self.key, strict=True))
        cells |= {"about": self.segment.about, "note": ""}
        sizes = {"n_units": self.n_units, "n_clusters": self.n_clusters}
        estimate = self.estimate
        if estimate is None:
            return {**cells, **sizes, "note": self.result}
        if estimate.estimand == "isolated units":
            cells["about"] = f"the measured units among {self.segment.about}"
        if estimate.quotient is None and math.isnan(estimate.lift_interval(level)[0]):
            cells["note"] = f"Lift: {estimate.lift_text(level)}."
        return {**cells, **sizes, **estimate.row(level)}


def _adjusted(table: pd.DataFrame, metrics: dict[str, Metric]) -> Array:
    """A row per take-up repeats its outcome's test, so it joins no family."""
    of = {k: m.outcome.title for k, m in metrics.items() if isinstance(m, PerTakeUp)}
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
    main = {name for name, metric in metrics.items() if not isinstance(metric, PerTakeUp)}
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


def gathered(rows: list[Row], by: Any, level: float) -> Analysis:
    metrics = {row.metric.title: row.metric for row in rows}
    rows = [row for name in metrics for row in rows if row.metric.title == name]
    estimates = {row.key: row.estimate for row in rows if row.estimate is not None}
    table = pd.DataFrame([row.cells(level) for row in rows]).reindex(columns=COLUMNS)
    table["adjusted_p"] = _adjusted(table, metrics)
    in_segments = [row for row in rows if row.segment.mask is not None]
    p_values = [
        differ([r.result for r in in_segments if r.key[0] == name and isinstance(r.result, Result)])
        for name in metrics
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
        {row.key: row.result for row in rows if isinstance(row.result, str)},
    )
