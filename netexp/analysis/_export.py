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
_NAMES = ("Metric", "Arm", "Segment", "Contrast", "Outcome", "Covariate")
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


def _in_markdown(text: str) -> str:
    text = re.sub(r"[\\`*_\[\]|~$@#!]|(?<=\w):(?=//)", r"\\\g<0>", _one_line(text))
    return text.translate(str.maketrans(_HTML))


def _in_latex(text: str) -> str:
    return _one_line(text).translate(str.maketrans(_TEX))


def _markdown(shown: pd.DataFrame) -> str:
    rule = ["---" if name in _NAMES else "---:" for name in shown.columns]
    header, *rows = ([*map(_in_markdown, row)] for row in (shown.columns, *shown.to_numpy()))
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))


def _latex(shown: pd.DataFrame) -> str:
    header, *rows = (
        " & ".join(map(_in_latex, row)) + r" \\" for row in (shown.columns, *shown.to_numpy())
    )
    sides = "".join("l" if name in _NAMES else "r" for name in shown.columns)
    lines = rf"\begin{{tabular}}{{{sides}}}", r"\hline", header, r"\hline", *rows, r"\hline"
    return "\n".join([*lines, r"\end{tabular}", ""])


def as_csv(table: pd.DataFrame) -> str:
    wordy = (name for name in table if table[name].dtype.kind not in "biuf")
    table = table.rename(columns=lambda name: escape(str(name)))
    texts = {k: table[k].map(lambda x: escape(x) if isinstance(x, str) else x) for k in wordy}
    text = table.assign(**texts).to_csv(
        index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC
    )
    return text if text.isascii() else "\ufeff" + text  # Excel needs the mark to see UTF-8


def write_table(
    table: pd.DataFrame, shown: pd.DataFrame, said: dict[str, str], path: PathLike, force: bool
) -> None:
    """What is ``said`` of all rows gets a column each, or a line beneath."""
    if Path(path).suffix.lower() == ".csv":
        return write_page(table.assign(**said), [], path, force)
    write_page(
        shown, [f"{name.capitalize()}: {codes}." for name, codes in said.items()], path, force
    )


def write_page(table: pd.DataFrame, notes: list[str], path: PathLike, force: bool) -> None:
    """A table with some lines beneath it."""
    suffix = Path(path).suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise NetexpError(f"A table's name must end in {listing(TABLE_SUFFIXES)}; got {path}.")
    if suffix == ".csv":
        beneath = [pd.DataFrame({table.columns[0]: notes})] * bool(notes)
        text = as_csv(pd.concat([table, *beneath]))
    else:
        lay_out, literal = (_markdown, _in_markdown) if suffix == ".md" else (_latex, _in_latex)
        text = lay_out(table) + "".join(f"\n{literal(note)}\n" for note in notes)
    check_replaceable(path, force)
    with atomic_write(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))
