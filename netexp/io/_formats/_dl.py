"""UCINET's DL: matrices, lists of ties and lists of neighbours, with one or several relations."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from netexp._support.messages import (
    listing,
    quote,
)
from netexp.io._bytes import Source
from netexp.io._cells import (
    parse_ids,
)
from netexp.io._formats._parts import (
    check_square,
    from_entries,
    lines_of,
    pick_relation,
    tie_weight,
    whole_number,
)
from netexp.io._layout import (
    Options,
)
from netexp.io._ties import Ties

_WORD = re.compile(r'"([^"\n]*)"|([^\s,"]+)')
_SECTION = re.compile(r"\b(?:(row|col|column|matrix|level)\s+)?labels\s*(:|embedded\s*:?)", re.I)
_FORMATS = {
    "fm": "fullmatrix",
    "el1": "edgelist1",
    "el": "edgelist1",
    "edgelist": "edgelist1",
    "nl1": "nodelist1",
    "nl": "nodelist1",
    "nodelist": "nodelist1",
    "nl1b": "nodelist1b",
    "lh": "lowerhalf",
    "uh": "upperhalf",
}


def _words(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(text)]


class _Header:
    def __init__(self, source: Source, text: str) -> None:
        self.labels: dict[str, list[str]] = {}
        self.embedded: set[str] = set()
        settings, *sections = _SECTION.split(text)
        for whose, how, rest in zip(sections[::3], sections[1::3], sections[2::3], strict=True):
            whose = {"column": "col", "level": "matrix"}.get(
                (whose or "").lower(), (whose or "").lower()
            )
            labels, *more = re.split(r"(?i)\b(?=(?:format|diagonal|nm)\s*=)", rest, maxsplit=1)
            if how == ":":
                self.labels[whose] = _words(labels)
            else:
                self.embedded |= {whose} if whose else {"row", "col"}
            settings += " " + (" ".join(more) if how == ":" else rest)
        stated = dict(re.findall(r"\b(n|nr|nc|nm|format|diagonal)\b[\s=]+(\w+)", settings.lower()))
        self.format = _FORMATS.get(stated.get("format", "fm"), stated.get("format", ""))
        self.diagonal = stated.get("diagonal") != "absent"
        self.n, columns = (
            whole_number(source, stated.get(k, stated.get("n", "")), 1) for k in ("nr", "nc")
        )
        check_square(source, self.n, columns, 1)
        self.n_relations = whole_number(source, stated.get("nm", "1"), 1, 10_000, 1)


class _Units:
    """Numbers from 1, or labels in the order in which they come."""

    def __init__(self, source: Source, header: _Header) -> None:
        listed = header.labels.get("") or header.labels.get("row") or header.labels.get("col") or []
        self.source = source
        self.header = header
        self.listed = listed
        self.place = {label.casefold(): k for k, label in enumerate(listed)}
        if listed and not len(self.place) == len(listed) == header.n:
            raise source.error(
                f"it has {len(self.place):,} distinct labels for {header.n:,} units. Mend them."
            )
        if header.labels.get("col", listed) != listed:
            raise source.error(
                "its rows and columns have different labels. Give a one-mode network."
            )

    def find(self, word: str, line: int, by_label: bool) -> int:
        if not by_label:
            return whole_number(self.source, word, line, self.header.n, 1) - 1
        if word.casefold() not in self.place:
            if len(self.listed) == self.header.n:
                raise self.source.error(
                    f"{quote(word)} is one unit more than n says. Correct n.", line
                )
            self.place[word.casefold()] = len(self.listed)
            self.listed.append(word)
        return self.place[word.casefold()]


def _listed(
    source: Source, units: _Units, rows: list[tuple[int, list[str]]]
) -> Iterator[tuple[int, int, float, int]]:
    relation = 0
    by_label = bool(units.header.embedded)
    for line, words in rows:
        if words[0] == "!":
            relation += 1
        elif units.header.format == "nodelist1":
            ego, *others = (units.find(word, line, by_label) for word in words)
            yield from ((ego, other, 1.0, relation) for other in others)
        else:
            ends = [units.find(word, line, by_label) for word in words[:2]]
            weight = tie_weight(source, words[2], line) if len(words) > 2 else 1.0
            yield from [(ends[0], ends[-1], weight, relation)] * (len(ends) - 1)


def _counted(
    source: Source, units: _Units, rows: list[tuple[int, list[str]]]
) -> Iterator[tuple[int, int, float, int]]:
    """A row for each unit in turn, which begins with how many others it lists."""
    n = units.header.n
    rows = [row for row in rows if row[1][0] != "!"]
    if len(rows) != n * units.header.n_relations:
        raise source.error(f"it needs a row for each of its {n:,} units; 0 stands for no ties.")
    for k, (line, (size, *others)) in enumerate(rows):
        if whole_number(source, size, line) != len(others):
            raise source.error(
                f"this row begins with {size}, but lists {len(others)}. Mend it.", line
            )
        for word in others:
            yield k % n, units.find(word, line, bool(units.header.embedded)), 1.0, k // n


def _matrices(
    source: Source, units: _Units, rows: list[tuple[int, list[str]]]
) -> Iterator[tuple[int, int, float, int]]:
    header = units.header
    n = units.header.n
    cells = iter([(word, line) for line, words in rows for word in words if word != "!"])

    def take() -> tuple[str, int]:
        if (cell := next(cells, None)) is None:
            raise source.error("its entries do not fill the matrix. Download it again.")
        return cell

    for relation in range(header.n_relations if n > 1 else 0):
        order = (
            [units.find(*take(), True) for _ in range(n)] if "col" in header.embedded else range(n)
        )
        for r in range(n):
            ego = units.find(*take(), True) if "row" in header.embedded else r
            for c in {"lowerhalf": range(r + 1), "upperhalf": range(r, n)}.get(
                header.format, range(n)
            ):
                if (c != r or header.diagonal) and (weight := tie_weight(source, *take())):
                    yield ego, order[c], weight, relation
    if n > 1 and (extra := next(cells, None)):
        raise source.error(
            "there are more entries than the matrix holds. Correct n or nm.", extra[1]
        )


def dl(source: Source, options: Options) -> Ties:
    top, *body = re.split(r"(?i)\bdata\s*:", source.text(), maxsplit=1)
    if not body:
        raise source.error("its line 'data:' is missing. Download or save it again.")
    header = _Header(source, top)
    if header.format not in _FORMATS.values():
        raise source.error(
            f"the DL format {quote(header.format)} is not read. Save it as one of "
            f"{listing(dict.fromkeys(_FORMATS.values()), 9)}."
        )
    units = _Units(source, header)
    above = top.count("\n")
    rows = [(above + k, words) for k, line in lines_of(body[0]) if (words := _words(line))]
    read = {"edgelist1": _listed, "nodelist1": _listed, "nodelist1b": _counted}.get(
        header.format, _matrices
    )
    table = np.array(list(read(source, units, rows)), np.float64).reshape(-1, 4)
    names = header.labels.get("matrix", [])
    names += [
        str(k + 1)
        for k in range(len(names), int(table[:, 3].max(initial=header.n_relations - 1)) + 1)
    ]
    table = table[np.isin(table[:, 3], list(pick_relation(source, names, options)))]
    if units.listed and len(units.listed) < header.n:
        source.notes.append(
            f"It declares {header.n:,} units, and names only {len(units.listed):,}."
        )
    n = len(units.listed) or header.n
    ends = table[:, :2].astype(np.int64).T
    ties = from_entries("UCINET DL", n, ends, table[:, 2], header.format.endswith("half"))
    ids = parse_ids(np.array(units.listed, object)) if units.listed else ties.units
    return replace(
        ties,
        kind="a UCINET DL network",
        sources=ties.sources - 1,
        targets=ties.targets - 1,
        names=ids,
    )
