"""From the arguments of `analyze` to its data: a specification, and then one reading."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

from netexp._support.findings import silenced, warn
from netexp._support.messages import NetexpError, listing, prefixed
from netexp.analysis._data import Data
from netexp.analysis._metrics import Quantile
from netexp.analysis._specification import Specification
from netexp.estimators import BaseEstimator, estimator_for, takes_covariates
from netexp.experiment import Assignment, Log, Policy
from netexp.io import LogOptions, measured_by, read_measured, read_policy, read_triggers

Cut = Callable[[Log], Log]  # from a past log to the one that an experiment would have left


def _estimator(Z: Assignment, estimator: Any, assumptions: dict[str, Any]) -> BaseEstimator:
    if estimator is None or isinstance(estimator, str):
        estimator = estimator_for(Z, estimator, **assumptions)
    elif not isinstance(estimator, BaseEstimator):
        raise NetexpError(
            f"estimator must be an estimator such as DoseResponse(); got {estimator!r}."
        )
    elif assumptions:
        raise NetexpError(
            f"Give {listing(assumptions)} to the estimator itself, or name it instead."
        )
    measured_by(estimator, Z)  # which refuses an estimator that does not fit
    if assumptions.get("weighted") and Z.network.own_clusters() is not None:
        warn(
            "--weighted is about the strengths of ties, and changes nothing in groups that do not "
            "overlap. For a survey's weights, use --sampling-weights COLUMN."
        )
    return estimator  # type: ignore[no-any-return]


def _read(
    Z: Assignment, asked: Specification, data: Any, X: Any, options: LogOptions, cut: Cut | None
) -> tuple[Specification, Any, Any]:
    """The specification in the data's own names, the data, and the covariates."""
    if (isinstance(X, str | os.PathLike) or asked.covariates) and not takes_covariates(
        asked.estimator
    ):
        raise NetexpError("--covariates needs --estimator adjusted, dim or dose. Add one.")
    wanted = asked.wanted()
    if isinstance(data, str | os.PathLike) or options.time is not None:
        found = read_measured(data, X, Z, wanted._replace(is_past=cut is not None), options)
        data = cut(found.data) if cut and isinstance(found.data, Log) else found.data
        return asked.as_read(found.names, found.guessed, found.traits), data, found.X
    if (
        options != LogOptions()
        or asked.covariates
        or asked.categorical
        or isinstance(X, str | os.PathLike)
    ):
        raise NetexpError(
            "These data have been read already, so the settings for files do not apply. Leave "
            "those out, and give covariates as a table X; or pass the outcomes' path."
        )
    if isinstance(data, Log):
        known = [part for part in asked.parts if part.column in data.totals]
        listed = tuple(part.source for part in known if isinstance(part, Quantile))
        filtered = tuple(pair for pair in wanted.needs.filtered if pair[0] in data.totals)
        data = data.meeting(wanted.needs._replace(listed=listed, filtered=filtered))
        data = cut(data) if cut else data
        outcomes = [*data.totals] if asked.names_no_metric else asked.outcomes
        asked = replace(asked, outcomes=outcomes, aggregate=data.aggregate)
    return asked, data, X


@contextmanager
def naming_files(data: Any, X: Any) -> Iterator[None]:
    """Say which file an error is about."""
    try:
        yield
    except NetexpError as error:
        path = X if error.code == "covariates" and isinstance(X, str | os.PathLike) else data
        if not isinstance(path, str | os.PathLike):
            raise
        raise type(error)(prefixed(f"{path}: ", error.args[0])) from None


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def read_data(
    Z: Assignment, data: Any, X: Any, options: dict[str, Any], cut: Cut | None = None
) -> Data:
    """``options`` are those of `analyze`. With a ``cut``, a log lies wholly before the start."""

    def taken(names: Iterable[str]) -> dict[str, Any]:
        return {name: options.pop(name) for name in names if name in options}

    options = dict(options)
    if (policy := options.pop("policy", None)) is not None:
        if "contrast" in options:
            raise NetexpError("A policy is a contrast. Give --policy or --contrast, not both.")
        options["contrast"] = Policy(read_policy(policy, Z) if _is_path(policy) else policy)
    if isinstance(options.get("contrast"), Policy) and not Z.law.n_periods:
        options.setdefault("estimator", "time" if Z.info.get("estimator") == "time" else "dose")
    if _is_path(options.get("triggered")):
        options["triggered"] = read_triggers(options["triggered"], Z)
    named = taken(each.name for each in fields(Specification))
    reading = LogOptions(**taken(LogOptions._fields), aggregate=named.get("aggregate", "sum"))
    named["estimator"] = estimator = _estimator(Z, named.get("estimator"), options)
    named["missing"] = named.get("missing") or estimator.missing
    if named.get("planned") is None and (reading.time is not None or isinstance(data, Log)):
        named["planned"] = Z.info.get("planned")
    asked = Specification(**named)
    if reading.aggregate != "sum" and asked.has_only_objects:
        raise NetexpError(
            "aggregate is for outcomes and ratios, and each metric here has its own. Set it there, "
            "and leave --aggregate out."
        )
    asked, measured, covariates = _read(Z, asked, data, X, reading, cut)
    with silenced(), naming_files(data, X):
        return Data(Z, asked, measured, covariates)
