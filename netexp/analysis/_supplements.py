"""What goes with the rows: notes, levels of two stages, the paper's estimate, and exact tests."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.display import number
from netexp._support.findings import warn
from netexp._support.messages import (
    DrawError,
    IncompatibleError,
    Message,
    NetexpError,
    code_of,
    count,
    note,
)
from netexp.analysis._data import Data, cap_of
from netexp.analysis._metrics import Mean, PerTakeUp, Quantile
from netexp.analysis._result import Analysis, ExactTest
from netexp.analysis._table import Row
from netexp.analysis._words import ALL
from netexp.estimators import (
    ByExposure,
    ByLevel,
    Reader,
    exposure_rows,
    level_means,
    level_rows,
    randomization_test,
    restricted_estimator,
    spillover_test,
)
from netexp.inference import Estimate, Result, on_both_sides, with_weights


def notes_on_data(data: Data, analysis: Analysis) -> Iterator[str]:
    yield from data.log.notes if data.log else ()
    outcomes = [part for part in data.asked.parts if part.is_outcome]
    if "covariates_unused" not in map(code_of, analysis.notes):
        yield from data.notes([*{part.column: None for part in outcomes}])
    for part in outcomes:
        if isinstance(part, Mean) and part.cap is not None and data.has_begun(part):
            yield _on_capping(data, part)
    if data.triggers and data.triggers.period is not None and data.Z.law.n_periods:
        text = "Under a schedule, the triggered count in all periods, whenever they were reached."
        yield Message("triggers", text)
    if data.sampling is not None:
        text = "The effects are on the population that the sampling weights stand for."
        yield Message("sampling_weights", text)


def _on_capping(data: Data, part: Mean) -> Message:
    values = data.values(data.so_far(part))
    cap = cap_of(values, part.cap)
    n_capped = int(np.sum(np.abs(values) > cap))
    text = f"Capped {count(n_capped, 'value')} of {part.column} at {number(cap)}."
    (sample,) = data.samples(part, data.arms[0])
    with suppress(DrawError):
        uncapped = [sample.holding(on_both_sides(data.Z, values))]
        for result in data.reader.results(uncapped, numbers_only=True).values():
            if isinstance(result, Result):
                whose = "" if data.arms[0] is None else f" of {data.arms[0]}"
                alone = number(result.estimate.effect, 3)  # its interval would be of one look
                size = alone if data.planned else result.estimate.summary()
                text += f" Uncapped, the effect{whose} is {size}."
    return Message("capped", text)


def by_level(data: Data, rows: list[Row]) -> pd.DataFrame:
    """The table of a two-stage trial. ``attrs["means"]`` has the first metric's means."""
    reader = Reader(ByLevel(data.asked.average))
    segments = {row.segment.name: row.segment for row in rows}.values()
    tables = {}
    means = None
    for name, metric in data.metrics.items():
        everyone = np.where(data.Z.about, data.Z.treated, -1)
        samples = [replace(each, planned=everyone) for each in data.samples(metric, None)]
        for each in samples:  # the estimator may have read fewer
            reader.sample(data.Z, each.outcomes, missing=data.missing)
        means = means or (name, level_means(samples[0], data.asked.average).to_dict("list"))
        for segment in segments:
            part = data.Z if segment.mask is None else data.Z.within(segment.mask)
            try:
                results = reader.results(
                    [each.in_segment(part) for each in samples], metric.measure
                )
            except DrawError:
                if segment.mask is None:
                    raise
                continue
            table = level_rows(data.Z, results, data.asked.level)
            if isinstance(metric, PerTakeUp):  # spillover comes from no unit's own take-up
                table = table[~table["contrast"].str.startswith("spillover")]
            tables[name, segment.name] = table
    if not any(map(len, tables.values())):
        raise DrawError("No level has a ratio whose denominator is clearly not zero. Use means.")
    said = {
        kind: [m for (_, at), table in tables.items() if at == ALL for m in table.attrs[kind]]
        for kind in ("warnings", "notes")
    }
    levels = pd.concat(tables, names=["metric", "segment"]).reset_index([0, 1])
    outcomes = [name for name, metric in data.metrics.items() if metric.is_outcome]
    levels.attrs = {"means": means, "outcomes": outcomes or [*data.metrics], **said}
    return levels.reset_index(drop=True)


def by_exposure(data: Data) -> pd.DataFrame:
    """The rows of `exposure_effects`, for each outcome and arm."""
    reader = Reader(ByExposure(data.asked.exposed, data.reader.traits.over_time))
    tables = {}
    for arm in data.arms:
        Z = data.versus(arm)
        for name, metric in data.metrics.items():
            if metric.is_outcome and data.has_begun(metric) and not isinstance(metric, Quantile):
                given = (data.sample(data.so_far(part), Z).as_given() for part in metric.parts)
                samples = [
                    reader.sample(Z, y, missing=data.missing, **more) for _, y, more in given
                ]
                if data.sampling is not None:
                    samples = [with_weights(each, data.sampling) for each in samples]
                results = reader.results(samples, metric.measure, numbers_only=True)
                tables[name, arm] = exposure_rows(results, data.asked.level)
    if not tables:
        raise NetexpError("Contrasts between exposures need a mean or a ratio. Add one.")
    table = pd.concat(tables.values(), ignore_index=True)
    keys = [key for key, rows in tables.items() for _ in range(len(rows))]
    return pd.DataFrame(keys, columns=["metric", "arm"]).dropna(axis=1).join(table)


def diagnostic(data: Data, method: str) -> pd.DataFrame | None:
    """A table by which to judge the first outcome's fit, if the estimator has that method."""
    means = [x for x in data.asked.parts if isinstance(x, Mean) and data.has_begun(x)]
    if not (means and hasattr(data.asked.estimator, method)):
        return None
    Z, y, options = data.samples(means[0], data.arms[0])[0].as_given()
    try:
        table = getattr(data.asked.estimator, method)(Z, y, missing=data.missing, **options)
    except (DrawError, IncompatibleError):
        return None
    whose = "" if data.arms[0] is None else f" under {data.arms[0]}"
    table.attrs["outcome"] = f"{means[0].column}{whose}"
    return table


def exact_tests(
    data: Data, of_effect: bool, of_spillover: bool, **options: Any
) -> Iterator[ExactTest]:
    options["missing"] = data.missing
    refused = set()
    for arm, (name, metric) in (
        product(data.arms, data.metrics.items()) if of_effect or of_spillover else ()
    ):
        if not (metric.is_outcome and data.has_begun(metric)):
            continue
        name += "" if arm is None else f" under {arm}"
        sample = metric.tested(*data.samples(metric, arm))
        if sample.sampling is not None:
            centred = sample.outcomes - np.nanmean(sample.outcomes)
            sample = sample.holding(centred * sample.sampling / np.nanmean(sample.sampling))
        Z, y, given = sample.as_given()
        if of_effect:
            test = randomization_test(Z, y, data.asked.estimator, **given, **options)
            yield ExactTest("randomization", name, test)
        for beyond, kind in enumerate(("spillover", "far spillover") if of_spillover else ()):
            try:
                yield ExactTest(kind, name, spillover_test(Z, y, beyond=beyond, **options))
            except NetexpError as error:  # the estimate stands without it
                what = "spillover past the neighbours" if beyond else "any spillover"
                if str(error) not in refused:  # the design's reasons hold for every metric
                    warn(Message("no_test", f"There is no test for {what} in {name}. {error}"))
                refused.add(str(error))


def on_isolated_units(data: Data, analysis: Analysis) -> Estimate | None:
    """Under isolation, the paper's estimate, to stand beside that of a single mean."""
    Z, main = data.Z, analysis.only_estimate
    if main is None or not Z.measured.has_isolated_set or Z.law.arm_names:
        return None
    (metric,) = data.metrics.values()
    is_typical = main.estimand == "population" and main.contrast == Z.contrast
    if not (is_typical and isinstance(metric, Mean) and data.sampling is None and not data.planned):
        return None
    try:
        y = data.samples(metric, None)[0].outcomes
        return restricted_estimator(Z).estimate(Z, y, missing=data.missing)
    except DrawError as error:
        note(f"There is no estimate for the isolated units. {error}")
        return None
