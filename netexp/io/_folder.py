"""The folder of an experiment: assignment.csv and the plan, both or neither."""

from __future__ import annotations

import itertools
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from netexp._support.files import draft_in, make_folder, mode_of, sync_folder, uninterrupted
from netexp._support.findings import warn
from netexp._support.ids import locate
from netexp._support.messages import Message, NetexpError, note
from netexp.experiment import PLAN_NAME, Assignment, treatments_by_seed
from netexp.io._sheet import write_assignment

SHEET_NAME = "assignment.csv"
_MOST_NEIGHBOURS = 500  # entries of the folder around --out that are looked at
_SAME = 0.95  # the correlation of two plans' treatments, from which they repeat each other


def check_folder_is_free(out: Path, force: bool) -> None:
    if os.path.isfile(out):
        raise NetexpError(f"{out} is a file. Give --out a folder.")
    if not force and any(os.path.lexists(out / name) for name in (PLAN_NAME, SHEET_NAME)):
        raise NetexpError(
            f"{out} already holds a plan, and that experiment may be live. Choose another --out, "
            "or replace it with --force."
        )


@uninterrupted()
def _move_in(draft: Path, out: Path) -> None:
    """Move a plan into a folder. An old one is set aside, and comes back if anything fails."""
    old = [name for name in (PLAN_NAME, SHEET_NAME) if os.path.lexists(out / name)]
    kept = next(
        p for p in (out / f"replaced-{k}" for k in itertools.count(1)) if not os.path.lexists(p)
    )
    moves = [(out / name, kept / name) for name in old]
    moves += [(draft / name, out / name) for name in (SHEET_NAME, PLAN_NAME)]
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
        note(f"The earlier plan is now in {kept}.")


def _repeats(Z: Any, units: Any, schedule: Any) -> bool:
    at = locate(units, Z.units)
    both = Z.schedule[:, at >= 0], schedule[:, at[at >= 0]]
    over_time = all(len(each) > 1 for each in both)
    ours, theirs = (each[0] if over_time else each.mean(axis=0) for each in both)
    if not (ours.size and np.ptp(ours) and np.ptp(theirs)):
        return False
    return bool(abs(np.corrcoef(ours, theirs)[0, 1]) > _SAME)


def warn_of_twins(Z: Assignment, out: Path) -> None:
    """The same seed gives the same arms, and two such experiments cannot be told apart."""
    folders: list[Path] = []
    with suppress(OSError):
        folders = list(itertools.islice(out.resolve().parent.iterdir(), _MOST_NEIGHBOURS))
    for folder in sorted(set(folders) - {out.resolve()}):
        other = treatments_by_seed(folder / PLAN_NAME, Z.info["seed"])
        if other is not None and _repeats(Z, *other):
            text = (
                f"This plan repeats the arms of {folder.name}, which has the same seed. If both "
                "run at once, their effects cannot be told apart. Leave --seed out, or balance "
                f"against it with --beside {folder.name}."
            )
            warn(Message("repeated_arms", text))
            return


def write_folder(out: Path, Z: Assignment, estimator: Any, force: bool) -> None:
    make_folder(out.parent)
    if (mode := mode_of(out / PLAN_NAME) & mode_of(out / SHEET_NAME)) & 0o044 != 0o044:
        Z = Z.recording(file_mode=mode)
    try:
        with draft_in(out if out.is_dir() else out.parent, "netexp") as draft:
            make_folder(draft)
            with ThreadPoolExecutor(1) as pool:  # both mostly wait for the disk
                saved = pool.submit(Z.save, draft / PLAN_NAME)
                write_assignment(Z, draft / SHEET_NAME, estimator)
                saved.result()
            check_folder_is_free(out, force)  # another run may have got there in the meantime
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
