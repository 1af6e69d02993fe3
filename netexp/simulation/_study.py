"""Running methods many times on simulated outcomes."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_between, check_count
from netexp._support.messages import DrawError, NetexpError, silenced
from netexp._support.parallel import run_chunks, split_draws
from netexp._support.seeds import as_generator, new_seed, stream
from netexp._support.types import Array, Outcomes, Seed
from netexp.assignment import Assignment, Law
from netexp.estimators import figures, traits_of
from netexp.network import Network, as_network
from netexp.simulation._methods import Fitter, Method, as_method
from netexp.simulation._results import RECORDED, Simulation

_MOST_UNITS_ONE_BY_ONE = 20_000
_MOSTLY_PYTHON = 10_000  # units and ties, below which an estimate spends little time in arrays


class World:
    """An outcome model, with the potential outcomes that a contrast compares."""

    def __init__(self, model: Outcomes, network: Network) -> None:
        self.model = model
        self.n_units = len(network.outcome_units)
        self.untreated = self(np.zeros(network.n_units, np.int64))
        self._treated: dict[Any, Array] = {}

    def __call__(self, z: Array) -> Array:
        y = np.array(self.model(z.copy()), dtype=np.float64)
        if y.shape != (self.n_units,) or not np.isfinite(y).all():
            raise NetexpError(
                f"An outcome model must return {self.n_units:,} finite numbers, one a unit; "
                f"{self.model!r} returned the shape {y.shape}, or a NaN."
            )
        return y

    def treated(self, contrast: str, law: Law) -> Array:
        """Each unit's outcome in the treated arm."""
        limit = None if law.eligible is None else law.eligible.tobytes()
        key = contrast, law.network.n_ties if contrast == "spillover" else 0, limit
        if key not in self._treated:
            everyone = law.may_treat.astype(np.int64)
            whole = contrast == "total" or law.network.kind == "two-sided"
            found = self(everyone) if whole else self._one_by_one(contrast, law)
            self._treated[key] = found
        return self._treated[key]

    def _one_by_one(self, contrast: str, law: Law) -> Array:
        if self.n_units > _MOST_UNITS_ONE_BY_ONE:
            raise NetexpError(
                f"The true {contrast} effect takes one run of the model a unit, so it is limited "
                f"to {_MOST_UNITS_ONE_BY_ONE:,} units. Simulate the total effect, or a part."
            )
        (ptr, idx) = law.network.incoming
        y = np.empty(self.n_units)
        for i in range(self.n_units):
            z = np.zeros(self.n_units, np.int64)
            z[i if contrast == "direct" else idx[ptr[i] : ptr[i + 1]]] = 1
            y[i] = self(z * law.may_treat)[i]
        return y


def named_models(outcomes: Any) -> dict[str, Outcomes]:
    if callable(outcomes):
        outcomes = [outcomes]
    if isinstance(outcomes, list | tuple):
        names = [
            str(getattr(model, "kind", getattr(model, "__name__", type(model).__name__)))
            for model in outcomes
        ]
        names = [n if names.count(n) == 1 else f"{n} #{k}" for k, n in enumerate(names)]
        outcomes = dict(zip(names, outcomes, strict=True))
    if (
        not isinstance(outcomes, Mapping)
        or not outcomes
        or not all(map(callable, outcomes.values()))
    ):
        raise NetexpError(
            "outcomes must be an outcome model, a function from a treatment array to an outcome "
            f"array, or a list or mapping of these; got {type(outcomes).__name__}."
        )
    return dict(outcomes)


class Study:
    """Fitted methods and outcome models. Draw k is the same whichever others are run with it."""

    def __init__(
        self,
        methods: Mapping[Any, Method],
        network: Network,
        outcomes: Any,
        seed: int,
        n_jobs: int | None,
        *,
        oracle: bool = False,
        level: float = 0.95,
    ) -> None:
        self.methods = methods
        self.network = network
        self.seed = seed
        self.n_jobs = n_jobs
        self.oracle = oracle
        self.level = check_between("level", level, 0, 1)
        self.worlds = {k: World(m, network) for k, m in named_models(outcomes).items()}
        for name, method in methods.items():
            get_ready(name, method, network, n_jobs)
            for world in () if method.failure else self.worlds.values():
                law = method.design.fitted_law()
                assert method.estimator is not None
                world.treated(traits_of(method.estimator).contrast or law.compares, law)

    def run(self, names: list[Any], start: int, stop: int, label: str) -> pd.DataFrame:
        """One row for each method, outcome model and draw."""
        families: dict[int, list[Any]] = {}
        for name in names:
            families.setdefault(id(self.methods[name].design), []).append(name)
        per_chunk = np.clip(3e6 // (self.network.pass_cost * len(self.worlds)), 1, 50)
        chunks = [
            (f, span) for f in families.values() for span in split_draws(start, stop, per_chunk)
        ]
        shape = len(names), len(self.worlds), stop - start
        values = np.empty((*shape, len(RECORDED)))
        reasons = np.empty(shape, object)
        small = self.network.pass_cost < _MOSTLY_PYTHON
        results = run_chunks(
            Study._chunk, self, chunks, n_jobs=self.n_jobs, label=label, holds_gil=small
        )
        for (family, span), result in zip(chunks, results, strict=True):
            rows = [names.index(name) for name in family]
            where = rows, slice(None), slice(span.start - start, span.stop - start)
            values[where], reasons[where] = result
        m, w, d = np.indices(shape).reshape(3, -1)
        keys = {
            "method": pd.Index(names, tupleize_cols=False)[m],
            "outcomes": pd.Index(list(self.worlds), tupleize_cols=False)[w],
            "draw": d + start,
        }
        columns = dict(zip(RECORDED, values.reshape(-1, len(RECORDED)).T, strict=True))
        return pd.DataFrame({**keys, **columns, "failure": reasons.ravel()})

    def _chunk(self, chunk: tuple[list[Any], range]) -> tuple[Array, Array]:
        family = [self.methods[name] for name in chunk[0]]
        draws = chunk[1]
        shape = len(family), len(self.worlds), len(draws)
        values = np.full((*shape, len(RECORDED)), np.nan)
        reasons = np.full(shape, "", object)
        with silenced():
            for k, draw in enumerate(draws):
                try:
                    if family[0].failure:
                        raise DrawError(family[0].failure)
                    Z = family[0].design.assign(stream(self.seed, draw))
                except DrawError as error:
                    reasons[:, :, k] = str(error)
                    continue
                for w, world in enumerate(self.worlds.values()):
                    self._record(family, Z, world, values[:, w, k], reasons[:, w, k])
        return values, reasons

    def _record(
        self, family: list[Method], Z: Assignment, world: World, values: Array, reasons: Array
    ) -> None:
        y = np.array([world(1 * z) for z in Z.schedule]) if Z.law.n_periods else world(Z.treated)
        treated = world.treated(Z.contrast, Z.law)
        if self.oracle:
            exposure = _full_exposure(Z)
            y = np.where(exposure == 1, treated, np.where(exposure == 0, world.untreated, y))
        for m, method in enumerate(family):
            assert method.estimator is not None
            try:
                result = figures(method.estimator, Z, y)
            except DrawError as error:
                reasons[m] = str(error)
                continue
            if not np.isfinite(result.effect):
                reasons[m] = "The estimator gave no finite effect."
                continue
            interval = result.confidence_interval(self.level)
            effects = world.treated(result.contrast, Z.law) - world.untreated
            isolated = effects[Z.isolated].mean() if Z.measured.has_isolated_set else np.nan
            facts = effects.mean(), isolated, Z.mean()
            values[m] = (result.effect, result.std_error, result.df, *interval, *facts)


def _full_exposure(Z: Assignment) -> Array:
    """The arm of each unit that the design takes as fully exposed; an independent set has none."""
    exposure = Z.measured.exposure[: len(Z.outcome_units)]
    return np.full(exposure.size, -1) if Z.law.independent_set else exposure


def get_ready(name: Any, method: Method, network: Network, n_jobs: int | None) -> None:
    """Check a method, and work out once what every chunk would otherwise work out for itself."""
    if method.estimator is None:
        raise NetexpError(f"The method {name!r} has no estimator. End its pipeline with one.")
    if method.failure:
        return
    law = method.design.fitted_law()
    if not law.network.units.equals(network.units):
        raise NetexpError(f"A transformer of {name!r} changes the units; it must keep them.")
    check_fit(method)
    if traits_of(method.estimator).needs_probabilities and law.network.kind != "two-sided":
        with suppress(DrawError):
            law.probabilities(n_jobs)


def check_fit(method: Method) -> None:
    """Raise IncompatibleError if the estimator cannot read the design's assignments."""
    if method.failure or method.estimator is None:
        return
    for attempt in range(20):
        with suppress(DrawError), silenced():
            method.estimator.reads(method.design.assign(attempt).measured)
            return


def study_seeds(rng: Seed, name: str = "rng") -> tuple[int, int]:
    """One seed for fitting and one for drawing."""
    generator = as_generator(rng, name)
    return int(generator.integers(2**32)), new_seed(generator)


def simulate(
    methods: Mapping[Any, Any],
    graph: Any,
    outcomes: Any,
    *,
    n_draws: int = 1000,
    rng: Seed = None,
    n_jobs: int | None = None,
    oracle: bool = False,
    level: float = 0.95,
) -> Simulation:
    """Run each method many times on one network, and keep every draw.

    Parameters
    ----------
    methods : mapping
        Names to pipelines, or to ``(design, estimator)`` pairs. Copies are fitted, each distinct
        design once, and methods with the same design see the same assignments.
    graph : network
        Anything that `as_network` takes.
    outcomes : outcome model, function, or a list or mapping of these
        Each maps a treatment array to an outcome array, the same on every call. They see the
        network as given, not as a pipeline transformed it.
    n_draws : int
        Assignments for each design.
    rng : int, Generator or None
        Seeds the draws, and any design whose ``random_state`` is None.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.
    oracle : bool
        Hand each exposed unit its outcome under full treatment or none, whatever the rest of the
        network got. That hides the bias from spillover beyond one hop; no real experiment can.
    level : float
        The intervals' confidence level.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> model = ne.simulation.OneHopOutcomes(network, "additive", rng=0)
    >>> method = ne.make_pipeline(ne.Bernoulli(), ne.DifferenceInMeans())
    >>> study = ne.simulate({"A/B test": method}, network, model, n_draws=20, rng=0)
    >>> len(study.draws)
    20
    """
    if not isinstance(methods, Mapping) or not methods:
        raise NetexpError("methods must map names to pipelines, such as {'awri': pipeline}.")
    n_draws = check_count("n_draws", n_draws)
    network = as_network(graph)
    models = named_models(outcomes)
    fit_seed, draw_seed = study_seeds(rng)
    fitter = Fitter(network, fit_seed, n_jobs)
    fitted = {name: fitter.fit(as_method(method)) for name, method in methods.items()}
    study = Study(fitted, network, models, draw_seed, n_jobs, oracle=oracle, level=level)
    return Simulation(study.run(list(fitted), 0, n_draws, "Simulating"))
