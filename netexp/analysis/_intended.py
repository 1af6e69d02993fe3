"""The analysis that a file or a plan intends, and where a call departs from it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from netexp._support.findings import warn
from netexp._support.messages import Message, quote
from netexp.analysis._metrics import Mean, Metric, Ratio
from netexp.analysis._metrics_file import as_options, read_intended
from netexp.experiment import Assignment

_MOVES_THE_RESULT = (
    *("by", "level", "correction", "missing", "covariates", "estimator", "contrast", "policy"),
    *("cap", "learner", "triggered", "sampling_weights"),
)


def _departures(intended: dict[str, Any], given: dict[str, Any]) -> Iterator[str]:
    for name in (name for name in _MOVES_THE_RESULT if name in given):
        if str(given[name]) != str(intended.get(name)):
            yield f"{name} is {'changed' if name in intended else 'added'}"
    named = [*given.get("metrics", ()), *np.atleast_1d(given.get("outcomes", ())).tolist()]
    asked = [x if isinstance(x, Metric) else Mean(x) for x in named]
    asked += [Ratio(*pair) for pair in given.get("ratios", ())]
    planned, now = ({x.title: repr(x) for x in each} for each in (intended["metrics"], asked))
    for title in planned | now if now else ():
        if planned.get(title) != now.get(title):
            how = "left out" if title not in now else "changed" if title in planned else "added"
            yield f"{quote(title)} is {how}"


def as_intended(Z: Assignment, data: Any, options: dict[str, Any]) -> dict[str, Any]:
    """What was said, then what a file of metrics says, and then what the plan does."""
    given = {
        k: x
        for k, x in options.items()
        if x is not None and not (isinstance(x, list | tuple) and not x)
    }
    metrics = given.get("metrics", ())
    metrics = [metrics] if isinstance(metrics, Metric | str | os.PathLike) else [*metrics]
    for path in [x for x in metrics if isinstance(x, os.PathLike) or str(x).endswith(".toml")]:
        from_file = as_options(read_intended(path))
        metrics[metrics.index(path) : metrics.index(path) + 1] = from_file["metrics"]
        given = _for_these_data(from_file, data) | given
    given |= {"metrics": metrics} if metrics else {}
    if "analysis" not in Z.info:
        return given
    intended = as_options(Z.info["analysis"])
    if changes := [*_departures(intended, given)]:
        text = (
            f"This departs from the analysis that the plan intended: {'; '.join(changes)}. Report "
            "it as exploratory, or leave those settings out."
        )
        warn(Message("departs", text))
    if given.keys() & {"outcomes", "ratios"}:
        del intended["metrics"]
    return _for_these_data(intended, data) | given


def _for_these_data(intended: dict[str, Any], data: Any) -> dict[str, Any]:
    """Data that have been read already need no settings for files."""
    is_unread = isinstance(data, str | os.PathLike) or intended.get("time") in getattr(
        data, "columns", ()
    )
    of_files = () if is_unread else ("time", "id", "covariates", "categorical")
    return {name: value for name, value in intended.items() if name not in of_files}
