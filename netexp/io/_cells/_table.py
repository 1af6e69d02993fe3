"""A table of text cells, from whatever kind of file."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.conventions import ROW_NUMBERS, word
from netexp._support.ids import joined_ids
from netexp._support.messages import NetexpError, count, listing, prefixed, quote, suggestion
from netexp._support.types import Array
from netexp.io._bytes import Source
from netexp.io._cells._values import (
    Role,
    by_labels,
    is_number,
    is_value,
    missing_among,
    parse_numbers,
    spellings,
)


@dataclass(frozen=True)
class Table:
    """Rows of trimmed text, none of them empty.

    Each distinct text is kept once, in ``words``, whose first is the blank. Row r is
    ``words[codes[starts[r]:][:widths[r]]]``.
    """

    source: Source
    kind: str  # in words, for the notes
    words: Array
    codes: Array
    starts: Array
    widths: Array
    lines: Array
    names: list[str] | None = None
    separator: str | None = None  # " " for any white space; None in a binary format
    comments: list[str] = field(default_factory=list)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)  # by column and cell

    @classmethod
    def of(
        cls, source: Source, kind: str, cells: Any, widths: Any, lines: Any, **rest: Any
    ) -> Table:
        codes, words = pd.factorize(np.array(["", *cells], dtype=object))
        return cls.coded_as(source, kind, words, codes[1:], widths, lines, **rest)

    @classmethod
    def coded_as(
        cls,
        source: Source,
        kind: str,
        words: Array,
        codes: Array,
        widths: Any,
        lines: Any,
        **rest: Any,
    ) -> Table:
        widths = np.asarray(widths, np.int64)
        starts = np.cumsum(widths) - widths
        codes = codes.astype(np.int32, copy=False)
        return cls(source, kind, words, codes, starts, widths, np.asarray(lines), **rest)

    def __len__(self) -> int:
        return self.widths.size

    @cached_property
    def width(self) -> int:
        return max(int(self.widths.max(initial=0)), len(self.names or ()))

    def row(self, r: int) -> list[str]:
        return list(self.words[self.codes[self.starts[r] : self.starts[r] + self.widths[r]]])

    def coded(self, c: int) -> Array:
        """A column as places in ``words``."""
        if (self.widths > c).all():
            return self.codes[c:][self.starts]
        return np.where(self.widths > c, self.codes.take(self.starts + c, mode="clip"), 0)

    def column(self, c: int) -> Array:
        return self.words[self.coded(c)]

    def present(self, codes: Array) -> Array:
        """A mask of the words among some codes, without the blank."""
        seen = np.zeros(self.words.size, bool)
        seen[codes], seen[0] = True, False
        return seen

    def cells_of(self, columns: list[int]) -> tuple[Array, Array]:
        """The rows and the codes of some columns, without padding short rows."""
        if len(columns) == 1:
            return np.arange(len(self)), self.coded(columns[0])
        rows = np.repeat(np.arange(len(self)), self.widths)
        place = np.arange(rows.size) - np.repeat(np.cumsum(self.widths) - self.widths, self.widths)
        wanted = np.isin(place, columns)
        return rows[wanted], self.codes[(self.starts[rows] + place)[wanted]]

    def without(self, na: Sequence[str]) -> Table:
        """With every cell blank that holds one of some codes for a missing value."""
        if not na:
            return self
        spelled = {form for code in na for form in spellings(code)}
        hit = pd.Series(self.words, dtype=object).isin(spelled).to_numpy()
        n_hit = int(hit[self.codes].sum())
        self.source.notes.append(f"Took {listing(na)} as missing, in {count(n_hit, 'cell')}.")
        return replace(self, codes=np.where(hit[self.codes], 0, self.codes))

    def known(self, c: int, role: Role, ids: pd.Index | None = None) -> Array:
        """A column as places in ``words``, with the blank for what is missing. That is counted.

        A word that is among ``ids`` is never missing.
        """
        codes = self.coded(c)
        places = np.flatnonzero(self.present(codes))
        lost = places[missing_among(self.words[places], role, not codes.all())]
        lost = lost if ids is None else lost[[word not in ids for word in self.words[lost]]]
        hit = np.isin(codes, lost)
        name = quote(self.name(c))
        notes = []
        if lost.size:
            notes.append(
                f"In {name}, took {listing(self.words[lost])} as missing, in "
                f"{count(hit.sum(), 'cell')}."
            )
        if role is Role.LABEL and "NA" in self.words[np.setdiff1d(places, lost)]:
            notes.append(
                f"In {name}, 'NA' is a value like the others. If it means missing, say --na NA."
            )
        self.source.notes += [note for note in notes if note not in self.source.notes]
        return np.where(hit, 0, codes) if lost.size else codes

    def homes(self, c: int) -> Array:
        """The column within whose values the ids start again."""
        homes = self.known(c, Role.LABEL)
        if not homes.all():
            raise self.error(
                f"{quote(self.name(c))} is blank, so this row's ids belong nowhere. Fill it in.",
                int(homes.argmin()),
            )
        return homes

    def whole_ids(self, homes: Array, ids: Array) -> tuple[Array, Array]:
        """Codes, and their own words, for ids such as ``A:12``. A blank stays blank."""
        codes, pairs = pd.factorize(np.append(0, (homes.astype(np.int64) << 32 | ids) * (ids > 0)))
        joined = joined_ids(self.words[pairs[1:] >> 32], self.words[pairs[1:] & 0xFFFFFFFF])
        merged, words = pd.factorize(np.append(self.words[:1], joined))
        return merged[codes[1:]], words

    def with_ids_within(self, columns: Sequence[int], within: int) -> Table:
        """With the ids of some columns made whole by the value of another."""
        if within in columns:
            raise self.error("--id-within names the ids themselves. Name the school or class.")
        table = self
        for c in columns:
            own, words = self.whole_ids(self.homes(within), self.known(c, Role.ID))
            merged, distinct = pd.factorize(np.concatenate([table.words, words]))
            codes = table.codes.copy()
            filled = self.widths > c
            codes[self.starts[filled] + c] = merged[table.words.size :][own[filled]]
            table = replace(table, words=distinct, codes=codes)
        return table

    def labelled(self, c: int, cells: Iterable[str]) -> dict[str, float]:
        """What a column's value labels say that some cells mean, where that is not their number."""
        labels, name = self.value_labels.get(self.name(c), {}), quote(self.name(c))
        meant, doubts = by_labels({cell: labels[cell] for cell in cells if cell in labels})
        self.source.warn(*(prefixed(f"in {name}, ", doubt) for doubt in doubts))
        meant = {cell: number for cell, number in meant.items() if cell != f"{number:g}"}
        for cell, number in meant.items():
            self.source.notes.append(f"In {name}, took {cell} {quote(labels[cell])} as {number:g}.")
        return meant

    def with_row_numbers(self) -> Table:
        """The table with a first column that counts the rows from 1."""
        numbers = np.arange(1, len(self) + 1).astype(str).astype(object)
        merged, words = pd.factorize(np.concatenate([self.words, numbers]))
        codes = np.insert(self.codes, self.starts, self.words.size + np.arange(len(self)))
        return replace(
            self,
            words=words,
            codes=merged.astype(np.int32)[codes],
            starts=self.starts + np.arange(len(self)),
            widths=self.widths + 1,
            names=self.names and [ROW_NUMBERS, *self.names],
        )

    def rows(self, chosen: Any) -> Table:
        kept = {name: getattr(self, name)[chosen] for name in ("starts", "widths", "lines")}
        return replace(self, **kept)

    def name(self, c: int) -> str:
        return self.names[c] if self.names and c < len(self.names) and self.names[c] else str(c + 1)

    def error(self, message: str, row: int | None = None) -> NetexpError:
        return self.source.error(message, None if row is None else int(self.lines[row]))

    def has(self, name: Any) -> bool:
        return word(name) in map(word, self.names or ())

    def find(self, wanted: Any, option: str) -> int:
        """A column by its name, in any letter case; or by its number, from 1."""
        names = self.names or []
        wanted = str(wanted).strip()
        for key in (str, str.casefold, word):
            matching = [c for c, name in enumerate(names) if key(name) == key(wanted)]
            if len(matching) > 1:
                raise self.error(f"several columns are called {quote(wanted)}. Give its number.")
            if matching:
                return matching[0]
        if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        known = f"Its columns are {listing(names, 12)}." if names else "It has no header."
        raise self.error(
            f"there is no column {quote(wanted)}. {known}{suggestion(wanted, names)} Give {option} "
            f"a column's name, or its number from 1 to {self.width}."
        )

    def numbers(self, c: int, decimal: str | None = None) -> Array:
        codes = self.coded(c)
        seen = self.present(codes)
        seen[0] = True

        def error(message: str, k: int) -> NetexpError:
            row = int(np.argmax(codes == np.flatnonzero(seen)[k]))
            return self.error(f"in column {quote(self.name(c))}, {message}", row)

        values = np.empty(seen.size)
        continental = self.separator == ";"
        values[seen] = parse_numbers(
            self.words[seen], error, decimal=decimal, continental=continental
        )
        return values[codes]

    def recurs(self, r: int, c: int) -> bool:
        """Whether a cell appears again in a later row that is not a copy of its own."""
        start = int(self.starts[r] + self.widths[r])
        hits = np.flatnonzero(self.codes[start:] == self.codes[self.starts[r] + c])[:50] + start
        rows = np.searchsorted(self.starts, hits, side="right") - 1
        return any(self.row(other) != self.row(r) for other in rows)

    def unlike_body(self, r: int, c: int) -> bool:
        """Whether a cell is a word above a column of numbers, or of ids that all hold digits."""
        cell = self.row(r)[c] if c < self.widths[r] else ""
        below = [x for x in self.rows(slice(r + 1, r + 200)).column(c) if x]
        if not cell or not below or is_number(cell):
            return False
        if not is_value(cell) and sum(map(is_value, below)) >= 0.9 * len(below):
            return True
        if len(below) >= 3 and len(cell) == 1 and all(map(is_number, below)):  # such as y, or t
            return True
        digits = [any(map(str.isdigit, x)) for x in (cell, *below)]
        return len(below) >= 3 and not digits[0] and all(digits[1:])
