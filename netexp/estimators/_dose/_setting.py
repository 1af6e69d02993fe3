"""All that the regression takes from the network and the design, before any draw."""

from __future__ import annotations

from functools import cached_property
from itertools import chain

import numpy as np

from netexp._support.derived import derived
from netexp._support.messages import DrawError
from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.assignment import Law
from netexp.estimators._covariates import (
    MOST_STRATA,
    chance_classes,
    independent_columns,
    standardised,
)
from netexp.estimators._dose import _priors as priors
from netexp.estimators._dose._bends import FIRST_BENDS, bends
from netexp.estimators._dose._shares import Averages, Sways

_PROBE_EFFORT = 2e6  # units and ties to visit for the far terms of a direct or spillover effect
_MOST_PROBES = 200
LARGE = 100_000  # units, from which traits and terms are stored in single precision


def precision_for(n_units: int) -> type:
    return np.float64 if n_units < LARGE else np.float32


def _classes(
    values: Array, quantiles: tuple[float, ...], cuts: tuple[int, ...] = ()
) -> list[Array]:
    """Centred indicators of ranges of some values."""
    edges = np.unique(np.append(np.quantile(values, quantiles, method="lower"), cuts))
    place = np.searchsorted(edges, values)
    shares = np.bincount(place) / place.size
    return [(place == k) - np.float32(share) for k, share in enumerate(shares) if 0 < share < 1]


def _distinct(traits: list[Array]) -> list[Array]:
    """Standardised, and without those that repeat earlier ones."""
    if not traits:
        return []
    values = standardised(np.column_stack(traits).astype(np.float64))
    kept = values[:, independent_columns(values)].T
    return list(np.array(kept, precision_for(len(values)), order="C"))


class Setting:
    """Who may be treated, what each unit can expect, how much it counts, and its traits."""

    def __init__(self, law: Law, weighted: bool) -> None:
        self.network = law.network
        self.mean = Averages(law.network, weighted)
        self.own = law.may_treat.astype(np.float64)
        self.around = self.mean(self.own).round(12)  # the share of neighbours who may be treated
        self.reach = 1.0 * (self.own + self.around > 0)  # z and r with all the eligible treated
        self.restricted = law.eligible is not None
        self.degree = law.eligible_neighbours
        self.sways = Sways(law.network, self.mean, self.own)
        n_sines = len(law.network) ** 0.25 * priors.SINES_PER_ROOT
        self.n_sines = int(np.clip(n_sines, priors.FEWEST_SINES, priors.MOST_SINES))
        self._study(law)
        self._describe(law, weighted)

    def shares(self, z: Array) -> tuple[Array, Array]:
        """z and r, each as a part of what could be treated; where nothing could, the other."""
        r = self.mean(z)
        if not self.restricted:
            return z, r
        r = np.where(self.around > 0, r / np.maximum(self.around, 1e-300), z)
        return np.where(self.own > 0, z, r), r

    def _study(self, law: Law) -> None:
        """What each unit can expect under the design, and how much its treated share varies."""
        rows = law.sample()
        if len(rows) < 2:
            raise DrawError("Nearly every draw of this design fails here. Use another design.")
        sums = np.zeros((3 + FIRST_BENDS, len(law.network)), np.float32)
        for row in rows:
            z, r = (part.astype(np.float32) for part in self.shares(row.astype(np.float64)))
            terms = chain((z, r, r * r), bends(z, r, self.degree, 2))
            for total, term in zip(sums, terms, strict=False):
                total += term
        mean_z, mean_r, mean_square, *mean_bends = sums.astype(np.float64) / len(rows)
        variance = np.maximum(mean_square - mean_r**2, 0)
        # 0 where a unit's neighbours are always all treated or none, and 1 where the mix is fixed.
        whole = variance / np.maximum(mean_r * (1 - mean_r), 1e-6)
        self.partial = (np.clip(1 - whole, 0, 1) * (self.around > 0)).astype(np.float32)
        if (exact := law.treatment_chances()) is not None:
            mean_z, mean_r = self.shares(exact.astype(np.float64))
        precision = precision_for(mean_z.size)
        self.chance: Array = (mean_z * self.own).astype(precision)
        self.expected_share = mean_r.astype(np.float32)
        self.expected_dose: Array = ((mean_z + mean_r) / 2).astype(precision)
        self.spread: Array = np.sqrt(variance).astype(precision)
        # Without these weights, the units deep inside clusters would speak for everyone.
        weights = 1 / np.maximum(variance, priors.LEAST_SHARE_VARIANCE * variance.mean() + 1e-12)
        self.weights = weights / weights.mean()
        centred = (row - row.mean() for row in (mean_z, mean_r, *mean_bends))
        self.expected = [row.astype(np.float32) for row in centred if np.abs(row).max() > 1e-9]

    def _describe(self, law: Law, weighted: bool) -> None:
        """The traits with which outcomes and effects may vary."""
        network = law.network
        degree = network.in_degree
        reach = network.neighbour_mean(network.out_degree.astype(np.float64))
        traits = np.log1p(degree), self.spread, network.cohesion, np.log1p(reach)
        scaled = (standardised(trait[:, None].astype(np.float64))[:, 0] for trait in traits)
        self.traits: list[Array] = [trait.astype(precision_for(trait.size)) for trait in scaled]
        self.classes = _classes(degree, priors.DEGREE_QUANTILES, priors.SMALL_DEGREES)
        self.classes += _classes(self.spread, priors.SPREAD_QUANTILES)
        by_design = [self.own, self.around] if self.restricted else []
        by_design += chance_classes(law)
        by_ties = [
            degree,
            self.degree,
            *([network.in_strength] if weighted or network.kind != "ties" else []),
        ]
        self.sure = _distinct([*by_ties, *by_design])
        self.sure_by_design = _distinct(by_design)
        attention = degree * network.neighbour_mean(1 / np.maximum(network.out_degree, 1))
        self.hubs = _distinct([degree**2.0, attention, degree * attention])
        self.hub_units = np.argsort(degree, kind="stable")[-priors.MOST_HUBS :].copy()
        self.strata: list[Array] = []
        if law.strata is not None and len(law.stratum_names) <= MOST_STRATA:
            self.strata = [law.strata == k for k in range(len(law.stratum_names))]

    def far(self, z: Array) -> Array:
        return self.mean.far(z) / self.own.mean()

    @cached_property
    def far_when_all_are_treated(self) -> Array:
        if self.restricted:
            return self.far(self.own)
        return np.zeros((len(priors.FAR_STEPS), self.own.size))

    @cached_property
    def far_echoes(self) -> dict[str, Array]:
        """The far terms at a unit when it alone is treated, and when its in-neighbours are.

        They are diagonals of matrices too large to form, so random signs probe them.
        """
        network = self.network
        rng = lasting_stream(0)
        n_probes = int(np.clip(_PROBE_EFFORT // network.pass_cost, 2, _MOST_PROBES))
        direct, spillover = np.zeros((2, len(priors.FAR_STEPS), network.n_units))
        for _ in range(n_probes):
            signs = np.where(rng.random(network.n_units) < 0.5, -1.0, 1.0)
            direct += signs * self.far(signs * self.own)
            handed = (
                network.adjacency @ signs if network.directed else network.neighbour_count(signs)
            )
            spillover += signs * self.far(handed * self.own)
        return {"direct": direct / n_probes, "spillover": spillover / n_probes}


@derived
def setting_of(law: Law, weighted: bool) -> Setting:
    return Setting(law, weighted)
