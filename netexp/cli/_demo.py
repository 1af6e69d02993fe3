"""netexp demo: the other commands, on a made-up network."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, chdir, redirect_stdout
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import typer

import netexp as ne
from netexp._support.files import make_folder
from netexp._support.messages import NetexpError
from netexp.cli import _flags as flags, _output
from netexp.cli._running import running
from netexp.cli._typed import Typed

_FILES = ("friends.csv", "trial", "outcomes.csv", "result.html")


def _make_up(kind: str, n_units: int, seed: int) -> Any:
    import pandas as pd

    network = ne.simulation.make_network(kind, n_units, rng=seed)
    ties = pd.DataFrame(dict(zip(("source", "target"), network.ties(), strict=False)))
    ties.query("source < target").to_csv("friends.csv", index=False)
    return ne.simulation.UganderOutcomes(network, rng=seed)


def _play_the_world(world: Any) -> None:
    import pandas as pd

    sheet = pd.read_csv("trial/assignment.csv")
    sheet["outcome"] = world(sheet["treated"])
    sheet.loc[sheet["measure"] == 1, ["unit", "outcome"]].to_csv("outcomes.csv", index=False)


def _tour(run: Callable[[str], None], seed: int, *, keep: bool) -> None:
    def step(command: str) -> None:
        _output.say()
        _output.heading(f"$ netexp {command}")
        run(command)

    _output.say("A made-up network of 1,500 people. Treatment helps a person and their friends.")
    world = _make_up("RG", 1500, seed)
    step("inspect friends.csv")
    step(f"power friends.csv --design communities --sd 0.4 --icc 0.1 --draws 100 --seed {seed}")
    step(f"assign friends.csv --design communities --out trial --seed {seed}")
    _play_the_world(world)
    step(
        "estimate trial outcomes.csv"
        + " --report result.html" * bool(keep and find_spec("matplotlib"))
    )
    z = ne.Bernoulli().fit(world.network).assign(seed)
    naive = ne.DifferenceInMeans().estimate(z, world(z)).effect
    _output.say(f"The true effect is {world.true_effect:.3f}. A plain A/B test gives {naive:.3f}.")
    if not keep:
        _output.say("To keep the files and get the report as a page: netexp demo --out DIR")


def demo(
    context: typer.Context,
    out: Path | None = flags.KEPT,
    seed: int | None = flags.SEED,
    jobs: int | None = flags.JOBS,
    scheduler: str | None = flags.SCHEDULER,
    json: bool | None = flags.JSON,
    help_all: bool | None = flags.HELP_ALL,
) -> None:
    """Run a whole experiment on a made-up network, where the true effect is known."""
    seed = 1 if seed is None else seed

    def run(command: str) -> None:
        words = [*command.split(), *Typed(context).words(["jobs", "scheduler"])]
        if status := context.find_root().command.main(words, "netexp", standalone_mode=False):
            raise typer.Exit(status)

    with ExitStack() as stack:
        with running(context):
            if out and any((out / name).exists() for name in _FILES):
                raise NetexpError(
                    f"{out} already holds files with the demo's names. Choose another --out."
                )
            make_folder(folder := out or Path(stack.enter_context(tempfile.TemporaryDirectory())))
        stack.enter_context(chdir(folder))
        if not json:
            return _tour(run, seed, keep=out is not None)
        world = _make_up("ER", 3000, seed)  # for programs: the paper's design alone
        with redirect_stdout(io.StringIO()):
            run(f"assign friends.csv --design awri --out trial --seed {seed}")
        _play_the_world(world)
        run("estimate trial outcomes.csv --json")
