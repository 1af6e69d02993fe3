"""How a sample becomes a panel: by unit and period, or by pair of blocks if all switch together."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from netexp._support.clock import Clock
from netexp._support.messages import DrawError
from netexp._support.types import Array
from netexp.estimators._covariates import chance_classes, standardised, stratum_covariates
from netexp.estimators._sample import Sample, mean_of, schedule_of
from netexp.estimators._scale import scale_of
from netexp.estimators._time._panel import Layout
from netexp.estimators._time._priors import Group
from netexp.estimators._time._terms import (
    Effects,
    Term,
    build_ups,
    cycles,
    longest_half_life,
    novelties,
)

_LATEST = 3  # the last third of the past counts apart, as units drift
_FEW_COINS = 16  # fewer may be alike by luck, and show nothing of how such clusters differ
_LEAST_SEASON = 0.1  # times the past's level, for a period that was next to empty
_CLEAR_CHANGE = 3  # standard errors, which a period's lift seldom passes by chance
_LIFT_KEPT = 0.8  # of the earlier periods' say, from one to the next: a lift may build up


def levels_of(past: Array, about: Array) -> tuple[Array, Array]:
    """Each unit's usual level and its weight, by how the past's first half foretells its second."""
    scale = None
    if len(past) > 1:
        scale = scale_of(*(mean_of(half)[about] for half in np.array_split(past, 2)))
    return (np.ones(about.size),) * 2 if scale is None else scale.of(mean_of(past), about)


def _untreated_by_period(y: Array, weight: Array, effects: Effects) -> Array:
    """What a period's outcomes were at a dose of 0: a lift is a share of that.

    The earlier periods' lift says how much to take off, unless this one's clearly differs. Its own
    slope would give more weight to the periods whose noise is against the effect.
    """
    levels, gained, known = [], 0.0, 1e-300
    for row, z, r in zip(y, effects.z, effects.r, strict=True):
        seen = ~np.isnan(row)
        dose, w = (z + r)[seen] / 2, weight[seen] / max(weight[seen].sum(), 1e-300)
        mean, share = w @ row[seen], w @ dose
        centred = w * (dose - share)
        lift = gained / known
        slope = lift * mean / max(1 + lift * share, _LEAST_SEASON)
        if (spread := centred @ dose) > 1e-9:
            own = centred @ row[seen] / spread
            error = np.linalg.norm(centred * (row[seen] - mean - own * (dose - share))) / spread
            slope = own if abs(own - slope) > _CLEAR_CHANGE * error else slope
            gained = _LIFT_KEPT * gained + spread * own
            known = _LIFT_KEPT * known + spread * max(mean - slope * share, 0) + 1e-300
        levels.append(mean - slope * share)
    return np.array(levels)[:, None]


def by_units(sample: Sample, *, steady: bool, lags: bool) -> tuple[Layout, Array]:
    """And the level by which each unit's outcomes were divided."""
    Z, schedule = sample.Z, schedule_of(sample)
    past = sample.y[:0] if sample.before is None else np.where(Z.about, sample.before, np.nan)
    level, weight = levels_of(past, Z.about)
    y, past = sample.y / level, past / level
    if steady and not (len(past) or np.ptp(schedule, axis=0).any()):
        raise DrawError(
            'trend="steady" compares periods with different treated shares, and these have '
            "one. Give the periods before the start too."
        )
    effects = Effects(Z, len(y), level, steady=steady, lags=lags)
    scaled = bool(np.ptp(level))
    season = np.ones((len(y), 1))
    if scaled:
        usual = np.average(mean_of(past), weights=weight * Z.about)
        season = np.maximum(_untreated_by_period(y, weight, effects) / usual, _LEAST_SEASON)

    known = [1 / level, *([] if steady or not len(past) else _pasts(past))]
    if Z.law.eligible is not None:
        known += [Z.law.may_treat, Z.law.reachable]
    given = [*stratum_covariates(Z.law).values.T, *([] if sample.X is None else sample.X.values.T)]
    traits = [(Group.FREE, x) for x in (*known, *chance_classes(Z.law)[1:])]
    traits += [(Group.GIVEN, x / level) for x in given]
    traits += [(Group.GIVEN, x) for x in effects.traits.values()]
    traits = [(group, standardised(1.0 * x[:, None])[:, 0]) for group, x in traits]

    def terms(units: Array) -> Iterator[Term]:
        for place, term in enumerate(effects.at(units)):
            if scaled and not place:
                gap = 1 / level[units] - season
                added = Term(Group.ADDED, term.values * gap, term.at_the_end * gap)
            yield term._replace(values=term.values * season, at_the_end=term.at_the_end * season)
        if scaled:
            yield added
            yield effects.expected(units, season / level[units])
        for group, trait in (each for each in traits if each[1].any()):
            yield Term(
                group, np.broadcast_to(trait[units], (len(season), units.size)), caused=False
            )

    share = level * Z.about / Z.about.sum()
    mixed = not steady and (Z.law.treats_alike or not Z.law.n_periods)
    timing = Z.law.describe()
    run = len(y) if timing.get("ramp", True) else timing["length"]
    y = np.vstack([past, y]) if steady else y
    n_coins = np.unique(Z.coins[Z.about]).size
    n_changing = np.unique(Z.coins[Z.about & Z.schedule.any(axis=0) & ~Z.schedule.all(axis=0)]).size
    few_steps = not len(past) and n_coins < min(_FEW_COINS, 2 * n_changing)
    return Layout(y, weight, share, Z.coins, terms, not steady, mixed, run, few_steps), level


def _pasts(past: Array) -> list[Array]:
    return [
        mean_of(past),
        *([mean_of(past[-(len(past) // _LATEST) :])] if len(past) >= _LATEST else []),
    ]


def by_blocks(sample: Sample, *, lags: bool) -> Layout:
    """Everyone switches together: each two blocks are a column, with its own level."""
    length = sample.Z.law.describe()["length"]

    def in_pairs(series: Array, fill: float = 0.0) -> Array:
        whole = np.append(series, np.full(-len(series) % (2 * length), fill))
        return whole.reshape(-1, 2 * length).T

    longest = longest_half_life(sample.Z.law)
    dose = schedule_of(sample).max(axis=1, keepdims=True).astype(np.float64)
    terms = [Term(Group.FREE, dose, 1.0), *cycles(len(dose), Clock.recorded(sample.Z.info).unit)]
    terms += [*build_ups(dose, longest), *novelties(dose, dose, longest)] if lags else []
    folded = [term._replace(values=in_pairs(term.values)) for term in terms]
    seen = np.sum(~np.isnan(sample.y), axis=1)
    y = in_pairs(
        np.where(seen > 0, np.nansum(sample.y, axis=1) / np.maximum(seen, 1), np.nan), np.nan
    )
    n_pairs = y.shape[1]

    def at(pairs: Array) -> Iterator[Term]:
        return (term._replace(values=term.values[:, pairs]) for term in folded)

    counts = np.sum(~np.isnan(y), axis=0)
    return Layout(
        y, np.ones(n_pairs), counts / counts.sum(), np.arange(n_pairs), at, False, False, length
    )
