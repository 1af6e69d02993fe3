"""A second experiment on the same people: balanced against the first, and never its twin."""

from __future__ import annotations

from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from netexp._support.messages import Message, NetexpError, silenced
from netexp.cli import _output
from netexp.cli._choice import Asked, Choice
from netexp.cli._command import Unsaid
from netexp.cli._options import Roster, option
from netexp.cli._saved import PLAN

Beside = Annotated[
    Path | None,
    option(
        "--beside", "Use a running plan's clusters, and balance against its arms.", "PLAN", "Design"
    ),
]
_MOST_NEIGHBOURS = 500  # entries of the folder around --out that are looked at
_SAME = 0.95  # the correlation of two plans' treatments, from which they repeat each other


def _first_on(path: Path, network: Any) -> Any:
    """The first plan, with any newcomers of this network."""
    import netexp as ne

    first = ne.load_assignment(path)
    if (
        first.has_isolated_set
        or first.law.independent_set
        or first.level is not None
        or first.law.describe().get("together")
    ):
        raise NetexpError(
            f"{path} does not give whole clusters or single units an arm, so a second plan has no "
            "clusters in common with it. Leave --beside out, and use another --seed."
        )
    try:
        with silenced():
            return first if first.units.equals(network.units) else first.extend(network)
    except NetexpError as error:
        raise NetexpError(f"{path} has no clusters in common with this network. {error}") from None


def balanced_against(
    path: Path, asked: Asked, roster: Roster, limits: dict[str, Any], seed: int
) -> Choice:
    """The first plan's arms are strata, within which its clusters are drawn. It comes fitted."""
    import numpy as np
    import pandas as pd

    import netexp as ne
    from netexp.estimators import estimator_for, make_estimator

    unasked = [name for name in asked.settings.given() if name != "p"]
    for flag in unasked + ([] if isinstance(asked.design, Unsaid) else ["design"]):
        raise NetexpError(f"--beside takes the first plan's design and clusters. Drop --{flag}.")
    network = roster.network
    first = _first_on(path, network)
    arms = first.schedule * (1 if first.variant is None else first.variant)
    strata = pd.Series(first.arm, first.units).astype(str)
    if first.law.n_periods:
        strata[:] = np.unique(arms, axis=1, return_inverse=True)[1].ravel().astype(str)
    clusters = pd.Series(first.coins, first.units)
    strata = "first: " + strata.where(first.law.may_treat).groupby(clusters).transform(
        "first"
    ).fillna("none")
    if "strata" in limits:
        strata += ", " + limits["strata"].astype(str)
    settings = limits | asked.settings.given() | {"strata": strata, "random_state": seed}
    design: Any = ne.Bernoulli(randomization="complete", **settings)
    if first.cluster.max() >= 0:
        if first.law.cluster_names:
            clusters[:] = first.cluster
            clusters = clusters.map(dict(enumerate(first.law.cluster_names)))
        design = ne.GCR(
            clusters=clusters, randomization="complete" if "p" in settings else "pairs", **settings
        )
    timing, assumed = asked.timing, asked.ties.given()
    estimator = make_estimator(asked.estimator or ("time" if timing.kind else "dose"), assumed)
    if not (asked.estimator or timing.kind or first.law.n_periods):
        estimator = estimator_for(first, **assumed)
    design = timing.around(asked.variants.around(design, seed), seed)
    with silenced():  # that pairs leave some units unexposed is the first plan's affair
        return Choice("gcr", design.fit(network), estimator)


def _repeats(Z: Any, units: Any, schedule: Any) -> bool:
    import numpy as np

    from netexp._support.ids import locate

    at = locate(units, Z.units)
    both = Z.schedule[:, at >= 0], schedule[:, at[at >= 0]]
    over_time = all(len(each) > 1 for each in both)
    ours, theirs = (each[0] if over_time else each.mean(axis=0) for each in both)
    if not (ours.size and np.ptp(ours) and np.ptp(theirs)):
        return False
    return bool(abs(np.corrcoef(ours, theirs)[0, 1]) > _SAME)


def warn_of_twins(Z: Any, out: Path, seed: int) -> None:
    """The same seed gives the same arms, and two such experiments cannot be told apart."""
    from netexp.experiment import treatments_by_seed

    folders: list[Path] = []
    with suppress(OSError):
        folders = list(islice(out.resolve().parent.iterdir(), _MOST_NEIGHBOURS))
    for folder in sorted(set(folders) - {out.resolve()}):
        other = treatments_by_seed(folder / PLAN, seed)
        if other is not None and _repeats(Z, *other):
            text = (
                f"This plan repeats the arms of {folder.name}, which has the same seed. If both "
                "run at once, their effects cannot be told apart. Leave --seed out, or balance "
                f"against it with --beside {folder.name}."
            )
            _output.warning(Message("repeated_arms", text))
            return
