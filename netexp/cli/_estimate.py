"""netexp estimate."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from netexp._support.messages import NetexpError
from netexp.cli import _output
from netexp.cli._method import ASSUMED, ESTIMATOR_NAMES, Ties
from netexp.cli._options import LOG, Files, Report, Run, check_output, option
from netexp.cli._outcomes import Adjustment, Outcomes
from netexp.cli._results import Results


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
    against: Annotated[
        str | None, option("--against", "Among several arms, the one to compare with.", "NAME")
    ] = None,
    planned: Annotated[
        int | None,
        option(
            "--planned", "The periods that it is meant to last, for daily looks.", "N", LOG, min=1
        ),
    ] = None,
    sampling_weights: Annotated[
        str | None, option("--sampling-weights", "A survey's column of weights.", "COLUMN")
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
    table_file: Annotated[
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
    carry_over: Annotated[
        str | None,
        option(
            "--carry-over", "time: auto, or none if the effect is whole at once.", "NAME", ASSUMED
        ),
    ] = None,
    contrast: Annotated[
        str | None, option("--contrast", "total, direct or spillover.", "NAME", ASSUMED)
    ] = None,
    reach: Annotated[
        str | None,
        option("--reach", "auto, or 1 if spillover stops after one tie.", "auto|1", ASSUMED),
    ] = None,
    scale: Annotated[
        str | None, option("--scale", "dose, time: auto, add or multiply.", "NAME", ASSUMED)
    ] = None,
    ties: Ties,
    files: Files,
    run: Run,
) -> None:
    """Estimate the effect and its interval from a plan and the outcomes."""
    import netexp as ne
    from netexp._support.checks import check_between, check_choice
    from netexp.analysis import TABLE_SUFFIXES, Study
    from netexp.estimators import estimator_for
    from netexp.experiment import keep_cache
    from netexp.io import measured_by

    check_between("--level", level, 0, 1)
    check_choice("--missing", missing, ("raise", "drop"))
    check_output(report, "--report")
    check_output(table_file, "--table", TABLE_SUFFIXES)
    Z = ne.load_assignment(plan)
    asked: dict[str, Any] = {"weighting": weighting, "trend": trend, "contrast": contrast}
    asked |= {"carry_over": carry_over, "scale": scale}
    asked = {name: value for name, value in asked.items() if value} | ties.given()
    asked |= {"reach": 1 if reach == "1" else reach} if reach else {}
    chosen = estimator_for(Z, estimator, **asked)
    adjustment.check(chosen)
    measured_by(chosen, Z)  # which refuses an estimator that does not fit
    if ties.weighted and Z.network.own_clusters() is not None:
        _output.warning(
            "--weighted is about the strengths of ties, and changes nothing in groups that do not "
            "overlap. For a survey's weights, use --sampling-weights COLUMN."
        )
    read = metrics.read(outcomes, Z, files)
    X = adjustment.read(outcomes, read, Z, metrics.id, files)
    options: dict[str, Any] = {
        "by": None if by is None else adjustment.trait(by, "--by", read, Z, files),
        "sampling_weights": sampling_weights
        and adjustment.trait(sampling_weights, "--sampling-weights", read, Z, files),
        "metrics": read.metrics,
        "against": against,
        "planned": planned,
        "outcomes": read.outcomes,
        "ratios": read.ratios,
        "take_up": read.take_up,
        "cap": adjustment.cap,
        "learner": adjustment.learner,
        "level": level,
        "missing": missing,
        "average": average,
    }
    data = read.data
    del read  # a large table's text is worth freeing
    try:
        study = Study(Z, data, estimator=chosen, X=X, **options)
        results = Results(study, study.analysis(), X)
    except NetexpError as error:
        about_covariates = adjustment.covariates and error.code == "covariates"
        raise NetexpError(
            f"{adjustment.covariates if about_covariates else outcomes}: {error}"
        ) from None
    seed = run.seed if run.seed is not None else Z.info.get("seed") or 0
    if test or spillover_test:
        results.tests = list(study.tests(test, spillover_test, n_draws=draws, rng=seed))
    results.show(run.json)
    keep_cache(plan, Z.law)
    if table_file:
        results.analysis.save(table_file)
        _output.note(f"Wrote {table_file}.")
    if report:
        results.report(report, outcomes.name)
        _output.note(f"Wrote {report}.")
