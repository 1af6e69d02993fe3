"""A log is one or more parts. Each becomes the view ``events`` in an embedded DuckDB.

That is the one engine. It runs where a part lies: in this process, or on a worker of Dask or Spark.
It installs nothing and opens no URL. A user's text reaches a query only as a parameter, and columns
go by their place, as c0, c1 and so on.
"""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import pandas as pd

from netexp._support.messages import NetexpError, quote, require
from netexp._support.progress import progress
from netexp._support.types import T
from netexp.io._bytes import Source
from netexp.io._cells import cell_text, from_frame

_SAMPLED = 2000  # rows from which a column's kind is judged
_BATCH = 1 << 20  # rows that are fetched at once
_OF_ONE_TYPE = ("string", "date", "empty")
_EXACT_UP_TO = {"FLOAT": 2**24, "DOUBLE": 2**53}
# Polars keeps a UUID as its 16 bytes.
_BYTES = (
    "CASE WHEN octet_length({0}) = 16 AND length({0}::VARCHAR) > 16 "
    "THEN hex({0})::UUID::VARCHAR ELSE {0}::VARCHAR END"
)
_SETTINGS = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "preserve_insertion_order": False,
    "memory_limit": "900MB",  # past which DuckDB works on disk
}


class Part(NamedTuple):
    connection: Any
    names: list[str]
    types: list[str]
    n_rows: int  # roughly

    def rows(self, query: str, **parameters: Any) -> list[Any]:
        return list(self.connection.execute(query, parameters).fetchall())

    def arrays(self, query: str) -> dict[str, Any]:
        return dict(self.connection.execute(query).fetchnumpy())

    def batches(self, query: str) -> Any:
        return _batches(self.connection.sql(query))

    def run(self, query: str) -> None:
        """A pass over the whole part, with progress, which Ctrl-C stops."""
        with ThreadPoolExecutor(1) as pool, progress("Reading the log", 100) as advance:
            work = pool.submit(self.connection.execute, query)
            shown = 0
            try:
                while not wait([work], 0.1).done:
                    while shown < getattr(self.connection, "query_progress", float)():
                        advance()
                        shown += 1
            except BaseException:
                self.connection.interrupt()
                raise
            work.result()


def _batches(relation: Any) -> Any:
    relation = relation.select("*")  # a copy, as DuckDB 1.3 streams a relation only once
    reader = getattr(relation, "to_arrow_reader", None) or relation.fetch_arrow_reader  # before 1.5
    return reader(_BATCH)


@contextmanager
def connected() -> Iterator[Any]:
    duckdb = require("duckdb", "formats", "Reading a log")
    with (
        tempfile.TemporaryDirectory() as spill,
        duckdb.connect(config={**_SETTINGS, "temp_directory": spill}) as connection,
    ):
        connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = true")
        connection.execute("SET enable_progress_bar_print = false")
        yield connection


def on_part(work: Callable[[Part], T], relation_in: Callable[[Any], Any], n_rows: int) -> T:
    with connected() as connection:
        relation = relation_in(connection)
        relation.create_view("given")
        types = [*map(str, relation.types)]
        places = ", ".join(f"c{c}" for c in range(len(types)))
        columns = (_BYTES.format(f"c{c}") if x == "BLOB" else f"c{c}" for c, x in enumerate(types))
        rows = f"SELECT {', '.join(columns)} FROM given AS named({places})"
        connection.execute(f"CREATE VIEW events({places}) AS {rows}")
        return work(Part(connection, relation.columns, types, n_rows))


def _with_index(table: pd.DataFrame) -> pd.DataFrame:
    is_new = any(name and name not in table for name in table.index.names)
    return table.reset_index() if is_new else table


def _for_duckdb(column: pd.Series) -> pd.Series:
    """DuckDB would type a mixed column by its first cells, and knows no periods."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype == object and pd.api.types.infer_dtype(column) not in _OF_ONE_TYPE:
        column = column.map(cell_text, na_action="ignore").astype(object)
    is_text = column.dtype == object or isinstance(column.dtype, pd.StringDtype)
    return column.astype(object).where(column.notna(), None) if is_text else column


def relation_of(table: Any, connection: Any) -> Any:
    """A pandas or Arrow table for DuckDB. Names that repeat are told apart."""
    if not isinstance(table, pd.DataFrame):
        return connection.from_arrow(
            table.rename_columns([f"c{c}" for c in range(table.num_columns)])
        )
    frame = _with_index(table)
    columns = {place: _for_duckdb(column) for place, (_, column) in enumerate(frame.items())}
    names = [
        f"{name}" + f" {c}" * bool(again)
        for c, (name, again) in enumerate(zip(frame, frame.columns.duplicated(), strict=True))
    ]
    return connection.from_df(pd.DataFrame(columns, copy=False).set_axis(names, axis=1))


def _on_table(work: Callable[[Part], T], table: Any) -> T:
    return on_part(work, partial(relation_of, table), len(table))


def _head(part: Part) -> tuple[list[str], pd.DataFrame]:
    rows = part.rows(f"SELECT COLUMNS(*)::VARCHAR FROM events LIMIT {_SAMPLED}")
    return part.types, pd.DataFrame(rows, columns=part.names, dtype=object)


class Events:
    """A log. ``head`` has its first rows, as the table reader would give them."""

    separator: str | None = None
    n_rows = 0  # roughly, where that is known without a pass

    def __init__(self, name: str) -> None:
        self.name = name
        self.types, rows = self.in_first_rows(_head)
        if len(names := self._names()) == rows.shape[1]:  # DuckDB renames those that look alike
            rows.columns = names
        self.head = from_frame(Source(name, b"", 0), "a log", rows)
        self.names = list(rows.columns)
        self.error = self.head.error

    def scan(self, work: Callable[[Part], T], merge: Callable[[list[T]], T]) -> T:
        """One pass: some work on each part, whose results are merged in any order."""
        raise NotImplementedError

    def in_first_rows(self, work: Callable[[Part], T]) -> T:
        return self.scan(work, lambda parts: parts[0])

    def _names(self) -> list[str]:
        """The columns' names as they are written, where those can be told."""
        return []

    def zone_of(self, c: int) -> Any:
        """The time zone that a column's type states, if any."""
        return None

    def check_exact(self, ids: Sequence[int]) -> None:
        """Refuse ids that floats have rounded, as pandas makes floats of ids with a blank."""
        for c in (c for c in ids if self.types[c] in _EXACT_UP_TO):
            if any(abs(float(cell)) > _EXACT_UP_TO[self.types[c]] for cell in self.sample(c)):
                raise self.error(
                    f"the ids in {quote(self.names[c])} are floats, which have rounded the long "
                    "ones. Keep them as text or as integers, such as pandas' Int64."
                )

    def sample(self, c: int) -> list[str]:
        """Some distinct cells of a column."""
        return sorted(set(self.head.column(c)) - {""})

    def distinct(self, text: str) -> list[str]:
        """Every value of an expression, from one more pass."""
        query = f"SELECT DISTINCT {text} AS cell FROM events WHERE cell IS NOT NULL"
        cells = self.scan(lambda part: set(part.arrays(query)["cell"]), lambda x: set().union(*x))
        return sorted(cells)

    def check_parts(self, columns: Sequence[int]) -> None:
        """Refuse a part that lacks one of these columns."""

    def place_of(self, c: int, cell: str) -> str:
        """The log's name; or where it is text, the file and line of a row with that cell."""
        return self.name


class Tables(Events):
    """A table of pandas, Arrow, Polars, DuckDB, Dask or Spark."""

    def __init__(self, table: Any) -> None:
        self._library = type(table).__module__.partition(".")[0].lstrip("_").partition("_")[0]
        if self._library not in ("pandas", "pyarrow", "polars", "duckdb", "dask", "pyspark"):
            raise NetexpError(f"A log is a path or a table; got {type(table).__name__}.")
        self._table = table.lazy() if self._library == "polars" else table
        self.n_rows = len(table) if self._library in ("pandas", "pyarrow") else 0
        super().__init__("The log")

    @contextmanager
    def _in_its_engine(self) -> Iterator[None]:
        try:
            yield
        except (NetexpError, MemoryError):
            raise
        except Exception as error:  # each engine has errors of its own, such as for a lost worker
            reason = " ".join(f"{type(error).__name__}: {error}".split())[:300]
            raise NetexpError(
                f"The log's engine could not sum it ({reason}). Nothing was read. Check that any "
                "workers run and have netexp with its formats extra, and try again."
            ) from None

    def in_first_rows(self, work: Callable[[Part], T]) -> T:
        return _on_table(work, self._first)

    @cached_property
    def _first(self) -> Any:
        table = self._table
        with self._in_its_engine():
            if self._library == "dask":
                heads = (part.head(_SAMPLED, compute=False).compute() for part in table.partitions)
                table = next(filter(len, heads), table.dtypes.to_frame().T[:0])
            elif self._library == "polars":
                table = table.head(_SAMPLED).collect().to_arrow()
            elif self._library == "duckdb":
                table = _batches(table.limit(_SAMPLED)).read_all()
            elif self._library == "pyspark":
                table = table.limit(_SAMPLED).toArrow()
            else:
                table = table[:_SAMPLED]
        return _with_index(table) if isinstance(table, pd.DataFrame) else table

    def _names(self) -> list[str]:
        return [*map(str, getattr(self._first, "column_names", self._first.columns))]

    def zone_of(self, c: int) -> Any:
        if self._library in ("duckdb", "pyspark"):  # there it is the session's, and not the data's
            return None
        is_frame = isinstance(self._first, pd.DataFrame)
        return getattr(
            self._first.dtypes.iloc[c] if is_frame else self._first.schema[c].type, "tz", None
        )

    def scan(self, work: Callable[[Part], T], merge: Callable[[list[T]], T]) -> T:
        if self._library in ("pandas", "pyarrow"):
            return _on_table(work, self._table)
        with self._in_its_engine():
            return reduce(lambda *both: merge([*both]), self._results(work, merge))

    def _results(self, work: Callable[[Part], T], merge: Callable[[list[T]], T]) -> Iterator[T]:
        import pyarrow as pa

        table, on_table = self._table, partial(_on_table, work)

        def on_batches(batches: Any) -> Iterator[Any]:
            if rows := list(batches):
                yield pa.record_batch(
                    {"result": [pickle.dumps(on_table(pa.Table.from_batches(rows)))]}
                )

        if self._library == "dask":
            from dask import delayed

            parts = [delayed(on_table)(part) for part in table.to_delayed()]
            while len(parts) > 1:  # so that only the whole log's sums come back
                parts = [delayed(merge)(parts[k : k + 4]) for k in range(0, len(parts), 4)]
            yield parts[0].compute()
        elif self._library == "pyspark":
            rows = table.mapInArrow(on_batches, "result binary").toLocalIterator(True)
            yield from (pickle.loads(row.result) for row in rows)
        elif self._library == "polars":
            yield from (on_table(x.to_arrow()) for x in table.collect_batches(chunk_size=_BATCH))
        else:
            yield from (on_table(pa.Table.from_batches([batch])) for batch in _batches(table))
