"""netexp assign and netexp observe."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from netexp._methods import short_name
from netexp._support.display import readable
from netexp._support.messages import NetexpError, count, listing
from netexp.cli import _output
from netexp.cli._folder import PLAN, SHEET, check_free, write_folder
from netexp.cli._method import (
    DesignName,
    EstimatorName,
    Limits,
    Settings,
    Ties,
    make_method,
)
from netexp.cli._options import (
    Files,
    IdColumn,
    NetworkFile,
    Reading,
    Report,
    Run,
    check_output,
    noted,
    option,
)

_MOST_STRATA = 20  # that are printed
Out = Annotated[Path, option("--out", "The folder for assignment.csv and the plan.", "DIR")]
Force = Annotated[bool, option("--force", "Replace a plan in that folder; the old one is kept.")]


def _finish(
    Z: Any, estimator: Any, network: Path, out: Path, force: bool, run: Run, pick: Any = None
) -> dict[str, Any]:
    from netexp.estimators import traits_of

    measured = int(estimator.reads(Z).sum())  # which refuses an estimator that does not fit
    needs_exposed = traits_of(estimator).needs_exposed
    sizes = [int((Z.exposure == arm).sum()) for arm in (0, 1)]
    if min(sizes) < 5 and not Z.has_isolated_set and needs_exposed:
        _output.warning(
            f"Only {sizes[1]} treated and {sizes[0]} control units are fully exposed: too few to "
            "learn much. `netexp compare` shows which design suits this network."
        )
    info: dict[str, Any] = {
        "estimator": short_name(estimator),
        "network_file": network.name,
        "seed": run.seed,
    }
    usual = type(estimator)().get_params()
    if own := {k: v for k, v in estimator.get_params().items() if v != usual[k]}:
        info["estimator_settings"] = own
    if pick is not None:
        info["auto"] = {"pick": pick.methods.index[0], "among": list(pick.methods.index)}
    write_folder(out, Z, estimator, info, force)
    record = {**Z.info, **info}
    if run.json:
        _output.as_json(
            {
                "design": record["design_name"],
                "estimator": info["estimator"],
                "seed": run.seed,
                "weight": record.get("weight"),
                "contrast": Z.contrast,
                "units": len(Z),
                "ties": Z.network.n_ties,
                "directed": Z.network.directed,
                "treated": Z.sum(),
                "isolated": Z.isolated.sum(),
                "measure": measured,
                "auto": info.get("auto"),
                "budget": Z.law.budget,
                "strata": Z.counts().reset_index().to_dict("records"),
                "assignment": str(out / SHEET),
                "plan": str(out / PLAN),
            }
        )
        return info
    (_, design), *rest = Z.facts()
    weight = f", with the weight {record['weight']}" if "weight" in record else ""
    rows = [
        ("Network", f"{count(len(Z), 'unit')}, {Z.network.facts()[1][1]} ties"),
        ("Design", design + weight),
        *(rest if needs_exposed else rest[:-1]),
        ("To measure", f"{count(measured, 'unit')}, for the estimator {info['estimator']}"),
        ("Seed", str(run.seed)),
    ]
    _output.facts(f"Plan saved in {out}", rows)
    _output.say()
    if Z.law.strata is not None:
        _output.table(readable(Z.counts()[:_MOST_STRATA]))
        if len(Z.law.stratum_names) > _MOST_STRATA:
            _output.say(f"  and {len(Z.law.stratum_names) - _MOST_STRATA:,} more; --json has all.")
        _output.say()
    if not record.get("observed"):
        _output.say(
            f"In {out / SHEET}, treat the units with treated = 1 and collect outcomes where "
            "measure = 1."
        )
    _output.say(
        f"With the outcomes: netexp estimate {shlex.quote(str(out))} OUTCOMES.csv", wrap=False
    )
    return info


def assign(
    network: NetworkFile,
    out: Out,
    *,
    design: DesignName = "awri",
    estimator: EstimatorName = None,
    force: Force = False,
    report: Report = None,
    settings: Settings,
    limits: Limits,
    ties: Ties,
    reading: Reading,
    files: Files,
    run: Run,
) -> None:
    """Choose whom to treat and whom to measure, and save the plan."""
    check_free(out, force)
    check_output(report, "--report")
    graph, seed = reading.read(network, files), run.pick_seed()
    given = limits.read(graph, reading, files)
    fitted, chosen, pick = make_method(design, estimator, settings, ties, given, graph, files, seed)
    Z = (fitted if pick else fitted.fit(graph)).assign(seed)
    info = _finish(Z, chosen, network, out, force, run, pick)
    if report:
        from netexp.report import report_assignment

        roster = None
        if reading.units:
            rows = reading.roster(graph, files, "--report")
            roster = rows.traits(rows.other_columns())
        report_assignment(
            Z, report, design=fitted, roster=roster, settings=info, warnings=_output.warned
        )
        _output.note(f"Wrote {report}.")


def observe(
    network: NetworkFile,
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="One row a unit, with its treatment.")
    ],
    out: Out,
    design: DesignName,
    treated: Annotated[
        str,
        option(
            "--treated", "The column of treatments: 0/1, yes/no or treatment/control.", "COLUMN"
        ),
    ],
    *,
    id: IdColumn = None,
    isolated: Annotated[
        str | None, option("--isolated", "The column that marks the isolated set.", "COLUMN")
    ] = None,
    pair: Annotated[str | None, option("--pair", "The column of pairs.", "COLUMN")] = None,
    cluster: Annotated[str | None, option("--cluster", "The column of clusters.", "COLUMN")] = None,
    exposure: Annotated[
        str | None,
        option("--exposure", "The column of arms, for the spillover contrast.", "COLUMN"),
    ] = None,
    estimator: EstimatorName = None,
    force: Force = False,
    settings: Settings,
    limits: Limits,
    ties: Ties,
    reading: Reading,
    files: Files,
    run: Run,
) -> None:
    """Save the plan of an experiment that was randomized elsewhere."""
    from netexp.io import UnitTable

    check_free(out, force)
    if design.lower() == "auto":
        raise NetexpError("observe needs the design that was really used. Name it, not auto.")
    graph, seed = reading.read(network, files), run.pick_seed()
    rows = UnitTable.read(table, graph, id, [treated], **files.others())
    if settings.randomization == "complete" and design.lower() in ("bernoulli", "gcr"):
        settings.p = settings.p or "observed"
    stated = limits.read(graph, reading, files, rows)
    model, chosen, _ = make_method(design, estimator, settings, ties, stated, graph, files, seed)
    z = noted(rows.treatments(rows.table.find(treated, "--treated")))
    lost = graph.units.difference(z.dropna().index)
    if len(lost):
        raise NetexpError(
            f"{table}: the treatment is missing for {count(len(lost), 'unit')}: {listing(lost)}. "
            "Give every unit one, or leave those out of the network with a roster (--units)."
        )
    given: dict[str, Any] = {}
    for name, column, blank in (("isolated", isolated, 0), ("exposure", exposure, -1)):
        if column is not None:
            given[name] = rows.numbers(rows.table.find(column, f"--{name}")).fillna(blank)
    for name, column in (("pair", pair), ("cluster", cluster)):
        if column is not None:
            given[name] = rows.labels(rows.table.find(column, f"--{name}"))
    if design.lower() == "gcr" and settings.clusters is None:
        if cluster is None:
            raise NetexpError("Name the clusters that were randomized, with --cluster COLUMN.")
        model.set_params(clusters=given["cluster"])
    model.fit(graph)
    try:
        Z = model.observe(z, **given)
    except NetexpError as error:
        raise NetexpError(f"{table}: {error}") from None
    _finish(Z, chosen, network, out, force, run)
