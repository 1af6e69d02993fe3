"""What the cells of a table mean: ids, numbers, and missing values.

A blank, a program's own mark for nothing, and a code that the user names are missing anywhere. A
word such as NA is missing among numbers. Among ids and labels it could be Namibia or a person, so
there the rest of the column decides.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from enum import Enum

import numpy as np
import pandas as pd

from netexp._support.conventions import word
from netexp._support.messages import Message, NetexpError, Stop, quote
from netexp._support.types import Array

_STATA = {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}  # its kinds of missing
_MARKS = frozenset({"", ".", "#n/a", "<na>", "\\n", "__hive_default_partition__", *_STATA})
_WORDS = frozenset({"na", "n/a", "n.a.", "nan", "null"})
_DASHES = frozenset({"-", "--", "–", "—", "?", "none"})  # which are answers, as labels
MISSING = _MARKS | _WORDS | _DASHES  # in a column of numbers, or a matrix
_SPELLINGS = {form for word in MISSING for form in (word, word.upper(), word.title())} | {"NaN"}
_NO_ANSWER = re.compile(
    r"(?:don.?t|do not|doesn.?t|not) (?:know|sure|remember|applic|ask|answer|stated)|refus|declin"
    r"|missing|no (?:answer|response)|unknown|skipped|inapplic|prefer not|^(?:dk|n/?a)$",
    re.I,
)
UNCALCULATED = "#UNCALCULATED!"  # in place of a formula without a result
ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "t", "ja", "oui", "sí", "si", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f", "nein", "non", "falsch", "faux"), 0.0),
}
INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_FLOATED = re.compile(r"(?:0|-?[1-9][0-9]{0,14})\.0")
# R writes 100000 as 1e+05. With so few digits, nothing was rounded away.
_INTEGER_OR_SHORTENED = re.compile(INTEGER.pattern + r"|[1-9](?:\.[0-9]{1,3})?e\+(?:0[5-9]|1[0-4])")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{2,3})*,[0-9]{3}(?:\.[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
}
_HUNDREDS_OR_GROUPED = re.compile(r"0|-?[1-9][0-9]{0,2}(?:\.[0-9]{3})*|[^0-9\n]*")
_SPACED = re.compile(r"(?<=[0-9])[ '’\u00a0\u202f\u2009](?=[0-9]{3}(?![0-9]))")
_CURRENCY = "$€£¥₹"
_ACCOUNTING_ZERO = re.compile(rf"[{_CURRENCY}] *[-–]|[-–] *[{_CURRENCY}]")


class Role(Enum):
    ID = "id"
    FRIEND = "friend"  # an id that was given as an answer, so it may be none
    LABEL = "label"


def _numbered(words: Array) -> bool:
    return bool(words.size) and all(
        word.lstrip("-").replace(".", "", 1).isdecimal() for word in words
    )


def missing_among(words: Array, role: Role, has_blanks: bool) -> Array:
    """Which of a column's distinct words are missing."""
    missing = pd.Series(words, dtype=object).isin(_SPELLINGS).to_numpy().copy()
    if not missing.any():
        return missing
    others = words[~missing]
    kinds = MISSING if role is Role.FRIEND or _numbered(others) else _MARKS | _WORDS
    # A column has one way to say nothing. Beside blanks, or codes like EU, NA is a value.
    are_codes = bool(others.size) and all(
        word.isupper() and word.isalpha() and len(word) > 1 for word in others
    )
    is_value = kinds is not MISSING and (are_codes or (has_blanks and role is Role.LABEL))
    missing[missing] = [
        word.lower() in kinds and not (is_value and word == "NA") for word in words[missing]
    ]
    return missing


def by_labels(labels: dict[str, str]) -> tuple[dict[str, float], list[Message]]:
    """From the labels of the codes that a column holds: yes and no as 1 and 0, and what to say."""
    unanswered = [code for code, text in labels.items() if _NO_ANSWER.search(text)]
    words = {code: word(re.sub(r"^\W*\d+\W+", "", text)) for code, text in labels.items()}
    answers = {code: ANSWERS.get(text) for code, text in words.items() if code not in unanswered}
    meant = {} if None in answers.values() else {k: float(x or 0) for k, x in answers.items()}
    text = (
        f"{', '.join(f'{code} {quote(labels[code])}' for code in unanswered)} would count as it "
        f"stands. If that is no answer, say {' '.join(f'--na {code}' for code in unanswered)}."
    )
    return meant, [Stop("missing_code", text)] if unanswered else []


def is_number(cell: str) -> bool:
    return len(cell) < 400 and _NUMBER.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell could stand in a column of numbers."""
    return is_number(_bare(cell)) or cell.lower() in MISSING or cell.lower() in ANSWERS


def spellings(code: str) -> set[str]:
    """How a code such as -99 may stand in a file."""
    whole = re.fullmatch(r"(-?[0-9]+)(?:[.,]0*)?", code)
    ends = ("", *(mark + "0" * k for mark in ".," for k in range(1, 9)))
    return {whole[1] + end for end in ends} if whole else {code}


def _all_match(pattern: re.Pattern[str], cells: list[str]) -> bool:
    if not all(map(pattern.fullmatch, cells[:20])):
        return False
    text = "\n".join([*cells, ""])  # one pass of the pattern is far quicker than one a cell
    every = re.fullmatch(f"(?:(?:{pattern.pattern})\n)*+", text)
    return every is not None and text.count("\n") == len(cells)


def as_integers(cells: list[str]) -> Array | None:
    """Ids as integers, if each is the plain spelling of one, or R's, or all end ``.0``."""
    if not _all_match(INTEGER, cells):
        if _all_match(_FLOATED, cells):
            cells = [cell[:-2] for cell in cells]
        elif _all_match(_INTEGER_OR_SHORTENED, cells):
            cells = [f"{float(cell):.0f}" if "e" in cell else cell for cell in cells]
        else:
            return None
    return np.fromiter(map(int, cells), np.int64, len(cells))


def parse_ids(cells: Array) -> Array:
    """Integers if every id is one, else the text as it stands."""
    whole = as_integers(cells.tolist())
    return cells if whole is None else whole


def _bare(cell: str) -> str:
    """A number without its currency sign, percent sign and spacing."""
    cell = _SPACED.sub("", unicodedata.normalize("NFKC", cell)).replace("−", "-")
    if _ACCOUNTING_ZERO.fullmatch(cell):
        return "0"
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


def may_part_thousands(cells: list[str]) -> bool:
    """Whether there are whole hundreds, and any points stand where thousands would be parted."""
    if not _all_match(_HUNDREDS_OR_GROUPED, cells):
        return False
    return any(len(cell) == 3 and cell.isdigit() for cell in cells)


def _points_are_unsure(cells: list[str]) -> bool:
    """What writes 1.020 for a fraction would write 950.000, and not 950."""
    return may_part_thousands(cells) and any(x[-4:-3] == "." and x[-1] == "0" for x in cells)


def _plain_numbers(cells: Array) -> Array | None:
    """The quick way, for cells that are all missing or written as a program would."""
    filled = cells != ""
    if "".join(cells).encode("ascii", "replace").translate(None, b"0123456789+-.eE"):
        filled = np.array([cell.lower() not in MISSING for cell in cells], bool)
        if "".join(cells[filled]).encode("ascii", "replace").translate(None, b"0123456789+-.eE"):
            return None
    values = np.full(cells.size, np.nan)
    try:
        values[filled] = cells[filled].astype(np.float64)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


class NotNumeric(NetexpError):
    """A column holds text that is no number under any reading."""


def parse_numbers(
    cells: Array,
    error: Callable[[str, int], NetexpError],
    *,
    decimal: str | None = None,
    continental: bool = False,
) -> Array:
    """Floats for a column's distinct cells, or NaN. ``error(message, place)`` words a refusal.

    The whole column settles the decimal mark. ``continental`` says that the file uses semicolons,
    where a point cannot be taken for granted.
    """
    texts = cells.tolist()
    values = np.full(len(cells), np.nan)
    continental = continental or (decimal is None and _points_are_unsure(texts))
    if decimal != "," and not continental and (plain := _plain_numbers(cells)) is not None:
        return plain

    def refuse(k: int, problem: str) -> NetexpError:
        return error(f"{quote(texts[k])} {problem}", k)

    numbers = {}
    for k, cell in enumerate(texts):
        values[k] = ANSWERS.get(cell.lower(), np.nan)
        if cell.lower() not in MISSING and cell.lower() not in ANSWERS:
            numbers[k] = _bare(cell)
    readings = {mark: {k: _read(cell, mark) for k, cell in numbers.items()} for mark in ".,"}
    for k in numbers:
        if texts[k] == UNCALCULATED:
            remedy = "Open the workbook in a spreadsheet, and save it again."
            raise error(f"a formula was never calculated. {remedy}", k)
        if readings["."][k] is None and readings[","][k] is None:
            raise NotNumeric(
                *refuse(k, "is not a number. Correct it, or leave the cell empty.").args
            )
    signs = {sign: k for k in numbers for sign in _CURRENCY if sign in texts[k]}
    if len(signs) > 1:
        raise refuse(
            max(signs.values()),
            f"is one of several currencies ({' '.join(signs)}). Convert them to one.",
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
    return values / (100 if percents else 1)
