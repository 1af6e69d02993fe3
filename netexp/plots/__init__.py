"""Plots, with matplotlib from the ``plot`` extra. Each takes an optional ``ax`` and returns it."""

from netexp._support.messages import require as _require

_require("matplotlib", "plot", "Plotting")

from netexp.plots._experiment import plot_assignment, plot_degrees, plot_distance, plot_map
from netexp.plots._results import (
    plot_dose,
    plot_estimate,
    plot_forest,
    plot_looks,
    plot_over_time,
    plot_policy,
    plot_saturation,
    plot_schedule,
)
from netexp.plots._studies import (
    plot_bias_variance,
    plot_growth,
    plot_power,
    plot_rehearsal,
    plot_surrogate,
)

# isort: split
# For the neighbouring packages, and not public:
from netexp.plots._experiment import plot_clusters as plot_clusters
from netexp.plots._style import new_figure as new_figure, save_figure as save_figure

__all__ = [
    "plot_assignment",
    "plot_bias_variance",
    "plot_degrees",
    "plot_distance",
    "plot_dose",
    "plot_estimate",
    "plot_forest",
    "plot_growth",
    "plot_looks",
    "plot_map",
    "plot_over_time",
    "plot_policy",
    "plot_power",
    "plot_rehearsal",
    "plot_saturation",
    "plot_schedule",
    "plot_surrogate",
]
