"""Pictures of an experiment's results, also by saturation and over time."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from netexp._support.messages import NetexpError
from netexp.analysis import Analysis
from netexp.estimators import ByLevel, DoseResponse, Reader, level_means
from netexp.experiment import Assignment, Clock
from netexp.inference import Estimate
from netexp.plots._style import BLUE, DARK, GREY, PALETTE, VERMILION, axes, literal, name_rows

_NUDGE = 0.008  # that keeps the two arms' bars apart


def plot_estimate(
    estimates: Estimate | Mapping[str, Estimate], *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """An estimate with its interval; or several, by name.

    Examples
    --------
    >>> import netexp as ne
    >>> ne.plots.plot_estimate(ne.Estimate(2.0, std_error=0.5)).figure.savefig("plot.png")
    """
    named = {estimates.estimand: estimates} if isinstance(estimates, Estimate) else estimates
    ax = axes(ax, 1.4 + 0.5 * len(named))
    ax.axvline(0, color=GREY, lw=1)
    for row, result in enumerate(named.values()):
        colour = BLUE if row == 0 else DARK
        ax.plot(result.confidence_interval(level), (row, row), color=colour, lw=2.5)
        ax.plot(result.effect, row, "o", color=colour, ms=8)
    name_rows(ax, named)
    ax.set(
        title="The estimate", xlabel=f"Effect, with its {100 * level:g}% interval", ylabel="About"
    )
    return ax


def plot_dose(
    Z: Assignment | pd.DataFrame,
    Y: Any = None,
    estimator: DoseResponse | None = None,
    *,
    X: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The mean outcome against the treated share of neighbours, with the fitted curves.

    It takes an assignment and outcomes, or the table from `DoseResponse.curve`. Points that stray
    from their curve by more than their bars are a sign of misfit.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> ne.plots.plot_dose(Z, Y).figure.savefig("plot.png")
    """
    table = Z if isinstance(Z, pd.DataFrame) else (estimator or DoseResponse()).curve(Z, Y, X)
    ax = axes(ax)
    for z, colour, marker, label in ((1, VERMILION, "^", "treated"), (0, BLUE, "s", "untreated")):
        rows = table[table["treated"] == z]
        seen = rows[rows["units"] >= 5]
        ax.plot(rows["share"], rows["fitted"], ":", color=colour, lw=1.2)
        within = rows[rows["share"].between(seen["share"].min(), seen["share"].max())]
        ax.plot(within["share"], within["fitted"], color=colour, lw=2)
        ax.errorbar(
            seen["share"],
            seen["observed"],
            2 * seen["std_error"],
            fmt="none",
            ecolor=colour,
            lw=0.8,
        )
        sizes = 12 + 110 * np.sqrt(seen["units"] / table["units"].max())
        ax.scatter(
            seen["share"],
            seen["observed"],
            sizes,
            colour,
            marker=marker,
            edgecolors="white",
            zorder=3,
            label=f"{label} units",
        )
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(
        title="Dose and response",
        ylabel=literal(f"Mean {table.attrs.get('outcome', 'outcome')}, adjusted"),
    )
    ax.set_xlabel("Treated share of neighbours (lines: the fit, dotted beyond the data)")
    ax.legend(frameon=False)
    return ax


def plot_forest(analysis: Analysis, *, ax: Axes | None = None) -> Axes:
    """Every row of an analysis with its interval.

    One metric is shown in its own units, and several as lifts. If one of them has no lift, each
    is shown in standard errors of its overall effect.

    Examples
    --------
    >>> import pandas as pd
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> data = pd.DataFrame({"spend": 5 + Y}, Z.units)
    >>> ne.plots.plot_forest(ne.analyze(Z, data, outcomes=["spend"])).figure.savefig("plot.png")
    """
    table = analysis.table.replace([-np.inf, np.inf], np.nan)
    shown = analysis.summary()
    ax = axes(ax, 1.4 + 0.32 * len(table))
    overall = (table["segment"] == "all").to_numpy()
    values = table[["ci_low", "effect", "ci_high"]]
    label = "Effect"
    several = table["metric"].nunique() > 1
    if several and table["lift_low"][table["ci_low"].notna()].notna().all():
        values = table[["lift_low", "lift", "lift_high"]]
        label = "Lift"
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    elif several:
        unit = table.groupby("metric")["std_error"].transform("first")
        values = values.div(unit.where(unit > 0), axis=0)
        label = "Effect in standard errors"
    ax.axvline(0, color=GREY, lw=1)
    for row, (low, middle, high) in enumerate(values.to_numpy()):
        colour = BLUE if overall[row] else DARK
        clear = table["adjusted_p"].iloc[row] <= 1 - analysis.level
        ax.plot((low, high), (row, row), color=colour, lw=2.5 if overall[row] else 1.2)
        ax.plot(
            middle,
            row,
            "o",
            color=colour,
            ms=8 if overall[row] else 5,
            mfc=colour if clear else "white",
        )
        place = ax.get_yaxis_transform()
        ax.text(1.02, row, literal(shown["Effect"].iloc[row]), transform=place, va="center")
    ax.text(1.02, 1.01, "Effect", transform=ax.transAxes, weight="bold")
    names = np.where(overall, table["metric"], table["segment"])
    if "arm" in table:
        one_metric = table["metric"].nunique() == 1
        names = np.where(
            overall, table["arm"] if one_metric else names + ": " + table["arm"], names
        )
    key = ""
    for row, name in enumerate(table["metric"] if label == "Lift" else ()):
        margins = (
            analysis.metrics[name].margins if name in analysis.metrics and overall[row] else ()
        )
        for margin in filter(np.isfinite, margins):
            ax.plot(margin, row, "|", color=VERMILION, ms=14, mew=2)
            key = "; red bar: the margin"
    name_rows(ax, [name if len(name) <= 30 else name[:29] + "…" for name in names])
    for tick, bold in zip(ax.get_yticklabels(), overall, strict=True):
        tick.set_fontweight("bold" if bold and analysis.by else "normal")
    ax.set_title("The results")
    gap = "\n" if key else " "
    ax.set_xlabel(
        f"{label}, with its {100 * analysis.level:g}% interval"
        f"{gap}(hollow: not clear once adjusted{key})"
    )
    return ax


def plot_looks(analysis: Analysis, metric: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A metric's interval at each look so far, as a lift where it has one; by default the first's.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> Z = ne.Bernoulli().fit(ne.simulation.make_network("RG", 400, rng=0)).assign(0)
    >>> events = pd.DataFrame({"user": np.arange(2000) % 400, "day": 1 + np.arange(2000) // 400})
    >>> events["spend"] = np.random.default_rng(0).gamma(5, size=2000)
    >>> analysis = ne.analyze(Z, ne.read_log(events, Z, time="day", start=1), planned=14)
    >>> ne.plots.plot_looks(analysis).figure.savefig("plot.png")
    """
    if analysis.looks is None or analysis.progress is None:
        raise NetexpError("This analysis has no looks. Pass planned= to analyze, with a log.")
    metric = metric or str(analysis.looks["metric"].iloc[0])
    looks = analysis.looks[analysis.looks["metric"] == metric].replace([-np.inf, np.inf], np.nan)
    in_lifts = looks["lift_low"].notna().iloc[-1]
    columns = ["lift_low", "lift", "lift_high"] if in_lifts else ["ci_low", "effect", "ci_high"]
    ax = axes(ax, 3.2)
    ax.axhline(0, color=GREY, lw=1)
    arms = looks.groupby("arm", sort=False) if "arm" in looks else [("effect", looks)]
    for colour, (arm, rows) in zip(cycle(PALETTE), arms, strict=False):
        low, middle, high = rows[columns].to_numpy().T
        ax.fill_between(rows["period"], low, high, color=colour, alpha=0.15, lw=0)
        ax.plot(rows["period"], middle, ".-", color=colour, label=literal(f" {arm}"))
    for margin in filter(np.isfinite, analysis.metrics[metric].margins if in_lifts else ()):
        ax.axhline(margin, color=DARK, ls="--", lw=1, label="margin")
    _, planned, unit = analysis.progress
    latest = looks[looks["period"] == looks["period"].max()][columns].to_numpy()
    if np.isfinite(latest).all() and np.ptp(latest):  # the first looks would dwarf the last
        room = 1.5 * np.ptp(latest)
        ax.set_ylim(min(latest.min() - room, -room / 5), max(latest.max() + room, room / 5))
    if in_lifts:
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(title=literal(f"{metric} at each look"), ylabel="Lift" if in_lifts else "Effect")
    ax.set_xlim(0.5, planned + 0.5)
    ax.set_xlabel(
        f"{unit.capitalize()} (band: {100 * analysis.level:g}% intervals that all hold at once)"
    )
    if len(ax.get_legend_handles_labels()[0]) > 1:
        ax.legend(frameon=False)
    return ax


def plot_saturation(
    Z: Assignment | pd.DataFrame,
    Y: Any = None,
    X: Any = None,
    *,
    average: str = "units",
    ax: Axes | None = None,
) -> Axes:
    """The treated and the untreated mean at each level of a two-stage trial.

    It takes an assignment and outcomes, or the ``saturation`` table of an `Analysis`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> people = pd.DataFrame({"village": np.arange(600) % 30})
    >>> network = ne.as_network(people, groups="village")
    >>> Z = ne.Saturation((0, 0.4, 0.8), random_state=0).fit(network).assign(0)
    >>> ne.plots.plot_saturation(Z, 2 * Z.treated).figure.savefig("plot.png")
    """
    if isinstance(Z, pd.DataFrame):
        name, columns = Z.attrs["means"]
        means = pd.DataFrame(columns)
    else:
        name = getattr(Y, "name", None) or "outcome"
        means = level_means(Reader(ByLevel()).sample(Z, Y, X, missing="drop"), average)
    ax = axes(ax, 3.8)
    for z, colour, marker, label in ((1, VERMILION, "^", "treated"), (0, BLUE, "s", "untreated")):
        rows = means[means["treated"] == z]
        bars = rows["mean"] - rows["low"], rows["high"] - rows["mean"]
        x = rows["share"] + _NUDGE * (2 * z - 1)
        ax.errorbar(
            x, rows["mean"], bars, color=colour, marker=marker, ms=8, label=f"{label} units"
        )
    levels = means.drop_duplicates("share")
    ticks = [
        f"{share:.0%}" if isinstance(level, float) else f"{literal(level)} ({share:.0%})"
        for level, share in zip(levels["level"], levels["share"], strict=True)
    ]
    ax.set_xticks(levels["share"], ticks)
    ax.margins(x=0.15)
    ax.set(title="Means by level", ylabel=f"Mean {literal(name)}")
    ax.set_xlabel("Treated share of the cluster (bars: 95% intervals)")
    ax.legend(frameon=False)
    return ax


def plot_schedule(Z: Assignment, *, ax: Axes | None = None) -> Axes:
    """The treated share of the units in each period.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Ramp(ne.Communities(), (0.2, 0.5), length=3, random_state=0).fit(network).assign(0)
    >>> ne.plots.plot_schedule(Z).figure.savefig("plot.png")
    """
    ax = axes(ax, 2.6)
    ax.stairs(Z.schedule.mean(axis=1), fill=True, color=VERMILION, alpha=0.8)
    clock = Clock.recorded(Z.info)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(title="The schedule", ylabel="Treated", ylim=(0, 1))
    ax.set_xlabel(f"{clock.unit.capitalize()}s since {clock.beginning(0)}")
    return ax


def plot_over_time(path: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The effect in each period of a launch to everyone, from `OverTime.path`.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Ramp(ne.Communities(), (0.2, 0.5), length=3, random_state=0).fit(network).assign(0)
    >>> path = ne.OverTime().path(Z, 10 + 2 * Z.schedule)
    >>> ne.plots.plot_over_time(path).figure.savefig("plot.png")
    """
    ax = axes(ax, 3.6)
    ax.axhline(0, color=GREY, lw=1)
    low, high = (path["effect"] + side * 2 * path["std_error"] for side in (-1, 1))
    ax.fill_between(path["period"], low, high, color=BLUE, alpha=0.15, lw=0)
    ax.plot(path["period"], path["effect"], ".-", color=BLUE, label="fitted effect")
    ax.axhline(path.attrs["lasting"], color=DARK, ls="--", lw=1, label="lasting effect")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    outcome = literal(path.attrs.get("outcome", "the outcome"))
    ax.set(title="The effect over time", ylabel=f"Effect on {outcome}")
    unit = path.attrs.get("period", "period").capitalize()
    ax.set_xlabel(f"{unit} of a launch to everyone (band: two standard errors)")
    ax.legend(frameon=False)
    return ax


def plot_policy(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The effect against the share that is treated at random, from `DoseResponse.by_share`.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Bernoulli().fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> ne.plots.plot_policy(ne.DoseResponse().by_share(Z, Y)).figure.savefig("plot.png")
    """
    ax = axes(ax)
    band = table["share"], table["ci_low"], table["ci_high"]
    ax.fill_between(*band, color=BLUE, alpha=0.2, lw=0, label="95% interval")
    ax.plot(table["share"], table["effect"], color=BLUE, lw=2, label="estimate")
    ax.axhline(0, color=GREY, lw=1)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(title="The effect of a partial rollout", xlabel="Share treated, at random")
    ax.set_ylabel(f"Effect on {literal(table.attrs.get('outcome', 'the mean outcome'))}")
    ax.legend(frameon=False, fontsize="small")
    return ax
