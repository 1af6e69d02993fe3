"""netexp estimate."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from netexp._support.messages import NetexpError, count, listing, quote, silenced
from netexp.cli import _output
from netexp.cli._method import (
    ASSUMED,
    ESTIMATOR_NAMES,
    Ties,
    make_estimator,
)
from netexp.cli._options import (
    Files,
    IdColumn,
    Report,
    Run,
    check_output,
    noted,
    option,
)
from netexp.cli._results import Results

_ADJUST = "Adjustment"


def _read_results(
    rows: Any, Z: Any, outcomes: list[str], ratios: list[str]
) -> tuple[Any, list[str], list[tuple[str, str]]]:
    """The columns that are asked for, and the metrics under the file's own names."""
    import pandas as pd

    if rows.is_assignment_sheet:
        listed = rows.table.numbers(rows.table.find("treated", "it"))
        wrong = listed == 1 - Z[rows.at]
        if wrong.any():
            _output.warning(
                f"{rows.table.source.path}: the treated column disagrees with the plan for "
                f"{count(wrong.sum(), 'unit')}: {listing(Z.units[rows.at[wrong]])}. The plan's "
                "treatment is used. Check that this sheet belongs to this plan, and that its "
                "columns were sorted together."
            )
    columns: dict[int, Any] = {}

    def read(wanted: str | None, flag: str = "--outcome") -> str:
        at = rows.outcome_column(wanted, flag)
        columns[at] = values = rows.numbers(at)
        return str(values.name)

    pairs = []
    for text in ratios:
        splits = [(text[:k], text[k + 1 :]) for k, mark in enumerate(text) if mark == "/"]
        if len(splits) > 1:  # a name may hold a slash itself
            splits = [split for split in splits if all(rows.has(s.lower()) for s in split)]
        if len(splits) != 1:
            raise NetexpError(f"--ratio needs two columns, as in clicks/views; got {quote(text)}.")
        pairs.append((read(splits[0][0], "--ratio"), read(splits[0][1], "--ratio")))
    names = [read(name) for name in outcomes] if outcomes or ratios else [read(None)]
    data = pd.DataFrame(
        {values.name: values.to_numpy() for values in columns.values()}, Z.units[rows.at]
    )
    return noted(rows.noted(data, list(columns))), names, pairs


def estimate(
    plan: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder that assign or observe wrote.")
    ],
    outcomes: Annotated[
        Path, typer.Argument(metavar="OUTCOMES", help="A table of ids and outcomes.")
    ],
    *,
    estimator: Annotated[
        str | None, option("--estimator", f"{ESTIMATOR_NAMES}; by default the plan's.", "NAME")
    ] = None,
    id: IdColumn = None,
    outcome: Annotated[
        list[str] | None, option("--outcome", "A column of outcomes; may be repeated.", "COLUMN")
    ] = None,
    ratio: Annotated[
        list[str] | None,
        option("--ratio", "A ratio of two columns' means; may be repeated.", "A/B"),
    ] = None,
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
    covariates: Annotated[
        Path | None,
        option("--covariates", "Pre-treatment covariates of every unit.", "FILE", _ADJUST),
    ] = None,
    covariate: Annotated[
        list[str] | None,
        option("--covariate", "Use only this column; may be repeated.", "COLUMN", _ADJUST),
    ] = None,
    categorical: Annotated[
        list[str] | None,
        option("--categorical", "A column whose numbers are categories.", "COLUMN", _ADJUST),
    ] = None,
    weighting: Annotated[
        str | None, option("--weighting", "auto, full or none.", "NAME", _ADJUST)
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
    from netexp.estimators import AdjustingEstimator
    from netexp.io import UnitTable

    check_between("--level", level, 0, 1)
    check_choice("--missing", missing, ("raise", "drop"))
    check_output(report, "--report")
    check_output(table, "--table", TABLE_SUFFIXES)
    Z = ne.load_assignment(plan)
    record, asked = (
        Z.info,
        {"weighting": weighting, "contrast": contrast, "reach": 1 if reach == "1" else reach},
    )
    name, asked = (
        estimator or record.get("estimator"),
        {k: v for k, v in asked.items() if v} | ties.given(),
    )
    if str(name).lower() == record.get("estimator"):
        asked = record.get("estimator_settings", {}) | asked
    chosen = make_estimator(name, str(record.get("design_name")), asked)
    if covariates and not isinstance(chosen, AdjustingEstimator):
        raise NetexpError("--covariates needs --estimator adjusted or dose. Add one of them.")
    if (covariate or categorical) and not covariates:
        raise NetexpError("--covariate and --categorical name columns of a file. Add --covariates.")
    chosen.reads(Z)
    rows = UnitTable.read(outcomes, Z, id, outcome or [], **vars(files))
    (data, names, pairs), X = _read_results(rows, Z, outcome or [], ratio or []), None
    if covariates:
        same_file = covariates.resolve() == outcomes.resolve()
        X = ne.read_covariates(
            covariates,
            Z,
            id=id if same_file else None,
            columns=covariate,
            categorical=categorical or (),
            **files.others(),
        )
        if same_file and any(name in X for name in data):
            raise NetexpError(
                "The outcome cannot be a covariate. Name the columns with --covariate."
            )
        noted(X)
    if by is not None:
        if covariates and not same_file and (not rows.has(by.lower()) or len(data) < len(Z)):
            other = UnitTable.read(covariates, Z, None, [by], **files.others())
            rows = other if other.has(by.lower()) else rows
        labels = noted(rows.labels(rows.table.find(by, "--by")))
        by, data = labels.name, data if labels.name in data else data.join(labels, how="outer")
    del rows  # a large table's text is worth freeing
    try:
        with silenced():
            options: dict[str, Any] = {
                "estimator": chosen,
                "X": X,
                "level": level,
                "missing": missing,
            }
            analysis = ne.analyze(Z, data, outcomes=names, ratios=pairs, by=by, **options)
    except NetexpError as error:
        about_covariates = covariates and error.code == "covariates"
        raise NetexpError(f"{covariates if about_covariates else outcomes}: {error}") from None
    results = Results(Z, data[names], chosen, X, missing, analysis)
    seed = run.seed if run.seed is not None else record.get("seed") or 0
    results.run_tests(test, spillover_test, draws, seed)
    results.show(run.json)
    if table:
        analysis.save(table)
        _output.note(f"Wrote {table}.")
    if report:
        results.report(report, outcomes.name)
        _output.note(f"Wrote {report}.")
