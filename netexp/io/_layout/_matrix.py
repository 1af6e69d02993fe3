"""Layouts that are a matrix: of units by units, or of units by clubs."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from netexp._support import conventions as _columns
from netexp._support.conventions import named_ends
from netexp._support.ids import loose
from netexp._support.messages import NetexpError
from netexp._support.types import Array
from netexp.io._cells import (
    Table,
    is_number,
    is_value,
    parse_ids,
    parse_numbers,
    split_header,
)
from netexp.io._layout._evidence import names_an_end, names_friends

TICKS = ("x", "X")
_NO = ("", "0", "0.0", "false", "no")
_YES = ("1", "1.0", "true", "yes", "x")
_TRAIT = re.compile(
    r"treat|control|sex|gender|male|outcome|eligib|married|poor|^[yzd]$|^(?:is|has)_"
)


class Matrix(NamedTuple):
    body: Table
    block: Array  # its cells
    labels: list[str] | None
    why: str


def _as_r_names(label: str) -> str:
    """As R rewrites a column's name: 101 becomes X101, and a space a point."""
    return re.sub(r"\W", ".", label if re.match(r"[^\W\d_]", label) else f"X{label}")


def _level(cell: str) -> float | None:
    """What a cell would mean in a matrix, if anything."""
    if cell in TICKS:
        return 1.0
    try:
        return float(np.nan_to_num(parse_numbers(np.array([cell], object), _silently)[0]))
    except NetexpError:
        return 2.0 if is_value(cell) else None  # an ambiguous number is neither 0 nor 1


def _silently(message: str, row: int) -> NetexpError:
    return NetexpError(message)


def _all_in(cells: Array, levels: tuple[float, ...]) -> bool:
    return all(_level(cell) in levels for cell in pd.unique(cells.ravel()))


def _all_values(cells: Array) -> bool:
    return all(cell in TICKS or is_value(cell) for cell in pd.unique(cells.ravel()))


def _block(table: Table, left: int) -> Array:
    n = len(table)
    place = np.arange(left, left + n)
    inside = place < table.widths[:, None]
    block = np.full((n, n), "", object)
    block[inside] = table.words[table.codes[(table.starts[:, None] + place)[inside]]]
    return block


def _looks_like_matrix(block: Array) -> bool:
    """A short list of ties with further columns can be square by chance."""
    if _all_in(block, (0, 1)):
        return True
    return (len(block) >= 7 or _all_in(block.diagonal(), (0,))) and _all_values(block)


def _has_matrix_columns(table: Table) -> bool:
    """Whether the second and third columns hold little but 0 and 1, as no list of ties does."""
    tail = table.rows(slice(min(3, max(1, len(table) - 3)), 5000))
    if table.width < 4 or len(tail) < 2 or named_ends(table.names or table.row(0)):
        return False
    cells = np.concatenate([tail.column(1), tail.column(2)])
    counts = pd.Series(cells, dtype=object).value_counts()[:4]
    zeros, ones = (
        sum(n for cell, n in counts.items() if cell and _level(cell) == k) for k in (0, 1)
    )
    return bool(zeros >= cells.size / 4 and zeros + ones >= 0.75 * cells.size)


def find_matrix(table: Table, *, forced: bool) -> Matrix | None:
    """The matrix, with labels above, at the left, both or neither; None if it is no matrix."""
    rest = table
    for _ in range(0 if len(table) > table.width + 4 else 1 if table.names else 4):
        layouts = [(rest.names, rest)]
        if rest.names is None:
            layouts.insert(0, (rest.row(0), rest.rows(slice(1, None))))
        for top, body in layouts:
            if (matrix := _try_layout(top, body, forced)) is not None:
                return matrix
        first = rest.row(0)
        title = not is_value(first[0]) and (table.separator == " " or not any(first[2:]))
        if not title or len(rest) < 3:
            break
        rest = rest.rows(slice(1, None))
    if forced or _has_matrix_columns(table):
        raise table.error(
            "an adjacency matrix must be square, with the same labels (if any) on both sides; this "
            f"has {len(table):,} rows and {table.width:,} columns. Check that it is whole and has "
            "nothing round it; if its rows are ties, say --format ties."
        )
    return None


def _numbered_like_ids(labels: list[str]) -> bool:
    whole = all(label.isdecimal() or not is_number(label) for label in labels)
    return whole and len(labels) > 2


def _try_layout(top: list[str] | None, body: Table, forced: bool) -> Matrix | None:
    n = len(body)
    width = max(body.width, len(top or ()))
    while (
        n < width <= n + 20
        and not any((top or [])[width - 1 :])
        and not body.coded(width - 1).any()
    ):
        width -= 1  # separators at the end of each line
    top = top and top[:width]
    left = width - n
    if n < 2 or left not in (0, 1) or n * n > 50 * body.widths.sum() + 10_000:
        return None
    if top and (len(top) < n or named_ends(top)):
        return None
    side = list(body.column(0)) if left else []
    above = top[-n:] if top else []
    if any(labels and (len(set(labels)) < n or "" in labels) for labels in (side, above)):
        return None
    if top and side and len(top) > n and is_number(top[0]) and not _numbered_like_ids(side):
        return None  # the first row and column of any symmetric matrix agree, as labels would
    block = _block(body, left)
    if side and above:
        for key in (str, loose, _as_r_names):
            place = {key(label): k for k, label in enumerate(above)}
            if (
                len(place) == n
                and set(place) == set(map(key, side))
                and (forced or _all_values(block))
            ):
                return Matrix(
                    body,
                    block[:, [place[key(label)] for label in side]],
                    side,
                    "its rows and columns have the same labels",
                )
        renamed = (  # as R and Stata do
            name.lower() in (f"x{label}".lower(), f"v{k + 1}", re.sub(r"\W", ".", label).lower())
            for k, (name, label) in enumerate(zip(above, side, strict=True))
        )
        if not all(renamed):
            return None
    headed = above and not side and any(map(names_friends, above)) and not _all_in(block, (0, 1))
    if forced or ((n > 2 or bool(side and above)) and _looks_like_matrix(block) and not headed):
        return Matrix(body, block, side or above or None, "it is square and numeric")
    return None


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
