"""Layouts with a person in each row: friends in several columns, or listed in one cell."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from netexp._support import conventions as _columns
from netexp.io._cells import (
    LIST_MARK,
)
from netexp.io._layout._evidence import (
    ROW_IDS,
    ColumnProfile,
    Evidence,
    Layout,
    family,
    holds_friends,
    names_friends,
    names_measure,
    scored,
)
from netexp.io._layout._pairs import numbers_rows

_SEPARATORS = (LIST_MARK, ";", ",", "|", " ")


def _ego(seen: Evidence, friends: list[int]) -> int:
    rest = [c for c, name in enumerate(seen.names) if c not in friends and name] or [0]
    place = _columns.find([seen.names[c] for c in rest], ("ego", "nominator", *_columns.IDS))
    return rest[place or 0]


def _known(seen: Evidence, ego: int, friends: list[int]) -> float:
    """The overlap between the people who have rows and those who are named."""
    named = np.logical_or.reduce([seen[c].ids for c in friends])
    return float((named & seen[ego].ids).sum() / max((named | seen[ego].ids).sum(), 1))


def _says_whether(column: ColumnProfile) -> bool:
    return column.binary and bool((column.zeros_and_ones == 0).any())


def _by_names(seen: Evidence) -> Iterator[Layout]:
    families = [family(name) for name in seen.names]
    friends = [c for c, name in enumerate(seen.names) if holds_friends(name)]
    if not seen.one_row_each(_ego(seen, friends)):  # then friend_tie may be a yes or a no
        friends = [c for c in friends if not _says_whether(seen[c])]
    if numbered := [c for c in friends if families.count(families[c]) > 1]:
        # friend1 and friend1_name, or friend1_school: the plainest family holds the ids
        plainest = min((families[c] for c in numbered), key=len)
        friends = [
            c for c in friends if families[c] == plainest or not families[c].startswith(plainest)
        ]
    if not 1 < len(friends) < sum(map(bool, seen.names)):
        return
    ego = _ego(seen, friends)
    ends = _columns.named_ends(seen.names)
    agrees = ends is not None and ends[1] in friends and ends[0] not in friends
    yield scored(
        Layout("nominations", ego, friends, naming=True),
        (23 if agrees else 2 if ends else 11, "several columns are named like friends"),
        (4 * _known(seen, ego, friends) ** 0.5, "they hold the ids of people who have rows"),
        (
            -12.0
            * (
                names_measure(seen[ego].name)
                or (
                    len(friends) == 2
                    and ROW_IDS.fullmatch(_columns.word(seen[ego].name)) is not None
                    and not seen[friends[1]].blank
                )
            ),
            "",
        ),
    )


def _by_values(seen: Evidence) -> Iterator[Layout]:
    ego = _ego(seen, [])
    others = [
        c for c in range(ego + 1, min(len(seen.names), 60)) if not names_measure(seen[c].name)
    ]
    if len(others) < 2 or not seen.one_row_each(ego) or names_measure(seen[ego].name):
        return
    listed = [c for c in others if seen.lists_people(ego, c)]
    friends = [c for c in others if seen[c].family in {seen[k].family for k in listed}]
    if len(listed) > 1 and not (ego == 0 and numbers_rows(seen)):
        yield scored(
            Layout("nominations", ego, friends, naming=True),
            (
                2.5 + 7 * _known(seen, ego, friends) ** 0.5,
                "several columns hold the ids of people who have rows",
            ),
            (
                2.0 * (len({seen[c].family for c in friends}) < len(friends))
                + 2 * (len(friends) > 2),
                "",
            ),
            (3 * max(seen[c].blank for c in friends), ""),
        )


def _without_header(seen: Evidence, rival: float) -> Iterator[Layout]:
    """Numbers after the second column could be friends or weights: that is a tie with ``rival``."""
    table = seen.table
    third = seen[2]
    everyone = Layout("nominations", 0, list(range(1, table.width)), rival, naming=True)
    each = seen[0].n_ids == len(table)
    people = seen.lists_people(0, 2)
    named = np.logical_or.reduce([seen[c].ids for c in range(1, min(table.width, 60))])
    if each and table.widths.min() == 1 and not (named & ~seen[0].ids).any():
        yield scored(everyone, (3, "each unit has one row, which lists its neighbours"))
    elif each and people and not third.numeric:
        yield scored(everyone, (3, "each row is one person, and the other columns hold their ids"))
    elif third.n_ids and third.numeric == seen[0].numeric and (third.whole or not third.numeric):
        ragged = table.widths.min() < table.widths.max() or third.blank > 0
        if (ragged and (table.separator == " " or each)) or (each and people and len(table) >= 8):
            yield everyone


def nomination_tables(seen: Evidence, rival: Layout) -> Iterator[Layout]:
    if seen.table.width > 2 and seen.names:
        yield from (*_by_names(seen), *_by_values(seen))
    elif seen.table.width > 2 and rival.targets == [1]:
        yield from _without_header(seen, rival.score)


def items(cell: str, separator: str) -> list[str]:
    """The ids in a cell such as ``b; c`` or ``['b', 'c']``."""
    if separator != LIST_MARK and cell[:1] + cell[-1:] in ("[]", "()", "{}"):
        return [item for part in cell[1:-1].split(separator) if (item := part.strip().strip("'\""))]
    return [item for part in cell.split(separator) if (item := part.strip())]


def lists_in_cells(seen: Evidence, layout: Layout) -> Iterator[Layout]:
    """The same columns with their cells split, if the pieces are known ids and the wholes not."""
    cells = [cell for c in layout.targets[:20] for cell in seen[c].sample]
    for separator in _SEPARATORS:
        several = [
            cell for cell in cells if separator in cell or (separator == "," and cell[:1] == "[")
        ]
        if not several:
            continue
        people = set(seen.table.words[seen[layout.source].ids])
        known = people | set(cells).difference(several)
        pieces = [item for cell in several for item in items(cell, separator)]
        gain = np.mean([piece in known for piece in pieces] or [False]) - np.mean(
            [c in people for c in several]
        )
        plural = any(
            re.search("s$|list", seen[c].family) and names_friends(seen[c].name)
            for c in layout.targets
        )
        in_ids = any(separator in person for person in islice(people, 5000))
        ends = _columns.named_ends(seen.names) == (layout.source, layout.targets[0])
        yield scored(
            layout._replace(
                kind="lists",
                separator=separator,
                naming=not ends or names_friends(seen[layout.targets[0]].name),
            ),
            (8 * gain + 20 * (separator == LIST_MARK), "its cells split into known ids"),
            (
                3.0 * (plural and not in_ids and separator != " ")
                - 1.5
                - 3 * in_ids
                - (separator == " "),
                "",
            ),
        )
