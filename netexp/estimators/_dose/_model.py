"""One assignment's regression, and what it can show."""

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
from netexp.estimators._dose._cells import Cells, exposure_cell
from netexp.estimators._dose._coins import Coins
from netexp.estimators._dose._regression import Regression
from netexp.estimators._dose._terms import Exposure, terms_of
from netexp.estimators._dose._worlds import worlds_of


def _cannot_show(text: str) -> DrawError:
    return DrawError(Message("not_identified", text))


class Model:
    def __init__(
        self, Z: Assignment, used: Array, X: Covariates | None, size: int, weighted: bool, far: bool
    ) -> None:
        self.warnings = network_imbalance(Z)
        self.worlds = worlds_of(Z.law, Z.about, X, size, weighted, far, not self.warnings)
        self.size = self.worlds.size
        given = self.worlds.traits.given
        if used.sum() < priors.LEAST_UNITS + priors.UNITS_PER_COVARIATE * len(given):
            raise DrawError(
                f"DoseResponse cannot fit its curve and {count(len(given), 'covariate')} to "
                f"{count(used.sum(), 'outcome')}. Use more units, or fewer covariates."
            )
        self.setting = setting = self.worlds.setting
        self.about = Z.about
        self.used = used
        treated = Z.treated.astype(np.float64)
        self.z, self.r = z, r = setting.shares(treated)
        further = setting.far(treated) if far else np.empty((0, len(Z)))
        self.can_travel = bool((np.abs(further) > 1e-9).any()) or Z.network.kind == "ties"
        sways = setting.sways(treated, r)
        if self.worlds.sway_by_size:
            sways = np.vstack([sways, setting.sways.by(self.size, treated, r)])
        seen = Exposure(z, r, sways, further)
        weights = setting.weights * self.size**priors.SIZE_WEIGHT
        self.fit = Regression(terms_of(setting, self.worlds.traits, seen), weights, used)
        dose = (z + r) / 2
        self.coins = Coins(setting, self.fit, Z.coins, treated, dose - setting.expected_dose)
        self.cells = Cells(self.fit, self.worlds.first_cell + exposure_cell(z, r))
        dose = dose[used & (setting.reach > 0)]
        ends = (
            np.count_nonzero(dose < priors.NEAR_END),
            np.count_nonzero(dose > 1 - priors.NEAR_END),
        )
        self.lacks_an_end = bool(Z.law.levels) and not {0, 1} <= set(Z.law.levels)
        self.extrapolates = self.lacks_an_end or min(ends) < priors.RARE * dose.size
        self.carried = float(setting.partial[Z.about].mean())  # how far past the data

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
