"""Letting every layout score a table. The best wins, and a near tie is an error."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from netexp._support import conventions as _columns
from netexp._support.messages import Message, listing, private, quote
from netexp.io._cells import (
    LIST_MARK,
    Table,
    is_number,
    split_header,
)
from netexp.io._layout._evidence import (
    LETTER_PAIRS,
    Evidence,
    Layout,
    family,
    names_an_end,
    names_measure,
)
from netexp.io._layout._nominations import lists_in_cells, nomination_tables
from netexp.io._layout._pairs import lists_of_all_pairs, lists_of_ties
from netexp.network import other_kind

FORMATS = ("ties", "nominations", "matrix", "pairs", "lists")
_MARGIN = 0.75  # by which the best must lead
_KINDS = {
    "ties": "a list of ties",
    "log": "a contact log",
    "pairs": "a list of all pairs",
    "nominations": "a nomination table",
    "lists": "lists of ids",
}


def _header_by_words(table: Table, row: Sequence[str], asked: set[str]) -> bool:
    if asked and asked <= {_columns.word(cell) for cell in row}:
        return True
    if _columns.named_ends(row):
        return True
    words = [cell for cell in row if names_an_end(cell) or _columns.word(cell) == "weight"]
    if len(words) < 2:
        return False
    # node1 and node2 are ids, not names, above a column of node3 and node4
    below = {family(cell) for cell in table.rows(slice(-50, None)).column(0) if cell not in row}
    return not below & {family(cell) for cell in words}


def _header_by_shape(table: Table) -> bool:
    row = table.row(0)
    ends = row[1:3] if not row[0] else row[:2]
    if not row[0] and row[1:3] == ["0", "1"]:  # pandas, with numbered columns
        return True
    if len(table) < 2 or any(
        is_number(cell) or table.recurs(0, row.index(cell)) for cell in ends if cell
    ):
        return False
    unlike = [table.unlike_body(0, c) for c in range(min(len(row), 12))]
    if all(unlike[:2]) or (unlike[0] and names_an_end(row[0])) or any(unlike[2:]) or not row[0]:
        return True
    if set(ends) in LETTER_PAIRS and len(table.row(1)[0]) > 1:
        return True
    below = table.rows(slice(1, 200))
    ids = [*below.column(0), *below.column(1)]
    for a, b in pairwise(row[:3]):  # protein1 and protein2, above no proteins
        twins = a[:-1] == b[:-1] and (a[-1:] + b[-1:]).lower() in ("12", "ab", "xy")
        if (
            twins
            and all(family(x) != family(a) for x in ids)
            and min(map(len, ids)) > (len(a) == 1)
        ):
            return True
    seen = [*table.rows(slice(1, 2000)).column(0), *table.rows(slice(1, 2000)).column(1)]
    if len(set(seen)) < 0.75 * len(seen) or any(map(names_an_end, ends)):
        text = (
            f"the first row{private(f', {listing(ends)},')} was read as a tie, though neither id "
            "appears again. If it is a header, say --header (header=True)."
        )
        table.source.warn(Message("odd_ties", text))
    return False


def with_header(table: Table, header: bool | None, asked: list[str]) -> Table:
    """``asked`` holds the columns that the user named."""
    words = {_columns.word(name) for name in asked if not name.isdecimal()}

    def named(row: Sequence[str]) -> bool:
        if not _header_by_words(table, row, words):
            return False
        top = next(r for r in range(len(table)) if table.row(r) == row)
        plain = not words and not _columns.named_ends(row)
        repeats = sum(table.recurs(top, c) for c, cell in enumerate(row[:2]) if cell)
        return not (repeats and (plain or len(row) == 2) and not words)

    table = split_header(table, named, _header_by_shape, header)
    if table.names is None and table.comments and table.separator and header is not False:
        last = table.comments[-1].lstrip("#%/ ")
        row = [
            cell.strip() for cell in last.split(None if table.separator == " " else table.separator)
        ]
        if len(row) == table.width and _header_by_words(table, row, words):
            return replace(table, names=row)
    return table


class Options(NamedTuple):
    """What the user said about a network file."""

    source: str | None = None
    targets: Sequence[str] = ()
    weight: str | bool | None = None
    header: bool | None = None
    format: str | None = None
    decimal: str | None = None
    na: Sequence[str] = ()
    id_attribute: str | None = None
    id_within: str | None = None

    @property
    def columns(self) -> list[str]:
        """The named columns, by which a header is known."""
        return [*self.asked, *([] if self.id_within is None else [self.id_within])]

    @property
    def asked(self) -> list[str]:
        return [name for name in (self.source, *self.targets) if name is not None]


def describe(table: Table, layout: Layout) -> str:
    """What a table was taken to be, and why."""
    ego = quote(table.name(layout.source))
    others = listing([table.name(c) for c in layout.targets])
    words = f"{_KINDS[layout.kind]} in {table.kind}"
    if table.names is None:
        words += ", without a header"
    elif table.separator:
        words += "; the first row is a header"
    if table.names is not None or layout.source or layout.targets[0] != 1:
        words += f" ({ego} names {others})" if layout.naming else f" (from {ego} to {others})"
    why = layout.why[-2:] if table.width > 2 or layout.separator else ()  # else it had no rival
    return words + (f", since {' and '.join(why)}" if why else "")


def _flags(table: Table, layout: Layout) -> str:
    kind = "ties" if layout.kind == "log" else layout.kind
    targets = "".join(f" --target {quote(table.name(c))}" for c in layout.targets)
    columns = f" --source {quote(table.name(layout.source))}{targets}"
    return f"--format {kind}" + columns * (table.names is not None or layout.kind != "nominations")


def _best(table: Table, layouts: Iterable[Layout]) -> Layout:
    distinct: dict[Any, Layout] = {}
    for layout in sorted(layouts, key=lambda layout: -layout.score):
        distinct.setdefault(
            (layout.source, *layout.targets, layout.relations, layout.separator), layout
        )
    best, *others = distinct.values()
    if others and best.score - others[0].score < _MARGIN:
        first, second = (
            f"{_KINDS[each.kind]} ({_flags(table, each)})" for each in (best, others[0])
        )
        hint = " If ids hold spaces, separate them with commas or tabs." * (table.separator == " ")
        row = listing(table.row(0))
        raise table.error(f"rows such as {row} could be {first}, or {second}. Say which.{hint}")
    return best


def _ends(seen: Evidence, options: Options) -> Layout:
    """Which columns hold the units, within what the user said."""
    table = seen.table
    kind = options.format
    first = None if options.source is None else table.find(options.source, "--source")
    others = [table.find(target, "--target") for target in options.targets]
    if first in others:
        raise table.error("--source and --target name the same column. Name two.")
    several = kind == "nominations" or (len(others) > 1 and kind != "ties")
    weighted = isinstance(options.weight, str)
    if weighted and (several or kind == "lists"):
        raise table.error(
            "--tie-weight is for a table with one pair a row, and the other flags say that a row "
            "names several. Drop one of them."
        )
    if first is not None and others:
        return (
            Layout("nominations", first, others, naming=True)
            if several
            else Layout("ties", first, others[:1])
        )
    pairs = sorted(lists_of_ties(seen), key=lambda layout: -layout.score)
    named = (
        list(nomination_tables(seen, pairs[0]))
        if kind in (None, "nominations") and not weighted
        else []
    )
    if kind == "nominations":
        guess = max(named or pairs, key=lambda layout: layout.score)
        first = (
            first
            if first is not None
            else guess.source
            if named
            else next((c for c in range(table.width) if seen[c].name), 0)
        )
        friends = others or (guess.targets if named else range(first + 1, table.width))
        return Layout(
            "nominations", first, [c for c in friends if c != first] or [guess.source], naming=True
        )
    if several:
        first = next(
            (
                c
                for each in (*named, *pairs)
                for c in (each.source, *each.targets)
                if c not in others
            ),
            None,
        )
        if first is None:
            raise table.error("every column is a --target. Leave one for who names them.")
        return Layout("nominations", first, others, naming=True)
    if first is not None:
        turned = [
            p._replace(source=first, targets=[p.source]) for p in pairs if p.targets == [first]
        ]
        moved = [n._replace(source=first) for n in named if first not in n.targets]
        return _best(
            table,
            [*(p for p in pairs if p.source == first), *turned, *moved]
            or [Layout("ties", first, [0 if first else 1])],
        )
    if others:
        turned = [
            p._replace(source=p.targets[0], targets=others) for p in pairs if [p.source] == others
        ]
        return _best(
            table,
            [*(p for p in pairs if p.targets == others), *turned] or [Layout("ties", 0, others)],
        )
    if (
        table.width == 2
        and all(seen.names or [""])
        and any(map(names_measure, seen.names))
        and not seen.shared(0, 1)
    ):
        raise table.error(
            f"a tie needs two columns of ids, and it has {listing(seen.names)}. Add one."
        )
    return _best(table, [*pairs, *named])


def _without_given_roles(table: Table, options: Options) -> Table:
    """A column that the user has given a role is no candidate for the ends of a tie."""
    if options.id_within is not None:  # within one school, an id is one person
        homes = table.coded(table.find(options.id_within, "--id-within"))
        table = table.rows(homes == np.bincount(homes).argmax())
    given = {"--id-within": options.id_within, "--tie-weight": options.weight}
    taken = {table.find(name, flag): flag for flag, name in given.items() if isinstance(name, str)}
    for name in options.asked:
        if flag := taken.get(table.find(name, "--source and --target")):
            raise table.error(
                f"{flag} names {quote(name)}, which is an end of the ties. Name another."
            )
    if not table.names or not taken:
        return table
    return replace(table, names=["" if c in taken else x for c, x in enumerate(table.names)])


def _is_roster(seen: Evidence, layout: Layout) -> bool:
    """Each unit has one row, and the other column holds a few values of another kind."""
    a = layout.source
    b = layout.targets[0]
    if (
        layout.naming
        or not seen.names
        or _columns.named_ends(seen.names)
        or names_an_end(seen[b].name)
    ):
        return False
    few = seen[b].n_ids <= len(seen.table) / 2
    return seen.one_row_each(a) and few and (not seen.shared(a, b) or seen[b].binary)


def find_layout(table: Table, options: Options) -> Layout:
    if table.width < 2:
        raise table.error(
            "a tie needs two ids, and the rows have one. Separate them with commas, semicolons, "
            "tabs or spaces.",
            0 if len(table) else None,
        )
    seen = Evidence(_without_given_roles(table, options))
    unsaid = not options.asked and options.format is None and not isinstance(options.weight, str)
    if unsaid and seen.names and (other := other_kind(seen.names, seen.one_pool)):
        raise table.error(
            f"{other} If its rows are ties, name the ends with --source and --target."
        )
    plain = _ends(seen, options)
    if unsaid and _is_roster(seen, plain):
        raise table.error(
            f"no value of {quote(table.name(plain.targets[0]))} is an id in "
            f"{quote(table.name(plain.source))}, so it looks like a roster. Say --groups COLUMN "
            "for the column of villages or the like, or --no-ties. If its rows are ties, say "
            "--format ties."
        )
    refined = list(lists_in_cells(seen, plain))
    if not plain.naming and not options.asked and not _columns.named_ends(seen.names):
        turned = plain._replace(source=plain.targets[0], targets=[plain.source])
        refined += lists_in_cells(seen, turned) if seen.one_row_each(turned.source) else ()
    if isinstance(options.weight, str):
        return plain
    if not plain.naming and options.weight is None:
        refined += lists_of_all_pairs(seen, plain)
    if options.format is None:
        return _best(table, [plain, *refined])
    wanted = [
        layout
        for layout in refined
        if layout.kind == options.format or layout.separator == LIST_MARK
    ]
    if options.format == "pairs" and not wanted:
        raise table.error("no column says which pairs are ties. Name it with --tie-weight.")
    if options.format == "lists" and not wanted:
        return plain._replace(naming=True)
    return max(wanted, key=lambda layout: layout.score, default=plain)
