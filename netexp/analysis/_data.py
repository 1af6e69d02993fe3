"""From a table or a log to the sample of each column: capped, with its past and a prediction."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_between
from netexp._support.conventions import currency_column, on_codes, on_currencies, word
from netexp._support.ids import indexed, keyed, on_strangers, per_unit, rows_by_id
from netexp._support.messages import (
    DrawError,
    IncompatibleError,
    Message,
    NetexpError,
    Stop,
    count,
    listing,
    prefixed,
    private,
    quote,
    suggestion,
)
from netexp._support.types import Array
from netexp.analysis._learner import as_learner, cross_fitted, picks_columns
from netexp.analysis._metrics import Column, Mean, Metric, Quantile, TakeUp
from netexp.analysis._quantiles import Spread
from netexp.analysis._segments import MOST_SEGMENTS, NEWCOMERS
from netexp.analysis._specification import Specification, check_size, planned_periods
from netexp.analysis._triggers import triggers_of
from netexp.estimators import (
    Reader,
    takes_covariates,
)
from netexp.experiment import Assignment, Covariates, Log, in_unit_order, place_of
from netexp.inference import Sample, measured_covariates, outcome_array, take_up_array, with_weights
from netexp.io import measured_by, on_another_plan

_OUTSIZED = 0.2  # of all sampling weights, for one;
_OUTSIZED_TIMES = 20  # and times their mean
_LINEAR_BELOW = 0.01  # of the mean, under which the past of a logarithm is not stretched
_UNLABELLED = 0.02  # of the units, that may have no row and so no segment


class Data:
    """A table or a log, and how its columns become samples."""

    def __init__(self, Z: Assignment, asked: Specification, data: Any, X: Any) -> None:
        self.Z, self.asked = Z, asked
        self.metrics = asked.titled_metrics()
        self.reader = Reader(asked.estimator)
        self.log = data if isinstance(data, Log) else None
        self.planned = planned_periods(asked.planned, Z, self.log)
        self.against, self.arms = _arms_compared(Z, asked.against)
        self.read = measured_by(asked.estimator, Z, self.against)[: len(Z.outcome_units)]
        self.missing = asked.missing
        adjusts = takes_covariates(asked.estimator)
        self._uses_past = adjusts and self.reader.traits.uses_past
        if asked.learner is not None and not adjusts:
            raise IncompatibleError(
                "A learner's prediction is a covariate, which adjusted, dim, dose and time take. "
                "Use one of those, or leave the learner out."
            )
        self._learner = None if asked.learner is None else as_learner(asked.learner)
        self._X = None if X is None else measured_covariates(Z, X)
        self.covariate_names = tuple(map(str, X)) if isinstance(X, pd.DataFrame) else ()
        self._covariates: dict[Any, tuple[Covariates | None, Covariates | None]] = {}
        self.warnings = self._join(data)
        self.warnings += [x for metric in self.metrics.values() for x in metric.on_margins()]
        self.segment_labels = _newcomers(Z) if asked.by is None else self._labels(asked.by)
        self.triggers = (
            None if asked.triggered is None else triggers_of(Z, asked.triggered, self.log)
        )
        self.warnings += self.triggers.warnings if self.triggers else []
        self.covariate_table = X if isinstance(X, pd.DataFrame) else None
        weights = asked.sampling_weights
        self.sampling = None if weights is None else self._sampling_weights(weights)
        n_segments = (
            0 if self.segment_labels is None else min(self.segment_labels.nunique(), MOST_SEGMENTS)
        )
        check_size(len(self.metrics), len(self.arms), n_segments, self.planned or 0)

    def _join(self, data: Any) -> list[str]:
        """Join the data to the plan's units, and return the warnings that this brings."""
        Z, traits = self.Z, self.asked.traits
        names = list(dict.fromkeys(part.column for part in self.asked.parts))
        if "--by" in traits and traits["--by"] in names:
            raise NetexpError(
                f"{quote(traits['--by'])} is both an outcome and the segments. Segment by a trait "
                "from before the experiment: one that treatment changes gives false differences."
            )
        if self.log is not None:
            if not data.units.equals(Z.outcome_units):
                raise NetexpError("This log was read for other units. Pass the same Z to read_log.")
            _check_names(list(data.totals), [part.source for part in self.asked.parts])
            return [*data.warnings, *self._missed_waves(data, names)]
        if Z.law.n_periods:
            raise NetexpError(
                "This assignment changes over time, so its outcomes need a time. Read them with "
                "read_log (--time COLUMN)."
            )
        for part in (part for part in self.asked.parts if part.where):
            raise NetexpError(
                f"{quote(part.title)} filters events, and a table has one row a unit. Read a log "
                "(--time COLUMN), or leave its where out."
            )
        names = list(dict.fromkeys([*names, *traits.values()]))
        self._table, self.has_row, warnings = _joined(Z, data, names)
        self._is_filled = "listed" in getattr(data, "attrs", {})
        for part in (x for x in self.asked.parts if getattr(x, "aggregate", "") == "count"):
            raise NetexpError(
                f"{quote(part.title)} counts events, and a table has one row a unit. Read a log "
                "(--time COLUMN), or leave its aggregate out."
            )
        for name in dict.fromkeys(part.column for part in self.asked.parts):
            values = self.values(Mean(name))[self.read]
            warnings += [
                prefixed(f"In {quote(name)}, ", x) for x in on_codes(values[~np.isnan(values)])
            ]
        return warnings

    def has_begun(self, metric: Metric) -> bool:
        return all(part.until(self.log.n_periods if self.log else 1) for part in metric.parts)

    def so_far(self, part: Column) -> Column:
        """The column as far as the log goes: under planned looks, its window may be open."""
        if not self.planned or self.log is None:
            return part
        if part.window and part.window[1] > self.planned:
            raise NetexpError(
                f"The window ends with {self.log.period} {part.window[1]}, after the planned "
                f"{self.planned}."
            )
        if (so_far := part.until(self.log.n_periods)) is None:
            raise DrawError(Message("not_yet", "Its window has not begun."))
        return so_far  # type: ignore[no-any-return]

    def versus(self, arm: str | None) -> Assignment:
        return self.Z if arm is None else self.Z.versus(arm, self.against)

    def samples(self, metric: Metric, arm: str | None) -> list[Sample]:
        Z = self.versus(arm)
        return [self.sample(self.so_far(part), Z) for part in metric.parts]

    @property
    def drops_absent(self) -> bool:
        """Whether a unit without a row counts as lost, and not as 0."""
        return self.log.is_survey and self.missing == "drop" if self.log else not self._is_filled

    def _missed_waves(self, log: Log, names: list[Any]) -> list[Message]:
        if not log.is_survey or log.is_daily or self.missing == "drop":
            return []
        answers = np.array([log.counts[name][log.n_before :, self.read] for name in names])
        answers = answers[:, log.rows[log.n_before :].any(axis=1)].min(axis=0)
        text = (
            f"{count(np.sum(answers == 0), 'answer')} are absent or blank, of {answers.size:,} "
            "that the waves could have, and would count as 0. If those surveys were missed, leave "
            "them out with --missing drop. If they are true zeros, say --absent zero."
        )
        return [] if answers.all() else [Stop("absent_rows", text)]

    def _sampling_weights(self, weights: Any) -> Array:
        if self.Z.level is not None:
            raise IncompatibleError(
                "A two-stage trial takes no sampling weights, as its levels' means go by cluster. "
                "Leave them out, or analyse it as a cluster trial."
            )
        labels = self._labels(weights)
        values = outcome_array(self.Z.outcome_units, labels.to_numpy(), self.read)[0]
        bad = self.read & self.Z.about & ~(values >= 0) & self._measured()
        if bad.any() or not np.nansum(values) > 0:
            raise NetexpError(
                f"Sampling weights must be 0 or more, and not all 0, but {quote(labels.name)} is "
                f"negative or missing for {count(bad.sum(), 'unit')}: "
                f"{listing(self.Z.outcome_units[bad])}. Give every unit with an outcome its weight."
            )
        values = np.nan_to_num(np.maximum(values, 0), nan=float(np.nanmean(values[values > 0])))
        share = values.max() / values.sum()
        if share > _OUTSIZED and np.count_nonzero(values) * share > _OUTSIZED_TIMES:
            whose = private(f", that of {quote(self.Z.outcome_units[values.argmax()])},")
            text = (
                f"One sampling weight{whose} is {values.max():.12g}, or {share:.0%} of all, so the "
                "result would be largely about one unit. If it is a code or a slip, correct it."
            )
            self.warnings.append(Stop("outsized_weight", text))
        return values

    def _measured(self) -> Array:
        if self.log is None:
            return np.asarray(self._table.iloc[:, :1].notna().all(axis=1))
        return np.asarray(self.log.rows.any(axis=0))

    def _labels(self, by: Any) -> pd.Series:
        """A column by its name, or values by id."""
        if np.ndim(by):
            values = per_unit(self.Z.outcome_units, by, "by", fill=np.nan)
            return pd.Series(values, name=getattr(by, "name", None) or "segment").infer_objects()
        if self.log is None:
            return self._table[by]
        labels = next(x for name, x in self.log.labels.items() if word(name) == word(by))
        unseen = labels.isna().to_numpy() & ~self.log.rows[self.log.n_before :].any(axis=0)
        if unseen[self.read].mean() > _UNLABELLED and not self.drops_absent:
            raise NetexpError(
                f"{quote(by)} is known only for the units with a row, such as buyers, so it gives "
                "the outcome away. Take it from a file that lists every unit (--covariates FILE)."
            )
        return labels

    def _window(self, part: Column) -> slice:
        """The experiment's periods that a column covers, counted from 0."""
        if part.window is None:
            return slice(None)
        if self.log is None:
            raise NetexpError("A window of periods needs a log. Read one with read_log (--time).")
        if part.window[1] > self.log.n_periods:
            raise NetexpError(
                f"The window ends with {self.log.period} {part.window[1]}, but the log has only "
                f"{count(self.log.n_periods, self.log.period)} since the start. Shorten the "
                "window, wait, or say how long the experiment runs (--planned)."
            )
        return slice(part.window[0] - 1, part.window[1])

    def values(self, part: Column) -> Array:
        """One a unit; or for an estimator over time, by period and unit."""
        window = self._window(part)
        if self.log is None:
            column = self._table[part.column]
            column = column.dt.total_seconds() if column.dtype.kind == "m" else column
            kind = np.float64 if column.dtype.kind in "biuf" else object
            cells = column.to_numpy(kind, na_value=np.nan)
            values = outcome_array(self.Z.outcome_units, cells, self.read)[0]
            if isinstance(part, TakeUp):
                take_up_array(self.Z.outcome_units, values, part.column)
            is_any = getattr(part, "aggregate", "") == "any"
            return np.abs(np.sign(values)) if is_any else values
        if isinstance(part, TakeUp):
            _check_take_up(self.log, part.column)
        log = replace(self.log, aggregate=getattr(part, "aggregate", "count"))
        missed = log.is_survey and self.missing == "drop" and log.aggregate != "count"
        answers = log.counts[part.source][log.n_before :][window]
        if not self.reader.traits.over_time:
            values = log.over(part.source, window)
            if missed:  # a sum goes by the waves that a unit answered
                answered = answers.sum(axis=0) / max(answers.any(axis=1).sum(), 1)
                values = np.where(answered > 0, values, np.nan)
                values /= np.maximum(answered, 1e-300) if log.aggregate == "sum" else 1
            return values
        values = log.by_period(part.source)
        if isinstance(part, TakeUp):
            values = _still_taken(values, self.Z)
        counted = np.zeros(values.shape, bool)
        counted[window] = answers > 0 if missed else True
        counted[[*range(log.n_skipped), *log.lost]] = False
        return np.where(counted, values, np.nan)[: window.stop]

    def _adjusted_for(self, part: Column, uncapped: Array, cap: float) -> tuple[Any, Any, Any]:
        """The covariates, what a learner may see, and the periods before the start."""
        if not (self.log and self.log.n_before and self._uses_past and part.is_outcome):
            return self._X, self._X, None
        log = replace(self.log, aggregate=getattr(part, "aggregate", "mean"))
        in_logs = getattr(part, "log", False)
        key = part.source, log.aggregate, cap, in_logs
        if key not in self._covariates:
            past = log.past(part.source).astype(np.float64)
            if cap < np.inf and not self.reader.traits.over_time:
                # Else the units that the cap tames would rule the slope.
                sizes = np.abs(uncapped)
                kept = 1 - np.sum(sizes > cap) / max(int(np.sum(sizes > 0)), 1)
                most = past.abs().where(past != 0).quantile(kept)
                past = past.clip(-most, most, axis=1)
            features = self._beside(self._X, _like_logarithms(past) if in_logs else past)
            self._covariates[key] = self._X if self.reader.traits.over_time else features, features
        before = None
        if self.reader.traits.over_time and isinstance(part, Mean):
            known: Any = log.counts[part.source][: log.n_before] > 0
            if not (log.is_survey and self.missing == "drop"):
                known = log.rows[: log.n_before].any(axis=1, keepdims=True)
            before = np.where(known, np.clip(log.before(part.source), -cap, cap), np.nan)
            before = _like_logarithms(before) if in_logs else before
        return *self._covariates[key], before

    def _events(self, part: Quantile, values: Array) -> tuple[Array, Array, Array]:
        """The cell and the value of each event behind a quantile; and how many each cell has."""
        n = len(self.Z.measured)
        if self.log is None:
            cell = np.flatnonzero(~np.isnan(values))
            events, values = values[cell], np.where(np.isnan(values), np.nan, 1.0)
        else:
            cell, period, events = self.log.listed[part.source]
            if part.window is not None:
                inside = (period >= part.window[0] - 1) & (period < part.window[1])
                cell, period, events = cell[inside], period[inside], events[inside]
            cell = period * n + cell if values.ndim > 1 else cell
        if not events.size:
            raise DrawError(f"{quote(part.column)} has no values, so it has no quantile.")
        return cell, events, values

    def sample(self, part: Column, Z: Assignment) -> Sample:
        """``Z`` is the assignment, or one comparison of its arms."""
        uncapped, spread = self.values(part), None
        if self.sampling is not None:
            uncapped = np.where(self.sampling > 0, uncapped, np.nan)
        if isinstance(part, Quantile):
            cell, events, uncapped = self._events(part, uncapped)
            spread = Spread(cell, events, (*uncapped.shape[:-1], len(Z.measured)))
        cap = cap_of(uncapped, getattr(part, "cap", None))
        values = np.clip(uncapped, -cap, cap)
        if getattr(part, "log", False):
            values = self._logarithms(part, values)
        X, features, before = self._adjusted_for(part, uncapped, cap)
        if self._learner is not None and isinstance(part, Mean) and part.is_outcome:
            X = self._beside(X, self._prediction(part, features, values))
        if self.sampling is not None:  # a unit without weight needs no outcome
            values = np.where(self.sampling > 0, values, 0)
        sample = self.reader.sample(Z, values, X, before=before, missing=self.missing)
        sample = replace(
            sample, may_be_constant=not part.is_outcome, spread=spread, is_screened=True
        )
        return sample if self.sampling is None else with_weights(sample, self.sampling)

    def _logarithms(self, part: Column, values: Array) -> Array:
        if (bad := np.atleast_2d(values <= 0).any(axis=0) & self.read & self.Z.about).any():
            raise NetexpError(
                f"{quote(part.source)} is 0 or less for {count(bad.sum(), 'unit')}, which has no "
                f"logarithm: {listing(self.Z.outcome_units[bad])}. Leave log out, and cap the "
                "outcomes instead; or analyse whether it is above 0 (aggregate 'any')."
            )
        return np.asarray(np.log(np.where(values > 0, values, np.nan)))

    def since_trigger(self) -> Data:
        """The same, with each unit's periods counted from its own trigger, if those have times."""
        if (
            self.triggers is None
            or self.triggers.period is None
            or self.log is None
            or self.Z.law.n_periods
        ):
            return self
        data = copy.copy(self)
        data.log = self.log.from_own_start(self.triggers.period)
        return data

    def learns(self, part: Column) -> bool:
        """Whether its sample takes something from all of the outcomes, such as a cap."""
        return self._learner is not None or getattr(part, "cap", None) is not None

    def _beside(self, X: Covariates | None, more: pd.DataFrame) -> Covariates:
        added = measured_covariates(self.Z, more)
        added = added._replace(notes=(), unasked=tuple(added.names))
        return added if X is None else X.beside(added)

    def _prediction(self, part: Mean, features: Covariates | None, values: Array) -> pd.DataFrame:
        if features is None:
            raise NetexpError(
                "A learner predicts from covariates, and there are none. Give X (--covariates), "
                "or a log with a past."
            )
        y = pd.DataFrame(np.atleast_2d(values)).mean().to_numpy()
        table: Any = features.values
        if self.covariate_table is not None and picks_columns(self._learner):
            table = in_unit_order(self.Z.outcome_units, self.covariate_table)
            for name in features.unasked:  # a log's past
                table[name] = features.values[: len(table), features.names.index(name)]
        guess = cross_fitted(self._learner, self.Z, table, y)
        return pd.DataFrame({f"predicted {part.column}": guess}, self.Z.outcome_units)

    def notes(self, columns: list[Any]) -> list[Message]:
        """How these outcomes were adjusted."""
        notes = []
        if self.log and self.log.n_before and self._uses_past:
            notes.append(Message("past", f"Adjusted for each unit's own past {listing(columns)}."))
        elif self.log and self.log.n_before:
            text = "The log has a past, which dose or adjusted would use to narrow the interval."
            notes.append(Message("past_unused", text))
        if self._learner is not None:
            text = "Adjusted for a learner's prediction, made without each unit's own cluster."
            notes.append(Message("learner", text))
        return notes


def _like_logarithms(past: Any) -> Any:
    """A past may hold zeros. It is only a covariate, so any like curve serves."""
    return np.arcsinh(past / (_LINEAR_BELOW * np.nanmean(np.abs(past)) + 1e-300))


def cap_of(values: Array, share: float | None) -> float:
    """The cap on both tails: that quantile of the sizes of the values that are not 0."""
    if share is None:
        return np.inf
    share = check_between("cap", share, 0.5, 1)
    others = values[(values != 0) & ~np.isnan(values)]
    return float(np.quantile(np.abs(others), share)) if others.size else np.inf


def _check_take_up(log: Log, name: Any) -> None:
    totals = log.totals[name]
    if ((totals % 1 != 0) | (totals < 0) | (totals > log.counts[name])).any():
        raise NetexpError(
            f"Take-up must be 0 or 1, but {quote(name)} holds other values. Correct it, or name "
            "another column."
        )


def _still_taken(took: Array, Z: Assignment) -> Array:
    """What was once taken up stays so, unless the treatment has since been withdrawn."""
    ever = np.maximum.accumulate(took)
    if Z.measured is not Z or not Z.law.n_periods:
        return ever
    schedule = Z.schedule[: len(took)]
    return np.where(np.maximum.accumulate(schedule) > schedule, took, ever)


def _check_names(columns: Sequence[Any], names: Sequence[Any]) -> None:
    for name in names:
        n_named = list(columns).count(name)
        if n_named != 1:
            raise NetexpError(
                f"data has {n_named or 'no'} column{'s' * bool(n_named)} named {quote(name)}. "
                f"It has {listing(columns, 12)}.{suggestion(name, map(str, columns))}"
            )


def _joined(
    Z: Assignment, data: Any, names: Sequence[Any]
) -> tuple[pd.DataFrame, Array, list[str]]:
    units = Z.outcome_units
    table = indexed(keyed(data), units)
    if not isinstance(table, pd.DataFrame):
        raise NetexpError(
            f"data must be a DataFrame indexed by id, or from read_log; got {type(data).__name__}."
        )
    _check_names(table.columns, names)
    rows, strangers = rows_by_id(units, table.index, "data")
    warnings: list[str] = []
    if len(strangers):
        warnings.append(on_strangers(count(len(strangers), "id"), strangers, units[rows < 0]))
    warnings += on_another_plan(Z, table.iloc[rows[rows >= 0]], np.flatnonzero(rows >= 0), names)
    if (c := currency_column([*table], names)) is not None:
        warnings += on_currencies(table.columns[c], table.iloc[:, c].dropna().unique())
    has_row = rows >= 0 if "listed" not in table.attrs else units.isin(table.attrs["listed"])
    return table[list(names)].reset_index(drop=True).reindex(rows), has_row, warnings


def _newcomers(Z: Assignment) -> Any:
    """Their ties may come from the treatment, so they are a segment of their own."""
    if Z.law.joined is None or Z.measured is not Z:
        return None
    return pd.Series(np.where(Z.law.joined, "newcomers", "from the start"), name=NEWCOMERS)


def _arms_compared(Z: Assignment, against: Any) -> tuple[str | None, list[str | None]]:
    """The arm that the others are set against, and those others. Unnamed arms are None."""
    names = Z.law.arm_names
    if against is not None and not names:
        raise NetexpError("against names one of several arms, and this plan has no named arms.")
    against = names[0 if against is None else place_of(against, names)] if names else None
    return against, [name for name in names if name != against] or [None]
