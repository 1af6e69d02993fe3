"""The one loop behind simulations, and the fitted methods that it runs."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import joblib
import numpy as np
import pandas as pd
from sklearn.base import clone

from netexp._support.findings import silenced
from netexp._support.messages import DrawError, NetexpError
from netexp._support.methods import ESTIMATORS, SCHEDULES, resolve, short_name
from netexp._support.parallel import run_chunks
from netexp._support.seeds import stream
from netexp._support.types import Array
from netexp.designs import BaseDesign
from netexp.estimators import BaseEstimator, Reader, Traits
from netexp.experiment import Assignment
from netexp.inference import Result
from netexp.network import Network
from netexp.simulation._pipeline import Pipeline

NUMBERS = ("effect", "std_error", "df", "ci_low", "ci_high", "error_at_zero")


class Method(NamedTuple):
    """A fitted pipeline. Methods with equal designs hold the very same design object."""

    pipeline: Pipeline
    design: BaseDesign
    estimator: BaseEstimator | None
    failure: str  # why the design cannot be fitted on this network, or nothing

    @property
    def traits(self) -> Traits:
        assert self.estimator is not None
        return Reader(self.estimator).traits


def _identity(value: Any) -> Any:
    """Equal for steps of one class with equal parameters."""
    if hasattr(value, "get_params") and not isinstance(value, type):
        return type(value), _identity(value.get_params(deep=False))
    if isinstance(value, Mapping):
        return tuple((key, _identity(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(_identity, value))
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | np.random.Generator):
        return str(joblib.hash(value))
    return (type(value), value) if isinstance(value, Hashable) else object()


class Fitter:
    """Fits copies of pipelines on one network. An unseeded design gets the study's seed."""

    def __init__(self, network: Network, seed: int, n_jobs: int | None) -> None:
        self.network = network
        self.seed = seed
        self.n_jobs = n_jobs
        self._networks: dict[Hashable, tuple[list[Any], Any]] = {}
        self._designs: dict[Hashable, tuple[BaseDesign, str]] = {}

    def fit(self, pipeline: Any) -> Method:
        if not isinstance(pipeline, Pipeline):
            raise NetexpError(
                "A method must be a netexp Pipeline, such as "
                f"make_pipeline(AdaptiveWRI(), RegressionAdjusted()); got {pipeline!r}."
            )
        pipeline.parts()
        pipeline = clone(pipeline)
        transformers, design, estimator = pipeline.parts()
        ties = _identity(transformers)
        if ties not in self._networks:
            graph = self.network
            for step in transformers:
                graph = step.fit(graph).transform(graph)
            self._networks[ties] = transformers, graph
        key = ties, _identity(design)
        if key not in self._designs:
            self._designs[key] = design, self._fit_design(design, self._networks[ties][1])
        fitted, failure = self._designs[key]
        done = zip([*transformers, design], [*self._networks[ties][0], fitted], strict=True)
        twin = {id(step): other for step, other in done}
        pipeline.steps = [(name, twin.get(id(step), step)) for name, step in pipeline.steps]
        return Method(pipeline, fitted, estimator, failure)

    def _fit_design(self, design: BaseDesign, network: Network) -> str:
        settings = design.get_params(deep=False)
        if settings.get("random_state", 0) is None:
            design.set_params(random_state=self.seed)
        borrow = {"n_jobs": self.n_jobs} if settings.get("n_jobs", 0) is None else {}
        try:
            with silenced():
                design.set_params(**borrow).fit(network)
        except DrawError as error:
            return str(error)
        finally:
            design.set_params(**dict.fromkeys(borrow))
        return ""


def with_estimator(method: Method) -> Method:
    """A design by itself is judged with its usual estimator."""
    if method.estimator is not None:
        return method
    name, network = short_name(method.design), method.design.network_
    usual = resolve(network, name, schedule=name if name in SCHEDULES else None).estimator
    estimator = ESTIMATORS[usual].load()()
    return method._replace(estimator=estimator)


def as_method(method: Any) -> Any:
    """A design, or a (design, estimator) pair, as a pipeline; anything else as it is."""
    if isinstance(method, BaseDesign):
        return Pipeline([("design", method)])
    if isinstance(method, tuple) and len(method) == 2:
        return Pipeline(list(zip(("design", "estimator"), method, strict=True)))
    return method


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
