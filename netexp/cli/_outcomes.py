"""The options of netexp estimate that say what to read, and the reading of it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from netexp._support.messages import Message, NetexpError, count, listing, quote, silenced
from netexp.cli import _output
from netexp.cli._metrics_file import as_metric, read_entries
from netexp.cli._options import LOG, Aggregate, Files, IdColumn, TimeColumn, noted, option

_ADJUST = "Adjustment"


class Read(NamedTuple):
    """As `analyze` takes them, under the file's own names."""

    data: Any
    outcomes: list[str]
    ratios: list[tuple[str, str]]
    take_up: str | None
    metrics: list[Any]
    rows: Any = None  # the table, unless it is a log
    listed: Any = None  # the units that have a row, where the others were given zeros

    def check_covers(self, values: Any, flag: str) -> Any:
        """What is known only of those with an event would tell the outcome itself."""
        if self.listed is not None and values.dropna(how="all").index.isin(self.listed).all():
            raise NetexpError(
                f"{flag} names a column that exists only for the units with a row, such as buyers, "
                "so it gives the outcome away. With --absent zero, take it from a file that lists "
                "every unit (--covariates FILE)."
            )
        return values


def _check_sheet(rows: Any, Z: Any) -> None:
    listed = rows.table.numbers(rows.table.find("treated", "it"))
    wrong = listed == 1 - Z[rows.at]
    if wrong.any():
        _output.warning(
            f"{rows.table.source.path}: the treated column disagrees with the plan for "
            f"{count(wrong.sum(), 'unit')}: {listing(Z.units[rows.at[wrong]])}. The plan's "
            "treatment is used. Check that this sheet belongs to this plan, and that its "
            "columns were sorted together."
        )


def _pair(text: str, has: Any = None) -> tuple[str, str]:
    splits = [(text[:k], text[k + 1 :]) for k, mark in enumerate(text) if mark == "/"]
    if len(splits) > 1 and has:  # a name may hold a slash itself
        splits = [split for split in splits if all(has(name.lower()) for name in split)]
    if len(splits) != 1:
        raise NetexpError(f"--ratio needs two columns, as in clicks/views; got {quote(text)}.")
    return splits[0]


@dataclass
class Outcomes:
    id: IdColumn = None
    outcome: Annotated[
        list[str] | None, option("--outcome", "A column of outcomes; may be repeated.", "COLUMN")
    ] = None
    ratio: Annotated[
        list[str] | None,
        option("--ratio", "A ratio of two columns' means; may be repeated.", "A/B"),
    ] = None
    quantile: Annotated[
        list[str] | None,
        option("--quantile", "A quantile, as in latency:0.95; may be repeated.", "COLUMN:Q"),
    ] = None
    metrics: Annotated[
        Path | None,
        option("--metrics", "Metrics with their own windows, caps and margins.", "FILE.toml"),
    ] = None
    take_up: Annotated[
        str | None, option("--take-up", "The 0/1 column of who took it up.", "COLUMN")
    ] = None
    absent: Annotated[
        str | None, option("--absent", "zero: a unit without a row has outcomes of 0.", "zero")
    ] = None
    time: TimeColumn = None
    start: Annotated[
        str | None,
        option("--start", "Earlier rows are the past; by default the plan's.", "WHEN", LOG),
    ] = None
    end: Annotated[
        str | None, option("--end", "The last date or wave that counts.", "WHEN", LOG)
    ] = None
    aggregate: Aggregate = "sum"

    def _metrics(self, own_name: Callable[[str], str]) -> list[Any]:
        entries = [] if self.metrics is None else read_entries(self.metrics)
        for text in self.quantile or ():
            column, _, q = text.rpartition(":")
            if not column or not re.fullmatch(r"0?\.\d+", q):
                raise NetexpError(
                    f"--quantile needs a column and a share, as in latency:0.95; got {quote(text)}."
                )
            entries.append({"column": column, "q": float(q)})
        return [as_metric(entry, own_name) for entry in entries]

    def read(self, path: Path, Z: Any, files: Files) -> Read:
        from netexp._support.checks import check_choice

        check_choice("--absent", self.absent or "zero", ("zero",))
        if self.time is not None:
            return self._log(path, Z, files)
        if Z.law.n_periods or self.start or self.end or self.aggregate != "sum":
            cause = (
                "This plan changes over time, so it"
                if Z.law.n_periods
                else "A window or an aggregate"
            )
            raise NetexpError(f"{cause} needs a log. Name its column of times with --time.")
        return self._table(path, Z, files)

    def _log(self, path: Path, Z: Any, files: Files) -> Read:
        import netexp as ne
        from netexp._support.columns import word

        pairs = [_pair(text) for text in self.ratio or ()]
        others = [name for pair in pairs for name in pair] + [self.take_up] * bool(self.take_up)
        in_full = [part.column for metric in self._metrics(str) for part in metric.parts]
        if self.take_up and not (self.outcome or pairs or in_full):
            raise NetexpError("With --take-up, name the log's outcome with --outcome.")
        window: dict[str, Any] = {"start": self.start, "end": self.end, "aggregate": self.aggregate}
        asked = [str(name) for name in dict.fromkeys([*in_full, *(self.outcome or ()), *others])]
        window["absent"] = self.absent
        with silenced():  # the analysis gives those of its warnings that hold
            log = ne.read_log(
                path, Z, time=str(self.time), outcomes=asked, id=self.id, **window, **vars(files)
            )
        own = {word(name): name for name in log.totals} | {name: name for name in log.totals}

        def own_name(name: str) -> str:
            return own.get(name) or own[word(name)]

        names = [own_name(name) for name in self.outcome or ()] if asked else list(log.totals)
        return Read(
            log,
            names,
            [(own_name(a), own_name(b)) for a, b in pairs],
            self.take_up and own_name(self.take_up),
            self._metrics(own_name),
        )

    def _table(self, path: Path, Z: Any, files: Files) -> Read:
        import pandas as pd

        from netexp.io import UnitTable

        rows = UnitTable.read(path, Z, self.id, self.outcome or [], **vars(files))
        if rows.is_assignment_sheet and Z.measured is Z:
            _check_sheet(rows, Z)
        columns: dict[int, Any] = {}

        def read(at: int) -> str:
            columns[at] = rows.numbers(at)
            return str(columns[at].name)

        def column(name: str, flag: str) -> str:
            return read(rows.table.find(name, flag))

        pairs = [_pair(text, rows.has) for text in self.ratio or ()]
        pairs = [(column(a, "--ratio"), column(b, "--ratio")) for a, b in pairs]
        take_up = self.take_up and column(self.take_up, "--take-up")
        names = [column(name, "--outcome") for name in self.outcome or ()]
        metrics = self._metrics(lambda name: column(name, "the metric"))
        if not (names or pairs or metrics):
            names = [read(rows.outcome_column(None, besides=list(columns)))]
        units = Z.outcome_units
        data = pd.DataFrame({x.name: x.to_numpy() for x in columns.values()}, units[rows.at])
        noted(rows.noted(data, list(columns)))
        n_absent = len(units) - len(data)
        listed = None
        if self.absent and n_absent:
            listed = data.index
            _output.note(f"Took the outcomes of {count(n_absent, 'unit')} without a row as 0.")
            data = data.reindex(units, fill_value=0.0)
            data.attrs = {"listed": listed}
        elif (
            n_absent > len(data) and (data.fillna(0) != 0).all(axis=None) and not Z.has_isolated_set
        ):
            text = (
                "Most units have no row, and no outcome is 0. If only units with an event are "
                "listed, such as buyers, dropping the others gives a wrong effect: say --absent "
                "zero."
            )
            _output.warning(Message("missing_code", text))
        return Read(data, names, pairs, take_up, metrics, rows, listed)


@dataclass
class Adjustment:
    covariates: Annotated[
        Path | None,
        option("--covariates", "Pre-treatment covariates of every unit.", "FILE", _ADJUST),
    ] = None
    covariate: Annotated[
        list[str] | None,
        option("--covariate", "Use only this column; may be repeated.", "COLUMN", _ADJUST),
    ] = None
    categorical: Annotated[
        list[str] | None,
        option("--categorical", "A column whose numbers are categories.", "COLUMN", _ADJUST),
    ] = None
    cap: Annotated[
        float | None,
        option("--cap", "Cap each metric at this quantile, such as 0.999.", "P", _ADJUST),
    ] = None
    learner: Annotated[
        str | None,
        option("--learner", "boosting: predict each metric from the covariates.", "NAME", _ADJUST),
    ] = None

    def check(self, estimator: Any) -> None:
        from netexp.estimators import AdjustingEstimator

        if (self.covariates or self.covariate) and not isinstance(estimator, AdjustingEstimator):
            raise NetexpError("--covariates needs --estimator adjusted, dim or dose. Add one.")

    def read(self, outcomes: Path, read: Read, Z: Any, id: str | None, files: Files) -> Any:
        """Without a file of their own, the named covariates are among the outcomes."""
        import netexp as ne

        if not self.covariates:
            named = [*(self.covariate or ()), *(self.categorical or ())]
            if not named:
                return None
            if not self.covariate or read.rows is None or not all(map(read.rows.table.has, named)):
                raise NetexpError(
                    "--covariate and --categorical name columns of a file. Add --covariates."
                )
        path = self.covariates or outcomes
        same_file = path.resolve() == outcomes.resolve()
        named_columns: dict[str, Any] = {
            "columns": self.covariate,
            "categorical": self.categorical or (),
        }
        X = ne.read_covariates(
            path, Z, id=id if same_file else None, **named_columns, **files.others()
        )
        if same_file and read.rows is not None and any(name in X for name in read.data):
            raise NetexpError(
                "The outcome cannot be a covariate. Name the columns with --covariate."
            )
        return noted(read.check_covers(X, "--covariate"))

    def trait(self, name: str, flag: str, read: Read, Z: Any, files: Files) -> Any:
        """The column among the outcomes, unless only the covariates have it for everyone."""
        from netexp.io import UnitTable

        rows = read.rows
        if self.covariates and (
            rows is None or not rows.table.has(name) or len(rows.at) < len(Z.outcome_units)
        ):
            other = UnitTable.read(self.covariates, Z, None, [name], **files.others())
            rows = other if other.table.has(name) else rows
        if rows is None:
            return name  # of a log's column
        at = rows.table.find(name, flag)
        values = noted(
            read.check_covers(rows.labels(at) if flag == "--by" else rows.numbers(at), flag)
        )
        return values.name if rows is read.rows and values.name in read.data else values
