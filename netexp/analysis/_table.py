"""From estimates to the table, with the tests that span its rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from netexp._support.messages import listing
from netexp._support.types import Array
from netexp.analysis._result import ALL, Analysis
from netexp.estimators import Estimate

COLUMNS = (
    *("metric", "segment", "effect", "std_error", "ci_low", "ci_high", "p_value", "adjusted_p"),
    *("control_mean", "lift", "lift_low", "lift_high", "df", "about", "note"),
)


class Segment(NamedTuple):
    name: str
    about: str
    mask: Array | None


def holm(p: Array) -> Array:
    """p-values adjusted for there being several; a NaN stays one, and does not count."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(p.size, np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(order.size, 0, -1)), 1)
    return adjusted


def _differ(estimates: Sequence[Estimate]) -> float:
    """Welch's test that some independent effects are equal."""
    effect, error, df = np.reshape(
        [(e.effect, e.std_error, e.df) for e in estimates if e.std_error > 0], (-1, 3)
    ).T
    k, weight = effect.size, error**-2.0
    if k < 2:
        return math.nan
    between = weight @ (effect - weight @ effect / weight.sum()) ** 2 / (k - 1)
    doubt = max(((1 - weight / weight.sum()) ** 2 / df).sum(), 1e-9) / (k * k - 1)
    return float(fdtrc(k - 1, 1 / (3 * doubt), between / (1 + 2 * (k - 2) * doubt)))


def _by_subject(estimates: dict[tuple[str, str], Estimate], kind: str, n_metrics: int) -> list[str]:
    """Each warning or note once, with the rows that it is about unless it is about all."""
    subjects: dict[str, list[tuple[str, str]]] = {}
    for key, estimate in estimates.items():
        for message in getattr(estimate, kind):
            subjects.setdefault(message, []).append(key)
    said = []
    for message, keys in subjects.items():
        overall = [metric for metric, segment in keys if segment == ALL]
        if len(overall) == n_metrics:
            said.append(message)
        elif overall:
            said.append(f"For {listing(overall)}: {message}")
        elif kind == "warnings" and not message.startswith("Dropped"):
            said.append(
                f"In the segment {listing(list(dict.fromkeys(s for _, s in keys)))}: {message}"
            )
    return said


def gathered(
    results: dict[tuple[str, str], Estimate | str],
    metrics: dict[str, tuple[Any, ...]],
    segments: list[Segment],
    by: Any,
    level: float,
    warnings: list[str],
) -> Analysis:
    estimates = {key: found for key, found in results.items() if isinstance(found, Estimate)}
    rows = []
    for metric in metrics:
        for name, about, _ in segments:
            found = results[metric, name]
            row = found.row(level) if isinstance(found, Estimate) else {"note": found}
            if row.get("estimand") == "isolated units":
                about = f"the measured units among {about}"
            if isinstance(found, Estimate) and math.isnan(found.lift_interval(level)[0]):
                row["note"] = f"Lift: {found.lift_text(level)}."
            rows.append({"metric": metric, "segment": name, "about": about, "note": "", **row})
    table = pd.DataFrame(rows).reindex(columns=COLUMNS)
    table["adjusted_p"] = holm(table["p_value"].to_numpy(np.float64))
    differ = {
        m: _differ([estimates[m, s.name] for s in segments[1:] if (m, s.name) in estimates])
        for m in metrics
    }
    differences = pd.DataFrame({"metric": list(differ), "p_value": list(differ.values())})
    differences["adjusted_p"] = holm(differences["p_value"].to_numpy())
    return Analysis(
        table,
        None if by is None else differences,
        estimates,
        level,
        None if by is None else str(by),
        (*warnings, *_by_subject(estimates, "warnings", len(metrics))),
        tuple(_by_subject(estimates, "notes", len(metrics))),
    )
