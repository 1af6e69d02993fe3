"""GDF and SIF, which have a unit or a tie on each line."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice

from netexp._support.messages import (
    listing,
)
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

_CELL = re.compile(r"""\s*(?:'((?:[^']|'(?!\s*(?:,|$)))*+)'|"((?:[^"]|"")*+)"|([^,]*))\s*(?:,|$)""")
_DECLARATION = re.compile(r"""(?:\([^()]*\)|'[^']*'|"[^"]*"|[^,])+""")
_KINDS = re.compile(r"pp|pd|pr|rc|cr|gl|pm|mp|interacts.*")


def _cells(line: str) -> list[str]:
    return [one or two.replace('""', '"') or bare.strip() for one, two, bare in _CELL.findall(line)]


def _declared(line: str) -> tuple[list[str], dict[str, str]]:
    """The columns' names and defaults. A type or a default may hold commas, as in DECIMAL(8,2)."""
    columns = [part.split() or [""] for part in _DECLARATION.findall(line)]
    names = [words[0].strip("'\"").lower() for words in columns]
    defaults = {}
    for name, words in zip(names, columns, strict=True):
        lowered = [word.lower() for word in words]
        if "default" in lowered[1:-1]:
            defaults[name] = " ".join(words[lowered.index("default", 1) + 1 :]).strip("'\"")
    return names, defaults


def gdf(source: Source, options: Options) -> Ties:
    graph = DeclaredGraph(source, options, None)
    own: dict[str, str] = {}  # our name for each column that is needed, and the file's
    names: list[str] = []
    defaults: dict[str, str] = {}
    for k, line in lines_without_comments(source, source.text()):
        if line.lower().startswith(("nodedef>", "edgedef>")):
            names, defaults = _declared(line[8:])
            usual = {"id": "name"} if line[0] in "nN" else {"source": "node1", "target": "node2"}
            if len(names) < len(usual):
                raise source.error(f"this line must declare {listing(usual.values())}. Mend it.", k)
            # The first columns are those, whatever they are called.
            own = (
                usual
                if set(usual.values()) <= set(names)
                else dict(zip(usual, names, strict=False))
            )
        elif own:
            cells = zip(names, _cells(line), strict=False)
            values = defaults | {name: cell for name, cell in cells if cell}
            values |= {ours: values.get(theirs, "") for ours, theirs in own.items()}
            if "id" in own:
                graph.add_node(values, k)
            else:
                way = values.get("directed")
                graph.add_edge(values, k, None if way is None else way.lower() in ("true", "1"))
    return graph.ties("a GDF network")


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
