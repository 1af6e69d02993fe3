"""The one path from outcomes to a result: samples, means, a metric, an interval, the safeguards."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from netexp._support.messages import DrawError, once_each
from netexp.inference import _safeguards as safeguards
from netexp.inference._functions import difference, weighted
from netexp.inference._influence import Means
from netexp.inference._intervals import Result, as_estimate, effect_of
from netexp.inference._plain import plain_means
from netexp.inference._sample import Sample

# An estimator's means for each comparison that it makes. Where it makes one, the label is None.
Compare = Callable[[Sample], Mapping[Hashable, Means]]


def results(
    compare: Compare,
    samples: Sequence[Sample],
    metric: Callable[..., Means] = difference,
    *,
    numbers_only: bool = False,
) -> dict[Hashable, Result | DrawError]:
    """A metric's result for each comparison, or why it has none.

    Simulations read no warnings, so ``numbers_only`` skips the checks that only warn.
    """
    lost = np.logical_or.reduce([sample.lost for sample in samples])
    if len(samples) > 1 and lost.any():  # a metric's parts rest on the same units
        samples = [each.holding(np.where(lost, np.nan, each.outcomes)) for each in samples]
    compared = cache(compare)
    first = samples[0]
    doubts = [] if numbers_only else [w for each in samples for w in safeguards.doubts_about(each)]

    def result(label: Hashable) -> Result:
        def fit(sample: Sample) -> Means:
            means = safeguards.without_round_off(compared(sample)[label], sample)
            return safeguards.with_unseen_events(means, sample)

        means = metric(weighted(fit), *samples)
        estimate = safeguards.within_range(as_estimate(means))
        if numbers_only:
            return Result(estimate, effect_of(means))
        if lost.any() and len(samples) == 1 and first.spread is None:
            refit = weighted(lambda sample: compare(sample)[label])
            estimate = safeguards.with_bounds(estimate, lambda x: refit(x).effect, first)
            estimate = replace(estimate, lee_bounds=safeguards.lee_bounds(first))
        if label is None and estimate.estimand != "naive" and estimate.contrast == "total":
            with suppress(DrawError):
                estimate = replace(
                    estimate, plain=as_estimate(metric(weighted(plain_means), *samples))
                )
        warnings = *doubts, *safeguards.doubts_on(estimate, means, first), *estimate.warnings
        notes = *(note for each in samples for note in each.notes), *estimate.notes
        estimate = replace(estimate, warnings=once_each(warnings), notes=once_each(notes))
        behind = np.atleast_2d(np.asarray(means.arm) >= 0).any(axis=0)
        n_clusters = np.count_nonzero(np.bincount(first.Z.coins[behind]))
        path = compared(first)[label].path
        return Result(estimate, effect_of(means).sketched(), int(n_clusters), path and path())

    outcome: dict[Hashable, Result | DrawError] = {}
    for label in compared(first):
        try:
            outcome[label] = result(label)
        except DrawError as error:
            outcome[label] = error
    return outcome
