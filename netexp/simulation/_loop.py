"""The one loop of simulations: draw an assignment, make outcomes, and take them along the path."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from netexp._support.messages import DrawError, silenced
from netexp._support.parallel import run_chunks
from netexp._support.seeds import stream
from netexp._support.types import Array
from netexp.estimators import BaseEstimator, Reader
from netexp.experiment import Assignment
from netexp.inference import Result

NUMBERS = ("effect", "std_error", "df", "ci_low", "ci_high", "error_at_zero")


class Question(NamedTuple):
    """Outcomes for an estimator. What is ``known`` of them goes into each of their rows."""

    known: dict[str, Any]
    estimator: BaseEstimator
    Z: Assignment
    y: Array
    X: Any = None
    before: Any = None


class Script(Protocol):
    """What a study does with each draw. A job is whatever tells its designs apart."""

    @property
    def seed(self) -> int: ...

    def assign(self, job: Any, rng: np.random.Generator) -> Assignment: ...

    def questions(
        self, job: Any, Z: Assignment, rng: np.random.Generator
    ) -> Iterator[Question]: ...


def _answers(question: Question, level: float) -> Iterator[dict[str, Any]]:
    known, estimator, Z, y, X, before = question
    reader = Reader(estimator)
    if Z.law.arm_names:  # every variant has the model's effect, and the smallest is judged
        Z = Z.versus(Z.law.arm_names[1 + int(np.argmin(Z.law.describe()["arm_shares"][1:]))])
    try:
        results = reader.results([reader.sample(Z, y, X, before=before)], numbers_only=True)
    except DrawError as error:
        results = {None: error}
    for comparison, result in results.items():
        row = {**known, "comparison": comparison}
        if not isinstance(result, Result):
            yield row | {"failure": str(result)}
        elif not math.isfinite(result.estimate.effect):
            yield row | {"failure": "The estimator gave no finite effect."}
        else:
            estimate = result.estimate
            ends = estimate.confidence_interval(level)
            numbers = (
                estimate.effect,
                estimate.std_error,
                estimate.df,
                *ends,
                estimate.error_at_zero,
            )
            yield row | dict(zip(NUMBERS, numbers, strict=True)) | {"failure": ""}


def _rows(shared: tuple[Script, float], chunk: tuple[Any, range]) -> list[dict[str, Any]]:
    (script, level), (job, draws) = shared, chunk
    rows = []
    with silenced():
        for draw in draws:
            rng = stream(script.seed, draw)
            try:
                Z = script.assign(job, rng)
            except DrawError as error:
                rows.append({"job": job, "draw": draw, "failure": str(error)})
                continue
            place = {"job": job, "draw": draw, "treated_share": Z.schedule.mean()}
            for question in script.questions(job, Z, rng):
                rows += [place | row for row in _answers(question, level)]
    return rows


def repeated(
    script: Script, chunks: Sequence[tuple[Any, range]], level: float = 0.95, **workers: Any
) -> pd.DataFrame:
    """A row for each draw, question and comparison; and one for a draw that itself failed."""
    rows = [row for part in run_chunks(_rows, (script, level), chunks, **workers) for row in part]
    table = pd.DataFrame(rows)
    return table.reindex(columns=dict.fromkeys([*table, *NUMBERS, "treated_share", "comparison"]))
