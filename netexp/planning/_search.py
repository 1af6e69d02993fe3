"""Searching over designs, their parameters and estimators."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import ParameterGrid
from sklearn.utils.metadata_routing import UNUSED

from netexp._support.checks import check_count
from netexp._support.findings import warn
from netexp._support.messages import IncompatibleError, Message, NetexpError
from netexp._support.parameters import Parameterised
from netexp._support.progress import progress
from netexp._support.types import Array, Seed
from netexp.designs import IsolationDesign
from netexp.experiment import Assignment
from netexp.inference import Estimate
from netexp.network import WHOLE_NETWORK_ADVICE, Network, as_network
from netexp.simulation import (
    MOST_FAILED,
    Fitter,
    Method,
    Pipeline,
    Simulation,
    Study,
    as_method,
    check_covariates_are_used,
    check_fit,
    study_seeds,
    with_estimator,
)

__all__ = ["GridSearch", "WholeNetwork"]


class WholeNetwork:
    """The ``cv`` for scikit-learn's own searches: one split, with all units on both sides.

    Fit the search on ``as_network(graph)``.

    Examples
    --------
    >>> import netexp as ne
    >>> from sklearn.model_selection import GridSearchCV
    >>> network = ne.simulation.make_network("RG", 100, rng=0)
    >>> grid = {"weight": ["degree^0", "degree^1"]}
    >>> search = GridSearchCV(ne.WeightedRandomIsolation(), grid, cv=ne.WholeNetwork())
    >>> search.fit(network).n_splits_
    1
    """

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Always 1."""
        return 1

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield all units twice."""
        if not isinstance(X, Network):
            raise NetexpError(f"Expected a Network; got {type(X).__name__}. {WHOLE_NETWORK_ADVICE}")
        return iter([(np.arange(X.n_units), np.arange(X.n_units))])

    def __repr__(self) -> str:
        return "WholeNetwork()"


class GridSearch(Parameterised):
    """Try every combination of settings on your network, and keep the one with the least error.

    Parameters
    ----------
    pipeline : Pipeline or design
        The method to vary. It is cloned, never changed.
    param_grid : dict or list of dicts
        Parameters mapped to the values to try, as in scikit-learn. A whole step is a parameter.
    outcomes : outcome model, function, list of these, or None
        Candidates are ranked by simulated MSE, averaged over the models. None ranks isolation
        designs by the surrogate.
    n_draws : int
        Draws for each candidate.
    random_state : int, Generator or None
        Seeds the draws, and any design whose own ``random_state`` is None.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.
    X : covariates, optional
        As in `simulate`.

    Attributes
    ----------
    results_ : DataFrame
        One row a candidate, in the grid's order: ``params``, a ``param_`` column for each, the
        ``design`` and ``estimator``, ``rank``, the columns of `Simulation.summary` (or
        ``surrogate`` and ``surrogate_se``), and the ``reason`` why a row has no rank. Candidates
        that fail in over 5% of the draws rank after all others. ``as_good`` marks those that are
        within Monte Carlo error of the winner, and a warning comes if there is such a rival.
    best_params_, best_index_, best_score_
        The winner's settings, its row, and minus its MSE or surrogate.
    best_estimator_ : Pipeline or design
        The winner, fitted on the whole network.
    simulation_ : Simulation or None
        Every draw; ``method`` is the row in ``results_``.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> model = ne.simulation.OneHopOutcomes(network, "additive", rng=0)
    >>> method = ne.make_pipeline(ne.Bernoulli(), ne.DifferenceInMeans())
    >>> grid = {"bernoulli__p": [0.02, 0.5]}
    >>> search = ne.GridSearch(method, grid, outcomes=model, n_draws=50, random_state=0)
    >>> search.fit(network).best_params_
    {'bernoulli__p': 0.5}
    """

    __metadata_request__fit: ClassVar = {"graph": UNUSED}

    def __init__(
        self,
        pipeline: Any,
        param_grid: Any,
        *,
        outcomes: Any = None,
        n_draws: int = 200,
        random_state: Seed = None,
        n_jobs: int | None = None,
        X: Any = None,
    ) -> None:
        self.pipeline = pipeline
        self.param_grid = param_grid
        self.outcomes = outcomes
        self.n_draws = n_draws
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.X = X

    def _candidate(self, params: Mapping[str, Any]) -> Pipeline:
        copies = {name: clone(value, safe=False) for name, value in params.items()}
        try:
            candidate = clone(self.pipeline).set_params(**copies)
        except ValueError as error:
            raise NetexpError(f"The grid does not fit the pipeline: {error}") from None
        return as_method(candidate)  # type: ignore[no-any-return]

    def fit(self, graph: Any, y: Any = None) -> Self:
        """Score every candidate on a network: anything that `as_network` takes."""
        network = as_network(graph)
        n_draws = check_count("n_draws", self.n_draws, 2)
        fit_seed, draw_seed = study_seeds(self.random_state, "random_state")
        grid = list(ParameterGrid(self.param_grid))
        fitter = Fitter(network, fit_seed, self.n_jobs)
        methods = []
        with progress("Fitting designs", len(grid)) as advance:
            for params in grid:
                methods.append(fitter.fit(self._candidate(params)))
                advance()
        if self.outcomes is not None:
            methods = [*map(with_estimator, methods)]
            check_covariates_are_used(methods, self.X)
        elif self.X is not None or len({(id(x.design), repr(x.estimator)) for x in methods}) > len(
            {id(x.design) for x in methods}
        ):
            raise NetexpError(
                "Without outcomes the score is the surrogate, which ignores the estimator and any "
                "covariates. Pass outcomes, or vary only the design."
            )
        reasons = [self._why_not(method) for method in methods]
        usable = {k: method for k, method in enumerate(methods) if not reasons[k]}
        if not usable:
            raise NetexpError(f"No candidate can be scored. {' '.join(dict.fromkeys(reasons))}")
        if self.outcomes is None:
            self.simulation_ = None
            scores = _surrogates(usable, n_draws)
            key = "surrogate"
            order = scores[key].sort_values(kind="stable")
            errors = np.hypot(scores["surrogate_se"], scores["surrogate_se"][order.index[0]])
            scores["as_good"] = scores[key] - order.iloc[0] <= 2 * errors
        else:
            study = Study(usable, network, self.outcomes, draw_seed, self.n_jobs, X=self.X)
            self.simulation_ = Simulation(study.run(list(usable), 0, n_draws, "Searching"))
            scores = self.simulation_.summary()
            key = "mse"
            ranked = scores.assign(unreliable=scores["failed"] > MOST_FAILED).dropna(subset=key)
            order = ranked.sort_values(["unreliable", key], kind="stable")[key]
            failures = self.simulation_.draws.groupby("method")["failure"].first()
            for k in scores.index.difference(order.index):
                reasons[k] = f"Every draw failed. {failures[k]}"
            if order.empty:
                raise NetexpError(f"No candidate can be scored. {' '.join(dict.fromkeys(reasons))}")
            if scores["failed"][order.index[0]] > MOST_FAILED:
                warn("Even the best candidate fails in over 5% of the draws. Try other designs.")
            scores["as_good"] = self.simulation_.as_good_as(order.index[0])
        if len(order) > 1 and scores["as_good"][order.index[1]]:
            text = (
                "The winner is no better than the next, within Monte Carlo error. Choose among "
                "those that are as_good in results_ on other grounds, or raise n_draws."
            )
            warn(Message("close_call", text))
        ranks = pd.Series(range(1, len(order) + 1), order.index, "Int64", "rank")
        self.results_ = _labels(grid, methods).join(ranks).join(scores).assign(reason=reasons)
        self.best_index_ = int(order.index[0])
        self.best_score_ = -float(order.iloc[0])
        self.best_params_ = grid[self.best_index_]
        best = methods[self.best_index_]
        self.best_estimator_ = best.pipeline if isinstance(self.pipeline, Pipeline) else best.design
        return self

    def _why_not(self, method: Method) -> str:
        if self.outcomes is None and not isinstance(method.design, IsolationDesign):
            return f"{type(method.design).__name__} has no surrogate; pass outcomes to score it."
        try:
            check_fit(method)
        except IncompatibleError as error:
            return str(error)
        return method.failure

    def _best(self) -> Any:
        if not hasattr(self, "best_estimator_"):
            raise NotFittedError("This GridSearch is not fitted yet. Call fit(network) first.")
        return self.best_estimator_

    def assign(self, rng: Seed = None) -> Assignment:
        """Draw whom to treat, as the winner does."""
        return self._best().assign(rng)

    def estimate(self, Z: Assignment, Y: Any, *args: Any, **options: Any) -> Estimate:
        """Estimate with the winner's estimator."""
        return as_method(self._best()).estimate(Z, Y, *args, **options)  # type: ignore[no-any-return]


def _surrogates(methods: Mapping[int, Method], n_draws: int) -> pd.DataFrame:
    designs: dict[int, Any] = {id(method.design): method.design for method in methods.values()}
    scores = {key: design.surrogate(n_draws=n_draws) for key, design in designs.items()}
    rows = [scores[id(method.design)] for method in methods.values()]
    return pd.DataFrame(rows, index=list(methods), columns=["surrogate", "surrogate_se"])


def _labels(grid: list[dict[str, Any]], methods: list[Method]) -> pd.DataFrame:
    names = dict.fromkeys(name for params in grid for name in params)
    columns = {
        f"param_{name}": np.fromiter((params.get(name) for params in grid), object, len(grid))
        for name in names
    }
    return pd.DataFrame(
        {
            "design": [type(method.design).__name__ for method in methods],
            "estimator": [
                method.estimator and type(method.estimator).__name__ for method in methods
            ],
            "params": grid,
            **columns,
        }
    )
