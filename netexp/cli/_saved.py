"""The folder of an experiment: saving assignment.csv and the plan, both or neither."""

from __future__ import annotations

import itertools
import os
import shlex
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from netexp._support.display import readable
from netexp._support.files import draft_in, sync_folder
from netexp._support.messages import NetexpError, count
from netexp._support.methods import short_name
from netexp._support.signals import uninterrupted
from netexp.cli import _output
from netexp.cli._choice import Choice
from netexp.cli._options import Run, make_folder, option

if TYPE_CHECKING:
    from netexp.estimators import BaseEstimator
    from netexp.experiment import Assignment

SHEET = "assignment.csv"
PLAN = "plan.netexp"
_MOST_STRATA = 12  # that are printed
_MOST_COLUMNS = 8
_FEWEST_EXPOSED = 5  # in an arm, without a warning
Out = Annotated[Path, option("--out", "The folder for assignment.csv and the plan.", "DIR")]
Force = Annotated[bool, option("--force", "Replace a plan in that folder; the old one is kept.")]


def check_free(out: Path, force: bool) -> None:
    if os.path.isfile(out):
        raise NetexpError(f"{out} is a file. Give --out a folder.")
    if not force and any(os.path.lexists(out / name) for name in (PLAN, SHEET)):
        raise NetexpError(
            f"{out} already holds a plan, and that experiment may be live. Choose another --out, "
            "or replace it with --force."
        )


@uninterrupted()
def _move_in(draft: Path, out: Path) -> None:
    """Into a folder that exists. An old plan is set aside, and comes back if anything fails."""
    old = [name for name in (PLAN, SHEET) if os.path.lexists(out / name)]
    kept = next(
        p for p in (out / f"replaced-{k}" for k in itertools.count(1)) if not os.path.lexists(p)
    )
    moves = [(out / name, kept / name) for name in old]
    moves += [(draft / name, out / name) for name in (SHEET, PLAN)]
    if old:
        kept.mkdir()
    done = 0
    try:
        for done, (source, target) in enumerate(moves, 1):  # noqa: B007
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(moves[:done]):
            if not os.path.lexists(source):
                os.replace(target, source)
        raise
    if old:
        _output.note(f"The earlier plan is now in {kept}.")


def write_folder(
    out: Path, Z: Assignment, estimator: BaseEstimator, info: dict[str, Any], force: bool
) -> None:
    from concurrent.futures import ThreadPoolExecutor

    from netexp.io import write_assignment

    make_folder(out.parent)
    try:
        with draft_in(out if out.is_dir() else out.parent, "netexp") as draft:
            make_folder(draft)
            with ThreadPoolExecutor(1) as pool:  # both mostly wait for the disk
                saved = pool.submit(Z.save, draft / PLAN, info=info)
                write_assignment(Z, draft / SHEET, estimator)
                saved.result()
            check_free(out, force)  # another run may have got there in the meantime
            if out.is_dir():
                _move_in(draft, out)
            else:
                draft.rename(out)
        sync_folder(out)
        sync_folder(out.parent)
    except OSError as error:
        raise NetexpError(
            f"Cannot write to {out}: {error.strerror}. Choose another --out."
        ) from None


def save(
    Z: Any, choice: Choice, info: dict[str, Any], out: Path, force: bool, run: Run
) -> dict[str, Any]:
    """Write the folder, and return what the plan's record gained."""
    from netexp.analysis import check_planned
    from netexp.estimators import Reader
    from netexp.experiment import keep_cache
    from netexp.io import measured_by

    if info.get("planned"):
        check_planned(info["planned"], Z)
    estimator = choice.estimator
    read = measured_by(estimator, Z)  # which refuses an estimator that does not fit
    traits = Reader(estimator).traits
    if Z.law.n_periods and not traits.over_time:
        raise NetexpError("A ramp or a switchback needs the estimator time. Leave --estimator out.")
    sizes = [int((Z.exposure == arm).sum()) for arm in (0, 1)]
    if (
        min(sizes) < _FEWEST_EXPOSED
        and not (Z.has_isolated_set or Z.law.arm_names)
        and traits.needs_exposed
    ):
        _output.warning(
            f"Only {sizes[1]} treated and {sizes[0]} control units are fully exposed: too few to "
            "learn much. `netexp compare` shows which design suits this network."
        )
    info = {"estimator": short_name(estimator), **info, "seed": run.seed}
    usual = type(estimator)().get_params()
    if own := {k: v for k, v in estimator.get_params().items() if v != usual[k]}:
        info["estimator_settings"] = own
    if choice.comparison is not None:
        ranked = list(choice.comparison.methods.index)
        info["auto"] = {"pick": ranked[0], "among": ranked}
    write_folder(out, Z, estimator, info, force)
    if Z.measured is Z and not Z.law.arm_names:  # else estimators read other laws than the plan's
        keep_cache(out, Z.law, partial(Reader(estimator).prepare, Z))
    record = {**Z.info, **info, "measure": int((read & Z.measured.about).sum())}
    if run.json:
        _output.as_json(_fields(Z, record, out))
    else:
        _show(Z, record, out, traits.needs_exposed)
    return info


def _fields(Z: Any, record: dict[str, Any], out: Path) -> dict[str, Any]:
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
        "strata": Z.counts().reset_index().to_dict("records"),
        "assignment": str(out / SHEET),
        "plan": str(out / PLAN),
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
        _output.say(_instruction(Z, out / SHEET))
    outcomes = (
        "EVENTS.csv --time COLUMN" if Z.law.n_periods or record.get("planned") else "OUTCOMES.csv"
    )
    _output.say(
        f"With the outcomes: netexp estimate {shlex.quote(str(out))} {outcomes}", wrap=False
    )
