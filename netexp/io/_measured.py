"""All that one analysis reads, from a table or a log, in one pass."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from netexp._support.checks import check_choice
from netexp._support.conventions import word
from netexp._support.findings import warn
from netexp._support.messages import Message, NetexpError, count, note
from netexp.experiment import Assignment, Needs
from netexp.io._log import LogOptions, fetch_log
from netexp.io._unit_tables import UnitTable, noted, read_covariates


class Wanted(NamedTuple):
    """Columns, by the names that the user gave them."""

    outcomes: dict[Any, str]  # and the option that named each
    guess_outcome: bool  # whether the data's own is wanted too
    traits: dict[str, Any]  # by option: --by, --sampling-weights
    covariates: Sequence[str]
    categorical: Sequence[str]
    needs: Needs
    is_past: bool = False  # whether a log is read whole, and not from the plan's start


class Measured(NamedTuple):
    data: Any  # a DataFrame by id, or a Log
    names: dict[Any, Any]  # the data's own spelling of each outcome that was wanted
    guessed: list[str]
    traits: dict[str, Any]  # by option: values by id, or a name in the data
    X: Any


def _with_absent(data: pd.DataFrame, Z: Assignment, absent: str | None) -> pd.DataFrame:
    """Where units without a row get zeros, ``attrs["listed"]`` has those with one."""
    n_absent = len(Z.outcome_units) - len(data)
    if absent and n_absent:
        note(f"Took the outcomes of {count(n_absent, 'unit')} without a row as 0.")
        whole = data.reindex(Z.outcome_units, fill_value=0.0)
        whole.attrs = {"listed": data.index}
        return whole
    has_no_zero = n_absent > len(data) and (data.fillna(0) != 0).all(axis=None)
    if has_no_zero and not Z.has_isolated_set:
        text = (
            "Most units have no row, and no outcome is 0. If only units with an event are listed, "
            "such as buyers, dropping the others gives a wrong effect: say --absent zero."
        )
        warn(Message("missing_code", text))
    return data


def _for_everyone(values: Any, data: Any, flag: str) -> Any:
    """What is known only of those with an event would tell the outcome itself."""
    listed = getattr(data, "attrs", {}).get("listed")
    if listed is not None and values.dropna(how="all").index.isin(listed).all():
        raise NetexpError(
            f"{flag} names a column that exists only for the units with a row, such as buyers, so "
            "it gives the outcome away. With --absent zero, take it from a file that lists every "
            "unit (--covariates FILE)."
        )
    return noted(values)


def _of_table(rows: UnitTable, Z: Assignment, wanted: Wanted, absent: str | None) -> Measured:
    places = {name: rows.table.find(name, flag) for name, flag in wanted.outcomes.items()}
    guessed = [rows.outcome_column(None, [*places.values()])] if wanted.guess_outcome else []
    read = list(dict.fromkeys([*places.values(), *guessed]))
    rows.check_outcomes(read, Z)
    columns = {rows.table.name(c): rows.numbers(c).to_numpy() for c in read}
    data = noted(rows.with_notes(pd.DataFrame(columns, Z.outcome_units[rows.at]), read))
    names = {name: rows.table.name(c) for name, c in places.items()}
    return Measured(
        _with_absent(data, Z, absent), names, [*map(rows.table.name, guessed)], {}, None
    )


def _of_log(source: Any, Z: Assignment, wanted: Wanted, options: LogOptions) -> Measured:
    if wanted.outcomes and wanted.guess_outcome:
        raise NetexpError("With --take-up, name the log's outcome with --outcome.")
    options = options._replace(outcomes=[*wanted.outcomes])
    if wanted.is_past:
        calendar: dict[str, Any] = {
            name: getattr(options, name) or Z.info.get(name) for name in ("period", "time_zone")
        }
        options = options._replace(**calendar)
    log = fetch_log(source, Z.network if wanted.is_past else Z, options, wanted.needs)
    own = {word(name): name for name in log.totals} | {name: name for name in log.totals}
    in_order = dict(zip(wanted.outcomes, log.totals, strict=False))  # for those given by number
    names = {x: own.get(x) or own.get(word(x)) or in_order[x] for x in wanted.outcomes}
    return Measured(log, names, [*log.totals] * wanted.guess_outcome, {}, None)


def _covariates(path: Any, source: Any, found: Measured, Z: Assignment, **options: Any) -> Any:
    same_file = isinstance(source, str | os.PathLike) and os.path.realpath(
        path
    ) == os.path.realpath(source)
    options["id"] = options["id"] if same_file else None
    X = read_covariates(path, Z, **options)
    if same_file and isinstance(found.data, pd.DataFrame) and any(x in X for x in found.data):
        raise NetexpError("The outcome cannot be a covariate. Name the columns with --covariate.")
    return _for_everyone(X, found.data, "--covariate")


def read_measured(
    source: Any, X: Any, Z: Assignment, wanted: Wanted, options: LogOptions
) -> Measured:
    """``source`` is a path, or with ``options.time`` any log. ``X`` may be a path too.

    A trait is a column of the outcomes, unless only the file of covariates has it for everyone.
    """
    check_choice("absent", options.absent or "zero", ("zero",))
    any_file: dict[str, Any] = {
        "encoding": options.encoding,
        "decimal": options.decimal,
        "na": options.na,
    }
    X_path = X if isinstance(X, str | os.PathLike) else None
    rows: UnitTable | None = None
    if options.time is None:
        if (
            Z.law.n_periods
            or any((options.start, options.end, options.period, options.time_zone))
            or options.aggregate != "sum"
        ):
            cause = (
                "This plan changes over time, so it"
                if Z.law.n_periods
                else "A window, a period or an aggregate"
            )
            raise NetexpError(f"{cause} needs a log. Name its column of times with --time.")
        rows = UnitTable.read(
            source, Z, options.id, [*wanted.outcomes], sheet=options.sheet, **any_file
        )

    homes: dict[str, UnitTable | None] = dict.fromkeys(wanted.traits, rows)
    for flag, name in wanted.traits.items() if X_path else ():
        if rows is None or not rows.table.has(name) or len(rows.at) < len(Z.outcome_units):
            other = UnitTable.read(X, Z, None, [name], **any_file)
            homes[flag] = other if other.table.has(name) else rows
    if rows is None:
        labels = tuple(name for flag, name in wanted.traits.items() if homes[flag] is None)
        found = _of_log(
            source, Z, wanted._replace(needs=wanted.needs._replace(labels=labels)), options
        )
    else:
        found = _of_table(rows, Z, wanted, options.absent)

    named = [*wanted.covariates, *wanted.categorical]
    if named and not X_path:
        if not wanted.covariates or rows is None or not all(map(rows.table.has, named)):
            raise NetexpError(
                "--covariate and --categorical name columns of a file. Add --covariates."
            )
        X_path = source
    if X_path:
        chosen = {"columns": wanted.covariates, "categorical": wanted.categorical}
        X = _covariates(X_path, source, found, Z, id=options.id, **chosen, **any_file)

    traits = dict(wanted.traits)
    for flag, home in ((flag, home) for flag, home in homes.items() if home is not None):
        at = home.table.find(traits[flag], flag)
        values = _for_everyone(
            home.labels(at) if flag == "--by" else home.numbers(at), found.data, flag
        )
        traits[flag] = values.name if home is rows and values.name in found.data else values
    return found._replace(traits=traits, X=X)
