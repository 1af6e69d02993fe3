"""From the headers of earlier plan formats to today's. Whatever else they lack has a default."""

from __future__ import annotations

import math
import re
from typing import Any


def _clustering_of(info: dict[str, Any]) -> str:
    """Format 1 said only in its record where a design's clusters came from."""
    named = info.get("settings", {}).get("clusters")
    if info.get("design_name") == "cc":
        return "louvain"
    return named if named in ("3-net", "louvain") else "user"


def _hops_of(notes: list[str]) -> int:
    """Formats 1 and 2 said only in a note that a network was widened."""
    matches = (re.fullmatch(r"Applied Hops\((\d+)\)\.", str(note)) for note in notes)
    return math.prod(int(match[1]) for match in matches if match)


def migrate(header: dict[str, Any]) -> None:
    if header["version"] == 1 and header["kind"] == "coins":
        header["scheme"]["made_by"] = _clustering_of(header["info"])
    header["network"].setdefault("hops", _hops_of(header["network"]["notes"]))
