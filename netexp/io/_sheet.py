"""assignment.csv: written so that its ids come back from a spreadsheet unharmed."""

from __future__ import annotations

import csv
import io
import re
import urllib.parse
from typing import Any

import numpy as np

from netexp._support.files import atomic_write
from netexp._support.formulas import escape
from netexp._support.types import PathLike
from netexp.assignment import Assignment
from netexp.estimators import BaseEstimator
from netexp.kernels import integer_lines

KEY_COLUMN, KEY_PREFIX = "unit_key", "id:"
OWN_COLUMNS = ("unit", "treated", "measure", "exposure", "isolated", "pair", "cluster", KEY_COLUMN)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# What spreadsheets leave alone: short integers, and words that are no date or truth value.
_SURVIVES = re.compile(
    rf"0|-?[1-9][0-9]{{0,10}}|(?!(?:true|false)$|(?:{_MONTHS})[a-z]*[\W_]*[0-9])[a-z_][ -~]*(?<! )",
    re.I | re.A,
)


def _all_plain_words(ids: list[Any]) -> bool:
    """The quick way to see that ids such as user123 need neither an apostrophe nor a key."""
    try:
        text = "\n".join(["", *ids]).lower().encode("ascii")
    except (TypeError, UnicodeError):
        return False
    rest = text.translate(None, b"abcdefghijklmnopqrstuvwxyz0123456789_-.@")
    risky = rf"\n(?:[^a-z_]|$|true|false|{_MONTHS})".encode()
    return bool(ids) and rest == b"\n" * len(ids) and not re.search(risky, text)


def write_assignment(Z: Assignment, path: PathLike, estimator: BaseEstimator | None = None) -> None:
    """Write the table for the people who run the experiment, whole or not at all.

    Its columns are ``unit``, ``treated`` and ``measure``, then those of ``exposure``,
    ``isolated``, ``pair`` and ``cluster`` that the design uses. An id that would run as a formula
    gets an apostrophe. If a spreadsheet could alter some id, ``unit_key`` repeats every id in a
    form that it leaves alone, and `read_outcomes` joins by that.

    Parameters
    ----------
    Z : Assignment
        What to write.
    path : path
        Where.
    estimator : estimator, optional
        ``measure`` is 1 for the units that it reads; by default, for those in an arm.
    """
    measure = Z.exposure >= 0 if estimator is None else estimator.reads(Z)
    columns = {"treated": Z.treated, "measure": measure, "exposure": Z.exposure}
    if Z.has_isolated_set:
        columns["isolated"] = Z.isolated
    columns |= {
        name: getattr(Z, name) for name in ("pair", "cluster") if getattr(Z, name).max() >= 0
    }
    ids = [] if Z.units.dtype.kind == "i" else Z.units.tolist()
    plain = Z.units.dtype.kind == "i" and Z.units.min() >= 0 and Z.units.max() < 10**11
    with atomic_write(path) as file:
        if plain or _all_plain_words(ids):
            file.write(",".join(["unit", *columns]).encode() + b"\n")
            arrays = [*([Z.units.to_numpy()] if plain else []), *columns.values()]
            for start in range(0, len(Z), 1 << 15):
                span = slice(start, start + (1 << 15))
                text = bytes(
                    integer_lines(np.column_stack([a[span] for a in arrays]).astype(np.int64))
                )
                if not plain:
                    rows = map('",'.join, zip(ids[span], text.decode().splitlines(), strict=True))
                    text = ('"' + '\n"'.join(rows) + "\n").encode()
                file.write(text)
            return
        ids = [str(unit) for unit in Z.units.tolist()]
        cells = {
            name: np.where(a < 0, "", a.astype(int).astype(object)) for name, a in columns.items()
        }
        table = {"unit": map(escape, ids), **cells}
        if not all(map(_SURVIVES.fullmatch, ids)):
            table[KEY_COLUMN] = map(to_key, ids)
        # Excel takes a file for UTF-8 only if it has a byte-order mark.
        sheet = io.TextIOWrapper(
            file, "utf-8" if all(map(str.isascii, ids)) else "utf-8-sig", newline=""
        )
        csv.writer(sheet, lineterminator="\n").writerow(table)
        writer = csv.writer(sheet, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows(zip(*table.values(), strict=True))
        sheet.detach()


def to_key(unit: str) -> str:
    """An id in plain ASCII, which outlasts any code page."""
    return KEY_PREFIX + urllib.parse.quote(unit, safe="", errors="surrogatepass")


def from_key(key: str) -> str:
    return urllib.parse.unquote(key.removeprefix(KEY_PREFIX))
