"""Letting every layout score a table. The best wins, and a near tie is an error."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from netexp._support import columns as _columns
from netexp._support.messages import (
    listing,
    quote,
)
from netexp.io._cells import (
    LIST_MARK,
    Table,
)
from netexp.io._layout._all_pairs import lists_of_all_pairs
from netexp.io._layout._evidence import Evidence, Layout
from netexp.io._layout._nominations import lists_in_cells, nomination_tables
from netexp.io._layout._pairs import lists_of_ties
from netexp.io._layout._words import (
    names_an_end,
    names_measure,
)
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
        """Those by which a header is known."""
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
