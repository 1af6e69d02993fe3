"""A scorer by which scikit-learn's own searches rank any designs and estimators."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from netexp._support.checks import check_count
from netexp._support.messages import IncompatibleError
from netexp._support.types import Seed
from netexp.network import as_network
from netexp.simulation._loop import Fitter, Method, as_method, with_estimator
from netexp.simulation._study import MOST_FAILED, Simulation, Study, named_models, study_seeds


def _score(
    models: Any,
    n_draws: int,
    X: Any,
    seeds: tuple[int, int],
    candidate: Any,
    graph: Any,
    y: Any = None,
) -> float:
    network, pipeline = as_network(graph), as_method(candidate)
    _, design, estimator = pipeline.parts()
    if design.get_params().get("random_state", 0) is None or not design.__sklearn_is_fitted__():
        method = Fitter(network, seeds[0], None).fit(pipeline)  # so that the score repeats
    else:
        method = Method(pipeline, design, estimator, "")
    try:
        study = Study({0: with_estimator(method)}, network, models, seeds[1], None, X=X)
    except IncompatibleError:
        return -math.inf
    row = Simulation(study.run([0], 0, n_draws, "Scoring")).summary().iloc[0]
    return -float(row["mse"]) if row["failed"] <= MOST_FAILED else -math.inf


def mse_scorer(
    outcomes: Any, n_draws: int = 200, X: Any = None, random_state: Seed = None
) -> Callable[..., float]:
    """A ``scoring`` for scikit-learn's searches: minus the simulated mean squared error.

    Every candidate gets the same random numbers, and those that `GridSearch` has for that
    ``random_state``. A design by itself is judged with its usual estimator. A pair that does not
    fit, or fails in over 5% of the draws, scores minus infinity.

    Parameters
    ----------
    outcomes, n_draws, X
        As in `simulate`.
    random_state : int, Generator or None
        Seeds the draws, and any design whose own ``random_state`` is None.

    Examples
    --------
    >>> import netexp as ne
    >>> from sklearn.model_selection import GridSearchCV
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> scoring = ne.simulation.mse_scorer(lambda z: z + network.in_degree, 20, random_state=0)
    >>> pipe = ne.make_pipeline(ne.Bernoulli(), ne.DifferenceInMeans())
    >>> grid = {"bernoulli__p": [0.05, 0.5]}
    >>> GridSearchCV(pipe, grid, scoring=scoring, cv=ne.WholeNetwork()).fit(network).best_params_
    {'bernoulli__p': 0.5}
    """
    seeds = study_seeds(random_state, "random_state")
    return partial(_score, named_models(outcomes), check_count("n_draws", n_draws, 2), X, seeds)
