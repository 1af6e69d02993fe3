"""One analysis: every metric in every segment, and the tests and pictures that go with them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_between
from netexp._support.display import number
from netexp._support.messages import (
    DrawError,
    IncompatibleError,
    Message,
    NetexpError,
    code_of,
    count,
    once_each,
    prefixed,
    quote,
    silenced,
    warn,
)
from netexp._support.progress import progress
from netexp._support.types import Array
from netexp.analysis._log import Log
from netexp.analysis._metrics import Mean, Metric, PerTakeUp, Ratio, TakeUp
from netexp.analysis._result import ALL, Analysis
from netexp.analysis._samples import Data, cap_of
from netexp.analysis._segments import Segment, follows_arm, segments_of, unless_too_small
from netexp.analysis._table import Row, gathered
from netexp.assignment import Assignment
from netexp.estimators import (
    BaseEstimator,
    ByLevel,
    RandomizationTest,
    Reader,
    Result,
    Sample,
    check_assignment,
    estimator_for,
    level_means,
    level_rows,
    randomization_test,
    spillover_test,
)


def _metrics(
    outcomes: Any, ratios: Any, take_up: Any, aggregate: str, cap: float | None
) -> dict[str, Metric]:
    outcomes = [outcomes] if isinstance(outcomes, str) else list(outcomes)
    if isinstance(ratios, str) or not all(
        isinstance(r, list | tuple) and len(r) == 2 for r in ratios
    ):
        raise NetexpError(
            f"ratios must be a list of pairs, such as [('clicks', 'views')]; got {quote(ratios)}."
        )
    means = [Mean(name, aggregate, cap) for name in outcomes if name != take_up]
    metrics: list[Metric] = [*means]
    metrics += [Ratio(*(Mean(name, aggregate, cap) for name in pair)) for pair in ratios]
    if take_up is not None:
        metrics += [TakeUp(take_up), *(PerTakeUp(mean, TakeUp(take_up)) for mean in means)]
    if not metrics:
        raise NetexpError("There is nothing to analyze. Name columns in outcomes= or ratios=.")
    return {metric.title: metric for metric in metrics}


class Study:
    """It takes the arguments of `analyze`."""

    def __init__(
        self,
        Z: Assignment,
        data: Any,
        *,
        outcomes: Sequence[str],
        ratios: Sequence[tuple[str, str]],
        by: Any,
        estimator: BaseEstimator | None,
        X: Any,
        level: float,
        missing: str | None,
        take_up: str | None,
        average: str,
        cap: float | None,
        learner: Any,
    ) -> None:
        check_assignment(Z, "analyze")
        self.Z = Z
        self.level = check_between("level", level, 0, 1)
        self.estimator = estimator_for(Z) if estimator is None else estimator
        if not isinstance(self.estimator, BaseEstimator):
            raise NetexpError(
                f"estimator must be an estimator such as DoseResponse(); got {estimator!r}."
            )
        self.missing = missing or self.estimator.missing
        self._average = average
        if isinstance(data, Log) and not (len(outcomes) or len(ratios)):
            outcomes = list(data.totals)
        aggregate = data.aggregate if isinstance(data, Log) else "sum"
        self.metrics = _metrics(outcomes, ratios, take_up, aggregate, cap)
        self._parts = list(dict.fromkeys(x for m in self.metrics.values() for x in m.parts))
        names = list(dict.fromkeys(part.column for part in self._parts))
        if by is not None and not np.ndim(by):
            if by in names:
                raise NetexpError(
                    f"{quote(by)} is both an outcome and the segments. Segment by a trait from "
                    "before the experiment: one that treatment changes gives false differences."
                )
            if isinstance(data, Log):
                raise NetexpError("A log holds no segments. Give by= a Series of labels by id.")
            names.append(by)
        self.data = Data(Z, data, names, self.estimator, X=X, missing=missing, learner=learner)
        self._labels = None if by is None else self.data.labels(by)
        self._sample = cache(self.data.sample)

    @contextmanager
    def _naming(self, metric: Metric) -> Iterator[None]:
        """Say which metric an error is about."""
        try:
            yield
        except NetexpError as error:
            if len(self.metrics) == 1:
                raise
            raise type(error)(prefixed(f"For {quote(metric.title)}: ", error.args[0])) from None

    def samples(self, metric: Metric, part: Assignment | None = None) -> list[Sample]:
        """For the whole population, or for a ``part`` of it."""
        return [self._sample(each).on(self.Z if part is None else part) for each in metric.parts]

    def _rows(self, segment: Segment) -> Iterator[Row]:
        """The metrics share what depends on the segment alone."""
        whole = segment.mask is None
        part = self.Z if whole else self.Z.within(segment.mask)
        for metric in self.metrics.values():
            with self._naming(metric):
                samples = self.samples(metric, part)
                results: dict[Hashable, Result | DrawError]
                try:
                    results = self.data.reader.results(samples, metric.measure)
                except DrawError as error:
                    if whole and self.Z.level is None:  # a two-stage trial has its own table
                        raise
                    results = {None: error}
            known = np.logical_and.reduce([sample.arm >= 0 for sample in samples])
            seen = np.flatnonzero(np.atleast_2d(known).any(axis=0))
            sizes = seen.size, int(np.count_nonzero(np.bincount(part.measured.coins[seen])))
            for result in results.values():
                yield Row(metric, segment, self._judged(result, whole, seen), *sizes)

    def _judged(self, result: Result | DrawError, whole: bool, seen: Array) -> Result | str:
        """The result, or why a row has none."""
        if isinstance(result, DrawError):
            if whole or result.code == "no_ratio":
                return result.args[0]  # type: ignore[no-any-return]
            return Message("too_small", f"Too small or too uniform. {result}")
        if whole:
            return result
        return unless_too_small(result, self.estimator.position(self.Z.measured)[seen])

    def analysis(self) -> Analysis:
        def estimated(segments: list[Segment], label: str) -> Iterator[Row]:
            with progress(label, len(self.metrics) * len(segments)) as advance:
                for row in (row for segment in segments for row in self._rows(segment)):
                    yield row
                    advance()

        segments = [Segment(ALL, f"all {count(self.Z.about.sum(), 'unit')}", None)]
        warnings = list(self.data.warnings)
        with silenced():
            rows = list(estimated(segments, "Estimating"))
            if self._labels is not None:
                everyone = any(r.estimate and r.estimate.estimand == "population" for r in rows)
                segments += segments_of(self._labels, ~self.data.read & everyone)
                warnings += follows_arm(self.Z, self._labels, segments[1:])
                rows += estimated(segments[1:], "Estimating segments")
            analysis = gathered(rows, getattr(self._labels, "name", None), self.level)
            warnings += analysis.warnings
            notes = [*self._notes(analysis), *analysis.notes]
            levels = None if self.Z.level is None else self._levels(segments)
            if levels is not None:
                warnings += levels.attrs.pop("warnings")
                notes += levels.attrs.pop("notes")
            path = self.diagnostic("path")
        analysis = replace(analysis, warnings=once_each(warnings), notes=once_each(notes))
        return replace(analysis, saturation=levels, path=path)

    def _notes(self, analysis: Analysis) -> Iterator[str]:
        yield from self.data.log.notes if self.data.log else ()
        outcomes = [part for part in self._parts if part.is_outcome]
        if "covariates_unused" not in map(code_of, analysis.notes):
            yield from self.data.notes([part.column for part in outcomes])
        for part in (part for part in outcomes if part.cap is not None):
            values = self.data.values(part)
            cap = cap_of(values, part.cap)
            text = f"Capped {count(int(np.sum(values > cap)), 'value')} of {part.column} at "
            text += f"{number(cap)}."
            Z, _, options = self._sample(part).as_given()
            with suppress(DrawError):
                plain = self.data.reader.sample(Z, values, missing=self.missing, **options)
                for result in self.data.reader.results([plain], numbers_only=True).values():
                    if isinstance(result, Result):
                        text += f" Uncapped, the effect is {result.estimate.summary()}."
            yield Message("capped", text)

    def _levels(self, segments: list[Segment]) -> pd.DataFrame:
        """The table of a two-stage trial. ``attrs["means"]`` has the first metric's means."""
        reader = Reader(ByLevel(self._average))
        tables = {}
        means = None
        for name, metric in self.metrics.items():
            everyone = np.where(self.Z.about, self.Z.treated, -1)
            samples = [replace(each, planned=everyone) for each in self.samples(metric)]
            for each in samples:  # the estimator may have read fewer
                reader.sample(self.Z, each.outcomes, missing=self.missing)
            means = means or (name, level_means(samples[0], self._average).to_dict("list"))
            for segment in segments:
                part = self.Z if segment.mask is None else self.Z.within(segment.mask)
                try:
                    results = reader.results([each.on(part) for each in samples], metric.measure)
                except DrawError:
                    if segment.mask is None:
                        raise
                    continue
                table = level_rows(self.Z, results, self.level)
                if isinstance(metric, PerTakeUp):  # spillover comes from no unit's own take-up
                    table = table[~table["contrast"].str.startswith("spillover")]
                tables[name, segment.name] = table
        if not any(map(len, tables.values())):
            raise DrawError(
                "No level has a ratio whose denominator is clearly not zero. Use means."
            )
        said = {
            kind: [m for (_, at), table in tables.items() if at == ALL for m in table.attrs[kind]]
            for kind in ("warnings", "notes")
        }
        levels = pd.concat(tables, names=["metric", "segment"]).reset_index([0, 1])
        outcomes = [name for name, metric in self.metrics.items() if metric.is_outcome]
        levels.attrs = {"means": means, "outcomes": outcomes or [*self.metrics], **said}
        return levels.reset_index(drop=True)

    def diagnostic(self, method: str) -> pd.DataFrame | None:
        """A table by which to judge the first outcome's fit, if the estimator has that method."""
        if not hasattr(self.estimator, method):
            return None
        Z, y, options = self._sample(self._parts[0]).as_given()
        try:
            table = getattr(self.estimator, method)(Z, y, missing=self.missing, **options)
        except (DrawError, IncompatibleError):
            return None
        table.attrs["outcome"] = self._parts[0].column
        return table

    def tests(
        self, of_effect: bool, of_spillover: bool, **options: Any
    ) -> Iterator[tuple[str, str, RandomizationTest]]:
        """The kind, the metric and the result of each exact test."""
        options["missing"] = self.missing
        for name, metric in self.metrics.items():
            if not metric.is_outcome:
                continue
            Z, y, given = metric.tested(*self.samples(metric)).as_given()
            if of_effect:
                test = randomization_test(Z, y, self.estimator, **given, **options)
                yield "randomization", name, test
            for beyond, kind in enumerate(("spillover", "far spillover") if of_spillover else ()):
                try:
                    yield kind, name, spillover_test(Z, y, beyond=beyond, **options)
                except NetexpError as error:  # the estimate stands without it
                    what = "spillover past the neighbours" if beyond else "any spillover"
                    warn(f"There is no test for {what} in {name}. {error}")
