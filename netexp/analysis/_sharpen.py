"""Ways to take noise out of a metric: a cap, its own past, and a learner's prediction."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_between, check_choice
from netexp._support.messages import NetexpError, quote
from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators import Covariates, measured_covariates

_FOLDS = 5


def cap_at(values: Array, share: float) -> float:
    """That quantile of the values that are not 0, whatever their arm."""
    share = check_between("cap", share, 0.5, 1)
    others = values[(values != 0) & ~np.isnan(values)]
    return float(np.quantile(others, share)) if others.size else np.inf


def beside(Z: Assignment, X: Covariates | None, more: pd.DataFrame) -> Covariates:
    added = measured_covariates(Z, more)._replace(notes=())
    return added if X is None else X.beside(added)


def as_learner(learner: Any) -> Any:
    if isinstance(learner, str):
        from sklearn.ensemble import HistGradientBoostingRegressor

        check_choice("learner", learner, ("boosting",))
        return HistGradientBoostingRegressor(max_depth=4, early_stopping=False, random_state=0)
    if isinstance(learner, type) or not all(hasattr(learner, m) for m in ("fit", "predict")):
        raise NetexpError(
            f"learner must be a scikit-learn regressor, or 'boosting'; got {quote(learner)}."
        )
    return learner


def predicted(learner: Any, Z: Assignment, X: Covariates, y: Array) -> Array:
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
