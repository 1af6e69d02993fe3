"""Plots, with matplotlib from the ``plot`` extra. Each takes an optional ``ax`` and returns it."""

from netexp._messages import require as _require

_require("matplotlib", "plot", "Plotting")

from netexp.plots._experiment import plot_assignment, plot_degrees, plot_estimate  # noqa: E402
from netexp.plots._studies import (  # noqa: E402
    plot_bias_variance,
    plot_growth,
    plot_power,
    plot_surrogate,
)

__all__ = [
    "plot_assignment",
    "plot_bias_variance",
    "plot_degrees",
    "plot_estimate",
    "plot_growth",
    "plot_power",
    "plot_surrogate",
]
