"""netexp demo."""

from __future__ import annotations

import io
import tempfile
from contextlib import ExitStack, chdir, redirect_stdout
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

from netexp._support.messages import NetexpError
from netexp.cli import _output
from netexp.cli._assign import assign
from netexp.cli._estimate import estimate
from netexp.cli._inspect import inspect
from netexp.cli._method import Limits, Settings, Ties, Timing, Variants
from netexp.cli._options import Files, Reading, Run, make_folder, option
from netexp.cli._outcomes import Adjustment, Outcomes
from netexp.cli._past import Past
from netexp.cli._power import power

_TIES, _TRIAL, _OUTCOMES, _REPORT = map(
    Path, ("friends.csv", "trial", "outcomes.csv", "result.html")
)


def demo(
    *,
    out: Annotated[
        Path | None, option("--out", "Keep the demo's files in this folder.", "DIR")
    ] = None,
    run: Run,
) -> None:
    """Run a whole experiment on a made-up network, where the true effect is known."""
    if out and any((out / name).exists() for name in (_TIES, _TRIAL, _OUTCOMES, _REPORT)):
        raise NetexpError(f"{out} already holds files with the demo's names. Choose another --out.")
    run = replace(run, seed=1 if run.seed is None else run.seed)
    with ExitStack() as stack:
        folder = out or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        make_folder(folder)
        stack.enter_context(chdir(folder))
        if run.json:  # for programs: the default design alone
            world = _make_up("ER", 3000, run)
            with redirect_stdout(io.StringIO()):
                _assign(world, "awri", replace(run, json=False))
            _estimate(None, run)
        else:
            _tour(run, keep=out is not None)


def _make_up(kind: str, n_units: int, run: Run) -> Any:
    import pandas as pd

    from netexp.simulation import UganderOutcomes, make_network

    network = make_network(kind, n_units, rng=run.seed)
    ties = pd.DataFrame(dict(zip(("source", "target"), network.ties(), strict=False)))
    ties.query("source < target").to_csv(_TIES, index=False)
    return UganderOutcomes(network, rng=run.seed)


def _groups(run: Run) -> dict[str, Any]:
    return {"reading": Reading(), "files": Files(), "run": run}


def _assign(world: Any, design: str, run: Run) -> None:
    """Assign, and then play the part of the world."""
    import pandas as pd

    assign(
        _TIES,
        _TRIAL,
        design=design,
        settings=Settings(),
        limits=Limits(),
        ties=Ties(),
        timing=Timing(),
        variants=Variants(),
        **_groups(run),
    )
    sheet = pd.read_csv(_TRIAL / "assignment.csv")
    sheet["outcome"] = world(sheet["treated"])
    sheet.loc[sheet["measure"] == 1, ["unit", "outcome"]].to_csv(_OUTCOMES, index=False)


def _estimate(report: Path | None, run: Run) -> None:
    groups: dict[str, Any] = {"metrics": Outcomes(), "adjustment": Adjustment(), "ties": Ties()}
    estimate(_TRIAL, _OUTCOMES, report=report, files=Files(), run=run, **groups)


def _step(command: str) -> None:
    _output.typed.append(f"netexp {command}")
    _output.say()
    _output.heading(f"$ netexp {command}")


def _tour(run: Run, *, keep: bool) -> None:
    import netexp as ne

    _output.say("A made-up network of 1,500 people. Treatment helps a person and their friends.")
    world = _make_up("RG", 1500, run)
    _step(f"inspect {_TIES}")
    inspect(_TIES, **_groups(run))
    _step(f"power {_TIES} --design communities --sd 0.4 --icc 0.1 --draws 100 --seed {run.seed}")
    options: dict[str, Any] = {"settings": Settings(), "limits": Limits(), "ties": Ties()}
    options |= {"timing": Timing(), "past": Past(), "variants": Variants()}
    power(_TIES, design="communities", sd=0.4, icc=0.1, draws=100, **options, **_groups(run))
    _step(f"assign {_TIES} --design communities --out {_TRIAL} --seed {run.seed}")
    _assign(world, "communities", run)
    report = _REPORT if keep and find_spec("matplotlib") else None
    _step(f"estimate {_TRIAL} {_OUTCOMES}{f' --report {report}' if report else ''}")
    _estimate(report, run)
    z = ne.Bernoulli().fit(world.network).assign(run.seed)
    naive = ne.DifferenceInMeans().estimate(z, world(z)).effect
    _output.say()
    _output.say(f"The true effect is {world.true_effect:.3f}. A plain A/B test gives {naive:.3f}.")
    if not keep:
        _output.say("To keep the files and get the report as a page: netexp demo --out DIR")
