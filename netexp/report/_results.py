"""The reports of a result: the answer, the doubts that matter most, and then how it came about."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from netexp import plots
from netexp._support.types import PathLike
from netexp.analysis import (
    FIRST_DOUBTS,
    Analysis,
    by_gravity,
    in_a_sentence,
    on_accepted,
    show_answer,
    show_details,
    show_estimates,
    shown_in_full,
)
from netexp.experiment import Assignment
from netexp.inference import Estimate
from netexp.report._page import Page, finish


def _checks(page: Page, doubts: list[str], figures: list[tuple[Any, Any, float]]) -> None:
    figures = [figure for figure in figures if figure[1] is not None]
    if doubts or figures:
        page.heading("Checks")
    page.warnings(doubts)
    for figure in figures:
        page.figure(*figure)


def _experiment(
    page: Page, path: PathLike, Z: Assignment, settings: Mapping[str, Any] | None, force: bool
) -> None:
    page.heading("The experiment")
    page.facts([*Z.network.facts(), *Z.facts()])
    if Z.law.n_periods:
        page.figure(plots.plot_schedule, Z, 2.6)
    finish(page, path, {**Z.info, **(settings or {})}, force)


def _dose(curve: pd.DataFrame | None) -> tuple[Any, Any, float]:
    """Where whole groups share an arm, the data are two points, and there is no curve to judge."""
    wanted = curve is not None and np.count_nonzero(curve["units"]) > 2
    return plots.plot_dose, curve if wanted else None, 3.8


def _arms(Z: Assignment, curve: pd.DataFrame | None) -> tuple[Any, Any, float]:
    """Without a fitted curve, the result rests on the arms being typical."""
    wanted = (
        curve is None and Z.network.suits_isolation and not (Z.law.n_periods or Z.law.arm_names)
    )
    return plots.plot_degrees, Z if wanted else None, 3.6


def report_estimate(
    Z: Assignment,
    estimates: Estimate | Mapping[str, Estimate],
    path: PathLike,
    *,
    level: float = 0.95,
    curve: pd.DataFrame | None = None,
    settings: Mapping[str, Any] | None = None,
    warnings: Iterable[str] = (),
    force: bool = False,
) -> None:
    """Write a page on an estimate, or on several by name with the main one first.

    ``level`` is the intervals' confidence level, and ``curve`` a table from `DoseResponse.curve`
    to plot. The rest is as in `report_assignment`.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> ne.report.report_estimate(Z, ne.DoseResponse().estimate(Z, Y), "result.html")
    """
    named = {estimates.estimand: estimates} if isinstance(estimates, Estimate) else estimates
    doubts = by_gravity([*warnings, *(w for one in named.values() for w in one.warnings)])
    page = Page("Experiment result")
    page.answer(in_a_sentence(next(iter(named.values())), "the outcome", level))
    page.warnings(doubts[:FIRST_DOUBTS])
    page.text(*on_accepted(next(iter(named.values())).accepted))
    page.figure(plots.plot_estimate, named, 1.4 + 0.5 * len(named), level=level)
    show_estimates(page, named, level)
    page.small(*dict.fromkeys(note for one in named.values() for note in one.remarks))
    _checks(page, doubts[FIRST_DOUBTS:], [_dose(curve), _arms(Z, curve)])
    _experiment(page, path, Z, settings, force)


def _draw_results(page: Page, analysis: Analysis, in_full: Mapping[str, Estimate]) -> None:
    for metric in () if analysis.looks is None else analysis.looks["metric"].unique():
        page.figure(plots.plot_looks, analysis, 3.2, metric=metric)
    if analysis.by_share is not None:
        page.figure(plots.plot_policy, analysis.by_share, 3.4)
    if analysis.path is not None:
        page.figure(plots.plot_over_time, analysis.path, 3.4)
    if analysis.saturation is not None:
        page.figure(plots.plot_saturation, analysis.saturation, 3.6)
    elif analysis.estimates and not in_full:
        page.figure(plots.plot_forest, analysis, min(1.4 + 0.32 * len(analysis.table), 200))
    elif in_full and analysis.path is None and analysis.looks is None:
        page.figure(plots.plot_estimate, in_full, 1.4 + 0.5 * len(in_full), level=analysis.level)


def report_analysis(
    Z: Assignment,
    analysis: Analysis,
    path: PathLike,
    *,
    curve: pd.DataFrame | None = None,
    rings: pd.DataFrame | None = None,
    estimates: Mapping[str, Estimate] | None = None,
    settings: Mapping[str, Any] | None = None,
    warnings: Iterable[str] = (),
    force: bool = False,
) -> None:
    """Write a page on the result of `analyze`.

    ``curve`` and ``rings`` are by default the analysis's. ``estimates`` are shown in full, by name,
    in place of the tables. The rest is as in `report_estimate`.

    Examples
    --------
    >>> import pandas as pd
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> data = pd.DataFrame({"spend": 5 + Y}, Z.units)
    >>> ne.report.report_analysis(Z, ne.analyze(Z, data, outcomes=["spend"]), "result.html")
    """
    page = Page("Experiment result")
    doubts = show_answer(page, analysis, warnings)
    page.small(f"A range is a {100 * analysis.level:g}% interval: the effects that fit the data.")
    in_full = estimates or shown_in_full(analysis)
    _draw_results(page, analysis, in_full)
    page.small(*show_details(page, analysis, in_full))
    curve, rings = (
        x if y is None else y for x, y in ((analysis.curve, curve), (analysis.rings, rings))
    )
    _checks(page, doubts, [(plots.plot_distance, rings, 3.4), _dose(curve), _arms(Z, curve)])
    how = {
        "outcome": ", ".join(analysis.metrics),
        "estimator": repr(analysis.estimator),
        "covariates": ", ".join(analysis.covariates) or None,
    }
    _experiment(page, path, Z, {**how, **(settings or {})}, force)
