"""netexp estimate."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import typer

import netexp as ne
from netexp._support.messages import NetexpError, code_of, quote
from netexp.cli import _flags as flags, _output
from netexp.cli._running import running
from netexp.cli._typed import Typed

_IN_PYTHON = {
    "ratio": "ratios",
    "taken_up": "take_up",
    "covariates": "X",
    "covariate": "covariates",
}


def options_of(typed: Typed, *others: str) -> dict[str, Any]:
    """The flags of an analysis, as the arguments of `analyze`."""
    options = {_IN_PYTHON.get(name, name): x for name, x in typed.but(*others).items()}
    listed = [Path(options["metrics"])] if "metrics" in options else []
    options["metrics"] = [*listed, *options.pop("quantile", ())]
    return options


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
    test: bool | None = flags.TEST,
    spillover_test: bool | None = flags.SPILLOVER_TEST,
    report: Path | None = flags.REPORT,
    table: Path | None = flags.TABLE,
    layout: str | None = flags.LAYOUT,
    exposed: str | None = flags.EXPOSED,
    bundle: Path | None = flags.BUNDLE,
    force: bool | None = flags.REPLACE,
    n_draws: int | None = flags.DRAWS,
) -> None:
    """Estimate the effect and its interval from a plan and the outcomes."""
    with running(context) as typed, _output.notes_last():
        options = options_of(typed, "plan", "data", "report", "table", "layout")
        if layout and not table:
            raise NetexpError("--layout is that of a saved table. Add --table FILE.")
        if layout not in (None, "rows", "journal"):
            raise NetexpError(f"--layout must be rows or journal; got {quote(layout)}.")
        with _output.warnings_held() as doubts:
            analysis = ne.analyze(plan, data, rng=typed.seed, diagnostics=bool(report), **options)
            doubts[:] = [x for x in doubts if x not in analysis.warnings]  # those have their place
        _show(analysis, typed.json)
        if bundle:
            _output.note(f"Wrote {bundle}.")
        if table:
            analysis.save(
                table, layout=layout or "rows", force=True
            )  # as `running` has checked the name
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
