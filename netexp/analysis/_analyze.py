"""The way through an analysis: the plan, a specification, one reading, the rows, the result."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from netexp._support.findings import accepted_so_far, silenced, standing, warn, with_findings
from netexp._support.messages import NetexpError, listing, once_each, prefixed
from netexp._support.parallel import progress
from netexp._support.types import PathLike, Seed
from netexp.analysis._data import Data
from netexp.analysis._result import Analysis
from netexp.analysis._rows import ArmRows, doubts_on_looks
from netexp.analysis._specification import Specification
from netexp.analysis._supplements import (
    by_level,
    diagnostic,
    exact_tests,
    notes_on_data,
    on_isolated_units,
)
from netexp.analysis._table import Row, tabulated
from netexp.estimators import BaseEstimator, estimator_for, takes_covariates
from netexp.experiment import Assignment, Log, keep_cache, load_assignment
from netexp.inference import check_assignment
from netexp.io import LogOptions, measured_by, read_measured

_N_TEST_DRAWS = 9999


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
    Z: Assignment, asked: Specification, data: Any, X: Any, options: LogOptions
) -> tuple[Specification, Any, Any]:
    """The specification in the data's own names, the data, and the covariates."""
    if (isinstance(X, str | os.PathLike) or asked.covariates) and not takes_covariates(
        asked.estimator
    ):
        raise NetexpError("--covariates needs --estimator adjusted, dim or dose. Add one.")
    wanted = asked.wanted()
    if isinstance(data, str | os.PathLike) or options.time is not None:
        found = read_measured(data, X, Z, wanted, options)
        return asked.as_read(found.names, found.guessed, found.traits), found.data, found.X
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
        listed = tuple(name for name in wanted.needs.listed if name in data.totals)
        data = data.meeting(wanted.needs._replace(listed=listed))
        outcomes = [*data.totals] if asked.names_no_metric else asked.outcomes
        asked = replace(asked, outcomes=outcomes, aggregate=data.aggregate)
    return asked, data, X


@contextmanager
def _naming_files(data: Any, X: Any) -> Iterator[None]:
    """Say which file an error is about."""
    try:
        yield
    except NetexpError as error:
        path = X if error.code == "covariates" and isinstance(X, str | os.PathLike) else data
        if not isinstance(path, str | os.PathLike):
            raise
        raise type(error)(prefixed(f"{path}: ", error.args[0])) from None


def _analysis(data: Data) -> Analysis:
    Z, log = data.Z, data.log
    expected = log.expected_under_looks if log and data.planned else ()
    warnings = [text for text in data.warnings if text not in expected]
    warnings += doubts_on_looks(Z, log, data.planned)
    rows: list[Row] = []
    with progress("Estimating" if data.arms[1:] else None, len(data.arms)) as advance:
        for arm in data.arms:
            its_rows, doubts = ArmRows(data, arm).all()
            rows, warnings = rows + its_rows, warnings + doubts
            advance()
    analysis = tabulated(rows, getattr(data.segment_labels, "name", None), data.asked.level)
    warnings += analysis.warnings
    notes = [*notes_on_data(data, analysis), *analysis.notes]
    levels = None if Z.level is None else by_level(data, rows)
    if levels is not None:
        warnings += levels.attrs.pop("warnings")
        notes += levels.attrs.pop("notes")
    return replace(
        analysis,
        warnings=once_each(warnings),
        notes=once_each(notes),
        saturation=levels,
        against=data.against,
        progress=(log.n_periods, data.planned, log.period) if log and data.planned else None,
        estimator=data.asked.estimator,
        covariates=data.covariate_names,
        isolated_units=on_isolated_units(data, analysis),
    )


@with_findings
def analyze(
    Z: Assignment | PathLike,
    data: Any,
    *,
    outcomes: Sequence[str] = (),
    ratios: Sequence[tuple[str, str]] = (),
    by: Any = None,
    estimator: BaseEstimator | str | None = None,
    X: Any = None,
    level: float = 0.95,
    missing: str | None = None,
    take_up: str | None = None,
    average: str = "units",
    cap: float | None = None,
    learner: Any = None,
    metrics: Sequence[Any] = (),
    sampling_weights: Any = None,
    against: str | None = None,
    planned: int | None = None,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    test: bool = False,
    spillover_test: bool = False,
    n_draws: int = _N_TEST_DRAWS,
    rng: Seed = None,
    diagnostics: bool = False,
    accept: Sequence[str] = (),
    **options: Any,
) -> Analysis:
    """Estimate several metrics, overall and by segment, with lifts and adjusted p-values.

    Parameters
    ----------
    Z : Assignment or path
        From a design's ``assign`` or ``observe``; or a saved plan.
    data : DataFrame, Log or path
        Indexed by id; from `read_log`; or a file, which is read once for all that is asked. With
        ``time``, it is anything that `read_log` takes. A metric's past in a log is its covariates.
    X : covariates or path, optional
        As for the estimator. With a file of outcomes, it may be a file too.
    outcomes : names of columns
        Metrics that are means.
    ratios : pairs of names
        Metrics that are mean(numerator) / mean(denominator), such as clicks per view.
    by : name of a column, or Series by id, optional
        Segments, by a trait that treatment cannot change. A segment's effect is that of treating
        everyone on the segment's mean.
    estimator : estimator, optional
        Or its short name. By default the plan's, or the design's usual one.
    level : float
        The intervals' confidence level.
    missing : {"raise", "drop"}, optional
        Overrides the estimator's setting.
    take_up : name of a column, optional
        0/1: who took the treatment up. The table gains the effect on it, and each outcome's effect
        over that one.
    average : {"units", "groups"}
        For a two-stage trial, as in `saturation_effects`.
    cap : float, optional
        Cap each metric at this quantile of its values that are not 0, over both arms. A note says
        how many that touched, and gives the uncapped effect.
    learner : regressor or "boosting", optional
        It predicts each metric from the covariates, without the unit's own cluster, and the
        prediction is one more covariate.
    metrics : list of Mean, Ratio and Quantile
        Each with its own window, cap and margin. Their rows come first, in this order.
    sampling_weights : name of a column, or Series by id, optional
        The effects are then on the population that the weights stand for.
    against : str, optional
        Under `Arms`, the arm with which all others are compared; by default the control.
    planned : int, optional
        The periods that the experiment is meant to last; by default the plan's. It may then be
        looked at after each, and the result has the ``looks`` so far.

    covariates, categorical : names of columns
        As in `read_covariates`: of the file ``X``, or else of the outcomes' file.
    test, spillover_test : bool
        Add `randomization_test`, or `spillover_test` at both distances, to the result's ``tests``.
    n_draws, rng
        For those tests. The seed is by default the plan's.
    diagnostics : bool
        Add the tables by which a report judges the fit, which takes another fit.
    accept : list of str
        The codes of findings to go on with, as the data are right after all.
    **options
        For a file, the arguments of `read_log`, such as ``time``, ``id`` and ``absent``. Any others
        are settings of an estimator that is named or left out, such as ``reach=1``.

    Examples
    --------
    >>> import pandas as pd
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> data = pd.DataFrame({"spend": 5 + Y}, Z.units)
    >>> ne.analyze(Z, data, outcomes=["spend"]).table["effect"].round(1).tolist()
    [2.0]
    """
    plan = Path(Z).expanduser() if isinstance(Z, str | os.PathLike) else None
    drawn: Any = Z if plan is None else load_assignment(plan)
    check_assignment(drawn, "analyze")
    reading = LogOptions(
        **{name: options.pop(name) for name in LogOptions._fields if name in options}
    )
    chosen = _estimator(drawn, estimator, options)
    is_log = reading.time is not None or isinstance(data, Log)
    asked = Specification(
        metrics=metrics,
        outcomes=outcomes,
        ratios=ratios,
        take_up=take_up,
        cap=cap,
        aggregate=reading.aggregate,
        by=by,
        sampling_weights=sampling_weights,
        covariates=covariates,
        categorical=categorical,
        learner=learner,
        estimator=chosen,
        missing=missing or chosen.missing,
        level=level,
        average=average,
        against=against,
        planned=drawn.info.get("planned") if planned is None and is_log else planned,
    )
    if reading.aggregate != "sum" and asked.has_only_objects:
        raise NetexpError(
            "aggregate is for outcomes and ratios, and each metric here has its own. Set it there, "
            "and leave --aggregate out."
        )
    asked, measured, covariate_table = _read(drawn, asked, data, X, reading)
    with silenced(), _naming_files(data, X):
        read = Data(drawn, asked, measured, covariate_table)
    standing(read.warnings)  # so that a stop comes before the wait
    with silenced(), _naming_files(data, X):
        analysis = _analysis(read)
    warnings = standing((*analysis.warnings, *drawn.findings("warnings")))
    accepted = *accepted_so_far(), *(read.log.accepted if read.log else ())
    accepted = once_each((*accepted, *drawn.findings("accepted")))
    analysis = replace(analysis, warnings=warnings, accepted=accepted)
    if diagnostics:
        with silenced():
            curve, rings = diagnostic(read, "curve"), diagnostic(read, "by_distance")
        analysis = replace(analysis, curve=curve, rings=rings)
    seed = drawn.info.get("seed") or 0 if rng is None else rng
    tests = tuple(exact_tests(read, test, spillover_test, n_draws=n_draws, rng=seed))
    if plan is not None:
        keep_cache(plan, drawn.law)
    warn(*analysis.warnings)
    return replace(analysis, tests=tests)
