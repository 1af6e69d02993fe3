"""A log in files, which DuckDB reads where it would read them as our own reader does."""

from __future__ import annotations

import codecs
import glob
import gzip
import os
import re
import urllib.parse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from netexp._support.conventions import word
from netexp._support.findings import has_read
from netexp._support.messages import NetexpError, listing, quote, require
from netexp._support.types import T
from netexp.io._bytes import Source, check_no_lake, open_source, parts_in
from netexp.io._cells import (
    Table,
    is_number,
    read_binary_table,
    read_text,
    sniff,
    split_header,
    split_line,
    without_total,
)
from netexp.io._log._events import Events, Part, Tables, connected, on_part, relation_of

_HEAD = 1 << 16  # bytes from which a text file's separator and encoding are judged
_BYTES_A_ROW = 25
_MOST_JUDGED = 200  # parts whose separator and encoding are looked at
_MOST_BY_OURSELVES = 200e6  # bytes that our own reader takes over, where DuckDB's gives up
_PLAIN_CSV: dict[str, Any] = {
    "header": True,
    "skip": 0,
    "quote": '"',
    "escape": '"',
    "all_varchar": True,
    "auto_type_candidates": ["VARCHAR"],  # DuckDB 1.3 would still try times, and fail on some
}
_PART = "netexp_part"  # the column of each row's file
_JSON = {"newline_delimited": rb"\{.*\}\s*(?:\n\s*\{|$)", "array": rb"\[\s*\{"}


def files_of(source: Any) -> list[str]:
    name = os.path.expanduser(os.fspath(source))
    if re.match(r"[a-z][a-z0-9+.-]+://", name, re.I):
        raise NetexpError(f"{quote(name)} is a URL, which netexp never opens. Download the log.")
    found = [Path(name)] if os.path.exists(name) else map(Path, glob.glob(name, recursive=True))
    files = [x for path in sorted(found) for x in (parts_in(path) if path.is_dir() else [path])]
    for folder in {
        x for file in files[1:] for x in file.parents[:2]
    }:  # that a pattern reaches into
        check_no_lake(folder)
    if not files:
        raise NetexpError(f"{name}: there is no such file, folder or pattern. Check the path.")
    has_read(files[0])
    return [str(file.resolve()) for file in files]


def _beginning(path: str) -> bytes:
    with open(path, "rb") as file:
        head = file.read(_HEAD)
    if head.startswith(b"\x1f\x8b") and path.endswith(".gz"):
        with gzip.open(path) as packed:
            return packed.read(_HEAD)
    return head


def _plain_separator(head: bytes) -> str | None:
    """The separator of UTF-8 text that begins with its header; None if it needs our reader."""
    try:
        text = head[: head.rfind(b"\n") + 1].decode("utf-8-sig")
    except UnicodeError:
        return None
    if not text or "\0" in text or text.lstrip('"').startswith(("#", "%", "sep=", "PK")):
        return None
    if text.count("\r") not in (0, text.count("\n")) or re.search(r"(?m)^[ \t]+\r?$", text):
        return None
    separator = sniff(text.replace("\r\n", "\n"))
    names = text.partition("\n")[0].strip().split(separator)[1:]  # pandas leaves the first blank
    headed = all(names) and not all(map(is_number, names))
    return separator if separator != " " and headed else None


def _read_by_ourselves(file: Source, options: dict[str, Any]) -> Table:
    def named(row: Sequence[str]) -> bool:
        return word(options["time"]) in map(word, row) and all(x[:1].isalpha() for x in row)

    table = read_binary_table(file, options["sheet"])
    table = read_text(file) if table is None else table
    if not len(table):
        raise table.error("it is empty. Give the log with its header and its rows.")
    if file.like_sheets:
        raise table.error(
            f"its log goes on in the {', '.join(file.like_sheets)}. Put all sheets' rows in one, "
            "or name the one that counts with --sheet."
        )
    return without_total(
        split_header(table, named, lambda rest: not all(map(is_number, rest.row(0))))
    )


def _as_frame(table: Table) -> pd.DataFrame:
    frame = pd.DataFrame({c: table.column(c) for c in range(table.width)}, dtype=object)
    return frame.set_axis([table.name(c) for c in range(table.width)], axis=1)


def _folder_values(file: str) -> dict[str, str]:
    """The columns that a file's folders state, such as ``day=2026-03-01``."""
    named = (part.partition("=") for part in Path(file).parent.parts if "=" in part)
    return {key: urllib.parse.unquote(value) for key, _, value in named}


def _lacking(values: dict[str, Any], columns: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if word(key) not in map(word, columns)}


def _holds(line: bytes, cells: list[bytes], separator: str) -> bool:
    """Whether a line is these cells, and nothing else."""
    marks = f'{separator}" \r\n'.encode()
    return line.translate(None, marks) == b"".join(cells).translate(None, marks)


class Files(Events):
    """One file, or the parts in a folder or a pattern."""

    def __init__(self, source: Any, options: dict[str, Any]) -> None:
        self._files = files = files_of(source)
        self.n_rows = sum(map(os.path.getsize, files)) // _BYTES_A_ROW
        self._read = self._reader(options)
        own = () if self._read else (open_source(file, options["encoding"]) for file in files)
        tables = [_read_by_ourselves(opened, options) for opened in own]
        self._frames = dict(zip(files, map(_as_frame, tables), strict=False))
        super().__init__(os.fspath(source))
        for table in tables:
            self.separator = table.separator
            self.head.value_labels.update(table.value_labels)
            self.head.source.merged |= table.source.merged

    def _names(self) -> list[str]:
        if self._read is None:
            own = [*next(iter(self._frames.values()))]
        elif self.separator:
            first = _beginning(self._files[0]).partition(b"\n")[0].decode("utf-8-sig")
            own = [name.strip() or "column0" for name in split_line(first, self.separator)]
        else:
            own = [] if (schema := self._schema()) is None else schema.names
        return [*own, *_lacking(_folder_values(self._files[0]), own)]

    def _schema(self) -> Any:
        kind = {b"PAR1": "parquet", b"ARRO": "feather"}.get(_beginning(self._files[0])[:4])
        dataset = kind and require("pyarrow.dataset", "formats", f"Reading {kind} files")
        return dataset.dataset(self._files[0], format=kind).schema if dataset else None

    def zone_of(self, c: int) -> Any:
        schema = self._schema()
        return getattr(schema[c].type, "tz", None) if schema and c < len(schema) else None

    def _reader(self, options: dict[str, Any]) -> Callable[..., Any] | None:
        heads = [_beginning(file) for file in (self._files[0], self._files[-1])]
        several = len(self._files) > 1

        if all(head.startswith(b"PAR1") for head in heads):
            return partial(_read_with, "read_parquet", union_by_name=True)
        if all(head.startswith(b"ARROW1") for head in heads):
            return _read_feather
        for layout, pattern in _JSON.items():
            if re.match(pattern, heads[0].removeprefix(codecs.BOM_UTF8).lstrip()):
                return partial(
                    _as_text, partial(_read_with, "read_json", format=layout, union_by_name=several)
                )
        marks = {_plain_separator(_beginning(file)) for file in self._files[:_MOST_JUDGED]}
        if options["encoding"] or options.get("carefully") or len(marks) > 1 or None in marks:
            return None
        self.separator = marks.pop()
        return partial(
            _read_with, "read_csv", sep=self.separator, union_by_name=several, **_PLAIN_CSV
        )

    def _relation(self, connection: Any) -> Any:
        """With a column for each folder such as ``day=2026-03-01``, unless the files have it."""
        if self._read is None:
            frames = self._frames.items()
            parts = [x.assign(**_lacking(_folder_values(file), x)) for file, x in frames]
            return relation_of(pd.concat(parts, ignore_index=True), connection)
        relation = self._read(connection, self._files)
        folders = pd.DataFrame([_lacking(_folder_values(f), relation.columns) for f in self._files])
        if folders.columns.empty:
            return relation
        folders = relation_of(folders.assign(**{_PART: self._files}), connection)
        named = self._read(connection, self._files, filename=_PART)
        return named.join(folders, _PART).project(f"* EXCLUDE ({_PART})")

    def scan(self, work: Callable[[Part], T], merge: Callable[[list[T]], T]) -> T:
        return on_part(work, self._relation, self.n_rows)

    def _own_names(self, file: str) -> list[str]:
        if self._read is None:
            return list(self._frames[file])
        with connected() as connection:
            return list(self._read(connection, [file]).columns)

    def check_parts(self, columns: Sequence[int]) -> None:
        for file in self._files if len(self._files) > 1 else ():
            names = [*self._own_names(file), *_folder_values(file)]
            for name in _lacking({self.names[c]: c for c in columns}, names):
                raise NetexpError(
                    f"{file}: this part has no column {quote(name)}, as others do. It has "
                    f"{listing(names, 12)}. Give all parts the same names."
                )

    def place_of(self, c: int, cell: str) -> str:
        if not self.separator:
            return self.name
        query = f"SELECT * FROM events WHERE coalesce(c{c}::VARCHAR, '') = $cell LIMIT 1"
        (row,) = self.scan(lambda part: part.rows(query, cell=cell), lambda parts: parts[0])
        own = row[: len(self._own_names(self._files[0]))]
        cells = [str(x).encode() for x in own if x not in (None, "")]
        for file in self._files:
            with (gzip.open if file.endswith(".gz") else open)(file, "rb") as lines:
                for number, line in enumerate(lines, 1):
                    if all(x in line for x in cells) and _holds(line, cells, self.separator):
                        return f"{file if len(self._files) > 1 else self.name}, line {number:,}"
        return self.name


def _read_with(function: str, connection: Any, files: list[str], **settings: Any) -> Any:
    """One of DuckDB's readers. Its arguments are variables, so no user's text is in the query."""
    settings |= {"files": [*map(glob.escape, files)], "hive_partitioning": False}
    for name, value in settings.items():
        connection.execute(f"SET VARIABLE own_{name} = $1", [value])
    named = (f"{name} = getvariable('own_{name}')" for name in settings if name != "files")
    return connection.sql(f"FROM {function}(getvariable('own_files'), {', '.join(named)})")


def _as_text(read_json: Callable[..., Any], connection: Any, files: list[str], **more: Any) -> Any:
    """Types that are guessed from the first rows would round later ones, and lose zones."""
    names = read_json(connection, files).columns
    return read_json(connection, files, columns=dict.fromkeys(names, "VARCHAR"), **more)


def _read_feather(connection: Any, files: list[str], filename: str = "") -> Any:
    dataset = require("pyarrow.dataset", "formats", "Reading Feather files")
    parts = dataset.dataset(files, format="feather")
    columns = {name: dataset.field(name) for name in parts.schema.names}
    columns |= {filename: dataset.field("__filename")} if filename else {}
    return connection.from_arrow(parts.scanner(columns=columns))


def with_events(source: Any, options: dict[str, Any], work: Callable[[Events], T]) -> T:
    """Open a log for some work. Where DuckDB cannot read a file's text, our own reader does."""
    duckdb = require("duckdb", "formats", "Reading a log")
    is_path = isinstance(source, str | os.PathLike)
    try:
        return work(Files(source, options) if is_path else Tables(source))
    except (duckdb.Error, OSError, EOFError) as error:
        reason = " ".join(str(error).split("\n\n")[0].split())[:300]
    small = is_path and sum(map(os.path.getsize, files_of(source))) < _MOST_BY_OURSELVES
    if small and "CSV" in reason and not options.get("carefully"):
        return with_events(source, options | {"carefully": True}, work)
    raise NetexpError(
        f"{source if is_path else 'The log'}: it cannot be read as a log ({reason}). Mend that, or "
        "save it again as Parquet, or as CSV in UTF-8 with a header."
    )
