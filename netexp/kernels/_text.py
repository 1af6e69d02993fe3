"""Reading regular delimited text, and writing integers."""

from __future__ import annotations

from typing import Any

import numpy as np

from netexp._support.types import Array
from netexp.kernels._jit import kernel, prefetch

_TAB = 9
_NEWLINE = 10
_RETURN = 13
_SPACE = 32
_QUOTE = 34


@kernel
def split_cells(
    text: Array,
    separator: int,
    begins: Array,
    lengths: Array,
    widths: Array,
    lines: Array,
) -> int:
    """Fill in each cell, from place 1, and each row. It gives the rows, or -1 on anything odd.

    Odd are comments, control characters, and quotation marks that do not simply enclose a cell.
    """
    at = 0
    size = text.size
    cell = 1
    row = 0
    line = 0
    spaced = separator == _SPACE
    while at < size:
        first = cell
        filled = 0
        while True:
            while (at < size and text[at] == _SPACE) or (spaced and at < size and text[at] == _TAB):
                at += 1
            ended = at == size or text[at] == _NEWLINE or text[at] == _RETURN
            if ended and spaced:
                break
            if (
                cell == first
                and not ended
                and (text[at] == 35 or text[at] == 37 or text[at] == 47 or text[at] == 96)
            ):
                return -1
            quoted = not ended and text[at] == _QUOTE
            at += quoted
            begin = at
            stop = _QUOTE if quoted else separator
            while at < size:
                byte = text[np.uint64(at)]
                if byte == stop or byte < _SPACE:
                    break
                if byte == _QUOTE or (spaced and (byte == 35 or byte == 123)):
                    return -1
                at += 1
            length = at - begin
            if length > 100_000 or (length and (text[begin] == _SPACE or text[at - 1] == _SPACE)):
                return -1
            if quoted and (at == size or text[at] != _QUOTE):
                return -1
            at += quoted
            begins[cell] = begin
            lengths[cell] = length
            cell = cell + 1
            filled = filled + length
            if at < size and (text[at] == separator or (spaced and text[at] == _TAB)):
                at += 1
            elif at == size or text[at] == _NEWLINE or text[at] == _RETURN:
                break
            else:
                return -1
        if at < size and text[at] == _RETURN:
            at += 1
            if at < size and text[at] != _NEWLINE:
                return -1
        if filled and separator == _TAB and cell == first + 1:
            return -1
        if filled:
            widths[row] = cell - first
            lines[row] = line
            row += 1
        else:
            cell = first
        at = at + 1
        line = line + 1
    return row


@kernel
def number_cells(text: Array, begins: Array, lengths: Array, slots: Array, codes: Array) -> int:
    """Number the cells by their hashes, as they first come. -1 says that ``slots`` is too small.

    ``slots`` holds a hash and its number from 1, side by side, for a power of two of them.
    """
    mask = np.uint64(slots.size - 2)
    n_cells = 0
    ahead = np.empty(32, np.uint64)
    for k in range(codes.size + 31):
        if k < codes.size:  # hashing runs ahead, so that each slot has been fetched in time
            value = np.uint64(lengths[k])
            for at in range(begins[k], begins[k] + lengths[k]):
                value = (value ^ np.uint64(text[np.uint64(at)])) * np.uint64(0x9E3779B97F4A7C15)
            ahead[k & 31] = value
            prefetch(slots, (value >> np.uint64(30)) & mask)
        if k >= 31:
            value = ahead[(k - 31) & 31]
            slot = (value >> np.uint64(30)) & mask
            while slots[slot + np.uint64(1)] and slots[slot] != value:
                slot = (slot + np.uint64(2)) & mask
            if not slots[slot + np.uint64(1)]:
                n_cells += 1
                if 3 * n_cells > slots.size:
                    return -1
                slots[slot], slots[slot + np.uint64(1)] = value, n_cells
            codes[k - 31] = np.int64(slots[slot + np.uint64(1)]) - 1
    return n_cells


@kernel
def distinct_cells(
    text: Array, codes: Array, begins: Array, lengths: Array, starts: Array, blob: Array
) -> int:
    """Write each code's first cell into ``blob`` as a line. -1 says that two cells share a code."""
    seen = 0
    for k in range(codes.size):
        if k + 32 < codes.size:
            prefetch(starts, codes[k + 32])
            prefetch(blob, starts[codes[k + 16]])
        start = starts[codes[k]]
        begin = begins[k]
        length = lengths[k]
        if codes[k] == seen:
            for j in range(length):
                blob[np.uint64(start + j)] = text[np.uint64(begin + j)]
            blob[start + length] = _NEWLINE
            seen += 1
            starts[seen] = start + length + 1
        elif starts[codes[k] + 1] - start != length + 1:
            return -1
        else:
            for j in range(length):
                if blob[np.uint64(start + j)] != text[np.uint64(begin + j)]:
                    return -1
    return starts[seen]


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
