"""assignment.csv: written so that its ids come back from a spreadsheet unharmed."""

from __future__ import annotations

import csv
import io
import re
import urllib.parse
from collections.abc import Sequence
from itertools import chain
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.conventions import word
from netexp._support.display import escape, unescape
from netexp._support.files import atomic_write, check_replaceable
from netexp._support.findings import ANYONE
from netexp._support.messages import Message, count, finding, listing, private
from netexp._support.types import Array, PathLike
from netexp.experiment import Assignment, Clock
from netexp.kernels import integer_lines

KEY_COLUMN = "unit_key"
KEY_PREFIX = "id:"
OWN_COLUMNS = (
    *("unit", "treated", "measure", "exposure", "isolated", "pair", "cluster", KEY_COLUMN),
    *("saturation", "stratum", "start", "end", "arm", "joined"),
)
OF_A_PLAN = ("treated", "measure", "arm")  # the columns by which a table shows its plan
_STRAYS = 0.05  # of a sheet's rows, that may have been changed to what was delivered
_ROWS_AT_ONCE = 1 << 15
_SIGNED = re.compile(r"[-+][0-9]+(?:\.[0-9]+)?%?")  # a name such as +10%, which runs nothing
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


class _Column(NamedTuple):
    codes: Array  # blank where negative
    names: Sequence[Any] = ()  # that the codes stand for

    def taken(self, rows: Array) -> _Column:
        return self._replace(codes=self.codes[rows])

    def as_numbers(self) -> Array | None:
        if not all(re.fullmatch(r"0|[1-9][0-9]{0,10}", str(name)) for name in self.names):
            return None
        return np.array([*map(int, self.names), -1])[self.codes] if self.names else self.codes

    def cells(self) -> Array:
        if (numbers := self.as_numbers()) is not None:
            return np.where(numbers < 0, "", numbers.astype(int).astype(object))
        texts = (
            escape(x) if isinstance(x, str) and not _SIGNED.fullmatch(x) else x for x in self.names
        )
        return np.array([*texts, ""], object)[self.codes]


def measured_by(estimator: Any, Z: Assignment, against: str | None = None) -> Array:
    """The units of ``Z.measured`` whose outcomes some comparison needs."""
    names = Z.law.arm_names
    others = [name for name in names if name != (against or names[0])]
    compared = [Z.versus(name, against).measured for name in others] or [Z.measured]
    read = [x.exposure >= 0 if estimator is None else estimator.reads(x) for x in compared]
    return np.asarray(np.any(read, axis=0))


def _columns(Z: Assignment, estimator: Any) -> dict[str, _Column]:
    measure = measured_by(estimator, Z)[-len(Z) :]
    columns = {
        "treated": _Column(Z.treated),
        "measure": _Column(measure & (Z.measured is Z)),
        "exposure": _Column(Z.exposure),
    }
    if Z.has_isolated_set:
        columns["isolated"] = _Column(Z.isolated)
    if Z.pair.max() >= 0:
        columns["pair"] = _Column(Z.pair)
    if Z.cluster.max() >= 0:
        columns["cluster"] = _Column(Z.cluster, Z.law.cluster_names)
    if Z.level is not None:
        columns["saturation"] = _Column(Z.level, Z.law.describe()["level_names"])
    if Z.law.strata is not None:
        columns["stratum"] = _Column(Z.law.strata, Z.law.stratum_names)
    if Z.variant is not None:
        columns["arm"] = _Column(Z.treated * Z.variant, Z.law.arm_names)
    if Z.law.joined is not None:
        columns["joined"] = _Column(Z.law.joined)
    return columns


def _spells(Z: Assignment) -> tuple[Array, dict[str, _Column]]:
    """A row for each stretch of time in which a unit's treatment stays the same."""
    schedule = Z.schedule.T
    rows, start = np.nonzero(np.diff(schedule, axis=1, prepend=-1))
    last = np.append(np.diff(rows) > 0, True)
    end = np.where(last, Z.law.n_periods, np.roll(start, -1))
    clock = Clock.recorded(Z.info)
    times = [clock.beginning(period) for period in range(Z.law.n_periods + 1)]
    treated = _Column(schedule[rows, start])
    spells = {"treated": treated, "start": _Column(start, times), "end": _Column(end, times)}
    if Z.variant is not None:
        spells["arm"] = _Column(treated.codes * Z.variant[rows], Z.law.arm_names)
    return rows, spells


def write_assignment(
    Z: Assignment, path: PathLike, estimator: Any = None, *, force: bool = False
) -> None:
    """Write the table for the people who run the experiment, whole or not at all.

    Its columns are ``unit``, ``treated`` and ``measure``, then those of ``exposure``,
    ``isolated``, ``pair``, ``cluster``, ``saturation``, ``stratum``, ``arm`` and ``joined`` that
    the plan has. Over time, a row holds from its ``start`` until just before its ``end``.

    An id that would run as a formula gets an apostrophe. If a spreadsheet could alter some id,
    ``unit_key`` repeats every id in a form that it leaves alone, and `read_outcomes` joins by that.

    Parameters
    ----------
    Z : Assignment
        What to write.
    path : path
        Where.
    estimator : estimator, optional
        ``measure`` is 1 for the units that it reads; by default, for those in an arm.
    force : bool
        As in `Assignment.save`: another sheet of that name is set aside, and other files refused.

    Examples
    --------
    >>> import pandas as pd
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Bernoulli().fit(network).assign(0)
    >>> _ = ne.write_assignment(Z, "assignment.csv")
    >>> len(pd.read_csv("assignment.csv"))
    400
    """
    columns = _columns(Z, estimator)
    rows = np.arange(len(Z))
    if Z.law.n_periods:
        rows, spells = _spells(Z)
        columns = {name: column.taken(rows) for name, column in columns.items()} | spells
        del columns["exposure"]
    units = Z.units[rows] if Z.law.n_periods else Z.units
    ids = [] if units.dtype.kind == "i" else units.tolist()
    plain = units.dtype.kind == "i" and units.min() >= 0 and units.max() < 10**11
    numbers = [column.as_numbers() for column in columns.values()]
    check_replaceable(path, force, "sheet")
    with atomic_write(path, mode=Z.info.get("file_mode", ANYONE), keep=True) as file:
        if all(x is not None for x in numbers) and (plain or _all_plain_words(ids)):
            file.write(",".join(["unit", *columns]).encode() + b"\n")
            _write_quickly(file, ids, [*([units.to_numpy()] if plain else []), *numbers])
        else:
            _write_carefully(file, [str(unit) for unit in units.tolist()], columns)


def _write_quickly(file: IO[bytes], ids: list[str], arrays: list[Any]) -> None:
    for start in range(0, arrays[0].size, _ROWS_AT_ONCE):
        span = slice(start, start + _ROWS_AT_ONCE)
        text = bytes(integer_lines(np.column_stack([a[span] for a in arrays]).astype(np.int64)))
        if ids:
            rows = map('",'.join, zip(ids[span], text.decode().splitlines(), strict=True))
            text = ('"' + '\n"'.join(rows) + "\n").encode()
        file.write(text)


def _write_carefully(file: IO[bytes], ids: list[str], columns: dict[str, _Column]) -> None:
    table: dict[str, Any] = {"unit": map(escape, ids)}
    table |= {name: column.cells() for name, column in columns.items()}
    if not all(map(_SURVIVES.fullmatch, ids)):
        table[KEY_COLUMN] = map(to_key, ids)
    texts = chain(ids, *(map(str, column.names) for column in columns.values()))
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    sheet = io.TextIOWrapper(
        file, "utf-8" if all(map(str.isascii, texts)) else "utf-8-sig", newline=""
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


def on_another_plan(
    Z: Assignment, rows: pd.DataFrame, at: Array, outcomes: Sequence[Any]
) -> list[Message]:
    """Whether the outcomes' table says that others were treated. Its rows are the units ``at``.

    A column `treated` of the user's own may say who took it up, but then follows the plan.
    """
    own = {word(x): rows.iloc[:, c] for c, x in enumerate(rows) if x not in outcomes}
    if "treated" not in own or Z.measured is not Z or Z.law.n_periods:
        return []
    listed = pd.to_numeric(own["treated"], errors="coerce").to_numpy(np.float64, na_value=np.nan)
    wrong, planned = listed == 1 - Z.treated[at], Z.treated[at] == 1
    if "arm" in own and "measure" in own and Z.law.arm_names:
        arms = own["arm"].astype(str).map(unescape)
        wrong |= (arms.isin(Z.law.arm_names) & (arms != Z.arm[at])).to_numpy()
    shares = [np.mean(listed[side] == 1) if side.any() else 0 for side in (planned, ~planned)]
    is_unrelated = wrong.mean() > _STRAYS and ("measure" in own or 2 * shares[1] > shares[0])
    if not (is_unrelated or ("measure" in own and wrong.any())):
        return []
    text = (
        f"the treated column disagrees with the plan for {count(wrong.sum(), 'unit')}"
        f"{private(': ' + listing(Z.units[at[wrong]]))}. The plan's treatment is the one that "
        "counts. Check that this sheet belongs to this plan, and that its columns were sorted "
        "together."
    )
    return [finding("other_plan", text, stops=bool(is_unrelated))]
