"""GML. networkx refuses a repeated edge or a missing label, and has no bound on nesting."""

from __future__ import annotations

import html
import re
from html.entities import html5

from netexp._support.messages import (
    quote,
)
from netexp.io._bytes import Source
from netexp.io._formats._parts import (
    DeclaredGraph,
)
from netexp.io._layout import (
    Options,
)
from netexp.io._ties import Ties

_GML_TOKEN = re.compile(r'"[^"]*"|[\[\]\n]|#[^\n]*|[^\s\[\]"]+|"')
_ENTITY = re.compile(r"&(#[0-9]{1,7};|#[xX][0-9a-fA-F]{1,6};|\w+;)")


def _character(match: re.Match[str]) -> str:
    """Only a whole entity counts: the ampersand in R&region is itself."""
    return html.unescape(match[0]) if match[1][0] == "#" else html5.get(match[1], match[0])


def gml(source: Source, options: Options) -> Ties:
    graph = DeclaredGraph(source, options)
    line = 1
    key = None
    graphs = 0
    path: list[str] = []
    values: dict[str, str] = {}
    for match in _GML_TOKEN.finditer(source.text()):
        token = match[0]
        line += token.count("\n")
        if token == "\n" or token[0] == "#":
            continue
        if token == "]" and key is None and path:
            if path in (["graph", "node"], ["graph", "edge"]):
                (graph.add_node if path[1] == "node" else graph.add_edge)(values, line)
            path.pop()
        elif token in (']"' if key else '[]"') and len(token) == 1:
            raise source.error(f"{quote(token)} is out of place in this GML. Mend it.", line)
        elif key is None:
            key = token.lower()
        elif token == "[":
            path.append(key)
            graph.check_depth(len(path), line)
            graphs += path == ["graph"]
            key = None
            values = {} if len(path) == 2 else values
        else:
            value = _ENTITY.sub(_character, token[1:-1]) if token[0] == '"' else token
            if len(path) == 2:
                values[key] = value
            elif path == ["graph"] and key == "directed":
                graph.directed = value.lower() in ("1", "true")
            key = None
    if path or graphs != 1:
        problem = "it is cut off before its closing bracket" if path else "it must hold one graph"
        raise source.error(f"{problem}. Download or save it again.", line)
    return graph.ties("a GML network", by_label=True)
