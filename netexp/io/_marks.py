"""Files that mark units: who reached a feature, and whom a policy would treat."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from netexp._support.conventions import word
from netexp._support.findings import silenced, warn
from netexp._support.messages import NetexpError, code_of, count, listing, note
from netexp._support.types import PathLike
from netexp.experiment import Assignment
from netexp.io._cells import MISSING
from netexp.io._read_schedule import times_in
from netexp.io._unit_tables import UnitTable
from netexp.network import Network

_NAMES = (
    "triggered",
    "exposed",
    "seen",
    "time",
    "at",
    "date",
    "treat",
    "treated",
    "chance",
    "policy",
)


def _values(rows: UnitTable, flag: str) -> int | None:
    """The column beside the ids; None in a plain list of them."""
    if not (columns := rows.other_columns()):
        return None
    named = [c for c in columns if word(rows.table.name(c)) in _NAMES]
    if len(named or columns) > 1:
        raise rows.table.error(
            f"{flag} takes ids and at most one more column, and this has "
            f"{listing([rows.table.name(c) for c in columns], 12)}. Keep one."
        )
    return (named or columns)[0]


def read_policy(path: PathLike, Z: Assignment | Network) -> pd.Series:
    """A list of whom to treat, or a 0/1 mark or a chance for each. Others are not treated."""
    with silenced() as doubts:
        rows = UnitTable.read(path, Z, None, [], first_side=True)
    for doubt in (x for x in doubts if code_of(x) == "unknown_ids"):
        found = doubt.replace("Ignored", "It has", 1)
        raise NetexpError(f"{found} A policy can treat only the plan's units; correct the ids.")
    warn(*doubts)
    c = _values(rows, "--policy")
    chances = pd.Series(1.0, Z.units[rows.at]) if c is None else rows.treatments(c)
    if not (valid := chances.between(0, 1)).all():
        raise rows.table.error(
            f"the chance of {listing(list(chances.index[~valid]))} is empty, or not from 0 to 1. "
            "Write 1 to treat a unit, and 0 not to."
        )
    note(f"Read the policy: it treats {count(round(chances.sum()), 'unit')}.")
    return chances.reindex(Z.units, fill_value=0.0)


def read_triggers(path: PathLike, Z: Assignment) -> pd.Series:
    """A list of who was reached; or a 0/1 mark, or times, by id. Ids may repeat."""
    rows = UnitTable.read(path, Z, None, [], every_row=True)
    ids, c = Z.outcome_units[rows.at], _values(rows, "--triggered")
    if c is None:
        return pd.Series(True, ids)
    cells = pd.Series(rows.table.column(c))
    known = ~cells.str.lower().isin(["", *MISSING]).to_numpy()
    if cells[known].nunique() <= 2:
        with suppress(NetexpError):
            marks = rows.numbers(c).fillna(0)
            if marks.isin((0, 1)).all():
                return marks > 0
    elif cells[known].isin(["0", "1"]).mean() > 0.5:
        rows.numbers(c)  # these are marks, so a stray word is named as that
    codes, times = times_in(rows.table.rows(known), c, Z.info.get("start"))
    return pd.Series(np.array(times, object)[codes], ids[known])
