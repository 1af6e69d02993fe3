"""netexp rehearse."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import typer

import netexp as ne
from netexp._support.display import number
from netexp._support.methods import seed_or_new
from netexp.cli import _flags as flags, _output
from netexp.cli._estimate import options_of
from netexp.cli._running import running


def _sentence(row: Any, lift: float) -> str:
    found = f"With no effect on {row.metric}, a false alarm comes"
    if lift:
        found = f"A lift of {100 * lift:g}% in {row.metric} is found"
    return f"{found} in {row.found:.0%} of draws, and the interval covers in {row.coverage:.0%}."


def _shown(table: Any) -> Any:
    import pandas as pd

    names = [
        x
        for x in ("metric", "arm", "segment")
        if x in table and (x == "metric" or table[x].nunique() > 1)
    ]
    sides = []
    for title, whose in (("netexp", ""), ("plain regression", "plain_")):
        rows = table.dropna(subset=f"{whose}rmse")
        cells = {"Analysis": title, "True effect": rows["true_effect"].apply(number, digits=3)}
        for name in ("found", "coverage"):
            pairs = zip(rows[whose + name], rows[f"{whose}{name}_se"], strict=True)
            cells[name.capitalize()] = [f"{x:.0%} ± {100 * error:.0f}" for x, error in pairs]
        cells |= {x: rows[whose + x.lower()].apply(number, digits=3) for x in ("RMSE", "Width")}
        sides.append(rows[names].rename(columns=str.capitalize).assign(**cells))
    return pd.concat(sides).sort_index(kind="stable")


def rehearse(
    context: typer.Context,
    plan: Path = flags.PLAN,
    data: Path = flags.PAST,
    lift: float | None = flags.PLANTED,
    plot: Path | None = flags.PLOT,
    n_draws: int | None = flags.DRAWS,
    force: bool | None = flags.REPLACE,
) -> None:
    """Run the very analysis on redraws of a plan, over past data."""
    with running(context) as typed, _output.notes_last():
        seed = seed_or_new(typed.seed)
        table = ne.rehearse(plan, data, rng=seed, **options_of(typed, "plan", "data", "plot"))
        if plot:
            _output.plot(ne.plots.plot_rehearsal, table, plot)
        if typed.json:
            _output.as_json({"lift": lift or 0, "seed": seed, "results": table.to_dict("records")})
            return
        _output.heading(_sentence(next(table.itertuples()), lift or 0))
        _output.say()
        _output.table(_shown(table))
        _output.say()
        _output.say(
            "Found is how often the interval left out 0, ± its Monte Carlo error. The plain "
            f"regression ignores spillover, which is half of any lift here. The seed was {seed}."
        )
