"""The table of a two-stage trial, for every metric and segment."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from netexp._support.messages import DrawError
from netexp.analysis._segments import Segment
from netexp.analysis._study import Metric, Study
from netexp.estimators import Contrast, per_take_up, ratio_of, two_stages


def _table(
    study: Study, segment: Segment, metric: Metric, average: str, level: float
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    part = study.Z if segment.mask is None else study.Z.within(segment.mask)
    lost = np.isnan(sum(study.values[name] for name in metric.columns))
    stages = []
    for name in metric.columns:
        options = study.options[name]
        y = np.where(lost, np.nan, study.values[name])
        missing = options.get("missing", study.estimator.missing)
        stages.append(two_stages(part, y, options.get("X"), average, missing)[0])
    contrasts: list[Contrast] = []
    for top, *rest in zip(*(each.contrasts() for each in stages), strict=True):
        if metric.kind not in ("mean", "ratio") and rest and top.name.startswith("spillover"):
            continue  # spillover does not come from a unit's own take-up
        combine = ratio_of if metric.kind == "ratio" else per_take_up
        with suppress(DrawError):
            contrasts.append(top._replace(fit=combine(top.fit, rest[0].fit)) if rest else top)
    return stages[0].table(contrasts, level), stages[0].means(), list(stages[0].notes())


def level_table(
    study: Study, segments: list[Segment], average: str, level: float
) -> tuple[pd.DataFrame, list[str]]:
    """Its ``attrs["means"]`` has the first metric's means by level and arm."""
    tables = {}
    notes: list[str] = []
    means = None
    for name, metric in study.metrics.items():
        for segment in segments:
            try:
                tables[name, segment.name], found, said = _table(
                    study, segment, metric, average, level
                )
            except DrawError:
                if segment.mask is None and metric.kind == "mean":
                    raise
                continue
            means = (name, found.to_dict("list")) if means is None else means
            notes += said if segment.mask is None else []
    if not tables:
        raise DrawError("No level has a ratio whose denominator is clearly not zero. Use means.")
    table = (
        pd.concat(tables, names=["metric", "segment"]).reset_index([0, 1]).reset_index(drop=True)
    )
    table.attrs["means"] = means
    table.attrs["outcomes"] = [
        k for k, m in study.metrics.items() if m.kind in ("mean", "ratio")
    ] or [*study.metrics]
    return table, list(dict.fromkeys(notes))
