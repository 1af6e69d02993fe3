"""A learner's prediction of the outcome, made without each unit's own cluster."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import clone

from netexp._support.checks import check_choice
from netexp._support.messages import (
    NetexpError,
    quote,
)
from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.experiment import Assignment

_FOLDS = 5


def as_learner(learner: Any) -> Any:
    if isinstance(learner, str):
        from sklearn.ensemble import HistGradientBoostingRegressor

        check_choice("learner", learner, ("boosting",))
        return HistGradientBoostingRegressor(max_depth=4, early_stopping=False, random_state=0)
    if isinstance(learner, type) or not all(
        hasattr(learner, m) for m in ("fit", "predict", "get_params")
    ):
        raise NetexpError(
            f"learner must be a scikit-learn regressor, or 'boosting'; got {quote(learner)}."
        )
    unseeded = (
        k for k, x in learner.get_params().items() if k.endswith("random_state") and x is None
    )
    return clone(learner).set_params(**dict.fromkeys(unseeded, 0))


def picks_columns(learner: Any) -> bool:
    """Whether it prepares the covariates itself, and so needs them as they were given."""
    return any(hasattr(step, "transformers") for step in learner.get_params().values())


def cross_fitted(learner: Any, Z: Assignment, features: Any, y: Array) -> Array:
    """Each unit's outcome, as a learner predicts it that saw nobody in the unit's cluster."""
    coins = np.unique(Z.measured.coins[: y.size], return_inverse=True)[1]
    fold = (lasting_stream(0, 9).permutation(int(coins.max()) + 1) % _FOLDS)[coins]
    features, prediction = features[: y.size], np.zeros(y.size)
    splits_groups = "Group" in type(getattr(learner, "cv", None)).__name__
    for k in np.unique(fold):
        known = (fold != k) & ~np.isnan(y)
        if not known.any():
            raise NetexpError("A learner needs outcomes from several clusters. Leave it out.")
        groups = {"groups": coins[known]} if splits_groups else {}
        model = clone(learner).fit(features[known], y[known], **groups)
        prediction[fold == k] = model.predict(features[fold == k])
    return prediction
