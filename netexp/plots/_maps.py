"""Pictures of an experiment on a map."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from netexp._support.messages import NetexpError
from netexp.experiment import Assignment
from netexp.network import EARTH, PlaceNetwork
from netexp.plots._style import BLUE, DARK, GREY, VERMILION, axes, literal

_MOST_POINTS = 20_000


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
