"""Node-link JSON, as networkx, d3 and Cytoscape write it."""

from __future__ import annotations

import json
import re
from itertools import compress
from typing import Any

import numpy as np

from netexp._support.messages import (
    listing,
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

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')


def _text(value: Any) -> str:
    if isinstance(value, dict):  # d3 puts the node itself in place of its id
        return _text(value.get("id", value.get("name")))
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    text = "" if value is None else str(tuple(value) if isinstance(value, list) else value)
    return text.encode("utf-8", "backslashreplace").decode()


def _records(source: Source, listed: Any, keys: tuple[str, ...]) -> list[dict[str, Any]]:
    if not isinstance(listed, list):
        raise source.error(
            "it is JSON, but not node-link JSON, with lists of 'nodes' and of 'links' or 'edges'. "
            "Write it with networkx.node_link_data, or give a list of ties."
        )
    records = []
    for item in listed:
        if not isinstance(item, dict):
            item = dict(
                zip(
                    keys, item if isinstance(item, list) and len(keys) > 1 else [item], strict=False
                )
            )
        item = item["data"] if isinstance(item.get("data"), dict) and keys[0] not in item else item
        inner: dict[str, Any] = next(
            (item[k] for k in ("attributes", "metadata") if isinstance(item.get(k), dict)), {}
        )
        own = {"id": item["key"]} if "key" in item and keys == ("id",) else {}  # graphology's
        records.append({key.lower(): value for key, value in (inner | own | item).items()})
    return records


def _as_node_link(whole: Any) -> dict[str, Any]:
    """Each dialect's nodes, links and direction, under networkx's names."""

    def data(element: Any) -> Any:
        return element.get("data", element) if isinstance(element, dict) else element

    if isinstance(whole, list):
        wrapped = any(isinstance(item, dict) and "data" in item for item in whole)
        whole = {"elements" if wrapped else "links": whole}
    elements = whole.get("elements")
    if isinstance(elements, list):  # Cytoscape's flat form
        edges = [isinstance(data(x), dict) and "source" in data(x) for x in elements]
        nodes = [x for x, edge in zip(elements, edges, strict=True) if not edge]
        elements = {"nodes": nodes, "edges": list(compress(elements, edges))}
    if isinstance(elements, dict):
        return {"directed": whole.get("directed"), "edges": [], **elements}
    if "nodes" not in whole and isinstance(
        whole.get("graph"), dict
    ):  # the JSON DeclaredGraph Format
        whole = {"directed": True, "edges": [], **whole["graph"]}
    if isinstance(whole.get("nodes"), dict):
        whole["nodes"] = [
            {**(x if isinstance(x, dict) else {}), "id": k} for k, x in whole["nodes"].items()
        ]
    if isinstance(whole.get("options"), dict):  # graphology's, in which a mixed graph's edges say
        whole["directed"] = whole["options"].get("type") != "undirected"
    return dict(whole)


def _one_way(link: dict[str, Any]) -> bool | None:
    if isinstance(link.get("undirected"), bool):
        return not link["undirected"]
    return link["directed"] if isinstance(link.get("directed"), bool) else None


def node_link(source: Source, options: Options) -> Ties:
    text = source.text()
    graph = DeclaredGraph(source, options, None)
    marks = np.frombuffer(_STRING.sub("", text).encode("ascii", "ignore"), np.uint8) | 32
    steps = np.where(marks[(marks == 123) | (marks == 125)] == 123, 1, -1)
    graph.check_depth(int(np.cumsum(steps).max(initial=0)), None)
    try:
        whole = json.loads(text)
    except ValueError as error:
        raise source.error(
            f"the JSON is damaged or cut off ({quote(str(error))}). Export it again."
        ) from None
    parts = _as_node_link(whole)
    links = _records(source, parts.get("links", parts.get("edges")), ("source", "target", "weight"))
    nodes = _records(source, parts.get("nodes", []), ("id",))
    graph.directed = parts["directed"] if isinstance(parts.get("directed"), bool) else None
    ids = [
        _text(node.get("id", node.get("name", node.get("label", k))))
        for k, node in enumerate(nodes)
    ]
    ends = [
        link.get(key, link.get(other))
        for link in links
        for key, other in (("source", "from"), ("target", "to"))
    ]
    numbered = all(type(end) is int and 0 <= end < len(nodes) for end in ends)
    if numbered and not (all("id" in node for node in nodes) and set(map(str, ends)) <= set(ids)):
        if len(set(ids)) < len(ids):
            ids = [str(k) for k in range(len(ids))]
            source.notes.append("Some names are repeated, so the units keep their numbers.")
        ends = [ids[end] for end in ends]  # type: ignore[index]
        source.notes.append("Its links give nodes by their place in the list.")
    elif nodes and (unknown := sorted(set(map(_text, ends)) - set(ids))):
        raise source.error(
            f"its links name {listing(unknown)}, which are not among its nodes. Add them."
        )
    for name, node in zip(ids, nodes, strict=True):
        graph.add_node({key: _text(value) for key, value in node.items()} | {"id": name}, None)
    for k, link in enumerate(links):
        values = link | {"source": ends[2 * k], "target": ends[2 * k + 1]}
        graph.add_edge({key: _text(value) for key, value in values.items()}, None, _one_way(link))
    return graph.ties("a node-link JSON network")
