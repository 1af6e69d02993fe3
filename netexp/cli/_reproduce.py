"""netexp reproduce."""

from __future__ import annotations

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import typer

import netexp as ne
from netexp._support.files import atomic_write, check_replaceable, make_folder
from netexp._support.messages import NetexpError
from netexp.cli import _flags as flags, _output
from netexp.cli._running import running

_WRITTEN = ("networks.csv", "mse.csv", "mse_*.png", "weighting.[cp]??", "consistency.[cp]??")


def _title(outcomes: str, oracle: bool) -> str:
    return f"{outcomes.capitalize()} model, {'oracle' if oracle else 'real'} outcomes"


def _keep_one_legend(figure: Any, panel: int) -> None:
    for k, ax in enumerate(figure.axes):
        if k != panel:
            ax.get_legend().remove()


def _draw(study: Any, out: Path) -> None:
    from netexp import plots
    from netexp.plots import new_figure, save_figure

    for (outcomes, oracle), table in study.mse.groupby(["outcomes", "oracle"], sort=False):
        figure = new_figure(19, 5.5)
        figure.suptitle(_title(outcomes, oracle))
        for ax, (network, rows) in zip(
            figure.subplots(1, 5, sharey=True), table.groupby("network", sort=False), strict=True
        ):
            plots.plot_bias_variance(rows.set_index("method"), ax=ax).set_title(network, pad=22)
            ax.label_outer()
        _keep_one_legend(figure, 2)
        save_figure(figure, out / f"mse_{outcomes}{'_oracle' * oracle}.png")
    for name in ("weighting", "consistency"):
        figure = new_figure(14, 4.2)
        figure.suptitle(f"{name.capitalize()}: BA networks, Ugander model with spillover 3")
        for ax, measure in zip(figure.subplots(1, 3), ("mse", "bias2", "variance"), strict=True):
            plots.plot_growth(getattr(study, name), measure, ax=ax)
        _keep_one_legend(figure, 2)
        save_figure(figure, out / f"{name}.png")


def _beside(table: Any) -> Any:
    """Methods by networks, each cell our MSE and the paper's."""
    cells = [
        f"{ours:.3f}" + (f" ({paper:.3f})" if paper == paper else "") + "*" * (failed > 0.01)
        for ours, paper, failed in zip(
            table["mse"], table["paper_mse"], table["failed"], strict=True
        )
    ]
    wide = table.assign(cell=cells).pivot(index="method", columns="network", values="cell")
    return wide.loc[table["method"].unique(), table["network"].unique()].reset_index()


def _show(study: Any) -> None:
    for (outcomes, oracle), table in study.mse.groupby(["outcomes", "oracle"], sort=False):
        _output.heading(f"{_title(outcomes, oracle)}: our MSE (the paper's)")
        _output.table(_beside(table))
        _output.say()
    _output.say("* Over 1% of the draws gave no estimate; mse.csv has the shares.")


def reproduce(
    context: typer.Context,
    out: Path = flags.REPRODUCTION,
    quick: bool | None = flags.QUICK,
    n_draws: int | None = flags.DRAWS,
    force: bool | None = flags.REPLACE,
    seed: int | None = flags.SEED,
    jobs: int | None = flags.JOBS,
    scheduler: str | None = flags.SCHEDULER,
    json: bool | None = flags.JSON,
    help_all: bool | None = flags.HELP_ALL,
) -> None:
    """Run the paper's simulations, and put its figures beside ours."""
    import joblib

    with running(context):
        for old in (x for name in _WRITTEN for x in out.glob(name)):
            check_replaceable(old, bool(force), "reproduced" if old.suffix == ".csv" else None)
        make_folder(out)
        # Networks this small spend their time in Python, which threads cannot share.
        with nullcontext() if scheduler else joblib.parallel_config("loky", n_jobs=jobs or -1):
            size = {"n_draws": n_draws} if n_draws else {}
            study = ne.simulation.reproduce(quick=bool(quick), rng=seed or 0, **size)
        for name, table in vars(study).items():
            with atomic_write(out / f"{name}.csv") as file:
                table.to_csv(file, index=False)
        try:
            _draw(study, out)
        except NetexpError as error:
            _output.warning(f"The tables are written, but not the plots. {error}")
        if json:
            tables = {name: table.to_dict("records") for name, table in vars(study).items()}
            return _output.as_json({"seed": seed or 0, **tables})
        _show(study)
        _output.say(f"Tables and plots are in {out} (seed {seed or 0}).")
