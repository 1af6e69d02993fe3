"""The rows of one arm against the control: every metric, for everyone and in each segment."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import cache, partial

import numpy as np

from netexp._support.messages import DrawError, Message, NetexpError, count, prefixed, quote
from netexp._support.parallel import progress
from netexp._support.types import Array
from netexp.analysis._data import Data
from netexp.analysis._delivery import uneven_presence
from netexp.analysis._looks import looks_so_far, with_spent
from netexp.analysis._metrics import Mean, Metric
from netexp.analysis._segments import Segment, follows_arm, segments_of, unless_too_small
from netexp.analysis._table import Row
from netexp.analysis._words import ALL
from netexp.experiment import Assignment
from netexp.inference import Result, Sample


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
        first, doubts = rows[0], []
        if data.has_begun(first.metric):
            bounded = first.estimate if isinstance(first.metric, Mean) else None
            doubts += uneven_presence(data, self.Z, self._samples(first.metric, self.Z)[0], bounded)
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
