"""Text for a terminal, a notebook and a spreadsheet."""

from __future__ import annotations

import html
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

Facts = Sequence[tuple[str, str]]
_FORMULA = re.compile(r"'*[\s]*[=+\-@＝＋－＠]|'*[\t\r\n]")
_NEGATIVE = re.compile(r"-[0-9]+")


def number(value: float, digits: int = 4) -> str:
    """Some significant digits, without an exponent for everyday sizes."""
    if math.isnan(value):
        return "n/a"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"


def interval_text(low: float, high: float, digits: int = 3) -> str:
    if not math.isfinite(low):
        return "none" if math.isnan(low) else "unbounded"
    return f"{number(low, digits)} to {number(high, digits)}"


def p_text(p: float) -> str:
    return "<0.001" if p < 0.001 else "n/a" if math.isnan(p) else f"{p:.{2 + (p < 0.1)}f}"


def readable(table: Any) -> Any:
    """A DataFrame with its index as a column, headings in words, and thousands marked."""
    table = table.map(lambda cell: f"{cell:,}" if isinstance(cell, int) else cell).reset_index()
    words = (name if " " in name else name.replace("_", " ") for name in table)  # or a user's own
    return table.set_axis([name[:1].upper() + name[1:] for name in words], axis=1)


def facts_text(title: str, facts: Facts, remarks: Iterable[str] = ()) -> str:
    width = max(len(name) for name, _ in facts)
    return "\n".join([title, *(f"  {name:{width}}  {value}" for name, value in facts), *remarks])


def facts_html(title: str, facts: Facts, remarks: Iterable[str] = ()) -> str:
    """A small table in which everything stays text."""
    left = 'style="text-align:left"'
    rows = "".join(
        f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(value)}</td></tr>"
        for name, value in facts
    )
    heading = f"<strong>{html.escape(title)}</strong>" if title else ""
    notes = "".join(f"<p>{html.escape(remark)}</p>" for remark in remarks)
    return f"<div>{heading}<table>{rows}</table>{notes}</div>"


def escape(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NEGATIVE.fullmatch(text) else text


def unescape(text: str) -> str:
    return text[1:] if text[:1] == "'" and _FORMULA.match(text[1:]) else text
