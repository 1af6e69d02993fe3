"""netexp demo."""

from __future__ import annotations

import io
import tempfile
from contextlib import ExitStack, chdir, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from netexp._support.messages import NetexpError
from netexp.cli import _output
from netexp.cli._assign import assign
from netexp.cli._estimate import estimate
from netexp.cli._method import (
    Limits,
    Settings,
    Ties,
)
from netexp.cli._options import Files, Reading, Run, make_folder, option


def demo(
    *,
    out: Annotated[
        Path | None, option("--out", "Keep the demo's files in this folder.", "DIR")
    ] = None,
    run: Run,
) -> None:
    """Run a whole experiment on a made-up network, where the true effect is known."""
    import networkx as nx
    import pandas as pd

    import netexp as ne

    links, trial, outcomes = Path("friends.csv"), Path("trial"), Path("outcomes.csv")
    if out and any((out / name).exists() for name in (links, trial, outcomes)):
        raise NetexpError(f"{out} already holds files with the demo's names. Choose another --out.")
    run = replace(run, seed=1 if run.seed is None else run.seed)
    with ExitStack() as stack:
        folder = out or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        make_folder(folder)
        stack.enter_context(chdir(folder))
        with redirect_stdout(io.StringIO()) if run.json else ExitStack():
            _output.say(
                "A made-up network of 3,000 people. Treatment helps a person and their friends."
            )
            network = ne.simulation.make_network("ER", 3000, rng=run.seed)
            edges = nx.from_scipy_sparse_array(network.adjacency).edges
            pd.DataFrame(edges, columns=["source", "target"]).to_csv(links, index=False)
            _output.say()
            _output.heading(f"$ netexp assign {links} --out {trial} --seed {run.seed}")
            assign(
                links,
                trial,
                settings=Settings(),
                limits=Limits(),
                ties=Ties(),
                reading=Reading(),
                files=Files(),
                run=replace(run, json=False),
            )
            world = ne.simulation.UganderOutcomes(network, rng=run.seed)
            sheet = pd.read_csv(trial / "assignment.csv")
            sheet["outcome"] = world(sheet["treated"])
            sheet.loc[sheet["measure"] == 1, ["unit", "outcome"]].to_csv(outcomes, index=False)
            _output.say()
            _output.heading(f"$ netexp estimate {trial} {outcomes}")
        estimate(trial, outcomes, ties=Ties(), files=Files(), run=run)
    if not run.json:
        z = ne.Bernoulli().fit(network).assign(run.seed)
        naive = ne.DifferenceInMeans().estimate(z, world(z)).effect
        _output.say()
        _output.say(
            f"The true effect is {world.true_effect:.3f}. "
            f"An ordinary A/B test here reports {naive:.3f}."
        )
