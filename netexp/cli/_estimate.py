"""netexp estimate."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from netexp._methods import default_estimator
from netexp._support.messages import NetexpError, silenced
from netexp.cli import _output
from netexp.cli._choice import make_estimator
from netexp.cli._method import ASSUMED, ESTIMATOR_NAMES, Ties
from netexp.cli._options import Files, Report, Run, check_output, option
from netexp.cli._outcomes import Adjustment, Outcomes
from netexp.cli._results import Results


def _estimator(Z: Any, name: str | None, asked: dict[str, Any]) -> Any:
    """The plan's settings hold for the plan's estimator, unless a flag overrules them."""
    record = Z.info
    planned = record.get("estimator") or default_estimator(
        str(record.get("design_name")), Z.network.kind
    )
    if (name or planned).lower() == planned:
        asked = record.get("estimator_settings", {}) | asked
    return make_estimator(name or planned, asked)


def estimate(
    plan: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder that assign or observe wrote.")
    ],
    outcomes: Annotated[
        Path, typer.Argument(metavar="OUTCOMES", help="A table of ids and outcomes, or a log.")
    ],
    *,
    estimator: Annotated[
        str | None, option("--estimator", f"{ESTIMATOR_NAMES}; by default the plan's.", "NAME")
    ] = None,
    metrics: Outcomes,
    by: Annotated[
        str | None, option("--by", "A column of segments, here or among the covariates.", "COLUMN")
    ] = None,
    missing: Annotated[
        str, option("--missing", "raise, or drop units without an outcome.", "WHAT")
    ] = "raise",
    level: Annotated[float, option("--level", "The interval's confidence level.", "P")] = 0.95,
    test: Annotated[bool, option("--test", "Add a randomization test of no effect.")] = False,
    spillover_test: Annotated[
        bool, option("--spillover-test", "Test for spillover, and for it passing the neighbours.")
    ] = False,
    draws: Annotated[int, option("--draws", "Redraws for the tests.", "N", min=1)] = 9999,
    report: Report = None,
    table: Annotated[
        Path | None, option("--table", "Also write the table (.csv, .md or .tex).", "FILE")
    ] = None,
    average: Annotated[
        str, option("--average", "Two stages: weight clusters by units, or as groups.", "NAME")
    ] = "units",
    adjustment: Adjustment,
    weighting: Annotated[
        str | None, option("--weighting", "adjusted: auto, full or none.", "NAME", ASSUMED)
    ] = None,
    trend: Annotated[
        str | None,
        option("--trend", "time: free, or steady if periods are alike.", "NAME", ASSUMED),
    ] = None,
    contrast: Annotated[
        str | None, option("--contrast", "total, direct or spillover.", "NAME", ASSUMED)
    ] = None,
    reach: Annotated[
        str | None,
        option("--reach", "auto, or 1 if spillover stops after one tie.", "auto|1", ASSUMED),
    ] = None,
    ties: Ties,
    files: Files,
    run: Run,
) -> None:
    """Estimate the effect and its interval from a plan and the outcomes."""
    import netexp as ne
    from netexp._support.checks import check_between, check_choice
    from netexp.analysis import TABLE_SUFFIXES

    check_between("--level", level, 0, 1)
    check_choice("--missing", missing, ("raise", "drop"))
    check_output(report, "--report")
    check_output(table, "--table", TABLE_SUFFIXES)
    Z = ne.load_assignment(plan)
    asked = {"weighting": weighting, "trend": trend, "contrast": contrast}
    asked = {name: value for name, value in asked.items() if value} | ties.given()
    chosen = _estimator(
        Z, estimator, asked | ({"reach": 1 if reach == "1" else reach} if reach else {})
    )
    adjustment.check(chosen)
    chosen.reads(Z.measured)
    found = metrics.read(outcomes, Z, files)
    options: dict[str, Any] = {
        "X": adjustment.read(outcomes, found, Z, metrics.id, files),
        "by": None if by is None else adjustment.segments(by, found, Z, files),
        "outcomes": found.outcomes,
        "ratios": found.ratios,
        "take_up": found.take_up,
        "cap": adjustment.cap,
        "learner": adjustment.learner,
    }
    found = found._replace(rows=None)  # a large table's text is worth freeing
    try:
        with silenced():
            analysis = ne.analyze(
                Z,
                found.data,
                estimator=chosen,
                level=level,
                missing=missing,
                average=average,
                **options,
            )
    except NetexpError as error:
        about_covariates = adjustment.covariates and error.code == "covariates"
        raise NetexpError(
            f"{adjustment.covariates if about_covariates else outcomes}: {error}"
        ) from None
    results = Results(Z, found, chosen, options["X"], missing, analysis)
    seed = run.seed if run.seed is not None else Z.info.get("seed") or 0
    results.run_tests(test, spillover_test, draws, seed)
    results.show(run.json)
    if table:
        analysis.save(table)
        _output.note(f"Wrote {table}.")
    if report:
        results.report(report, outcomes.name)
        _output.note(f"Wrote {report}.")
