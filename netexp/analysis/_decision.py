"""What to do, in words: stop or go on, which arm, and whether each margin holds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from netexp._support.display import p_text
from netexp._support.messages import code_of
from netexp.analysis._metrics import BROKEN, HOLDS, UNKNOWN
from netexp.analysis._words import ALL


def _and(names: Any) -> str:
    *first, last = dict.fromkeys(names)
    return f"{', '.join(first)} and {last}" if first else str(last)


def _margins(analysis: Any, table: pd.DataFrame) -> Iterator[str]:
    words = {HOLDS: "holds", BROKEN: "is broken", UNKNOWN: "is not known yet to hold"}
    for name, rows in table[table["margin"] != ""].groupby("metric", sort=False):
        bounds = zip(("at least", "at most"), analysis.metrics[name].margins, strict=True)
        margin = " and ".join(f"{side} {100 * x:+g}%" for side, x in bounds if math.isfinite(x))
        verdicts = [
            words[str(verdict)] + (f" under {_and(some['arm'])}" if "arm" in some else "")
            for verdict, some in rows.groupby("margin", sort=False)
        ]
        yield f"The margin on {name}, a lift of {margin}, {', and '.join(verdicts)}."


def _leading(analysis: Any, table: pd.DataFrame) -> pd.DataFrame:
    """The first metric's rows, with each arm's clear ``gain`` and whether its margins allow it."""
    rows = table[table["metric"] == table["metric"].iloc[0]]
    metric = analysis.metrics.get(rows["metric"].iloc[0])
    sign = -1 if metric and metric.at_most is not None and metric.at_least is None else 1
    arms = table.get("arm", pd.Series("", table.index))
    states = {x: arms[rows.index].isin(arms[table["margin"] == x]) for x in (BROKEN, UNKNOWN)}
    clear = rows["adjusted_p"] <= 1 - analysis.level
    return rows.assign(
        gain=sign * rows["effect"] * clear,
        broken=states[BROKEN],
        open=states[UNKNOWN],
        verb="raises" if sign > 0 else "lowers",
    )


def _which_arm(analysis: Any, rows: pd.DataFrame) -> str:
    metric, verb, against = rows["metric"].iloc[0], rows["verb"].iloc[0], analysis.against
    better = rows[rows["gain"] > 0].sort_values("gain", ascending=False)
    allowed = better[~better["broken"]]
    if better.empty:
        p = p_text(analysis.joint["p_value"].iloc[0])
        return f"No arm clearly {verb} {metric} against {against} (joint test of all arms: p {p})."
    if allowed.empty:
        is_running = analysis.progress and analysis.progress[0] < analysis.progress[1]
        verdict = "No arm has won so far" if is_running else f"Keep {against}"
        return f"{verdict}: each arm that clearly {verb} {metric} breaks a margin."
    best = allowed.iloc[0]
    text = f"Best arm: {best['arm']}, which {verb} {metric} by the most"
    text += " without breaking a margin" * bool(better["broken"].any())
    text += ", though a margin is still open" * bool(best["open"])
    rivals = rows[(rows["arm"] != best["arm"]) & ~rows["broken"]]
    close = rivals[(rivals["ci_high"] >= best["effect"]) & (rivals["ci_low"] <= best["effect"])]
    return text + (f". {_and(close['arm'])} may do as well." if len(close) else ".")


def _stop_or_go(analysis: Any, rows: pd.DataFrame) -> str:
    now, planned, unit = analysis.progress
    when, metric = f"{unit} {now} of {planned}", rows["metric"].iloc[0]
    if {"uneven_presence", "repeated_rows"} & set(map(code_of, analysis.warnings)):
        return f"Do not decide yet, at {when}: first check the data, as the warning says."
    if now >= planned:
        return f"Stop: the experiment has run its planned {planned} {unit}s."
    won = (rows["gain"] > 0) & ~rows["broken"]
    if rows["broken"].all():
        return f"Stop, at {when}: a margin is broken."
    if (won & ~rows["open"]).any() or ((rows["gain"] < 0) | rows["broken"]).all():
        return f"Stop, at {when}: the effect on {metric} is clear, even with a look every {unit}."
    why = "a margin is still open" if won.any() else f"the effect on {metric} is not clear yet"
    return f"Go on, at {when}: {why}."


def decision(analysis: Any) -> list[str]:
    table = analysis.table[analysis.table["segment"] == ALL]
    rows = _leading(analysis, table)
    said = [_stop_or_go(analysis, rows)] if analysis.progress else []
    said += [] if analysis.against is None else [_which_arm(analysis, rows)]
    return [*said, *_margins(analysis, table)]
