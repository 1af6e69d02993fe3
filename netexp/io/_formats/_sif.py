"""Cytoscape's SIF: a unit, a kind of tie, and the units that it is tied to."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice

from netexp.io._bytes import Source
from netexp.io._formats._parts import (
    DeclaredGraph,
    lines_without_comments,
    pick_relation,
)
from netexp.io._layout import (
    Options,
)
from netexp.io._ties import Ties

_KINDS = re.compile(r"pp|pd|pr|rc|cr|gl|pm|mp|interacts.*")


def _rows(text: str, source: Source | None = None) -> Iterator[tuple[int, list[str]]]:
    """With any tab in the file, tabs alone separate, so that names may hold spaces."""
    separator = "\t" if "\t" in text else None
    for k, line in lines_without_comments(source, text):
        yield k, [word.strip() for word in line.split(separator) if word.strip()]


def looks_like_sif(source: Source, head: str) -> bool:
    """By its name, or by Cytoscape's own kinds of tie in the second column."""
    if re.search(r"\.sif(\.\w{2,3})?$", source.path, re.I):
        return True
    rows = [
        words
        for _, words in islice(_rows(head[: head.rfind("\n")] if len(head) > 9999 else head), 200)
        if len(words) > 1
    ]
    return bool(rows) and all(len(words) > 2 and _KINDS.fullmatch(words[1]) for words in rows)


def sif(source: Source, options: Options) -> Ties:
    graph = DeclaredGraph(source, options._replace(weight=None), None)
    rows = list(_rows(source.text(), source))
    kinds = list(dict.fromkeys(words[1] for _, words in rows if len(words) > 1))
    wanted = {kinds[k] for k in pick_relation(source, kinds, options)} if kinds else set()
    for line, (first, *rest) in rows:
        if len(rest) == 1:
            raise source.error(
                "a line of SIF has one unit, or a unit, a kind of tie and more units. Mend it.",
                line,
            )
        for name in (first, *rest[1:]):
            graph.add_node({"id": name}, line)
        for other in rest[1:] if rest and rest[0] in wanted else ():
            graph.add_edge({"source": first, "target": other}, line)
    return graph.ties("a SIF network")
