"""Pictures of an assignment, on a network or on a map."""

from __future__ import annotations

from heapq import heappop, heappush
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Ellipse
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from netexp._support.checks import check_count
from netexp._support.messages import NetexpError
from netexp._support.types import Array
from netexp.estimators import reads_everyone
from netexp.experiment import Assignment
from netexp.network import EARTH, PlaceNetwork
from netexp.plots._style import BLUE, DARK, GREY, ORANGE, VERMILION, axes, literal

_MOST_BARS = 80
_MOST_POINTS = 20_000


def _part(Z: Assignment, most: int) -> Array:
    """Up to ``most`` units that hang together, grown from a counted unit in a large component.

    Units with few ties come first, as hubs would make a tangle. A unit in an arm brings its
    neighbours, so that the picture shows why it counts.
    """
    if len(Z) <= most:
        return np.arange(len(Z))
    network = Z.network
    ptr, idx = network.undirected.outgoing
    degree = np.diff(ptr).astype(int)
    size = np.bincount(network.component)[network.component]
    usual = np.abs(degree - np.median(degree))
    chosen: dict[int, None] = {}
    for start in np.lexsort((usual, Z.exposure < 0, -size))[:most].tolist():
        queue = [(0, start)]
        while queue and len(chosen) < most:
            unit = heappop(queue)[1]
            if unit not in chosen:
                chosen[unit] = None
                for friend in idx[ptr[unit] : ptr[unit + 1]][:most].tolist():
                    heappush(queue, (0 if Z.isolated[unit] else degree[friend], friend))
    return np.array(list(chosen))


def plot_clusters(Z: Assignment, ax: Axes) -> Axes:
    """For groups, whose ties would be a tangle: the largest clusters, and who is treated."""
    label = Z.cluster if Z.cluster.max() >= 0 else np.zeros(len(Z), np.int64)
    sizes = np.bincount(label)
    largest = np.argsort(-sizes, kind="stable")[:_MOST_BARS]
    treated = np.bincount(label, Z.treated)[largest]
    places = np.arange(largest.size)
    ax.bar(places, treated, color=VERMILION, label="treated")
    ax.bar(places, sizes[largest] - treated, bottom=treated, color=BLUE, label="untreated")
    shown = f"The largest {largest.size} of {sizes.size:,}" if sizes.size > largest.size else "All"
    ax.set(title="The assignment", xticks=[], xlabel=f"{shown} clusters, by size", ylabel="Units")
    ax.legend(frameon=False)
    return ax


def plot_assignment(Z: Assignment, *, max_units: int = 200, ax: Axes | None = None) -> Axes:
    """The network with who is treated and who counts in each arm; a part of it if it is large.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> ne.plots.plot_assignment(Z).figure.savefig("plot.png")
    """
    import networkx as nx

    if Z.network.coordinates is not None:
        return plot_map(Z, ax=ax)
    if not Z.network.suits_isolation:
        return plot_clusters(Z, axes(ax, 3.4))
    ax = axes(ax, 5.0)
    units = _part(Z, check_count("max_units", max_units))
    graph = nx.from_scipy_sparse_array(Z.network.undirected.outgoing.matrix()[units][:, units])
    start = (
        nx.kamada_kawai_layout(graph) if 2 < units.size <= 400 and nx.is_connected(graph) else None
    )
    layout = nx.spring_layout(graph, pos=start, seed=0, iterations=15 if start else 80)
    xy = np.array([layout[k] for k in range(units.size)])
    ax.add_collection(
        LineCollection([xy[[a, b]] for a, b in graph.edges], colors=GREY, linewidths=0.4, zorder=1)
    )
    z = np.asarray(Z)[units]
    arm = Z.exposure[units]
    kinds = [
        (arm == 1, VERMILION, "^", 75, "treated arm"),
        (arm == 0, BLUE, "s", 50, "control arm"),
        ((arm < 0) & (z == 1), ORANGE, "^", 26, "treated, not measured"),
        ((arm < 0) & (z == 0), GREY, "o", 18, "untreated, not measured"),
    ]
    if reads_everyone(Z):
        kinds = [(z == 1, VERMILION, "^", 30, "treated"), (z == 0, BLUE, "s", 22, "control")]
    for mask, colour, marker, size, label in kinds:
        ax.scatter(
            xy[mask, 0],
            xy[mask, 1],
            c=colour,
            marker=marker,
            s=size,
            edgecolors="white",
            linewidths=0.4,
            label=label,
            zorder=size,  # the units in an arm stay on top
        )
    shown = (
        f"{units.size:,} of {len(Z):,} units" if units.size < len(Z) else f"All {len(Z):,} units"
    )
    ax.set(xticks=[], yticks=[], title="The assignment", xlabel=f"{shown}; lines are ties")
    ax.spines[:].set_visible(False)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.05),
        ncols=4,
        frameon=False,
        fontsize="small",
        handletextpad=0.1,
    )
    return ax


def plot_degrees(Z: Assignment, *, ax: Axes | None = None) -> Axes:
    """The distribution of degrees in each arm against the population's.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> ne.plots.plot_degrees(Z).figure.savefig("plot.png")
    """
    ax = axes(ax)
    degree = Z.network.in_degree
    for values, colour, style, label in (
        (degree, DARK, "-", "population"),
        (degree[Z.exposure == 1], VERMILION, "--", "treated arm"),
        (degree[Z.exposure == 0], BLUE, ":", "control arm"),
    ):
        seen, counts = np.unique(values, return_counts=True)
        if seen.size:
            x = np.r_[seen[0], seen, degree.max()]
            y = np.r_[0, np.cumsum(counts) / values.size, 1]
            ax.step(
                x, y, style, where="post", color=colour, lw=2, label=f"{label} ({values.size:,})"
            )
    if degree.max() > 50:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set_xlim(left=max(degree.min() - 0.3, -0.3))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(title="How typical the arms are", xlabel="In-degree" if Z.network.directed else "Degree")
    ax.set_ylabel("Units with at most this degree")
    ax.legend(frameon=False, loc="lower right")
    return ax


def plot_map(Z: Assignment, *, ax: Axes | None = None) -> Axes:
    """Where the treated and the untreated units are, and the radius about one of them.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> places = pd.DataFrame(np.random.default_rng(0).random((400, 2)), columns=["x", "y"])
    >>> network = ne.as_network(places, coordinates=("x", "y"), within=0.08)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> ne.plots.plot_map(Z).figure.savefig("plot.png")
    """
    network = Z.network
    if not isinstance(network, PlaceNetwork) or network.coordinates is None:
        raise NetexpError("A map needs coordinates. Make the network with coordinates=.")
    ax = axes(ax, 5.0)
    shown = slice(None, None, 1 + len(Z) // _MOST_POINTS)
    x, y = network.coordinates[shown].T
    height = width = 2 * network.within
    if network.degrees:
        y, x = x, y
        x = x % 360 if np.ptp(x % 360) < np.ptp(x) - 1e-9 else x  # across the date line
        squeeze = max(np.cos(np.radians(np.median(y))), 0.05)
        height = np.degrees(height / EARTH)
        width = height / squeeze
    size = np.clip(12_000 / x.size, 1, 30)
    for z, colour, marker, label in ((1, VERMILION, "^", "treated"), (0, BLUE, "s", "untreated")):
        arm = Z.treated[shown] == z
        ax.scatter(x[arm], y[arm], size, colour, marker=marker, linewidths=0, label=label)
    centre = np.hypot(x - np.median(x), y - np.median(y)).argmin()
    radius = f"radius, {network.length(network.within)}"
    ax.add_patch(
        Ellipse((x[centre], y[centre]), width, height, fill=False, color=DARK, label=radius)
    )
    ax.set_aspect(width / height, "datalim")
    ax.ticklabel_format(useOffset=False)
    names = (
        ("Longitude", "Latitude") if network.degrees else ("First coordinate", "Second coordinate")
    )
    ax.set(title="The assignment", xlabel=names[0], ylabel=names[1])
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.13), "ncols": 3}
    ax.legend(frameon=False, markerscale=(30 / size) ** 0.5, **below)
    return ax


def plot_distance(rings: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The spillover from each ring of distance, from `DoseResponse.by_distance`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> places = pd.DataFrame(np.random.default_rng(0).random((400, 2)), columns=["x", "y"])
    >>> network = ne.as_network(places, coordinates=("x", "y"), within=0.08)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> rings = ne.DoseResponse().by_distance(Z, Y)
    >>> ne.plots.plot_distance(rings).figure.savefig("plot.png")
    """
    ax = axes(ax, 3.4)
    ax.axhline(0, color=GREY, lw=1)
    for beyond, rows in rings.groupby("beyond"):
        label = "beyond the radius" if beyond else "within the radius"
        look: dict[str, Any] = {
            "fmt": "s" if beyond else "o",
            "color": VERMILION if beyond else BLUE,
        }
        ax.errorbar(rows.index, rows["effect"], 2 * rows["std_error"], label=label, **look)
    ax.set_xticks(
        rings.index, [f"{a:g} to {b:g}" for a, b in rings[["from", "to"]].to_numpy()], size="small"
    )
    ax.set_xlabel(f"Distance{rings.attrs.get('unit', '')} (bars: two standard errors)")
    outcome = literal(rings.attrs.get("outcome", "outcome"))
    ax.set(title="The effect by distance", ylabel=f"Effect on {outcome} of treating the ring")
    ax.legend(frameon=False)
    return ax
