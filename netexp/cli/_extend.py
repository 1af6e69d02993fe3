"""netexp extend."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from netexp._support.messages import NetexpError
from netexp.cli._choice import Choice
from netexp.cli._options import Files, NetworkFile, Reading, Run
from netexp.cli._saved import Force, Out, check_free, save


def extend(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="The folder of the running plan.")],
    network: NetworkFile,
    *,
    out: Out,
    force: Force = False,
    reading: Reading,
    files: Files,
    run: Run,
) -> None:
    """Give arms to newcomers in a new plan, in which nobody else moves."""
    import netexp as ne
    from netexp.estimators import estimator_for

    Z = ne.load_assignment(plan)
    if out.resolve() == (plan if plan.is_dir() else plan.parent).resolve():
        raise NetexpError(
            f"extend never changes the plan that it reads. Give --out another folder than {out}."
        )
    check_free(out, force)
    if reading.directed is None and Z.network.suits_isolation:
        reading = replace(reading, directed=Z.network.directed)
    grown = Z.extend(reading.read(network, files))
    record = {"network_file": network.name, "extends": plan.resolve().name}
    choice = Choice(Z.info.get("design_name", ""), None, estimator_for(Z))
    save(grown, choice, record, out, force, replace(run, seed=Z.info.get("seed")))
