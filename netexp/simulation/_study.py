"""Running methods many times on simulated outcomes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_between, check_count
from netexp._support.findings import silenced
from netexp._support.ids import keyed, per_unit, rows_by_id
from netexp._support.messages import DrawError, NetexpError, listing, note
from netexp._support.parallel import split_draws
from netexp._support.seeds import as_generator, new_seed, stream
from netexp._support.types import Array, Outcomes, Seed
from netexp.estimators import takes_covariates
from netexp.experiment import Assignment, Law, Policy, user_covariates
from netexp.network import Network, as_network
from netexp.simulation._loop import Fitter, Method, Question, as_method, repeated

MOST_FAILED = 0.05  # a method that fails in a larger share of the draws is not recommended
RECORDED = (
    "effect",
    "std_error",
    "df",
    "error_at_zero",
    "ci_low",
    "ci_high",
    "true_effect",
    "isolated_effect",
    "treated_share",
)
_POLICY_DRAWS = 400  # over which a policy's true effect is averaged
_MOST_UNITS_ONE_BY_ONE = 20_000
MOSTLY_PYTHON = 10_000  # units and ties, below which an estimate spends little time in arrays


def _summarise(draws: pd.DataFrame) -> dict[str, float]:
    """Each figure is a mean over draws of a term, so its error is that term's standard error."""
    done = draws[draws["failure"] == ""]
    error = done["effect"] - done["true_effect"]
    bias = error.groupby(done["outcomes"]).transform("mean")
    slack = 1e-9 * done["true_effect"].abs()  # an exact estimate may still differ by rounding
    truth = done["true_effect"]
    terms = pd.DataFrame(
        {
            "mse": error**2,
            "bias": error,
            "bias2": bias**2 + 2 * bias * (error - bias),
            "variance": (error - bias) ** 2,
            "coverage": ((done["ci_low"] - slack <= truth) & (truth <= done["ci_high"] + slack)),
            "width": done["ci_high"] - done["ci_low"],
            "no_interval": done["std_error"].isna(),
        }
    ).astype(np.float64)
    terms = terms.reindex(draws.index).assign(failed=draws["failure"] != "")
    by_draw = terms.groupby(draws["draw"]).mean()  # outcome models share their assignments
    means, errors = by_draw.mean(), by_draw.sem()
    row = {}
    for name in ("mse", "bias", "bias2", "variance", "coverage", "width", "failed"):
        row[name], row[f"{name}_se"] = means[name], errors[name]
    return {
        **row,
        "no_interval": means["no_interval"],
        "true_effect": truth.mean(),
        "treated_share": done["treated_share"].mean(),
        "n_draws": len(by_draw),
    }


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """The result of `simulate`.

    Attributes
    ----------
    draws : DataFrame
        One row for each ``method``, ``outcomes`` model and ``draw``: ``effect``, ``std_error``,
        ``df``, ``error_at_zero``, ``ci_low``, ``ci_high``, the population's ``true_effect``, the
        isolated units' ``isolated_effect`` (NaN where there are none) and ``treated_share``.
        ``failure`` is empty, or says why the row has no numbers.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> model = ne.simulation.OneHopOutcomes(network, "additive", rng=0)
    >>> method = ne.make_pipeline(ne.Bernoulli(), ne.DifferenceInMeans())
    >>> study = ne.simulate({"A/B test": method}, network, model, n_draws=20, rng=0)
    >>> study.summary().index.tolist()
    ['A/B test']
    """

    draws: pd.DataFrame

    def summary(self, *, by_outcomes: bool = False) -> pd.DataFrame:
        """One row a method, averaged over the outcome models unless ``by_outcomes``.

        ``mse``, ``bias``, ``bias2``, ``variance``, ``coverage`` and ``width`` are measured against
        the population's effect, over the draws that gave an estimate. ``failed`` is the share that
        did not. Each has its Monte Carlo error in a column ending ``_se``. ``no_interval`` is the
        share of estimates without an interval, which count as not covering.
        """
        groups = self.draws.groupby(["method", "outcomes"] if by_outcomes else "method", sort=False)
        return pd.DataFrame([_summarise(rows) for _, rows in groups], index=groups.size().index)

    def as_good_as(self, method: Any) -> pd.Series:
        """By method: whether its MSE is within two Monte Carlo errors of this one's, or lower."""
        squares = (self.draws["effect"] - self.draws["true_effect"]) ** 2
        by_draw = squares.groupby([self.draws["draw"], self.draws["method"]]).mean().unstack()
        gaps = by_draw.sub(by_draw[method], axis=0)  # the draws are common to all
        return gaps.mean() <= 2 * gaps.sem().fillna(0)

    def _brief(self) -> pd.DataFrame:
        return self.summary()[["mse", "mse_se", "bias2", "variance", "coverage", "width", "failed"]]

    def __repr__(self) -> str:
        return f"Simulation\n{self._brief().to_string(float_format='{:.3g}'.format)}"

    def _repr_html_(self) -> str:
        return str(self._brief().to_html(float_format="{:.3g}".format))


class World:
    """An outcome model, with the potential outcomes that a contrast compares."""

    def __init__(self, model: Outcomes, network: Network) -> None:
        self.model = model
        self.units, self.n_units = network.outcome_units, len(network.outcome_units)
        self.untreated = self(np.zeros(network.n_units, np.int64))
        self._treated: dict[Any, Array] = {}

    def __call__(self, z: Array) -> Array:
        y, name = (
            self.model(z.copy()),
            f"The result of {getattr(self.model, '__name__', self.model)}",
        )
        if (by_id := keyed(y)) is not None:
            if len(strangers := rows_by_id(self.units, by_id.index, name)[1]):
                raise NetexpError(f"{name} has ids that are no unit: {listing(strangers)}.")
            y = per_unit(self.units, by_id, name)
        y = np.array(y, dtype=np.float64)
        if y.shape != (self.n_units,) or not np.isfinite(y).all():
            raise NetexpError(
                f"An outcome model must return {self.n_units:,} finite numbers, one a unit; "
                f"{self.model!r} returned the shape {y.shape}, or a NaN."
            )
        return y

    def treated(self, contrast: str | Policy, law: Law) -> Array:
        """Each unit's outcome in the treated arm."""
        limit = None if law.eligible is None else law.eligible.tobytes()
        key = contrast, law.network.n_ties if contrast == "spillover" else 0, limit
        if key not in self._treated and isinstance(contrast, Policy):
            against, treat = map(self._at_random, contrast.chances(law))
            self._treated[key] = self.untreated + treat - against
        if key not in self._treated:
            everyone = law.may_treat.astype(np.int64)
            whole = contrast == "total" or law.network.measures_others
            outcomes = self(everyone) if whole else self._one_by_one(str(contrast), law)
            self._treated[key] = outcomes
        return self._treated[key]

    def _at_random(self, chances: Array) -> Array:
        draws = range(_POLICY_DRAWS if np.any(chances % 1) else 1)
        each = (self(1 * (stream(0, draw).random(chances.size) < chances)) for draw in draws)
        return np.asarray(sum(each) / len(draws))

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
        X: Any = None,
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
                world.treated(method.traits.contrast or law.compares, law)
        self.X = None if X is None else user_covariates(network.outcome_units, X)
        self._adjusting = [name for name, x in methods.items() if takes_covariates(x.estimator)]

    def run(self, names: list[Any], start: int, stop: int, label: str) -> pd.DataFrame:
        """One row for each method, outcome model and draw."""
        families: dict[int, list[Any]] = {}  # methods that share a design share its draws
        for name in names:
            families.setdefault(id(self.methods[name].design), []).append(name)
        per_chunk = np.clip(3e6 // (self.network.pass_cost * len(self.worlds)), 1, 50)
        spans = split_draws(start, stop, per_chunk)
        chunks = [(tuple(family), span) for family in families.values() for span in spans]
        small = self.network.pass_cost < MOSTLY_PYTHON
        rows = repeated(self, chunks, self.level, n_jobs=self.n_jobs, label=label, holds_gil=small)
        # A draw that failed, failed for each of its methods and outcome models.
        rows = rows.reindex(columns=dict.fromkeys([*rows, "cell", *RECORDED]))
        cells = list(product(names, self.worlds))
        every = rows["job"].map(lambda job: [cell for cell in cells if cell[0] in job])
        rows["cell"] = every.where(rows["cell"].isna(), rows["cell"].map(lambda cell: [cell]))
        rows = rows.explode("cell")
        rows["place"] = list(map({cell: k for k, cell in enumerate(cells)}.get, rows["cell"]))
        rows = rows.sort_values(["place", "draw"], kind="stable").reset_index(drop=True)
        rows.loc[rows["failure"] != "", list(RECORDED)] = np.nan
        keys = pd.DataFrame(rows["cell"].tolist(), columns=["method", "outcomes"])
        return keys.join(rows[["draw", *RECORDED, "failure"]])

    def assign(self, job: tuple[Any, ...], rng: np.random.Generator) -> Assignment:
        method = self.methods[job[0]]
        if method.failure:
            raise DrawError(method.failure)
        return method.design.assign(rng)

    def questions(self, job: tuple[Any, ...], Z: Assignment, rng: Any) -> Iterator[Question]:
        for title, world in self.worlds.items():
            y = (
                np.array([world(1 * z) for z in Z.schedule])
                if Z.law.n_periods
                else world(Z.treated)
            )
            if self.oracle:
                exposure = _full_exposure(Z)
                treated = world.treated(Z.contrast, Z.law)
                y = np.where(exposure == 1, treated, np.where(exposure == 0, world.untreated, y))
            for name in job:
                estimator = self.methods[name].estimator
                assert estimator is not None
                contrast = self.methods[name].traits.contrast or estimator.contrast_of(Z)
                effects = world.treated(contrast, Z.law) - world.untreated
                isolated = effects[Z.isolated].mean() if Z.measured.has_isolated_set else np.nan
                truth = {"true_effect": effects.mean(), "isolated_effect": isolated}
                X = self.X if name in self._adjusting else None
                yield Question({"cell": (name, title), **truth}, estimator, Z, y, X)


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
    if method.traits.needs_probabilities and not (law.network.measures_others or law.arm_names):
        with suppress(DrawError):
            law.probabilities(n_jobs)


def check_fit(method: Method) -> None:
    """Raise IncompatibleError if the estimator cannot read the design's assignments."""
    if method.failure or method.estimator is None:
        return
    for attempt in range(20):
        with suppress(DrawError), silenced():
            Z = method.design.assign(attempt)
            method.estimator.reads(
                (Z.versus(Z.law.arm_names[1]) if Z.law.arm_names else Z).measured
            )
            return


def check_covariates_are_used(methods: Iterable[Method], X: Any) -> None:
    takes = [bool(x.estimator and takes_covariates(x.estimator)) for x in methods]
    if X is not None and not any(takes):
        raise NetexpError("No estimator here takes covariates. Leave X out, or add one that does.")
    if X is not None and not all(takes):
        note(f"Only {sum(takes)} of the {len(takes)} methods can use the covariates X.")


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
    X: Any = None,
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
    X : covariates, optional
        As in an estimator's ``estimate``. Every estimator that takes covariates gets them.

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
    check_covariates_are_used(fitted.values(), X)
    study = Study(fitted, network, models, draw_seed, n_jobs, oracle=oracle, level=level, X=X)
    return Simulation(study.run(list(fitted), 0, n_draws, "Simulating"))
