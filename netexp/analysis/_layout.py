"""The one layout of a result: the answer, the doubts that matter most, then how it came about."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Protocol

import pandas as pd

from netexp._support.display import Facts, p_text
from netexp._support.findings import CODES, DELIVERY
from netexp._support.messages import code_of, prefixed
from netexp.analysis._result import Analysis
from netexp.inference import Estimate

_ALLOWANCE_LEGEND = (
    "Allowance is the part of the interval's width for spillover or carry-over that the data can't "
    "show. The rest is noise."
)
_LEVEL_LEGEND = (
    "Direct: treated against untreated units at one level. Spillover: the untreated, or the "
    "treated, at one level against the next lower. Overall: all units, likewise."
)
_WHY_THEY_DIFFER = (
    "The first effect is the answer. The paper's is about the isolated units, who have few ties "
    "and may respond otherwise. The plain regression misses what passes between the arms."
)
FIRST_DOUBTS = 2  # that stand beside the answer
_ABOUT = {
    "population": "whole population",
    "isolated units": "isolated units only",
    "naive": "ignoring spillover",
}
_IN_BRIEF = (
    " effect",
    "% interval",
    "Estimand",
)  # the ends of the names of an estimate's main facts


class Canvas(Protocol):
    """A terminal or a page."""

    def answer(self, *sentences: str) -> None: ...
    def warnings(self, messages: Iterable[str]) -> None: ...
    def text(self, *paragraphs: str) -> None: ...
    def facts(self, facts: Facts, /, title: str = "") -> None: ...
    def table(self, frame: pd.DataFrame, title: str = "") -> None: ...


def by_gravity(warnings: Iterable[str]) -> list[str]:
    """The distinct warnings, with the most serious first."""

    def rank(message: str) -> int:
        code = code_of(message)
        return CODES.index(code if code in CODES else "other")

    return sorted(dict.fromkeys(warnings), key=rank)


def on_accepted(accepted: Iterable[str]) -> list[str]:
    return [prefixed(f"Accepted ({code_of(message)}): ", message) for message in accepted]


def shown_in_full(analysis: Analysis) -> dict[str, Estimate]:
    """For one metric without segments: its estimate and perhaps the paper's, by their titles."""
    if (main := analysis.only_estimate) is None:
        return {}
    named = {"independent set only" if main.estimator == "ols" else _ABOUT[main.estimand]: main}
    paper = analysis.isolated_units
    return named if paper is None else named | {_ABOUT["isolated units"]: paper}


def show_answer(canvas: Canvas, analysis: Analysis, warnings: Iterable[str]) -> list[str]:
    """Lay out the findings, and return the warnings that are left for the end."""
    doubts = by_gravity([*warnings, *analysis.warnings])
    said = [*analysis.decision(), *analysis.sentences()]
    if analysis.verdict:
        canvas.answer(said.pop(0))
    canvas.warnings(doubt for doubt in doubts if code_of(doubt) in DELIVERY)
    doubts = [doubt for doubt in doubts if code_of(doubt) not in DELIVERY]
    (canvas.text if analysis.verdict else canvas.answer)(*said)
    canvas.warnings(doubts[:FIRST_DOUBTS])
    canvas.text(*on_accepted(analysis.accepted))
    return doubts[FIRST_DOUBTS:]


def show_estimates(canvas: Canvas, named: Mapping[str, Estimate], level: float) -> None:
    for place, (name, estimate) in enumerate(named.items()):
        facts, whose = estimate.facts(level), ""
        if place and name == _ABOUT["isolated units"]:
            facts = [fact for fact in facts if fact[0].endswith(_IN_BRIEF)]
            whose = ", the paper's estimate"
        canvas.facts(facts, f"{name[:1].upper()}{name[1:]} ({estimate.estimator}{whose})")
    if _ABOUT["isolated units"] in [*named][1:]:
        canvas.text(_WHY_THEY_DIFFER)


def _show_table(canvas: Canvas, analysis: Analysis) -> None:
    first, summary = next(iter(analysis.estimates.values())), analysis.summary()
    subject = f"{first.contrast.capitalize()} effects, {_ABOUT[first.estimand]}"
    if first.contrast == "policy":
        subject = f"Effects of treating {first.rollout.rstrip(',')}"
    canvas.table(summary, f"{subject} ({first.estimator})")
    if "Allowance" in summary:
        canvas.text(_ALLOWANCE_LEGEND)
    if analysis.joint is not None and analysis.table["arm"].nunique() > 1:
        tests = (f"{x.metric} {p_text(x.p_value)}" for x in analysis.joint.itertuples())
        canvas.text(f"The p-value that no arm differs from {analysis.against}: {', '.join(tests)}.")
    raw = analysis.raw_summary()
    if "Plain regression" in raw:  # the raw means then add little, and the JSON has them
        raw = raw.loc[:, :"Plain difference"]
    if not first.counts_coins and first.estimand != "naive":
        raw = raw.rename(columns={"Plain difference": "Difference, exposed only"})
    canvas.table(raw, "Ignoring spillover")
    if analysis.by:
        segment = f"A segment is all units with that {analysis.by}"
        canvas.text(f"{segment}, in a rollout to {first.rollout}.")
    canvas.text(f"Assumed: {first.assumed}.")
    for scale, rows in analysis.table.dropna(subset="effect").groupby("scale"):
        if scale:
            canvas.text(f"Scale: {scale}, for {', '.join(rows['metric'].unique())}.")


def _test_facts(analysis: Analysis) -> Iterator[tuple[str, str]]:
    for kind, metric, test in analysis.tests:
        failed = f" ({test.n_failed:,} more gave no estimate)" if test.n_failed else ""
        yield (
            f"{kind.capitalize()} test{f', {metric}' * (analysis.only_estimate is None)}",
            f"p-value {test.p_value:.2g} from {test.n_draws:,} redraws{failed}, for the "
            f"hypothesis that {test.null_hypothesis}",
        )


def show_details(canvas: Canvas, analysis: Analysis, in_full: Mapping[str, Estimate]) -> list[str]:
    """Lay out the tables, and return the notes that they do not already show."""
    if analysis.saturation is not None:
        canvas.table(analysis.saturation_summary(), "By level")
        canvas.text(_LEVEL_LEGEND)
    show_estimates(canvas, in_full, analysis.level)
    if analysis.estimates and not in_full:
        _show_table(canvas, analysis)
    if analysis.exposures is not None:
        canvas.table(
            analysis.exposure_summary(), "By exposure, against the untreated and unexposed"
        )
        canvas.text("These rest on the design alone, among the units that can have both exposures.")
    if analysis.tests:
        canvas.facts([*_test_facts(analysis)], "Exact tests")
    return [note for note in analysis.notes if code_of(note) != "assumed"]
