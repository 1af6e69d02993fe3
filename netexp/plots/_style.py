"""The look that all plots share."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from matplotlib import rc_context as rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netexp._support.files import atomic_write

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
ORANGE = "#E69F00"
SKY = "#56B4E9"
GREEN = "#009E73"
PINK = "#CC79A7"
GREY = "#BBBBBB"
DARK = "#333333"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PINK, SKY, DARK)


def axes(ax: Axes | None, height: float = 4.0) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.8, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def new_figure(width: float, height: float) -> Figure:
    """A figure that pyplot does not know of, so it needs no screen and no closing."""
    return Figure((width, height), dpi=130, layout="constrained")


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_write(path) as file:
        kind = path.suffix[1:].lower()
        figure.savefig(file, format=kind, metadata={"Creator": "Made with netexp"})


def literal(value: Any) -> str:
    """A user's text, which matplotlib must not take for mathematics."""
    return str(value).replace("$", r"\$")


def name_rows(ax: Axes, names: Any) -> None:
    ax.set_yticks(range(len(names)), [literal(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
