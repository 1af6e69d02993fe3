"""What the readers of graph formats share."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.conventions import IDS, STRENGTHS, stem
from netexp._support.messages import (
    count,
    listing,
    quote,
)
from netexp._support.types import Array
from netexp.io._bytes import Source
from netexp.io._cells import (
    is_number,
    parse_ids,
)
from netexp.io._layout import (
    Options,
)
from netexp.io._ties import Ties, check_declared, stated_direction
from netexp.network import matrix_ties

MOST_DEPTH = 100
_WEIGHTS = frozenset((*STRENGTHS, "value"))


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    return ((k, line.strip()) for k, line in enumerate(io.StringIO(text), 1) if line.strip())


def lines_without_comments(source: Source | None, text: str) -> Iterator[tuple[int, str]]:
    """For formats that have none, so that ``#a`` is an id. People write ``# a remark`` anyhow."""
    remarks = []
    for k, line in lines_of(text):
        if line[0] == "#" and line[1:2] in " \t#":
            remarks.append(line)
        else:
            yield k, line
    if remarks and source is not None:
        source.notes.append(f"Skipped {count(len(remarks), 'comment')}, from {quote(remarks[0])}.")


def whole_number(
    source: Source, word: str, line: int, most: float = math.inf, least: int = 0
) -> int:
    if not (word.isdecimal() and len(word) < 19 and least <= int(word) <= most):
        bounds = f" from {least} to {most:,}" if most < math.inf else ""
        raise source.error(f"expected a whole number{bounds}; got {quote(word)}. Correct it.", line)
    return int(word)


def tie_weight(source: Source, word: str, line: int | None) -> float:
    if word.startswith("NP.FLOAT64("):  # as an older networkx writes numpy 2's numbers in GML
        word = word[len("NP.FLOAT64(") : -1]
    if not is_number(word):
        raise source.error(f"the weight {quote(word)} is not a number. Correct it.", line)
    return float(word.replace(",", "."))


def strengths_of(values: list[float] | Array) -> Array | None:
    strengths = np.array(values, np.float64)
    return None if (strengths == 1).all() else strengths


def check_square(source: Source, n: int, columns: int, line: int | None) -> None:
    check_declared(source, n)
    if n != columns:
        raise source.error(
            f"an adjacency matrix must be square, and this is {n:,} by {columns:,}. Give one with "
            "the same units on both sides.",
            line,
        )


def from_entries(kind: str, n: int, ends: Array, weights: Array, symmetric: bool) -> Ties:
    """Ids count from 1, as in the file. A general matrix is undirected if it is symmetric."""
    sources, targets = ends[:, weights != 0]
    weights = weights[weights != 0]
    mirrored = False
    if not symmetric:
        mirrored = matrix_ties(sparse.coo_array((weights, (sources, targets)), shape=(n, n)))[3]
    return Ties(
        f"a {kind} matrix",
        sources + 1,
        targets + 1,
        strengths_of(weights),
        np.arange(1, n + 1),
        not (symmetric or mirrored),
        mirrored=mirrored,
    )


def named_or_numbered(source: Source, ids: Array, labels: list[str]) -> Array:
    """The labels, if every unit has its own; else the ids."""
    labels = [label.strip() for label in labels]
    if labels and all(labels) and len(set(labels)) == len(labels):
        return parse_ids(np.array(labels, object))
    if any(labels):
        lacking = count(len(labels) - len(set(labels) - {""}), "label")
        source.notes.append(f"With {lacking} missing or repeated, the units keep their numbers.")
    return ids


def pick_relation(source: Source, names: list[str], options: Options) -> set[int]:
    """Which of a file's relations count: the one that --tie-weight names, or else all."""
    if not isinstance(options.weight, str):
        if len(names) > 1:
            source.notes.append(
                f"A pair is tied if any of {listing(names, 12)} says so; --tie-weight picks one."
            )
        return set(range(len(names)))
    wanted = options.weight.casefold()
    matching = {k for k, name in enumerate(names) if name.casefold() == wanted}
    matching = matching or {k for k in range(len(names)) if str(k + 1) == wanted}
    if not matching and len(names) > 1:
        raise source.error(
            f"it has no relation {quote(options.weight)}. Its relations are {listing(names, 12)}."
        )
    return matching or {0}


@dataclass
class DeclaredGraph:
    """Nodes and edges with attributes, gathered as a reader meets them."""

    source: Source
    options: Options
    directed: bool | None = False
    nodes: list[dict[str, str]] = field(default_factory=list)
    ends: list[str] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)  # NaN where an edge has none
    one_way: list[bool | None] = field(default_factory=list)

    def check_depth(self, depth: int, line: int | None) -> None:
        if depth > MOST_DEPTH:
            raise self.source.error(
                f"it is nested past the limit of {MOST_DEPTH} levels. Export a flat network.", line
            )

    def _needed(self, kind: str, values: dict[str, str], key: str, line: int | None) -> str:
        if value := values.get(key, "").strip():
            return value
        raise self.source.error(f"this {kind} has no {key}. Add it.", line)

    def add_node(self, values: dict[str, str], line: int | None) -> None:
        """Attributes have their names in lower case, and may still be added to ``values``."""
        values["id"] = self._needed("node", values, "id", line)
        self.nodes.append(values)

    def add_edge(
        self, values: dict[str, str], line: int | None, one_way: bool | None = None
    ) -> None:
        self.ends += (
            self._needed("edge", values, "source", line),
            self._needed("edge", values, "target", line),
        )
        if isinstance(self.options.weight, str):
            weight = values.get(self.options.weight.lower(), "").strip()
            weight = {"true": "1", "false": "0"}.get(weight.lower(), weight)
        elif _WEIGHTS.isdisjoint(values):
            weight = ""
        else:
            weight = next((values[key] for key in STRENGTHS if key in values), "").strip()
            weight = weight or (values["value"] if is_number(values.get("value", "")) else "")
        ignored = not weight or self.options.weight is False
        self.weights.append(math.nan if ignored else tie_weight(self.source, weight, line))
        self.one_way.append(one_way)

    def _unique(self, key: str) -> bool:
        return len({node.get(key, "").strip() for node in self.nodes} - {""}) == len(self.nodes)

    def ties(self, kind: str, *, by_label: bool = False) -> Ties:
        self.nodes = list({node["id"]: node for node in self.nodes}.values())
        codes, ids = pd.factorize(np.array([node["id"] for node in self.nodes] + self.ends, object))
        units = parse_ids(ids)
        wanted = self.options.id_attribute
        undeclared = len(ids) - len(self.nodes)
        keys = [
            key
            for key in (self.nodes or [{}])[0]
            if key != "id" and not undeclared and self._unique(key)
        ]
        if wanted is not None and wanted.lower() != "id":
            if wanted.lower() not in keys:
                raise self.source.error(
                    f"its nodes do not each have their own {quote(wanted)}. Give --id-attribute "
                    f"one that they do: {listing(['id', *keys], 12)}."
                )
            units = parse_ids(
                np.array([node[wanted.lower()].strip() for node in self.nodes], object)
            )
        elif by_label and wanted is None:
            labels = [node.get("label", node.get("name", "")) for node in self.nodes]
            units = named_or_numbered(self.source, units, labels + [""] * undeclared)
        others = [
            k
            for k in keys
            if stem(k) in (*IDS, "label") and any(n[k] != n["id"] for n in self.nodes)
        ]
        weights = np.array(self.weights, np.float64)
        picked = isinstance(self.options.weight, str)
        if picked and weights.size and np.isnan(weights).all():
            raise self.source.error(
                f"no edge has the attribute {quote(self.options.weight)}. Check --tie-weight."
            )
        ticked = picked and np.isin(weights[~np.isnan(weights)], (0, 1)).all()
        one_way = np.array([self.directed if way is None else way for way in self.one_way], bool)
        stated = self.directed is not None or any(way is not None for way in self.one_way)
        directed, mutual = (
            stated_direction(one_way, bool(self.directed)) if stated else (None, None)
        )
        sources, targets = codes[len(self.nodes) :].reshape(-1, 2).T
        return Ties(
            kind,
            sources,
            targets,
            strengths_of(np.where(np.isnan(weights), 0.0 if ticked else 1.0, weights)),
            directed=directed,
            mutual=mutual,
            names=units,
            other_ids=() if by_label or wanted else others,
        )
