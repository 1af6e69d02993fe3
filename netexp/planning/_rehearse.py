"""The very analysis, run on redraws of a plan over past data."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from netexp._support.checks import check_between, check_count, frozen
from netexp._support.findings import silenced, warn, with_findings
from netexp._support.messages import DrawError, Message, NetexpError, count, listing, note
from netexp._support.parallel import run_chunks, split_draws
from netexp._support.seeds import as_generator, new_seed, stream
from netexp._support.types import Array, PathLike, Seed
from netexp.analysis import ArmRows, Data, Planted, Row, as_intended, read_data, true_effect
from netexp.experiment import Assignment, Law, Log, Policy, load_assignment, standardised
from netexp.inference import Estimate, check_assignment
from netexp.planning._past import (
    PAST_SHARE,
    RELIABILITY,
    mean_by_unit,
    noisy_copy,
    on_overlap,
    repeats,
)
from netexp.simulation import MOSTLY_PYTHON

_FIGURES = ("found", "coverage", "rmse", "width")
_SLACK = 1.5  # times the level's misses, which any interval may have
_ALARM = 0.005  # the chance of more misses than that, at which a rehearsal warns
_CHUNKS = 40  # steps of the progress bar


def _as_experiment(Z: Assignment, planned: int | None, log: Log) -> Log:
    """The log's last periods stand for the experiment, unless a start has set a past apart."""
    if log.held:
        raise NetexpError("This log was read from the plan's start. Read it for Z.network instead.")
    warn(*on_overlap(log, Z.info.get("settings", {}).get("start", Z.info.get("start"))))
    usual = log.n_periods - (0 if log.n_before else round(log.n_periods * PAST_SHARE))
    n_periods = Z.law.n_periods or planned or Z.info.get("planned") or usual
    if n_periods > log.n_periods:
        raise NetexpError(
            f"The experiment runs for {count(n_periods, log.period)}, and the past has only "
            f"{log.n_periods}. Give a longer log."
        )
    first = 0 if log.n_before else log.n_periods - n_periods
    note(
        f"Rehearsed on {count(n_periods, log.period)} of the log, with the "
        f"{first + log.n_before} before them as the past."
    )
    return log.restarted(first, n_periods, held=not Z.law.n_periods)


def _without_foresight(data: Data, whole: Log | None) -> Assignment:
    """A plan that is balanced on these very outcomes would predict them, as it never will again."""
    Z, law = data.Z, data.Z.law
    if law.covariates is None or Z.network.measures_others:
        return Z
    covariates = law.covariates.copy()
    for part in data.asked.parts:
        outcomes = mean_by_unit(np.atleast_2d(data.values(part)))
        earlier = noisy_copy(outcomes, stream(law.seed, 98))
        how = f"a noisy copy, with a correlation of {RELIABILITY}"
        if whole is not None and data.log is not None:
            outcomes = mean_by_unit(whole.by_period(part.source))
            if data.log.n_before:
                earlier, how = (
                    data.log.past(part.source).iloc[:, 0].to_numpy(),
                    "the earlier periods",
                )
        if (same := repeats(covariates, outcomes)).any():
            covariates[:, same] = standardised(mean_by_unit(earlier[None])[:, None])
            note(f"The plan holds this very past of {part.column}. The rehearsal gave it {how}.")
    changed = not np.array_equal(covariates, law.covariates)
    return Z.under(replace(law, covariates=frozen(covariates))) if changed else Z


def _numbers(estimate: Estimate | None, level: float) -> list[float]:
    return (
        [np.nan] * 3
        if estimate is None
        else [estimate.effect, *estimate.confidence_interval(level)]
    )


def _rows_of(data: Data, Z: Assignment, lift: float) -> tuple[list[Row], bool]:
    """One analysis, and whether it warned."""
    planted = Planted(data, Z, lift * np.array([Z.network.dose(1.0 * z) for z in Z.schedule]))
    rows, doubts = zip(*(ArmRows(planted, arm).all() for arm in data.arms), strict=True)
    every = [row for name in data.metrics for row in chain(*rows) if row.metric.title == name]
    return every, any(doubts) or any(row.estimate and row.estimate.warnings for row in every)


def _draws(shared: tuple[Data, Assignment, float, int], numbers: range) -> list[Any]:
    data, Z, lift, seed = shared
    records, level = [], data.asked.level
    for number in numbers:
        with suppress(DrawError), silenced():
            rows, warned = _rows_of(data, Z.redraw(stream(seed, number)), lift)
            for row, estimate in ((x, x.estimate) for x in rows if x.estimate is not None):
                plain = estimate if estimate.estimand == "naive" else estimate.plain
                records.append(
                    (row.key, warned, *_numbers(estimate, level), *_numbers(plain, level))
                )
    return records


def _truths(data: Data, Z: Assignment, rows: list[Row], lift: float) -> list[float]:
    """Every variant has the lift, so one against another has no effect."""
    traits, is_control = data.reader.traits, data.against in (None, *Z.law.arm_names[:1])
    doses = doses_compared(Z.law, traits.contrast or Z.contrast)
    control, treated = (Planted(data, Z, lift * dose[None]) for dose in doses)
    signs = [1 if is_control else -(row.arm == Z.law.arm_names[0]) for row in rows]
    return [
        sign * true_effect(row, control, treated) for sign, row in zip(signs, rows, strict=True)
    ]


def doses_compared(law: Law, contrast: Any) -> tuple[Array, Array]:
    """Each measured unit's dose on the control side of a contrast, and on the treated side."""
    network, z = law.network, 1.0 * law.may_treat
    if isinstance(contrast, Policy):
        against, treat = map(network.dose, contrast.chances(law))
        return against, treat
    total = network.dose(z)
    if contrast == "total" or network.measures_others:
        return 0 * total, total
    own = np.where(network.in_degree > 0, z / 2, z)
    return 0 * total, own if contrast == "direct" else total - own


def _judged(numbers: Array, truth: float, n_draws: int) -> dict[str, float]:
    """From each draw's effect and interval. A draw without an estimate finds nothing."""
    effect, low, high = numbers[~np.isnan(numbers[:, 0])].T
    if not effect.size:
        return {}
    slack, squares = 1e-9 * abs(truth), pd.Series((effect - truth) ** 2)
    rates = {
        "found": np.sum((low > 0) | (high < 0)) / n_draws,
        "coverage": np.mean((low - slack <= truth) & (truth <= high + slack)),
    }
    errors = {f"{name}_se": np.sqrt(x * (1 - x) / n_draws) for name, x in rates.items()}
    rmse, widths = squares.mean() ** 0.5, pd.Series(high - low)
    errors |= {"rmse_se": squares.sem() / (2 * rmse or 1), "width_se": widths.sem()}
    return {**rates, "rmse": rmse, "width": widths.mean(), **errors}


def _table(rows: list[Row], truths: list[float], records: list[Any], n_draws: int) -> pd.DataFrame:
    by_key: dict[Any, list[Any]] = {row.key: [] for row in rows}
    for key, *numbers in records:
        by_key.setdefault(key, []).append(numbers)
    lines, draws = [], []
    for row, truth in zip(rows, truths, strict=True):
        values = np.reshape(by_key[row.key], (-1, 7)).astype(np.float64)
        plain = {f"plain_{name}": x for name, x in _judged(values[:, 4:], truth, n_draws).items()}
        line: dict[str, Any] = dict(zip(("metric", "segment", "arm"), row.key, strict=False))
        line |= {"true_effect": truth, **_judged(values[:, 1:4], truth, n_draws), **plain}
        lines.append(
            line | {"warned": values[:, 0].sum() / n_draws, "failed": 1 - len(values) / n_draws}
        )
        draws.append(values[:, 1:].tolist())
    figures = [f"{whose}{name}" for whose in ("", "plain_") for name in _FIGURES]
    names = [*("metric", "segment", "arm")[: len(rows[0].key)], "true_effect", *figures]
    table = pd.DataFrame(lines).reindex(
        columns=[*names, "warned", "failed", *(f"{x}_se" for x in figures)]
    )
    table.attrs["draws"] = draws
    return table


def _on_coverage(table: pd.DataFrame, level: float, n_draws: int) -> list[Message]:
    """The bar allows for there being several rows."""
    misses = np.rint((1 - table["coverage"].fillna(1)) * n_draws).astype(int)
    is_low = bdtrc(misses - 1, n_draws, (1 - level) * _SLACK) * len(table) < _ALARM
    text = (
        f"The interval held the truth too seldom for {listing(table['metric'][is_low].unique())}: "
        f"in as few as {table['coverage'].min():.0%} of the draws. Cap a few large outcomes "
        "(--cap), use more clusters, or try another estimator."
    )
    return [Message("low_coverage", text)] if is_low.any() else []


@with_findings
def rehearse(
    Z: Assignment | PathLike,
    data: Any,
    lift: float = 0,
    n_draws: int = 200,
    rng: Seed = None,
    *,
    X: Any = None,
    n_jobs: int | None = None,
    accept: Sequence[str] = (),
    **options: Any,
) -> pd.DataFrame:
    """Run the very analysis on redraws of a plan, over data from before the launch.

    Without a lift it is an A/A test: ``found`` is then the rate of false alarms.

    Parameters
    ----------
    Z : Assignment or path
        The plan.
    data : DataFrame, Log or path
        The past, as `analyze` takes it; a `Log` must be read for ``Z.network``. A log's last
        periods stand for the experiment: as many as it runs for, or else two thirds.
    lift : float
        That treating everyone would give each metric, half of it through the neighbours.
    n_draws : int
        Redraws. An isolated set stays as it is.
    rng : int, Generator or None
        The seed.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.
    X, accept, **options
        As in `analyze`. With ``start``, the rehearsal begins there.

    Returns
    -------
    DataFrame
        For each ``metric``, ``segment`` and any ``arm``: the ``true_effect``, how often the
        interval left out 0 (``found``) and held the truth (``coverage``), the ``rmse`` and the
        mean ``width``. Those beginning ``plain_`` are the plain regression's, and those ending
        ``_se`` are Monte Carlo errors. ``warned`` and ``failed`` are shares of the draws.
        `plots.plot_rehearsal` draws it.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(n_clusters=40, random_state=0).fit(network).assign(0)
    >>> march = pd.DataFrame({"spend": np.random.default_rng(0).gamma(9, size=400)})
    >>> table = ne.rehearse(Z, march, lift=0.5, n_draws=20, rng=0, outcomes=["spend"])
    >>> table["found"].tolist()
    [1.0]
    """
    drawn: Any = load_assignment(Z) if isinstance(Z, str | os.PathLike) else Z
    check_assignment(drawn, "rehearse")
    lift, n_draws = check_between("lift", lift, -1), check_count("n_draws", n_draws, 2)
    for name in options.keys() & {
        "take_up",
        "test",
        "spillover_test",
        "diagnostics",
        "exposed",
        "bundle",
    }:
        raise NetexpError(f"A rehearsal takes no {name}. Leave it out.")
    logs: list[Log] = []
    options = as_intended(drawn, data, options)

    def cut(log: Log) -> Log:
        logs.append(log)
        return _as_experiment(drawn, options.get("planned"), log)

    past = read_data(drawn, data, X, options, cut)
    warn(*past.warnings)
    plan, seed = _without_foresight(past, logs.pop() if logs else None), new_seed(as_generator(rng))
    with silenced():  # a first draw, so that the others share what it works out
        first = plan.redraw(stream(seed, 0))
        rows, _ = _rows_of(past, first, lift)
        truths = _truths(past, first, rows, lift)
    chunks = split_draws(0, n_draws, n_draws / _CHUNKS)
    shared, is_small = (past, plan, lift, seed), drawn.network.pass_cost < MOSTLY_PYTHON
    parts = run_chunks(
        _draws, shared, chunks, n_jobs=n_jobs, label="Rehearsing", holds_gil=is_small
    )
    table = _table(rows, truths, [record for part in parts for record in part], n_draws)
    warn(*_on_coverage(table, past.asked.level, n_draws))
    return table
