"""GraphML and GEXF, which name their parts alike. They stream, and no entity is expanded."""

from __future__ import annotations

import re
from xml.parsers import expat

from netexp._support.messages import (
    NetexpError,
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


class _Reader:
    def __init__(self, source: Source, options: Options) -> None:
        self.graph = DeclaredGraph(source, options)
        self.source = source
        self.path = [""]
        self.root = ""
        self.graphs = 0
        self.titles: dict[tuple[str, str], str] = {}  # of attributes, by owner and key
        self.defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self.owners: tuple[str, ...] = ()  # of the attribute being declared
        self.title = ""
        self.open: list[tuple[str, dict[str, str], dict[str, str]]] = []  # tag, attributes, data
        self.ways = [False]  # the default, then that of each graph that is open
        self.text: list[str] = []
        self.parser = parser = expat.ParserCreate()
        parser.StartElementHandler = self.start
        parser.EndElementHandler = self.end
        parser.CharacterDataHandler = self.text.append
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self.entity

    def error(self, message: str) -> NetexpError:
        return self.source.error(message, self.parser.CurrentLineNumber)

    def entity(self, *_: object) -> None:
        raise self.error("it uses XML entities, which are never expanded. Export it without them.")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2].lower()
        parent = self.path[-1]
        self.path.append(tag)
        self.text.clear()
        self.graph.check_depth(len(self.path) - 1, self.parser.CurrentLineNumber)
        self.root = self.root or tag
        if self.root not in ("graphml", "gexf"):
            raise self.error(f"it is XML ({quote(tag)}), but neither GraphML nor GEXF. Export one.")
        if (tag, parent) in _ELEMENTS:
            self.open.append((tag, attributes, {}))
        elif tag in ("data", "attvalue") and self.open:
            key = attributes.get("key", attributes.get("for", attributes.get("id", "")))
            self.title = self.titles.get((self.open[-1][0], key), "")
            if tag == "attvalue":
                self.open[-1][2][self.title] = attributes.get("value", "")
        elif tag == "graph":
            way = attributes.get("edgedefault", attributes.get("defaultedgetype"))
            self.ways.append(way.lower() == "directed" if way else self.ways[-1])
            if parent == self.root:
                self.graphs = self.graphs + 1
                self.graph.directed = self.ways[-1]
        elif tag == "hyperedge":
            raise self.error("hyperedges are not read. List the ties between their members.")
        elif tag in ("key", "attributes", "attribute"):
            self.declare(tag, attributes)

    def declare(self, tag: str, attributes: dict[str, str]) -> None:
        if tag != "attribute":
            owner = attributes.get("for", attributes.get("class", "all"))
            self.owners = tuple(kind for kind in self.defaults if owner in (kind, "all"))
        key = attributes.get("id", "")
        self.title = attributes.get("attr.name", attributes.get("title", key)).lower()
        self.titles |= {(owner, key): self.title for owner in self.owners}

    def end(self, _: str) -> None:
        tag = self.path.pop()
        line = self.parser.CurrentLineNumber
        parent = self.path[-1]
        if tag == "data" and self.open and parent == self.open[-1][0]:
            self.open[-1][2][self.title] = "".join(self.text)
        elif tag == "default":
            for owner in self.owners:
                self.defaults[owner][self.title] = "".join(self.text)
        elif tag == "graph":
            self.ways.pop()
        elif (tag, parent) in _ELEMENTS:
            _, own, data = self.open.pop()
            if "weight" in data and own.get("weight") in ("1", "1.0"):
                del own["weight"]  # Gephi's placeholder, beside the real one
            values = self.defaults[tag] | data | own
            if tag == "node":
                self.graph.add_node(values, line)
                return
            way = own.get("directed", own.get("type"))
            one_way = way.lower() in ("true", "1", "directed") if way else self.ways[-1]
            self.graph.add_edge(values, line, one_way)


_ELEMENTS = {("node", "graph"), ("node", "nodes"), ("edge", "graph"), ("edge", "edges")}


def xml_graph(source: Source, options: Options) -> Ties:
    declared = re.match(rb"<\?xml[^>]{0,100}encoding=[\"']([\w.-]+)", source.data)
    if declared and not source.encoding and not declared[1].lower().startswith(b"utf"):
        source.encoding = declared[1].decode()
    reader = _Reader(source, options)
    try:
        reader.parser.Parse(source.text().lstrip(), True)
    except expat.ExpatError as error:
        problem = f"the XML is damaged or cut off ({expat.ErrorString(error.code)})"
        raise source.error(f"{problem}. Download or export it again.", error.lineno) from None
    if reader.graphs != 1:
        raise source.error(f"it holds {reader.graphs} graphs. Export exactly one.")
    return reader.graph.ties(f"a {'GEXF' if reader.root == 'gexf' else 'GraphML'} network")
