"""The commands that save a plan: assign, observe and extend."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Any

import typer

import netexp as ne
from netexp._support.display import readable
from netexp._support.messages import NetexpError, count
from netexp._support.methods import short_name
from netexp.cli import _flags as flags, _output
from netexp.cli._running import running
from netexp.cli._typed import PAST, READING

_SHEET, _PLAN = "assignment.csv", "plan.netexp"
_MOST_STRATA = 12  # that are printed
_MOST_COLUMNS = 8


def _fields(Z: Any, record: dict[str, Any], out: Path) -> dict[str, Any]:
    from netexp.experiment import without_small_strata

    return {
        "design": record["design_name"],
        **{name: record.get(name) for name in ("estimator", "seed", "weight", "measure", "auto")},
        "contrast": Z.contrast,
        "units": len(Z),
        "ties": Z.network.n_ties,
        "directed": Z.network.directed,
        "within": Z.network.within,
        "treated": Z.sum(),
        "isolated": Z.isolated.sum(),
        "levels": Z.law.levels,
        "arms": Z.law.arm_names,
        "joined": 0 if Z.law.joined is None else Z.law.joined.sum(),
        "periods": Z.law.n_periods or None,
        "budget": Z.law.budget,
        "strata": without_small_strata(Z.counts()).reset_index().to_dict("records"),
        "assignment": str(out / _SHEET),
        "plan": str(out / _PLAN),
    }


def _instruction(Z: Any, sheet: Path) -> str:
    if Z.law.n_periods:
        return f"Each row of {sheet} holds from its start until just before its end."
    if Z.law.arm_names:
        return f"In {sheet}, give each unit what its column arm names."
    if Z.measured is not Z:
        second = Z.network.outcome_column
        return f"In {sheet}, treat the units with treated = 1. Collect outcomes for every {second}."
    return f"In {sheet}, treat the units with treated = 1 and collect outcomes where measure = 1."


def _show(Z: Any, record: dict[str, Any], out: Path, needs_exposed: bool) -> None:
    (_, design), *rest = Z.facts()
    weight = f", with the weight {record['weight']}" if "weight" in record else ""
    network = Z.network.facts()[:2]
    if Z.network.suits_isolation:
        network = [("Network", f"{count(len(Z), 'unit')}, {network[1][1]} ties")]
    rows = [
        *network,
        ("Design", design + weight),
        *(fact for fact in rest if needs_exposed or fact[0] != "Fully exposed"),
        (
            "To measure",
            f"{count(record['measure'], 'unit')}, for the estimator {record['estimator']}",
        ),
        ("Seed", str(record["seed"])),
    ]
    _output.facts(f"Plan saved in {out}", rows)
    _output.say()
    if Z.law.strata is not None and Z.law.joined is None:
        _output.table(readable(Z.counts()[:_MOST_STRATA].iloc[:, :_MOST_COLUMNS]))
        if len(Z.law.stratum_names) > _MOST_STRATA:
            _output.say(f"  and {len(Z.law.stratum_names) - _MOST_STRATA:,} more; --json has all.")
        _output.say()
    if not record.get("observed"):
        _output.say(_instruction(Z, out / _SHEET))
    outcomes = "OUTCOMES.csv"
    if "time" in record.get("analysis", {}):
        outcomes = "EVENTS.csv"
    elif Z.law.n_periods or record.get("planned"):
        outcomes = "EVENTS.csv --time COLUMN"
    _output.say(
        f"With the outcomes: netexp estimate {shlex.quote(str(out))} {outcomes}", wrap=False
    )


def _check_free(out: Path, force: bool | None) -> None:
    """Refuse a folder that is taken, before the work, which may take long."""
    from netexp.io import check_folder_is_free

    check_folder_is_free(out, bool(force))


def _save(Z: Any, out: Path, force: bool | None, json: bool | None) -> None:
    from netexp.estimators import Reader, estimator_for
    from netexp.io import measured_by

    ne.save_plan(Z, out, force=bool(force))
    estimator = estimator_for(Z)
    measure = int((measured_by(estimator, Z) & Z.measured.about).sum())
    record = {"seed": None, **Z.info, "estimator": short_name(estimator), "measure": measure}
    if json:
        _output.as_json(_fields(Z, record, out))
    else:
        _show(Z, record, out, Reader(estimator).traits.needs_exposed)


def assign(
    context: typer.Context,
    network: Path = flags.NETWORK,
    out: Path = flags.OUT,
    beside: Path | None = flags.BESIDE,
    metrics: Path | None = flags.METRICS,
    force: bool | None = flags.FORCE,
    report: Path | None = flags.REPORT,
) -> None:
    """Choose whom to treat and whom to measure, and save the plan."""
    with running(context) as typed:
        _check_free(out, force)
        roster, past = typed.with_past()
        settings = typed.but("network", "out", "report", *READING, *PAST)
        settings["log_time"] = typed.values.get("time")
        choice = ne.choose_method(roster, seed=typed.seed, baseline=past, **settings)
        _save(Z := choice.assign(), out, force, typed.json)
        if report:
            shown = {"design": choice.design, "force": True, "warnings": _output.warned}
            ne.report.report_assignment(Z, report, settings={"command": typed.command}, **shown)
            _output.note(f"Wrote {report}.")


def observe(
    context: typer.Context,
    network: Path = flags.NETWORK,
    treatments: Path | None = flags.TREATMENTS,
    out: Path = flags.OUT,
    treated: str = flags.TREATED,
    control: str | None = flags.CONTROL,
    cluster: str | None = flags.CLUSTER,
    pair: str | None = flags.PAIR,
    saturation: str | None = flags.SATURATION,
    isolated: str | None = flags.ISOLATED,
    exposure: str | None = flags.EXPOSURE,
    time: str | None = flags.TIME,
    metrics: Path | None = flags.METRICS,
    force: bool | None = flags.FORCE,
) -> None:
    """Save the plan of an experiment that was randomized elsewhere."""
    with running(context) as typed:
        _check_free(out, force)
        settings = typed.but("network", "treatments", "out", *READING)
        _save(
            ne.observe(typed.roster(treatments), seed=typed.seed, **settings),
            out,
            force,
            typed.json,
        )


def extend(
    context: typer.Context,
    plan: Path = flags.PLAN,
    network: Path = flags.NETWORK,
    out: Path = flags.OUT,
    force: bool | None = flags.FORCE,
) -> None:
    """Give arms to newcomers in a new plan, in which nobody else moves."""
    with running(context) as typed:
        Z = ne.load_assignment(plan)
        if out.resolve() == (plan if plan.is_dir() else plan.parent).resolve():
            raise NetexpError(
                f"extend never changes the plan that it reads. Give --out another than {out}."
            )
        _check_free(out, force)
        grown = Z.extend(typed.roster(like=Z).network)
        _save(
            grown.recording(network_file=network.name, extends=plan.resolve().name),
            out,
            force,
            typed.json,
        )
