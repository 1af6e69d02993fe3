"""A quantile is the least q with F(q) >= p. F is a ratio of means, so any estimator gives it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from netexp._support.messages import DrawError, Message, count
from netexp._support.types import Array
from netexp.inference import Fit, Influence, Means, Sample

_MOST_EDGES = 2000  # of the grid; between two, the values count as evenly spread
_ROUNDING = 1e-10  # of a share
_AT_ONCE = 1 << 21  # events
_FEWEST_BEYOND = 10  # events on the far side of a quantile
_MOST_STEPS = 3  # of Newton's method, from an arm's own quantile to that of its world


class Spread:
    """Events on a grid of values. ``cell`` is each one's place in outcomes of this ``shape``."""

    def __init__(self, cell: Array, values: Array, shape: tuple[int, ...]) -> None:
        self._cell = cell
        self._shape = shape
        some = np.sort(values[:: max(values.size // (500 * _MOST_EDGES), 1)])
        # Edges lie closer in the tails, where quantiles are mostly asked for.
        ranks = (1 - np.cos(np.linspace(0, np.pi, _MOST_EDGES))) / 2 * (some.size - 1)
        edges = np.unique([values.min(), *some[np.rint(ranks).astype(np.int64)], values.max()])
        # With an edge just below each, a value that many events share has a bin to itself.
        self.edges = np.unique([*edges, *np.nextafter(edges, -np.inf)])
        self._bin = np.empty(values.size, np.uint16)
        for span in self._spans():
            self._bin[span] = np.searchsorted(self.edges, values[span])

    def _spans(self) -> Iterator[slice]:
        return (slice(start, start + _AT_ONCE) for start in range(0, self._cell.size, _AT_ONCE))

    def shares_up_to_edges(self, weights: Array) -> Array:
        """The distribution function of the events, each with the weight of its cell."""
        flat, counts = weights.ravel(), np.zeros(self.edges.size)
        for span in self._spans():
            counts += np.bincount(self._bin[span], flat[self._cell[span]], counts.size)
        return np.asarray(counts.cumsum() / (counts.sum() or 1))

    def place_of(self, shares: Array, rank: Any) -> Any:
        """On the grid, the least value up to which that share of the events lies."""
        rank = np.clip(rank, 2 * _ROUNDING, 1) - _ROUNDING
        bin = np.searchsorted(shares, rank)
        return bin - (shares[bin] - rank) / (shares[bin] - shares[bin - 1])

    def value_at(self, place: Any) -> Any:
        below = np.ceil(place).astype(np.int64) - 1
        low, high = self.edges[below], self.edges[below + 1]
        return np.where(
            np.nextafter(low, np.inf) == high, high, low + (place - below) * (high - low)
        )

    def counts_up_to(self, place: float) -> Array:
        """By cell. Events that share the value at that place count in part, as if jittered."""
        counted = np.clip(place + 1 - np.arange(self.edges.size), 0, 1)
        counts = np.zeros(math.prod(self._shape))
        for span in self._spans():
            counts += np.bincount(self._cell[span], counted[self._bin[span]], counts.size)
        return counts.reshape(self._shape)


def _weights(sample: Sample, among: Array) -> Array:
    return 1.0 * among if sample.sampling is None else np.where(among, sample.sampling, 0)


def surplus(sample: Sample, p: float, place: float | None = None) -> Sample:
    """Each unit's events up to a place, less the share p of all of them: 0 on average at q."""
    spread = sample.spread
    if place is None:
        place = spread.place_of(spread.shares_up_to_edges(_weights(sample, sample.arm >= 0)), p)
    return sample.holding(spread.counts_up_to(place) - p * sample.outcomes)


def quantile(fit: Fit, sample: Sample, p: float) -> Means:
    """With Woodruff's error, which inverts F's interval and so needs no density."""
    spread = sample.spread
    pooled, events = fit(surplus(sample, p)), fit(sample)
    critical = stdtrit(pooled.df, 0.975) if pooled.df > 0 else 2.0
    arm = np.where(sample.apart, -1, sample.arm)
    worlds, raw = [], []
    for side, name in enumerate(("control", "treated")):
        n_events = np.sum(sample.outcomes[arm == side])
        per_unit = getattr(events, name).value
        if n_events * min(p, 1 - p) < _FEWEST_BEYOND or not per_unit > 0:
            text = (
                f"The {name} arm has {count(int(n_events), 'value')}, and under {_FEWEST_BEYOND} "
                f"of them lie beyond the quantile {p:g}. Ask for one nearer to the median."
            )
            raise DrawError(Message("too_small", text))
        shares = spread.shares_up_to_edges(_weights(sample, arm == side))
        raw.append(float(spread.value_at(spread.place_of(shares, p))))
        rank = p  # of the world's quantile among the arm's own events
        for _ in range(_MOST_STEPS):
            at = fit(surplus(sample, p, spread.place_of(shares, rank)))
            gap: Influence = getattr(at, name) * (1 / per_unit)
            rank -= gap.value
            if abs(gap.value) <= 2 * math.sqrt(gap.variance):
                break
        half = max(critical * math.sqrt(gap.variance), 1e-12)
        ranks = np.clip([rank - half, rank, rank + half], 0, 1)
        places = spread.place_of(shares, ranks)
        low, value, high = spread.value_at(places)
        slope = (high - low) / max(ranks[2] - ranks[0], 1e-12)
        if value in (low, high):  # many events share it, and the next value lies on one side only
            slope *= 2
        worlds.append(replace(gap * -slope, value=float(value), weights=None))
    control, treated = worlds
    possible = 0.0 if spread.edges[1] >= 0 else -math.inf, math.inf
    facts = {"raw_control_mean": raw[0], "raw_treated_mean": raw[1], "outcome_range": possible}
    means = replace(pooled.restated(treated - control, control), explained=None)
    return means.stating(per_period=False, **facts)
