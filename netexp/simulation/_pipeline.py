"""Pipelines: transformers, then a design, then optionally an estimator."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import sklearn.pipeline
from sklearn.base import BaseEstimator as Configurable
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.metaestimators import available_if

from netexp._support.messages import NetexpError
from netexp._support.types import Array, Seed
from netexp.designs import BaseDesign
from netexp.estimators import BaseEstimator
from netexp.experiment import Assignment
from netexp.inference import Estimate

__all__ = ["Pipeline", "make_pipeline"]


class Pipeline(sklearn.pipeline.Pipeline):
    """A whole method: transformers, then a design, then optionally an estimator.

    Parameters are nested as in scikit-learn (``design__weight``), a whole step is swapped by its
    name, and ``None`` or ``"passthrough"`` skips a step.

    Parameters
    ----------
    steps : list of (name, step)
        The steps, which ``fit`` fits in place.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> method = ne.Pipeline([("design", ne.Communities()), ("estimator", ne.DoseResponse())])
    >>> Z = method.fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> round(method.estimate(Z, Y).effect, 1)
    2.0
    """

    __metadata_request__fit: ClassVar = {"graph": UNUSED}
    __metadata_request__score: ClassVar = {"graph": UNUSED}
    __metadata_request__transform: ClassVar = {"graph": UNUSED}
    memory = transform_input = None
    verbose = False

    def __init__(self, steps: list[tuple[str, Any]]) -> None:
        self.steps = steps

    def _active(self) -> list[Any]:
        return [step for _, step in self.steps if step not in (None, "passthrough")]

    def _only_transforms(self) -> bool:
        try:
            return bool(self.steps) and all(hasattr(step, "transform") for step in self._active())
        except (TypeError, ValueError):  # `parts` says what is wrong with such steps
            return False

    def parts(self) -> tuple[list[Any], BaseDesign, BaseEstimator | None]:
        """The transformers, the design and the estimator."""
        if not isinstance(self.steps, list | tuple) or not all(
            isinstance(step, list | tuple) and len(step) == 2 for step in self.steps
        ):
            raise NetexpError("steps must be a list of (name, step); make_pipeline names them.")
        names = [name for name, _ in self.steps]
        if len(set(names)) < len(names) or any("__" in str(n) or n == "steps" for n in names):
            raise NetexpError(f"Step names must differ, and not hold '__' or be 'steps': {names}.")
        steps = self._active()
        estimator = steps.pop() if steps and isinstance(steps[-1], BaseEstimator) else None
        if (
            not steps
            or not isinstance(steps[-1], BaseDesign)
            or not all(hasattr(step, "transform") for step in steps[:-1])
        ):
            kinds = ", ".join(type(step).__name__ for _, step in self.steps)
            raise NetexpError(
                "A Pipeline is any transformers, then one design, then at most one estimator, each "
                f"an instance; got {kinds or 'no steps'}."
            )
        return steps[:-1], steps[-1], estimator

    def fit(self, graph: Any, y: Any = None) -> Self:
        """Transform the network, and fit the design on the result."""
        if self._only_transforms():
            self.fit_transform(graph)
            return self
        transformers, design, _ = self.parts()
        for step in transformers:
            graph = step.fit(graph).transform(graph)
        design.fit(graph)
        return self

    @available_if(_only_transforms)
    def fit_transform(self, graph: Any, y: Any = None) -> Any:
        """Fit and apply the steps of a slice that holds only transformers."""
        for step in self._active():
            graph = step.fit(graph).transform(graph)
        return graph

    @available_if(_only_transforms)
    def transform(self, graph: Any) -> Any:
        """Apply the steps of a slice that holds only transformers, such as ``pipe[:1]``."""
        for step in self._active():
            graph = step.transform(graph)
        return graph

    def assign(self, rng: Seed = None) -> Assignment:
        """Draw whom to treat."""
        return self.parts()[1].assign(rng)

    def observe(self, z: Any, **structure: Any) -> Assignment:
        """The design's ``observe``."""
        return self.parts()[1].observe(z, **structure)

    def exposure_probabilities(self) -> Array:
        """The design's exposure probabilities."""
        return self.parts()[1].exposure_probabilities()

    def estimate(self, Z: Assignment, Y: Any, *args: Any, **options: Any) -> Estimate:
        """The last step's ``estimate``; further arguments, such as ``X``, go to it."""
        estimator = self.parts()[2]
        if estimator is None:
            raise NetexpError(
                "This Pipeline has no estimator. Add one as its last step, such as "
                "RegressionAdjusted()."
            )
        return estimator.estimate(Z, Y, *args, **options)

    def score(self, graph: Any, y: Any = None) -> float:
        """An isolation design's score on the transformed network."""
        transformers, design, _ = self.parts()
        for step in transformers:
            graph = step.transform(graph)
        return float(design.score(graph))

    def __getitem__(self, key: Any) -> Any:
        return type(self)(self.steps[key]) if isinstance(key, slice) else super().__getitem__(key)

    def __sklearn_is_fitted__(self) -> bool:
        designs = [step for _, step in self.steps if isinstance(step, BaseDesign)]
        return designs[-1].__sklearn_is_fitted__() if designs else self._only_transforms()

    def __sklearn_tags__(self) -> Any:
        return Configurable.__sklearn_tags__(self)


def make_pipeline(*steps: Any) -> Pipeline:
    """A `Pipeline` whose steps are named after their classes, in lower case.

    Examples
    --------
    >>> import netexp as ne
    >>> list(ne.make_pipeline(ne.Hops(2), ne.Communities(), ne.DoseResponse()).named_steps)
    ['hops', 'communities', 'doseresponse']
    """
    return Pipeline(sklearn.pipeline.make_pipeline(*steps).steps)
