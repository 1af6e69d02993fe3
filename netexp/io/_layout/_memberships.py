"""The layout with a person in each row, and a column of 0 and 1 for each club."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from netexp._support import columns as _columns
from netexp._support.ids import loose
from netexp.io._cells import Table, is_number, parse_ids, split_header
from netexp.io._layout._words import names_an_end

_NO = ("", "0", "0.0", "false", "no")
_YES = ("1", "1.0", "true", "yes", "x")
_TRAIT = re.compile(
    r"treat|control|sex|gender|male|outcome|eligib|married|poor|^[yzd]$|^(?:is|has)_"
)


def _all_ticks(body: Table) -> bool:
    codes = body.cells_of(list(range(1, body.width)))[1]
    return all(word.lower() in _NO + _YES for word in body.words[body.present(codes)])


def memberships(table: Table) -> pd.DataFrame | None:
    """A row for each unit and group; None unless the headings are clubs, not the same people."""
    if table.width < 3 or len(table) < 3 or not _all_ticks(table.rows(slice(1, 50))):
        return None
    top = table.names or table.row(0)
    if any(map(is_number, top)):
        return None
    body = split_header(table, lambda row: False, lambda rest: True)
    clubs = (body.names or [])[1:]
    people = body.column(0)
    spelled = {
        form for x in people for form in (loose(x), loose(f"x{x}"), loose(re.sub(r"\W", ".", x)))
    }
    alike = [loose(x) in spelled or re.fullmatch(r"[vV]\d+", x) or names_an_end(x) for x in clubs]
    if (
        len(clubs) < 2
        or not all(clubs)
        or len(set(clubs)) != body.width - 1
        or any(alike)
        or _columns.named_ends(top)
    ):
        return None
    if len(set(people) - {""}) < len(body) or not _all_ticks(body):
        return None
    if any(_TRAIT.search(club.lower()) for club in clubs):
        raise table.error(
            "it looks like a roster of traits, and not like ties. Name a column of groups with "
            "--groups, or say --no-ties."
        )
    yes = np.array([word.lower() in _YES for word in body.words])
    rows, columns = np.nonzero(np.column_stack([yes[body.coded(c)] for c in range(1, body.width)]))
    alone = np.setdiff1d(np.arange(len(body)), rows)
    groups = np.array([*clubs, None], object)[np.append(columns, np.full(alone.size, -1))]
    ids = parse_ids(people)[np.append(rows, alone)]
    return pd.DataFrame({"unit": ids, "group": groups})
