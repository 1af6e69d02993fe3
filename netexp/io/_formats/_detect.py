"""Which graph format a file has, by its content."""

from __future__ import annotations

import re
from collections.abc import Callable

from netexp.io._bytes import Source, zip_names
from netexp.io._formats._dl import dl
from netexp.io._formats._gml import gml
from netexp.io._formats._line_by_line import gdf, looks_like_sif, sif
from netexp.io._formats._matrices import matrix_market, npz
from netexp.io._formats._node_link import node_link
from netexp.io._formats._pajek import pajek
from netexp.io._formats._xml import xml_graph
from netexp.io._layout import Options
from netexp.io._ties import Ties

_COMMENTS = r"(?:[ \t]*+(?:[%#][^\n]*+)?\n)*+[ \t]*"
_BEGINNINGS = (
    (r"\s*<(?:\?xml|!--|!DOCTYPE|graphml|gexf)", xml_graph),
    (r'\s*(?:\{\s*"|\[\s*[{\[])', node_link),
    (r"\s*%+\s*MatrixMarket", matrix_market),
    (_COMMENTS + r"\*(?:vertices|network)\b", pajek),
    (_COMMENTS + r"(?:node|edge)def>", gdf),
    (r"\s*dl[\s,]+(?:n[rcm]?|format)\b[\s=]+\w(?s:.*?)\b(?:data|labels)\b", dl),
    (r"(?s:.*?)^[ \t]*graph\s*\[", gml),
)


def graph_format(source: Source, options: Options) -> Callable[[Source, Options], Ties] | None:
    """The reader for a file, or None if it is a table."""
    if zip_names(source):
        return npz
    if source.data.startswith(b"<?xml"):
        return xml_graph
    head = source.beginning()
    if re.match(r"\s*<html", head, re.I):
        raise source.error("it is a web page. Download the network file itself.")
    for pattern, reader in _BEGINNINGS:
        if re.match(pattern, head, re.I | re.M):
            return reader
    return sif if not (options.format or options.asked) and looks_like_sif(source, head) else None
