"""The words that people use for columns, and the numbers that they use for "missing"."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from netexp._support.messages import Message, Stop, count, finding, listing, quote
from netexp._support.types import Array

SOURCES = ("source", "src", "from", "ego", "sender", "origin", "start", "tail", "nominator", "out")
TARGETS = (
    *("target", "tgt", "dst", "dest", "destination", "to", "alter", "receiver", "recipient"),
    *("end", "head", "nominee", "in"),
)
STRENGTHS = ("weight", "weights", "strength", "tieweight", "edgeweight", "tiestrength", "w")
IDS = (
    *("unit", "id", "node", "vertex", "user", "person", "respondent", "participant", "subject"),
    *("pupil", "student", "member", "customer", "household", "account", "name", "uid", "pid"),
)
_VAGUE = ("start", "end", "in", "out", "head", "tail", "ego", "alter")  # as the start of a name
_NO_UNIT = re.compile(r"time|date|day|year|lat|lon|lng|type|kind|age|sex|gender|port$|^[xy]$")
ROW_NUMBERS = "row number"  # stands for the column of ids where a file has none
_DIGITS = [f"{'9' * k}{last}" for k in range(1, 10) for last in "6789"]
_DIGITS += [digit * k for digit in "678" for k in range(2, 10)]
_CODES = np.array(
    [sign * float(digits) for digits in _DIGITS for sign in (1, -1)]
    + [-6, -7, -8, -9]
    # The ends of integer types, which programs store for nothing.
    + [x for bits in (15, 16, 31, 32, 63) for x in (-(2.0**bits), 1 - 2.0**bits, 2.0**bits - 1)]
)
_SPIKE = 5  # times as often as any other value, from which a code among them stands out
_FEW_VALUES = 5
_CURRENCY = re.compile(r"(?:order|payment|transaction|local|iso)?(?:currency|ccy)(?:code|id|iso)?")
_MONEY = re.compile(r"amount|amt|price|spen[dt]|revenue|total|value|paid|cost|sales|gmv|income|net")
_CONVERTED = re.compile(r"usd|eur|gbp|jpy|cny|inr|chf|dollar|convert|base|report")


def word(name: Any) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def stem(name: Any) -> str:
    """``word`` without a generic ending: ``FromNodeId`` gives ``from``."""
    return re.sub(r"(?<=.)(node|user|unit|vertex)?(id|name)?$", "", word(name), count=1)


def find(names: Sequence[Any], words: Collection[str]) -> int | None:
    """The column named by the earliest of ``words`` that names any."""
    stems = [stem(name) for name in names]
    return next((stems.index(w) for w in words if w in stems), None)


def _ends_of_one_kind(names: Sequence[Any]) -> tuple[int, int] | None:
    """Such as srcAccount and dstAccount."""
    places: dict[tuple[bool, str], int] = {}
    for c, name in enumerate(names[:60]):
        first, *rest = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", str(name)) or [""]
        kind = word("".join(rest))
        end = first.lower()
        if kind and end not in _VAGUE and end in SOURCES + TARGETS and not _NO_UNIT.search(kind):
            places.setdefault((end in TARGETS, kind), c)
    pairs = (
        (c, places.get((True, kind))) for (is_target, kind), c in places.items() if not is_target
    )
    return next(((a, b) for a, b in pairs if b is not None), None)


def named_ends(names: Sequence[Any]) -> tuple[int, int] | None:
    """The two columns whose names say that they hold the ends of a tie."""
    source = find(names, SOURCES)
    target = find(names, TARGETS)
    if source is None or target is None:
        return _ends_of_one_kind(names)
    vague = stem(names[source]) in ("start", "out") or stem(names[target]) in ("end", "in")
    return None if vague and max(source, target) > 1 else (source, target)  # start, end: dates?


def names_ids(name: str) -> bool:
    kind = stem(name).removesuffix("s")
    return kind in IDS or (kind != word(name) and word(name)[-2:] == "id")


def is_code(value: float) -> bool:
    """Whether a number is one of those that surveys use for no answer."""
    return value in _CODES


def on_codes(values: Array, noun: str = "outcome") -> list[Message]:
    """The codes for no answer that stand out among some values."""
    whole = values[values == np.rint(values)]
    codes, counts = np.unique(whole[np.isin(whole, _CODES)], return_counts=True)
    if values.size < 4 or not codes.size:
        return []
    others, often = np.unique(values[~np.isin(values, codes)], return_counts=True)
    if others.size < 2:
        return []
    low, high = others[0], others[-1]
    is_far = np.maximum(codes - high, low - codes) > 2 * (high - low)
    is_far |= (codes < 0) & (low >= 0) & (counts[codes < 0].sum() > 1)
    is_spike = (np.abs(codes) > 50) & (counts > _SPIKE * max(often[others != 0].max(), 2))
    if not (named := is_far | is_spike).any():
        return []
    # A few prices may well include 99, and so may amounts that a price dominates.
    is_scale = others.size >= _FEW_VALUES or high - low == others.size - 1
    stops = (is_far & is_scale).any() or (named & (codes < 0)).any()
    words = [f"{code:.0f}" for code in codes[named]]
    text = (
        f"{count(counts[named].sum(), noun)} of {' or '.join(words)}, unlike all the others, may "
        "stand for a missing value, and would ruin the mean. If so, say "
        f"{' '.join(f'--na {code}' for code in words)} (na= in the readers)."
    )
    return [finding("missing_code", text, stops=bool(stops))]


def currency_column(names: Sequence[Any], metrics: Iterable[Any]) -> int | None:
    """The column that says which currency a metric is in, unless the metric's own name does."""
    words = [word(name) for name in metrics]
    if not any(_MONEY.search(name) and not _CONVERTED.search(name) for name in words):
        return None
    return next((c for c, name in enumerate(names) if _CURRENCY.fullmatch(word(name))), None)


def on_currencies(name: Any, values: Iterable[Any]) -> list[Message]:
    kinds = sorted({str(value).strip().upper() for value in values} - {"", "NAN", "NONE"})
    text = (
        f"{quote(name)} holds several currencies, {listing(kinds)}, whose amounts would be added "
        "up as they stand. Convert them to one."
    )
    return [Stop("currencies", text)] if len(kinds) > 1 else []
