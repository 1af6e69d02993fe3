"""netexp observe."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from netexp._support.messages import NetexpError, count, listing, quote, silenced
from netexp._support.methods import DESIGNS
from netexp.cli import _output
from netexp.cli._choice import TOGETHER, Asked
from netexp.cli._method import EstimatorName, Limits, Settings, Ties, Timing, Variants
from netexp.cli._options import Files, NetworkFile, Reading, Roster, Run, TimeColumn, noted, option
from netexp.cli._saved import Force, Out, check_free, save


def _column(flag: str, help: str) -> Any:
    return option(flag, help, "COLUMN", "The table's columns")


def _design_used(
    design: str | None, settings: Settings, graph: Any, two_stages: bool, clustered: bool
) -> str:
    """Where the columns leave no doubt, it need not be named."""
    if design is None and (two_stages or settings.levels):
        return "saturation"
    if design is None and (clustered or graph.own_clusters() is not None):
        _output.note(
            "Took the design to be gcr: a fixed number of whole clusters, drawn at random."
        )
        settings.randomization = settings.randomization or "complete"
        return "gcr"
    if design is None or design.lower() == "auto":
        raise NetexpError(
            f"observe needs the design that was really used{', not auto' * bool(design)}. If units "
            "were drawn one by one, say --design bernoulli. If whole clusters were, name them with "
            f"--cluster COLUMN. The designs are {', '.join(DESIGNS)}."
        )
    return design.lower()


def _arms_in(rows: Any, column: str, control: str | None, variants: Variants) -> Variants:
    """With ``--control``, all that the column holds are arms."""
    from netexp.experiment import place_of

    at = rows.table.find(column, "--treated")
    if control is None and variants.arms is None:
        try:
            plain = rows.treatments(at).dropna().isin((0, 1)).all()
        except NetexpError:
            plain = False
        if plain:
            return variants
    with silenced():
        names = variants.given().get("arms") or sorted(rows.labels(at).dropna().unique())
    if control is None and variants.arms is None:
        raise rows.table.error(
            f"{quote(column)} holds {listing(names, 8)}. If these are arms, name the control among "
            "them with --control NAME. A single treatment may also be 0 and 1, or yes and no."
        )
    names.insert(0, names.pop(0 if control is None else place_of(control, names)))
    return replace(variants, arms=",".join('"' + name.replace('"', '""') + '"' for name in names))


def _treatments(roster: Roster, rows: Any, at: int, named: bool) -> Any:
    with silenced() if named else nullcontext():  # Arms refuses names that look alike
        z = noted(rows.labels(at) if named else rows.treatments(at))
    lost = roster.network.units.difference(z.dropna().index)
    if len(lost):
        raise NetexpError(
            f"{roster.table}: the treatment is missing for {count(len(lost), 'unit')}: "
            f"{listing(lost)}. Give every unit one, or leave those out of the network with a "
            "roster (--units)."
        )
    return z


def _timed_rows(roster: Roster, treated: str, time: str) -> Any:
    from netexp.io import UnitTable

    assert roster.table is not None
    options = {"first_side": True, "every_row": True, **roster.files.others()}
    id = roster.reading.id_beside()
    return UnitTable.read(roster.table, roster.network, id, [treated, time], **options)


def _schedule(
    rows: Any, treated: str, time: str, timing: Timing, names: list[str], clusters: Any
) -> tuple[Any, Timing]:
    """The schedule, and the timing that it shows where the flags do not say."""
    import numpy as np

    from netexp.io import read_schedule

    n_blocks = len(timing.shares) or timing.switchback
    when = timing.start, timing.period, timing.lengths, n_blocks
    schedule, clock, lengths = read_schedule(rows, treated, time, *when, names, clusters)
    timing = replace(timing, length=timing.length or str(lengths[0]), start=clock.beginning(0))
    blocks = schedule[np.cumsum(lengths) - lengths] > 0
    if not timing.kind and (blocks[1:] >= blocks[:-1]).all():
        timing = replace(timing, ramp=",".join(map(str, blocks.mean(axis=1).tolist())))
    elif not timing.kind:
        timing = replace(timing, switchback=len(blocks))
    return np.array(names, object)[schedule] if names else schedule, timing


def observe(
    network: NetworkFile,
    table: Annotated[
        Path | None,
        typer.Argument(metavar="[TABLE]", help="Each unit's treatment, if NETWORK lacks it."),
    ] = None,
    *,
    out: Out,
    treated: Annotated[
        str, _column("--treated", "The treatment: 0/1, yes/no, or the names of arms.")
    ],
    control: Annotated[
        str | None,
        option("--control", "Among named arms, the control.", "NAME", "The table's columns"),
    ] = None,
    design: Annotated[str | None, option("--design", "The design that was used.", "NAME")] = None,
    isolated: Annotated[str | None, _column("--isolated", "Marks the isolated set.")] = None,
    pair: Annotated[str | None, _column("--pair", "The pairs of clusters or units.")] = None,
    cluster: Annotated[str | None, _column("--cluster", "The clusters.")] = None,
    exposure: Annotated[
        str | None, _column("--exposure", "The arms, for the spillover contrast.")
    ] = None,
    saturation: Annotated[
        str | None, _column("--saturation", "Each cluster's level: shares or labels.")
    ] = None,
    time: TimeColumn = None,
    estimator: EstimatorName = None,
    force: Force = False,
    variants: Variants,
    settings: Settings,
    limits: Limits,
    timing: Timing,
    ties: Ties,
    reading: Reading,
    files: Files,
    run: Run,
) -> None:
    """Save the plan of an experiment that was randomized elsewhere."""
    check_free(out, force)
    if table is None and not (reading.is_roster or reading.units):
        raise NetexpError(
            "A list of ties does not say who was treated. Give a table that does, after it."
        )
    if timing.kind and time is None:
        raise NetexpError("A schedule needs the column that says when each row begins. Add --time.")
    graph = reading.read(network, files)
    seed = run.pick_seed()
    roster = Roster(graph, network, reading, files, table or reading.units or network)
    rows = (
        roster.column(treated, "--treated")[0]
        if time is None
        else _timed_rows(roster, treated, time)
    )
    variants = _arms_in(rows, treated, control, variants)
    names = variants.given().get("arms", [])
    if time is None:
        z = _treatments(roster, rows, rows.table.find(treated, "--treated"), bool(names))
    else:
        own = graph.own_clusters()
        labels = (
            roster.labels(cluster, "--cluster").reindex(graph.units) if cluster else own and own[0]
        )
        z, timing = _schedule(rows, treated, time, timing, names, labels)
    if time is not None and design is None and (z == z[:, :1]).all():
        name: str = TOGETHER
    else:
        name = _design_used(design, settings, graph, saturation is not None, cluster is not None)
    if (
        settings.randomization == "complete"
        and name in ("bernoulli", "gcr")
        and time is None
        and not names
    ):
        settings.p = settings.p or "observed"
    given: dict[str, Any] = {}
    for key, column, blank in (("isolated", isolated, 0), ("exposure", exposure, -1)):
        if column is not None:
            rows, at = roster.column(column, f"--{key}")
            given[key] = rows.numbers(at).fillna(blank)
    for key, column in (("pair", pair), ("cluster", cluster), ("saturation", saturation)):
        if column is not None:
            given[key] = roster.labels(column, f"--{key}")
    if saturation is not None and name != "saturation":
        raise NetexpError(
            f"--saturation does not apply to --design {name}. Use --design saturation."
        )
    stated = limits.read(roster)
    if name in ("gcr", "saturation") and settings.clusters is None:
        if cluster is not None:
            stated["clusters"] = given["cluster"]
        elif graph.own_clusters() is None:
            raise NetexpError("Name the clusters that were randomized, with --cluster COLUMN.")
    choice = Asked(name, estimator, settings, ties, timing, variants).choice(roster, stated, seed)
    choice.design.fit(graph)
    try:
        Z = choice.design.observe(z, **given)
    except NetexpError as error:
        raise NetexpError(f"{roster.table}: {error}") from None
    save(Z, choice, {"network_file": network.name, **timing.recorded()}, out, force, run)
