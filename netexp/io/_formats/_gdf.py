"""GDF, from GUESS and Gephi: a table of nodes and a table of edges."""

from __future__ import annotations

import re

from netexp._support.messages import (
    listing,
)
from netexp.io._bytes import Source
from netexp.io._formats._parts import (
    DeclaredGraph,
    lines_without_comments,
)
from netexp.io._layout import (
    Options,
)
from netexp.io._ties import Ties

_CELL = re.compile(r"""\s*(?:'((?:[^']|'(?!\s*(?:,|$)))*+)'|"((?:[^"]|"")*+)"|([^,]*))\s*(?:,|$)""")
_DECLARATION = re.compile(r"""(?:\([^()]*\)|'[^']*'|"[^"]*"|[^,])+""")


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
