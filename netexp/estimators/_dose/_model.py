"""One assignment's regression, the worlds that its contrasts compare, and what it can show."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from netexp._support.derived import derived
from netexp._support.messages import DrawError, Message, count
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._balance import network_imbalance
from netexp.estimators._covariates import Covariates
from netexp.estimators._dose import _priors as priors
from netexp.estimators._dose._cells import N_CELLS, Cells
from netexp.estimators._dose._coins import Coins
from netexp.estimators._dose._regression import Regression
from netexp.estimators._dose._setting import setting_of
from netexp.estimators._dose._size import sized
from netexp.estimators._dose._terms import Exposure, terms_of, traits_of


def _cannot_show(text: str) -> DrawError:
    return DrawError(Message("not_identified", text))


class Model:
    def __init__(
        self, Z: Assignment, used: Array, X: Covariates | None, size: int, weighted: bool, far: bool
    ) -> None:
        self.size, given = sized(X, size, Z.about)
        if used.sum() < priors.LEAST_UNITS + priors.UNITS_PER_COVARIATE * len(given):
            raise DrawError(
                f"DoseResponse cannot fit its curve and {count(len(given), 'covariate')} to "
                f"{count(used.sum(), 'outcome')}. Use more units, or fewer covariates."
            )
        self.setting = setting = setting_of(Z.law, weighted)
        self.about = Z.about
        self.used = used
        self.warnings = network_imbalance(Z)
        self._traits = traits_of(setting, given, use_ties=not self.warnings)
        self._n_far = len(priors.FAR_STEPS) * far
        treated = Z.treated.astype(np.float64)
        self.z, self.r = z, r = setting.shares(treated)
        further = setting.far(treated) if far else np.empty((0, len(Z)))
        self.can_travel = bool((np.abs(further) > 1e-9).any()) or Z.network.kind == "ties"
        sways = setting.sways(treated, r)
        if size >= 0 and Z.network.kind == "groups":  # a large rival takes more
            sways = np.vstack([sways, setting.sways.by(self.size, treated, r)])
        self._n_sways = len(sways)
        seen = Exposure(z, r, sways, further)
        weights = setting.weights * self.size**priors.SIZE_WEIGHT
        self.fit = Regression(terms_of(setting, self._traits, seen), weights, used)
        dose = (z + r) / 2
        self.coins = Coins(setting, self.fit, Z.coins, treated, dose - setting.expected_dose)
        # Where the degree is a group's size, its cells would be the clusters themselves.
        by_degree = not self.warnings and getattr(Z.network, "group", None) is None
        self.cells = Cells(self.fit, setting.degree * by_degree, z, r)
        dose = dose[used & (setting.reach > 0)]
        ends = (
            np.count_nonzero(dose < priors.NEAR_END),
            np.count_nonzero(dose > 1 - priors.NEAR_END),
        )
        self.lacks_an_end = bool(Z.law.levels) and not {0, 1} <= set(Z.law.levels)
        self.extrapolates = self.lacks_an_end or min(ends) < priors.RARE * dose.size
        self.carried = float(setting.partial[Z.about].mean())  # how far past the data

    def _world(self, z: Array, r: Array, far: Array | None = None) -> Exposure:
        """One in which a unit's neighbours are treated alike, whatever their sway."""
        nothing = np.zeros(z.size, np.float32)
        sways = np.broadcast_to(nothing, (self._n_sways, z.size))
        further = np.broadcast_to(nothing, (self._n_far, z.size)) if far is None else far
        return Exposure(z, r, sways, further[: self._n_far])

    def mean_terms(self, z: Array, r: Array, far: Array | None = None) -> Array:
        """The means of the terms and of the cells, were these everyone's exposures."""
        share = self.size * self.about / self.about.sum()
        terms = terms_of(self.setting, self._traits, self._world(z, r, far))
        means = [np.einsum("i,i", term.shape * term.trait, share) for term in terms]
        return np.append(means, np.bincount(self.cells.at(z, r), share, N_CELLS))

    def untreated_outcomes(self, coefficients: Array) -> Array:
        """What the fit gives each unit with nobody treated."""
        nothing = np.zeros(self.about.size)
        found = coefficients[-N_CELLS:][self.cells.at(nothing, nothing)]
        for coefficient, term in zip(coefficients, self._untreated_terms, strict=False):
            if term is not None:
                found += coefficient * term[0] * term[1]
        return np.asarray(found)

    @cached_property
    def _untreated_terms(self) -> list[tuple[Array, Array | float] | None]:
        nothing = np.zeros(self.about.size, np.float32)
        terms = terms_of(self.setting, self._traits, self._world(nothing, nothing))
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
            part[self.fit.n_near : -N_CELLS] = echoes[:, self.about].mean(axis=1)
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
    def _spreads(self) -> tuple[float, float, float]:
        """Of r, of z - r, and of r apart from z, as far as the draw moved them."""
        setting = self.setting
        tied = self.used & (setting.around > 0) & (setting.network.in_degree > 0)
        both = tied & (setting.own > 0)  # only these have two kinds of effect
        if not both.any():
            return float(self.r[tied].std()) if tied.any() else math.inf, math.inf, math.inf
        toss = (self.z - setting.chance)[both]
        moved = (self.r - setting.expected_share)[both]
        # Where a group has a fixed count, one's own treatment takes a place from the neighbours.
        basis = np.column_stack([np.ones(toss.size), toss, toss / setting.degree[both]])
        apart = moved - basis @ np.linalg.lstsq(basis, moved, rcond=None)[0]
        return float(self.r[tied].std()), float((self.z - self.r)[both].std()), float(apart.std())

    def check_shows(self, name: str) -> None:
        """Refuse an effect that this assignment cannot show, and name one that it can."""
        share, gap, apart = self._spreads
        if name == "direct" and not self.setting.own[self.about].any():
            raise _cannot_show("None of these units may be treated, so there is no direct effect.")
        if not np.ptp(self.z[self.used]) + np.ptp(self.r[self.used]):
            raise _cannot_show("All these units have the same exposure, so they show no effect.")
        fixed_count = apart < priors.LEAST_SPREAD and gap > share  # r does not follow z, yet is set
        if name != "direct" and (share < priors.LEAST_SPREAD or fixed_count):
            raise _cannot_show(
                "The treated share of neighbours hardly differs between units, except through "
                "their own treatment, so the data say nothing of spillover. They can show the "
                "difference between treated and untreated units at this share (--estimator dim). "
                "For spillover, use a design that varies the share, such as Communities."
            )
        if name != "total" and gap < priors.LEAST_SPREAD:
            raise _cannot_show(
                "Units and their neighbours nearly always share a treatment, so the direct effect "
                "cannot be told from spillover. Ask for the total effect, or use Bernoulli."
            )


model_of = derived(Model)
