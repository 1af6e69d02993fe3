"""A table for a paper or a ticket, in which the user's names stay text."""

from __future__ import annotations

import csv
import re
from pathlib import Path

import pandas as pd

from netexp._support.display import escape
from netexp._support.files import atomic_write, check_replaceable
from netexp._support.messages import NetexpError, listing
from netexp._support.types import PathLike

TABLE_SUFFIXES = (".csv", ".md", ".tex")
_NAMES = ("Metric", "Arm", "Segment", "Contrast")
_HTML = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}
_TEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line's end it would be read as an option
    "]": "{]}",
    "*": "{*}",
}


def _one_line(text: str) -> str:
    return re.sub(r"[\s\x00-\x1f\x7f]+", " ", text)


def _markdown(shown: pd.DataFrame) -> str:
    def cell(text: str) -> str:
        text = re.sub(r"[\\`*_\[\]|~$@#!]|(?<=\w):(?=//)", r"\\\g<0>", _one_line(text))
        return text.translate(str.maketrans(_HTML))

    rule = ["---" if name in _NAMES else "---:" for name in shown.columns]
    header, *rows = ([cell(text) for text in row] for row in (shown.columns, *shown.to_numpy()))
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))


def _latex(shown: pd.DataFrame) -> str:
    marks = str.maketrans(_TEX)
    header, *rows = (
        " & ".join(_one_line(text).translate(marks) for text in row) + r" \\"
        for row in (shown.columns, *shown.to_numpy())
    )
    sides = "".join("l" if name in _NAMES else "r" for name in shown.columns)
    lines = rf"\begin{{tabular}}{{{sides}}}", r"\hline", header, r"\hline", *rows, r"\hline"
    return "\n".join([*lines, r"\end{tabular}", ""])


def _csv(table: pd.DataFrame) -> str:
    wordy = (name for name in table if table[name].dtype.kind not in "biuf")
    texts = {k: table[k].map(lambda x: escape(x) if isinstance(x, str) else x) for k in wordy}
    text = table.assign(**texts).to_csv(
        index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC
    )
    return text if text.isascii() else "\ufeff" + text  # Excel needs the mark to see UTF-8


def write_table(
    table: pd.DataFrame, shown: pd.DataFrame, said: dict[str, str], path: PathLike, force: bool
) -> None:
    """What is ``said`` of all rows gets a column each, or a line beneath."""
    suffix = Path(path).suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise NetexpError(f"A table's name must end in {listing(TABLE_SUFFIXES)}; got {path}.")
    if suffix == ".csv":
        text = _csv(table.assign(**said))
    else:
        beneath = "".join(f"\n{name.capitalize()}: {codes}.\n" for name, codes in said.items())
        text = {".md": _markdown, ".tex": _latex}[suffix](shown) + beneath.replace("_", r"\_")
    check_replaceable(path, force)
    with atomic_write(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))
