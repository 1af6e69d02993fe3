"""Reading and writing plain integers."""

from __future__ import annotations

from typing import Any

import numpy as np

from netexp._support.types import Array
from netexp.kernels._jit import kernel


@kernel
def integer_pairs(text: Array, separator: int, ends: Array) -> int:
    """Fill ``ends`` from lines of two integers and count them, or give -1 on anything else.

    Leading zeros and numbers past 18 digits count as something else: such ids are text.
    """
    size = n_ends = digits = marks = value = 0
    for at in range(text.size + 1):
        byte: Any = np.int64(text[at]) if at < text.size else 10
        if 48 <= byte <= 57:
            if digits == 18 or (digits > 0 and value == 0):
                return -1
            value = value * 10 + byte - 48
            digits += 1
            continue
        if digits:
            apart = separator == 32 or marks == n_ends or (separator == 9 and marks == 0)
            if n_ends == 2 or not apart or size == ends.shape[1]:
                return -1
            ends[n_ends, size] = value
            n_ends += 1
            digits = value = 0
        if byte == 10 or byte == 13:
            if n_ends == 1:
                return -1
            size += n_ends // 2
            n_ends = marks = 0
        elif byte == separator:
            marks += 1
        elif byte != 32 and byte != 9:
            return -1
    return size


@kernel
def integer_lines(table: Array) -> Array:
    """CSV text for a table of integers, with an empty cell for a negative one."""
    text = np.empty(table.size * 20, np.uint8)
    at = 0
    for r in range(table.shape[0]):
        for c in range(table.shape[1]):
            value = rest = table[r, c]
            while rest > 9:
                at += 1
                rest //= 10
            place = at
            at += value >= 0
            while value >= 0:
                text[place] = 48 + value % 10
                place -= 1
                value = value // 10 if value > 9 else -1
            text[at] = 44 if c < table.shape[1] - 1 else 10
            at += 1
    return text[:at]
