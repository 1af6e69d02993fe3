"""Letting every layout score a table. The best wins, and a near tie is an error."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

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
    names_measure,
)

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
    def asked(self) -> list[str]:
        return [name for name in (self.source, *self.targets) if name is not None]


def describe(table: Table, layout: Layout) -> str:
    """What a table was taken to be, and why."""
    ego, others = quote(table.name(layout.source)), listing([table.name(c) for c in layout.targets])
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
    table, kind = seen.table, options.format
    first = None if options.source is None else table.find(options.source, "--source")
    others = [table.find(target, "--target") for target in options.targets]
    if first in others:
        raise table.error("--source and --target name the same column. Name two.")
    several = kind == "nominations" or (len(others) > 1 and kind != "ties")
    if first is not None and others:
        return (
            Layout("nominations", first, others, naming=True)
            if several
            else Layout("ties", first, others[:1])
        )
    pairs = sorted(lists_of_ties(seen), key=lambda layout: -layout.score)
    named = list(nomination_tables(seen, pairs[0])) if kind in (None, "nominations") else []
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


def find_layout(table: Table, options: Options) -> Layout:
    if table.width < 2:
        raise table.error(
            "a tie needs two ids, and the rows have one. Separate them with commas, semicolons, "
            "tabs or spaces.",
            0 if len(table) else None,
        )
    seen = Evidence(table)
    plain = _ends(seen, options)
    refined = list(lists_in_cells(seen, plain))
    if not plain.naming and not options.asked and not _columns.named_ends(seen.names):
        turned = plain._replace(source=plain.targets[0], targets=[plain.source])
        refined += lists_in_cells(seen, turned) if seen.one_row_each(turned.source) else ()
    if not plain.naming and options.weight is None:
        refined += lists_of_all_pairs(seen, plain)
    if options.format is None:
        return _best(table, [plain, *refined])
    wanted = [
        layout
        for layout in refined
        if layout.kind == options.format or layout.separator == LIST_MARK
    ]
    if options.format == "pairs" and not wanted and not isinstance(options.weight, str):
        raise table.error("no column says which pairs are ties. Name it with --tie-weight.")
    if options.format == "lists" and not wanted:
        return plain._replace(naming=True)
    return max(wanted, key=lambda layout: layout.score, default=plain)
