"""A log as a view in an embedded DuckDB, which installs nothing and opens no URL.

A user's text reaches a query only as a parameter. Columns go by their place, as c0, c1 and so on.
"""

from __future__ import annotations

import codecs
import glob
import gzip
import hashlib
import os
import re
import tempfile
import urllib.parse
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from netexp._support.columns import word
from netexp._support.ids import from_foreign_table, is_foreign_table
from netexp._support.messages import NetexpError, listing, quote, require, suggestion
from netexp._support.progress import progress
from netexp.io._bytes import Source, open_source
from netexp.io._cells import (
    cell_text,
    is_number,
    read_binary_table,
    read_delimited,
    sniff,
    split_header,
    without_total,
)

T = TypeVar("T")
_MEMORY = "900MB"  # past which DuckDB works on disk
_HEAD = 1 << 16  # bytes from which a text file's separator and encoding are judged
SAMPLED = 2000  # rows from which a column's kind is judged
_BATCH = 1 << 20  # rows that are fetched at once
_BYTES_A_ROW = 25
_MOST_JUDGED = 200  # parts whose separator and encoding are looked at
_MOST_BY_OURSELVES = 200e6  # bytes that our own reader takes over, where DuckDB's gives up
_AS_TEXT = {"date_format": "never", "timestamp_format": "never"}  # so that zones are not lost
_JSON = {"newline_delimited": rb"\{.*\}\s*(?:\n\s*\{|$)", "array": rb"\[\s*\{"}
_OF_ONE_TYPE = ("string", "date", "empty")
_SETTINGS = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "preserve_insertion_order": False,
    "memory_limit": _MEMORY,
}


def files_of(source: Any) -> list[str]:
    name = os.path.expanduser(os.fspath(source))
    if re.match(r"[a-z][a-z0-9+.-]+://", name, re.I):
        raise NetexpError(f"{quote(name)} is a URL, which netexp never opens. Download the log.")
    found = [Path(name)] if os.path.exists(name) else map(Path, glob.glob(name, recursive=True))
    files = []
    for path in sorted(found):
        inside = sorted(path.rglob("*")) if path.is_dir() else [path]
        hidden = (any(part[0] in "._" for part in f.relative_to(path).parts) for f in inside)
        files += [f for f, skip in zip(inside, hidden, strict=True) if f.is_file() and not skip]
    if not files:
        raise NetexpError(f"{name}: there is no such file, folder or pattern. Check the path.")
    return [str(file.resolve()) for file in files]


def _beginning(path: str) -> bytes:
    with open(path, "rb") as file:
        head = file.read(_HEAD)
    if head.startswith(b"\x1f\x8b") and path.endswith(".gz"):
        with gzip.open(path) as packed:
            return packed.read(_HEAD)
    return head


def _plain_separator(head: bytes) -> str | None:
    """Of UTF-8 text that begins with its header; None for anything that needs our own reader."""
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


def _read_by_ourselves(file: Source, options: dict[str, Any]) -> tuple[pd.DataFrame, str | None]:
    def named(row: Sequence[str]) -> bool:
        return word(options["time"]) in map(word, row) and all(x[:1].isalpha() for x in row)

    table = read_binary_table(file, options["sheet"])
    table = read_delimited(file, file.text()) if table is None else table
    if not len(table):
        raise table.error("it is empty. Give the log with its header and its rows.")
    table = without_total(
        split_header(table, named, lambda rest: not all(map(is_number, rest.row(0))))
    )
    frame = pd.DataFrame({c: table.column(c) for c in range(table.width)}, dtype=object)
    return frame.set_axis([table.name(c) for c in range(table.width)], axis=1), table.separator


def _folder_values(file: str) -> dict[str, str]:
    """From folders such as ``day=2026-03-01``."""
    named = (part.partition("=") for part in Path(file).parent.parts if "=" in part)
    return {key: urllib.parse.unquote(value) for key, _, value in named}


def _lacking(values: dict[str, Any], columns: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if word(key) not in map(word, columns)}


def _holds(line: bytes, cells: list[bytes], separator: str) -> bool:
    """Whether a line is these cells, and nothing else."""
    marks = f'{separator}" \r\n'.encode()
    return line.translate(None, marks) == b"".join(cells).translate(None, marks)


class Columns:
    """What every kind of log can say of its columns."""

    name: str
    names: list[str]
    n_rows = 0  # roughly, where that is known without a pass

    def error(self, message: str, where: str = "") -> NetexpError:
        return NetexpError(f"{where or self.name}: {message}")

    def find(self, wanted: Any, option: str) -> int:
        for key in (str, word):
            found = [c for c, name in enumerate(self.names) if key(name) == key(wanted)]
            if found:
                return found[0]
        raise self.error(
            f"there is no column {quote(wanted)}. Its columns are {listing(self.names, 12)}."
            f"{suggestion(wanted, self.names)} Give {option} one of them."
        )

    def sample(self, c: int) -> list[str]:
        """Some distinct values of a column, as text."""
        raise NotImplementedError

    def check_parts(self, columns: Sequence[int]) -> None:
        """Refuse a part that lacks one of these columns."""


class Events(Columns):
    """The view ``events``."""

    def __init__(self, connection: Any, source: Any, options: dict[str, Any]) -> None:
        self._connection = connection
        self.separator: str | None = None
        self.n_own = 0  # the columns that are in the files, and not in their folders' names
        self._files: list[str] = []
        self._names_in: Callable[[str], Any] | None = None
        source = from_foreign_table(source) if is_foreign_table(source) else source
        if isinstance(source, pd.DataFrame):
            self.name, self.n_rows = "The log", len(source)
            relation = self._of_frame(source.reset_index() if any(source.index.names) else source)
        elif isinstance(source, str | os.PathLike):
            self.name, self._files = os.fspath(source), files_of(source)
            self.n_rows = sum(map(os.path.getsize, self._files)) // _BYTES_A_ROW  # roughly
            relation = self._of_files(self._files, options)
        else:
            raise NetexpError(f"A log is a path or a table; got {type(source).__name__}.")
        self.names = list(relation.columns)
        self.types = [str(kind) for kind in relation.types]
        self.n_own = self.n_own or len(self.names)
        relation.create_view("given")
        places = ", ".join(f"c{c}" for c in range(len(self.names)))
        connection.execute(f"CREATE VIEW events({places}) AS SELECT * FROM given")

    def _of_frame(self, frame: pd.DataFrame) -> Any:
        """DuckDB would guess a mixed column's type from its first cells, and round the rest."""
        columns = {}
        for place, (_, column) in enumerate(frame.items()):
            if column.dtype == object and pd.api.types.infer_dtype(column) not in _OF_ONE_TYPE:
                column = column.map(cell_text, na_action="ignore").astype(object)
            is_text = column.dtype == object or str(column.dtype) == "str"
            columns[place] = (
                column.astype(object).where(column.notna(), None) if is_text else column
            )
        return self._connection.from_df(
            pd.DataFrame(columns, copy=False).set_axis(list(map(str, frame)), axis=1)
        )

    def _reader(self, files: list[str], options: dict[str, Any]) -> Callable[..., Any] | None:
        """DuckDB's own, where it reads these files as ours would."""
        heads = [_beginning(file) for file in (files[0], files[-1])]
        several = len(files) > 1
        if all(head.startswith(b"PAR1") for head in heads):
            return partial(self._connection.read_parquet, union_by_name=True)
        for layout, pattern in _JSON.items():
            if re.match(pattern, heads[0].removeprefix(codecs.BOM_UTF8).lstrip()):
                read = self._connection.read_json
                return partial(read, format=layout, union_by_name=several, **_AS_TEXT)
        if not (options.get("encoding") or options.get("carefully")):
            marks = {_plain_separator(_beginning(file)) for file in files[:_MOST_JUDGED]}
            self.separator = marks.pop() if len(marks) == 1 else None
        if self.separator is None:
            return None
        settings = {"sep": self.separator, "quotechar": '"', "escapechar": '"', "skiprows": 0}
        return partial(
            self._connection.read_csv,
            header=True,
            all_varchar=True,
            auto_type_candidates=["VARCHAR"],  # DuckDB 1.3 would still try times, and fail on some
            union_by_name=several,
            **settings,
        )

    def _of_files(self, files: list[str], options: dict[str, Any]) -> Any:
        read = self._reader(files, options)
        keys = list(dict.fromkeys(key for file in files for key in _folder_values(file)))
        if read is None:
            opened = (open_source(file, options.get("encoding")) for file in files)
            frames, marks = zip(*(_read_by_ourselves(f, options) for f in opened), strict=True)
            self.separator = marks[0]
            self._names_in = dict(zip(files, (list(x.columns) for x in frames), strict=True)).get
            parts = (
                x.assign(**_lacking(_folder_values(f), x))
                for f, x in zip(files, frames, strict=True)
            )
            return self._of_frame(pd.concat(parts, ignore_index=True))
        literal = [glob.escape(file) for file in files]
        self._names_in = lambda file: read([glob.escape(file)], hive_partitioning=False).columns
        relation = read(literal, hive_partitioning=False)
        self.n_own = len(relation.columns)
        keys = list(_lacking(dict.fromkeys(keys), relation.columns))  # a file's own column wins
        if not keys:
            return relation
        folders = pd.DataFrame([_folder_values(f) for f in files], columns=keys, dtype=object)
        folders = self._connection.from_df(folders.assign(filename=pd.Series(files, dtype=object)))
        joined = read(literal, hive_partitioning=False, filename=True).join(folders, "filename")
        return joined.project("* EXCLUDE (filename)")

    def check_parts(self, columns: Sequence[int]) -> None:
        wanted = [self.names[c] for c in columns if c < self.n_own]
        for file in self._files if len(self._files) > 1 and self._names_in else ():
            names = [*self._names_in(file), *_folder_values(file)]  # type: ignore[misc]
            for name in (name for name in wanted if word(name) not in map(word, names)):
                raise self.error(
                    f"this part has no column {quote(name)}, as others do. It has "
                    f"{listing(names, 12)}. Give all parts the same names.",
                    file,
                )

    def place_of(self, condition: str, parameters: dict[str, Any]) -> str:
        """The file and line of a row that meets a condition, where the files are text."""
        rows = self.rows(f"SELECT * FROM events WHERE {condition} LIMIT 1", parameters)
        cells = [
            str(x).encode() for x in (rows[0][: self.n_own] if rows else ()) if x not in (None, "")
        ]
        for file in self._files if cells and self.separator else ():
            with (gzip.open if file.endswith(".gz") else open)(file, "rb") as lines:
                for number, line in enumerate(lines, 1):
                    if all(cell in line for cell in cells) and _holds(
                        line, cells, str(self.separator)
                    ):
                        return f"{file if len(self._files) > 1 else self.name}, line {number:,}"
        return ""

    def is_name(self, c: int) -> str:
        """SQL: whether a cell repeats its column's name, which enters the query as a digest."""
        digest = hashlib.sha256(self.names[c].encode()).hexdigest()
        return f"sha256(coalesce(c{c}::VARCHAR, '')) = '{digest}'"

    def hold(self, name: str, frame: pd.DataFrame) -> None:
        self._connection.execute(f"DROP TABLE IF EXISTS {name}")
        self._connection.from_df(frame).create(name)

    def batches(self, query: str, parameters: dict[str, Any]) -> Iterator[Any]:
        result = self._connection.sql(query, params=parameters)
        reader = getattr(result, "to_arrow_reader", None) or result.fetch_arrow_reader  # before 1.5
        yield from reader(_BATCH)

    def sample(self, c: int) -> list[str]:
        query = (
            f"SELECT DISTINCT trim(c{c}::VARCHAR) FROM (SELECT c{c} FROM events LIMIT {SAMPLED})"
        )
        return sorted(text for (text,) in self.rows(query) if text)

    def rows(self, query: str, parameters: Sequence[Any] | dict[str, Any] = ()) -> list[Any]:
        return list(self._connection.execute(query, parameters).fetchall())

    def arrays(self, query: str) -> dict[str, Any]:
        return dict(self._connection.execute(query).fetchnumpy())

    def run(self, query: str, parameters: dict[str, Any]) -> None:
        """A pass over the whole log, with progress, which Ctrl-C stops."""
        with ThreadPoolExecutor(1) as pool, progress("Reading the log", 100) as advance:
            work = pool.submit(self._connection.execute, query, parameters)
            shown = 0
            try:
                while not wait([work], 0.1).done:
                    done = getattr(self._connection, "query_progress", float)()
                    for shown in range(shown + 1, int(done) + 1):  # noqa: B007, B020
                        advance()
            except BaseException:
                self._connection.interrupt()
                raise
            work.result()


def with_events(source: Any, options: dict[str, Any], work: Callable[[Events], T]) -> T:
    """Open a log for some work. Where DuckDB cannot read a file's text, our own reader does."""
    duckdb = require("duckdb", "formats", "Reading a log")
    is_path = isinstance(source, str | os.PathLike)
    with (
        tempfile.TemporaryDirectory() as spill,
        duckdb.connect(config={**_SETTINGS, "temp_directory": spill}) as connection,
    ):
        try:
            connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = true")
            connection.execute("SET enable_progress_bar_print = false")
            return work(Events(connection, source, options))
        except (duckdb.Error, OSError, EOFError) as error:
            reason = " ".join(str(error).split("\n\n")[0].split())[:300]
    small = is_path and sum(map(os.path.getsize, files_of(source))) < _MOST_BY_OURSELVES
    if small and "CSV" in reason and not options.get("carefully"):
        return with_events(source, options | {"carefully": True}, work)
    raise NetexpError(
        f"{source if is_path else 'The log'}: it cannot be read as a log ({reason}). Mend that, or "
        "save it again as Parquet, or as CSV in UTF-8 with a header."
    )
