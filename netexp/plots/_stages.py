"""Pictures of two-stage trials, and of experiments over time."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from netexp.estimators import ByLevel, Reader, level_means
from netexp.experiment import Assignment, Clock
from netexp.plots._style import BLUE, DARK, GREY, VERMILION, axes, literal

_NUDGE = 0.008  # that keeps the two arms' bars apart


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
