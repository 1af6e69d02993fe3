"""The reports from before an experiment: which method to use, and the plan."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from netexp import plots
from netexp._support.display import number, readable
from netexp._support.messages import Message, count
from netexp._support.types import PathLike
from netexp.analysis import by_gravity, on_accepted
from netexp.estimators import reads_everyone
from netexp.experiment import FEWEST_SHOWN, Assignment, without_small_strata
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


def _counts(Z: Assignment) -> pd.DataFrame:
    """Where an arm has few of a stratum's units, no arm's count is shown, as they add up."""
    counts = without_small_strata(Z.counts())
    arms = counts.columns[~counts.columns.str.endswith("_clusters")]
    few = ((counts[arms] > 0) & (counts[arms] < FEWEST_SHOWN)).any(axis=1)
    shown = counts.astype(object)
    shown.loc[few, counts.columns[1:]] = "too few to show"
    return readable(shown[counts["units"] >= FEWEST_SHOWN])  # type: ignore[no-any-return]


def report_assignment(
    Z: Assignment,
    path: PathLike,
    *,
    design: Any = None,
    roster: pd.DataFrame | None = None,
    settings: Mapping[str, Any] | None = None,
    warnings: Iterable[str] = (),
    force: bool = False,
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
        Traits by id, for a table of balance. It leaves out what under five units of an arm have.
    settings : mapping, optional
        Further names and values to list.
    warnings : strings
        Shown at the top.
    force : bool
        Replace a file that netexp did not write.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> ne.report.report_assignment(Z, "plan.html")
    """
    page = Page("Experiment plan")
    page.answer(_plan_in_words(Z))
    page.warnings(by_gravity([*warnings, *(Message(*x) for x in Z.info.get("warnings", ()))]))
    page.text(*on_accepted(Message(*x) for x in Z.info.get("accepted", ())))
    page.facts([*Z.network.facts(), *Z.facts()])
    if Z.law.limited:
        page.heading("Strata and arms")
        page.table(_counts(Z))
    if roster is not None and len(balance := Z.balance(roster)):
        page.heading("Balance")
        page.table(readable(balance.round({"difference_in_sd": 2}).add(0.0).map(number, digits=3)))
        page.text("Means among the eligible units; each stratum weighs alike in both arms.")
    if Z.law.n_periods:
        page.figure(plots.plot_schedule, Z, 2.6)
    if Z.network.suits_isolation:
        page.figure(plots.plot_assignment, Z, 5.2)
    else:  # a map would show where each home is
        page.figure(plots.plot_clusters, Z, 3.4)
    if Z.network.suits_isolation and not (Z.law.n_periods or reads_everyone(Z)):
        page.figure(plots.plot_degrees, Z, 3.6)
    if hasattr(design, "best_weight_"):
        page.figure(plots.plot_surrogate, design, 1.4 + 0.25 * len(design.results_))
    finish(page, path, {**Z.info, **(settings or {})}, force)


def report_comparison(
    comparison: Comparison,
    path: PathLike,
    *,
    command: str | None = None,
    settings: Mapping[str, Any] | None = None,
    warnings: Iterable[str] = (),
    force: bool = False,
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
    finish(page, path, {"seed": comparison.seed, **(settings or {})}, force)
