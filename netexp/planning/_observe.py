"""The plan of an experiment that was randomized elsewhere, worked out from its table."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from netexp._support.findings import silenced, warn, with_findings
from netexp._support.messages import NetexpError, count, listing, note, quote
from netexp._support.methods import DESIGNS, seed_or_new
from netexp.designs import on_whole_groups
from netexp.experiment import Assignment, place_of
from netexp.io import Roster, UnitTable, When, noted, read_schedule
from netexp.network import Network
from netexp.planning._choice import TOGETHER, named_method
from netexp.planning._setup import Setup


def _arms_in(rows: UnitTable, at: int, control: str | None, arms: Any) -> list[str] | None:
    """The arms' names, with the control first; None for a single treatment."""
    if control is None and arms is None:
        with suppress(NetexpError):
            if rows.treatments(at).dropna().isin((0, 1)).all():
                return None
    with silenced():
        names = list(arms or sorted(rows.labels(at).dropna().unique()))
    if control is None and arms is None:
        raise rows.table.error(
            f"{quote(rows.table.name(at))} holds {listing(names, 8)}. If these are arms, name the "
            "control among them with --control NAME. A single treatment may also be 0 and 1, or "
            "yes and no."
        )
    names.insert(0, names.pop(0 if control is None else place_of(control, names)))
    return names


def _treatments(rows: UnitTable, at: int, named: bool) -> Any:
    with silenced() if named else nullcontext():  # Arms refuses names that look alike
        z = noted(rows.labels(at) if named else rows.treatments(at))
    if len(lost := rows.units.difference(z.dropna().index)):
        raise rows.table.error(
            f"the treatment is missing for {count(len(lost), 'unit')}: {listing(lost)}. Give every "
            "unit one, or leave those out of the network with a roster (--units)."
        )
    return z


def _schedule(
    rows: UnitTable, treated: str, time: str, setup: Setup, clusters: Any
) -> tuple[Any, Setup]:
    """The schedule, and the timing that it shows where the settings do not say."""
    names = list(setup.arms or ())
    n_blocks = len(setup.ramp or ()) or setup.switchback
    when = When(setup.start, setup.period, setup.time_zone, setup.length, n_blocks)
    schedule, clock, lengths = read_schedule(rows, treated, time, when, names, clusters)
    setup = replace(setup, length=setup.length or int(lengths[0]), **clock.record())
    blocks = schedule[np.cumsum(lengths) - lengths] > 0
    if not setup.schedule and (blocks[1:] >= blocks[:-1]).all():
        setup = replace(setup, ramp=blocks.mean(axis=1).tolist())
    elif not setup.schedule:
        setup = replace(setup, switchback=len(blocks))
    return np.array(names, object)[schedule] if names else schedule, setup


def _design_used(design: str | None, own: dict[str, Any], given: Any, network: Network) -> str:
    """Where the columns leave no doubt, it need not be named. It adds to the ``own`` settings."""
    if design is None and ("saturation" in given or "levels" in own):
        return "saturation"
    if design is None and ("cluster" in given or network.own_clusters() is not None):
        note("Took the design to be gcr: a fixed number of whole clusters, drawn at random.")
        own.setdefault("randomization", "complete")
        return "gcr"
    if design is None or design.lower() == "auto":
        raise NetexpError(
            f"observe needs the design that was really used{', not auto' * bool(design)}. If units "
            "were drawn one by one, say --design bernoulli. If whole clusters were, name them with "
            f"--cluster COLUMN. The designs are {', '.join(DESIGNS)}."
        )
    return design.lower()


@with_findings
def observe(
    roster: Roster,
    treated: str,
    *,
    design: str | None = None,
    estimator: str | None = None,
    control: str | None = None,
    time: str | None = None,
    cluster: str | None = None,
    pair: str | None = None,
    saturation: str | None = None,
    isolated: str | None = None,
    exposure: str | None = None,
    seed: int | None = None,
    accept: Sequence[str] = (),
    **settings: Any,
) -> Assignment:
    r"""The plan of an experiment that was randomized elsewhere, as ``netexp observe`` makes it.

    Parameters
    ----------
    roster : Roster
        The network, with a table that says who was treated.
    treated : column
        0/1, yes/no, or with ``control`` the names of arms.
    design : str, optional
        The one that was really used. Clusters or levels show it.
    control : str, optional
        Among named arms, the control.
    time : column, optional
        For a schedule: each row holds from this time until the unit's next row.
    cluster, pair, saturation, isolated, exposure : column, optional
        As in a design's ``observe``.
    estimator, seed, **settings
        As in `choose_method`.
    accept : list of str
        The codes of findings to go on with, as the data are right after all.

    Examples
    --------
    >>> from pathlib import Path
    >>> import netexp as ne
    >>> rows = "".join(f"{k},{k // 5},{k // 5 % 2}\n" for k in range(100))
    >>> _ = Path("trial.csv").write_text("id,village,cash\n" + rows)
    >>> ne.observe(ne.Roster("trial.csv", groups="village"), "cash").info["design_name"]
    'gcr'
    """
    setup, network = Setup.of(settings), roster.network
    if roster.first_path is None:
        raise NetexpError(
            "A list of ties does not say who was treated. Give a table that does, after it."
        )
    if setup.schedule and time is None:
        raise NetexpError("A schedule needs the column that says when each row begins. Add --time.")
    given: dict[str, Any] = {}
    for key, column, blank in (("isolated", isolated, 0), ("exposure", exposure, -1)):
        if column is not None:
            rows, at = roster.column(column, f"--{key}")
            given[key] = rows.numbers(at).fillna(blank)
    for key, column in (("pair", pair), ("cluster", cluster), ("saturation", saturation)):
        if column is not None:
            given[key] = roster.labels(column, f"--{key}")

    rows, at = roster.column(treated, "--treated", *filter(None, [time]), every_row=bool(time))
    rows = (
        rows.by_value_labels(at)
        if control in rows.table.value_labels.get(rows.table.name(at), {}).values()
        else rows
    )
    setup = replace(setup, arms=_arms_in(rows, at, control, setup.arms))
    groups = network.own_clusters()
    if time is None:
        z = _treatments(rows, at, bool(setup.arms))
    else:
        labels = given["cluster"].reindex(network.units) if cluster else groups and groups[0]
        z, setup = _schedule(rows, treated, time, setup, labels)

    own = dict(setup.own)
    is_together = time is not None and design is None and (z == z[:, :1]).all()
    name = TOGETHER if is_together else _design_used(design, own, given, network)
    is_stated = "p" in own or setup.shares or own.get("randomization") == "pairs"
    if name in ("bernoulli", "gcr") and time is None and not is_stated:
        # Given how many were treated, coins are a draw of that many. So the data tell the rate.
        own |= {"randomization": "complete"} | ({} if setup.arms else {"p": "observed"})
    if saturation is not None and name != "saturation":
        raise NetexpError(
            f"--saturation does not apply to --design {name}. Use --design saturation."
        )
    if name in ("gcr", "saturation") and cluster is not None:
        own.setdefault("clusters", given["cluster"])
    elif name in ("gcr", "saturation") and "clusters" not in own and groups is None:
        raise NetexpError("Name the clusters that were randomized, with --cluster COLUMN.")
    choice = named_method(
        roster,
        name,
        estimator,
        replace(setup, own=own).with_columns(roster),
        seed_or_new(seed),
        setup.schedule,
    )
    choice.design.fit(network)
    try:
        Z = choice.design.observe(z, **given)
    except NetexpError as error:
        raise rows.table.source.about(error) from None
    if Z.level is None and not Z.has_isolated_set and not Z.law.together:
        for labels in roster.groupings() if time is None else ():
            warn(*on_whole_groups(Z, labels))
    return choice.recorded_in(Z)
