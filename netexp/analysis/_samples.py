"""From a table or a log to the sample of each column: capped, with its past and a prediction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_between, check_choice
from netexp._support.ids import indexed, keyed, near_misses, per_unit, rows_by_id
from netexp._support.messages import (
    IncompatibleError,
    Message,
    NetexpError,
    count,
    listing,
    quote,
    suggestion,
)
from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.analysis._log import Log
from netexp.analysis._metrics import Mean, TakeUp
from netexp.assignment import Assignment
from netexp.estimators import (
    AdjustingEstimator,
    BaseEstimator,
    Covariates,
    Reader,
    Sample,
    measured_covariates,
    outcome_array,
    take_up_array,
)

_FOLDS = 5


class Data:
    """A table or a log, and how its columns become samples."""

    def __init__(
        self,
        Z: Assignment,
        data: Any,
        names: list[Any],
        estimator: BaseEstimator,
        *,
        X: Any,
        missing: str | None,
        learner: Any,
    ) -> None:
        self.Z = Z
        self.reader = Reader(estimator)
        self.read = estimator.reads(Z.measured)[: len(Z.outcome_units)]
        self.missing = missing
        self.adjusts = isinstance(estimator, AdjustingEstimator)
        self._uses_past = self.adjusts and self.reader.traits.uses_past
        if learner is not None and not self.adjusts:
            raise IncompatibleError(
                "A learner's prediction is a covariate, which adjusted, dim, dose and time take. "
                "Use one of those, or leave the learner out."
            )
        self._learner = None if learner is None else _as_learner(learner)
        self._X = None if X is None else measured_covariates(Z, X)
        self.log = data if isinstance(data, Log) else None
        if self.log is not None:
            if not data.units.equals(Z.outcome_units):
                raise NetexpError("This log was read for other units. Pass the same Z to read_log.")
            _check_names(list(data.totals), names)
            self.warnings = list(data.warnings)
        elif Z.law.n_periods:
            raise NetexpError(
                "This assignment changes over time, so its outcomes need a time. Read them with "
                "read_log (--time COLUMN)."
            )
        else:
            self._table, self.warnings = _joined(Z.outcome_units, data, names)

    def labels(self, by: Any) -> pd.Series:
        """Of the segments: a column by its name, or values by id."""
        if np.ndim(by):
            values = per_unit(self.Z.outcome_units, by, "by", fill=np.nan)
            return pd.Series(values, name=getattr(by, "name", None) or "segment").infer_objects()
        return self._table[by]

    def values(self, part: Mean) -> Array:
        """One a unit; or for an estimator over time, by period and unit."""
        if self.log is None:
            column = self._table[part.column]
            kind = np.float64 if column.dtype.kind in "biuf" else object
            cells = column.to_numpy(kind, na_value=np.nan)
            values = outcome_array(self.Z.outcome_units, cells, self.read)[0]
            if isinstance(part, TakeUp):
                take_up_array(self.Z.outcome_units, values, part.column)
            return values
        log = replace(self.log, aggregate=part.aggregate)
        if not self.reader.traits.over_time:
            return np.asarray(log.to_frame()[part.column])
        values = log.during(part.column)
        if isinstance(part, TakeUp):
            values = _still_taken(values, self.Z)
        return np.where(np.arange(len(values))[:, None] < log.n_skipped, np.nan, values)

    def sample(self, part: Mean) -> Sample:
        uncapped = self.values(part)
        cap = cap_of(uncapped, part.cap)
        values = np.minimum(uncapped, cap)
        X, features, before = self._X, self._X, None
        if self.log and self.log.n_before and self._uses_past and part.is_outcome:
            log = replace(self.log, aggregate=part.aggregate)
            past = log.past(part.column).astype(np.float64)
            if self.reader.traits.over_time:
                before = np.minimum(log.before(part.column), cap)
            elif part.cap is not None:  # else the units that the cap tames would rule the slope
                kept = 1 - np.sum(uncapped > cap) / max(int(np.sum(uncapped > 0)), 1)
                past = past.clip(upper=past.where(past > 0).quantile(kept), axis=1)
            features = self._beside(X, past)
            X = features if before is None else X
        if self._learner is not None and part.is_outcome:
            X = self._beside(X, self._prediction(part, features, values))
        sample = self.reader.sample(self.Z, values, X, before=before, missing=self.missing)
        return replace(sample, of_take_up=not part.is_outcome)

    def _beside(self, X: Covariates | None, more: pd.DataFrame) -> Covariates:
        added = measured_covariates(self.Z, more)._replace(notes=())
        return added if X is None else X.beside(added)

    def _prediction(self, part: Mean, features: Covariates | None, values: Array) -> pd.DataFrame:
        if features is None:
            raise NetexpError(
                "A learner predicts from covariates, and there are none. Give X (--covariates), "
                "or a log with a past."
            )
        y = pd.DataFrame(np.atleast_2d(values)).mean().to_numpy()
        guess = _predicted(self._learner, self.Z, features, y)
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


def cap_of(values: Array, share: float | None) -> float:
    """That quantile of the values that are not 0, whatever their arm."""
    if share is None:
        return np.inf
    share = check_between("cap", share, 0.5, 1)
    others = values[(values != 0) & ~np.isnan(values)]
    return float(np.quantile(others, share)) if others.size else np.inf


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


def _joined(units: pd.Index, data: Any, names: Sequence[Any]) -> tuple[pd.DataFrame, list[str]]:
    table = indexed(keyed(data), units)
    if not isinstance(table, pd.DataFrame):
        raise NetexpError(
            f"data must be a DataFrame indexed by id, or from read_log; got {type(data).__name__}."
        )
    _check_names(table.columns, names)
    rows, strangers = rows_by_id(units, table.index, "data")
    warnings: list[str] = []
    if len(strangers):
        hint = near_misses(units[rows < 0], strangers)
        text = f"Ignored {count(len(strangers), 'id')} not in the network: {listing(strangers)}."
        warnings.append(Message("unknown_ids", text + hint))
    return table[list(names)].reset_index(drop=True).reindex(rows), warnings


def _as_learner(learner: Any) -> Any:
    if isinstance(learner, str):
        from sklearn.ensemble import HistGradientBoostingRegressor

        check_choice("learner", learner, ("boosting",))
        return HistGradientBoostingRegressor(max_depth=4, early_stopping=False, random_state=0)
    if isinstance(learner, type) or not all(hasattr(learner, m) for m in ("fit", "predict")):
        raise NetexpError(
            f"learner must be a scikit-learn regressor, or 'boosting'; got {quote(learner)}."
        )
    return learner


def _predicted(learner: Any, Z: Assignment, X: Covariates, y: Array) -> Array:
    """Each unit's outcome, as a learner predicts it that saw nobody in the unit's cluster."""
    from sklearn.base import clone

    coins = np.unique(Z.measured.coins[: y.size], return_inverse=True)[1]
    fold = (lasting_stream(0, 9).permutation(int(coins.max()) + 1) % _FOLDS)[coins]
    features = X.values[: y.size]
    prediction = np.zeros(y.size)
    for k in np.unique(fold):
        known = (fold != k) & ~np.isnan(y)
        if not known.any():
            raise NetexpError("A learner needs outcomes from several clusters. Leave it out.")
        model = clone(learner).fit(features[known], y[known])
        prediction[fold == k] = model.predict(features[fold == k])
    return prediction
