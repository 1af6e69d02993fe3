"""From estimates to the table, with the tests that span its rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.messages import (
    Message,
    code_of,
    listing,
    prefixed,
)
from netexp.analysis._metrics import Mean, Metric, PerTakeUp
from netexp.analysis._result import Analysis, Key
from netexp.analysis._segments import Segment
from netexp.analysis._words import ALL, DILUTED, TRIGGERED
from netexp.inference import (
    RISK_RATIO,
    Estimate,
    Result,
    benjamini_hochberg,
    differ,
    holm,
    jointly,
    step_down,
)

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
    *(*RISK_RATIO, "margin", "scale", "role", "lee_low", "lee_high"),
)


class Row(NamedTuple):
    metric: Metric
    segment: Segment
    arm: str | None
    result: Result | str  # or why there is none
    n_units: int
    n_clusters: int
    looks: Mapping[int, Estimate] = {}  # by period

    @property
    def key(self) -> Key:
        return self.metric.title, self.segment.name, *([] if self.arm is None else [self.arm])

    @property
    def estimate(self) -> Estimate | None:
        return self.result.estimate if isinstance(self.result, Result) else None

    def cells(self, level: float) -> dict[str, Any]:
        cells: dict[str, Any] = dict(zip(("metric", "segment", "arm"), self.key, strict=False))
        cells |= {"about": self.segment.about, "note": "", "role": self.metric.role or ""}
        cells |= {"margin": self.metric.verdict(self.estimate, level)}
        sizes = {"n_units": self.n_units, "n_clusters": self.n_clusters}
        estimate = self.estimate
        if estimate is None:
            return {**cells, **sizes, "note": self.result}
        if estimate.estimand == "isolated units":
            cells["about"] = f"the measured units among {self.segment.about}"
        if (
            estimate.quotient is None
            and estimate.has_lift
            and math.isnan(estimate.lift_interval(level)[0])
        ):
            cells["note"] = f"Lift: {estimate.lift_text(level)}."
        return {**cells, **sizes, **estimate.row(level)}


def _family(rows: list[Row]) -> list[Row]:
    """Those that share a correction. With roles, they are the rows on which the verdict rests."""
    own = [x for x in rows if not isinstance(x.metric, PerTakeUp) and x.segment.kind != DILUTED]
    if rows[0].metric.role is not None:
        deciding = TRIGGERED if any(x.segment.kind for x in rows) else ALL
        own = [x for x in own if x.metric.role == "primary" and x.segment.name == deciding]
    return [row for row in own if row.estimate is not None]


def _adjusted(rows: list[Row], correction: str) -> list[float]:
    """A row per take-up, or via the triggered, repeats another's test."""
    family = _family(rows)
    results: list[Any] = [row.result for row in family]
    p_values = np.array([result.estimate.p_value for result in results])
    if correction == "fdr":
        adjusted = benjamini_hochberg(p_values)
    else:
        adjusted = holm(p_values) if rows[0].arm is None else step_down(results)
    by_key = {row.key: row.estimate.p_value for row in rows if row.estimate is not None}
    by_key |= zip((row.key for row in family), adjusted, strict=True)

    def tested_as(row: Row) -> Key:
        segment = TRIGGERED if row.segment.kind == DILUTED else row.segment.name
        return getattr(row.metric, "outcome", row.metric).title, segment, *row.key[2:]

    return [by_key.get(tested_as(row), math.nan) for row in rows]


def _by_subject(estimates: dict[Key, Estimate], kind: str, metrics: dict[str, Metric]) -> list[str]:
    """Each warning or note once, with the rows that it is about unless it is about all."""
    subjects: dict[str, list[Key]] = {}
    for key, estimate in estimates.items():
        for message in getattr(estimate, kind):
            subjects.setdefault(message, []).append(key)
    said: list[str] = []
    main = {name for name, metric in metrics.items() if not isinstance(metric, PerTakeUp)}
    all_arms = {key[2:] for key in estimates}
    for message, keys in subjects.items():
        overall = list(dict.fromkeys(key[0] for key in keys if key[1] == ALL))
        arms = list(dict.fromkeys(key[2:] for key in keys))
        if set(arms) != all_arms:
            message = prefixed(f"Under {listing([arm for (arm,) in arms], 12)}: ", message)
        if overall and (main <= set(overall) or code_of(message) == "per_take_up"):
            said.append(message)
        elif overall:
            said.append(prefixed(f"For {listing(overall)}: ", message))
        elif kind == "warnings" and code_of(message) != "dropped":
            names = list(dict.fromkeys(key[1] for key in keys))
            said.append(
                prefixed(f"In the segment {listing(names)}: ", Message(code_of(message), message))
            )
    return said


def _tests(
    rows: list[Row], names: list[str], test: Callable[[list[Result]], float]
) -> pd.DataFrame:
    """One across the rows that agree in the metric, and perhaps the arm. They are a family."""
    groups: dict[tuple[Any, ...], list[Result]] = {}
    for row in rows:
        results = groups.setdefault((row.metric.title, row.arm)[: len(names)], [])
        results += [row.result] if isinstance(row.result, Result) else []
    table = pd.DataFrame(list(groups), columns=names)
    table["p_value"] = np.array([test(results) for results in groups.values()], np.float64)
    return table.assign(adjusted_p=holm(table["p_value"].to_numpy()))


def _looks(rows: list[Row], level: float) -> pd.DataFrame | None:
    kept = "effect", "ci_low", "ci_high", "p_value", "lift", "lift_low", "lift_high"
    looks = [
        {"period": period, "metric": row.metric.title}
        | ({} if row.arm is None else {"arm": row.arm})
        | {name: value for name, value in estimate.row(level).items() if name in kept}
        for row in rows
        for period, estimate in row.looks.items()
    ]
    return pd.DataFrame(looks) if looks else None


def tabulated(rows: list[Row], by: Any, level: float, correction: str) -> Analysis:
    metrics = {row.metric.title: row.metric for row in rows}
    rows = [row for name in metrics for row in rows if row.metric.title == name]
    estimates = {row.key: row.estimate for row in rows if row.estimate is not None}
    names = ["metric"] if rows[0].arm is None else ["metric", "arm"]
    table = pd.DataFrame([row.cells(level) for row in rows]).reindex(columns=[*names, *COLUMNS[1:]])
    table["adjusted_p"] = _adjusted(rows, correction)
    overall = [row for row in rows if row.segment.mask is None]
    in_segments = [row for row in rows if row.segment.mask is not None and not row.segment.kind]
    outcomes = [row for row in overall if not isinstance(row.metric, PerTakeUp)]
    return Analysis(
        table,
        None if by is None else _tests(in_segments, names, differ),
        estimates,
        level,
        None if by is None else str(by),
        tuple(_by_subject(estimates, "warnings", metrics)),
        tuple(_by_subject(estimates, "notes", metrics)),
        {row.key: row.result for row in rows if isinstance(row.result, str)},
        joint=None if rows[0].arm is None else _tests(outcomes, ["metric"], jointly),
        looks=_looks(overall, level),
        metrics=metrics,
        path=_first_path(rows),
    )


def _first_path(rows: list[Row]) -> pd.DataFrame | None:
    """The effect by period of the first outcome that is a mean."""
    for row in rows:
        part, path = row.metric.parts[0], getattr(row.result, "path", None)
        if path is not None and row.segment.mask is None and isinstance(part, Mean):
            path.attrs["outcome"] = part.column + ("" if row.arm is None else f" under {row.arm}")
            return path
    return None
