"""The reports from before an experiment: which method to use, and the plan."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from netexp import plots
from netexp._support.display import number, readable
from netexp._support.messages import count
from netexp._support.types import PathLike
from netexp.analysis import by_gravity
from netexp.experiment import Assignment
from netexp.planning import LEGEND, Comparison
from netexp.report._page import Page, finish


def _plan_in_words(Z: Assignment) -> str:
    whom = f"{Z.sum():,} of {count(len(Z), 'unit')}"
    if Z.law.n_periods:
        return (
            f"The treatment changes over {count(Z.law.n_periods, 'period')}; in the last, {whom} "
            "have it."
        )
    return f"Treat {whom}, who were drawn at random."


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

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> ne.report.report_assignment(Z, "plan.html")
    """
    page = Page("Experiment plan")
    page.answer(_plan_in_words(Z))
    page.warnings(by_gravity(warnings))
    page.facts([*Z.network.facts(), *Z.facts()])
    if Z.law.limited:
        page.heading("Strata and arms")
        page.table(readable(Z.counts()))
    if roster is not None and len(balance := Z.balance(roster)):
        page.heading("Balance")
        page.table(readable(balance.round({"difference_in_sd": 2}).add(0.0).map(number, digits=3)))
        page.text("Means among the eligible units; each stratum weighs alike in both arms.")
    if Z.law.n_periods:
        page.figure(plots.plot_schedule, Z, 2.6)
    page.figure(plots.plot_assignment, Z, 5.2 if Z.network.lists_ties else 3.4)
    if Z.network.suits_isolation and not Z.law.n_periods:
        page.figure(plots.plot_degrees, Z, 3.6)
    if hasattr(design, "best_weight_"):
        page.figure(plots.plot_surrogate, design, 1.4 + 0.25 * len(design.results_))
    finish(page, path, {**Z.info, **(settings or {})}, Z.network.notes)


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

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> people = pd.DataFrame({"village": np.arange(600) % 30})
    >>> network = ne.as_network(people, groups="village")
    >>> found = ne.compare(network, n_draws=10, rng=0)
    >>> ne.report.report_comparison(found, "methods.html")
    """
    page = Page("Which experiment to run")
    page.answer(f"Recommended: {comparison.methods.index[0]}.")
    if comparison.schedules is not None:
        page.answer(comparison.schedules.advice())
        page.table(comparison.schedules.summary())
    page.warnings(by_gravity([*warnings, *comparison.warnings]))
    if command:
        page.code(command)
    page.facts(comparison.network.facts())
    page.heading("All methods")
    page.table(comparison.ranking())
    page.text(LEGEND)
    page.figure(plots.plot_bias_variance, comparison, 1.8 + 0.28 * len(comparison.methods))
    page.heading("What was assumed")
    page.text(*comparison.assumptions)
    finish(page, path, {"seed": comparison.seed, **(settings or {})}, comparison.network.notes)
