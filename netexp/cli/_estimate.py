"""netexp estimate."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from netexp._support.messages import DrawError, NetexpError, count, listing, silenced
from netexp.cli import _output
from netexp.cli._options import (
    ESTIMATOR_NAMES,
    Files,
    IdColumn,
    OutcomeColumn,
    Report,
    Run,
    check_picture,
    make_estimator,
    noted,
    option,
)

_ADJUST = "Adjustment"
_LABELS = {
    "population": "whole population",
    "isolated units": "isolated units only",
    "naive": "ignoring spillover",
}


def _read_outcomes(path: Path, Z: Any, id: str | None, outcome: str | None, files: Files) -> Any:
    from netexp.io import UnitTable, outcomes_in

    rows = UnitTable.read(path, Z, id, [outcome], **vars(files))
    if rows.is_assignment_sheet:
        listed = rows.table.numbers(rows.table.find("treated", "it"))
        wrong = listed == 1 - Z[rows.at]
        if wrong.any():
            _output.warning(
                f"{path}: the treated column disagrees with the plan for "
                f"{count(wrong.sum(), 'unit')}: {listing(Z.units[rows.at[wrong]])}. The plan's "
                "treatment is used. Check that this sheet belongs to this plan, and that its "
                "columns were sorted together."
            )
    return noted(outcomes_in(rows, outcome))


def _beside(Z: Any, Y: Any, main: Any, missing: str) -> dict[str, Any]:
    """The paper's estimate for the isolated units, to show beneath one for the population."""
    from netexp.estimators import restricted_estimator

    if main.estimand != "population" or not Z.isolated.any():
        return {}
    try:
        with silenced():
            return {
                _LABELS["isolated units"]: restricted_estimator(Z).estimate(Z, Y, missing=missing)
            }
    except DrawError as error:
        _output.note(f"There is no estimate for the isolated units. {error}")
        return {}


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
    outcome: OutcomeColumn = None,
    missing: Annotated[
        str, option("--missing", "raise, or drop units without an outcome.", "WHAT")
    ] = "raise",
    level: Annotated[float, option("--level", "The interval's confidence level.", "P")] = 0.95,
    test: Annotated[bool, option("--test", "Add a randomization test of no effect.")] = False,
    draws: Annotated[int, option("--draws", "Redraws for that test.", "N", min=1)] = 9999,
    report: Report = None,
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
    files: Files,
    run: Run,
) -> None:
    """Estimate the effect and its interval from a plan and the outcomes."""
    import netexp as ne
    from netexp._support.checks import check_between, check_choice

    check_between("--level", level, 0, 1)
    check_choice("--missing", missing, ("raise", "drop"))
    check_picture(report, "--report")
    Z = ne.load_assignment(plan)
    record = Z.info
    chosen = make_estimator(estimator or record.get("estimator"), str(record.get("design_name")))
    if (covariates or weighting) and not isinstance(chosen, ne.RegressionAdjusted):
        raise NetexpError("--covariates and --weighting need --estimator adjusted. Add that.")
    if (covariate or categorical) and not covariates:
        raise NetexpError("--covariate and --categorical name columns of a file. Add --covariates.")
    if weighting:
        chosen.set_params(weighting=weighting)
    chosen.reads(Z)
    Y, extra = _read_outcomes(outcomes, Z, id, outcome, files), {}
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
        if same_file and Y.name in X:
            raise NetexpError(
                "The outcome cannot be a covariate. Name the columns with --covariate."
            )
        extra["X"] = noted(X)
    try:
        with silenced():
            result = chosen.estimate(Z, Y, missing=missing, **extra)
    except NetexpError as error:
        about_covariates = covariates and "ovariate" in str(error)
        raise NetexpError(f"{covariates if about_covariates else outcomes}: {error}") from None
    results = {_LABELS[result.estimand]: result, **_beside(Z, Y, result, missing)}
    if result.estimator == "ols":
        results = {"independent set only": result}
    tested, settings = None, {"outcomes file": outcomes.name, "outcome": Y.name}
    if test:
        seed = run.seed if run.seed is not None else record.get("seed") or 0
        tested = ne.randomization_test(
            Z, Y, chosen, n_draws=draws, rng=seed, missing=missing, **extra
        )
        settings["randomization test"] = (
            f"p-value {tested.p_value:.2g} in {tested.n_draws:,} redraws"
        )
    _output.note(*result.notes)
    _print(results, tested, level, run.json)
    if report:
        from netexp.report import report_estimate

        settings |= {"estimator": repr(chosen), "covariates": ", ".join(extra.get("X", ())) or None}
        report_estimate(Z, results, report, level=level, settings=settings, warnings=_output.warned)
        _output.note(f"Wrote {report}.")


def _print(results: dict[str, Any], tested: Any, level: float, json: bool) -> None:
    (label, main), *others = results.items()
    if json:
        _output.warning(*main.warnings)
        fields = {**main.row(level), "level": level, "notes": main.notes}
        if others:
            fields["isolated_units"] = others[0][1].row(level)
        _output.as_json(fields | ({"randomization_test": vars(tested)} if tested else {}))
        return
    _output.facts(f"{label.capitalize()} ({main.estimator})", main.facts(level))
    for label, result in others:
        _output.say()
        rows = result.facts(level)
        _output.facts(
            f"{label.capitalize()} ({result.estimator}, the paper's estimate)", [*rows[:2], rows[4]]
        )
    if tested:
        _output.say()
        failed = f" ({tested.n_failed:,} more gave no estimate)" if tested.n_failed else ""
        rows = [
            ("Hypothesis", tested.null_hypothesis),
            ("p-value", f"{tested.p_value:.2g}, from {tested.n_draws:,} redraws{failed}"),
        ]
        _output.facts("Randomization test", rows)
    _output.warning(*main.warnings)
