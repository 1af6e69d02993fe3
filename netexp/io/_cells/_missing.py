"""The one rule for which cells mean "missing". It depends on what the column holds.

A blank, a program's own mark for nothing, and a code that the user names are missing anywhere. A
word such as NA is missing among numbers. Among ids and labels it could be Namibia or a person, so
there the rest of the column decides.
"""

from __future__ import annotations

from enum import Enum

import numpy as np
import pandas as pd

from netexp._support.types import Array

_STATA = {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}  # its kinds of missing
_MARKS = frozenset({"", ".", "#n/a", "<na>", "\\n", "__hive_default_partition__", *_STATA})
_WORDS = frozenset({"na", "n/a", "n.a.", "nan", "null"})
_DASHES = frozenset({"-", "--", "–", "—", "?", "none"})  # which are answers, as labels
MISSING = _MARKS | _WORDS | _DASHES  # in a column of numbers, or a matrix


class Role(Enum):
    ID = "id"
    LABEL = "label"


def _among(words: Array, kinds: frozenset[str]) -> Array:
    spellings = {form for word in kinds for form in (word, word.upper(), word.title())}
    return (
        pd.Series(words, dtype=object)
        .isin(spellings | {"NaN"} if "nan" in kinds else spellings)
        .to_numpy()
    )


def _numbered(words: Array) -> bool:
    return bool(words.size) and all(
        word.lstrip("-").replace(".", "", 1).isdecimal() for word in words
    )


def missing_among(words: Array, role: Role, has_blanks: bool) -> Array:
    """Which of a column's distinct words are missing."""
    marks = _among(words, _MARKS)
    doubtful = _among(words, MISSING) & ~marks
    if not doubtful.any():
        return marks
    others = words[~marks & ~doubtful]
    if _numbered(others):
        return marks | doubtful
    if role is Role.ID:
        return marks
    # A column has one way to say nothing. Beside blanks, or codes like EU, NA is a value.
    is_value = has_blanks or (others.size and all(word.isupper() for word in others))
    return marks | (_among(words, _WORDS) & ~np.asarray((words == "NA") & bool(is_value)))
