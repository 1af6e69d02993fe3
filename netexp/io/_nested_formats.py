"""GML, GraphML and GEXF.

networkx refuses GML with a repeated edge or without labels, expands XML entities and has no bound
on nesting. These readers stream, and keep only what a network needs.
"""

from __future__ import annotations

import html
import re
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np
import pandas as pd

from netexp._support.columns import STRENGTHS
from netexp._support.messages import NetexpError, quote
from netexp.io._bytes import Source
from netexp.io._numbered_formats import named_or_numbered, strengths_of, tie_weight
from netexp.io._ties import Ties, stated_direction
from netexp.io._values import is_number, parse_ids

MOST_DEPTH = 100
_GML_TOKEN = re.compile(r'"[^"]*"|[\[\]\n]|#[^\n]*|[^\s\[\]"]+|"')


@dataclass
class _Graph:
    source: Source
    directed: bool = False
    ids: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    ends: list[str] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    one_way: list[bool | None] = field(default_factory=list)

    def check_depth(self, depth: int, line: int) -> None:
        if depth > MOST_DEPTH:
            raise self.source.error(
                f"it is nested past the limit of {MOST_DEPTH} levels. Export a flat network.", line
            )

    def add(
        self, kind: str, values: dict[str, str], line: int, one_way: bool | None = None
    ) -> None:
        needed = ("id",) if kind == "node" else ("source", "target")
        for key in needed:
            if not values.get(key, "").strip():
                raise self.source.error(f"this {kind} has no {key}. Add it.", line)
        (self.ids if kind == "node" else self.ends).extend(values[key].strip() for key in needed)
        if kind == "node":
            self.labels.append(values.get("label", values.get("name", "")))
        else:
            weight = values.get("weight", values.get("value", "")).strip()
            self.weights.append(tie_weight(self.source, weight, line) if weight else 1.0)
            self.one_way.append(one_way)

    def ties(self, kind: str, *, by_label: bool) -> Ties:
        codes, ids = pd.factorize(np.array(self.ids + self.ends, object))
        units = parse_ids([ids])[0][0]
        if by_label and len(set(self.ids)) == len(self.ids):
            labels = self.labels + [""] * (len(ids) - len(self.ids))
            units = named_or_numbered(self.source, units, labels)
        sources, targets = units[codes[len(self.ids) :]].reshape(-1, 2).T
        one_way = np.array([self.directed if way is None else way for way in self.one_way], bool)
        direction = stated_direction(one_way, self.directed)
        return Ties(kind, sources, targets, strengths_of(self.weights), units, *direction)


def gml(source: Source, text: str) -> Ties:
    graph, line, key, graphs = _Graph(source), 1, None, 0
    path: list[str] = []
    values: dict[str, str] = {}
    for found in _GML_TOKEN.finditer(text):
        token = found[0]
        line += token.count("\n")
        if token == "\n" or token[0] == "#":
            continue
        if token == "]" and key is None and path:
            if path in (["graph", "node"], ["graph", "edge"]):
                graph.add(path[1], values, line)
            path.pop()
        elif token in (']"' if key else '[]"') and len(token) == 1:
            raise source.error(f"{quote(token)} is out of place in this GML. Mend it.", line)
        elif key is None:
            key = token.lower()
        elif token == "[":
            path.append(key)
            graph.check_depth(len(path), line)
            graphs += path == ["graph"]
            key, values = None, {} if len(path) == 2 else values
        else:
            value = html.unescape(token[1:-1]) if token[0] == '"' else token
            if len(path) == 2 and (key != "value" or is_number(value)):
                values[key] = value
            elif path == ["graph"] and key == "directed":
                graph.directed = value.lower() in ("1", "true")
            key = None
    if path or graphs != 1:
        problem = "it is cut off before its closing bracket" if path else "it must hold one graph"
        raise source.error(f"{problem}. Download or save it again.", line)
    return graph.ties("a GML network", by_label=True)


class _XmlReader:
    """GraphML and GEXF name their parts alike, so one reader serves both."""

    def __init__(self, source: Source) -> None:
        self.graph, self.source = _Graph(source), source
        self.path: list[str] = []
        self.root, self.graphs = "", 0
        self.weight_keys: set[str] = set()
        self.default_weight, self.key = "", ""
        self.edge: dict[str, str] = {}
        self.text: list[str] | None = None
        self.parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self.start, self.end
        parser.CharacterDataHandler = self.characters
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self.entity

    def error(self, message: str) -> NetexpError:
        return self.source.error(message, self.parser.CurrentLineNumber)

    def characters(self, data: str) -> None:
        if self.text is not None:
            self.text.append(data)

    def entity(self, *_: object) -> None:
        raise self.error("it uses XML entities, which are never expanded. Export it without them.")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, line = tag.rpartition(":")[2].lower(), self.parser.CurrentLineNumber
        parent = self.path[-1] if self.path else ""
        self.path.append(tag)
        self.graph.check_depth(len(self.path), line)
        self.root = self.root or tag
        if self.root not in ("graphml", "gexf"):
            raise self.error(f"it is XML ({quote(tag)}), but neither GraphML nor GEXF. Export one.")
        if tag == "graph" and parent == self.root:
            self.graphs += 1
            way = attributes.get("edgedefault", attributes.get("defaultedgetype", ""))
            self.graph.directed = way.lower() == "directed"
        elif tag == "hyperedge":
            raise self.error("hyperedges are not read. List the ties between their members.")
        elif tag == "key" and attributes.get("for", "all") in ("edge", "all"):
            self.key = attributes.get("id", "")
            if attributes.get("attr.name", self.key).lower() in STRENGTHS:
                self.weight_keys.add(self.key)
        elif tag == "node" and parent in ("graph", "nodes"):
            self.graph.add("node", attributes, line)
        elif tag == "edge" and parent in ("graph", "edges"):
            self.edge = {"weight": self.default_weight, **attributes}
        elif (tag, parent) in (("data", "edge"), ("default", "key")):
            key = attributes.get("key") if tag == "data" else self.key
            self.text = [] if key in self.weight_keys else None

    def end(self, _: str) -> None:
        tag = self.path.pop()
        if self.text is not None:
            self.edge["weight"], self.text = "".join(self.text), None
            if tag == "default":
                self.default_weight = self.edge["weight"]
        elif tag == "edge" and self.path[-1] in ("graph", "edges"):
            way = self.edge.get("directed", self.edge.get("type"))
            one_way = None if way is None else way.lower() in ("true", "1", "directed")
            self.graph.add("edge", self.edge, self.parser.CurrentLineNumber, one_way)


def xml_graph(source: Source) -> Ties:
    declared = re.match(rb"<\?xml[^>]{0,100}encoding=[\"']([\w.-]+)", source.data)
    if declared and not source.encoding and not declared[1].lower().startswith(b"utf"):
        source.encoding = declared[1].decode()
    reader = _XmlReader(source)
    try:
        reader.parser.Parse(source.text().lstrip(), True)
    except expat.ExpatError as error:
        problem = f"the XML is damaged or cut off ({expat.ErrorString(error.code)})"
        raise source.error(f"{problem}. Download or export it again.", error.lineno) from None
    if reader.graphs != 1:
        raise source.error(f"it holds {reader.graphs} graphs. Export exactly one.")
    return reader.graph.ties(
        f"a {'GEXF' if reader.root == 'gexf' else 'GraphML'} network", by_label=False
    )
