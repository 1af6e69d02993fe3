"""netexp estimate."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import typer

import netexp as ne
from netexp._support.messages import code_of
from netexp.cli import _flags as flags, _output
from netexp.cli._running import running

_IN_PYTHON = {
    "ratio": "ratios",
    "taken_up": "take_up",
    "covariates": "X",
    "covariate": "covariates",
}


def _show(analysis: Any, as_json: bool | None) -> None:
    from netexp.analysis import show_answer, show_details, shown_in_full

    if as_json:
        _output.note(*(note for note in analysis.notes if code_of(note) != "assumed"))
        _output.warning(*analysis.warnings)
        _output.as_json(analysis.to_dict())
        return
    terminal = _output.Terminal()
    doubts = show_answer(terminal, analysis, ())
    notes = show_details(terminal, analysis, shown_in_full(analysis))
    _output.say()
    _output.warning(*doubts)
    _output.note(*notes)


def estimate(
    context: typer.Context,
    plan: Path = flags.PLAN,
    data: Path = flags.DATA,
    outcomes: list[str] | None = flags.OUTCOMES,
    ratio: list[str] | None = flags.RATIO,
    quantile: list[str] | None = flags.QUANTILE,
    metrics: Path | None = flags.METRICS,
    by: str | None = flags.BY,
    taken_up: str | None = flags.TAKEN_UP,
    against: str | None = flags.AGAINST,
    end: str | None = flags.END,
    absent: str | None = flags.ABSENT,
    missing: str | None = flags.MISSING,
    covariates: Path | None = flags.COVARIATES,
    covariate: list[str] | None = flags.COVARIATE,
    categorical: list[str] | None = flags.CATEGORICAL,
    cap: float | None = flags.CAP,
    learner: str | None = flags.LEARNER,
    sampling_weights: str | None = flags.SAMPLING_WEIGHTS,
    average: str | None = flags.AVERAGE,
    level: float | None = flags.LEVEL,
    test: bool | None = flags.TEST,
    spillover_test: bool | None = flags.SPILLOVER_TEST,
    weighting: str | None = flags.WEIGHTING,
    trend: str | None = flags.TREND,
    carry_over: str | None = flags.CARRY_OVER,
    reach: str | None = flags.REACH,
    scale: str | None = flags.SCALE,
    time: str | None = flags.TIME,
    start: str | None = flags.START,
    period: str | None = flags.PERIOD,
    time_zone: str | None = flags.TIME_ZONE,
    aggregate: str | None = flags.AGGREGATE,
    planned: int | None = flags.PLANNED,
    estimator: str | None = flags.ESTIMATOR,
    contrast: str | None = flags.CONTRAST,
    missing_ties: float | None = flags.MISSING_TIES,
    weighted: bool | None = flags.WEIGHTED,
    id: str | None = flags.ID,
    sheet: str | None = flags.SHEET,
    encoding: str | None = flags.ENCODING,
    decimal: str | None = flags.DECIMAL,
    na: list[str] | None = flags.NA,
    report: Path | None = flags.REPORT,
    table: Path | None = flags.TABLE,
    force: bool | None = flags.REPLACE,
    n_draws: int | None = flags.DRAWS,
    accept: list[str] | None = flags.ACCEPT,
    seed: int | None = flags.SEED,
    jobs: int | None = flags.JOBS,
    scheduler: str | None = flags.SCHEDULER,
    json: bool | None = flags.JSON,
    help_all: bool | None = flags.HELP_ALL,
) -> None:
    """Estimate the effect and its interval from a plan and the outcomes."""
    with running(context) as typed, _output.notes_last():
        given = typed.but("plan", "data", "report", "table")
        options = {_IN_PYTHON.get(name, name): value for name, value in given.items()}
        options["metrics"] = [
            *(ne.read_metrics(metrics) if metrics else ()),
            *options.pop("quantile", ()),
        ]
        with _output.warnings_held() as doubts:
            analysis = ne.analyze(plan, data, rng=seed, diagnostics=bool(report), **options)
            doubts[:] = [x for x in doubts if x not in analysis.warnings]  # those have their place
        _show(analysis, json)
        if table:
            analysis.save(table, force=True)  # as `running` has checked the name
            _output.note(f"Wrote {table}.")
        if report:
            settings = {"outcomes file": data.name, "command": typed.command}
            ne.report.report_analysis(
                ne.load_assignment(plan),
                analysis,
                report,
                settings=settings,
                warnings=_output.warned,
                force=True,
            )
            _output.note(f"Wrote {report}.")
