"""The terms of the regression. None depends on the outcomes.

With z a unit's treatment and r the treated share of its neighbours, the dose is (z + r) / 2. Every
other shape in z or r is zero both when nobody and when everybody is treated.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netexp._support.types import Array
from netexp.estimators._dose import _priors as priors
from netexp.estimators._dose._bends import BY_TRAITS, BY_TREATMENT, CROSSED, bends
from netexp.estimators._dose._priors import Group
from netexp.estimators._dose._setting import Setting

INTERCEPT = 0
DOSE = 1
OWN = 2


class Exposure(NamedTuple):
    """Each unit's treatment and treated shares, in a draw or in a world that is compared."""

    z: Array
    r: Array
    sways: Array  # a row for each other way to weigh the neighbours, less r
    far: Array  # a row for each distance, less r; none if spillover stops after one tie


class Term(NamedTuple):
    """The product of a shape, which treatment moves, and a trait, which it does not."""

    group: Group
    shape: Array
    trait: Array | float = 1.0


class Traits(NamedTuple):
    sure: list[Array]  # with which the effect varies freely
    hubs: list[Array]
    smooth: list[Array]
    classes: list[Array]
    given: Array  # a row for each of the user's covariates


def traits_of(setting: Setting, X: Array, *, use_ties: bool) -> Traits:
    if use_ties:
        return Traits(setting.sure, setting.hubs, setting.traits, setting.classes, X)
    return Traits(setting.sure_by_design, [], [], [], X)


def terms_of(setting: Setting, traits: Traits, exposure: Exposure) -> Iterator[Term]:
    z, r, sways, far = exposure
    one = np.ones(z.size, np.float32)
    dose = (z + r) / 2
    surprise = dose - setting.expected_dose
    own = z - r
    half_own = own / 2
    place = *traits.smooth, *traits.classes
    shaping = traits.smooth[:2]  # degree, and how deep in a cluster a unit lies

    yield from (Term(Group.FREE, one), Term(Group.FREE, dose), Term(Group.OWN, own))
    # Whatever the effect varies with, its direct part may vary otherwise than its spillover.
    for trait in traits.sure:
        yield from (Term(Group.FREE, shape, trait) for shape in (one, surprise))
        yield Term(Group.OWN_BY_DEGREE, half_own, trait)
    for trait in traits.hubs:
        yield Term(Group.HUB_LEVEL, one, trait)
        yield from (Term(Group.HUB_EFFECT, shape, trait) for shape in (surprise, half_own))
    for trait in traits.given:
        yield Term(Group.GIVEN, one, trait)
        yield from (Term(Group.GIVEN_VARIATION, shape, trait) for shape in (surprise, half_own))
    yield from (Term(Group.LEVEL, row, priors.EXPECTED_SCALE) for row in setting.expected)
    yield from (Term(Group.LEVEL, stratum, priors.STRATUM_SCALE) for stratum in setting.strata)
    yield from (Term(Group.LEVEL, one, trait) for trait in place)
    yield from (Term(Group.VARIATION, surprise, trait) for trait in place)
    yield from (Term(Group.OWN_VARIATION, half_own, trait) for trait in shaping)
    for k, bend in enumerate(bends(z, r, setting.degree, setting.n_sines)):
        yield Term(Group.CROSS if k == CROSSED else Group.CURVE, bend)
        if k < BY_TREATMENT:
            yield Term(Group.CURVES, bend, 2 * z - 1)
        if k < BY_TRAITS:
            yield from (Term(Group.CURVES, bend, trait) for trait in shaping)
    yield from (Term(Group.SWAY, share) for share in sways)
    yield from (Term(Group.FAR, share) for share in far)
