"""GDF, from GUESS and Gephi: a table of nodes and a table of edges."""

from __future__ import annotations

import re

from netexp._support.messages import (
    listing,
)
from netexp.io._bytes import Source
from netexp.io._formats._parts import (
    Graph,
    lines_of,
)
from netexp.io._layout import (
    Options,
)
from netexp.io._ties import Ties

_CELL = re.compile(r"""\s*(?:'((?:[^']|'(?!\s*(?:,|$)))*+)'|"((?:[^"]|"")*+)"|([^,]*))\s*(?:,|$)""")


def _cells(line: str) -> list[str]:
    return [one or two.replace('""', '"') or bare.strip() for one, two, bare in _CELL.findall(line)]


def gdf(source: Source, options: Options) -> Ties:
    graph, section = Graph(source, options, None), ""
    names: list[str] = []
    defaults: dict[str, str] = {}
    for k, line in lines_of(source.text()):
        if line.lower().startswith(("nodedef>", "edgedef>")):
            section, declared = (
                line[:4].lower(),
                [cell.split() or [""] for cell in line[8:].split(",")],
            )
            names = [words[0].lower() for words in declared]
            defaults = {
                w[0].lower(): w[-1].strip("'\"")
                for w in declared
                if "default" in map(str.lower, w[1:-1])
            }
            own = {"node": {"name": "id"}, "edge": {"node1": "source", "node2": "target"}}[section]
            if not own.keys() <= set(names):
                raise source.error(f"this line must declare {listing(list(own))}. Mend it.", k)
        elif section and line[0] != "#":
            values = defaults | {
                name: cell for name, cell in zip(names, _cells(line), strict=False) if cell
            }
            values |= {ours: values.get(theirs, "") for theirs, ours in own.items()}
            if section == "node":
                graph.add_node(values, k)
            else:
                way = values.get("directed")
                graph.add_edge(values, k, None if way is None else way.lower() in ("true", "1"))
    return graph.ties("a GDF network")
