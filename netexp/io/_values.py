"""What the cells of a table mean: ids, numbers, and missing values."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from netexp._support.messages import NetexpError, quote
from netexp._support.types import Array

MISSING = frozenset(
    (
        "",
        ".",
        "-",
        "--",
        "–",
        "—",
        "?",
        "na",
        "n/a",
        "#n/a",
        "n.a.",
        "nan",
        "null",
        "none",
        "<na>",
        "\\n",
    )
)
_ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "t", "ja", "oui", "sí", "si", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f", "nein", "non", "falsch", "faux"), 0.0),
}
INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
ROUNDED = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+(?:0[7-9]|[1-9][0-9])")
_FLOATED = re.compile(r"(?:0|-?[1-9][0-9]{0,14})\.0")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{2,3})*,[0-9]{3}(?:\.[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
}
_SPACED = re.compile(r"(?<=[0-9])[ '’\u00a0\u202f\u2009](?=[0-9]{3}(?![0-9]))")
_CURRENCY = "$€£¥₹"


def is_number(cell: str) -> bool:
    return len(cell) < 400 and _NUMBER.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell could stand in a column of numbers."""
    return is_number(_bare(cell)) or cell.lower() in MISSING or cell.lower() in _ANSWERS


def parse_ids(columns: Sequence[Array]) -> tuple[list[Array], bool]:
    """Integers if every id is the plain spelling of one, else the text as it stands.

    A column in which every id ends ``.0`` holds integers that were stored as floats, provided
    that the other columns hold integers too. The flag says that this was met.
    """
    coded = [pd.factorize(column) for column in columns]
    parsed, floated = [], False
    for codes, distinct in coded:
        cells = distinct.tolist()
        if not all(map(INTEGER.fullmatch, cells)):
            if not all(map(_FLOATED.fullmatch, cells)):
                return list(columns), False
            cells, floated = [cell[:-2] for cell in cells], True
        parsed.append(np.array(list(map(int, cells)), np.int64)[codes])
    return parsed, floated


def _bare(cell: str) -> str:
    """A number without its currency sign, percent sign and spacing."""
    cell = _SPACED.sub("", unicodedata.normalize("NFKC", cell)).replace("−", "-")
    cell = cell.translate({ord(sign): None for sign in _CURRENCY}).rstrip("%").strip() or cell
    return f"-{cell[1:-1]}" if cell[:1] + cell[-1:] == "()" else cell


def _read(cell: str, decimal: str) -> float | None:
    if len(cell) >= 400:
        return None
    if _GROUPED[decimal].fullmatch(cell):
        cell = cell.replace("," if decimal == "." else ".", "")
    if decimal == ",":
        cell = cell.translate({ord(","): ".", ord("."): ","})
    return float(cell) if _PLAIN.fullmatch(cell) and np.isfinite(float(cell)) else None


class NotNumeric(NetexpError):
    """A column holds text that is no number under any reading."""


def parse_numbers(
    cells: Array,
    error: Callable[[str, int], NetexpError],
    *,
    decimal: str | None = None,
    continental: bool = False,
) -> Array:
    """Floats, with NaN where a cell is missing. ``error(message, row)`` words a refusal.

    The whole column settles the decimal mark. ``continental`` says that the file uses semicolons,
    where a point cannot be taken for granted.
    """
    codes, distinct = pd.factorize(cells)
    texts, values = distinct.tolist(), np.full(len(distinct), np.nan)
    if decimal != "," and not continental and max(map(len, texts), default=0) < 400:
        plain = np.fromiter(map(bool, map(_PLAIN.fullmatch, texts)), bool, len(texts))
        if all(cell.lower() in MISSING for cell in distinct[~plain]):
            values[plain] = distinct[plain].astype(np.float64)
            if not np.isinf(values).any():
                return values[codes]

    def refuse(k: int, problem: str) -> NetexpError:
        return error(f"{quote(texts[k])} {problem}", int(np.argmax(codes == k)))

    numbers = {}
    for k, cell in enumerate(texts):
        values[k] = _ANSWERS.get(cell.lower(), np.nan)
        if cell.lower() not in MISSING and cell.lower() not in _ANSWERS:
            numbers[k] = _bare(cell)
    readings = {mark: {k: _read(cell, mark) for k, cell in numbers.items()} for mark in ".,"}
    for k in numbers:
        if readings["."][k] is None and readings[","][k] is None:
            raise NotNumeric(
                *refuse(k, "is not a number. Correct it, or leave the cell empty.").args
            )
    percents = [k for k in numbers if texts[k].endswith("%")]
    if 0 < len(percents) < len(numbers):
        raise refuse(percents[0], "is a percentage among plain numbers. Write them all alike.")
    fitting = [mark for mark in decimal or ".," if None not in readings[mark].values()]
    if not fitting:
        k = next(k for k, value in readings[decimal or "."].items() if value is None)
        raise refuse(k, "has another decimal mark than the rest, or than --decimal. Use one mark.")
    if len(fitting) == 2:
        unsure = [k for k in numbers if readings["."][k] != readings[","][k]]
        if unsure and (continental or "," in texts[unsure[0]]):
            raise refuse(
                unsure[0],
                "could have a decimal mark or a thousands separator. Name the decimal mark with "
                "--decimal . or --decimal ,",
            )
    values[list(numbers)] = np.array(list(readings[fitting[0]].values()), np.float64)
    return values[codes] / (100 if percents else 1)
