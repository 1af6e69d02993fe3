"""The second stage: from bytes to a table of text cells."""

from netexp.io._cells._binary import read_binary_table
from netexp.io._cells._columnar import LIST_MARK, cell_text, from_frame
from netexp.io._cells._delimited import (
    leading_part,
    line_start,
    read_delimited,
    read_text,
    sniff,
    split_line,
)
from netexp.io._cells._header import TOTALS, split_header, without_total
from netexp.io._cells._table import Table
from netexp.io._cells._values import (
    MISSING,
    NotNumeric,
    Role,
    as_integers,
    is_number,
    is_value,
    may_part_thousands,
    missing_among,
    parse_ids,
    parse_numbers,
    spellings,
)
