"""The terms of the regression, and their means in the worlds that an effect compares.

With z a unit's treatment and r the treated share of its neighbours, the dose is (z + r) / 2. Every
other shape in z or r is zero both when nobody and when everybody is treated.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netexp._support.derived import derived
from netexp._support.types import Array
from netexp.assignment import Law
from netexp.estimators._covariates import Covariates, standardised
from netexp.estimators._dose import _priors as priors
from netexp.estimators._dose._priors import Group
from netexp.estimators._dose._setting import FAR_STEPS, kept_for, precision_for, setting_of
from netexp.estimators._scale import Scale, unscaled

INTERCEPT = 0
N_SHARES = 11  # tenths, from 0 to 1
_CLASSES_PER_DOUBLING = 3  # of the degree
_N_CLASSES = 21  # the last holds all degrees from about 80
N_CELLS = _N_CLASSES * 2 * N_SHARES
_ROUNDING = 1e-6
_MIXED = 1e-3  # of `Setting.partial`, which is summed in single precision


class Exposure(NamedTuple):
    """Each unit's treatment and treated shares, in a draw or in a world that is compared."""

    z: Array
    r: Array
    sways: Array  # a row for each other way to weigh the neighbours, less r
    far: Array  # a row for each distance, less r; none if spillover stops after one tie
    others: Array  # for each arm that is not compared: its z, its r, and its share two steps away


class Term(NamedTuple):
    """The product of a shape, which treatment moves, and a trait, which it does not."""

    group: Group
    shape: Array
    trait: Array | float = 1.0


def _bends(r: Array, degree: Array) -> Iterator[Array]:
    sines = [np.sin(np.pi * r)]
    twice_cosine = 2 * np.cos(np.pi * r)
    while len(sines) < priors.N_SINES:  # sin(k pi r), by Chebyshev's rule
        sines.append(sines[-1] * twice_cosine - (sines[-2] if len(sines) > 1 else 0))
    yield from (sine / k for k, sine in enumerate(sines, 1))
    yield (np.greater(r, _ROUNDING) - r) / 2  # one treated neighbour is enough
    yield (np.greater(r, 1 - _ROUNDING) - r) / 2  # it takes all of them
    yield (r > 0.5 + _ROUNDING) - r + sines[1] / np.pi  # a majority, less what a sine holds of it
    for rate in priors.SATURATIONS:
        yield 2 * (r * np.expm1(-rate * degree) - np.expm1(-rate * degree * r))


def exposure_cell(z: Array, r: Array) -> Array:
    return (N_SHARES * np.rint(z) + np.rint((N_SHARES - 1) * r)).astype(np.int16)


class Worlds:
    """The terms under any exposure. A world is their means over the units that count."""

    def __init__(
        self,
        law: Law,
        about: Array,
        X: Covariates | None,
        scale: list[float],
        weighted: bool,
        far: bool,
        use_ties: bool,
        n_others: int,
    ) -> None:
        """``scale`` is empty, or the column of the past (-1 for the degree) and its `Scale`."""
        self.setting = setting_of(law, weighted)
        self.about = about
        self._use_ties = use_ties
        self._n_others = n_others
        self.given = np.empty((0, about.size)) if X is None else X.values.T
        self.level: Array | float = 1.0
        self.weight: Array | float = 1.0
        self._by_degree = bool(scale) and scale[0] < 0
        if self._by_degree:
            self.level, self.weight = Scale(*scale[1:]).of(law.network.in_degree, about)
            self.given = standardised((self.given / self.level).T).T
        elif X is not None and scale:
            self.level, self.weight = Scale(*scale[1:]).of(unscaled(X, int(scale[0])), about)
            others = np.delete(self.given, int(scale[0]), axis=0) / self.level
            self.given = standardised(np.vstack([others, np.log(self.level)]).T).T
        self.share = self.level * about / about.sum()  # of each unit in a mean
        self.sway_by_level = bool(scale) and law.network.is_market and law.network.passes_on
        self._n_sways = len(self.setting.sways) + self.sway_by_level  # a large rival takes more
        self._n_far = len(FAR_STEPS) * far
        # Cells hold units that are alike in degree, treatment and treated share. Where the degree
        # is a group's size, its cells would be the clusters themselves.
        degree = self.setting.degree * (use_ties and getattr(law.network, "group", None) is None)
        classes = np.rint(_CLASSES_PER_DOUBLING * np.log2(np.maximum(degree, 1))) + (degree > 0)
        self.first_cell = (2 * N_SHARES * np.minimum(classes, _N_CLASSES - 1)).astype(np.int16)

    def terms(self, exposure: Exposure) -> Iterator[Term]:
        setting = self.setting
        z, r, sways, far, others = exposure
        one = np.ones(z.size, np.float32)
        dose = (z + r) / 2
        surprise = dose - setting.expected_dose
        half_own = (z - r) / 2
        place = [*setting.traits, *setting.classes] * self._use_ties

        yield from (Term(Group.FREE, one), Term(Group.FREE, dose), Term(Group.OWN, z - r))
        yield from (
            Term(Group.LEVEL, one, priors.EXPECTED_SCALE * trait) for trait in setting.expected
        )
        # Whatever the effect varies with, its direct part may vary otherwise than its spillover.
        for trait in setting.by_design:
            yield from (Term(Group.FREE, shape, trait) for shape in (one, surprise))
            yield Term(Group.OWN, half_own, trait)
        grows = self._use_ties and not self._by_degree
        # The degree bears on a unit's dose, unless its neighbours always share its treatment.
        freedom = priors.EXPECTED_SCALE if setting.partial.max() > _MIXED else 1
        for trait in setting.by_ties * grows:
            yield Term(Group.LEVEL, one, freedom * trait)
            yield from (Term(Group.DEGREE, shape, trait) for shape in (surprise, half_own))
        for trait in setting.hubs * grows:
            yield Term(Group.HUB_LEVEL, one, trait)
            yield from (Term(Group.HUBS, x, trait) for x in (surprise, half_own, 2 * r * (1 - r)))
        for trait in self.given:
            yield Term(Group.GIVEN, one, trait)
            yield from (Term(Group.GIVEN_VARIATION, shape, trait) for shape in (surprise, half_own))
        if np.ndim(self.level):
            yield Term(Group.FREE, one, 1 / self.level)
            yield from (Term(Group.ADDED, x, 1 / self.level - 1) for x in (surprise, half_own))
        yield from (Term(Group.LEVEL, one, trait) for trait in place)
        yield from (Term(Group.VARIATION, surprise, trait) for trait in place)
        yield from (Term(Group.VARIATION, half_own, trait) for trait in place[:1])
        yield Term(Group.CROSS, np.abs(z - r))
        bends = _bends(r, setting.degree)
        if not (r * (1 - r)).any():  # all are zero at the ends, so they need not be worked out
            bends = (0 * one for _ in _bends(r[:1], setting.degree[:1]))
        yield from (Term(Group.CURVE, bend) for bend in bends)
        yield from (Term(Group.SWAY, share) for share in sways)
        for its_z, its_r, further in others:
            yield Term(Group.FREE, (its_z + its_r) / 2)
            shapes = its_z - its_r, its_r * (1 - its_r) * 4, further - its_r
            yield from (Term(Group.OTHER_ARMS, shape) for shape in shapes)
            for trait in setting.by_ties[:1] * grows:
                yield Term(Group.OTHER_ARMS, its_r, trait)
        yield from (Term(Group.FAR, share) for share in far)

    def _alike(self, z: Array, r: Array, far: Array | None = None) -> Iterator[Term]:
        """In a world in which a unit's neighbours are treated alike, whatever their sway."""
        z, r = (np.asarray(part, precision_for(z.size)) for part in (z, r))
        nothing = np.zeros(z.size, np.float32)
        sways = np.broadcast_to(nothing, (self._n_sways, z.size))
        further = np.broadcast_to(nothing, (self._n_far, z.size)) if far is None else far
        others = np.broadcast_to(nothing, (self._n_others, 3, z.size))
        return self.terms(Exposure(z, r, sways, further[: self._n_far], others))

    def mean_terms(self, z: Array, r: Array, far: Array | None = None) -> Array:
        """The means of the terms and of the cells, were these everyone's exposures."""
        share = self.share
        means = [
            np.einsum("i,i", term.shape * term.trait, share) for term in self._alike(z, r, far)
        ]
        return np.append(means, np.bincount(self.first_cell + exposure_cell(z, r), share, N_CELLS))

    def untreated_outcomes(self, coefficients: Array) -> Array:
        """What the fit gives each unit with nobody treated."""
        outcomes = coefficients[-N_CELLS:][self.first_cell]
        for coefficient, term in zip(coefficients, self._untreated_terms, strict=False):
            if term is not None:
                outcomes += coefficient * term.shape * term.trait
        return np.asarray(outcomes)

    @cached_property
    def _untreated_terms(self) -> list[Term | None]:
        terms = self._alike(*np.zeros((2, self.about.size)))
        return [term if term.shape.any() else None for term in terms]

    @cached_property
    def total_at_hubs(self) -> Array:
        """A row for each hub: its own part in the total effect's contrast."""
        hubs = self.setting.hub_units
        share = self.share[hubs]

        def at_hubs(z: Array) -> Array:
            terms = self._alike(z, z)
            return np.array([x.shape[hubs] * np.broadcast_to(x.trait, z.size)[hubs] for x in terms])

        return np.asarray((at_hubs(self.setting.reach) - at_hubs(0 * self.setting.reach)) * share).T

    @cached_property
    def nobody(self) -> Array:
        return self.mean_terms(*np.zeros((2, self.about.size)))

    @cached_property
    def total(self) -> Array:
        reach = self.setting.reach
        return self.mean_terms(reach, reach, self.setting.far_when_all_are_treated) - self.nobody

    @cached_property
    def _near_parts(self) -> dict[str, Array]:
        """The unit alone treated, and its in-neighbours alone, as `Setting.shares` has them."""
        own = self.setting.own
        others = 1.0 * (self.setting.around > 0)
        others[self.setting.mean.alone] = 0
        return {
            "direct": self.mean_terms(own, own * (1 - others)) - self.nobody,
            "spillover": self.mean_terms(others * (1 - own), others) - self.nobody,
        }

    def contrast(self, name: str) -> Array:
        if name == "total":
            return self.total
        part = self._near_parts[name].copy()
        if self._n_far:
            echoes = self.setting.far_echoes[name]
            part[-N_CELLS - self._n_far : -N_CELLS] = echoes[:, self.about].mean(axis=1)
        return part

    @cached_property
    def imbalance(self) -> Array:
        """The direct effect less the spillover."""
        return self._near_parts["direct"] - self._near_parts["spillover"]

    @cached_property
    def through_ties(self) -> Array:
        """The effect of the neighbours' treatment, averaged over a unit's own."""
        return (self.total - self.imbalance) / 2

    @cached_property
    def through_ties_at_the_ends(self) -> Array:
        """As that, by the curve's slope near nobody and everybody, where hidden ties would act."""
        reach = self.setting.reach
        ends = (self._alike(reach, reach * r) for r in (priors.END, 1 - priors.END))
        slopes = self.through_ties.copy()
        for k, (low, high) in enumerate(zip(*ends, strict=True)):
            if low.group == Group.CURVE:
                slopes[k] = (low.shape - high.shape) @ self.share / (2 * priors.END)
        return slopes


worlds_of = derived(Worlds, kept=lambda law: kept_for(len(law.network)))
