"""Knowing the binary formats of tables by their first bytes."""

from __future__ import annotations

import re

from netexp.io._bytes import Source, foreign_reader, zip_names
from netexp.io._cells._columnar import feather, parquet, stata
from netexp.io._cells._excel import xls, xlsx
from netexp.io._cells._table import Table
from netexp.io._cells._workspaces import matlab, r_data, spss

_R_DATA = re.compile(rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n")
_OLD_STATA = re.compile(rb"[\x66-\x73][\x00-\x02]\x01[\x00-\x20]")


def read_binary_table(source: Source, sheet: str | None) -> Table | None:
    """The table, if the file is in one of these formats."""
    data = source.data
    for kind, matches, reader in (
        ("an Excel workbook", "[Content_Types].xml" in zip_names(source), xlsx),
        ("an Excel workbook", data.startswith(b"\xd0\xcf\x11\xe0"), xls),
        ("Stata data", data.startswith(b"<stata_dta>") or _OLD_STATA.match(data), stata),
        ("Feather data", data.startswith(b"ARROW1\0"), feather),
        ("SPSS data", data.startswith((b"$FL2@(#)", b"$FL3@(#)")), spss),
        ("R data", _R_DATA.match(data), r_data),
        ("MATLAB data", data.startswith(b"MATLAB ") and data[126:128] in (b"IM", b"MI"), matlab),
        (
            "Parquet data",
            data.startswith(b"PAR1") and not data[4:5].isalnum() and b"\0" in data,
            parquet,
        ),
    ):
        if matches:
            with foreign_reader(source, kind):
                return reader(source, sheet)
    return None
