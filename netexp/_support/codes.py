"""Numbers such as -999 that stand for a missing value."""

from __future__ import annotations

import re

import numpy as np

from netexp._support.messages import Message, count
from netexp._support.types import Array

_CODE = re.compile(r"-?(9+[6-9]|8{2,}|7{2,}|6{2,})|-[6-9]")
_EXTREMES = {
    x for bits in (15, 16, 31, 32, 63) for x in (-(2.0**bits), 1 - 2.0**bits, 2.0**bits - 1)
}


def is_code(value: float) -> bool:
    """Whether a number is one of those that surveys use for no answer."""
    if value in _EXTREMES:  # of an integer type, which programs store for nothing
        return True
    return float(value).is_integer() and _CODE.fullmatch(str(int(value))) is not None


def code_warning(values: Array, noun: str = "outcome") -> list[str]:
    """A warning if the lowest or highest values are such codes, far from all the others."""
    if values.size < 4:
        return []
    for sign in (-1, 1):
        if not is_code(sign * (sign * values).max()):
            continue
        distinct = np.unique(sign * values)
        last = distinct.size - 1
        while last >= 0 and is_code(sign * distinct[last]):
            last -= 1
        if last < 1:
            continue
        gap = distinct[last + 1] - distinct[last]
        spread = distinct[last] - distinct[0]
        n_coded = int((sign * values > distinct[last]).sum())
        only_negatives = sign < 0 and distinct[last] <= 0 and n_coded > 1
        if gap > 2 * spread or only_negatives:
            codes = [f"{sign * code:.0f}" for code in distinct[last + 1 :]]
            text = (
                f"{count(n_coded, noun)} of {' or '.join(codes)}, far from all the others, may "
                "stand for a missing value, and would ruin the mean. If so, say "
                f"{' '.join(f'--na {code}' for code in codes)} (na= in the readers)."
            )
            return [Message("missing_code", text)]
    return []
