"""Pictures of selections, simulations and power."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from netexp._support.display import number
from netexp._support.messages import NetexpError
from netexp.planning import Comparison, PowerAnalysis
from netexp.plots._style import BLUE, DARK, GREY, PALETTE, SKY, VERMILION, axes, literal, name_rows
from netexp.simulation import Simulation


def plot_surrogate(selector: Any, *, ax: Axes | None = None) -> Axes:
    """Each candidate's surrogate, from a fitted `AdaptiveWRI` or `WeightSelector`.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> design = ne.AdaptiveWRI(random_state=0).fit(network)
    >>> ne.plots.plot_surrogate(design).figure.savefig("plot.png")
    """
    if not hasattr(selector, "best_weight_"):
        raise NetexpError("plot_surrogate needs a fitted AdaptiveWRI or WeightSelector. Fit one.")
    results = selector.results_
    best = selector.best_index_
    ax = axes(ax, 1.4 + 0.25 * len(results))
    ax.errorbar(
        results["surrogate"],
        range(len(results)),
        xerr=2 * results["std_error"],
        fmt="o",
        color=BLUE,
    )
    ax.plot(results["surrogate"][best], best, "D", color=VERMILION, ms=9, zorder=3)
    chosen = results["surrogate"][best], best
    ax.annotate("chosen", chosen, (10, 0), textcoords="offset points", va="center")
    name_rows(ax, results["weight"])
    ax.set(title="Choosing the weight", ylabel="Weight")
    ax.set_xlabel("Surrogate for the MSE, with two standard errors (lower is better)")
    return ax


def plot_bias_variance(
    study: Simulation | Comparison | pd.DataFrame, *, ax: Axes | None = None
) -> Axes:
    """Squared bias, variance and their sum by method, on a logarithmic axis.

    It takes a `Simulation`, its summary, or a `Comparison`. A ``paper_mse`` column is drawn too.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> model = ne.simulation.OneHopOutcomes(network, "additive", rng=0)
    >>> method = ne.make_pipeline(ne.Bernoulli(), ne.DifferenceInMeans())
    >>> study = ne.simulate({"A/B test": method}, network, model, n_draws=20, rng=0)
    >>> ne.plots.plot_bias_variance(study).figure.savefig("plot.png")
    """
    unit = "Squared error"
    if isinstance(study, Comparison):
        total = study.methods["relative_mse"]
        share = study.methods["bias_share"]
        table = pd.DataFrame(
            {"mse": total, "bias2": total * share, "variance": total * (1 - share)}
        )
        misses = study.ranking()["Verdict"].isin(["misses", "often fails"])
        table.index = table.index + np.where(misses, " (misses)", "")
        unit = "Squared error, relative to the recommended method"
    else:
        table = study.summary() if isinstance(study, Simulation) else study
    ax = axes(ax, 1.8 + 0.28 * len(table))
    rows = np.arange(len(table))
    positive = table["mse"][table["mse"] > 0]
    left = positive.min() / 30 if len(positive) else 1e-3
    ax.barh(rows, table["mse"] - left, left=left, height=0.6, color="#DDDDDD", label="MSE")
    for column, marker, colour, label in (
        ("bias2", "^", VERMILION, "squared bias"),
        ("variance", "o", BLUE, "variance"),
        ("paper_mse", "x", DARK, "paper's MSE"),
    ):
        if column in table:
            ax.plot(
                np.maximum(table[column], left),
                rows,
                marker,
                color=colour,
                label=label,
                clip_on=False,
            )
    name_rows(ax, table.index)
    ax.set_xscale("log")
    ax.set_xlim(left=left)
    ax.set(xlabel=unit, ylabel="Method")
    ax.set_title("Bias and variance", pad=22)
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 0.99),
        ncols=4,
        frameon=False,
        fontsize="small",
        handletextpad=0.3,
        columnspacing=1,
    )
    return ax


def plot_power(analysis: PowerAnalysis, *, ax: Axes | None = None) -> Axes:
    """The power curve, two Monte Carlo errors each side, and the smallest detectable effect.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> found = ne.power(network, ne.Communities(), sd=2, n_draws=50, rng=0)
    >>> ne.plots.plot_power(found).figure.savefig("plot.png")
    """
    ax = axes(ax)
    curve = analysis.curve
    size = analysis.detectable_effect
    spread = 2 * curve["power_se"]
    ax.fill_between(
        curve["effect"],
        curve["power"] - spread,
        curve["power"] + spread,
        color=BLUE,
        alpha=0.2,
        lw=0,
    )
    ax.plot(curve["effect"], curve["power"], color=BLUE, lw=2)
    ax.axhline(analysis.target, color=GREY, ls="--", lw=1)
    if np.isfinite(size):
        point = (size, analysis.target)
        words = f"smallest detectable: {number(size, 3)}"
        ax.plot(*point, "D", color=VERMILION)
        ax.annotate(words, point, (8, -16), textcoords="offset points")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(title="Power", xlabel="True effect", ylabel="Chance of detecting it", ylim=(0, 1.02))
    return ax


def plot_growth(table: pd.DataFrame, measure: str = "mse", *, ax: Axes | None = None) -> Axes:
    """``mse``, ``bias2`` or ``variance`` against ``units``, with a line for each ``method``.

    Examples
    --------
    >>> import pandas as pd
    >>> import netexp as ne
    >>> table = pd.DataFrame({"method": "mine", "units": [100, 1000], "mse": [0.5, 0.05]})
    >>> ne.plots.plot_growth(table).figure.savefig("plot.png")
    """
    ax = axes(ax)
    looks = zip(
        cycle(PALETTE), cycle("os^vDPX*"), table.groupby("method", sort=False), strict=False
    )
    for colour, marker, (name, rows) in looks:
        ax.plot(
            rows["units"], rows[measure], marker=marker, ms=5, color=colour, label=literal(name)
        )
    words = {"mse": "MSE", "bias2": "Squared bias", "variance": "Variance"}
    ax.set(yscale="log", xlabel="Units", ylabel=words.get(measure, measure))
    ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def plot_rehearsal(table: pd.DataFrame, row: int = 0, *, ax: Axes | None = None) -> Axes:
    """Each draw's interval for one row of `rehearse`, beside the plain regression's.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> Z = ne.Bernoulli().fit(ne.simulation.make_network("RG", 400, rng=0)).assign(0)
    >>> march = pd.DataFrame({"spend": np.random.default_rng(0).gamma(9, size=400)})
    >>> table = ne.rehearse(Z, march, n_draws=20, rng=0, outcomes=["spend"])
    >>> ne.plots.plot_rehearsal(table).figure.savefig("plot.png")
    """
    ax, line = axes(ax), table.iloc[row]
    draws, truth = np.reshape(table.attrs["draws"][table.index[row]], (-1, 6)), line["true_effect"]
    names = []
    for place, (name, whose) in enumerate((("netexp", ""), ("Plain regression", "plain_"))):
        effect, low, high = draws[np.argsort(draws[:, 3 * place]), 3 * place :][:, :3].T
        x = place + np.linspace(-0.44, 0.44, effect.size)
        misses = (low > truth) | (high < truth)
        ax.vlines(x, low, high, [VERMILION if miss else SKY for miss in misses], lw=1)
        ax.plot(x, effect, color=BLUE)
        rates = f"found {line[whose + 'found']:.0%}, covered {line[whose + 'coverage']:.0%}"
        names.append(f"{name}\n{rates if np.isfinite(effect).any() else 'none'}")
    ax.axhline(0, color=GREY, lw=1)
    ax.axhline(truth, color=DARK, ls="--", lw=1, label="true effect")
    ax.plot([], [], color=VERMILION, label="an interval that misses it")
    ax.set_xticks([0, 1], names)
    ax.set(title=f"Rehearsal of {literal(line['metric'])}", ylabel="Effect")
    ax.set_xlabel("Redraws, from the lowest estimate to the highest")
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return ax
