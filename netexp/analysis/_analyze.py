"""The way through an analysis: the plan, a specification, one reading, the rows, the result."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from netexp._support.findings import accepted_so_far, silenced, standing, warn, with_findings
from netexp._support.messages import once_each
from netexp._support.progress import progress
from netexp._support.types import PathLike, Seed
from netexp.analysis._bundle import check_bundle, write_bundle
from netexp.analysis._data import Data
from netexp.analysis._intended import as_intended
from netexp.analysis._reading import naming_files, read_data
from netexp.analysis._result import Analysis
from netexp.analysis._rows import ArmRows, doubts_on_looks
from netexp.analysis._supplements import (
    by_exposure,
    by_level,
    diagnostic,
    exact_tests,
    notes_on_data,
    on_isolated_units,
)
from netexp.analysis._table import Row, tabulated
from netexp.estimators import BaseEstimator
from netexp.experiment import Assignment, Policy, keep_cache, load_assignment
from netexp.inference import check_assignment

_N_TEST_DRAWS = 9999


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
    analysis = tabulated(
        rows, getattr(data.segment_labels, "name", None), data.asked.level, data.asked.correction
    )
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
        exposures=None if data.asked.exposed is None else by_exposure(data),
        has_triggers=data.triggers is not None,
        correction=data.asked.correction,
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
    level: float | None = None,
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
    triggered: Any = None,
    correction: str | None = None,
    exposed: Any = None,
    bundle: PathLike | None = None,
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
        The intervals' confidence level; by default 0.95.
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
    metrics : list of Metric, or a TOML file
        Each with its own filter, window, cap, margin and role. Their rows come first, in this
        order. By default those that the plan keeps.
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
    triggered : booleans or times by unit, or path, optional
        Who reached the feature, in any arm. The table gains their rows. With times, each counts
        from the period of its first.
    correction : {"holm", "fdr"}, optional
        Whether ``adjusted_p`` bounds the chance of any false find, or is Benjamini and Hochberg's.
    exposed : optional
        As in `exposure_effects`, whose rows the result then has.
    bundle : path, optional
        A new folder, for the tables and the renumbered units, from which a referee can redo them.
    accept : list of str
        The codes of findings to go on with, as the data are right after all.
    **options
        For a file, the arguments of `read_log`, such as ``time``, ``id`` and ``absent``. Any others
        are settings of an estimator that is named or left out, such as ``reach=1`` or
        ``contrast=Policy(0.2)``; ``policy`` is a share or a file that stands for the last.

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
    named: dict[str, Any] = {
        "outcomes": outcomes,
        "ratios": ratios,
        "metrics": metrics,
        "take_up": take_up,
    }
    named |= {"by": by, "cap": cap, "sampling_weights": sampling_weights, "average": average}
    named |= {"covariates": covariates, "categorical": categorical, "learner": learner}
    named |= {"estimator": estimator, "missing": missing, "level": level, "against": against}
    named |= {
        "planned": planned,
        "triggered": triggered,
        "correction": correction,
        "exposed": exposed,
    }
    if bundle is not None:
        check_bundle(bundle := Path(bundle).expanduser())
    plan = Path(Z).expanduser() if isinstance(Z, str | os.PathLike) else None
    drawn: Any = Z if plan is None else load_assignment(plan)
    check_assignment(drawn, "analyze")
    with silenced() as doubts:
        named = as_intended(drawn, data, named | options)
    read = read_data(drawn, data, X, named)
    read.warnings += doubts
    standing(read.warnings)  # so that a stop comes before the wait
    with silenced(), naming_files(data, X):
        analysis = _analysis(read)
    warnings = standing((*analysis.warnings, *drawn.findings("warnings")))
    accepted = *accepted_so_far(), *(read.log.accepted if read.log else ())
    accepted = once_each((*accepted, *drawn.findings("accepted")))
    analysis = replace(analysis, warnings=warnings, accepted=accepted)
    if diagnostics:
        with silenced():
            curve, rings = diagnostic(read, "curve"), diagnostic(read, "by_distance")
            is_policy = isinstance(read.reader.traits.contrast, Policy)
            by_share = diagnostic(read, "by_share") if is_policy else None
        analysis = replace(analysis, curve=curve, rings=rings, by_share=by_share)
    seed = drawn.info.get("seed") or 0 if rng is None else rng
    tests = tuple(exact_tests(read, test, spillover_test, n_draws=n_draws, rng=seed))
    if plan is not None:
        keep_cache(plan, drawn.law)
    if isinstance(bundle, Path):
        with silenced():
            write_bundle(bundle, read, analysis)
    warn(*analysis.warnings)
    return replace(analysis, tests=tests)
