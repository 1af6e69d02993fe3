"""What a two-stage design can detect, and which levels would detect more."""

from __future__ import annotations

import math
from contextlib import suppress
from itertools import combinations

import numpy as np

from netexp._support.messages import DrawError, silenced
from netexp._support.types import Array
from netexp.estimators import two_stages
from netexp.planning._trial import Trial

Key = tuple[str, float, float]  # a contrast, its level, and that which it is set against
_GRID = np.arange(1, 10) / 10
USUAL_ICC = 0.05  # for the suggestion, where none is given


def _probe(trial: Trial, draws: range) -> dict[Key, dict[int, Array]]:
    """By contrast and draw, what `Trial.run` gives for the total effect."""
    found: dict[Key, dict[int, Array]] = {}
    for draw in draws:
        with silenced(), suppress(DrawError):
            Z, y, taken, covariates = trial.experiment(draw)
            assert Z.level is not None
            levels = Z.law.levels
            for name, shape in (("direct", taken), ("spillover", Z.level * trial.field.take_up)):
                for p, size in enumerate(trial.probes):
                    outcomes = y + size * trial.sd * shape
                    stages = two_stages(Z, outcomes, covariates.get("X"), "units", "raise")[0]
                    for each in stages.contrasts(name):
                        against = math.nan if each.against is None else levels[each.against]
                        by_draw = found.setdefault((name, levels[each.level], against), {})
                        rows = by_draw.setdefault(draw, np.empty((trial.probes.size, 4)))
                        result = each.fit.estimate
                        rows[p] = result.effect, result.std_error, result.df, Z.mean()
    return found


def draws_by_contrast(trial: Trial, n_draws: int, n_jobs: int | None) -> dict[Key, Array]:
    draws: dict[str, tuple[Key, Array]] = {}  # by text, as NaN equals nothing
    for chunk in trial.in_chunks(_probe, n_draws, n_jobs):
        for key, by_draw in chunk.items():
            blank = np.full((n_draws, trial.probes.size, 4), np.nan)
            draws.setdefault(str(key), (key, blank))[1][list(by_draw)] = list(by_draw.values())
    if not draws:
        raise DrawError("No level has two clusters with untreated units. Use other levels.")
    return dict(draws.values())


def suggested_levels(levels: list[float], size: float, icc: float) -> tuple[float, ...]:
    """As many levels, with any 0 and 1 kept, for clusters of this many measured units.

    They minimise the variance of the direct effect, pooled over the levels, plus that of the
    spillover's slope from each level to the next.
    """
    kept = [level for level in levels if level in (0, 1)]
    own = (1 - icc) / size

    def variance(shares: Array) -> float:
        mixed = shares[(shares > 0) & (shares < 1)]
        open_ = shares[shares < 1]
        of_means = icc + own / (1 - open_)
        of_slopes = (of_means[1:] + of_means[:-1]) / np.diff(open_) ** 2
        return float(own / np.sum(mixed * (1 - mixed)) + of_slopes.sum())

    if not 0 < len(levels) - len(kept) <= _GRID.size:
        return tuple(levels)
    options = (np.sort([*kept, *more]) for more in combinations(_GRID, len(levels) - len(kept)))
    return tuple(min(options, key=variance).tolist())
