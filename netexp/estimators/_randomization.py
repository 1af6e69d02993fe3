"""Fisher's randomization test."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netexp._support.checks import check_count
from netexp._support.findings import silenced
from netexp._support.messages import DrawError, NetexpError, count, listing
from netexp._support.parallel import run_chunks, split_draws
from netexp._support.seeds import as_generator, new_seed, stream
from netexp._support.types import Array, Seed
from netexp.estimators._base import BaseEstimator, Reader, make_estimator, usual_name
from netexp.estimators._restricted_difference_in_means import RestrictedDifferenceInMeans
from netexp.estimators._restricted_matched import RestrictedMatched
from netexp.experiment import Assignment
from netexp.inference import Sample, as_compared, by_period, check_assignment, left_over

_TOO_LARGE_TO_REFIT = 150_000  # units and ties, from which a fit for each redraw takes minutes


@dataclass(frozen=True)
class RandomizationTest:
    """The result of `randomization_test` or `spillover_test`.

    Attributes
    ----------
    p_value : float
        Two-sided; the observed assignment counts among the redraws.
    statistic : float
        The observed effect, or covariance.
    n_draws, n_failed : int
        Redraws that gave an estimate, and those that could not, such as for an empty arm.
    null_hypothesis : str
        What was tested, in words.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Bernoulli().fit(network).assign(0)
    >>> test = ne.randomization_test(Z, 2 * Z.treated, ne.DifferenceInMeans(), n_draws=99, rng=0)
    >>> float(test.statistic), test.p_value
    (2.0, 0.01)
    """

    p_value: float
    statistic: float
    n_draws: int
    n_failed: int
    null_hypothesis: str


def restricted_estimator(Z: Assignment) -> BaseEstimator:
    """The paper's estimator for an assignment with isolated units."""
    return RestrictedMatched() if Z.pair.max() >= 0 else RestrictedDifferenceInMeans()


def _redrawn_effects(shared: Any, draws: range) -> Array:
    Z, y, estimator, missing, extra, seed = shared
    effects = np.full(len(draws), np.nan)
    with silenced():
        for k, draw in enumerate(draws):
            try:
                other_Z = Z.redraw(stream(seed, draw))
                effects[k] = estimator.effect_only(other_Z, y, missing, **extra)
            except DrawError:
                continue
    return effects


def _redrawn_sums(shared: Any, draws: range) -> Array:
    Z, scores, seed = shared
    sums = np.full(len(draws), np.nan)
    with silenced():
        for k, draw in enumerate(draws):
            with suppress(DrawError):
                sums[k] = _sum_of(Z.redrawn_schedule(stream(seed, draw)), scores)
    return sums


def _sum_of(schedule: Array, scores: Array) -> float:
    return float(np.sum(by_period(schedule, len(scores)) * scores))


def _handed_back(sample: Sample) -> Array:
    """Each unit's residual, and its part in those of the units that it reaches."""
    everyone = np.where(sample.Z.about, 0, -1)
    left = left_over(replace(sample, planned=np.broadcast_to(everyone, sample.planned.shape)))
    return np.asarray(left + (sample.Z.network.averaging().T @ left.T).T)


def randomization_test(
    Z: Assignment,
    Y: Any,
    estimator: BaseEstimator | None = None,
    *,
    n_draws: int = 9999,
    rng: Seed = None,
    X: Any = None,
    before: Any = None,
    missing: str | None = None,
    n_jobs: int | None = None,
) -> RandomizationTest:
    """Test for no effect at all, by redrawing the experiment. It is exact at any sample size.

    Under an isolation design the arms are redrawn within the isolated set, which tests that no
    isolated unit is affected. Other designs redraw the whole assignment, which tests that
    treatment affects nobody and needs the outcome of every unit.

    Parameters
    ----------
    Z, Y
        As for an estimator.
    estimator : estimator, optional
        Its effect, in absolute value, is the statistic. By default the paper's estimator under
        isolation, else the design's usual one. `DoseResponse` and `OverTime` are too slow to fit
        so often. Their statistic is a weighted sum of the regression's scores, which is as exact.
        So is that of `RegressionAdjusted` under isolation, and on a large network any estimator's
        under other designs.
    n_draws : int
        The number of redraws.
    rng : int, Generator or None
        The seed.
    X, before : optional
        Passed to the estimator.
    missing : {"raise", "drop"}, optional
        Overrides the estimator's setting. The test stays exact only if treatment does not affect
        which outcomes are missing.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Bernoulli().fit(network).assign(0)
    >>> ne.randomization_test(Z, 2 * Z.treated, ne.DifferenceInMeans(), n_draws=99, rng=0).p_value
    0.01
    """
    check_assignment(Z, "randomization_test")
    n_draws = check_count("n_draws", n_draws)
    seed = new_seed(as_generator(rng))
    Z = as_compared(Z)
    within_set = Z.measured.law.redraws_within_set
    if estimator is None and Z.measured.has_isolated_set:
        estimator = restricted_estimator(Z)
    elif estimator is None:
        estimator = make_estimator(usual_name(Z), {})
    if not isinstance(estimator, BaseEstimator):
        raise NetexpError(f"estimator must be an estimator such as Hajek(); got {estimator!r}.")
    units, reader = Z.outcome_units, Reader(estimator)
    read = estimator.reads(Z.measured)[: len(units)]
    needed = read if within_set else np.ones(len(units), bool)
    sample = reader.sample(Z, Y, X, before=before, missing=missing)
    _, y, extra = sample.as_given()
    with silenced():
        observed = estimator.effect_only(Z, y, missing, **extra)
    lost = needed & np.isnan(np.atleast_2d(y)).all(axis=0)
    dropping = (missing or estimator.missing) == "drop"
    # Outcomes collected for the exposed units alone depend on the draw, so cannot be dropped.
    if lost.any() and (not dropping or (lost & ~read).sum() > (needed & ~read).sum() / 2):
        raise NetexpError(
            "Under this design the randomization test needs the outcome of every unit, as each "
            f"redraw exposes others. It is missing for {count(lost.sum(), 'unit')}: "
            f"{listing(units[lost])}. Supply them, or rely on the estimate's own p-value."
        )
    chunks = split_draws(0, n_draws, np.clip(2e6 // Z.network.pass_cost, 1, 250))
    scores = reader.scores(sample)
    if scores is None and not within_set and Z.network.pass_cost > _TOO_LARGE_TO_REFIT:
        scores = _handed_back(sample)
    work, shared = _redrawn_effects, (Z, y, estimator, missing, extra, seed)
    if scores is not None:
        scores = scores[:, -len(Z) :]  # with two sides, the treated one comes last
        work, shared = _redrawn_sums, (Z, scores, seed)  # type: ignore[assignment]
    redrawn = run_chunks(work, shared, chunks, n_jobs=n_jobs, label="Redrawing")
    effects = np.concatenate(list(redrawn))
    effects = effects[~np.isnan(effects)]
    statistic, largest = observed, float(np.nanmax(np.abs(y[..., needed])))
    if scores is not None:
        statistic = _sum_of(Z.schedule, scores)
        middle = (statistic + effects.sum()) / (1 + effects.size)
        statistic, effects, largest = statistic - middle, effects - middle, largest * scores.size
    slack = 1e-10 * abs(statistic) + 1e-14 * largest  # rounding ties
    extreme = int((np.abs(effects) >= abs(statistic) - slack).sum())
    nobody = "no isolated unit" if np.array_equal(needed, Z.isolated) else "nobody"
    null = f"treatment affects {nobody}"
    if (arms := Z.law.describe().get("versus")) and not Z.law.n_periods:
        null = "{} in place of {} affects {}".format(*arms, nobody)
    return RandomizationTest(
        p_value=(1 + extreme) / (1 + effects.size),
        statistic=observed,
        n_draws=effects.size,
        n_failed=n_draws - effects.size,
        null_hypothesis=null,
    )
