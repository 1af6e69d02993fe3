"""What each report says."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from netexp import plots
from netexp._support.display import number, readable
from netexp._support.types import PathLike
from netexp.analysis import Analysis
from netexp.assignment import Assignment
from netexp.estimators import Estimate
from netexp.planning import LEGEND, Comparison
from netexp.report._page import Page


def _in_words(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {_in_words(item)}" for name, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_in_words, value))
    return "default" if value is None else str(value)


def _finish(page: Page, path: PathLike, settings: Mapping[str, Any], notes: Iterable[str]) -> None:
    page.heading("Settings")
    shown = {
        name: value
        for name, value in settings.items()
        if name != "design_name" and value is not None
    }
    page.facts([(name.replace("_", " ").capitalize(), _in_words(v)) for name, v in shown.items()])
    page.text(*notes)
    page.write(path)


def report_assignment(
    Z: Assignment,
    path: PathLike,
    *,
    design: Any = None,
    roster: pd.DataFrame | None = None,
    settings: Mapping[str, Any] | None = None,
    warnings: Iterable[str] = (),
) -> None:
    """Write a page on an assignment.

    Parameters
    ----------
    Z : Assignment
        Its record, with the seed, goes on the page.
    path : path
        The HTML file.
    design : design, optional
        If it selected a weight, the candidates are plotted.
    roster : DataFrame, optional
        Traits by id, for a table of balance.
    settings : mapping, optional
        Further names and values to list.
    warnings : strings
        Shown at the top.
    """
    page = Page("Experiment plan")
    page.warnings(warnings)
    page.facts([*Z.network.facts(), *Z.facts()])
    if Z.law.limited:
        page.heading("Strata and arms")
        page.table(readable(Z.counts()))
    if roster is not None and len(balance := Z.balance(roster)):
        page.heading("Balance")
        page.table(readable(balance.round({"difference_in_sd": 2}).add(0.0).map(number, digits=3)))
        page.text("Means among the eligible units; each stratum weighs alike in both arms.")
    page.figure(plots.plot_assignment, Z, 5.2)
    page.figure(plots.plot_degrees, Z, 3.6)
    if hasattr(design, "best_weight_"):
        page.figure(plots.plot_surrogate, design, 1.4 + 0.25 * len(design.results_))
    _finish(page, path, {**Z.info, **(settings or {})}, Z.network.notes)


def report_estimate(
    Z: Assignment,
    estimates: Estimate | Mapping[str, Estimate],
    path: PathLike,
    *,
    level: float = 0.95,
    curve: pd.DataFrame | None = None,
    settings: Mapping[str, Any] | None = None,
    warnings: Iterable[str] = (),
) -> None:
    """Write a page on an estimate, or on several by name with the main one first.

    ``level`` is the intervals' confidence level, and ``curve`` a table from `DoseResponse.curve`
    to plot. The rest is as in `report_assignment`.
    """
    named = {estimates.estimand: estimates} if isinstance(estimates, Estimate) else estimates
    page = Page("Experiment result")
    page.warnings(dict.fromkeys([*warnings, *(w for one in named.values() for w in one.warnings)]))
    page.figure(plots.plot_estimate, named, 1.4 + 0.5 * len(named), level=level)
    for name, result in named.items():
        page.heading(f"{name[:1].upper()}{name[1:]} ({result.estimator})")
        page.facts(result.facts(level))
        page.text(*result.remarks)
    _experiment(page, path, Z, curve, settings)


def _experiment(
    page: Page,
    path: PathLike,
    Z: Assignment,
    curve: pd.DataFrame | None,
    settings: Mapping[str, Any] | None,
) -> None:
    if curve is not None:
        page.figure(plots.plot_dose, curve, 3.8)
    page.heading("The experiment")
    page.facts([*Z.network.facts(), *Z.facts()])
    if curve is None:
        page.figure(plots.plot_degrees, Z, 3.6)
    _finish(page, path, {**Z.info, **(settings or {})}, Z.network.notes)


def report_analysis(
    Z: Assignment,
    analysis: Analysis,
    path: PathLike,
    *,
    curve: pd.DataFrame | None = None,
    settings: Mapping[str, Any] | None = None,
    warnings: Iterable[str] = (),
) -> None:
    """Write a page on the result of `analyze`. The rest is as in `report_estimate`."""
    page = Page("Experiment results")
    page.text(*analysis.sentences())
    page.warnings(dict.fromkeys([*warnings, *analysis.warnings]))
    page.figure(plots.plot_forest, analysis, min(1.4 + 0.32 * len(analysis.table), 200))
    page.table(analysis.summary())
    page.text(*analysis.notes)
    page.heading("Without a model")
    page.table(analysis.raw_summary())
    page.heading("Whom the rows are about")
    page.facts(analysis.table[["segment", "about"]].drop_duplicates("segment").to_numpy().tolist())
    _experiment(page, path, Z, curve, settings)


def report_comparison(
    comparison: Comparison,
    path: PathLike,
    *,
    command: str | None = None,
    settings: Mapping[str, Any] | None = None,
    warnings: Iterable[str] = (),
) -> None:
    """Write a page on the result of `compare`.

    ``command`` is shown as the next step; the rest is as in `report_assignment`.
    """
    page = Page("Which experiment to run")
    page.warnings(dict.fromkeys([*warnings, *comparison.warnings]))
    page.text(f"Recommended: {comparison.methods.index[0]}.")
    if command:
        page.code(command)
    page.facts(comparison.network.facts())
    page.heading("All methods")
    page.table(comparison.ranking())
    page.text(LEGEND)
    page.figure(plots.plot_bias_variance, comparison, 1.8 + 0.28 * len(comparison.methods))
    page.heading("What was assumed")
    page.text(*comparison.assumptions)
    _finish(page, path, {"seed": comparison.seed, **(settings or {})}, comparison.network.notes)
