"""Reading a table that the user has said to hold groups, places, distances or two sides."""

from __future__ import annotations

import os
import re
from typing import Any

import numpy as np
import pandas as pd

from netexp._support import conventions as _columns
from netexp._support.messages import NetexpError, Stop, count, listing, quote
from netexp.io._cells import Role, Table, is_number, parse_ids, split_header, without_total
from netexp.io._layout import Options, home_of_groups, repeats_within, restart_advice
from netexp.io._ties import roster_ids
from netexp.network import Network, Statement, from_roster

_WORDS = {
    "groups": "groups by {}",
    "coordinates": "places at {}",
    "distance": "pairs that lie {} apart",
    "two_sided": "two sides, {} treated and {} measured",
    "no_ties": "a roster without ties",
}
_TRADERS = ("seller", "vendor", "merchant", "shop", "store", "host", "driver", "listing", "item")
_COLLECTORS = re.compile(r"^username$|enumerat|interviewer|surveyor|collector")
_SURVEYED = re.compile(r"^(?:hh|house|resp|case|child|indiv|farm|woman|mother|patient)")
_EVENTS = re.compile(r"order|event|transaction|trip|booking|record|row|member|^id$")


def _with_header(table: Table, asked: list[str], header: bool | None) -> Table:
    words = {_columns.word(name) for name in asked if not name.isdecimal()}

    def named(row: Any) -> bool:
        return bool(words) and words <= set(map(_columns.word, row))

    def guessed(rest: Table) -> bool:
        return not any(map(is_number, rest.row(0))) and not rest.recurs(0, 0)

    return without_total(split_header(table, named, guessed, header))


def _id_column(table: Table, taken: list[int]) -> int | None:
    """One that is named like ids, and holds each once or is named like people."""
    free = [c for c in range(min(table.width, 200)) if c not in taken]
    if table.names is None:
        return free[0] if free else None
    named = [c for c in free if _columns.names_ids(table.name(c))]
    people = [c for c in free if _columns.stem(table.name(c)) in (*_columns.IDS, *_TRADERS)]
    once = [c for c in named if table.present(table.coded(c)).sum() == len(table)]
    # A survey's export names who collected each row. An order's own id, by contrast, is no unit.
    surveyed = [c for c in once if _SURVEYED.search(_columns.word(table.name(c)))]
    if any(not _EVENTS.search(_columns.word(table.name(c))) for c in once):
        people = [
            c for c in people if c in once or not _COLLECTORS.search(_columns.word(table.name(c)))
        ]
    for candidates in ([c for c in people if c in once], surveyed, people, once):
        if len(candidates) > 1 and candidates[0] not in once:
            names = listing([table.name(c) for c in candidates])
            raise table.error(f"the columns {names} could each hold the units. Name one with --id.")
        if candidates:
            return candidates[0]
    return free[0] if table.width == 2 == len(free) + 1 and table.names[free[0]] else None


def _categories(table: Table, c: int, role: Role) -> pd.Categorical:
    codes = table.known(c, role)
    seen = table.present(codes)
    place = np.where(seen, np.cumsum(seen, dtype=np.int32) - 1, -1)
    merged, ids = pd.factorize(parse_ids(table.words[seen]))
    return pd.Categorical.from_codes(np.append(merged, -1).astype(np.int32)[place[codes]], ids)


def _check_numbering(table: Table, c: int) -> None:
    """Where every class has a pupil 1, that is hardly one person in all of the classes."""
    if advice := repeats_within(table, c, only_places=True):
        text = f"the ids in {quote(table.name(c))} repeat.{advice}"
        table.source.warn(Stop("restarting_ids", text))


def _groups_within(table: Table, c: int, within: str | None, id_column: list[int]) -> Table:
    """Villages may be numbered anew in each district, as pupils are in each class."""
    named = [k for k in range(min(len(table.names or ()), 30)) if k != c and k not in id_column]
    others = (
        named if within is None else [k for k in named if k == table.find(within, "--id-within")]
    )
    home = home_of_groups(table, c, others, named_like_places=within is None)
    if home is None:
        return table
    names = quote(table.name(c)), quote(table.name(home))
    if within is None:
        text = "the groups in {} recur in several values of {}, and each name counts as one group."
        advice = restart_advice(table, home)
        table.source.warn(Stop("restarting_ids", f"{text.format(*names)} {advice}"))
        return table
    table.source.notes.append("Took the groups in {} to start again in each {} too.".format(*names))
    return table.with_ids_within([c], home)


def _ends(table: Table, options: Options, distance: int) -> list[int]:
    rest = [c for c in range(table.width) if c != distance and (not table.names or table.names[c])]
    asked = [table.find(name, "--source and --target") for name in options.asked]
    named = _columns.named_ends([table.name(c) for c in rest]) or ()
    ends = list(dict.fromkeys([*asked, *(rest[k] for k in named), *rest]))[:2]
    if len(ends) < 2:
        raise table.error("a list of distances needs two columns of ids beside them. Add those.")
    return ends


def read_stated(
    table: Table, said: Statement, options: Options, units: Any, units_column: str | None
) -> Network:
    kind = said.kind
    flag = f"--{kind}".replace("_", "-")
    asked = [] if kind == "no_ties" else [getattr(said, str(kind))]
    if kind in ("coordinates", "two_sided"):
        asked = said.pair(kind)
    all_asked = [str(name) for name in (*asked, said.id, options.id_within) if name is not None]
    table = _with_header(table, [*all_asked, *options.asked], options.header).without(options.na)
    if not len(table):
        raise table.error("it has no rows. Give a table with a row for each unit.")
    taken = [table.find(name, flag) for name in asked]
    names = [table.name(c) for c in taken]
    frame: dict[str, Any]
    if kind == "coordinates" and len(taken) == 1:
        frame = {names[0]: table.column(taken[0])}
    elif kind in ("coordinates", "distance"):
        frame = {table.name(c): table.numbers(c, options.decimal) for c in taken}
    else:
        frame = {table.name(c): _categories(table, c, Role.LABEL) for c in taken}
    if kind == "distance":
        ids = _ends(table, options, taken[0])
    elif kind == "two_sided":
        ids = taken[:1]
    else:
        id_column = _id_column(table, taken) if said.id is None else table.find(said.id, "--id")
        ids = [] if id_column is None else [id_column]
    one_row_each = (
        not ids or options.id_within or table.present(table.coded(ids[0])).sum() == len(table)
    )
    if kind == "groups" and one_row_each:
        table = _groups_within(table, taken[0], options.id_within, ids)
        frame = {names[0]: _categories(table, taken[0], Role.LABEL)}
    if options.id_within is None and len(ids) == 1 and kind != "two_sided":
        _check_numbering(table, ids[0])
    elif options.id_within is not None:
        table = table.with_ids_within(ids, table.find(options.id_within, "--id-within"))
    frame |= {table.name(c): _categories(table, c, Role.ID) for c in ids}
    for name in map(table.name, [*ids, *(taken * (kind == "coordinates" and units is None))]):
        if (blank := pd.isna(frame[name])).any():
            raise table.error(
                f"{quote(name)} is blank in {count(blank.sum(), 'row')}, first in this one. Fill "
                "it in, or leave those rows out.",
                int(blank.argmax()),
            )
    id_name = table.name(ids[0]) if ids else _columns.ROW_NUMBERS
    if not ids:
        frame[id_name] = np.arange(1, len(table) + 1)
    if kind != "no_ties":
        as_headed: dict[str, Any] = {str(kind): names if len(names) > 1 else names[0]}
        said = said._replace(**as_headed)
    said = said._replace(id=id_name)
    roster = None
    if units is not None:
        known = pd.Index(pd.unique(np.asarray(frame[id_name])))
        roster = roster_ids(units, known, table.source, units_column, options.id_within)
    source = table.source
    quoted = [" and ".join(map(quote, names))] if kind == "coordinates" else map(quote, names)
    what = _WORDS[str(kind)].format(*quoted)
    by = f"the ids in {quote(id_name)}" if ids else "row numbers as ids (--id names a column)"
    note = f"Read {os.path.basename(source.path)} as {what}, with {by}."
    del table
    try:
        network = from_roster(pd.DataFrame(frame, copy=False), said, roster)
    except NetexpError as error:
        raise source.about(error) from None
    return network.noting([note, *source.notes])
