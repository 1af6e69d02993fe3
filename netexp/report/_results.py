"""The reports of a result: the answer, the doubts that matter most, and then how it came about."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from netexp import plots
from netexp._support.display import p_text
from netexp._support.messages import code_of
from netexp._support.types import PathLike
from netexp.analysis import ALLOWANCE_LEGEND, DELIVERY, LEVEL_LEGEND, Analysis, by_gravity, finding
from netexp.experiment import Assignment
from netexp.inference import Estimate
from netexp.report._page import Page, finish

_FIRST_DOUBTS = 2  # that stand beside the answer


def _details(page: Page, named: Mapping[str, Estimate], level: float) -> None:
    for name, result in named.items():
        page.heading(f"{name[:1].upper()}{name[1:]} ({result.estimator})")
        page.facts(result.facts(level))


def _checks(page: Page, doubts: list[str], figures: list[tuple[Any, Any, float]]) -> None:
    figures = [figure for figure in figures if figure[1] is not None]
    if doubts or figures:
        page.heading("Checks")
    page.warnings(doubts)
    for figure in figures:
        page.figure(*figure)


def _experiment(
    page: Page, path: PathLike, Z: Assignment, settings: Mapping[str, Any] | None
) -> None:
    page.heading("The experiment")
    page.facts([*Z.network.facts(), *Z.facts()])
    if Z.law.n_periods:
        page.figure(plots.plot_schedule, Z, 2.6)
    if Z.network.coordinates is not None:
        page.figure(plots.plot_map, Z, 5.2)
    finish(page, path, {**Z.info, **(settings or {})}, Z.network.notes)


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
    page.answer(finding(next(iter(named.values())), "the outcome", level))
    page.warnings(doubts[:_FIRST_DOUBTS])
    page.figure(plots.plot_estimate, named, 1.4 + 0.5 * len(named), level=level)
    _details(page, named, level)
    page.small(*dict.fromkeys(note for one in named.values() for note in one.remarks))
    _checks(page, doubts[_FIRST_DOUBTS:], [_dose(curve), _arms(Z, curve)])
    _experiment(page, path, Z, settings)


def _tables(page: Page, analysis: Analysis) -> None:
    if analysis.saturation is None:
        page.figure(plots.plot_forest, analysis, min(1.4 + 0.32 * len(analysis.table), 200))
    page.heading(
        "With everyone treated, against nobody"
        if analysis.saturation is not None
        else "All results"
    )
    page.table(summary := analysis.summary())
    if "Allowance" in summary:
        page.small(ALLOWANCE_LEGEND)
    if analysis.joint is not None:
        tests = (f"{x.metric} {p_text(x.p_value)}" for x in analysis.joint.itertuples())
        page.small(f"The p-value that no arm differs from {analysis.against}: {', '.join(tests)}.")
    if analysis.by:
        page.facts(
            analysis.table[["segment", "about"]].drop_duplicates("segment").to_numpy().tolist()
        )
    page.heading("Ignoring spillover")
    page.table(analysis.raw_summary())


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
) -> None:
    """Write a page on the result of `analyze`.

    ``rings`` is a table from `DoseResponse.by_distance`. ``estimates`` are shown in full, by name,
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
    doubts = by_gravity([*warnings, *analysis.warnings])
    page = Page("Experiment result")
    page.warnings(doubt for doubt in doubts if code_of(doubt) in DELIVERY)
    doubts = [doubt for doubt in doubts if code_of(doubt) not in DELIVERY]
    if decision := analysis.decision():
        page.answer(*decision)
        page.text(*analysis.sentences())
    else:
        page.answer(*analysis.sentences())
    page.small(f"A range is a {100 * analysis.level:g}% interval: the effects that fit the data.")
    page.warnings(doubts[:_FIRST_DOUBTS])
    looked_at = [] if analysis.looks is None else analysis.looks["metric"].unique()
    for metric in looked_at:
        page.figure(plots.plot_looks, analysis, 3.2, metric=metric)
    if analysis.path is not None:
        page.figure(plots.plot_over_time, analysis.path, 3.4)
    if analysis.saturation is not None:
        page.figure(plots.plot_saturation, analysis.saturation, 3.6)
        page.heading("By level")
        page.table(analysis.saturation_summary())
        page.small(LEVEL_LEGEND)
    elif estimates and analysis.path is None and analysis.looks is None:
        page.figure(
            plots.plot_estimate, estimates, 1.4 + 0.5 * len(estimates), level=analysis.level
        )
    if estimates:
        _details(page, estimates, analysis.level)
    elif analysis.estimates:
        _tables(page, analysis)
    page.small(*(note for note in analysis.notes if not estimates or code_of(note) != "assumed"))
    figures = [(plots.plot_distance, rings, 3.4), _dose(curve), _arms(Z, curve)]
    _checks(page, doubts[_FIRST_DOUBTS:], figures)
    _experiment(page, path, Z, settings)
