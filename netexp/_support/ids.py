"""Joining values to units by id, where one side may hold 12 and the other "12.0"."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.conventions import IDS, find
from netexp._support.messages import (
    Message,
    NetexpError,
    Stop,
    count,
    finding,
    listing,
    private,
    quote,
)
from netexp._support.types import Array

_WHOLE_WITH_POINT = re.compile(r"(-?(?:0|[1-9][0-9]*))\.0+")
_ZEROED = re.compile(r"[0-9]{15}0+")
_BEYOND_CHANCE = 0.01  # the share of names that nearly match, which short random ids stay under
_FEW_IDS = 10  # that may all end in 0 by chance
_COMPARED = 10_000  # units, for near misses
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:[,.'][0-9]{3})+")
ROUNDED = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+(?:0[7-9]|[1-9][0-9])")


def as_index(ids: Iterable[Any]) -> pd.Index:
    """An Index that keeps each id as it is: no tuple becomes a level, no integer a float."""
    if isinstance(ids, pd.Index | pd.Series | np.ndarray) and not isinstance(ids, pd.MultiIndex):
        return pd.Index(ids, name="unit")
    values = list(ids)
    if values and set(map(type, values)) == {str}:
        return pd.Index(np.array(values, dtype=object), name="unit")
    index = pd.Index(values, dtype=object, tupleize_cols=False, name="unit")
    if index.inferred_type in ("integer", "string"):
        return pd.Index(values, name="unit")
    return index


def spelling(unit: Any) -> str:
    """One spelling for ids that differ only in type, outer spaces, Unicode form or a final .0."""
    if isinstance(unit, float | np.floating) and float(unit).is_integer():
        return str(int(unit))
    text = unicodedata.normalize("NFC", str(unit).strip())
    whole = _WHOLE_WITH_POINT.fullmatch(text) if text.endswith("0") else None
    return whole[1] if whole else text


def joined_ids(homes: Array, ids: Array) -> Array:
    """Ids that start again in each school or class, as ``A:12``. No two pairs give the same."""
    starts = (spelling(home).replace("%", "%25").replace(":", "%3A") for home in homes)
    return np.array([f"{a}:{spelling(b)}" for a, b in zip(starts, ids, strict=True)], object)


def locate(units: pd.Index, ids: pd.Index) -> Array:
    """The position of each id among the units, or -1.

    An exact match comes first, then one by text, then one by `spelling` if only one unit fits.
    """
    if units.dtype == ids.dtype and units.equals(ids):
        return np.arange(len(units))
    kinds = {units.dtype.kind, ids.dtype.kind}
    if kinds <= {"i", "u"}:
        return np.asarray(units.get_indexer(ids))
    positions = np.full(len(ids), -1)
    if isinstance(units.dtype, pd.StringDtype) and ids.inferred_type == "string":
        # get_indexer would keep a Python string for each unit, as long as the network lives.
        codes = pd.factorize(units.append(ids.astype(units.dtype)).array)[0][len(units) :]
        positions = np.where(codes < len(units), codes, -1)
    elif "f" not in kinds:  # pandas would compare long integers with floats after rounding them
        positions = np.array(units.get_indexer(ids))
    for key in (str, spelling):
        rest = np.flatnonzero(positions < 0)
        if not rest.size:
            break
        keys = pd.Index([key(unit) for unit in units.tolist()], dtype=object)
        single = np.flatnonzero(~keys.duplicated(keep=False))
        at = keys[single].get_indexer(pd.Index([key(i) for i in ids[rest].tolist()], dtype=object))
        positions[rest[at >= 0]] = single[at[at >= 0]]
    return positions


def loose(unit: Any) -> str:
    """What is left of an id without letter case, spacing and leading zeros."""
    text = "".join(unicodedata.normalize("NFKC", spelling(unit)).casefold().split())
    text = re.sub("[,.']", "", text) if _GROUPED.fullmatch(text) else text
    return text.lstrip("0") or text[:1]


def near_misses(wanted: pd.Index, offered: pd.Index) -> str:
    """A sentence on ids that nearly match, or nothing."""
    by_key = {loose(unit): unit for unit in offered.tolist()}
    for unit in wanted[:10_000].tolist() if by_key else ():
        if loose(unit) in by_key:
            return (
                f" {quote(unit)} and {quote(by_key[loose(unit)])} differ only in letter case, "
                "spacing or leading zeros; if they are one unit, spell them alike."
            )
    return ""


def look_alikes(ids: pd.Index, texts: list[str] | None = None) -> pd.Index:
    """The ids that nearly match another of them, side by side. ``texts`` may list them already."""
    joined = "\n".join(["", *(texts or [" "])])
    if joined.isascii() and not any(mark in joined for mark in (" ", "\t", "\n0", ".0", ",", "'")):
        lower = joined.lower()  # only letter case is left to differ in, or points in a number
        if not re.search(r"\n[0-9]+\.", joined) and (
            lower == joined or len(set(lower.split("\n"))) > len(ids)
        ):
            return ids[:0]
    keys = pd.Series([loose(unit) for unit in ids.tolist()], dtype=object)
    return ids[keys[keys.duplicated(keep=False)].sort_values(kind="stable").index]


def keyed(values: Any) -> pd.Series | pd.DataFrame | None:
    """Values that carry ids, as a pandas object; None for a plain array."""
    if isinstance(values, Mapping):
        return pd.Series(list(values.values()), index=as_index(values), dtype=object)
    if is_foreign_table(values):
        frame = from_foreign_table(values)
        at = find(list(frame.columns), IDS[:-3] + IDS[-2:])
        if at is None:
            raise NetexpError(
                f"This table has no index and no column named like 'unit' or 'id', so its rows "
                f"cannot be joined to the units; it has {listing(frame.columns)}. Name the ids so."
            )
        return frame.set_index(frame.columns[at])
    return values if isinstance(values, pd.Series | pd.DataFrame) else None


def is_foreign_table(value: Any) -> bool:
    """Whether it is a table from Polars, Arrow, DuckDB or Dask."""
    library = type(value).__module__.partition(".")[0].lstrip("_").partition("_")[0]
    return library in ("polars", "pyarrow", "duckdb", "dask") and hasattr(type(value), "columns")


def from_foreign_table(table: Any) -> pd.DataFrame:
    if hasattr(type(table), "compute"):
        return table.compute()
    if hasattr(type(table), "fetchnumpy"):
        return table.df()
    if hasattr(table, "column_names"):
        return table.to_pandas(integer_object_nulls=True, ignore_metadata=True)
    table = table.lazy().collect()  # polars would need pyarrow for its own to_pandas
    return pd.DataFrame(
        {
            c.name: pd.Series(c.to_list(), dtype=object)
            if c.null_count() and not c.dtype.is_float()
            else c.to_numpy()
            for c in table
        }
    )


def _numbers_rows(index: pd.Index) -> bool:
    """Whether an index is the one that pandas gives a table without ids, perhaps shuffled."""
    plain = index.name is None and index.dtype.kind == "i" and len(index) > 0
    return bool(plain and index.min() == 0 and index.max() == len(index) - 1)


def indexed(table: Any, units: pd.Index) -> Any:
    """A DataFrame by its column of ids, if it has one and its index only numbers the rows."""
    if isinstance(table, pd.DataFrame) and _numbers_rows(table.index):
        at = find(list(table.columns), IDS[:5])
        ids = None if at is None else as_index(table.iloc[:, at])
        if ids is not None and ids.is_unique and (locate(units, ids) >= 0).mean() > 0.5:
            return table.set_index(table.columns[at])
    return table


def rows_by_id(units: pd.Index, ids: pd.Index, name: str) -> tuple[Array, pd.Index]:
    """For each unit its row among ``ids``, or -1; and the ids that are no unit."""
    if ids is units or (ids.dtype == units.dtype and ids.equals(units)):
        return np.arange(len(units)), units[:0]
    numbered = _numbers_rows(ids)
    ids = as_index(ids)
    at = locate(units, ids)
    known = np.flatnonzero(at >= 0)
    if numbered and known.size < min(len(ids), len(units)):
        raise NetexpError(
            f"{name} has the index 0 to {len(ids) - 1:,}, which numbers its rows, but the units "
            f"are {listing(units, 3)}. Set the index to the ids, as in df.set_index('unit'); "
            "or, if the rows are in the order of the units, pass .to_numpy()."
        )
    repeated = np.flatnonzero(np.bincount(at[known], minlength=len(units)) > 1)
    if repeated.size:
        raise NetexpError(
            f"{name} lists {count(repeated.size, 'unit')} more than once: "
            f"{listing(units[repeated])}. Keep one value a unit."
        )
    rows = np.full(len(units), -1)
    rows[at[known]] = known
    return rows, ids[at < 0]


def per_unit(units: pd.Index, values: Any, name: str, *, fill: Any = None) -> Array:
    """One value a unit, from an array in the units' order or from a Series or mapping by id."""
    table = keyed(values)
    if table is None:
        array = np.asarray(values)
        if array.shape != (len(units),):
            raise NetexpError(
                f"{name} has the shape {array.shape}, but the network has "
                f"{count(len(units), 'unit')}. Give one value a unit in the order of "
                "network.units, or a Series or mapping by id."
            )
        return array
    if table.ndim != 1:
        raise NetexpError(f"{name} is a table. Pass one of its columns, indexed by unit id.")
    rows, strangers = rows_by_id(units, table.index, name)
    absent = rows < 0
    if not absent.any():
        return np.asarray(table.infer_objects())[rows]
    if fill is None:
        raise NetexpError(
            f"{name} has no value for {count(absent.sum(), 'unit')}: {listing(units[absent])}. "
            f"Give every unit one.{near_misses(units[absent], strangers)}"
        )
    return np.append(np.asarray(table, dtype=object), fill)[rows]


def on_similar(
    names: pd.Index, texts: list[str] | None = None, *, are_ids: bool = False
) -> list[Message]:
    """Ids or labels that nearly match. Among very many, a few do so by chance.

    Ids such as 07 and 7 are different in many systems, which pad each kind to its own length.
    """
    twins = look_alikes(names, texts)
    text = (
        f"{len(twins):,} ids or labels differ from another only in letter case, spacing or zeros"
        f"{private(': ' + listing(twins, 4))}. They count as different; if they are the same, "
        "spell them alike."
    )
    alike = [x for x in twins if not (are_ids and re.fullmatch(r"[0-9.]+", str(x)))]
    stops = len(alike) >= _BEYOND_CHANCE * len(names)
    return [finding("similar_names", text, stops=stops)] if len(twins) else []


def on_rounded(units: pd.Index, texts: list[str]) -> list[Message]:
    """A spreadsheet keeps 15 digits of a long id, and may show only six. ``texts`` are the ids."""
    rounded = [x for x in texts if ROUNDED.fullmatch(x)] if "+" in "".join(texts) else []
    if units.dtype.kind == "i":
        long = units[np.abs(units) >= 10**15]
        rounded = [*long[:1]] if len(long) > _FEW_IDS and not np.any(long % 10) else []
    elif texts and len(texts[0]) > 18 and all(map(_ZEROED.fullmatch, texts)):
        rounded = texts[:1] * (len(texts) > _FEW_IDS)
    text = (
        f"ids{private(' such as ' + listing(rounded[:1]))} look rounded by a spreadsheet, which "
        "merges different units. Export the file again with its ids as text."
    )
    return [Stop("rounded_ids", text)] if rounded else []


def on_strangers(what: str, strangers: pd.Index, wanted: pd.Index) -> Message:
    """For ids that are no unit. If they look like ``wanted`` ones, those lose their data."""
    text = f"Ignored {what} not in the network{private(': ' + listing(strangers))}."
    if strangers.dtype.kind == wanted.dtype.kind == "i":
        return Message("unknown_ids", text)
    some = wanted[:: len(wanted) // _COMPARED + 1]
    offered = {*map(loose, strangers[: 100 * _COMPARED].tolist())}
    n_near = sum(loose(unit) in offered for unit in some.tolist())
    hint = private(near_misses(some, strangers)) if n_near else ""
    return finding("unknown_ids", text + hint, stops=n_near > _BEYOND_CHANCE / 10 * len(some))
