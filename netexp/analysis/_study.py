"""One analysis: every metric in every segment, and the tests and pictures that go with them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from itertools import product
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
from netexp.analysis._delivery import uneven_presence
from netexp.analysis._looks import doubts_on_looks, looks_so_far, planned_periods, with_spent
from netexp.analysis._metrics import Column, Mean, Metric, PerTakeUp, Quantile, named_metrics
from netexp.analysis._result import Analysis
from netexp.analysis._samples import Data, cap_of
from netexp.analysis._segments import Segment, follows_arm, segments_of, unless_too_small
from netexp.analysis._table import Row, tabulated
from netexp.analysis._words import ALL
from netexp.estimators import (
    BaseEstimator,
    ByLevel,
    RandomizationTest,
    Reader,
    estimator_for,
    level_means,
    level_rows,
    randomization_test,
    spillover_test,
)
from netexp.experiment import Assignment, Log, Needs, place_of
from netexp.inference import Result, Sample, check_assignment, on_both_sides


def _newcomers(Z: Assignment) -> Any:
    """Their ties may come from the treatment, so they are a segment of their own."""
    if Z.law.joined is None or Z.measured is not Z:
        return None
    return pd.Series(np.where(Z.law.joined, "newcomers", "from the start"), name="arrival")


def _first_path(rows: list[Row]) -> pd.DataFrame | None:
    """Of the first outcome that is a mean."""
    for row in rows:
        part, path = row.metric.parts[0], getattr(row.result, "path", None)
        if path is not None and row.segment.mask is None and isinstance(part, Mean):
            path.attrs["outcome"] = part.column + ("" if row.arm is None else f" under {row.arm}")
            return path
    return None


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
        metrics: Any = (),
        sampling_weights: Any = None,
        against: Any = None,
        planned: int | None = None,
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
        log = data if isinstance(data, Log) else None
        if log and not (len(outcomes) or len(ratios) or metrics):
            outcomes = list(log.totals)
        aggregate = log.aggregate if log else "sum"
        self.metrics = named_metrics(metrics, outcomes, ratios, take_up, aggregate, cap)
        self.planned = planned_periods(planned, Z, log)
        self._parts = list(dict.fromkeys(x for m in self.metrics.values() for x in m.parts))
        names = list(dict.fromkeys(part.column for part in self._parts))
        if by is not None and not np.ndim(by) and by in names:
            raise NetexpError(
                f"{quote(by)} is both an outcome and the segments. Segment by a trait from "
                "before the experiment: one that treatment changes gives false differences."
            )
        traits = [x for x in (by, sampling_weights) if x is not None and not np.ndim(x)]
        if log:
            windows = self.planned or any(x.window for x in self._parts)
            listed = {x.column for x in self._parts if isinstance(x, Quantile)} & log.totals.keys()
            by_period = bool(windows) or Reader(self.estimator).traits.over_time
            data = log.meeting(Needs(by_period, tuple(listed), tuple(traits)))
        else:
            names = list(dict.fromkeys([*names, *traits]))
        self._set_arms(against)
        compared = [self._versus(arm) for arm in self.arms]
        options = {"X": X, "missing": missing, "learner": learner, "compared": compared}
        self.data = Data(Z, data, names, self.estimator, **options)
        self._labels = _newcomers(Z) if by is None else self.data.labels(by)
        if sampling_weights is not None:
            if Z.level is not None:
                raise IncompatibleError(
                    "A two-stage trial takes no sampling weights, as its levels' means go by "
                    "cluster. Leave them out, or analyse it as a cluster trial."
                )
            self.data.weigh(sampling_weights)

    def _set_arms(self, against: Any) -> None:
        names = self.Z.law.arm_names
        if against is not None and not names:
            raise NetexpError("against names one of several arms, and this plan has no named arms.")
        self.against = names[0 if against is None else place_of(against, names)] if names else None
        self.arms: list[str | None] = [name for name in names if name != self.against] or [None]
        self._arm: tuple[Any, ...] = ()

    def _versus(self, arm: str | None) -> Assignment:
        return self.Z if arm is None else self.Z.versus(arm, self.against)

    def comparison(self, arm: str | None) -> tuple[Assignment, Callable[[Column], Sample]]:
        """And its samples. Only the latest is kept, as each may hold a large regression."""
        if self._arm[:1] != (arm,):
            Z = self._versus(arm)
            self._arm = arm, Z, cache(partial(self.data.sample, Z=Z))
        return self._arm[1:]

    def _so_far(self, part: Column) -> Column:
        """Under planned looks, a window may still be open."""
        if not self.planned or self.data.log is None:
            return part
        log = self.data.log
        if part.window and part.window[1] > self.planned:
            raise NetexpError(
                f"The window ends with {log.period} {part.window[1]}, after the planned "
                f"{self.planned}."
            )
        if (so_far := part.until(log.n_periods)) is None:
            raise DrawError(Message("not_yet", "Its window has not begun."))
        return so_far  # type: ignore[no-any-return]

    @contextmanager
    def _naming(self, metric: Metric, arm: str | None) -> Iterator[None]:
        """Say which metric or arm an error is about."""
        try:
            yield
        except NetexpError as error:
            names = [metric.title] * (len(self.metrics) > 1) + [arm] * (len(self.arms) > 1)
            if not names:
                raise
            subject = " under ".join(map(quote, names))
            raise type(error)(prefixed(f"For {subject}: ", error.args[0])) from None

    def samples(
        self, metric: Metric, arm: str | None, part: Assignment | None = None
    ) -> list[Sample]:
        """For the whole population, or for a ``part`` of it."""
        Z, sample_of = self.comparison(arm)
        samples = (sample_of(self._so_far(each)) for each in metric.parts)
        return [sample.on(Z if part is None else part) for sample in samples]

    def _rows(self, arm: str | None, segment: Segment) -> Iterator[Row]:
        """The metrics share what depends on the segment alone."""
        whole = segment.mask is None
        Z = self.comparison(arm)[0]
        part = Z if whole else Z.within(segment.mask)
        for metric in self.metrics.values():
            with self._naming(metric, arm):
                samples: list[Sample] = []
                results: dict[Hashable, Result | DrawError]
                try:
                    samples = self.samples(metric, arm, part)
                    results = self.data.reader.results(samples, metric.measure)
                except DrawError as error:
                    # A two-stage trial has its own table, and an early look may have nothing yet.
                    if whole and self.Z.level is None and error.code != "not_yet":
                        raise
                    results = {None: error}
            known = np.logical_and.reduce(
                [np.atleast_2d((x.arm >= 0) & ~x.apart).any(axis=0) for x in samples]
            )
            seen = np.flatnonzero(known if samples else [])
            sizes = seen.size, int(np.count_nonzero(np.bincount(part.measured.coins[seen])))
            for result in results.values():
                yield Row(
                    metric,
                    segment,
                    arm,
                    self._judged(result, Z if not whole else None, seen),
                    *sizes,
                )

    def _looked_at(self, rows: list[Row]) -> list[Row]:
        """One arm's rows with the bounds of the latest look, which a metric's segments share."""
        assert self.planned and self.data.log is not None
        Z, sample_of = self.comparison(rows[0].arm)
        spent = {}
        for place, row in enumerate(rows):
            if row.segment.mask is None and self._has_begun(row.metric):
                looks = looks_so_far(
                    self.data, row.metric, sample_of, Z, row.result, self.planned, self.level
                )
                rows[place] = row._replace(looks={t: look.estimate for t, look in looks.items()})
                spent[row.metric.title] = getattr(
                    rows[place].looks.get(self.data.log.n_periods), "spent", 1.0
                )
        return [
            row._replace(result=with_spent(row.result, spent[row.metric.title]))
            if isinstance(row.result, Result)
            else row
            for row in rows
        ]

    def _has_begun(self, metric: Metric) -> bool:
        return all(part.until(getattr(self.data.log, "n_periods", 1)) for part in metric.parts)

    def _judged(
        self, result: Result | DrawError, Z: Assignment | None, seen: Array
    ) -> Result | str:
        """The result, or why a row has none. ``Z`` is given for a segment."""
        if isinstance(result, DrawError):
            if Z is None or result.code in ("no_ratio", "not_yet"):
                return result.args[0]  # type: ignore[no-any-return]
            return Message("too_small", f"Too small or too uniform. {result}")
        if Z is None:
            return result
        return unless_too_small(result, self.estimator.position(Z.measured)[seen])

    def _segments(self, rows: list[Row]) -> list[Segment]:
        if self._labels is None:
            return []
        everyone = any(row.estimate and row.estimate.estimand == "population" for row in rows)
        return list(segments_of(self._labels, ~self.data.read & everyone))

    def _of_arm(self, arm: str | None, advance: Callable[[], None]) -> tuple[list[Row], list[str]]:
        """Its rows, and the doubts about its delivery."""
        everyone = Segment(ALL, f"all {count(self.Z.about.sum(), 'unit')}", None)
        rows = list(self._rows(arm, everyone))
        Z, first = self.comparison(arm)[0], rows[0]
        doubts: list[str] = []
        if self._has_begun(first.metric):
            bounded = first.estimate if isinstance(first.metric, Mean) else None
            doubts += uneven_presence(self.data, Z, self.samples(first.metric, arm)[0], bounded)
        if segments := self._segments(rows):
            doubts += follows_arm(Z, self._labels, segments)
        with progress("Estimating segments", len(segments)) as onward:
            for segment in segments:
                rows += self._rows(arm, segment)
                onward()
        advance()
        return self._looked_at(rows) if self.planned else rows, doubts

    def analysis(self) -> Analysis:
        expected = self.data.log.expected_under_looks if self.data.log and self.planned else ()
        warnings = [text for text in self.data.warnings if text not in expected]
        warnings += doubts_on_looks(self.Z, self.data.log, self.planned)
        rows: list[Row] = []
        with silenced(), progress("Estimating", len(self.arms)) as advance:
            for arm in self.arms[::-1]:  # so that the first one's regression is still there
                its_rows, doubts = self._of_arm(arm, advance)
                rows, warnings = its_rows + rows, warnings + doubts
            segments = list({row.segment.name: row.segment for row in rows}.values())
            analysis = tabulated(rows, getattr(self._labels, "name", None), self.level)
            analysis = replace(analysis, against=self.against)
            if self.planned and self.data.log:
                log = self.data.log
                analysis = replace(analysis, progress=(log.n_periods, self.planned, log.period))
            warnings += analysis.warnings
            notes = [*self._notes(analysis), *analysis.notes]
            levels = None if self.Z.level is None else self._levels(segments)
            if levels is not None:
                warnings += levels.attrs.pop("warnings")
                notes += levels.attrs.pop("notes")
        analysis = replace(analysis, warnings=once_each(warnings), notes=once_each(notes))
        return replace(analysis, saturation=levels, path=_first_path(rows))

    def _notes(self, analysis: Analysis) -> Iterator[str]:
        yield from self.data.log.notes if self.data.log else ()
        outcomes = [part for part in self._parts if part.is_outcome]
        if "covariates_unused" not in map(code_of, analysis.notes):
            yield from self.data.notes([part.column for part in outcomes])
        for part in outcomes:
            if isinstance(part, Mean) and part.cap is not None and self._has_begun(part):
                yield self._on_capping(part)
        if self.data.sampling is not None:
            text = "The effects are on the population that the sampling weights stand for."
            yield Message("sampling_weights", text)

    def _on_capping(self, part: Mean) -> Message:
        values = self.data.values(self._so_far(part))
        cap = cap_of(values, part.cap)
        text = (
            f"Capped {count(int(np.sum(values > cap)), 'value')} of {part.column} at {number(cap)}."
        )
        (sample,) = self.samples(part, self.arms[0])
        with suppress(DrawError):
            uncapped = [sample.holding(on_both_sides(self.Z, values))]
            for result in self.data.reader.results(uncapped, numbers_only=True).values():
                if isinstance(result, Result):
                    whose = "" if self.arms[0] is None else f" of {self.arms[0]}"
                    alone = number(result.estimate.effect, 3)  # its interval would be of one look
                    size = alone if self.planned else result.estimate.summary()
                    text += f" Uncapped, the effect{whose} is {size}."
        return Message("capped", text)

    def _levels(self, segments: list[Segment]) -> pd.DataFrame:
        """The table of a two-stage trial. ``attrs["means"]`` has the first metric's means."""
        reader = Reader(ByLevel(self._average))
        tables = {}
        means = None
        for name, metric in self.metrics.items():
            everyone = np.where(self.Z.about, self.Z.treated, -1)
            samples = [replace(each, planned=everyone) for each in self.samples(metric, None)]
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
        means = [x for x in self._parts if isinstance(x, Mean) and self._has_begun(x)]
        if not (means and hasattr(self.estimator, method)):
            return None
        Z, y, options = self.samples(means[0], self.arms[0])[0].as_given()
        try:
            table = getattr(self.estimator, method)(Z, y, missing=self.missing, **options)
        except (DrawError, IncompatibleError):
            return None
        whose = "" if self.arms[0] is None else f" under {self.arms[0]}"
        table.attrs["outcome"] = f"{means[0].column}{whose}"
        return table

    def tests(
        self, of_effect: bool, of_spillover: bool, **options: Any
    ) -> Iterator[tuple[str, str, RandomizationTest]]:
        """The kind, the metric and the result of each exact test."""
        options["missing"] = self.missing
        refused = set()
        for arm, (name, metric) in product(self.arms, self.metrics.items()):
            if not (metric.is_outcome and self._has_begun(metric)):
                continue
            name += "" if arm is None else f" under {arm}"
            sample = metric.tested(*self.samples(metric, arm))
            if sample.sampling is not None:
                centred = sample.outcomes - np.nanmean(sample.outcomes)
                sample = sample.holding(centred * sample.sampling / np.nanmean(sample.sampling))
            Z, y, given = sample.as_given()
            if of_effect:
                test = randomization_test(Z, y, self.estimator, **given, **options)
                yield "randomization", name, test
            for beyond, kind in enumerate(("spillover", "far spillover") if of_spillover else ()):
                try:
                    yield kind, name, spillover_test(Z, y, beyond=beyond, **options)
                except NetexpError as error:  # the estimate stands without it
                    what = "spillover past the neighbours" if beyond else "any spillover"
                    if str(error) not in refused:  # the design's reasons hold for every metric
                        warn(Message("no_test", f"There is no test for {what} in {name}. {error}"))
                    refused.add(str(error))
