"""The contract that every design and estimator keeps."""

from __future__ import annotations

import copy
import pickle
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import joblib
import numpy as np
import pandas as pd
from hypothesis import HealthCheck, Phase, given, settings, strategies as st
from scipy.stats import binom
from sklearn.base import clone

from netexp import designs as built_in
from netexp._support.checks import check_count
from netexp._support.findings import silenced
from netexp._support.messages import DrawError, IncompatibleError, NetexpError
from netexp.experiment import Assignment
from netexp.kernels import closed_sum
from netexp.network import Network
from netexp.testing import _strategies
from netexp.testing._statistics import statistical_fault

_FREQUENCY_DRAWS = 1500
_VARIED_DRAWS = 30


def _ensure(holds: Any, check: str, problem: str) -> None:
    if not holds:
        raise AssertionError(f"{check}: {problem}")


def _for_all(networks: Any, max_examples: int, test: Callable[[Network, Any], None]) -> None:
    """Run a test on generated networks; a draw that fails with DrawError is no fault."""
    passed = []

    @settings(
        max_examples=check_count("max_examples", max_examples),
        derandomize=True,
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(networks, st.data())
    def run(network: Network, data: Any) -> None:
        with suppress(DrawError), silenced():
            test(network, data)
            passed.append(True)

    run()
    _ensure(passed, "examples", "every example failed with DrawError; pass other networks")


@contextmanager
def _global_randomness_untouched() -> Iterator[None]:
    def state() -> str:
        return str(joblib.hash((np.random.get_state(), random.getstate())))  # noqa: NPY002

    before = state()
    yield
    _ensure(state() == before, "global random state", "it changed; use only the given rng")


def _copy(model: Any) -> Any:
    try:
        return clone(model)
    except (RuntimeError, TypeError, AttributeError) as error:
        raise AssertionError(f"cloning: __init__ must only store its arguments. {error}") from None


def _pickled(model: Any) -> Any:
    try:
        return pickle.loads(pickle.dumps(model))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise AssertionError(f"pickling: {error}") from None


def _parameters(model: Any) -> str:
    values = {k: v for k, v in model.get_params().items() if not callable(v)}
    return str(joblib.hash(values))


def _check_construction(model: Any) -> None:
    twin = _copy(model)
    learned = [name for name in vars(twin) if name.endswith("_") and not name.startswith("_")]
    _ensure(not learned, "cloning", f"__init__ sets {learned}; learn only when fitting")
    _ensure(
        _parameters(twin.set_params(**twin.get_params())) == _parameters(twin),
        "cloning",
        "set_params changes values",
    )
    _pickled(twin)


def _same(a: Assignment, b: Assignment) -> bool:
    return bool(a.to_frame().equals(b.to_frame()) and np.array_equal(a.schedule, b.schedule))


def _check_exposures(Z: Assignment) -> None:
    z = np.asarray(Z)
    counted = Z.exposure >= 0
    others = closed_sum(*Z.network.incoming, z.astype(np.float32)) - z
    own_wanted = Z.exposure * (Z.contrast != "spillover") * Z.law.may_treat
    others_wanted = Z.exposure * (Z.contrast != "direct") * Z.law.treatable.in_degree
    agree = (z == own_wanted) & ((others == others_wanted) | Z.law.independent_set)
    _ensure(
        agree[counted].all(),
        "exposures",
        "a unit counts for an arm that its neighbourhood is not in",
    )
    overlap = closed_sum(*Z.law.treatable.outgoing, Z.isolated.astype(np.float32)) > 1
    _ensure(not overlap.any(), "exposures", "the neighbourhoods of isolated units overlap")


def _check_structure(Z: Assignment) -> None:
    """Declared clusters have one arm each, and a declared pair of them has both."""
    table = pd.DataFrame({"coin": Z.coins, "pair": Z.pair, "z": Z.treated})[Z.law.may_treat]
    if Z.level is None and not Z.has_isolated_set:
        whole = table.groupby("coin")["z"].nunique() == 1
        _ensure(whole.all(), "clusters", "a cluster that it declares holds both arms")
    if Z.law.budget is None and not (Z.has_isolated_set or Z.law.arm_names):
        pairs = (
            table[table["pair"] >= 0]
            .drop_duplicates("coin")
            .groupby("pair")["z"]
            .agg(["size", "nunique"])
        )
        _ensure(
            (pairs["nunique"] == 2)[pairs["size"] == 2].all(),
            "pairs",
            "both of a pair that it declares have one arm",
        )


def _varies(design: Any) -> bool:
    schedules = set()
    for seed in range(_VARIED_DRAWS):
        with suppress(DrawError):
            schedules.add(design.assign(seed).schedule.tobytes())
    return len(schedules) > 1


def _check_probabilities(design: Any, seed: int) -> None:
    try:
        stated = design.exposure_probabilities()
    except IncompatibleError:
        return
    _ensure(
        np.shape(stated) == (design.network_.n_units, 2) and ((stated >= 0) & (stated <= 1)).all(),
        "probabilities",
        "they must be an n by 2 array of numbers from 0 to 1",
    )
    rng = np.random.default_rng(seed)
    seen = []
    for _ in range(_FREQUENCY_DRAWS):
        with suppress(DrawError):
            seen.append(design.assign(rng).exposure[:, None] == (0, 1))
    counts = np.sum(seen, axis=0)
    _ensure(not counts[stated == 0].any(), "probabilities", "a unit with no chance was exposed")
    # The stated chances may be simulated, so they get some slack.
    low = np.clip(stated - 0.01, 0, 1)
    high = np.clip(stated + 0.01, 0, 1)
    chance = np.minimum(binom.cdf(counts, len(seen), low), binom.sf(counts - 1, len(seen), high))
    _ensure(chance.min() > 1e-7, "probabilities", "they disagree with the frequencies in draws")


def check_design(design: Any, *, networks: Any = None, max_examples: int = 20) -> None:
    """Check a design on generated networks; an AssertionError names the check that failed.

    It must clone and pickle, repeat itself for a seed, leave its inputs and the global random
    state alone, keep old assignments valid when refitted, randomize, give exposures, clusters
    and pairs that agree with the treatment, and state probabilities that agree with frequencies.
    The examples are the same on every run.

    Parameters
    ----------
    design : design
        An instance, which is not changed.
    networks : hypothesis strategy, optional
        For a design that needs networks of a special kind.
    max_examples : int
        How many networks to try.

    Examples
    --------
    >>> import netexp as ne
    >>> ne.testing.check_design(ne.Bernoulli(), max_examples=2)
    """
    _check_construction(design)

    varied: list[bool] = []

    def fresh(seed: int) -> Any:
        twin = _copy(design)
        return twin.set_params(random_state=seed) if "random_state" in twin.get_params() else twin

    def contract(network: Network, data: Any) -> None:
        seed = data.draw(st.integers(0, 2**32 - 1))
        model = fresh(seed)
        matrix = network.adjacency.copy()
        before = _parameters(model), joblib.hash(network)
        with _global_randomness_untouched():
            _ensure(model.fit(network) is model, "fitting", "fit must return self")
            Z = model.assign(seed)
        _ensure(
            before == (_parameters(model), joblib.hash(network)),
            "untouched inputs",
            "fit or assign changed them",
        )
        again = model.assign(seed), fresh(seed).fit(network).assign(seed)
        _ensure(all(_same(Z, other) for other in again), "repeatability", "one seed gave two draws")
        _ensure(_same(Z, _pickled(model).assign(seed)), "pickling", "the copy draws otherwise")
        _check_exposures(Z)
        _check_structure(Z)
        varied.append(any(varied) or _varies(model))
        kept = copy.deepcopy(Z.to_frame())
        given_matrix = matrix[::-1][:, ::-1]
        with suppress(NetexpError):  # the design may need more than a matrix
            model.fit(given_matrix).assign(seed + 1)
        _ensure(
            (given_matrix != matrix[::-1][:, ::-1]).nnz == 0,
            "untouched inputs",
            "fit changed the matrix",
        )
        _ensure(Z.to_frame().equals(kept), "refitting", "an earlier assignment changed")

    def frequencies(network: Network, data: Any) -> None:
        seed = data.draw(st.integers(0, 2**32 - 1))
        _check_probabilities(fresh(seed).fit(network), seed)

    _for_all(_strategies.networks(4) if networks is None else networks, max_examples, contract)
    _ensure(any(varied), "randomization", "every seed gives the same treatment; draw it with rng")
    _for_all(
        _strategies.networks(8, 14) if networks is None else networks,
        max(3, max_examples // 5),
        frequencies,
    )


def _check_on(estimator: Any, Z: Assignment, y: Any) -> None:
    given_y = y.copy()
    before = _parameters(estimator)
    state = set(vars(estimator))
    with _global_randomness_untouched():
        result = estimator.estimate(Z, given_y)
    _ensure(np.array_equal(given_y, y), "untouched inputs", "estimate changed the outcomes")
    unchanged = _parameters(estimator) == before and set(vars(estimator)) == state
    _ensure(
        unchanged, "untouched inputs", "estimate changed the estimator, which must hold no state"
    )
    _ensure(
        np.isfinite(result.effect), "result", "the effect is not finite; raise DrawError instead"
    )
    _ensure(not result.std_error < 0, "result", "the standard error is negative")
    size = np.abs(y).max() + abs(result.effect)

    def agrees(other: Any, factor: float = 1.0) -> bool:
        expected = factor * result.effect, abs(factor) * result.std_error
        figures = other.effect, other.std_error
        return bool(np.allclose(figures, expected, rtol=1e-6, atol=1e-6 * size, equal_nan=True))

    _ensure(agrees(estimator.estimate(Z, y)), "repeatability", "one input gave two results")
    _ensure(agrees(_pickled(estimator).estimate(_pickled(Z), y)), "pickling", "the copy differs")
    _ensure(
        agrees(estimator.estimate(Z, 3.5 * y), 3.5),
        "scaling",
        "scaled outcomes must scale the result",
    )
    read = estimator.reads(Z.measured)[: len(Z.outcome_units)]
    other = np.where(read, y, 1000 + np.arange(read.size))
    _ensure(agrees(estimator.estimate(Z, other)), "unread outcomes", "they changed the result")


def check_estimator(
    estimator: Any, *, designs: Any = None, networks: Any = None, max_examples: int = 20
) -> None:
    """Check an estimator on generated experiments; an AssertionError names the check that failed.

    It must clone and pickle, repeat itself, leave its inputs and the global random state alone,
    scale with the outcomes, and ignore outcomes that it does not read. Where there is no spillover,
    it must be unbiased, and its interval must cover, if it gives one.

    Parameters
    ----------
    estimator : estimator
        An instance, which is not changed.
    designs : list of designs, optional
        By default one of each kind; those that the estimator refuses are passed over.
    networks : hypothesis strategy, optional
        For an estimator that needs networks of a special kind.
    max_examples : int
        How many networks to try.

    Examples
    --------
    >>> import netexp as ne
    >>> ne.testing.check_estimator(ne.DifferenceInMeans(), max_examples=2)
    """
    _check_construction(estimator)
    kinds = built_in.RandomIsolation, built_in.Bernoulli, built_in.GCR, built_in.IndependentSet
    if designs is None:
        designs = [kind(random_state=0) for kind in kinds]
        designs.append(built_in.Switchback(built_in.Bernoulli(), 4, random_state=0))
    estimated = []

    def contract(network: Network, data: Any) -> None:
        model = data.draw(_strategies.outcome_models(network))
        seed = data.draw(st.integers(0, 999))
        for design in designs:
            with suppress(DrawError, IncompatibleError):
                Z = clone(design).fit(network).assign(seed)
                y = np.array([model(z) for z in Z.schedule])
                _check_on(_copy(estimator), Z, y if Z.law.n_periods else y[0])
                estimated.append(True)

    _for_all(_strategies.networks(12, 40) if networks is None else networks, max_examples, contract)
    _ensure(
        estimated, "examples", "it gave no estimate under any design; pass designs that it fits"
    )
    for design in designs:
        with suppress(DrawError, IncompatibleError), silenced():
            if fault := statistical_fault(_copy(estimator), design):
                raise AssertionError(": ".join(fault))
