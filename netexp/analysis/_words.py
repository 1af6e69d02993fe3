"""An analysis in plain words: what was found, and what to do."""

from __future__ import annotations

import math
from types import SimpleNamespace
from typing import Any

import pandas as pd

from netexp._support.display import interval_text, number, p_text
from netexp._support.messages import code_of

ALL = "all"
TRIGGERED, UNTRIGGERED, DILUTED = "triggered", "not triggered", "all, via triggered"
_FEW_ARMS = 2  # variants, each of which gets a sentence even without a clear effect
_CAUSES = {
    "total": "Treating {}",
    "policy": "Treating {}",
    "direct": "A unit's own treatment",
    "spillover": "Treating a unit's neighbours",
}
_LEVEL_CAUSES = {
    "direct": "Being treated changes {}",
    "spillover": "Raising the treated share changes {} among the untreated",
    "spillover_treated": "Raising the treated share changes {} among the treated",
}


def key_of(row: Any) -> tuple[str, ...]:
    """The key of a table's row among the estimates."""
    return row.metric, row.segment, *([row.arm] if hasattr(row, "arm") else [])


def _levels_text(row: Any) -> str:
    share = getattr(row, "share", row.level)
    if pd.isna(row.against):
        return f"at {share:.0%}"
    return f"from {getattr(row, 'against_share', row.against):.0%} to {share:.0%}"


def contrast_text(row: Any) -> str:
    return f"{row.contrast.replace('_treated', ' on treated')} {_levels_text(row)}"


def exposure_text(row: Any) -> str:
    exposed = {"0": "unexposed", "0.0": "unexposed", "1": "exposed"}.get(str(row.exposed))
    return f"{'treated' if row.treated else 'untreated'}, {exposed or f'exposure {row.exposed}'}"


def _per_take_up(row: Any) -> str:
    name = row.metric.removesuffix(" per take-up")
    if not math.isfinite(row.ci_low):
        return f"The offer moves take-up too little to give an effect on {name} per take-up"
    ends = f"{number(row.ci_low, 3)} to {number(row.ci_high, 3)}"
    return f"For each unit that takes it up, {name} changes by {number(row.effect, 3)} ({ends})"


def _finding(row: Any, estimate: Any, alpha: float, n_tests: int) -> str:
    if estimate.quotient is not None:
        return _per_take_up(row) + (f", under {estimate.arms[0]}" if estimate.arms else "")
    low = number(row.ci_low, 3)
    high = number(row.ci_high, 3)
    size = number(abs(row.effect), 3)
    whose = f" of {estimate.arms[0]}" if estimate.arms else ""
    if estimate.contrast == "policy" and not estimate.arms:
        whose = f" of treating {estimate.rollout}"
    each = f" per {estimate.period}" * estimate.per_period
    if math.isnan(row.ci_low):
        return f"The effect{whose} on {row.metric} is {number(row.effect, 3)}, with no interval"
    if row.adjusted_p <= alpha:
        cause = _CAUSES[estimate.contrast].format(estimate.rollout)
        cause = "Being treated" if estimate.estimand == "naive" else cause
        if estimate.arms and estimate.contrast == "total":
            cause = f"Giving {estimate.rollout} {estimate.arms[0]} in place of {estimate.arms[1]}"
        elif estimate.arms:
            cause += f" with {estimate.arms[0]} in place of {estimate.arms[1]}"
        verb = "raises" if row.effect > 0 else "lowers"
        ends = f"{low} to {high}" if row.effect > 0 else f"{high.lstrip('-')} to {low.lstrip('-')}"
        lift = "" if math.isnan(row.lift_low) else f", or {abs(row.lift):.1%}"
        return f"{cause} {verb} {row.metric} by {size} ({ends}){each}{lift}"
    if row.p_value <= alpha:
        return (
            f"The effect{whose} on {row.metric} ({low} to {high}) could be chance, given that "
            f"{n_tests} were tested"
        )
    return (
        f"No clear effect{whose} on {row.metric}: the estimate is {number(row.effect, 3)}{each}, "
        f"and it could be anywhere from {low} to {high}"
    )


def in_a_sentence(estimate: Any, metric: str, level: float) -> str:
    """One estimate, in a sentence."""
    row = SimpleNamespace(**estimate.row(level), metric=metric, adjusted_p=estimate.p_value)
    return _finding(row, estimate, 1 - level, 1) + "."


def _level_findings(analysis: Any) -> list[str]:
    """What each outcome's effects by saturation come to, in words."""
    table = analysis.saturation
    table = table[(table["segment"] == ALL) & table["metric"].isin(table.attrs["outcomes"])]
    said = []
    for (metric, contrast), rows in table.groupby(["metric", "contrast"], sort=False):
        if contrast not in _LEVEL_CAUSES:
            continue
        parts = [
            f"{number(row.effect, 3)} ({interval_text(row.ci_low, row.ci_high)}) "
            f"{_levels_text(row)}"
            for row in rows.itertuples()
        ]
        unclear = rows["p_value"] > 1 - analysis.level
        which = "That" if len(rows) == 1 else "Each" if unclear.all() else "Some of these"
        verdict = f" {which} could be zero." * bool(unclear.any())
        said.append(
            f"{_LEVEL_CAUSES[contrast].format(metric)} by {', and by '.join(parts)}.{verdict}"
        )
    return said


def _is_carried(estimate: Any) -> bool:
    return estimate.quotient is not None or "extrapolation" in map(code_of, estimate.warnings)


def sentences(analysis: Any) -> list[str]:
    alpha = 1 - analysis.level
    table = analysis.table
    differences = analysis.differences
    tested = () if differences is None else differences.assign(segment=ALL).itertuples()
    differ = {key_of(row): row.adjusted_p for row in tested}
    said = [] if analysis.saturation is None else _level_findings(analysis)
    for row in table[table["segment"] == ALL].itertuples():
        estimate = analysis.estimates.get(key_of(row))
        if analysis.saturation is not None and (estimate is None or _is_carried(estimate)):
            continue  # its own levels answer better
        if (
            hasattr(row, "arm")
            and table["arm"].nunique() > _FEW_ARMS
            and not row.adjusted_p <= alpha
        ):
            continue  # the table has it
        if estimate is None:
            said.append(f"For {row.metric}: {row.note}")
            continue
        words = _finding(row, estimate, alpha, table["p_value"].count())
        if not math.isnan(p := differ.get(key_of(row), math.nan)):
            verdict = "it differs" if p <= alpha else "no clear difference"
            words += f"; {verdict} by {analysis.by} (adjusted p {p_text(p)})"
        said.append(words + ".")
        said += _on_triggered(analysis, key_of(row))
    return said


def _on_triggered(analysis: Any, key: tuple[str, ...]) -> list[str]:
    triggered, diluted = (
        analysis.estimates.get((key[0], x, *key[2:])) for x in (TRIGGERED, DILUTED)
    )
    if triggered is None or not analysis.has_triggers:
        return []
    text = f"Among those who reached the feature, the effect is {triggered.summary(analysis.level)}"
    if diluted is not None:
        text += (
            f"; if nobody else is affected, that is {diluted.summary(analysis.level)} over everyone"
        )
    return [f"{text}."]
