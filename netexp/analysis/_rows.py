"""The rows of one arm against the control: every metric, in each segment and at each look."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from netexp._support.messages import DrawError, Message, NetexpError, count, prefixed, quote
from netexp._support.parallel import progress
from netexp._support.types import Array
from netexp.analysis._data import Data
from netexp.analysis._delivery import on_delivery
from netexp.analysis._metrics import Column, Metric
from netexp.analysis._segments import Segment, follows_arm, segments_of, unless_too_small
from netexp.analysis._table import Row
from netexp.analysis._words import ALL
from netexp.experiment import Assignment, Log
from netexp.inference import Result, Sample, spent_by_look


def doubts_on_looks(Z: Assignment, log: Log | None, planned: int | None) -> list[Message]:
    """For an end that has moved, or a look that nobody planned at a schedule that still runs."""
    recorded = Z.info.get("planned") or planned
    if planned and planned != recorded:
        text = (
            f"The plan was for {recorded} periods, and not {planned}. The intervals hold only if "
            "that was changed before any result was seen. Else leave --planned out."
        )
        return [Message("moved_end", text)]
    if planned or log is None or log.n_periods >= Z.law.n_periods:
        return []
    text = (
        f"This is an early look, after {log.n_periods} of {count(Z.law.n_periods, log.period)}. "
        f"Its interval holds only if you look once. To look again, add --planned {Z.law.n_periods}."
    )
    return [Message("early_look", text)]


def _earlier(
    data: Data, metric: Metric, sample_of: Callable[[Column], Sample], Z: Assignment
) -> Iterator[tuple[int, Result]]:
    assert data.log is not None
    now = data.log.n_periods
    for period in range(1, now):
        parts = [part.until(period) for part in metric.parts]
        if None in parts:
            continue
        with suppress(DrawError):
            samples = []
            for part, then in zip(metric.parts, parts, strict=True):
                whole = sample_of(part.until(now))
                # A cap, or a prediction, must rest on what was known then.
                cut = whole.outcomes.ndim > 1 and whole.spread is None and not data.learns(part)
                samples.append(whole.until(then.window[1]) if cut else data.sample(then, Z))
            for result in data.reader.results(samples, metric.measure, numbers_only=True).values():
                if isinstance(result, Result):
                    yield period, result._replace(effect=result.effect.sketched())


def looks_so_far(
    data: Data,
    metric: Metric,
    sample_of: Callable[[Column], Sample],
    Z: Assignment,
    latest: Result | str,
) -> dict[int, Result]:
    """The estimate at each look by period, with the share of the error spent by then."""
    assert data.log is not None and data.planned
    looks = dict(_earlier(data, metric, sample_of, Z))
    if isinstance(latest, Result):
        looks[data.log.n_periods] = latest
    spent = spent_by_look(looks, data.planned, 1 - data.asked.level)
    return {period: with_spent(looks[period], share) for period, share in spent.items()}


def with_spent(result: Result, share: float) -> Result:
    estimate = result.estimate
    plain = estimate.plain and replace(estimate.plain, spent=share)
    return result._replace(estimate=replace(estimate, spent=share, plain=plain))


class ArmRows:
    def __init__(self, data: Data, arm: str | None) -> None:
        self.data, self.arm = data, arm
        self.Z = data.versus(arm)
        self._sample_of = cache(partial(data.sample, Z=self.Z))

    def all(self) -> tuple[list[Row], list[str]]:
        """All rows of one arm, and the warnings on its delivery."""
        data = self.data
        everyone = Segment(ALL, f"all {count(data.Z.about.sum(), 'unit')}", None)
        rows = list(self._in_segment(everyone))
        doubts = list(on_delivery(data, self.Z))
        if data.segment_labels is not None:
            of_all = any(row.estimate and row.estimate.estimand == "population" for row in rows)
            segments = list(segments_of(data.segment_labels, ~data.read & of_all))
            doubts += follows_arm(self.Z, data.segment_labels, segments)
            with progress("Estimating segments", len(segments)) as advance:
                for segment in segments:
                    rows += self._in_segment(segment)
                    advance()
        return self._looked_at(rows) if data.planned else rows, [*doubts]

    @contextmanager
    def _naming(self, metric: Metric) -> Iterator[None]:
        """Say which metric or arm an error is about."""
        try:
            yield
        except NetexpError as error:
            names = [metric.title] * (len(self.data.metrics) > 1)
            names += [str(self.arm)] * (len(self.data.arms) > 1)
            if not names:
                raise
            subject = " under ".join(map(quote, names))
            raise type(error)(prefixed(f"For {subject}: ", error.args[0])) from None

    def _samples(self, metric: Metric, part: Assignment) -> list[Sample]:
        return [self._sample_of(self.data.so_far(each)).in_segment(part) for each in metric.parts]

    def _in_segment(self, segment: Segment) -> Iterator[Row]:
        """The metrics share what depends on the segment alone."""
        whole = segment.mask is None
        part = self.Z if whole else self.Z.within(segment.mask)
        for metric in self.data.metrics.values():
            with self._naming(metric):
                samples: list[Sample] = []
                results: dict[Hashable, Result | DrawError]
                try:
                    samples = self._samples(metric, part)
                    results = self.data.reader.results(samples, metric.measure)
                except DrawError as error:
                    # A two-stage trial has its own table, and an early look may have nothing yet.
                    if whole and self.Z.level is None and error.code != "not_yet":
                        raise
                    results = {None: error}
            known = [np.atleast_2d((x.arm >= 0) & ~x.apart).any(axis=0) for x in samples]
            seen = np.flatnonzero(np.logical_and.reduce(known) if samples else [])
            n_clusters = int(np.count_nonzero(np.bincount(part.measured.coins[seen])))
            for result in results.values():
                judged = self._judged(result, whole, seen)
                yield Row(metric, segment, self.arm, judged, seen.size, n_clusters)

    def _judged(self, result: Result | DrawError, whole: bool, seen: Array) -> Result | str:
        """The result, or why a row has none."""
        if isinstance(result, DrawError):
            if whole or result.code in ("no_ratio", "not_yet"):
                return result.args[0]  # type: ignore[no-any-return]
            return Message("too_small", f"Too small or too uniform. {result}")
        if whole:
            return result
        return unless_too_small(result, self.data.asked.estimator.position(self.Z.measured)[seen])

    def _looked_at(self, rows: list[Row]) -> list[Row]:
        """With the bounds of the latest look, which a metric's segments share."""
        data, spent = self.data, {}
        assert data.log is not None
        for place, row in enumerate(rows):
            if row.segment.mask is None and data.has_begun(row.metric):
                looks = looks_so_far(data, row.metric, self._sample_of, self.Z, row.result)
                estimates = {period: look.estimate for period, look in looks.items()}
                rows[place] = row._replace(looks=estimates)
                spent[row.metric.title] = getattr(estimates.get(data.log.n_periods), "spent", 1.0)
        return [
            row._replace(result=with_spent(row.result, spent[row.metric.title]))
            if isinstance(row.result, Result)
            else row
            for row in rows
        ]
