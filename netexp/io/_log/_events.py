"""A log as a view in an embedded DuckDB, which installs nothing and opens no URL.

A user's text reaches a query only as a parameter. Columns go by their place, as c0, c1 and so on.
"""

from __future__ import annotations

import glob
import gzip
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from netexp._support.columns import word
from netexp._support.ids import from_foreign_table, is_foreign_table
from netexp._support.messages import NetexpError, listing, quote, require, suggestion
from netexp._support.progress import progress
from netexp.io._bytes import Source, open_source
from netexp.io._cells import read_binary_table, read_delimited, sniff, split_header

_MEMORY = "900MB"  # past which DuckDB works on disk
_HEAD = 1 << 16  # bytes from which a text file's separator and encoding are judged
_SETTINGS = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "preserve_insertion_order": False,
    "memory_limit": _MEMORY,
}


def _files(source: Any) -> list[str]:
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
    return separator if separator != " " and names and all(names) else None


def _read_by_ourselves(file: Source, sheet: str | None) -> tuple[pd.DataFrame, str | None]:
    table = read_binary_table(file, sheet)
    table = read_delimited(file, file.text()) if table is None else table
    table = split_header(table, lambda row: False, lambda rest: True)
    frame = pd.DataFrame({c: table.column(c) for c in range(table.width)}, dtype=object)
    return frame.set_axis([table.name(c) for c in range(table.width)], axis=1), table.separator


class Events:
    """The view ``events``."""

    def __init__(self, connection: Any, source: Any, options: dict[str, Any]) -> None:
        self._connection = connection
        self.separator: str | None = None
        source = from_foreign_table(source) if is_foreign_table(source) else source
        in_memory = isinstance(source, pd.DataFrame)
        if not in_memory and not isinstance(source, str | os.PathLike):
            raise NetexpError(f"A log is a path or a DataFrame; got {type(source).__name__}.")
        self.name = "The log" if in_memory else os.fspath(source)
        if in_memory:
            relation = self._of_frame(source.reset_index() if any(source.index.names) else source)
        else:
            relation = self._of_files(_files(source), options)
        self.names: list[str] = list(relation.columns)
        self.types = [str(kind) for kind in relation.types]
        relation.create_view("given")
        places = ", ".join(f"c{c}" for c in range(len(self.names)))
        connection.execute(f"CREATE VIEW events({places}) AS SELECT * FROM given")

    def _of_frame(self, frame: pd.DataFrame) -> Any:
        texts = {name: object for name, kind in frame.dtypes.items() if str(kind) == "str"}
        return self._connection.from_df(frame.astype(texts))

    def _of_files(self, files: list[str], options: dict[str, Any]) -> Any:
        literal = [glob.escape(file) for file in files]
        heads = [_beginning(file) for file in (files[0], files[-1])]
        if all(head.startswith(b"PAR1") for head in heads):
            return self._connection.read_parquet(literal, union_by_name=True)
        self.separator = None if options.get("encoding") else _plain_separator(heads[0])
        if self.separator is not None:
            settings = {"sep": self.separator, "quotechar": '"', "escapechar": '"', "skiprows": 0}
            return self._connection.read_csv(
                literal, header=True, all_varchar=True, union_by_name=len(files) > 1, **settings
            )
        opened = (open_source(file, options.get("encoding")) for file in files)
        frames, marks = zip(
            *(_read_by_ourselves(f, options.get("sheet")) for f in opened), strict=True
        )
        self.separator = marks[0]
        return self._of_frame(pd.concat(frames, ignore_index=True))

    def error(self, message: str) -> NetexpError:
        return NetexpError(f"{self.name}: {message}")

    def find(self, wanted: Any, option: str) -> int:
        for key in (str, word):
            found = [c for c, name in enumerate(self.names) if key(name) == key(wanted)]
            if found:
                return found[0]
        raise self.error(
            f"there is no column {quote(wanted)}. Its columns are {listing(self.names, 12)}."
            f"{suggestion(wanted, self.names)} Give {option} one of them."
        )

    def sample(self, c: int, most: int = 2000) -> list[str]:
        """Some distinct values of a column, as text."""
        query = f"SELECT DISTINCT trim(c{c}::VARCHAR) FROM (SELECT c{c} FROM events LIMIT {most})"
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


@contextmanager
def opened(source: Any, options: dict[str, Any]) -> Iterator[Events]:
    duckdb = require("duckdb", "formats", "Reading a log")
    with (
        tempfile.TemporaryDirectory() as spill,
        duckdb.connect(config={**_SETTINGS, "temp_directory": spill}) as connection,
    ):
        try:
            connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = true")
            connection.execute("SET enable_progress_bar_print = false")
            yield Events(connection, source, options)
        except (duckdb.Error, OSError, EOFError) as error:
            name = source if isinstance(source, str | os.PathLike) else "The log"
            reason = " ".join(str(error).split("\n\n")[0].split())[:300]
            raise NetexpError(
                f"{name}: it cannot be read as a log ({reason}). Mend that, or save it again as "
                "Parquet, or as CSV in UTF-8 with a header."
            ) from None
