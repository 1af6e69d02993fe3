"""The folder of an experiment: assignment.csv and the plan, both or neither."""

from __future__ import annotations

import os
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netexp._support.files import draft_in, sync_folder
from netexp._support.messages import NetexpError
from netexp._support.signals import uninterrupted
from netexp.cli import _output
from netexp.cli._options import make_folder

if TYPE_CHECKING:
    from netexp.assignment import Assignment
    from netexp.estimators import BaseEstimator

SHEET = "assignment.csv"
PLAN = "plan.netexp"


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
    kept = next(p for p in (out / f"replaced-{k}" for k in count(1)) if not os.path.lexists(p))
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
