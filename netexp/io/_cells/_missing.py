"""The one rule for which cells mean "missing". It depends on what the column holds.

A blank, a program's own mark for nothing, and a code that the user names are missing anywhere. A
word such as NA is missing among numbers. Among ids and labels it could be Namibia or a person, so
there the rest of the column decides.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from enum import Enum

import pandas as pd

from netexp._support.messages import quote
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


def label_doubts(labels: dict[str, str]) -> list[str]:
    """From the labels of the codes that a Stata or SPSS column holds."""

    def quoted(codes: Iterable[str]) -> str:
        return ", ".join(f"{code} {quote(labels[code])}" for code in codes)

    doubts = []
    if unanswered := [code for code, text in labels.items() if _NO_ANSWER.search(text)]:
        flags = " ".join(f"--na {code}" for code in unanswered)
        doubts.append(
            f"{quoted(unanswered)} would count as it stands. If that is no answer, say {flags}."
        )
    said = {text.strip().lower(): code for code, text in labels.items() if code not in unanswered}
    if said.keys() == {"yes", "no"} and (said["yes"], said["no"]) != ("1", "0"):
        doubts.append(
            f"the codes are {quoted(said.values())}, so a mean is no share, and an effect may have "
            "the wrong sign. Recode them as 1 for yes and 0 for no."
        )
    return doubts
