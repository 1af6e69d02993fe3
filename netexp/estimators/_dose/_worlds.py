"""The worlds that a contrast compares, such as everyone and nobody treated. No draw moves them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from netexp._support.derived import derived
from netexp._support.types import Array
from netexp.assignment import Law
from netexp.estimators._covariates import Covariates
from netexp.estimators._dose import _priors as priors
from netexp.estimators._dose._cells import N_CELLS, exposure_cell, first_cells
from netexp.estimators._dose._setting import precision_for, setting_of
from netexp.estimators._dose._size import sized
from netexp.estimators._dose._terms import Exposure, terms_of, traits_of


class Worlds:
    """Means of the terms over the units that the effect is ``about``."""

    def __init__(
        self,
        law: Law,
        about: Array,
        X: Covariates | None,
        size: int,
        weighted: bool,
        far: bool,
        use_ties: bool,
    ) -> None:
        self.setting = setting_of(law, weighted)
        self.about = about
        self.size, given = sized(X, size, about)
        self.traits = traits_of(self.setting, given, use_ties=use_ties)
        self.sway_by_size = size >= 0 and law.network.kind == "groups"  # a large rival takes more
        self._n_sways = len(self.setting.sways) + self.sway_by_size
        self._n_far = len(priors.FAR_STEPS) * far
        # Where the degree is a group's size, its cells would be the clusters themselves.
        by_degree = use_ties and getattr(law.network, "group", None) is None
        self.first_cell = first_cells(self.setting.degree * by_degree)

    def _world(self, z: Array, r: Array, far: Array | None = None) -> Exposure:
        """One in which a unit's neighbours are treated alike, whatever their sway."""
        nothing = np.zeros(z.size, np.float32)
        sways = np.broadcast_to(nothing, (self._n_sways, z.size))
        further = np.broadcast_to(nothing, (self._n_far, z.size)) if far is None else far
        return Exposure(z, r, sways, further[: self._n_far])

    def mean_terms(self, z: Array, r: Array, far: Array | None = None) -> Array:
        """The means of the terms and of the cells, were these everyone's exposures."""
        share = self.size * self.about / self.about.sum()
        z, r = (np.asarray(part, precision_for(share.size)) for part in (z, r))
        terms = terms_of(self.setting, self.traits, self._world(z, r, far))
        means = [np.einsum("i,i", term.shape * term.trait, share) for term in terms]
        return np.append(means, np.bincount(self.first_cell + exposure_cell(z, r), share, N_CELLS))

    def untreated_outcomes(self, coefficients: Array) -> Array:
        """What the fit gives each unit with nobody treated."""
        found = coefficients[-N_CELLS:][self.first_cell]
        for coefficient, term in zip(coefficients, self._untreated_terms, strict=False):
            if term is not None:
                found += coefficient * term[0] * term[1]
        return np.asarray(found)

    @cached_property
    def _untreated_terms(self) -> list[tuple[Array, Array | float] | None]:
        nothing = np.zeros(self.about.size, np.float32)
        terms = terms_of(self.setting, self.traits, self._world(nothing, nothing))
        return [(term.shape, term.trait) if term.shape.any() else None for term in terms]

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


worlds_of = derived(Worlds)
