"""Every built-in class passes the public checks, and each check can fail."""

import inspect
import pkgutil
from importlib import import_module

import numpy as np
import pytest

import netexp as ne
from netexp.testing import check_design, check_estimator


def built_in(base, *methods):
    """Every concrete subclass in the package, whether or not it is exported."""
    names = [found.name for found in pkgutil.walk_packages(ne.__path__, "netexp.")]
    modules = [import_module(name) for name in names if not name.endswith("__main__")]
    classes = {
        kind for module in modules for _, kind in inspect.getmembers(module, inspect.isclass)
    }
    concrete = [
        k
        for k in classes
        if issubclass(k, base) and any(getattr(k, m) is not getattr(base, m) for m in methods)
    ]
    return sorted((k for k in concrete if not k.__name__.startswith("_")), key=lambda k: k.__name__)


# Base classes, and the paper's variant of an estimator.
PRIVATE = (
    "ByExposure",
    "SelectingDesign",
    "ScheduledDesign",
    "AdjustingEstimator",
    "PaperHorvitzThompson",
)
DESIGNS = [k for k in built_in(ne.BaseDesign, "make_law", "draw") if k.__name__ not in PRIVATE]
WRAPPERS = ne.Ramp, ne.Switchback, ne.Arms, ne.Beside, ne.Balanced
ESTIMATORS = [k for k in built_in(ne.BaseEstimator, "_means") if k.__name__ not in PRIVATE]


def test_every_class_is_found_and_exported():
    assert len(DESIGNS) >= 9 and len(ESTIMATORS) >= 7
    assert all(getattr(ne, kind.__name__) is kind for kind in DESIGNS + ESTIMATORS)
    assert all(hasattr(ne, name) for name in ne.__all__)


@pytest.mark.parametrize(
    "design",
    [
        *(kind() for kind in DESIGNS if kind not in WRAPPERS),
        ne.Arms(ne.Communities(), ["a", "b"]),
        ne.Ramp(ne.Communities(), (0.2, 0.5), 2),
        ne.Switchback(ne.Bernoulli(), 4),
        ne.Switchback(n_blocks=6),
        ne.RandomIsolation(contrast="direct", randomization="complete"),
        ne.RandomIsolation(contrast="spillover"),
        ne.RGCR(clustering="1-hop-max"),
        ne.GCR(randomization="pairs"),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_designs(design):
    check_design(design)


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.slow
def test_estimators(kind):
    check_estimator(kind())


class Coin(ne.BaseDesign):
    def draw(self, rng):
        return rng.random(self.network_.n_units) < 0.5


class Mean(ne.BaseEstimator):
    def compute(self, Z, Y, arm):
        return ne.Estimate(Y[arm == 1].mean() - Y[arm == 0].mean())


class Inherits(ne.RandomIsolation):
    def draw(self, rng):
        return super().draw(rng)


@pytest.mark.slow
def test_a_few_lines_make_a_design_or_an_estimator():
    check_design(Coin(), max_examples=5)
    check_design(Inherits(), max_examples=5)
    check_estimator(Mean(), max_examples=5)
    check_estimator(Scaled(), max_examples=5)


class ChangesItsArgument(Coin):
    def __init__(self, p=0.5):
        self.p = p / 2


class HoldsALambda(Coin):
    def prepare(self, network, rng):
        self.rule_ = lambda: None


class IgnoresTheSeed(Coin):
    def draw(self, rng):
        return super().draw(np.random.default_rng())


class UsesGlobalState(Coin):
    def draw(self, rng):
        np.random.random()  # noqa: NPY002
        return super().draw(rng)


class EditsItsParameter(Coin):
    def __init__(self, log=()):
        self.log = log

    def prepare(self, network, rng):
        self.log += (1,)


class CountsEveryone(Coin):
    def draw(self, rng):
        z = super().draw(rng)
        return ne.Draw(z, exposure=z.astype(int))


class MisstatesChances(Coin):
    def exposure_probabilities(self):
        return np.full((self.network_.n_units, 2), 0.3)


class NeverRandomizes(Coin):
    def draw(self, rng):
        return np.arange(self.network_.n_units) % 2


class SplitsItsClusters(Coin):
    def draw(self, rng):
        return ne.Draw(super().draw(rng), cluster=np.arange(self.network_.n_units) // 2)


class IgnoresItsPairs(Coin):
    def draw(self, rng):
        return ne.Draw(super().draw(rng), pair=np.arange(self.network_.n_units) // 2)


class Scaled(Mean):
    factor, error = 1.0, 1.0

    def compute(self, Z, Y, arm):
        if min(np.sum(arm == side) for side in (0, 1)) < 2:
            raise ne.DrawError("An arm is too small.")
        error = sum(Y[arm == side].var(ddof=1) / np.sum(arm == side) for side in (0, 1)) ** 0.5
        return ne.Estimate(self.factor * super().compute(Z, Y, arm).effect, self.error * error)


class AlwaysZero(Scaled):
    factor = 0.0


class WrongSign(Scaled):
    factor = -1.0


class Shrinks(Scaled):
    factor = 0.85


class Overconfident(Scaled):
    error = 0.6


class AddsOne(Mean):
    def compute(self, Z, Y, arm):
        return ne.Estimate(super().compute(Z, Y, arm).effect + 1)


class Peeks(Mean):
    def estimate(self, Z, Y):
        return ne.Estimate(super().estimate(Z, Y).effect + np.mean(Y))


class Overwrites(Mean):
    def estimate(self, Z, Y):
        Y -= 1
        return super().estimate(Z, Y)


class Jitters(Mean):
    def compute(self, Z, Y, arm):
        return ne.Estimate(np.random.default_rng().random())


class Remembers(Mean):
    def compute(self, Z, Y, arm):
        self.last = Y
        return super().compute(Z, Y, arm)


@pytest.mark.parametrize(
    ("kind", "check"),
    [
        (ChangesItsArgument, "cloning"),
        (HoldsALambda, "pickling"),
        (IgnoresTheSeed, "repeatability"),
        (UsesGlobalState, "global random state"),
        (EditsItsParameter, "untouched inputs"),
        (CountsEveryone, "exposures"),
        (MisstatesChances, "probabilities"),
        (NeverRandomizes, "randomization"),
        (SplitsItsClusters, "clusters"),
        (IgnoresItsPairs, "pairs"),
        (AlwaysZero, "bias"),
        (WrongSign, "bias"),
        (Shrinks, "bias"),
        (Overconfident, "coverage"),
        (AddsOne, "scaling"),
        (Peeks, "unread outcomes"),
        (Overwrites, "untouched inputs"),
        (Jitters, "repeatability"),
        (Remembers, "untouched inputs"),
    ],
)
def test_each_check_catches_a_broken_class(kind, check):
    with pytest.raises(AssertionError, match=f"^{check}: "):
        (check_design if issubclass(kind, ne.BaseDesign) else check_estimator)(kind())
