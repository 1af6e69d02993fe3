"""An experiment that is looked at after each period, with intervals that all hold at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from netexp._support.messages import DrawError, Message, count
from netexp.analysis._data import Data
from netexp.analysis._metrics import Column, Metric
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
