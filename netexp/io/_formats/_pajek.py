"""Pajek. networkx refuses published files, so it is read here."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from netexp._support.messages import (
    quote,
)
from netexp.io._bytes import Source
from netexp.io._cells import (
    is_number,
)
from netexp.io._formats._parts import (
    lines_of,
    named_or_numbered,
    pick_relation,
    strengths_of,
    tie_weight,
    whole_number,
)
from netexp.io._layout import (
    Options,
)
from netexp.io._ties import Ties, check_declared, stated_direction

_VERTEX = re.compile(r'\S+\s+(?:"([^"]*)"|(\S+))')
_RELATION = re.compile(r'\S+\s*:\s*(\d+)\s*(?:"([^"]*)")?')
_NOT_TIES = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def _network_lines(source: Source) -> Iterator[tuple[int, str]]:
    """Without comments, or the partitions and vectors of a project file."""
    aside = False
    seen = 0
    for k, line in lines_of(source.text()):
        if line[0] == "*":
            word = line.split()[0].lower()
            aside = word in _NOT_TIES or (aside and word != "*network")
            seen += word == "*vertices" and not aside
        if seen > 1:
            raise source.error("a second network begins here. Save the one that you want alone.", k)
        if not aside and line[0] not in "%#":
            yield k, line


def pajek(source: Source, options: Options) -> Ties:
    n = -1
    first_mode = 0
    section = ""
    row = 0
    relation = 0
    labels: dict[int, str] = {}
    relations: dict[str, int] = {}
    ties: list[tuple[int, int, float, bool, int]] = []
    for k, line in _network_lines(source):
        words = line.split()
        if line[0] == "*":
            if section == "*matrix" and row < (first_mode or n):
                break
            section = words[0].lower().partition(":")[0]
            row = 0
            if section == "*vertices":
                n = whole_number(source, (*words, "")[1], k)
                check_declared(source, n)
                if len(words) > 2 and words[2].isdecimal():
                    first_mode = whole_number(source, words[2], k, n)
            elif section != "*network":
                match = _RELATION.match(line)
                relation = (
                    relations.setdefault(match[2] or match[1], len(relations)) if match else -1
                )
        elif section == "*vertices":
            match = _VERTEX.match(line)
            labels[whole_number(source, words[0], k, n, 1)] = (
                (match[1] or match[2] or "") if match else ""
            )
        elif n < 0:
            raise source.error("ties come before the *Vertices line. Put that first.", k)
        elif section in ("*arcs", "*edges"):
            own = relation
            if words[0].endswith(":"):  # the relation, on each line
                own = relations.setdefault(words.pop(0)[:-1], len(relations))
            words += ("", "", "")
            a = whole_number(source, words[0], k, n, 1)
            b = whole_number(source, words[1], k, n, 1)
            weight = tie_weight(source, words[2], k) if is_number(words[2]) else 1
            ties.append((a, b, weight, section == "*arcs", own))
        elif section in ("*arcslist", "*edgeslist"):
            listed = line.replace(":", " ").split() or [""]
            a, *others = (whole_number(source, word.removeprefix("-"), k, n, 1) for word in listed)
            ties += [(a, b, 1.0, section == "*arcslist", relation) for b in others]
        elif section == "*matrix" and len(words) == n - first_mode and row < (first_mode or n):
            row += 1
            weights = enumerate((tie_weight(source, word, k) for word in words), first_mode + 1)
            ties += [(row, b, weight, not first_mode, relation) for b, weight in weights if weight]
        else:
            raise source.error(f"this line does not fit the section {quote(section)}. Mend it.", k)
    if n < 0 or (section == "*matrix" and row < (first_mode or n)):
        raise source.error("its *Vertices line or part of its matrix is missing. Save it again.")
    table = np.array(ties, np.float64).reshape(-1, 5)
    if len(relations) > 1:
        wanted = [
            *pick_relation(source, list(relations), options),
            *[-1] * (not isinstance(options.weight, str)),
        ]
        table = table[np.isin(table[:, 4], wanted)]
    named = (
        [labels.get(i + 1, "") for i in range(n)] if labels and options.id_attribute != "id" else []
    )
    sources, targets = table[:, :2].astype(np.int64).T - 1
    directed, mutual = stated_direction(table[:, 3] > 0, False)
    return Ties(
        "a Pajek network",
        sources,
        targets,
        strengths_of(table[:, 2]),
        directed=directed,
        mutual=mutual,
        names=named_or_numbered(source, np.arange(1, n + 1), named),
        two_mode=bool(first_mode),
    )
