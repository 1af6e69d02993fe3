"""The rows of one arm against the control: every metric, in each segment and at each look."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np

from netexp._support.findings import silenced
from netexp._support.messages import (
    DrawError,
    Message,
    NetexpError,
    count,
    listing,
    prefixed,
    quote,
)
from netexp._support.parallel import in_threads
from netexp._support.types import Array
from netexp.analysis._data import Data
from netexp.analysis._delivery import on_delivery
from netexp.analysis._metrics import Column, Mean, Metric
from netexp.analysis._segments import Segment, follows_arm, segments_of, unless_too_small
from netexp.analysis._table import Row
from netexp.analysis._triggers import Triggers, on_uneven_triggers
from netexp.analysis._words import ALL, DILUTED, TRIGGERED, UNTRIGGERED
from netexp.experiment import Assignment, Log
from netexp.inference import Result, Sample, spent_by_look

_SURE = 0.005  # the p-value from which an effect on the untriggered is worth a warning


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


def _diluted(triggered: Row, whole: Row, share: float) -> Row:
    """The effect on the triggered times their share, beside everyone's control mean."""
    everyone = np.ones_like(np.asarray(triggered.segment.mask))
    segment = Segment(DILUTED, "everyone, if only the triggered are affected", everyone, DILUTED)
    row = whole._replace(segment=segment, result=triggered.result)
    if not isinstance(triggered.result, Result) or whole.estimate is None:
        return row
    part = triggered.result.estimate
    scaled: dict[str, Any] = {x: share * getattr(part, x) for x in ("effect", "std_error")}
    scaled |= {"covariance": share**2 * part.covariance, "df": part.df, "parts": part.parts}
    estimate = replace(
        whole.estimate, **scaled, plain=None, warnings=(), missing_bounds=None, lee_bounds=None
    )
    return row._replace(result=Result(estimate, triggered.result.effect * share))


def _on_untriggered(rows: list[Row]) -> list[Message]:
    tested = [x for x in rows if x.segment.kind == UNTRIGGERED and x.estimate]
    moved = [
        x.metric.title for x in tested if x.estimate and x.estimate.p_value * len(tested) < _SURE
    ]
    text = (
        f"Units that never reached the feature are affected too, in {listing(moved)}. The row "
        f"{quote(DILUTED)} leaves that out; rely on the row {quote(ALL)}."
    )
    return [Message("passes_triggers", text)] if moved else []


class ArmRows:
    def __init__(self, data: Data, arm: str | None) -> None:
        self.data, self.arm = data, arm
        self.Z = data.versus(arm)
        self._sample_of = cache(partial(data.sample, Z=self.Z))

    def all(self) -> tuple[list[Row], list[str]]:
        """All rows of one arm, and the warnings on its delivery."""
        data = self.data
        everyone = Segment(ALL, f"all {count(data.Z.about.sum(), 'unit')}", None)
        rows = list(self.in_segment(everyone))
        doubts = list(on_delivery(data, self.Z))
        if data.triggers is not None:
            doubts += on_uneven_triggers(self.Z, data.triggers)
            rows += self._by_trigger(data.triggers, rows)
            doubts += _on_untriggered(rows)
        if data.segment_labels is not None:
            of_all = any(row.estimate and row.estimate.estimand == "population" for row in rows)
            segments = list(segments_of(data.segment_labels, ~data.read & of_all))
            doubts += follows_arm(self.Z, data.segment_labels, segments)
            rows += chain(*in_threads(self._quietly_in, segments, "Estimating segments"))
        return self._looked_at(rows) if data.planned else rows, [*doubts]

    def _quietly_in(self, segment: Segment) -> list[Row]:
        with silenced():  # each thread has its own findings, and the rows hold theirs
            return list(self.in_segment(segment))

    def _by_trigger(self, triggers: Triggers, of_everyone: list[Row]) -> list[Row]:
        """The triggered; what their effect makes of everyone's mean; and the others."""
        reached, own = triggers.reached, ArmRows(self.data.since_trigger(), self.arm)
        weights = self.data.sampling if self.data.sampling is not None else np.ones(reached.size)
        share = np.average(reached, weights=weights * self.data.Z.about)
        rows: list[Row] = []
        for whole in of_everyone:
            seen = self._with_whole_window(whole.metric, triggers)
            about = f"the {count(seen.sum(), 'unit')} that reached the feature"
            rows += own.in_segment(Segment(TRIGGERED, about, seen, TRIGGERED), [whole.metric])
            if isinstance(whole.metric, Mean) and whole.metric.aggregate != "mean":
                rows.append(_diluted(rows[-1], whole, float(share)))
        about = f"the {count((~reached).sum(), 'unit')} that did not"
        others = Segment(UNTRIGGERED, about, ~reached, UNTRIGGERED)
        return rows + ([] if reached.all() else [*self.in_segment(others)])

    def _with_whole_window(self, metric: Metric, triggers: Triggers) -> Array:
        """The triggered whose own window has ended. Under looks, an open one counts so far."""
        log, last = self.data.log, max((x.window or (0, 0))[1] for x in metric.parts)
        if triggers.period is None or log is None or not last or self.data.planned:
            return triggers.reached
        if self.Z.law.n_periods:
            raise NetexpError(
                "Under a schedule a window can't count from each unit's trigger. Give the triggers "
                "without times, or leave the window out."
            )
        return np.asarray(triggers.reached & (triggers.period + last <= log.n_periods))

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

    def in_segment(self, segment: Segment, metrics: Sequence[Metric] = ()) -> Iterator[Row]:
        """The metrics share what depends on the segment alone."""
        whole = segment.mask is None
        part = self.Z if whole else self.Z.within(segment.mask)
        for metric in metrics or self.data.metrics.values():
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
